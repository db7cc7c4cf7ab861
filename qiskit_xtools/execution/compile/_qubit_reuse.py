"""Compiling with qubit reuse: each whole circuit is narrowed, and then all get one layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, Target

from ..._circuits import WidthError
from ..._utils import FEW_ENTRIES, BoundedCache
from ...transpiler import QubitReuse, finishing_order
from .._program import MeasurementCircuit, Preparation, Program
from ._compiler import Compiler, CompileRules


def compiler_for(
    target: Any, transpiler: Any, rules: CompileRules, *, has_sampler: bool, reuse_qubits: bool
) -> Compiler:
    """Return the compiler, with qubit reuse or without."""
    if transpiler is not None and target is not None and target.num_qubits is None:
        target = None  # A plain simulator says nothing of the device behind the transpiler.
    if reuse_qubits:
        return QubitReuseCompiler(target, transpiler, rules)
    whole_circuits = has_sampler and transpiler is not None and target is None
    return Compiler(target, transpiler, rules, whole_circuits=whole_circuits)


class QubitReuseCompiler(Compiler):
    """Leaves preparations as they are, since only whole circuits can be narrowed."""

    def __init__(self, target: Target | None, transpiler: Any, rules: CompileRules) -> None:
        super().__init__(target, transpiler, rules, whole_circuits=True)
        self._layouts: BoundedCache[list[int]] = BoundedCache(FEW_ENTRIES)

    def _prepare(self, plain: Preparation, anchors: Sequence[int]) -> Preparation:
        return replace(plain, finishing_order=tuple(finishing_order(plain.circuit)))

    def _compile_whole(self, program: Program) -> QuantumCircuit:
        narrow = self._narrowed(program)
        if self._transpiler is not None:
            return self._compile(narrow)
        if self.target is None:
            return narrow
        if self.distances is None:
            return self._run(self.preset(0), narrow)
        preparation = program.preparation
        layout = list(self._layouts.get(preparation.key, lambda: self._layout_for(preparation)))
        while len(layout) < narrow.num_qubits:
            away = self.distances[layout].sum(axis=0) + (
                self.errors.readout_in_swaps if self.errors else 0
            )
            layout.append(next(int(wire) for wire in np.argsort(away) if wire not in layout))
        return self._run(self.preset(2, initial_layout=layout[: narrow.num_qubits]), narrow)

    def _layout_for(self, preparation: Preparation) -> list[int]:
        narrow = self._narrowed(
            Program(preparation, MeasurementCircuit.measuring(preparation.wires))
        )
        if self.errors is not None and (layout := self._layout(narrow)) is not None:
            return layout
        routed = self._run(self.preset(1), narrow)
        return routed.layout.initial_index_layout(filter_ancillas=True)

    def _narrowed(self, program: Program) -> QuantumCircuit:
        narrow = PassManager(QubitReuse()).run(program.circuit())
        if self.target and "reset" in narrow.count_ops().keys() - self.target.operation_names:
            raise ValueError(
                "reuse_qubits=True resets qubits in mid-circuit, and the target has no reset. Use "
                "a backend that has one, or reuse_qubits=False."
            )
        if (room := self.num_qubits) and narrow.num_qubits > room:
            raise WidthError(
                f"Even with qubit reuse, a measurement circuit takes {narrow.num_qubits} qubits, "
                f"but the target has only {room}. Use a larger backend, a smaller bond dimension, "
                "or a grouping that appends no CNOT."
            )
        return narrow
