"""Shots in Pauli bases, as a table of the distinct results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._utils import _bits

# Masks, and 2^n itself, must fit a signed 64-bit integer.
MAX_QUBITS = 62


@dataclass(frozen=True, eq=False)
class BasisCounts:
    """One row for each basis and outcome seen, sorted by basis. Bit ``q`` of a mask is qubit ``q``.

    Attributes:
        num_qubits: The width.
        rotated: The qubits measured in X or Y.
        in_y: Those measured in Y.
        outcomes: The qubits that gave -1.
        counts: How often.
    """

    num_qubits: int
    rotated: np.ndarray
    in_y: np.ndarray
    outcomes: np.ndarray
    counts: np.ndarray

    @classmethod
    def from_samples(cls, num_qubits: int, *columns: np.ndarray) -> BasisCounts:
        """Sort and merge rows of ``rotated, in_y, outcomes, counts``, dropping counts of 0."""
        *keys, counts = (column[columns[-1] > 0].astype(np.int64) for column in columns)
        order = np.lexsort(keys[::-1])
        starts = np.flatnonzero(_bits.opens_run(*(key[order] for key in keys)))
        rotated, in_y, outcomes = (key[order[starts]] for key in keys)
        return cls(num_qubits, rotated, in_y, outcomes, np.add.reduceat(counts[order], starts))

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each basis."""
        return np.flatnonzero(_bits.opens_run(self.rotated, self.in_y))

    @cached_property
    def basis(self) -> np.ndarray:
        """The number of each row's basis."""
        return np.cumsum(_bits.opens_run(self.rotated, self.in_y)) - 1

    @property
    def spans(self) -> list[slice]:
        """The rows of each basis."""
        return list(map(slice, self.starts.tolist(), [*self.starts[1:].tolist(), len(self.counts)]))

    @property
    def shots(self) -> int:
        """The total count."""
        return int(self.counts.sum())

    def resampled(self, rng: np.random.Generator) -> BasisCounts:
        """Draw each basis's shots again from its own frequencies. The rows stay, even if empty."""
        by_basis = (self.counts[span] for span in self.spans)
        counts = [rng.multinomial(seen.sum(), seen / seen.sum()) for seen in by_basis]
        return replace(self, counts=np.concatenate(counts))

    def expected(self, logs: np.ndarray) -> BasisCounts:
        """Return the mean counts of as many shots, given the log-probability of each row."""
        shots = np.add.reduceat(self.counts, self.starts)[self.basis]
        return replace(self, counts=shots * np.exp(logs))

    def halves(self, rng: np.random.Generator) -> list[BasisCounts]:
        """Split the shots in two at random."""
        first = rng.binomial(self.counts, 0.5)
        keys = self.rotated, self.in_y, self.outcomes
        return [
            self.from_samples(self.num_qubits, *keys, half) for half in (first, self.counts - first)
        ]
