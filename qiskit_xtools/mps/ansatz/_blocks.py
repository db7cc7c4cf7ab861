"""The parameterised blocks that a staircase repeats, and the state that they start from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._circuits import is_gate, leaves
from ..._utils import check_choice

# A key of a circuit's metadata: the default number of 1s, or None if initial_state was given.
DEFAULT_ONES = "default_ones"

_ROTATIONS = {"real": ("ry",), "complex": ("ry", "rz")}
# A layer has three angles, so these match the parameter counts in Terao's thesis.
_THESIS_LAYERS = {"thesis21": 7, "thesis24": 8, "thesis27": 9}
# Chosen by hand: one general block of this width already has 32,832 CNOTs.
_MOST_BLOCK_QUBITS = 9


def check_block(block: Any, bond_dimension: int) -> str | QuantumCircuit:
    """Return a block's name, or a copy of the user's circuit, if it suits the bond dimension."""
    width = bond_dimension.bit_length()
    if not isinstance(block, QuantumCircuit):
        check_choice(
            "block, unless a QuantumCircuit,", block, (*_ROTATIONS, "conserving", *_THESIS_LAYERS)
        )
        if block in _THESIS_LAYERS and bond_dimension != 4:
            raise ValueError(
                f"block={block!r} is for bond_dimension=4; got {bond_dimension}. Use block='real'."
            )
        if block == "conserving" and bond_dimension == 1:
            raise ValueError("block='conserving' needs a bond_dimension of 2 or more.")
        return block
    if block.num_qubits != width:
        raise ValueError(
            f"bond_dimension={bond_dimension} takes a block of {width} qubits, but block has "
            f"{block.num_qubits}. For that block, pass bond_dimension={2**block.num_qubits // 2}."
        )
    other = next((step.name for step in leaves(block, set()) if not is_gate(step)), None)
    if other or block.num_clbits:
        found = f"a {other!r}" if other else "classical bits"
        raise ValueError(f"block must hold only qubits and gates, but it has {found}.")
    return QuantumCircuit(width).compose(block)


def build_block(block: str | QuantumCircuit, width: int) -> QuantumCircuit:
    """Return a checked block as a circuit. Only the general ones adapt to ``width``."""
    if isinstance(block, QuantumCircuit):
        return block
    pairs = [(qubit, qubit + 1) for qubit in range(width - 1)]
    if block == "conserving":
        # From the new qubit down, so that the finished one can hold any mixture of the modes.
        circuit = QuantumCircuit(width)
        for angle, pair in zip(ParameterVector("angle", width - 1), pairs[::-1], strict=True):
            append_givens(circuit, angle, *pair)
        return circuit
    if block in _THESIS_LAYERS:
        ladder = [("cx", (0, 1)), ("cx", (1, 2))]
        layer = [("ry", (qubit,)) for qubit in range(3)]
        return _circuit(3, layer + (ladder + layer) * (_THESIS_LAYERS[block] - 1))
    if width > _MOST_BLOCK_QUBITS:
        raise ValueError(
            f"A general block on {width} qubits would take {_num_cnots(width):,} CNOTs. Use a "
            f"bond_dimension of at most {2 ** (_MOST_BLOCK_QUBITS - 1)}, or a block of your own."
        )

    def rotations(qubits: Sequence[int]) -> list[tuple[str, tuple[int, ...]]]:
        return [(name, (qubit,)) for qubit in qubits for name in _ROTATIONS[block]]

    gates = rotations(range(width))
    for count in range(_num_cnots(width)):
        pair = pairs[count % len(pairs)]
        gates += [("cx", pair), *rotations(pair)]
    return _circuit(width, gates)


def append_givens(circuit: QuantumCircuit, angle: Any, first: int, second: int) -> None:
    """Turn a 1 on ``first`` alone into cos(angle) of it and sin(angle) of one on ``second``."""
    circuit.h(first)
    circuit.cx(first, second)
    circuit.ry(angle, [first, second])
    circuit.cx(first, second)
    circuit.h(first)


def starting_circuit(num_qubits: int, initial_state: Any, block: Any) -> QuantumCircuit:
    """Return what prepares the state that the blocks act on."""
    circuit = QuantumCircuit(num_qubits)
    is_conserving = isinstance(block, str) and block == "conserving"
    if is_conserving or isinstance(block, QuantumCircuit):
        ones = (num_qubits + 1) // 2 if is_conserving else 0
        circuit.metadata = {DEFAULT_ONES: ones if initial_state is None else None}
    if isinstance(initial_state, QuantumCircuit):
        if initial_state.num_qubits != num_qubits or initial_state.num_clbits:
            raise ValueError(f"initial_state must have {num_qubits} qubits and no classical bits.")
        return circuit.compose(initial_state)
    if initial_state is None:
        initial_state = ("01" * num_qubits)[-num_qubits:] if is_conserving else "0" * num_qubits
    if not isinstance(initial_state, str):
        raise TypeError(
            "initial_state must be a QuantumCircuit, or a string of 0s and 1s with qubit 0 "
            f"rightmost; got {type(initial_state).__name__}."
        )
    if len(initial_state) != num_qubits or set(initial_state) - set("01"):
        raise ValueError(f"initial_state must be {num_qubits} 0s and 1s; got {initial_state!r}.")
    for qubit, bit in enumerate(reversed(initial_state)):
        if bit == "1":
            circuit.x(qubit)
    return circuit


def _num_cnots(width: int) -> int:
    """A real tensor has D^2 degrees of freedom, and a CNOT makes room for two more angles.

    The D / 4 CNOTs beyond that least number let a fit find its way from a random start.
    """
    bond = 2 ** (width - 1)
    return bond**2 // 2 + bond // 4


def _circuit(width: int, gates: Sequence[tuple[str, tuple[int, ...]]]) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    angles = iter(ParameterVector("angle", sum(name != "cx" for name, _ in gates)))
    for name, qubits in gates:
        getattr(circuit, name)(*([] if name == "cx" else [next(angles)]), *qubits)
    return circuit
