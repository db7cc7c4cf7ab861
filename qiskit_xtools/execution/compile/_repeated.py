"""Circuits made by repeating a few steps, each compiled once.

Compiled whole, such a circuit loses its depth, because gates cancel between the steps.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping

from ..._circuits import fingerprint, indexed_steps, matrix_of
from ..._utils import MANY_ENTRIES, digest
from .._program import Preparation
from ._compiler import Compiler

_MOST_QUBITS_FUSED = 8  # By hand: a matrix of 1 MB, whose powers take milliseconds.

# The names of the steps that make up one repetition, and how many repetitions follow each other.
Repetition = tuple[tuple[str, ...], int]

_X, _Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
_PAULIS = {"": np.eye(2), "z": _Z, "x": _X, "xz": _X @ _Z}
_GATES = get_standard_gate_name_mapping()


class RepeatedBlocks:
    """Steps on the same qubits, each of which starts and ends in one layout.

    Args:
        compiler: Compiles the steps.
        steps: The steps by name. The first chooses the layout, so it should be the most repeated.
        fuse: Multiply repetitions out where the steps are small and unitary. For a simulator
            without noise, where depth then costs nothing.
    """

    def __init__(
        self, compiler: Compiler, steps: Mapping[str, QuantumCircuit], *, fuse: bool
    ) -> None:
        self._compiler, self._source = compiler, steps
        self._key = digest({name: fingerprint(step) for name, step in steps.items()})
        (name, step), *others = steps.items()
        first, self._wires = compiler.compile_in_place(step, None)
        self._steps = {name: first}
        self._steps |= {name: compiler.compile_in_place(s, self._wires)[0] for name, s in others}
        self._width = first.num_qubits
        self._active = sorted(set(self._wires).union(*map(_used_wires, self._steps.values())))
        self._conjugates: dict[str, QuantumCircuit] = {}
        self._matrices = {}
        if fuse and self._width <= _MOST_QUBITS_FUSED:
            matrices = {name: matrix_of(step) for name, step in self._steps.items()}
            self._matrices = {name: m for name, m in matrices.items() if m is not None}

    def size(self, names: Sequence[str]) -> int:
        """Count the instructions that each repetition of ``names`` adds to a circuit."""
        return 0 if self._can_fuse(names) else sum(len(self._steps[name]) + 1 for name in names)

    def sequence(self, runs: Sequence[Repetition], *, inverted: bool = False) -> Preparation:
        """Join steps, with a barrier after each. If ``inverted``, every qubit ends inverted."""
        circuit = QuantumCircuit(self._width)
        if inverted:
            circuit.x(self._active)
            circuit = self._compiler.translate(circuit)
        for names, repetitions in runs:
            if self._can_fuse(names):
                once = reduce(np.matmul, (self._matrices[name] for name in reversed(names)))
                power = np.linalg.matrix_power(once, repetitions)
                order = np.arange(len(power)) ^ inverted * sum(1 << wire for wire in self._active)
                circuit.append(
                    UnitaryGate(power[np.ix_(order, order)], check_input=False), circuit.qubits
                )
                continue
            block = QuantumCircuit(self._width)
            for name in names:
                block.compose(
                    self._conjugate(name) if inverted else self._steps[name], inplace=True
                )
                block.barrier(self._active)
            for _ in range(repetitions):
                circuit.compose(block, inplace=True, copy=False)
        key = digest(self._key, list(runs), inverted)
        parameters = tuple(parameter.name for parameter in circuit.parameters)
        source = "blocks", self._source, runs, inverted
        return Preparation(circuit, key, source, parameters, self._wires, None)

    def _can_fuse(self, names: Sequence[str]) -> bool:
        return all(name in self._matrices for name in names)

    def _conjugate(self, name: str) -> QuantumCircuit:
        if name not in self._conjugates:
            self._conjugates[name] = self._compiler.translate(x_conjugate(self._steps[name]))
        return self._conjugates[name]


def _used_wires(circuit: QuantumCircuit) -> set[int]:
    return {wire for step, on in indexed_steps(circuit) if not step.is_directive() for wire in on}


def x_conjugate(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``X circuit X``, with X on every qubit, from the same gates and a few Paulis.

    Relaxation and readout favour 0, and in this image what is logically 1, so the average of the
    two circuits sees neither bias. A gate whose image is no gate of its kind is wrapped in X
    gates, and so runs as it was.
    """
    image = circuit.copy_empty_like()
    pending: dict[Any, set[str]] = {qubit: set() for qubit in circuit.qubits}

    def flush(qubit: Any) -> None:
        if "z" in pending[qubit]:
            image.rz(np.pi, qubit)
        if "x" in pending[qubit]:
            image.x(qubit)
        pending[qubit] = set()

    for step in circuit.data:
        if step.name in ("barrier", "delay"):
            image.append(step)
            continue
        rule = _conjugation_rule(step.name, tuple(step.params)) if _is_small_gate(step) else None
        sign, paulis = rule or (1, ("x",) * len(step.qubits))
        for qubit, pauli in zip(step.qubits, paulis, strict=True):
            pending[qubit] ^= set(pauli)
            flush(qubit)
            pending[qubit] = set() if rule else {"x"}
        if sign < 0:
            negated = _GATES[step.name].base_class(*(-angle for angle in step.params))
            negated.label = step.label
            step = step.replace(operation=negated)
        image.append(step)
    for qubit in circuit.qubits:
        flush(qubit)
    return image


def _is_small_gate(step: CircuitInstruction) -> bool:
    return step.is_standard_gate() and 1 <= len(step.qubits) <= 2 and not step.is_parameterized()


@lru_cache(MANY_ENTRIES)
def _conjugation_rule(name: str, angles: tuple[float, ...]) -> tuple[int, tuple[str, ...]] | None:
    """Find the sign of a standard gate's angles, and Paulis before it, that give its image."""
    kind, width = _GATES[name].base_class, _GATES[name].num_qubits
    flips = reduce(np.kron, [_X] * width)
    wanted = flips @ kind(*angles).to_matrix() @ flips
    for paulis in sorted(product(_PAULIS, repeat=width), key=lambda p: "".join(p).count("x")):
        before = reduce(np.kron, [_PAULIS[pauli] for pauli in reversed(paulis)])
        for sign in (1, -1) if angles else (1,):
            found = kind(*(sign * angle for angle in angles)).to_matrix() @ before
            phase = np.vdot(found, wanted) / 2**width
            if np.allclose(phase * found, wanted, rtol=0, atol=1e-13):
                return sign, paulis
    return None
