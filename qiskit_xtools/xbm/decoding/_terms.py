"""Values of Pauli and projector terms, from parities of outcome bits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._utils import _bits
from ...execution import Histogram
from ...operators import TermSum
from ..settings import Setting, Term
from ._correction import ReadoutCorrector
from ._decoder import FEWEST_ROWS_TO_PREDICT, VALUES_AT_ONCE, OutcomeBounds

# Outcomes times terms that are evaluated at once.
_BLOCK = 2**19
_FEW_VALUES = 2**15  # Below this, a sparse product costs more to set up than it saves.
# For a sum of many terms the whole range is far out of reach, and allowing for it would double the
# error bars of molecules. This much of it is enough for 0.3 expected sightings.
UNSEEN_SHARE_OF_RANGE = 1 / 3


@dataclass(frozen=True)
class TermTable:
    """The terms of several observables on one list of qubits.

    Attributes:
        letters: As in :class:`TermSum`.
        coeffs: The weights.
        columns: The observable that each term belongs to.
    """

    letters: np.ndarray
    coeffs: np.ndarray
    columns: np.ndarray

    def __getitem__(self, terms: np.ndarray) -> TermTable:
        return TermTable(self.letters[terms], self.coeffs[terms], self.columns[terms])

    def having(self, flags: int) -> _bits.Words:
        """Return, for each term, the qubits whose letter has one of ``flags``."""
        return _bits.pack(self.letters & flags)

    def terms(self) -> list[Term]:
        """Describe the terms for grouping, with every observable given the same total weight."""
        weights = abs(self.coeffs) ** 2
        weights /= np.bincount(self.columns, weights)[self.columns]
        flags = TermSum.X, TermSum.Z, TermSum.PLUS_ONE | TermSum.MINUS_ONE
        masks = (_bits.to_ints(self.having(flag)) for flag in flags)
        return list(map(Term, *masks, weights.tolist()))


class TermDecoder:
    """Each term's value is its weight times a parity, if its projectors' bits match, or else 0.

    Args:
        table: The terms.
        settings: Those that read them.
        homes: The index of each term's setting.
    """

    def __init__(self, table: TermTable, settings: Sequence[Setting], homes: np.ndarray) -> None:
        # Sorted by setting, observable and X-mask, so that every sum is over a run of terms.
        order = np.lexsort((*table.having(TermSum.X).T, table.columns, homes))
        table, homes, width = table[order], homes[order], table.letters.shape[1]
        x, z = table.having(TermSum.X), table.having(TermSum.Z)
        opens_part = _bits.opens_run(homes, table.columns)
        self._starts = np.append(np.flatnonzero(opens_part), len(order))
        self.settings = [settings[home] for home in homes[opens_part].tolist()]
        self.columns = table.columns[opens_part]

        # On |b> +- |b ^ block>, X on the block gives the sign bit, Z gives the parity of b, and
        # each two Ys in one block give i^2.
        pivots = _bits.from_ints([setting.pivots for setting in settings], width)[homes]
        imaginary = _bits.from_ints([setting.imaginary for setting in settings], width)[homes]
        pairs = (_bits.count(x & z) - _bits.count(x & pivots & imaginary)) // 2
        self._coeffs = table.coeffs * (-1) ** pairs
        self._tested = table.having(TermSum.PLUS_ONE | TermSum.MINUS_ONE)
        self._ones = table.having(TermSum.MINUS_ONE)
        self._parities = (z & ~pivots | x & pivots) & ~self._tested
        self.bounds = self._find_bounds(width)

        # The same for a term's matrix entry in the row of a Z-basis outcome, up to a common phase.
        tested_in_z = self._tested & ~x
        self._z_basis: tuple[Any, Any, Any] = z & ~tested_in_z, tested_in_z, self._ones & ~x
        self._z_coeffs = table.coeffs * (-1.0) ** (_bits.count(x & z) // 2)
        self._mask_starts = np.flatnonzero(opens_part | _bits.opens_run(*x.T))
        self._is_diagonal = ~x[self._mask_starts].any(axis=1)

    def values(
        self, parts: slice, outcomes: _bits.Words, corrector: ReadoutCorrector | None = None
    ) -> np.ndarray:
        """Evaluate the parts of one setting: one row an outcome."""
        terms = slice(self._starts[parts.start], self._starts[parts.stop])
        starts, coeffs = self._starts[parts] - terms.start, self._coeffs[terms]
        masks = self._parities[terms], self._tested[terms], self._ones[terms]
        if corrector is None:
            return _sums(outcomes, *masks, coeffs, starts)
        batches = np.array_split(outcomes, len(outcomes) * len(coeffs) // VALUES_AT_ONCE + 1)
        values = (corrector.products(batch, *masks) * coeffs for batch in batches)
        if len(starts) < len(coeffs):
            values = (np.add.reduceat(by_term, starts, axis=1) for by_term in values)
        return np.concatenate(list(values))

    def slopes(self, parts: slice, seen: Histogram, corrector: ReadoutCorrector) -> np.ndarray:
        """Return how their corrected means change with each readout error."""
        terms = slice(self._starts[parts.start], self._starts[parts.stop])
        masks = self._parities[terms], self._tested[terms], self._ones[terms]
        by_term = corrector.slopes(seen, *masks) * self._coeffs[terms]
        return np.add.reduceat(by_term, self._starts[parts] - terms.start, axis=2)

    def entries(self, rows: _bits.Words) -> np.ndarray:
        """Return the matrix entries in some rows, with a column for each mask of each part."""
        return _sums(rows, *self._z_basis, self._z_coeffs, self._mask_starts)

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Add up the masks' second moments, which the Z basis shows, leaving out covariances."""
        in_z = in_z.thinned(max(FEWEST_ROWS_TO_PREDICT, _BLOCK // len(self._coeffs)))
        entries = self.entries(in_z.outcomes)
        shares = in_z.counts / in_z.counts.sum()
        entries[:, self._is_diagonal] -= shares @ entries[:, self._is_diagonal]
        firsts = np.searchsorted(self._mask_starts, self._starts[:-1])
        return np.add.reduceat(shares @ abs(entries) ** 2, firsts)

    def _find_bounds(self, num_qubits: int) -> OutcomeBounds:
        starts = self._starts[:-1]
        # A bare projector lies between 0 and its weight; any other term takes both signs.
        centres = np.where(self._parities.any(axis=1), 0, self._coeffs / 2)
        radii = abs(self._coeffs - centres)
        radius = np.add.reduceat(radii, starts)
        terms, bits = np.nonzero(_bits.unpack(self._parities | self._tested, num_qubits))
        parts = np.searchsorted(starts, terms, "right") - 1
        by_bit = scipy.sparse.csr_array(
            (2 * radii[terms], (parts, bits)), (len(starts), num_qubits)
        )
        one_flip = by_bit.max(axis=1).toarray()
        max_deviation = np.maximum(one_flip.ravel(), 2 * radius * UNSEEN_SHARE_OF_RANGE)
        one_term = 2 * np.maximum.reduceat(radii, starts)
        chance = 0.5 ** _bits.count(self._tested)
        haar_variance = np.add.reduceat(abs(self._coeffs) ** 2 * chance, starts)
        return OutcomeBounds(
            np.add.reduceat(centres, starts), radius, max_deviation, one_term, haar_variance
        )


def _sums(
    outcomes: _bits.Words,
    parities: _bits.Words,
    tested: _bits.Words,
    ones: _bits.Words,
    coeffs: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """Evaluate terms at outcomes, and add up each run of terms that begins at one of ``starts``."""
    sums = np.empty((len(starts), len(outcomes)), dtype=coeffs.dtype)
    step, has_projectors = max(1, _BLOCK // len(coeffs)), tested.any()
    weights = None
    if len(outcomes) * len(coeffs) > _FEW_VALUES:  # A sparse product weighs and adds in one pass.
        weights = scipy.sparse.csr_array(
            (coeffs, np.arange(len(coeffs)), np.r_[starts, len(coeffs)])
        )
    for first in range(0, len(outcomes), step):
        rows = outcomes[first : first + step]
        masked = parities[:, :1] & rows[:, 0]
        for word in range(1, outcomes.shape[1]):
            masked ^= parities[:, word, None] & rows[:, word]
        signs = _bits.signs(masked)
        if has_projectors:
            signs *= (rows & tested[:, None] == ones[:, None]).all(axis=2)
        sums[:, first : first + step] = (
            np.add.reduceat(signs * coeffs[:, None], starts) if weights is None else weights @ signs
        )
    return sums.T
