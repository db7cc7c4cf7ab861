"""The pieces of a matrix: each mask's entries and, as a control, the same on the diagonal."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from ..._utils import _bits
from ..settings import Z_SETTING, Setting
from ._correction import ReadoutCorrector
from ._decoder import OutcomeBounds
from ._matrices import MatrixDecoder
from ._products import ProductDecoder
from ._shared_terms import SharedTerms

# Z reads a control for each mask, so their covariances take 2 MB. A table of entries takes 1 MB.
_MOST_MASKS, _MOST_TABULATED = 512, 2**17


def shared_entries(
    decoder: MatrixDecoder | ProductDecoder, row_of: Mapping[Setting, int], width: int
) -> SharedTerms | None:
    """Return the pieces of a matrix with one setting a mask, or ``None`` if they are too many."""
    masked = [part for part, setting in enumerate(decoder.settings) if setting.blocks]
    if not 0 < len(masked) <= _MOST_MASKS:
        return None
    reader, size = _PieceDecoder(decoder, masked, width), len(decoder.settings)
    masks = np.zeros(size + len(masked), dtype=int)
    masks[masked] = 1 + np.arange(len(masked))
    return SharedTerms(
        decoder=reader,
        rows=np.array([row_of[setting] for setting in reader.settings]),
        unshared=(reader.columns < size).astype(float),
        masks=masks,
        control_of=np.r_[np.full(size, -1), masked],
        entries=reader.entries,
        unseen_span=0,
    )


class _PieceDecoder:
    """Reads each part of a matrix in its own setting, and its control both there and in Z.

    The outcome ``|b> +- |c>`` is worth ``+-a``. The control is worth ``a`` there, and on ``|b>``
    and on ``|c>``. Their difference is 0 wherever the state is the same on ``b`` and on ``c``.

    Args:
        decoder: The matrix. Its parts are the first pieces, and the controls follow.
        masked: Its parts that are off the diagonal.
        width: The bits of an outcome.
    """

    def __init__(
        self, decoder: MatrixDecoder | ProductDecoder, masked: list[int], width: int
    ) -> None:
        self._decoder, self._width, size = decoder, width, len(decoder.settings)
        self._pivots = _bits.from_ints([setting.pivots for setting in decoder.settings], width)
        self._masks = _bits.from_ints([sum(setting.blocks) for setting in decoder.settings], width)
        self._origins = np.array([*range(size), *masked])
        controls, in_z = np.arange(size, len(self._origins)), np.arange(size - len(masked))
        self.columns = np.r_[in_z, controls, np.c_[masked, controls].ravel()]
        self.settings = [Z_SETTING] * size
        self.settings += [decoder.settings[part] for part in masked for _ in range(2)]
        tables = (table[self._origins[self.columns]] for table in vars(decoder.bounds).values())
        self.bounds = OutcomeBounds(*tables)
        # With no random sign, a control is taken to span half the range.
        self.bounds.max_deviation[self.columns >= size] /= 2

    def values(
        self, parts: slice, outcomes: _bits.Words, corrector: ReadoutCorrector | None = None
    ) -> np.ndarray:
        """Evaluate the parts of one setting: one row an outcome."""
        setting = self.settings[parts.start]
        if corrector is not None:
            supports = map(self._decoder.support, self._origins[self.columns[parts]].tolist())
            bits = sorted(set().union(*supports))
            signs = [setting.pivots, 0] if setting.blocks else [0]
            return corrector.function(outcomes, partial(self.values, parts), bits, signs)
        if setting == Z_SETTING:
            return self._by_part(outcomes)
        part = self.columns[parts.start]
        values = self._decoder.values(slice(part, part + 1), outcomes)
        is_minus = (outcomes & self._pivots[part]).any(axis=1, keepdims=True)
        return np.hstack([values, np.where(is_minus, -values, values)])

    def entries(self, rows: _bits.Words) -> np.ndarray:
        """Return the entry of each piece in some rows."""
        return self._by_part(rows)[:, self._origins]

    def _by_part(self, rows: _bits.Words) -> np.ndarray:
        return self._look_up(rows) if self._table is None else self._table[rows[:, 0]]

    @cached_property
    def _table(self) -> np.ndarray | None:
        """The entries in every row, if they are stored and few."""
        is_small = len(self._masks) << self._width <= _MOST_TABULATED
        if not is_small or isinstance(self._decoder, ProductDecoder):
            return None
        return self._look_up(np.arange(2**self._width, dtype=np.uint64)[:, None])

    def _look_up(self, rows: _bits.Words) -> np.ndarray:
        columns = []
        for part, (pivot, mask) in enumerate(zip(self._pivots, self._masks, strict=True)):
            lows = rows ^ mask * (rows & pivot).any(axis=1, keepdims=True)
            columns.append(self._decoder.values(slice(part, part + 1), lows))
        return np.hstack(columns)
