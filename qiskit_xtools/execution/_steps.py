"""Circuits made by repeating a few steps, each compiled once.

Compiled whole, such a circuit loses its depth, because gates cancel between the steps.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from .._cache import digest
from ._compiler import Compiler
from ._fingerprint import fingerprint
from ._mirror import mirror
from ._program import Preparation
from ._statevector import matrix_of

_MOST_QUBITS_FUSED = 8

# The names of the steps that make up one repetition, and how many repetitions follow each other.
Run = tuple[tuple[str, ...], int]


class Steps:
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
        self._compiler = compiler
        self._key = digest({name: fingerprint(step) for name, step in steps.items()})
        (name, step), *others = steps.items()
        first, self._wires = compiler.compile_in_place(step, None)
        self._steps = {name: first}
        self._steps |= {name: compiler.compile_in_place(s, self._wires)[0] for name, s in others}
        self._width = first.num_qubits
        self._active = sorted(set(self._wires).union(*map(_used_wires, self._steps.values())))
        self._images: dict[str, QuantumCircuit] = {}
        self._matrices = {}
        if fuse and self._width <= _MOST_QUBITS_FUSED:
            matrices = {name: matrix_of(step) for name, step in self._steps.items()}
            self._matrices = {name: m for name, m in matrices.items() if m is not None}

    def size(self, names: Sequence[str]) -> int:
        """Count the instructions that each repetition of ``names`` adds to a circuit."""
        return 0 if self._can_fuse(names) else sum(len(self._steps[name]) + 1 for name in names)

    def sequence(self, runs: Sequence[Run], *, mirrored: bool = False) -> Preparation:
        """Join steps, with a barrier after each. If ``mirrored``, every qubit ends inverted."""
        circuit = QuantumCircuit(self._width)
        if mirrored:
            circuit.x(self._active)
            circuit = self._compiler.translate(circuit)
        for names, repetitions in runs:
            if self._can_fuse(names) and not mirrored:
                once = reduce(np.matmul, (self._matrices[name] for name in reversed(names)))
                power = np.linalg.matrix_power(once, repetitions)
                circuit.append(UnitaryGate(power, check_input=False), circuit.qubits)
                continue
            block = QuantumCircuit(self._width)
            for name in names:
                block.compose(self._image(name) if mirrored else self._steps[name], inplace=True)
                block.barrier(self._active)
            for _ in range(repetitions):
                circuit.compose(block, inplace=True, copy=False)
        key = digest(self._key, list(runs), mirrored)
        parameters = tuple(parameter.name for parameter in circuit.parameters)
        return Preparation(circuit, key, parameters, self._wires, None)

    def _can_fuse(self, names: Sequence[str]) -> bool:
        return all(name in self._matrices for name in names)

    def _image(self, name: str) -> QuantumCircuit:
        if name not in self._images:
            self._images[name] = self._compiler.translate(mirror(self._steps[name]))
        return self._images[name]


def _used_wires(circuit: QuantumCircuit) -> set[int]:
    used = {qubit for step in circuit.data if not step.is_directive() for qubit in step.qubits}
    return {circuit.find_bit(qubit).index for qubit in used}
