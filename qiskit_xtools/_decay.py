"""Fitting ``height * exp(-rate * point)``: how a signal falls as its noise is amplified."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# From within one cell of the grid, this many Gauss-Newton steps leave far less than the shot noise.
_NEWTON_STEPS = 4
# Few degrees of freedom, so that the prior gives way on a device far noisier than it reports.
_DEGREES = 2


class RatePrior(NamedTuple):
    """A Student distribution of the rate."""

    centre: float
    width: float

    def widening(self, rates: np.ndarray) -> np.ndarray:
        """Return the factor by which it is wider than a normal prior, as seen from some rates."""
        return 1 + ((rates - self.centre) / self.width) ** 2 / _DEGREES


NO_PRIOR = RatePrior(0, np.inf)


class Decay(NamedTuple):
    """Fitted curves, one for each column of the signals.

    Attributes:
        heights: Their values at 0.
        rates: Their rates.
        slopes: How those two change with each signal, with the axes (which of two, point, curve).
        prior_errors: What the prior's width adds to the standard error of each height.
    """

    heights: np.ndarray
    rates: np.ndarray
    slopes: np.ndarray
    prior_errors: np.ndarray

    def at(self, point: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each curve's value at a point, and how that changes with each signal."""
        left = np.exp(-self.rates * point)
        return self.heights * left, left * (self.slopes[0] - point * self.heights * self.slopes[1])


def misfits(
    points: np.ndarray, signals: np.ndarray, weights: np.ndarray, grid: np.ndarray, prior: RatePrior
) -> np.ndarray:
    """Return the chi-squared of the best height at each rate of a grid, in a row for each rate."""
    shapes = np.exp(-np.outer(grid, points))
    explained = ((shapes * weights) @ signals) ** 2 / (shapes**2 @ weights)[:, None]
    return weights @ signals**2 - explained + _DEGREES * np.log(prior.widening(grid))[:, None]


def fit_decay(
    points: np.ndarray,
    signals: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    prior: RatePrior = NO_PRIOR,
) -> Decay:
    """Fit each column of ``signals`` by weighted least squares.

    Args:
        points: The noise at which each row was measured.
        signals: The distance of each value from the one that endless noise gives.
        weights: One for each point. With a prior, they must be inverse variances.
        grid: The rates to start from, in rising order. A fit stays within their range.
        prior: What is believed of the rate.
    """
    best, roots = misfits(points, signals, weights, grid, prior).argmin(axis=0), np.sqrt(weights)
    rates, wanted = grid[best], signals.T * roots
    lowest, highest = (grid[np.clip(best + step, 0, len(grid) - 1)] for step in (-1, 1))
    for _ in range(_NEWTON_STEPS):
        shapes = np.exp(-rates[:, None] * points) * roots
        heights = (wanted * shapes).sum(axis=1) / (shapes**2).sum(axis=1)
        # The prior counts as one more point, at which the rate itself was measured.
        pull = 1 / (prior.width * np.sqrt(prior.widening(rates)))
        by_height, by_rate = np.c_[shapes, 0 * pull], -heights[:, None] * points * shapes
        inverse = np.linalg.pinv(np.stack([by_height, np.c_[by_rate, pull]], axis=2))
        residuals = np.c_[wanted - heights[:, None] * shapes, pull * (prior.centre - rates)]
        steps = np.einsum("cwp,cp->wc", inverse, residuals)
        moves = np.clip(rates + steps[1], lowest, highest) - rates
        heights = heights + steps[0] * np.divide(moves, steps[1], 0 * moves, where=steps[1] != 0)
        rates = rates + moves
    slopes = (inverse[:, :, :-1] * roots).transpose(1, 2, 0)
    return Decay(heights, rates, slopes, abs(inverse[:, 0, -1]))
