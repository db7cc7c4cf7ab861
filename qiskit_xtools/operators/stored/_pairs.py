"""A sparse matrix stored as mirrored pairs of entries, sorted by ``row XOR column``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._utils import _bits, digest

# Indices, and the size 2^n itself, must fit a signed 64-bit integer.
MAX_QUBITS = 62
# Chosen by hand: each mask takes a circuit, and a million are more than anyone can pay for.
MAX_MASKS = 2**20

# Asymmetry below this share of the largest entry is rounding error, as in U @ D @ U.conj().T.
HERMITIAN_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class PairTable:
    """The non-zero pairs ``A[b, c]``, ``A[c, b]`` with ``b <= c``, by mask ``b ^ c`` then ``b``.

    Nothing here has the length of the matrix, so the cost follows the entries alone.

    Attributes:
        masks: ``b ^ c`` of each pair.
        lows: ``b`` of each pair.
        upper: ``A[b, c]``.
        lower: ``A[c, b]``, which on the diagonal repeats ``upper``.
    """

    masks: NDArray[np.int64]
    lows: NDArray[np.int64]
    upper: np.ndarray
    lower: np.ndarray

    @classmethod
    def from_entries(cls, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> PairTable:
        """Pair up entries given in any order, summing duplicates and dropping zeros."""
        masks = (rows ^ columns).astype(np.int64, copy=False)
        lows = np.minimum(rows, columns).astype(np.int64, copy=False)
        width = int(lows.max(initial=0)).bit_length()
        if width + int(masks.max(initial=0)).bit_length() <= 63:
            order = np.argsort(masks << width | lows, kind="stable")
        else:
            order = np.lexsort((lows, masks))
        masks, lows, values = masks[order], lows[order], values[order]
        starts = np.flatnonzero(_bits.opens_run(masks, lows))
        with np.errstate(over="ignore", invalid="ignore"):
            upper = np.add.reduceat(np.where((rows <= columns)[order], values, 0), starts)
            lower = np.add.reduceat(np.where((rows >= columns)[order], values, 0), starts)
        if not (np.isfinite(upper).all() and np.isfinite(lower).all()):
            raise ValueError("The matrix entries overflow to infinity. Scale the matrix down.")
        if np.iscomplexobj(values) and not (upper.imag.any() or lower.imag.any()):
            upper, lower = upper.real, lower.real
        kept = (upper != 0) | (lower != 0)
        starts = starts[kept]
        return cls(masks[starts], lows[starts], upper[kept], lower[kept])

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows, columns and values of the non-zero entries."""
        highs = self.lows ^ self.masks
        above, below = self.upper != 0, (self.lower != 0) & (self.masks != 0)
        return (
            np.concatenate([self.lows[above], highs[below]]),
            np.concatenate([highs[above], self.lows[below]]),
            np.concatenate([self.upper[above], self.lower[below]]),
        )

    def spans(self) -> Iterator[tuple[int, slice]]:
        """Yield each mask with the place of its pairs, unless there are too many to measure."""
        starts = np.flatnonzero(_bits.opens_run(self.masks)).tolist()
        if len(starts) > MAX_MASKS:
            raise ValueError(
                f"The matrix has {len(starts):,} distinct masks (row XOR column), each of which "
                f"takes a circuit; the limit is {MAX_MASKS:,}. Reorder it to a narrow band, for "
                "instance with scipy.sparse.csgraph.reverse_cuthill_mckee."
            )
        spans = map(slice, starts, [*starts[1:], len(self.masks)])
        return zip(self.masks[starts].tolist(), spans, strict=True)

    def adjoint(self) -> PairTable:
        """Return the conjugate transpose."""
        return PairTable(self.masks, self.lows, self.lower.conj(), self.upper.conj())

    @property
    def num_entries(self) -> int:
        """The number of non-zero entries."""
        return int(np.count_nonzero(self.upper) + np.count_nonzero(self.lower[self.masks != 0]))

    @cached_property
    def largest_by_mask(self) -> NDArray[np.float64]:
        """The largest magnitude under each mask; their sum bounds the spectral norm."""
        starts = np.flatnonzero(_bits.opens_run(self.masks))
        return np.maximum.reduceat(np.maximum(abs(self.upper), abs(self.lower)), starts)

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether the matrix equals its adjoint, up to rounding error."""
        asymmetry = abs(self.upper / 2 - self.lower.conj() / 2).max(initial=0)
        return bool(asymmetry <= HERMITIAN_TOLERANCE * self.largest_by_mask.max(initial=0))

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of the content."""
        return digest(self.masks, self.lows, self.upper, self.lower)
