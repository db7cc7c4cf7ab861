"""Custom gates that bear a built-in name.

The transpiler and Aer go by names, and would run a user's gate called ``swap`` as a SWAP.
"""

from __future__ import annotations

from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

from ._targets import comes_from

_RESERVED = {
    *get_standard_gate_name_mapping(),
    *("barrier", "clifford", "diagonal", "initialize", "kraus", "linear_function", "mcmt"),
    *("mcphase", "mcx", "pauli", "PauliEvolution", "permutation", "qft", "state_preparation"),
    "unitary",
}


def open_impostors(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace such gates by their definitions. Returns ``circuit`` itself if it has none."""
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
        blocks = [open_impostors(block) for block in given]
        is_changed = any(new is not old for new, old in zip(blocks, given, strict=True))
        return step.replace(operation=operation.replace_blocks(blocks)) if is_changed else None
    is_library = comes_from(operation, "qiskit.circuit.library", "qiskit_aer")
    if is_library or (definition := getattr(operation, "definition", None)) is None:
        return None
    inside = open_impostors(definition)
    return inside if step.name in _RESERVED or inside is not definition else None
