"""A test of whether a model could have given its data, valid however sparse the counts."""

from __future__ import annotations

import numpy as np

from ..data import BasisCounts

# A misfit must be beyond chance, and large enough to cost about half a percent of fidelity.
_SIGMAS, _LEAST_DIVERGENCE = 4, 0.01
# One sighting of a rarer outcome than this share of a shot says no more than one of that rarity.
# Chosen by hand: a lower share notices more, but lets single shots raise false alarms.
_RAREST = 0.25


def misfit(records: BasisCounts, logs: np.ndarray) -> float:
    """Return the mean chi-squared divergence of the data from the model, or 0 if it is negligible.

    In a basis whose true chances are ``q``, the pairs of equal shots estimate ``q^2`` without bias.
    So no outcome that was never seen needs the model's chance ``p``.

    Args:
        records: The data.
        logs: The logarithm of ``p`` for each of their rows.
    """
    counts, chances, basis = records.counts.astype(float), np.exp(logs), records.basis
    shots = np.bincount(basis, counts)
    each, shares = shots[basis], (shots - 1) / max((shots - 1).sum(), 1)
    weights = 1 / np.maximum(chances, _RAREST / np.maximum(each, 1))
    frequencies, pairs = counts / np.maximum(each, 1), np.maximum(shots * (shots - 1), 1)
    excess = counts * (counts - 1) / pairs[basis] - frequencies * chances
    divergence = shares @ np.bincount(basis, weights * excess)
    # Under the model: the variance of the pairs, and that of single shots where weights are capped.
    by_pairs = 2 * np.bincount(basis, frequencies * chances * weights**2) / pairs
    mean, square = (np.bincount(basis, frequencies * (chances * weights) ** k) for k in (1, 2))
    variance = shares**2 @ (by_pairs + np.maximum(square - mean**2, 0) / np.maximum(shots, 1))
    is_clear = divergence > max(_SIGMAS * np.sqrt(variance), _LEAST_DIVERGENCE)
    return float(divergence * is_clear)
