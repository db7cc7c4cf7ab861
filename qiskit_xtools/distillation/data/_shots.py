"""Shots in Pauli bases, at any width."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._utils import _bits
from ._counts import MAX_QUBITS, BasisCounts

LETTERS = "ZXY"


@dataclass(frozen=True, eq=False)
class Shots:
    """One row for each basis and outcome seen, sorted by basis, and a column for each qubit.

    Attributes:
        letters: The basis, by the places in ``LETTERS``.
        bits: The outcome, true for -1.
        counts: How often.
    """

    letters: np.ndarray
    bits: np.ndarray
    counts: np.ndarray

    @classmethod
    def merged(cls, letters: np.ndarray, bits: np.ndarray, counts: np.ndarray) -> Shots:
        """Sort rows, merge equal ones, and drop those with a count of 0."""
        letters, bits, counts = (column[counts > 0] for column in (letters, bits, counts))
        keys = np.hstack([_bits.pack(flags) for flags in (bits, letters == 2, letters > 0)]).T
        order = np.lexsort(keys)
        starts = np.flatnonzero(_bits.opens_run(*keys[:, order]))
        kept, totals = order[starts], np.add.reduceat(counts[order].astype(np.int64), starts)
        return cls(letters[kept].astype(np.uint8), bits[kept].astype(bool), totals)

    @property
    def num_qubits(self) -> int:
        """The width."""
        return self.bits.shape[1]

    @property
    def total(self) -> int:
        """The number of shots."""
        return int(self.counts.sum())

    @property
    def num_bases(self) -> int:
        """The number of distinct ones."""
        return int(_bits.opens_run(*self.letters.T).sum())

    def as_masks(self) -> BasisCounts:
        """Return them in the form that the paper's models take."""
        if self.num_qubits > MAX_QUBITS:
            raise ValueError(
                f"The data have {self.num_qubits} qubits, and the limit is {MAX_QUBITS} for any "
                "model but the chain."
            )
        flags = self.letters > 0, self.letters == 2, self.bits
        masks = (_bits.pack(each)[:, 0].astype(np.int64) for each in flags)
        return BasisCounts.from_samples(self.num_qubits, *masks, self.counts)
