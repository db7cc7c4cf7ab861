"""The verifier that turns each qubit by itself, and how it holds the ideal state."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._utils import one_blas_thread
from ...execution import Partition
from ..verifiers import Block, Verifier
from ._bases import SHARE_OF_LETTERS, BasisStratum
from ._dense import MAX_DENSE_QUBITS, DenseBases
from ._shallow import MAX_BOND, ShallowBases
from ._stabilisers import Stabilisers

# Up to here a vector is quicker than any chain.
_FEW_QUBITS = 14
# The variance between the means of bases: its bound, and that of means that scatter by a tenth.
_SPREAD_OF_ANY, _SPREAD_WHEN_NEAR = 1.0, 0.01


class UnsimulableError(ValueError):
    """The ideal state is too hard to hold."""


class LocalVerifier(Verifier):
    """Turns each qubit by itself. No gate joins any two qubits, so it respects every cut.

    Attributes:
        blocks: The ideal circuit, on the bits of an outcome.
    """

    projects, checks_quickly = False, True
    calibration_variance = 4 * SHARE_OF_LETTERS**2

    def __init__(self, blocks: Sequence[Block], sides: Sequence[tuple[int, ...]]) -> None:
        self._sides, first = sides, frozenset(sides[0])
        self.num_crossing = sum(block.crosses(first) for block in blocks)
        place = {qubit: bit for bit, qubit in enumerate(sides[0] + sides[1])}
        self.blocks = [Block(b.matrix, tuple(place[qubit] for qubit in b.qubits)) for b in blocks]

    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the circuit of each side, and the names of their parameters in a row's order."""
        angles = ParameterVector("cut_term", 2 * sum(map(len, self._sides)))
        parts, unused = [], iter(angles)
        for side in self._sides:
            circuit = QuantumCircuit(len(side))
            for qubit in range(len(side)):
                circuit.rz(next(unused), qubit)
                circuit.ry(next(unused), qubit)
            parts.append(Partition(circuit, side))
        return parts, [angle.name for angle in angles]


class DirectVerifier(LocalVerifier):
    """Measures in Pauli bases that are drawn from the ideal state."""

    @one_blas_thread()
    def __init__(
        self,
        blocks: Sequence[Block],
        sides: Sequence[tuple[int, ...]],
        tolerance: float,
        draw_price: int = 0,
    ) -> None:
        super().__init__(blocks, sides)
        stratum = _held(self.blocks, sum(map(len, sides)), tolerance)
        stratum.draw_price = draw_price
        self._stratum, self.strata, self.distance = stratum, [stratum], stratum.distance

    def variance_of_draws(self, shots: int, least_draws: float, *, is_near_ideal: bool) -> float:
        spread = _SPREAD_WHEN_NEAR if is_near_ideal else _SPREAD_OF_ANY
        return spread * (1 / self._stratum.num_draws(shots, least_draws) - 1 / shots)


def _held(blocks: Sequence[Block], width: int, tolerance: float) -> BasisStratum:
    if stabilisers := Stabilisers.of(blocks, width):
        return stabilisers
    is_dense = width <= MAX_DENSE_QUBITS
    if width > _FEW_QUBITS and (
        chain := ShallowBases.of(blocks, width, tolerance * (not is_dense))
    ):
        return chain
    if is_dense:
        return DenseBases(blocks, width)
    raise UnsimulableError(
        f"the ideal circuit is not Clifford, has over {MAX_DENSE_QUBITS} qubits, and needs a bond "
        f"dimension over {MAX_BOND}"
    )
