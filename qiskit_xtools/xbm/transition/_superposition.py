"""The state ``(|0>|bra> + |1>|ket>) / sqrt(2)``, with as few controlled gates as can be found.

Any gate that both circuits apply in the same order needs no control, wherever it stands.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from itertools import zip_longest
from typing import Any

from qiskit.circuit import Barrier, ControlFlowOp, Delay, Gate, QuantumCircuit, Reset
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Clifford, SparsePauliOp

from ..._circuits import commutes_within, definition_of, evolution_generator, fingerprint

# Two of these on the same qubits differ by a third, whose angle is the difference.
_ROTATIONS = ("p", "rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx", "cp", "crx", "cry", "crz")
_PROJECTOR_ON_ONE = SparsePauliOp(["I", "Z"], [0.5, -0.5])


@dataclass(frozen=True, eq=False)
class _Step:
    operation: Any
    qubits: tuple[int, ...]
    is_standard: bool

    @cached_property
    def key(self) -> Hashable:
        """Equal for equal steps."""
        if self.is_standard:
            return self.operation.name, self.qubits, *self.operation.params
        alone = QuantumCircuit(len(self.qubits), self.operation.num_clbits)
        alone.append(self.operation, alone.qubits, alone.clbits)
        return fingerprint(alone), self.qubits

    @property
    def shape(self) -> Hashable:
        """Equal also for rotations that differ only in their angles."""
        is_rotation = self.is_standard and self.operation.name in _ROTATIONS
        return (self.operation.name, self.qubits) if is_rotation else self.key


class _Branch:
    """One of the two circuits, as steps and a global phase."""

    def __init__(self, name: str, circuit: QuantumCircuit) -> None:
        self._name, self.phase = name, 0.0
        self.steps = list(self._steps_of(circuit, range(circuit.num_qubits)))

    def open(self, shared: Collection[Hashable]) -> None:
        """Open every step that is neither standard nor in ``shared``, and drop idle resets."""
        fresh = {qubit for step in self.steps for qubit in step.qubits}
        self.steps = [leaf for step in self.steps for leaf in self.leaves(step, shared, fresh)]

    def leaves(self, step: _Step, shared: Collection[Hashable], fresh: set[int]) -> Iterator[_Step]:
        """Yield what a step comes to. The global phases of definitions join the circuit's."""
        operation = step.operation
        if step.is_standard and operation.name == "global_phase":
            self.phase += float(operation.params[0])
        elif isinstance(operation, Barrier | Delay) or (
            isinstance(operation, Reset) and fresh.issuperset(step.qubits)
        ):
            return
        elif step.is_standard or (
            isinstance(operation, Gate) and (step.key in shared or _is_exact_evolution(operation))
        ):
            fresh.difference_update(step.qubits)
            yield step
        else:
            for inner in self._steps_of(self._definition(operation), step.qubits):
                yield from self.leaves(inner, shared, fresh)

    def _definition(self, operation: Any) -> QuantumCircuit:
        if isinstance(operation, Clifford):
            return operation.to_circuit()
        if operation.name == "box":
            return operation.body
        is_opaque = getattr(operation, "definition", None) is None
        if is_opaque and isinstance(operation, Gate) and hasattr(operation, "__array__"):
            return UnitaryGate(operation.to_matrix()).definition
        if isinstance(operation, ControlFlowOp):
            raise ValueError(f"{self._name} has a {operation.name!r}. Write its gates out instead.")
        if operation.num_clbits or operation.name in ("kraus", "quantum_channel", "reset"):
            raise ValueError(
                f"{self._name} has a {operation.name!r}, so it prepares no state with a phase. "
                "A transition element needs two unitary circuits, with initialize only on unused "
                "qubits."
            )
        return definition_of(operation)

    def _steps_of(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[_Step]:
        self.phase += float(circuit.global_phase)
        place = dict(zip(circuit.qubits, qubits, strict=True))
        for step in circuit.data:
            on = tuple(place[qubit] for qubit in step.qubits)
            yield _Step(step.operation, on, step.is_standard_gate())


def superposition(bra: QuantumCircuit, ket: QuantumCircuit, ancilla: int) -> QuantumCircuit:
    """Prepare ``bra`` where ``ancilla``, which both leave idle, is 0, and ``ket`` where it is 1."""
    branches = first, second = _Branch("bra", bra), _Branch("ket", ket)
    shared = {step.key for step in first.steps} & {step.key for step in second.steps}
    for branch in branches:
        branch.open(shared)
    circuit = QuantumCircuit(max(bra.num_qubits, ancilla + 1))
    circuit.h(ancilla)
    selected = 1  # The branch in which the ancilla is 1 at present.

    def control(side: int, step: _Step) -> None:
        nonlocal selected
        if side != selected:
            circuit.x(ancilla)
            selected = side
        for leaf in branches[side].leaves(step, (), set()):
            circuit.append(_controlled(leaf.operation), [ancilla, *leaf.qubits])

    for ours, theirs in _aligned(first.steps, second.steps):
        if ours and theirs:
            circuit.append(ours.operation, ours.qubits)
            if ours.key != theirs.key:
                angle = theirs.operation.params[0] - ours.operation.params[0]
                control(1, _Step(ours.operation.base_class(angle), ours.qubits, True))
        else:
            control(*((0, ours) if ours else (1, theirs)))
    if not selected:
        circuit.x(ancilla)
    if second.phase != first.phase:
        circuit.p(second.phase - first.phase, ancilla)
    return circuit


def _aligned(first: list[_Step], second: list[_Step]) -> list[tuple[Any, Any]]:
    """Pair up steps of one shape, keeping the order on every qubit; the others stand alone."""
    opening, first, second = _common_opening(first, second)
    closing, first, second = _common_opening(first[::-1], second[::-1])
    first, second = first[::-1], second[::-1]
    middle: list[tuple[Any, Any]] = []
    shapes = [step.shape for step in first], [step.shape for step in second]
    for kind, i, i_end, j, j_end in SequenceMatcher(None, *shapes, autojunk=False).get_opcodes():
        if kind == "equal":
            middle += zip(first[i:i_end], second[j:j_end], strict=True)
        else:
            middle += [*zip_longest(first[i:i_end], ()), *zip_longest((), second[j:j_end])]
    return opening + middle + closing[::-1]


def _common_opening(
    first: list[_Step], second: list[_Step]
) -> tuple[list[tuple[_Step, _Step]], list[_Step], list[_Step]]:
    """Take off the equal steps that can come first in both, however the lists order them."""
    queues: dict[int, deque[int]] = {}
    for index, step in enumerate(second):
        for qubit in step.qubits:
            queues.setdefault(qubit, deque()).append(index)
    pairs, rest, taken = [], [], set()
    blocked: set[int] = set()
    for step in first:
        fronts = {queues[qubit][0] if queues.get(qubit) else -1 for qubit in step.qubits}
        index = fronts.pop() if len(fronts) == 1 else -1
        if index >= 0 and blocked.isdisjoint(step.qubits) and second[index].key == step.key:
            pairs.append((step, second[index]))
            taken.add(index)
            for qubit in step.qubits:
                queues[qubit].popleft()
        else:
            rest.append(step)
            blocked.update(step.qubits)
    return pairs, rest, [step for index, step in enumerate(second) if index not in taken]


def _is_exact_evolution(gate: Gate) -> bool:
    """Its definition is only an approximation, so it stays an evolution when controlled."""
    return isinstance(gate, PauliEvolutionGate) and not commutes_within(gate)


def _controlled(gate: Gate) -> Gate:
    if isinstance(gate, PauliEvolutionGate):
        generator = evolution_generator(gate).tensor(_PROJECTOR_ON_ONE)
        return PauliEvolutionGate(generator, gate.time, synthesis=gate.synthesis)
    return gate.control(1, annotated=False)
