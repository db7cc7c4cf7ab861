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
from .data import MAX_QUBITS, BasisCounts
from .network import check_cost

# The fewest in a basis that can show any spread.
_FEWEST_SHOTS = 2


@dataclass(frozen=True, eq=False)
class Bases:
    """Every basis with few enough sites in X or Y. Bit ``k`` of a mask means ``qubits[k]``."""

    qubits: tuple[int, ...]
    rotated: np.ndarray
    in_y: np.ndarray

    @classmethod
    def up_to(cls, qubits: Sequence[int], sites: int, shots: int) -> Bases:
        """List the bases, or refuse them if ``shots`` cannot cover them or cannot be fitted."""
        if (width := len(qubits)) > MAX_QUBITS:
            raise ValueError(f"The circuit uses {width} qubits, and the limit is {MAX_QUBITS}.")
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
        return np.minimum(self.shares(shots), 2.0 ** len(self.qubits))

    def shares(self, shots: int) -> np.ndarray:
        """Split shots evenly."""
        each, left = divmod(shots, len(self.rotated))
        return each + (np.arange(len(self.rotated)) < left)

    def readouts(self) -> list[MeasurementCircuit]:
        """Return the circuit that measures each basis."""
        readouts = []
        for rotated, in_y in zip(self.rotated.tolist(), self.in_y.tolist(), strict=True):
            gates = QuantumCircuit(len(self.qubits))
            for bit in _bits.positions(rotated):
                if in_y >> bit & 1:
                    gates.sdg(bit)
                gates.h(bit)
            readouts.append(MeasurementCircuit.measuring(self.qubits, gates))
        return readouts

    def records(self, histograms: Sequence[Histogram]) -> BasisCounts:
        """Join the histograms of one or more rounds, each with one for every basis in order."""
        lengths = [len(histogram.counts) for histogram in histograms]
        basis = (np.arange(len(histograms)) % len(self.rotated)).repeat(lengths)
        outcomes = np.concatenate([histogram.outcomes[:, 0] for histogram in histograms])
        counts = np.concatenate([histogram.counts for histogram in histograms])
        return BasisCounts.from_samples(
            len(self.qubits), self.rotated[basis], self.in_y[basis], outcomes, counts
        )
