"""The error rates that a target reports, and what they do to a readout's outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target

from ..._circuits import indexed_steps, reported_errors
from .._program import MeasurementCircuit
from ._models import modelled_error

# A two-qubit gate of infidelity e, as a depolarising channel, fails with this multiple of e.
_DEPOLARISING = 4 / 3
_CNOTS_A_SWAP = 3
_MOST_FAILURE = 0.99  # Below 1, so that the log of a dead gate's survival is finite.

Failures = dict[tuple[str, int, int], float]  # By a gate's name and its two qubits.


@dataclass(frozen=True, eq=False)
class ErrorRates:
    """Errors among some qubits.

    Attributes:
        links: Minus the log of the chance that a CNOT between two of them survives, with any SWAPs.
        readout: The readout error of each.
    """

    links: np.ndarray
    readout: np.ndarray

    @classmethod
    def of(cls, target: Target | None) -> ErrorRates | None:
        """Read a target, or return ``None`` if it reports no error of a two-qubit gate."""
        if target is None or not target.num_qubits or not (failures := gate_failures(target)):
            return None
        from scipy.sparse import csgraph

        direct = np.full((target.num_qubits,) * 2, np.inf)
        for (_, first, second), failure in failures.items():
            cost = min(direct[first, second], 1e-12 - np.log1p(-failure))  # 0 would mean no edge.
            direct[first, second] = direct[second, first] = cost
        paths = csgraph.shortest_path(np.where(np.isinf(direct), 0, direct), directed=False)
        hops = np.maximum(csgraph.shortest_path(np.isfinite(direct), unweighted=True), 1)
        # A router swaps along all but the last coupler.
        with np.errstate(invalid="ignore"):
            links = np.where(
                hops == 1, direct, paths * (_CNOTS_A_SWAP - (_CNOTS_A_SWAP - 1) / hops)
            )
        np.fill_diagonal(links, 0)
        return cls(np.where(np.isinf(hops), np.inf, links), readout_errors(target))

    def on(self, qubits: Sequence[int]) -> ErrorRates:
        """Keep ``qubits``, in that order."""
        return ErrorRates(self.links[np.ix_(qubits, qubits)], self.readout[list(qubits)])


@dataclass(frozen=True, eq=False)
class GateNoise:
    """How the two-qubit gates of a Clifford readout shrink the parities of its outcome.

    Attributes:
        survivals: The log of each gate's chance not to depolarise its qubits.
        paulis: What each bit's Z is on those qubits at that time, with the axes (bit, gate, 4).
    """

    survivals: np.ndarray
    paulis: np.ndarray

    @classmethod
    def of(cls, readout: MeasurementCircuit, failures: Failures) -> GateNoise | None:
        """Follow each bit back through a compiled readout; ``None`` if that cannot be done."""
        circuit = readout.circuit
        if not circuit.num_nonlocal_gates():
            return None
        # Signs do not matter, so a Pauli is just its X and Z bits on each qubit.
        held = np.zeros((circuit.num_clbits, 2, circuit.num_qubits), dtype=np.uint8)
        survivals, paulis = [], []
        for step, on in reversed(list(indexed_steps(circuit))):
            if step.name == "measure":
                held[circuit.find_bit(step.clbits[0]).index, 1, on] ^= 1
            elif not step.is_directive():
                local = held[:, :, on].reshape(len(held), -1)
                back = _backward(step.name, *step.params) if step.is_standard_gate() else None
                if back is None:
                    return None
                if len(on) == 2:
                    key = step.name, *(readout.qubits[qubit] for qubit in on)
                    survivals.append(np.log1p(-failures.get(key, 0)))
                    paulis.append(local)
                held[:, :, on] = (local @ back % 2).reshape(len(held), 2, -1)
        return cls(np.array(survivals), np.stack(paulis, axis=1))

    def damping(self, parities: np.ndarray) -> np.ndarray:
        """Return the factor on each parity, given as a row of truth values over the bits."""
        local = parities.astype(np.float32) @ self.paulis.reshape(len(self.paulis), -1) % 2
        return np.exp(local.reshape(len(parities), -1, 4).any(axis=2) @ self.survivals)


def gate_failures(target: Target) -> Failures:
    """Return the chance that each two-qubit gate depolarises its qubits, if any is reported."""
    failures = {
        (name, first, second): min(_DEPOLARISING * error, _MOST_FAILURE)
        for name, (first, second), error in reported_errors(target, 2)
    }
    return failures if any(failures.values()) else {}


def failures_in(circuit: QuantumCircuit, failures: Failures) -> tuple[float, float]:
    """Return the gate failures a shot, in all and on the busiest qubit."""
    typical, on_wire = np.median(list(failures.values())), np.zeros(circuit.num_qubits)
    for step, on in indexed_steps(circuit):
        if len(on) == 2 and not step.is_directive():
            on_wire[on] += failures.get((step.name, on[0], on[1]), typical)
    return float(on_wire.sum() / 2), float(on_wire.max(initial=0))


def readout_errors(target: Target) -> np.ndarray:
    """Return each qubit's reported readout error, or 0."""
    errors = {on[0]: error for name, on, error in reported_errors(target, 1) if name == "measure"}
    return np.array([errors.get(qubit, 0.0) for qubit in range(target.num_qubits or 0)])


def reported_noise(*targets: Target | None) -> dict[str, bool]:
    """Return the fields of a service that targets show to be true. The first judges readout."""
    known = [target for target in targets if target is not None]
    found = {
        "noisy_readout": any(readout_errors(target).any() for target in known[:1]),
        "noisy_gates": any(map(gate_failures, known)),
    }
    return {name: True for name, is_there in found.items() if is_there}


@lru_cache
def _backward(name: str, *angles: float) -> np.ndarray | None:
    """Return the action of a standard gate's inverse on X and Z bits, if it is a Clifford."""
    gate = get_standard_gate_name_mapping()[name].base_class(*angles)
    try:
        return Clifford.from_matrix(gate.to_matrix().conj().T).symplectic_matrix.astype(np.uint8)
    except QiskitError:
        return None


def instruction_error(
    target: Target | None, model: Any, name: str, wires: tuple[int, ...]
) -> float | None:
    """Look an error up in a target, or else in an Aer noise model."""
    places = target[name] if target is not None and name in target.operation_names else {}
    if (error := getattr(places.get(wires), "error", None)) is not None or model is None:
        return error
    return modelled_error(model, name, wires)
