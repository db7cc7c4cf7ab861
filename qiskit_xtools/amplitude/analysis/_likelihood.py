"""The two likelihoods of theta alone, as deviances: -2 log L, and 0 for a perfect fit.

Each takes intervals of theta. For an interval of no width it gives the deviance there, and for any
other a lower bound over the interval, which is what lets a search discard it for good.
"""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from ._counts import TINY, Counts

# The paper's value of (1 - P beta^2)(1 - Q beta^2), held fixed at every depth.
PUBLISHED_CONSTANT = 0.3

_NEARLY_ONE = 1 - 1e-15  # A few roundings below 1, which keeps the logarithms finite.


def profile_deviance(counts: Counts, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Give every pair the contrast that fits it best."""
    least, most = _cosine_ranges(counts, starts, stops)
    contrasts = _best_contrasts(counts, least, most)[..., None]
    return _deviance(counts, contrasts * least, contrasts * most)


def published_deviance(
    counts: Counts,
    starts: np.ndarray,
    stops: np.ndarray,
    constants: np.ndarray | float = PUBLISHED_CONSTANT,
) -> np.ndarray:
    """Take the contrasts from the orthogonalising constraint of Tanaka et al.

    Depth 0 has no partner to be orthogonal with, and is left out.
    """
    least, most = _cosine_ranges(counts, starts, stops)
    widest = np.maximum(least**2, most**2)[..., ::-1]
    narrowest = np.where(least * most > 0, np.minimum(least**2, most**2), 0)[..., ::-1]
    rest = 1 - np.asarray(constants)[..., None]

    def signal(cosine: np.ndarray, partner_squared: np.ndarray) -> np.ndarray:
        # This root of the quadratic stays accurate as either cosine goes to zero.
        total = cosine**2 + partner_squared
        root = np.sqrt(total**2 - 4 * cosine**2 * partner_squared * rest)
        return cosine * np.sqrt(2 * rest / (total + root + TINY))

    # A signal grows with its own cosine, and shrinks in size as the partner's grows.
    lowest = signal(least, np.where(least > 0, widest, narrowest))
    highest = signal(most, np.where(most > 0, narrowest, widest))
    is_paired = counts.depths[:, None] > 0
    return _deviance(counts, np.where(is_paired, lowest, -1), np.where(is_paired, highest, 1))


def fitted_contrasts(counts: Counts, thetas: np.ndarray) -> np.ndarray:
    """Return the contrasts that fit best at each of ``thetas``."""
    cosines = counts.cosines(thetas)
    return _best_contrasts(counts, cosines, cosines)


def signal_deviance(counts: Counts, signals: np.ndarray) -> np.ndarray:
    """Return the deviance of values of ``contrast * cosine``, summed over the last two axes."""
    chances = (1 - np.clip(signals, -_NEARLY_ONE, _NEARLY_ONE)) / 2
    hits, misses = counts.hits, counts.shots - counts.hits
    shares = hits / np.maximum(counts.shots, 1)
    best = xlogy(hits, shares) + xlogy(misses, 1 - shares)
    return 2 * (best - hits * np.log(chances) - misses * np.log1p(-chances)).sum(axis=(-2, -1))


def _deviance(counts: Counts, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return signal_deviance(counts, np.clip(counts.signals, lowest, highest))


def _cosine_ranges(
    counts: Counts, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first, last = (np.multiply.outer(end, counts.multipliers) / np.pi for end in (starts, stops))
    at_first, at_last = np.cos(2 * np.pi * first), np.cos(2 * np.pi * last)
    has_crest = np.floor(last) > np.floor(first)
    has_trough = np.floor(last + 0.5) > np.floor(first + 0.5)
    least = np.where(has_trough, -1, np.minimum(at_first, at_last))
    return least, np.where(has_crest, 1, np.maximum(at_first, at_last))


def _best_contrasts(counts: Counts, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Bisect on the slope, as the likelihood is concave in each contrast even over a range."""
    # Circuits first, so that adding up a pair is one contiguous sum.
    least, most = (np.ascontiguousarray(np.moveaxis(end, -1, 0)) for end in (least, most))
    signals, shots = counts.signals.T[:, None], counts.shots.T[:, None]
    step = 1 - counts.floors
    contrasts = counts.floors + np.zeros(least.shape[1:])
    # This resolves a contrast to about 1/64 of a count, which matters where a hit is rare.
    num_steps = int(np.log2(counts.shots.max())) + 6
    for _ in range(num_steps):
        step = step / 2
        trial = contrasts + step
        fitted = np.minimum(np.maximum(signals, trial * least), trial * most)
        slopes = shots * fitted * (signals - fitted) / (1 - fitted * fitted + TINY)
        contrasts = np.where(slopes[0] + slopes[1] >= 0, trial, contrasts)
    # At either limit the slope need not vanish, so the limit itself is wanted, not a value near it.
    inside = np.where(contrasts + 1.5 * step > 1, 1, contrasts + step / 2)
    return np.where(contrasts == counts.floors, counts.floors, inside)
