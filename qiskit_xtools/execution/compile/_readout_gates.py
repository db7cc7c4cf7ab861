"""The gates of a partitioned readout, which follow its barriers: listing them, and folding them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.transpiler import Target

from .._program import Program
from ._folding import folded_at

BOUNDARY = "readout"
# A device does these in software, without error.
_VIRTUAL = {"rz", "p", "u1", "id"}


def readout_gates(program: Program) -> list[tuple[str, tuple[int, ...]]]:
    """Return the name and the wires of each gate that takes a pulse."""
    circuit, wires = program.readout_on_wires
    steps = map(circuit.data.__getitem__, sorted(_positions(circuit)))
    return [(s.name, tuple(wires[circuit.find_bit(q).index] for q in s.qubits)) for s in steps]


def with_folded_readout(
    program: Program, factor: int, target: Target | None, *, fenced: bool
) -> Program:
    """Multiply the noise of each of those gates, and if ``fenced`` put barriers between them."""
    readout, whole = program.readout.circuit, program.compiled
    is_fenced = fenced or whole is not None
    readout = folded_at(readout, _positions(readout), factor, target, fenced=is_fenced)
    if whole is not None:
        whole = folded_at(whole, _positions(whole), factor, target, fenced=fenced)
    return Program(program.preparation, replace(program.readout, circuit=readout), whole)


def past_boundary(circuit: QuantumCircuit) -> Iterator[tuple[int, CircuitInstruction]]:
    """Yield the readout's own instructions, with their positions."""
    passed = set()
    for position, step in enumerate(circuit.data):
        if step.label == BOUNDARY:
            passed.update(step.qubits)
        elif not passed.isdisjoint(step.qubits):
            yield position, step


def _positions(circuit: QuantumCircuit) -> set[int]:
    return {
        position
        for position, step in past_boundary(circuit)
        if step.name not in _VIRTUAL and isinstance(step.operation, Gate)
    }
