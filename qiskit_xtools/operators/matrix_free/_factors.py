"""The two kinds of factor in a matrix-free tensor product: one diagonal, or a stored matrix."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._utils import _bits
from ..stored import PairTable
from ._diagonals import DiagonalValues
from ._offsets import count_masks, list_masks, row_pattern

# For each mask: the mask, the largest magnitude under it, and the RMS over all rows.
MaskStatistics = list[tuple[int, float, float]]


@dataclass(frozen=True)
class Diagonal:
    """One diagonal of ones or, given a ``function``, of its entries.

    Attributes:
        num_qubits: The width.
        offset: Column minus row.
        function: The entries.
        stand_in: The bound of a function whose sample was all zeros, so that it is still measured.
        is_transposed: Whether the function is that of the opposite diagonal.
        is_conjugated: Whether its entries are conjugated.
    """

    num_qubits: int
    offset: int
    function: DiagonalValues | None = None
    stand_in: float = 1.0
    is_transposed: bool = False
    is_conjugated: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        """Its content, with a function known only by its sample."""
        sample = self.function and self.function.sample
        return self.num_qubits, self.offset, sample, self.is_transposed, self.is_conjugated

    @property
    def bound(self) -> float:
        """The largest magnitude."""
        return 1.0 if self.function is None else self.function.bound or self.stand_in

    @property
    def num_entries(self) -> int:
        """Its length."""
        return 2**self.num_qubits - abs(self.offset)

    @property
    def num_masks(self) -> int:
        """The number of masks, which may be far too many to list."""
        return count_masks(self.offset, self.num_qubits)

    def mask_statistics(self) -> MaskStatistics:
        """List the masks. Each fixes the row's bits under it, and leaves the others free."""
        rms = 1.0 if self.function is None else self.function.rms
        masks = list_masks(self.offset, self.num_qubits).tolist()
        return [(mask, self.bound, rms * 0.5 ** (mask.bit_count() / 2)) for mask in masks]

    def support(self, mask: int) -> int:
        """Return the bits of a row that its entry under ``mask`` depends on."""
        return mask if self.function is None else 2**self.num_qubits - 1

    def entries(self, rows: np.ndarray, mask: int) -> np.ndarray:
        """Return ``A[row, row ^ mask]`` for one of its masks."""
        is_on = rows & mask == row_pattern(self.offset, mask)
        if self.function is None or not is_on.any():
            return is_on
        found = self._read(rows[is_on])
        values = np.zeros(len(rows), dtype=found.dtype)
        values[is_on] = found
        return values

    def to_sparse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return all rows, columns and values."""
        rows = max(0, -self.offset) + np.arange(self.num_entries)
        return rows, rows + self.offset, self._read(rows)

    def transposed(self) -> tuple[int, Diagonal]:
        """Return a sign and a factor whose product is the transpose."""
        flips = self.function is not None and self.offset != 0
        return 1, replace(self, offset=-self.offset, is_transposed=self.is_transposed ^ flips)

    def conjugated(self) -> tuple[int, Diagonal]:
        """The same for the complex conjugate."""
        flips = self.function is not None and not self.function.is_real
        return 1, replace(self, is_conjugated=self.is_conjugated ^ flips)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        if self.function is None:
            return np.ones(len(rows))
        values = self.function.read(rows + self.offset * self.is_transposed)
        return values.conj() if self.is_conjugated else values


@dataclass(frozen=True)
class SparseFactor:
    """A stored matrix. Two with equal entries are equal, so that they can cancel in a sum."""

    num_qubits: int
    key: bytes
    table: PairTable = field(compare=False)

    # Its entries lie on no one diagonal.
    offset = None

    @classmethod
    def signed(cls, num_qubits: int, table: PairTable) -> tuple[int, SparseFactor]:
        """Take a sign out of a matrix, so that it and its negative give one factor."""
        first = complex(table.upper[0] or table.lower[0])
        sign = 1 if (first.real or first.imag) > 0 else -1
        # Adding 0 clears negative zeros, which would hash differently.
        table = replace(table, upper=sign * table.upper + 0, lower=sign * table.lower + 0)
        return sign, cls(num_qubits, table.fingerprint, table)

    @property
    def bound(self) -> float:
        """The largest magnitude."""
        return float(self.table.largest_by_mask.max())

    @property
    def num_entries(self) -> int:
        """The number of non-zero entries."""
        return self.table.num_entries

    @property
    def num_masks(self) -> int:
        """The number of masks."""
        return len(self._spans)

    def mask_statistics(self) -> MaskStatistics:
        """List the masks."""
        table, starts = self.table, [span.start for span in self._spans.values()]
        squares = abs(table.upper / self.bound) ** 2
        squares += abs(table.lower / self.bound) ** 2 * (table.masks != 0)
        rms = self.bound * np.sqrt(np.add.reduceat(squares, starts) / 2.0**self.num_qubits)
        return list(zip(self._spans, table.largest_by_mask.tolist(), rms.tolist(), strict=True))

    def support(self, mask: int) -> int:
        """Return the bits of a row that its entry under ``mask`` depends on."""
        return 2**self.num_qubits - 1

    def entries(self, rows: np.ndarray, mask: int) -> np.ndarray:
        """Return ``A[row, row ^ mask]`` for one of its masks."""
        table, span, lows = self.table, self._spans[mask], np.minimum(rows, rows ^ mask)
        upper, lower = (
            _bits.look_up(table.lows[span], side[span], lows) for side in (table.upper, table.lower)
        )
        return np.where(rows == lows, upper, lower)

    def to_sparse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return all rows, columns and values."""
        return self.table.entries()

    def transposed(self) -> tuple[int, SparseFactor]:
        """Return a sign and a factor whose product is the transpose."""
        return self._with(self.table.lower, self.table.upper)

    def conjugated(self) -> tuple[int, SparseFactor]:
        """The same for the complex conjugate."""
        return self._with(self.table.upper.conj(), self.table.lower.conj())

    def _with(self, upper: np.ndarray, lower: np.ndarray) -> tuple[int, SparseFactor]:
        return self.signed(self.num_qubits, replace(self.table, upper=upper, lower=lower))

    @cached_property
    def _spans(self) -> dict[int, slice]:
        return dict(self.table.spans())


Factor = Diagonal | SparseFactor
