"""The probability of each record, as a linear function of a few density-matrix elements."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..._utils import _bits
from ..data import BasisCounts
from ._boltzmann import Pairs

# Chosen by hand: the terms are stored, which takes some GB, and every step reads them all.
MAX_TERMS = 30_000_000


def is_affordable(num_records: np.ndarray, rotated: np.ndarray) -> bool:
    """Tell whether bases, each with so many distinct outcomes, can be fitted."""
    return _num_terms(num_records, rotated) <= MAX_TERMS


def check_cost(num_records: np.ndarray, rotated: np.ndarray) -> None:
    """Refuse bases that cannot be fitted, with their cost."""
    if (terms := _num_terms(num_records, rotated)) > MAX_TERMS:
        sites = np.bitwise_count(rotated)
        raise ValueError(
            f"An outcome with k sites in X or Y sums about 4^k / 2 matrix elements. With "
            f"up to {sites.max()} such sites, the likelihood would have {terms:.2g} terms; the "
            f"limit is {MAX_TERMS:.0e}. Use bases with fewer sites that are not Z, or fewer shots."
        )


def _num_terms(num_records: np.ndarray, rotated: np.ndarray) -> float:
    sizes = 2.0 ** np.bitwise_count(rotated)
    return float(num_records @ (sizes * (sizes + 1) / 2))


def projectors(records: BasisCounts) -> tuple[Pairs, Any]:
    """Return elements on or above the diagonal, and a matrix from them to the probabilities.

    The matrix is real, and has a column for each element's real and then its imaginary part.
    """
    check_cost(np.ones(len(records.counts)), records.rotated)
    rows, columns, entries, lengths = [], [], [], []
    for span in records.spans:
        rotated, in_y = int(records.rotated[span.start]), int(records.in_y[span.start])
        patterns = _bits.submasks(rotated)
        low, high = (patterns[index] for index in np.triu_indices(len(patterns)))
        outcomes = records.outcomes[span, None]
        turns = np.bitwise_count(high & in_y).astype(int) - np.bitwise_count(low & in_y)
        weights = np.array([1, 1j, -1, -1j])[turns % 4] * (1 + (low != high)) / len(patterns)
        rows.append((outcomes & ~rotated | low).ravel())
        columns.append((outcomes & ~rotated | high).ravel())
        entries.append((_bits.signs(outcomes & (low ^ high)) * weights).ravel())
        lengths += [len(low)] * len(outcomes)
    every = Pairs.of(np.concatenate(rows), np.concatenate(columns))
    size = len(every.states)
    keys, element = np.unique(every.rows * size + every.columns, return_inverse=True)
    # Each weight is either real or imaginary.
    weights = np.concatenate(entries)
    parts = weights.real - weights.imag, element + len(keys) * (weights.imag != 0)
    matrix = scipy.sparse.csr_array(
        (*parts, np.cumsum([0, *lengths])), (len(lengths), 2 * len(keys))
    )
    return Pairs(every.states, *divmod(keys, size)), matrix
