"""Reading an Aer noise model, which has no quick public way to show its errors."""

from __future__ import annotations

from typing import Any

from qiskit.quantum_info import PTM, average_gate_fidelity


def modelled_error(model: Any, name: str, wires: tuple[int, ...]) -> float:
    """Return a gate's infidelity, or a measurement's mean chance to misread."""
    if name == "measure":
        error = model._local_readout_errors.get(wires, model._default_readout_error)
        return 0.0 if error is None else float(1 - error.probabilities.diagonal().mean())
    error = _gate_error(model, name, wires)
    return 0.0 if error is None else max(1 - average_gate_fidelity(error.to_quantumchannel()), 0.0)


def is_coherent(model: Any, name: str, wires: tuple[int, ...]) -> bool:
    """Tell whether a gate's error holds a unitary, which folding may add up coherently."""
    error = model and _gate_error(model, name, wires)
    return any("unitary" in part.count_ops() for part in getattr(error, "circuits", ()))


def relaxation(model: Any, name: str, wires: tuple[int, ...]) -> float:
    """Return how far a gate's error moves the fully mixed state: about the summed damping rates."""
    error = _gate_error(model, name, wires)
    return 0.0 if error is None else float(abs(PTM(error.to_quantumchannel()).data[1:, 0]).sum())


def errors_in(model: Any) -> list[Any]:
    """List a model's errors. Aer replaces an error when it adds to it, so any change shows here."""
    if model is None:
        return []
    local = [error for errors in model._local_quantum_errors.values() for error in errors.values()]
    readout = model._default_readout_error, *model._local_readout_errors.values()
    return [*model._default_quantum_errors.values(), *local, *readout]


def _gate_error(model: Any, name: str, wires: tuple[int, ...]) -> Any:
    local = model._local_quantum_errors.get(name, {})
    return local.get(wires, model._default_quantum_errors.get(name))
