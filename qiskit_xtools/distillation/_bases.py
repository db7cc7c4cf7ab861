"""Which bases to measure, their readouts, and the way from histograms to records."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._utils import _bits
from ..execution import Histogram, MeasurementCircuit
from .data import LETTERS, BasisCounts, Shots
from .network import check_cost, is_affordable

# The fewest in a basis that can show any spread.
_FEWEST_SHOTS = 2
# Random bases are as many as there are patterns on five neighbours or, with few shots, on three.
_MOST_RANDOM, _FEWEST_RANDOM, _SHOTS_A_BASIS = 3**5, 3**3, 64


@dataclass(frozen=True, eq=False)
class Bases:
    """Every basis with few enough sites in X or Y. Bit ``k`` of a mask means ``qubits[k]``."""

    qubits: tuple[int, ...]
    rotated: np.ndarray
    in_y: np.ndarray

    @classmethod
    def up_to(cls, qubits: Sequence[int], sites: int, shots: int) -> Bases:
        """List the bases, or refuse them if ``shots`` cannot cover them or cannot be fitted."""
        width = len(qubits)
        sizes = range(min(sites, width) + 1)
        count = sum(math.comb(width, size) << size for size in sizes)
        if shots < _FEWEST_SHOTS * count:
            raise ValueError(
                f"{width} qubits take {count:,} bases, and so at least {_FEWEST_SHOTS * count:,} "
                f"shots; got {shots:,}. Raise default_shots, or lower max_non_z_sites."
            )
        # One outcome of each basis is enough to refuse most, before any is listed.
        numbers = np.array([float(math.comb(width, size) << size) for size in sizes])
        check_cost(numbers, np.array([2**size - 1 for size in sizes]))
        pairs = [
            (sum(bits), in_y)
            for size in sizes
            for bits in combinations([1 << bit for bit in range(width)], size)
            for in_y in _bits.subsets(bits).tolist()
        ]
        bases = cls(tuple(qubits), *np.array(pairs).T)
        check_cost(bases.most_records(shots), bases.rotated)
        return bases

    def most_records(self, shots: int) -> np.ndarray:
        """Return how many distinct outcomes each basis can have."""
        return np.minimum(even_shares(shots, len(self)), 2.0 ** len(self.qubits))

    def __len__(self) -> int:
        return len(self.rotated)

    def can_fit(self, shots: int) -> bool:
        """Tell whether so many shots could be fitted in good time."""
        return is_affordable(self.most_records(shots), self.rotated)

    def readouts(self) -> list[MeasurementCircuit]:
        """Return the circuit that measures each basis."""
        bits = np.arange(len(self.qubits))
        letters = (self.rotated[:, None] >> bits & 1) + (self.in_y[:, None] >> bits & 1)
        return [_readout(self.qubits, row) for row in letters]

    def records(self, histograms: Sequence[Histogram]) -> BasisCounts:
        """Join the histograms of one or more rounds, each with one for every basis in order."""
        lengths = [len(histogram.counts) for histogram in histograms]
        basis = (np.arange(len(histograms)) % len(self.rotated)).repeat(lengths)
        outcomes = np.concatenate([histogram.outcomes[:, 0] for histogram in histograms])
        counts = np.concatenate([histogram.counts for histogram in histograms])
        return BasisCounts.from_samples(
            len(self.qubits), self.rotated[basis], self.in_y[basis], outcomes, counts
        )


@dataclass(frozen=True, eq=False)
class RandomBases:
    """Bases in which each qubit has each letter equally often, as the rows of ``letters``."""

    qubits: tuple[int, ...]
    letters: np.ndarray

    @classmethod
    def of(cls, qubits: Sequence[int], shots: int) -> RandomBases:
        """Draw them, always alike, so that a checkpoint finds the same circuits."""
        count = min(max(shots // _SHOTS_A_BASIS // 3 * 3, _FEWEST_RANDOM), _MOST_RANDOM)
        even = np.tile(np.arange(count, dtype=np.uint8) % 3, (len(qubits), 1))
        return cls(tuple(qubits), np.random.default_rng(0).permuted(even, axis=1).T)

    def __len__(self) -> int:
        return len(self.letters)

    def can_fit(self, shots: int) -> bool:
        """A chain's cost is linear in the shots, so it can."""
        return True

    def readouts(self) -> list[MeasurementCircuit]:
        """Return the circuit that measures each basis."""
        return [_readout(self.qubits, row) for row in self.letters]

    def records(self, histograms: Sequence[Histogram]) -> Shots:
        """Join the histograms of one or more rounds, each with one for every basis in order."""
        lengths = [len(histogram.counts) for histogram in histograms]
        letters = self.letters[(np.arange(len(histograms)) % len(self)).repeat(lengths)]
        outcomes = np.concatenate([histogram.outcomes for histogram in histograms])
        counts = np.concatenate([histogram.counts for histogram in histograms])
        return Shots.merged(letters, _bits.unpack(outcomes, len(self.qubits)), counts)


def even_shares(shots: int, count: int) -> np.ndarray:
    """Split shots evenly among so many bases."""
    each, left = divmod(shots, count)
    return each + (np.arange(count) < left)


def _readout(qubits: tuple[int, ...], letters: np.ndarray) -> MeasurementCircuit:
    gates = QuantumCircuit(len(qubits))
    for bit in np.flatnonzero(letters).tolist():
        if letters[bit] == LETTERS.index("Y"):
            gates.sdg(bit)
        gates.h(bit)
    return MeasurementCircuit.measuring(qubits, gates)
