"""The brick wall, whose depth does not grow with the length of the chain."""

from __future__ import annotations

from collections.abc import Iterator
from math import pi
from typing import Any, Literal

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._utils import check_choice, check_count, check_limit
from ._blocks import append_givens, starting_circuit
from ._staircase import MAX_GATES

# For each block: its parameters, its CNOTs, and the rotations of each qubit before the first layer.
_BLOCKS = {"conserving": (1, 2, ()), "real": (4, 2, ("ry",)), "complex": (9, 3, ("ry", "rz"))}
# Those of the complex block.
_MOST_GATES_A_BLOCK = 14


def brickwork_ansatz(
    num_qubits: int,
    layers: int,
    *,
    block: Literal["conserving", "real", "complex"] = "conserving",
    initial_state: str | QuantumCircuit | None = None,
) -> QuantumCircuit:
    """Return a brick wall of two-qubit blocks, whose depth is the same at any length.

    The first layer joins qubits 0 and 1, 2 and 3, and so on. The second joins 1 and 2, 3 and 4,
    and so on, and further layers alternate. A block does nothing when its parameters are 0.

    Args:
        num_qubits: The length of the chain, at least 2.
        layers: The number of layers.
        block: ``"conserving"``, a Givens rotation in two CNOTs, which keeps the number of 1s;
            ``"real"``, any real rotation of two qubits, in two CNOTs; or ``"complex"``, any
            two-qubit gate, in three.
        initial_state: What the blocks act on: a circuit, or 0s and 1s with qubit 0 rightmost. By
            default all 0s or, for conserving blocks, a 1 on every even qubit, which is the bare
            vacuum of :func:`schwinger_hamiltonian`.

    Returns:
        A circuit with unbound parameters.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a size is out of range, ``block`` is unknown, or ``initial_state`` does not
            fit the chain.

    Example:
        >>> ansatz = brickwork_ansatz(100, 4)
        >>> ansatz.count_ops()["cx"], ansatz.depth(lambda step: step.name == "cx")
        (396, 8)
    """
    num_qubits, layers = check_count("num_qubits", num_qubits, 2), check_count("layers", layers)
    size, _, opening = _BLOCKS[check_choice("block", block, tuple(_BLOCKS))]
    gates = _MOST_GATES_A_BLOCK * num_qubits * layers // 2
    check_limit("gates", gates, MAX_GATES, "Use fewer qubits or layers.")
    sites = [site for layer in range(layers) for site in range(layer % 2, num_qubits - 1, 2)]
    angles = iter(ParameterVector("θ", len(opening) * num_qubits + size * len(sites)))
    circuit = starting_circuit(num_qubits, initial_state, block)
    circuit.name = "brickwork_ansatz"
    circuit.metadata["brickwork"] = {"layers": layers, "block": block}
    _rotate(circuit, opening, range(num_qubits), angles)
    for site in sites:
        _append_block(circuit, block, angles, site, site + 1)
    return circuit


def first_layers(circuit: QuantumCircuit) -> dict[int, QuantumCircuit]:
    """Return a brick wall cut after each layer, by CNOT depth. For any other circuit, nothing.

    The parameters of each begin with those of the one before.
    """
    try:
        layers, block = ((circuit.metadata or {})["brickwork"][key] for key in ("layers", "block"))
        zeros = "0" * circuit.num_qubits
        walls = [
            brickwork_ansatz(len(zeros), count, block=block, initial_state=zeros)
            for count in range(1, layers + 1)
        ]
    except (KeyError, TypeError, ValueError):
        return {}
    # The metadata outlives any change to the circuit, so it is only a hint.
    head = len(circuit) - len(walls[-1])
    if head < 0 or _gate_signatures(circuit, head) != _gate_signatures(walls[-1], 0):
        return {}
    if circuit.num_parameters != walls[-1].num_parameters:
        return {}
    start = QuantumCircuit.from_instructions(circuit.data[:head], qubits=circuit.qubits)
    return {_BLOCKS[block][1] * count: start.compose(wall) for count, wall in enumerate(walls, 1)}


def _gate_signatures(circuit: QuantumCircuit, start: int) -> list[tuple[Any, ...]]:
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    steps = circuit.data[start:]
    return [(step.name, *map(index.get, step.qubits), *map(str, step.params)) for step in steps]


def _append_block(
    circuit: QuantumCircuit, block: str, angles: Iterator[Any], first: int, second: int
) -> None:
    if block == "conserving":
        append_givens(circuit, next(angles), first, second)
    elif block == "real":
        for _ in range(2):
            circuit.cx(first, second)
            _rotate(circuit, ["ry"], [first, second], angles)
    else:  # Vatan and Williams, Phys. Rev. A 69, 032315 (2004).
        circuit.rz(-pi / 2, second)
        circuit.cx(second, first)
        circuit.rz(pi / 2 + next(angles), first)
        circuit.ry(next(angles) - pi / 2, second)
        circuit.cx(first, second)
        circuit.ry(pi / 2 + next(angles), second)
        circuit.cx(second, first)
        circuit.rz(pi / 2, first)
        _rotate(circuit, ["rz", "ry", "rx"], [first, second], angles)


def _rotate(circuit: QuantumCircuit, names: Any, qubits: Any, angles: Iterator[Any]) -> None:
    for qubit in qubits:
        for name in names:
            getattr(circuit, name)(next(angles), qubit)
