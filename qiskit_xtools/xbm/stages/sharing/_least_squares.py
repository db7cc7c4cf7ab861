"""The split of least variance, by generalised least squares."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse

from ...decoding import SharedTerms

# Cancelling a mask takes its control once. Far more only fits a few rows that happened to be seen.
_MOST_OF_A_CONTROL = 2.0


class SplitSolver:
    """Minimises the sum over settings of ``(y C y + (y - u) P (y - u)) / shots``.

    Here ``y`` holds the multiples that a setting reads, and ``u`` those with nothing shared. Each
    piece's multiples must have the same sum in both.

    Args:
        terms: What is shared.
        covariances: ``C``, for each of ``terms.pairs``.
        penalties: The diagonal ``P``, for each part.
    """

    def __init__(self, terms: SharedTerms, covariances: np.ndarray, penalties: np.ndarray) -> None:
        self._terms, self._penalties, self._size = terms, penalties, len(terms.masks)
        penalised, inverses = covariances.copy(), np.empty(len(covariances))
        penalised[terms.variances] += penalties
        for _, pairs in terms.blocks:
            inverses[pairs] = np.linalg.inv(penalised[pairs])
        self._covariances, self._inverses = map(terms.matrix, (covariances, inverses))
        self._places = terms.paired[0] * self._size + terms.paired[1]

    def variances(self, weights: np.ndarray, num_settings: int) -> np.ndarray:
        """Return the variance of one shot of each setting, given a weight for each part."""
        squares = weights * (self._covariances @ weights)
        return np.maximum(np.bincount(self._terms.rows, squares, num_settings), 0)

    def solve(self, shots: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each part's weight, for a round with these shots and weights of the settings."""
        terms, columns = self._terms, self._terms.decoder.columns
        scale, counts = weights[terms.rows], (shots * (weights > 0))[terms.rows]
        is_read = counts > 0
        unshared = scale * terms.unshared * is_read
        held = self._inverses @ (self._penalties * unshared)
        totals = np.bincount(columns, counts)
        multipliers = self._multipliers(counts, np.bincount(columns, unshared - held), totals == 0)
        multiples = held + counts * (self._inverses @ multipliers[columns])
        # Whatever the rounding error of the solution, its sums are made exact.
        missing = np.bincount(columns, unshared - multiples)
        multiples += counts * (missing / (totals + 1e-300))[columns]
        found = np.where(is_read, multiples / np.where(is_read, scale, 1), terms.unshared)
        # A control's multiples add up to 0, so it may be scaled down as a whole.
        largest = np.full(self._size, _MOST_OF_A_CONTROL)
        np.maximum.at(largest, columns, abs(found) * (terms.control_of[columns] >= 0))
        return found * (_MOST_OF_A_CONTROL / largest)[columns]

    def _multipliers(
        self, counts: np.ndarray, sums: np.ndarray, is_unread: np.ndarray
    ) -> np.ndarray:
        """Solve for the Lagrange multipliers."""
        size, inverses = self._size, self._inverses
        entries = inverses.data * counts.repeat(np.diff(inverses.indptr))
        if self._terms.is_coupled:
            system = np.bincount(self._places, entries, size**2).reshape(size, size)
            system.flat[:: size + 1] += is_unread
            _, solution, failure = scipy.linalg.lapack.dposv(system, sums)
            return sums / abs(system.diagonal()) if failure else solution  # Spoilt by rounding.
        from scipy.sparse.linalg import spsolve

        system = scipy.sparse.csc_array((entries, self._terms.paired))
        return spsolve(system + scipy.sparse.diags_array(is_unread * 1.0, format="csc"), sums)
