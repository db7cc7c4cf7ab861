"""Rewriting compiled circuits without changing what they compute: gate folding and twirling.

Both come after the transpiler, which would undo them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ControlFlowOp, Gate, QuantumCircuit, pauli_twirl_2q_gates
from qiskit.circuit.library import RZGate, XGate
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from ..._utils import digest
from .._program import Preparation, Program

_MOST_VARIANTS = 4
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Rewrite = Callable[[QuantumCircuit], QuantumCircuit]


class Folding(NamedTuple):
    """One circuit of those that together multiply the noise of every gate by ``factor``.

    Each fold turns a gate ``G`` into ``G G† G``, so only odd factors are exact in one circuit. For
    any other, the variants fold different gates once more, and each gate is right on average.
    """

    factor: float = 1.0
    variant: int = 0
    num_variants: int = 1

    @classmethod
    def variants(cls, factor: float) -> list[Folding]:
        """Return all that one factor takes."""
        part = Fraction((factor - 1) / 2 % 1)
        number = max(part.limit_denominator(_MOST_VARIANTS).denominator, 1 + (part > 0))
        return [cls(float(factor), variant, number) for variant in range(number)]

    def folds(self, gate: int) -> int:
        """Return how often to fold the gate of that number."""
        whole, part = divmod((self.factor - 1) / 2, 1)
        return int(whole) + ((gate * _GOLDEN_RATIO + self.variant / self.num_variants) % 1 < part)


def folded(circuit: QuantumCircuit, folding: Folding, target: Target | None) -> QuantumCircuit:
    """Fold every gate on two or more qubits."""

    def fold(block: QuantumCircuit, numbers: Iterator[int]) -> QuantumCircuit:
        result = block.copy_empty_like()
        for step in block.data:
            if isinstance(operation := step.operation, ControlFlowOp):
                blocks = [fold(inner, numbers) for inner in operation.blocks]
                step = step.replace(operation=operation.replace_blocks(blocks))
            result.append(step, copy=False)
            if isinstance(operation, Gate) and operation.num_qubits > 1:
                for _ in range(folding.folds(next(numbers))):
                    for gate in (*_undoing(operation, target), operation):
                        result.append(gate, step.qubits[: gate.num_qubits])
        return result

    return fold(circuit, count())


def tripled(
    circuit: QuantumCircuit, chosen: Collection[int], target: Target | None, *, fenced: bool
) -> QuantumCircuit:
    """Fold the gates at some positions once, with barriers if a transpiler is yet to come."""
    result = circuit.copy_empty_like()
    for position, step in enumerate(circuit.data):
        result.append(step, copy=False)
        if position in chosen:
            for gate in (*_undoing(step.operation, target), step.operation):
                if fenced:
                    result.barrier(step.qubits)
                result.append(gate, step.qubits[: gate.num_qubits])
    return result


def _undoing(gate: Gate, target: Target | None) -> list[Gate]:
    if gate.name == "sx":  # Hardware has no inverse of it.
        return [RZGate(np.pi), gate, RZGate(np.pi)]
    names = None if target is None else target.operation_names
    if gate.name == "rzz" and (names is None or "x" in names):  # Hardware has no negative angle.
        return [XGate(), gate, XGate()]
    if names is not None and (name := gate.inverse().name) not in names:
        raise ValueError(
            f"Extrapolation has to undo the gate {gate.name}, and the target has no {name}. "
            "Compile the circuit without that gate, or use resilience_level=1."
        )
    return [gate.inverse()]


def twirled(circuit: QuantumCircuit, seed: int, target: Target | None) -> QuantumCircuit:
    """Put random Paulis round each two-qubit Clifford gate, merged with the gates beside them."""
    result = pauli_twirl_2q_gates(circuit, seed=seed)
    if target is not None and target.num_qubits and "y" not in target.operation_names:
        basis = list(target.operation_names)
    elif target is None and "sx" in circuit.count_ops():  # A transpiler's, for an unknown device.
        basis = ["rz", "sx", "x"]
    else:
        return result
    return PassManager(Optimize1qGatesDecomposition(basis)).run(result)


def rewritten_preparation(preparation: Preparation, rewrite: Rewrite, tag: Any) -> Preparation:
    """Return a preparation with another circuit, which ``tag`` tells from the first."""
    key = digest(preparation.key, tag)
    return replace(preparation, circuit=rewrite(preparation.circuit), key=key)


def rewritten(program: Program, rewrite: Rewrite, preparation: Preparation) -> Program:
    """Return a program on a rewritten preparation, with the rest of it rewritten alike."""
    if program.compiled is not None:
        return Program(preparation, program.readout, rewrite(program.compiled))
    return Program(preparation, replace(program.readout, circuit=rewrite(program.readout.circuit)))
