"""Values of a matrix-free operator, computed at the outcomes seen."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._utils import _bits
from ...execution import Histogram
from ...operators import ProductSum, entries_by_mask
from ..settings import Z_SETTING, Setting
from ._correction import ReadoutCorrector
from ._decoder import FEWEST_ROWS_TO_PREDICT, OutcomeBounds

# Outcomes times parts that a prediction looks at.
_PREDICTION_WORK = 2**21
_SIZE_OF_A_PART = 100  # Its memory, in numbers, for the cache of plans.


class ProductDecoder:
    """The settings of :class:`MatrixDecoder`, with no table behind them.

    A real setting reads the symmetric part of the operator, and an imaginary one ``i`` times the
    antisymmetric part. Products that cancel in either need no setting.

    Args:
        operator: The matrix.
        bit_of: The outcome bit of each qubit.
        column: The operator's place among the observables.
    """

    def __init__(self, operator: ProductSum, bit_of: Mapping[int, int], column: int) -> None:
        self._is_hermitian, self._width = operator.is_hermitian, len(bit_of)
        half = operator.scaled(0.5 / operator.scale)
        if self._is_hermitian:  # So that rounding error asks for no setting.
            half = half.plus(half.adjoint()).scaled(0.5)
        real = entries_by_mask(half.plus(half.transposed()), bit_of)
        imaginary = entries_by_mask(half.plus(half.transposed().scaled(-1)).scaled(1j), bit_of)
        parts = {
            Setting((mask,), 0) if mask else Z_SETTING: entries for mask, entries in real.items()
        }
        parts |= {Setting((mask,), mask): entries for mask, entries in imaginary.items() if mask}
        self.settings, self._masked = list(parts), list(parts.values())
        self.columns = np.full(len(parts), column)
        self.size = _SIZE_OF_A_PART * len(parts)
        centre = self._typed(np.array([masked.constant for masked in self._masked], complex))
        radius = np.array([masked.radius for masked in self._masked])
        haar_variance = np.array([masked.rms for masked in self._masked]) ** 2
        self.bounds = OutcomeBounds(centre, radius, 2 * radius, 2 * radius, haar_variance)

    def values(
        self, parts: slice, outcomes: _bits.Words, corrector: ReadoutCorrector | None = None
    ) -> np.ndarray:
        """Evaluate the part of one setting: one row an outcome."""
        signs = [self.settings[parts.start].pivots]
        if corrector is not None:
            bits = self.support(parts.start)
            return corrector.function(outcomes, partial(self.values, parts), bits, signs)
        pivot = _bits.from_ints(signs, self._width)
        entries = self._typed(self._masked[parts.start].entries(outcomes & ~pivot))
        return np.where((outcomes & pivot).any(axis=1), -entries, entries)[:, None]

    def support(self, part: int) -> list[int]:
        """Return the bits that a part's value depends on."""
        return list(_bits.positions(self._masked[part].support))

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Return the second moments, which are the mean squares of the entries in the rows seen."""
        in_z = in_z.thinned(max(FEWEST_ROWS_TO_PREDICT, _PREDICTION_WORK // len(self.settings)))
        shares, moments = in_z.counts / in_z.counts.sum(), []
        for setting, masked in zip(self.settings, self._masked, strict=True):
            entries = masked.entries(in_z.outcomes)
            mean = shares @ entries if setting == Z_SETTING else 0
            moments.append(shares @ abs(entries - mean) ** 2)
        return np.array(moments)

    def _typed(self, values: np.ndarray) -> np.ndarray:
        return values.real if self._is_hermitian else values
