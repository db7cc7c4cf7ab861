"""Fitting ``height * exp(-rate * point)``: how a signal falls as its noise is amplified.

A signal may also be allowed a *drift*, which makes it ``(height + drift * point) * exp(...)``. That
is how it behaves when it is the small difference of larger ones, whose rates differ a little.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# From within one cell of the grid, this many Gauss-Newton steps leave far less than the shot noise.
_NEWTON_STEPS = 4


class RatePrior(NamedTuple):
    """A Student distribution of the rate, for all curves or for each.

    With few ``degrees`` of freedom it gives way, as on a device far noisier than it reports.
    """

    centre: float | np.ndarray
    width: float | np.ndarray
    degrees: int = 2

    def widening(self, rates: np.ndarray) -> np.ndarray:
        """Return the factor by which it is wider than a normal prior, as seen from some rates."""
        return 1 + ((rates - self.centre) / self.width) ** 2 / self.degrees

    def cost(self, rates: np.ndarray) -> np.ndarray:
        """Return what it adds to a chi-squared."""
        return self.degrees * np.log(self.widening(rates))


NO_PRIOR = RatePrior(0, np.inf)


class Decay(NamedTuple):
    """Fitted curves, one for each column of the signals.

    Attributes:
        heights: Their values at 0.
        rates: Their rates.
        drifts: Their drifts.
        slopes: How those three change with each signal, with the axes (which, point, curve). After
            the points come two more: a standard deviation of the drift, and the prior's centre.
        widths: The width of the prior, as each curve has felt it.
    """

    heights: np.ndarray
    rates: np.ndarray
    drifts: np.ndarray
    slopes: np.ndarray
    widths: np.ndarray

    def at(self, point: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each curve's value at a point, and its slopes, in a row for each."""
        left, height = np.exp(-self.rates * point), self.heights + self.drifts * point
        by_height, by_rate, by_drift = self.slopes
        return height * left, left * (by_height + point * (by_drift - height * by_rate))


def misfits(
    points: np.ndarray, signals: np.ndarray, weights: np.ndarray, grid: np.ndarray, drift: Any = 0
) -> np.ndarray:
    """Return the chi-squared of the best curve at each rate of a grid, in a row for each rate."""
    points, weights = (np.reshape(table, (len(signals), -1)) for table in (points, weights))
    explained = _linear_fit(points, signals, weights, grid[:, None, None], drift)[2]
    return (weights * signals**2).sum(axis=0) - explained


def best_heights(
    points: np.ndarray, signals: np.ndarray, weights: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """Return the heights of those curves, without a drift."""
    return _linear_fit(points, signals, weights, grid[:, None, None], 0)[0]


def fit_decay(
    points: np.ndarray,
    signals: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    prior: RatePrior = NO_PRIOR,
    drift: Any = 0,
) -> Decay:
    """Fit each column of ``signals`` by weighted least squares.

    Args:
        points: The noise at which each row was measured, or each signal.
        signals: The distance of each value from the one that endless noise gives.
        weights: One for each row, or for each signal. With a prior, they are inverse variances.
        grid: The rates to start from, in rising order. A fit stays within their range.
        prior: What is believed of the rate.
        drift: The standard deviation that is believed of the drift, for all curves or for each.
    """
    costs = misfits(points, signals, weights, grid, drift) + prior.cost(grid[:, None])
    best = costs.argmin(axis=0)
    lowest, rates, highest = (grid[np.clip(best + step, 0, len(grid) - 1)] for step in (-1, 0, 1))
    points, weights = (np.reshape(each, (len(signals), -1)) for each in (points, weights))
    roots, zeros = np.sqrt(weights) + 0 * signals, 0 * rates
    for _ in range(_NEWTON_STEPS + 1):
        heights, pulls, _ = _linear_fit(points, signals, weights, rates, drift)
        shapes = np.exp(-rates * points) * roots
        fitted = (heights + drift * pulls * points) * shapes
        # Each prior counts as one more point, at which the drift or the rate itself was measured.
        widths = prior.width * np.sqrt(prior.widening(rates))
        columns = (
            [*shapes, zeros, zeros],
            [*(-points * fitted), zeros, 1 / widths],
            [*(drift * points * shapes), zeros + 1, zeros],
        )
        inverse = np.linalg.pinv(np.transpose(columns)).transpose(1, 2, 0)
        slopes = inverse * [*roots, zeros + 1, 1 / widths]
        slopes[2] *= drift
        found = Decay(heights, rates, drift * pulls, slopes, widths)
        residuals = [*(signals * roots - fitted), -pulls, (prior.centre - rates) / widths]
        rates = np.clip(rates + (inverse[1] * residuals).sum(axis=0), lowest, highest)
    return found


def _linear_fit(
    points: np.ndarray, signals: np.ndarray, weights: np.ndarray, rates: np.ndarray, drift: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best height, the best drift in units of ``drift``, and the squares explained."""

    def inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first * weights * second).sum(axis=-2)

    shapes = np.exp(-rates * points)
    drifting, norm = drift * points * shapes, inner(shapes, shapes)
    heights, overlap = inner(shapes, signals) / norm, inner(shapes, drifting) / norm
    drifting = drifting - overlap[..., None, :] * shapes
    along = inner(drifting, signals)
    pulls = along / (1 + inner(drifting, drifting))
    return heights - overlap * pulls, pulls, heights**2 * norm + pulls * along
