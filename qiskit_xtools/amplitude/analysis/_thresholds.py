"""How far the deviance must rise at the ends of an interval, and whether the model fits."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, chdtri

from ._counts import TINY, Counts
from ._offsets import scrambled_share

# These place a 5% tail to within 0.9 percentage points (one standard error).
_REPLICAS = 600
# The replicas resolve tails no thinner than this, which holds 12 of them. Beyond it their inflation
# is carried over.
_THINNEST_TAIL = 0.02


def degrees_of_freedom(counts: Counts, contrasts: np.ndarray) -> int:
    """Count the circuits, less theta and each contrast that is not held at a limit."""
    is_free = (contrasts > counts.floors) & (contrasts < 1)
    return max(1, int(np.count_nonzero(counts.shots) - is_free.sum()) - 1)


def fit_p_value(counts: Counts, contrasts: np.ndarray, deviance: float) -> float:
    """Return the chance that data from the model fit this badly or worse."""
    return float(chdtrc(degrees_of_freedom(counts, contrasts), max(deviance, 0)))


def misfit_errors(counts: Counts, contrasts: np.ndarray, deviance: float) -> np.ndarray:
    """Return errors, like ``Offsets.spread``, that would cause the misfit beyond chance."""
    freedom = degrees_of_freedom(counts, contrasts)
    # Chance explains the mean of chi-squared and one standard deviation.
    excess = max(deviance - freedom - np.sqrt(2 * freedom), 0)
    # Assumed: a pair with full contrast can still be off, by 1% as much as a dead one.
    shape = (scrambled_share(contrasts) + 0.01).repeat(2)
    # About half of an error lies along a pair's cosines, where the contrast absorbs it.
    size = np.sqrt(2 * excess / (counts.shots.ravel() @ shape**2))
    return (size * np.diag(shape)).reshape(len(contrasts), 2, -1)


def threshold(
    counts: Counts,
    errors: np.ndarray,
    rivals: np.ndarray,
    alpha: float,
    theta: float,
    contrasts: np.ndarray,
) -> float:
    """Return the rise in deviance that the true theta exceeds with probability ``alpha``.

    The chi-squared quantile is too small: at a depth whose contrast is gone, some nearby theta
    always fits the noise. So this simulates the fit, in the normal approximation.

    Args:
        counts: The design of the experiment.
        errors: Errors of the signals besides shot noise, in the form of ``Offsets.spread``.
        rivals: The angles that could beat the truth.
        alpha: One less the confidence.
        theta: The angle to take as the truth.
        contrasts: The contrasts fitted at that angle, likewise.
    """
    rng = np.random.default_rng(0)  # The same data must give the same interval.
    # The fit chose the angle at which the contrasts look best, so take two standard errors off.
    allowance = 2 * np.sqrt(1 - contrasts**2) / np.sqrt(counts.shots.sum(axis=1) / 2)
    means = np.maximum(contrasts - allowance, counts.floors)[:, None] * counts.cosines(theta)
    variances = counts.variances(means) / np.maximum(counts.shots, 1)
    signals = means + np.sqrt(variances) * rng.normal(size=(_REPLICAS, *means.shape))
    signals += np.inner(rng.normal(size=(_REPLICAS, errors.shape[-1])), errors)

    cosines = counts.cosines(np.append(rivals, theta))
    weighted = cosines * (counts.shots > 0) / variances
    norms = (weighted * cosines).sum(axis=2) + TINY
    gains = np.zeros((_REPLICAS, len(cosines)))
    for pair, floor in enumerate(counts.floors):
        unbounded = signals[:, pair] @ (weighted[:, pair].T / norms[:, pair])
        best = np.clip(unbounded, floor, 1)
        gains += best * (2 * unbounded - best) * norms[:, pair]
    tail = max(alpha, _THINNEST_TAIL)
    inflation = np.quantile(gains.max(axis=1) - gains[:, -1], 1 - tail) / chdtri(1, tail)
    return float(max(inflation, 1) * chdtri(1, alpha))
