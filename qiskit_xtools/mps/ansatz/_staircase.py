"""The staircase as a plain circuit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._utils import check_count, check_flag, check_limit
from ._blocks import build_block, check_block

MAX_GATES = 2_000_000


@dataclass(frozen=True)
class Staircase:
    """The options of :func:`mps_ansatz`, checked."""

    bond_dimension: int
    block: Any
    periodic: bool
    tied: bool
    parameter_prefix: str

    def __post_init__(self) -> None:
        bond = check_count("bond_dimension", self.bond_dimension)
        if bond.bit_count() != 1:
            lower = 1 << bond.bit_length() - 1
            raise ValueError(
                f"bond_dimension must be a power of two, as {lower} and {2 * lower} are; "
                f"got {bond}."
            )
        if not isinstance(self.parameter_prefix, str):
            raise TypeError(f"parameter_prefix must be a string; got {self.parameter_prefix!r}.")
        check_flag("periodic", self.periodic)
        check_flag("tied", self.tied)
        object.__setattr__(self, "bond_dimension", bond)
        object.__setattr__(self, "block", check_block(self.block, bond))

    def circuit(self, num_qubits: int) -> QuantumCircuit:
        """Lay the blocks on a chain."""
        num_qubits = check_count("num_qubits", num_qubits)
        block = build_block(self.block, min(self.bond_dimension.bit_length(), num_qubits))
        width, size = block.num_qubits, block.num_parameters
        if width > num_qubits:
            raise ValueError(
                f"num_qubits must be at least the block's {width}; got {num_qubits}. Use "
                "block='real', which shrinks to fit."
            )
        num_blocks = num_qubits if self.periodic else num_qubits - width + 1
        check_limit(
            "gates", num_blocks * len(block), MAX_GATES, "Use fewer qubits or a smaller bond."
        )
        angles = ParameterVector(self.parameter_prefix, size * (1 if self.tied else num_blocks))
        circuit = QuantumCircuit(num_qubits)
        for site in range(num_blocks):
            first = 0 if self.tied else site * size
            qubits = [(site + offset) % num_qubits for offset in range(width)]
            placed = block.assign_parameters(angles[first : first + size])
            circuit.compose(placed, qubits, inplace=True, copy=False)
        return circuit


def mps_ansatz(
    num_qubits: int,
    bond_dimension: int = 4,
    *,
    block: str | QuantumCircuit = "real",
    periodic: bool = False,
    tied: bool = False,
    parameter_prefix: str = "θ",
    name: str = "mps_ansatz",
) -> QuantumCircuit:
    """Return a matrix-product-state ansatz: a staircase of blocks, each one qubit further on.

    For a bond dimension ``2^k``, block ``n`` acts on qubits ``n`` to ``n + k``. Qubit ``n`` is then
    finished, so :class:`QubitReuse` runs an open chain of any length on ``k + 1`` qubits. See Liu
    et al., Phys. Rev. Research 1, 023025 (2019).

    Args:
        num_qubits: The length of the chain.
        bond_dimension: A power of two.
        block: ``"real"`` (RY and CNOT) or ``"complex"`` (also RZ), both sized to reach a general
            tensor; ``"thesis21"``, ``"thesis24"`` or ``"thesis27"``, layered blocks of our design
            with the parameter counts of Terao's thesis; or a circuit on ``k + 1`` qubits.
        periodic: Go on round the ring, with ``k`` more blocks.
        tied: Give all blocks the same parameters.
        parameter_prefix: The name of the parameter vector, which runs block by block.
        name: The name of the circuit.

    Example:
        >>> ansatz = mps_ansatz(12)
        >>> ansatz.num_parameters, ansatz.count_ops()["cx"]
        (210, 90)
    """
    circuit = Staircase(bond_dimension, block, periodic, tied, parameter_prefix).circuit(num_qubits)
    circuit.name = name
    return circuit
