"""Narrowing a circuit by resetting each finished qubit and using it again."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ControlFlowOp,
    Gate,
    Instruction,
    QuantumCircuit,
    QuantumRegister,
    Qubit,
    Reset,
)
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass, TranspilerError

from ._lightcones import ReuseSchedule, reuse_schedule


class _Step(NamedTuple):
    """An instruction, and the classical bits and variables that it reads or writes."""

    instruction: CircuitInstruction
    classical: tuple[Any, ...]


class QubitReuse(TransformationPass):
    """Narrow a circuit by measuring each qubit as soon as it is finished, then resetting it.

    The classical bits and their joint distribution stay the same; the final quantum state is lost.
    So a circuit that measures nothing is left as it is, and so is one that cannot be narrowed.
    A barrier still separates the gates on each of its qubits, but no longer makes one qubit wait
    for another. Subcircuits that were appended as one instruction are opened.

    Run it before layout. ``generate_preset_pass_manager(..., init_method="qubit_reuse")`` does.

    Example:
        >>> ghz = QuantumCircuit(50)
        >>> _ = ghz.h(0), ghz.cx(range(49), range(1, 50)), ghz.measure_all()
        >>> narrow = QubitReuse()(ghz)
        >>> narrow.num_qubits, narrow.num_clbits
        (2, 50)
    """

    def __repr__(self) -> str:
        return "<QubitReuse>"

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Narrow a circuit, as a pass manager asks. For a ``QuantumCircuit``, call the pass itself.

        Args:
            dag: The circuit.

        Returns:
            The narrowed circuit, or ``dag`` itself if nothing can be gained.

        Raises:
            TranspilerError: If an earlier pass has chosen a layout.
        """
        if self.property_set["layout"] or self.property_set["virtual_permutation_layout"]:
            raise TranspilerError(
                "QubitReuse replaces the circuit's qubits, so it must run before any pass that "
                "chooses a layout. Give generate_preset_pass_manager init_method='qubit_reuse'."
            )
        steps = list(_steps(dag))
        if not any(step.instruction.qubits and step.instruction.clbits for step in steps):
            return dag
        qubits, schedule = _arrange(dag, steps)
        if schedule.width == dag.num_qubits():
            return dag
        narrow = _rebuild(dag, steps, qubits, schedule)
        # The layout that the pass manager reports is of the circuit that later passes see.
        self.property_set["original_qubit_indices"] = {q: i for i, q in enumerate(narrow.qubits)}
        self.property_set["num_input_qubits"] = schedule.width
        return narrow


def finishing_order(circuit: QuantumCircuit) -> list[int]:
    """Return the qubits in the order in which reuse would measure them."""
    dag = circuit_to_dag(circuit, copy_operations=False)
    steps = list(_steps(dag))
    return reuse_schedule(dag.num_qubits(), _wires(dag.qubits, steps)).order if dag.qubits else []


def _steps(dag: DAGCircuit) -> Iterator[_Step]:
    for node in dag.topological_op_nodes():
        # Only the edges show the bits and variables that a condition or a store reads.
        classical = tuple(wire for _, _, wire in dag.edges(node) if not isinstance(wire, Qubit))
        for instruction in _opened(CircuitInstruction(node.op, node.qargs, node.cargs)):
            is_whole = isinstance(node.op, ControlFlowOp) or not node.qargs
            yield _Step(instruction, classical if is_whole else instruction.clbits)


def _opened(instruction: CircuitInstruction) -> Iterator[CircuitInstruction]:
    operation = instruction.operation
    if isinstance(operation, Barrier):
        fence = Barrier(1, operation.label)
        yield from (CircuitInstruction(fence, [qubit]) for qubit in instruction.qubits)
    elif _is_subcircuit(operation):
        inner = operation.definition
        outer = dict(
            zip(inner.qubits + inner.clbits, instruction.qubits + instruction.clbits, strict=True)
        )
        for step in inner.data:
            qubits, clbits = ([outer[bit] for bit in bits] for bits in (step.qubits, step.clbits))
            yield from _opened(step.replace(qubits=qubits, clbits=clbits))
    else:
        yield instruction


def _is_subcircuit(operation: Any) -> bool:
    if type(operation) not in (Gate, Instruction) or operation.num_qubits <= 2:
        return False
    return operation.definition is not None and not operation.definition.has_control_flow_op()


def _arrange(dag: DAGCircuit, steps: list[_Step]) -> tuple[list[Qubit], ReuseSchedule]:
    """Drop the steps and qubits that are only idle, and order the rest."""
    busy = {
        qubit
        for instruction, _ in steps
        if instruction.name not in ("barrier", "delay")
        for qubit in instruction.qubits
    }
    steps[:] = [step for step in steps if busy.issuperset(step.instruction.qubits)]
    qubits = [qubit for qubit in dag.qubits if qubit in busy]
    return qubits, reuse_schedule(len(qubits), _wires(qubits, steps))


def _wires(qubits: list[Qubit], steps: list[_Step]) -> list[list[int]]:
    number = {qubit: index for index, qubit in enumerate(qubits)}
    return [
        [number.setdefault(wire, len(number)) for wire in instruction.qubits + classical]
        for instruction, classical in steps
    ]


def _empty_like(dag: DAGCircuit, width: int) -> DAGCircuit:
    """Copy all but the qubits. Removing them from a copy leaves traces that crash the layout."""
    empty = DAGCircuit()
    empty.name, empty.metadata, empty.global_phase = dag.name, dag.metadata, dag.global_phase
    name = "q"
    while name in dag.cregs:
        name += "_"
    empty.add_qreg(QuantumRegister(width, name))
    empty.add_clbits(dag.clbits)
    for parts, add in [
        (dag.cregs.values(), empty.add_creg),
        (dag.iter_input_vars(), empty.add_input_var),
        (dag.iter_captured_vars(), empty.add_captured_var),
        (dag.iter_declared_vars(), empty.add_declared_var),
        (dag.iter_captured_stretches(), empty.add_captured_stretch),
        (dag.iter_declared_stretches(), empty.add_declared_stretch),
    ]:
        for part in parts:
            add(part)
    return empty


def _rebuild(
    dag: DAGCircuit, steps: list[_Step], qubits: list[Qubit], schedule: ReuseSchedule
) -> DAGCircuit:
    narrow = _empty_like(dag, schedule.width)
    free = deque(narrow.qubits)
    place: dict[Qubit, Qubit] = {}
    for finished, starts, indices in zip(
        schedule.order, schedule.starts, schedule.instructions, strict=True
    ):
        for index in starts:
            is_used = len(place) >= schedule.width
            place[qubits[index]] = free.popleft()
            if is_used:
                narrow.apply_operation_back(Reset(), [place[qubits[index]]])
        for index in indices:
            step = steps[index].instruction
            narrow.apply_operation_back(step.operation, map(place.get, step.qubits), step.clbits)
        free.append(place[qubits[finished]])
    return narrow
