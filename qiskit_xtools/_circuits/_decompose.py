"""Opening custom gates, until a simulator or the transpiler can take each instruction whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from qiskit import transpile
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import (
    HamiltonianGate,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ._targets import comes_from

_IGNORED = ("barrier", "delay", "global_phase")
_NOT_UNITARY = ("kraus", "measure", "quantum_channel", "reset", "store")
_MOST_QUBITS_AS_MATRIX = 4  # By hand: a wider gate is applied faster by its definition.

_RESERVED = {
    *get_standard_gate_name_mapping(),
    *("barrier", "clifford", "diagonal", "initialize", "kraus", "linear_function", "mcmt"),
    *("mcphase", "mcx", "pauli", "PauliEvolution", "permutation", "qft", "state_preparation"),
    "unitary",
}


def is_gate(step: CircuitInstruction) -> bool:
    """Tell whether an instruction is unitary."""
    return step.is_standard_gate() or isinstance(step.operation, Gate)


def leaves(
    circuit: QuantumCircuit, fresh: set[Any], bits: Sequence[Any] | None = None
) -> Iterator[CircuitInstruction]:
    """Yield the instructions that need no further opening.

    Args:
        circuit: The circuit, or the definition of one of its gates.
        fresh: The qubits still in state 0, from which each is removed once it is used.
        bits: For a definition, the outer qubits and then classical bits that it acts on.
    """
    outer = bits and dict(zip(circuit.qubits + circuit.clbits, bits, strict=True))
    for step in circuit.data:
        if outer:
            qubits, clbits = ([outer[bit] for bit in inner] for inner in (step.qubits, step.clbits))
            step = step.replace(qubits=qubits, clbits=clbits)
        is_fresh = fresh.issuperset(step.qubits)
        if _does_nothing(step, is_fresh):
            continue
        if step.name == "box" and step.is_control_flow():
            yield from leaves(step.operation.body, fresh, step.qubits + step.clbits)
        elif (
            step.is_standard_gate() or step.is_control_flow() or _is_leaf(step.operation, is_fresh)
        ):
            fresh.difference_update(step.qubits)
            yield step
        else:
            yield from leaves(definition_of(step.operation), fresh, step.qubits + step.clbits)


def evolution_generator(gate: PauliEvolutionGate) -> SparsePauliOp:
    """Return the Hamiltonian of a Pauli evolution as one sum."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    convert = SparsePauliOp.from_sparse_observable
    return SparsePauliOp.sum([convert(p) if isinstance(p, SparseObservable) else p for p in parts])


def commutes_within(gate: PauliEvolutionGate) -> bool:
    """Tell whether all terms of a Pauli evolution commute."""
    paulis = evolution_generator(gate).paulis
    clashes = paulis.x.astype(float) @ paulis.z.T
    return not ((clashes + clashes.T) % 2).any()


def available_definition(operation: Any) -> QuantumCircuit | None:
    """Return a definition, if there is one now: some gates need their parameters bound first."""
    try:
        return getattr(operation, "definition", None)
    except (TypeError, QiskitError):
        return None


def _does_nothing(step: CircuitInstruction, is_fresh: bool) -> bool:
    if step.name not in _IGNORED and not (step.name == "reset" and is_fresh):
        return False
    return step.is_standard_gate() or step.operation.definition is None


def _is_leaf(operation: Any, is_fresh: bool) -> bool:
    if isinstance(operation, StatePreparation):
        # A label or an integer is a few one-qubit gates; on used qubits the whole unitary matters.
        has_amplitudes = len(operation.params) > 1 and not isinstance(operation.params[0], str)
        return is_fresh and has_amplitudes and operation.name == "state_preparation"
    if isinstance(operation, PauliEvolutionGate):
        # Statevector takes the exact exponential; the definition equals it if the terms commute.
        return not commutes_within(operation)
    if isinstance(operation, Gate):
        is_matrix = isinstance(operation, HamiltonianGate | UnitaryGate)
        return hasattr(operation, "__array__") and (
            is_matrix
            or operation.num_qubits <= _MOST_QUBITS_AS_MATRIX
            or operation.definition is None
        )
    return operation.name in _NOT_UNITARY


def definition_of(operation: Any) -> QuantumCircuit:
    """Open an operation, by synthesis if it has no definition, as a Clifford has none."""
    if (definition := available_definition(operation)) is not None:
        return definition
    abstract = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    abstract.append(operation, abstract.qubits, abstract.clbits)
    with suppress(TypeError, QiskitError):
        options = {"optimization_level": 0, "qubits_initially_zero": False}
        opened = transpile(abstract, basis_gates=["u", "cx"], **options)
        if set(opened.count_ops()) <= {"u", "cx"}:
            return opened
    fix = "Bind its parameters" if abstract.num_parameters else "Define it"
    raise ValueError(
        f"The instruction {operation.name!r} has no definition or matrix, so it cannot be "
        f"simulated. {fix}, or remove it from the circuit."
    )


def decompose_name_clashes(circuit: QuantumCircuit) -> QuantumCircuit:
    """Open custom gates that bear a built-in name. Returns ``circuit`` itself if it has none.

    The transpiler and Aer go by names, and would run a user's gate called ``swap`` as a SWAP.
    """
    replacements = {
        position: found
        for position, step in enumerate(circuit.data)
        if not step.is_standard_gate() and (found := _replacement(step)) is not None
    }
    if not replacements:
        return circuit
    opened = circuit.copy_empty_like()
    for position, step in enumerate(circuit.data):
        found = replacements.get(position, step)
        if isinstance(found, QuantumCircuit):
            opened.compose(found, step.qubits, step.clbits, inplace=True)
        else:
            opened.append(found)
    return opened


def _replacement(step: CircuitInstruction) -> QuantumCircuit | CircuitInstruction | None:
    operation = step.operation
    if step.is_control_flow():
        given = operation.blocks
        blocks = [decompose_name_clashes(block) for block in given]
        is_changed = any(new is not old for new, old in zip(blocks, given, strict=True))
        return step.replace(operation=operation.replace_blocks(blocks)) if is_changed else None
    is_library = comes_from(operation, "qiskit.circuit.library", "qiskit_aer")
    if is_library or (definition := getattr(operation, "definition", None)) is None:
        return None
    inside = decompose_name_clashes(definition)
    return inside if step.name in _RESERVED or inside is not definition else None
