"""The fit when every contrast is known to be 1.

Theta is then the only unknown, so the likelihood can be normalised into a posterior. An interval
from that holds on average over amplitudes however few the shots are, and whenever the run stops.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, xlogy

from ._counts import Counts
from ._search import LikelihoodGrid

# Chosen by hand, for speed alone.
_FIRST_CELLS, _BRANCHES = 256, 8
_CELLS_A_SIGMA = 4  # Rounding to these adds 0.5% to the variance.
# Beyond the interval's own rise. What is dropped is e^-15 times as likely as the interval's ends.
_MARGIN = 30.0


def posterior_interval(grid: LikelihoodGrid, theta: float, alpha: float) -> tuple[float, float]:
    """Return the angles of an interval about the estimate's amplitude."""
    estimate, amplitudes, chances = np.sin(theta) ** 2, np.sin(grid.centres) ** 2, grid.posterior
    tails = np.interp([alpha / 2, 1 - alpha / 2], chances.cumsum() - chances / 2, amplitudes)
    # The quantiles alone would ignore a faint far peak, whose error is enormous.
    reach = ndtri(1 - alpha / 2) * np.sqrt(chances @ (amplitudes - estimate) ** 2)
    ends = min(tails[0], estimate - reach), max(tails[1], estimate + reach)
    low, high = np.arcsin(np.sqrt(np.clip(ends, 0, 1)))
    return float(low), float(high)


def map_noiseless(counts: Counts, rise: float) -> LikelihoodGrid:
    """Refine equal cells, each pass using as many of the shallowest shots as its cells resolve.

    A shot carries the same information at every theta, so the width of all peaks is known. That
    makes this ten times quicker than branch and bound, which matters in a run of many rounds.
    """
    turns, hits, shots = counts.multipliers[:, 0], counts.hits[:, 0], counts.shots[:, 0]
    information, misses = 4.0 * turns**2 * shots, shots - hits
    shallower = information.cumsum() - information
    perfect = xlogy(hits, hits / shots) + xlogy(misses, misses / shots)

    def deviances(thetas: np.ndarray, width: float, shares: np.ndarray) -> np.ndarray:
        k, used = turns[shares > 0], shares[shares > 0]
        # Averaged over the cell, so that a zero at its centre cannot rule it all out.
        signals = np.cos(2 * np.outer(thetas, k)) * np.sinc(k * width / np.pi) * (1 - 1e-15)
        fitted = np.log((1 - signals) / 2) @ (used * hits[: len(k)])
        fitted += np.log((1 + signals) / 2) @ (used * misses[: len(k)])
        return 2 * (shares @ perfect - fitted)

    finest = 1 / (_CELLS_A_SIGMA * np.sqrt(information.sum()))
    centres, width, branches = np.array([np.pi / 4]), np.pi / 2, _FIRST_CELLS
    while branches > 1:
        width /= branches
        centres = (centres[:, None] + width * (np.arange(branches) - (branches - 1) / 2)).ravel()
        shares = np.clip((width**-2 - shallower) / information, 0, 1)
        values = deviances(centres, width, shares)
        centres, values = (
            kept[values <= values.min() + rise + _MARGIN] for kept in (centres, values)
        )
        branches = min(_BRANCHES, int(np.ceil(width / finest)))
    first, last = deviances(np.array([0, np.pi / 2]), 0, shares)
    return LikelihoodGrid(
        np.r_[0, centres, np.pi / 2],
        np.r_[0, np.full(len(centres), width), 0],
        np.r_[first, values, last],
    )
