"""What a device or simulator can run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.classical import types
from qiskit.transpiler import Target


class WidthError(ValueError):
    """A circuit has more qubits than the device or the simulator can run.

    This is a ``ValueError``, and its message gives the limit.
    """


def comes_from(instance: Any, *packages: str) -> bool:
    """Tell whether a class or base class of ``instance`` is in a package, importing nothing."""
    return any(str(cls.__module__).startswith(packages) for cls in type(instance).__mro__)


def as_target(device: Any) -> Target | None:
    """Return the target of a backend. A plain Aer simulator's has its gates but no width."""
    if device is None or isinstance(device, Target):
        return device
    target = getattr(device, "target", None)
    if not isinstance(target, Target):
        raise TypeError(
            f"target must be a Target or a backend that has one; got {type(device).__name__}."
        )
    if not comes_from(device, "qiskit_aer") or target.build_coupling_map() is not None:
        return target
    # Aer claims 30 or 63 qubits but runs more, and a width would pad every circuit up to it.
    unbounded = Target(num_qubits=None)
    # Aer crashes on the multiplexers inside an inverted StatePreparation, so they are opened.
    for name in sorted(set(target.operation_names) - {"multiplexer"}):
        unbounded.add_instruction(target.operation_from_name(name), name=name)
    return unbounded


def reported_errors(target: Target, width: int) -> Iterator[tuple[str, tuple[int, ...], float]]:
    """Yield the name, qubits and error, or 0, of each instruction on ``width`` given qubits."""
    for name in target.operation_names:
        for wires, properties in target[name].items():
            if wires is not None and len(wires) == width:
                yield name, wires, getattr(properties, "error", None) or 0.0


def first_unsupported(
    circuit: QuantumCircuit, target: Target, wires: Sequence[int] | None = None
) -> str | None:
    """Describe the first instruction that ``target`` cannot run, if there is one."""
    wire_of = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = tuple(wire_of[qubit] for qubit in step.qubits)
        if step.name not in ("barrier", "store") and not target.instruction_supported(
            step.name, on
        ):
            return f"{step.name!r} on qubits {on}"
        for block in step.operation.blocks if step.is_control_flow() else ():
            if found := first_unsupported(block, target, on):
                return found
    return None


def check_variables(circuit: QuantumCircuit) -> None:
    """Refuse the classical variables on which Aer fails."""
    for variable in circuit.iter_vars():
        if not isinstance(variable.type, types.Uint):
            raise ValueError(
                f"Aer cannot simulate the classical variable {variable.name!r} of type "
                f"{variable.type}. Use a classical bit, or a variable of type Uint(1)."
            )
