"""Values of a matrix-free operator, computed at the outcomes seen."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .. import _bits
from ..execution import Histogram
from ..operators import ProductSum, stripes
from ._decoder import Ranges
from ._lens import Lens
from ._setting import Z_SETTING, Setting

# Outcomes times parts that a prediction looks at.
_PREDICTION_WORK = 2**21
_SIZE_OF_A_PART = 100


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
        real = stripes(half.plus(half.transposed()), bit_of)
        imaginary = stripes(half.plus(half.transposed().scaled(-1)).scaled(1j), bit_of)
        parts = {Setting((mask,), 0) if mask else Z_SETTING: own for mask, own in real.items()}
        parts |= {Setting((mask,), mask): own for mask, own in imaginary.items() if mask}
        self.settings, self._stripes = list(parts), list(parts.values())
        self.columns = np.full(len(parts), column)
        self.size = _SIZE_OF_A_PART * len(parts)
        centre = self._typed(np.array([stripe.constant for stripe in self._stripes]))
        radius = np.array([stripe.radius for stripe in self._stripes])
        typical = np.array([stripe.rms for stripe in self._stripes]) ** 2
        self.ranges = Ranges(centre, radius, 2 * radius, 2 * radius, typical)

    def values(self, parts: slice, outcomes: _bits.Words) -> np.ndarray:
        """Evaluate the part of one setting: one row an outcome."""
        pivot = _bits.from_ints([self.settings[parts.start].pivots], self._width)
        entries = self._typed(self._stripes[parts.start].entries(outcomes & ~pivot))
        return np.where((outcomes & pivot).any(axis=1), -entries, entries)[:, None]

    def corrected(self, parts: slice, outcomes: _bits.Words, lens: Lens) -> np.ndarray:
        """Do the same for outcomes as they were read, with the device's errors undone."""
        bits = list(_bits.positions(self._stripes[parts.start].support))
        signs = self.settings[parts.start].pivots
        return lens.function(outcomes, lambda own: self.values(parts, own)[:, 0], bits, signs)[
            :, None
        ]

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Return the second moments, which are the mean squares of the entries in the rows seen."""
        in_z = in_z.thinned(max(256, _PREDICTION_WORK // len(self.settings)))
        shares, moments = in_z.counts / in_z.counts.sum(), []
        for setting, stripe in zip(self.settings, self._stripes, strict=True):
            entries = stripe.entries(in_z.outcomes)
            mean = shares @ entries if setting == Z_SETTING else 0
            moments.append(shares @ abs(entries - mean) ** 2)
        return np.array(moments)

    def _typed(self, values: np.ndarray) -> np.ndarray:
        return values.real if self._is_hermitian else values
