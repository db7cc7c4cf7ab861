"""An observable cut into pieces that several settings can read, and a split of them among those."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._utils import _bits
from ._correction import ReadoutCorrector
from ._decoder import VALUES_AT_ONCE, Decoder, spans_by_setting


class CoefficientSplit(NamedTuple):
    """How much of each piece each setting reads in one round.

    Attributes:
        weights: The multiple of each part. All else has an entry a setting.
        offsets: What is taken off every outcome's value, to be added back exactly.
        worst_cases: How far from its expected mean an outcome can lie.
        extremes: How far from it an outcome not yet seen is taken to lie.
    """

    weights: np.ndarray
    offsets: np.ndarray
    worst_cases: np.ndarray
    extremes: np.ndarray


@dataclass(frozen=True, eq=False)
class SharedTerms:
    """Operators of one mask each, some of which add up to an observable.

    The others are *controls*, whose multiples add up to 0. A *part* is one piece in one setting.

    Attributes:
        decoder: Reads the parts, which are sorted by setting. Its columns are pieces.
        rows: The setting of each part.
        unshared: The weight of each part if nothing is shared: 1 or 0.
        masks: A label for the mask of each piece, which is 0 for the diagonal.
        control_of: For an *unsigned* control, which has another piece's entries on the diagonal,
            that piece. For any other, -1.
        entries: Gives the matrix entry of each piece in some rows.
        unseen_span: The share of a setting's whole range that an outcome not yet seen may span.
        is_coupled: Whether covariances between different masks are kept. If not, a setting's
            parts are sorted by mask.
    """

    decoder: Decoder
    rows: np.ndarray
    unshared: np.ndarray
    masks: np.ndarray
    control_of: np.ndarray
    entries: Callable[[_bits.Words], np.ndarray]
    unseen_span: float
    is_coupled: bool = True

    @cached_property
    def spans(self) -> dict[int, slice]:
        """The parts of each setting that has any."""
        return spans_by_setting(self.rows)

    @cached_property
    def block_sizes(self) -> np.ndarray:
        """The number of parts in each run whose covariances are kept."""
        masks = self.masks[self.decoder.columns] * (not self.is_coupled)
        return np.diff(np.flatnonzero(_bits.opens_run(self.rows, masks)), append=len(self.rows))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Every two parts of one block, in the order of a block-diagonal matrix's entries."""
        sizes = self.block_sizes
        firsts, lengths = (sizes.cumsum() - sizes).repeat(sizes), sizes.repeat(sizes)
        return np.arange(len(firsts)).repeat(lengths), _bits.ranges(firsts, lengths)

    @cached_property
    def blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the blocks of each size: their parts in rows, and their pairs in squares."""
        sizes, found = self.block_sizes, []
        for size in np.unique(sizes):
            parts, pairs = (
                (n.cumsum() - n)[sizes == size, None] + np.arange(n[sizes == size][0])
                for n in (sizes, sizes**2)
            )
            found.append((parts, pairs.reshape(-1, size, size)))
        return found

    @cached_property
    def paired(self) -> tuple[np.ndarray, np.ndarray]:
        """The two pieces of each pair."""
        return self.decoder.columns[self.pairs[0]], self.decoder.columns[self.pairs[1]]

    @cached_property
    def variances(self) -> np.ndarray:
        """The place among the pairs of each part with itself."""
        return np.flatnonzero(np.equal(*self.pairs))

    @cached_property
    def is_same_mask(self) -> np.ndarray:
        """Whether the two parts of each pair have one mask."""
        return self.masks[self.paired[0]] == self.masks[self.paired[1]]

    def matrix(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        """Return the block-diagonal matrix that has an entry for each pair."""
        matrix = copy.copy(self._pattern)  # Far quicker than building it anew.
        matrix.data = entries
        return matrix

    @cached_property
    def _pattern(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(len(self.pairs[0]), dtype=bool), self.pairs))

    def values(
        self,
        setting: int,
        outcomes: _bits.Words,
        split: CoefficientSplit,
        corrector: ReadoutCorrector | None = None,
    ) -> np.ndarray:
        """Return the observable's value at each outcome, under a split."""
        span, batches = self.spans[setting], self.batches(setting, len(outcomes))
        tables = (self.decoder.values(span, outcomes[some], corrector) for some in batches)
        values = np.concatenate([table @ split.weights[span] for table in tables])
        return values - split.offsets[setting]

    def batches(self, setting: int, num_outcomes: int) -> list[slice]:
        """Cut a setting's outcomes so that no table of their parts is large."""
        step = max(1, VALUES_AT_ONCE // len(self.rows[self.spans[setting]]))
        return [slice(start, start + step) for start in range(0, num_outcomes, step)]

    def split(
        self, weights: np.ndarray, means: np.ndarray, centres: np.ndarray
    ) -> CoefficientSplit:
        """Describe some weights, given the mean expected of each piece and of each setting."""
        bounds, size = self.decoder.bounds, len(centres)
        expected, middle = np.zeros((2, size), dtype=np.result_type(means, centres, bounds.centre))
        np.add.at(expected, self.rows, weights * means[self.decoder.columns])
        np.add.at(middle, self.rows, weights * bounds.centre)
        radius = np.bincount(self.rows, abs(weights) * bounds.radius, size)
        extremes, worst_cases = self.unseen_span * 2 * radius, radius + abs(expected - middle)
        np.maximum.at(extremes, self.rows, abs(weights) * bounds.max_deviation)
        offsets = np.where(radius > 0, expected - centres, 0)
        return CoefficientSplit(weights, offsets, worst_cases, np.minimum(extremes, worst_cases))
