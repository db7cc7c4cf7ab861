"""What the terms together say of each one's rate, before its own signals are fitted.

The rates are taken to scatter about a common one, whose value and scatter are those that make the
data likeliest (empirical Bayes). The tuned numbers come from the benchmark ``wide_tuning``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ._decay import RatePrior, best_heights, misfits

# The decays at the lowest factor that are tried: from a rise, as over a twin, to a 50-fold fall.
RATES = np.linspace(-1, 4, 101)
RATE_STEP = RATES[1] - RATES[0]
SIGNIFICANT = 3  # Standard errors: one false alarm in 370.
DEGREES = 8  # Tuned: the prior's degrees of freedom.
# The scatters that are tried, as shares of the common rate. Few terms cannot show a small one, so
# it is believed to be within a factor of e of a half.
_SCATTERS, _USUAL_SCATTER = np.geomspace(0.1, 3.2, 11), 0.5
# Tuned: a term is weak below this share of the usual signal, and may then drift by so many times
# what a signal of that size would fall.
_WEAK, _DRIFT = 0.6, 1.2
# By hand: of many terms, so many are believed to have a rate that is nothing like the others'.
_OUTLIER_SHARE = 0.02


class Outliers(NamedTuple):
    """Each term, were its rate unrelated to the others', as under noise that only it can feel.

    Attributes:
        chances: That it is, by its data.
        heights: The mean of its height then.
    """

    chances: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        signals: np.ndarray,
        stds: np.ndarray,
        prior: RatePrior,
        drift: np.ndarray,
        largest: float,
    ) -> Outliers:
        """Hold the prior against any rate that gives a height up to ``largest``."""
        # The grid must resolve each likelihood, so no signal counts as better than half its step.
        weights, own = 1 / (stds**2 + (RATE_STEP / 2 * signals) ** 2), points / points[0]
        heights = best_heights(own, signals, weights, RATES)
        is_possible = abs(heights) <= np.maximum(largest + 3 * stds[0], abs(heights).min(axis=0))
        alone = np.where(is_possible, -misfits(own, signals, weights, RATES) / 2, -np.inf)
        believed = -prior.cost(RATES[:, None]) / 2
        together = believed - misfits(points, signals, weights, RATES, drift) / 2
        before = max(1 / (len(drift) + 1), _OUTLIER_SHARE)
        odds = logsumexp(alone, 0) - logsumexp(together, 0) + logsumexp(believed, 0)
        odds += np.log(before / (1 - before) / np.count_nonzero(abs(RATES - 1) <= 1))
        is_seen = abs(signals[0]) > SIGNIFICANT * stds[0]  # Or any large rate would fit its noise.
        return cls(expit(odds) * is_seen, (softmax(alone, 0) * heights).sum(axis=0))

    def doubts(self, heights: np.ndarray) -> np.ndarray:
        """Return how far off some fitted heights may be, where that chance is more than usual."""
        raised = np.maximum(self.chances - _OUTLIER_SHARE, 0)
        return 2 * np.sqrt(raised) * abs(self.heights - heights)


def drifts(points: np.ndarray, signals: np.ndarray, removed: float) -> np.ndarray:
    """Return how far each term may drift: the weaker it gets than is usual, the further."""
    first, last = signals[0], signals[-1]
    shares = (first**2 + 1e-300) / (first**2 + 1e-300).sum()
    left = np.clip(first @ last / (first @ first + 1e-300), 0.01, 100)
    rate = -np.log(left) / (shares @ (points[-1] - points[0]))
    heights = signals * np.exp(np.minimum(rate * points, RATES[-1]))
    squares = np.clip(heights[0] * heights[-1], 0, heights[0] ** 2)
    missing = np.sqrt(np.maximum(_WEAK**2 * np.mean(heights[0] ** 2) - squares, 0))
    return _DRIFT * max(rate + removed, 0) * missing


def likeliest_prior(costs: np.ndarray, removed: float) -> tuple[float, float]:
    """Return the centre and width under which terms with these misfits by rate are likeliest."""
    likelihoods = np.exp((costs.min(axis=0) - costs) / 2)
    centres, scatters = (table.reshape(-1, 1) for table in np.meshgrid(RATES, _SCATTERS))
    widths = scatters * np.maximum(abs(centres + removed), RATE_STEP)
    densities = np.exp(-RatePrior(centres, widths, DEGREES).cost(RATES) / 2)
    evidence = np.log(densities / densities.sum(axis=1, keepdims=True) @ likelihoods).sum(axis=1)
    best = (evidence - np.log(scatters[:, 0] / _USUAL_SCATTER) ** 2 / 2).argmax()
    return centres[best, 0], widths[best, 0]
