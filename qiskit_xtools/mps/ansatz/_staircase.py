"""The staircase as a plain circuit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._utils import check_count, check_flag, check_limit
from ._blocks import build_block, check_block, starting_circuit

# Chosen by hand: far beyond any device, and a guard against filling the memory by a slip.
MAX_GATES = 2_000_000


@dataclass(frozen=True)
class Staircase:
    """The options of :func:`mps_ansatz`, checked."""

    bond_dimension: int
    block: Any
    periodic: bool
    tied: bool
    parameter_prefix: str
    from_centre: bool = False
    initial_state: Any = None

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
        if check_flag("from_centre", self.from_centre) and self.periodic:
            raise ValueError("A ring has no centre: give periodic or from_centre, not both.")
        if isinstance(self.initial_state, QuantumCircuit):
            object.__setattr__(self, "initial_state", self.initial_state.copy())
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
        circuit = starting_circuit(num_qubits, self.initial_state, self.block)
        for site, qubits in enumerate(self._places(num_qubits, num_blocks, width)):
            first = 0 if self.tied else site * size
            placed = block.assign_parameters(angles[first : first + size])
            circuit.compose(placed, qubits, inplace=True, copy=False)
        return circuit

    def _places(self, num_qubits: int, num_blocks: int, width: int) -> list[list[int]]:
        """Return the qubits of each block, from the one that it finishes to the one that is new."""
        leftward = max(num_blocks - width + 1, 0) // 2 if self.from_centre else 0
        rightward = [
            [(site + offset) % num_qubits for offset in range(width)]
            for site in range(leftward, num_blocks)
        ]
        # The first blocks to the right leave behind the bond that those to the left take up.
        return rightward + [[*range(site, site + width)][::-1] for site in range(leftward)[::-1]]


def mps_ansatz(
    num_qubits: int,
    bond_dimension: int = 4,
    *,
    block: str | QuantumCircuit = "real",
    periodic: bool = False,
    tied: bool = False,
    from_centre: bool = False,
    initial_state: str | QuantumCircuit | None = None,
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
            tensor; ``"conserving"``, which keeps the number of 1s, in ``2 k`` CNOTs;
            ``"thesis21"``, ``"thesis24"`` or ``"thesis27"``, layered blocks of our design with the
            parameter counts of Terao's thesis; or a circuit on ``k + 1`` qubits.
        periodic: Go on round the ring, with ``k`` more blocks.
        tied: Give all blocks the same parameters.
        from_centre: Grow two staircases outward, which about halves the depth. Reuse then needs
            up to ``2 k + 1`` qubits.
        initial_state: What the blocks act on: a circuit, or 0s and 1s with qubit 0 rightmost. By
            default all 0s or, for conserving blocks, a 1 on every even qubit.
        parameter_prefix: The name of the parameter vector, which runs block by block.
        name: The name of the circuit.

    Returns:
        A circuit with unbound parameters.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If ``bond_dimension`` is no power of two, the block or the initial state does
            not fit the chain, both ``periodic`` and ``from_centre`` are set, or the circuit would
            be too large.

    Example:
        >>> ansatz = mps_ansatz(12)
        >>> ansatz.num_parameters, ansatz.count_ops()["cx"]
        (210, 90)
    """
    options = periodic, tied, parameter_prefix, from_centre, initial_state
    circuit = Staircase(bond_dimension, block, *options).circuit(num_qubits)
    circuit.name = name
    return circuit
