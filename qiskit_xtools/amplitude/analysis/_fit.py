"""From counts to theta, its interval and the quality of the fit. Pure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from . import _thresholds
from ._counts import Counts
from ._likelihood import fitted_contrasts, profile_deviance, published_deviance
from ._offsets import fit_offsets
from ._search import LikelihoodGrid, explore

METHODS = ("profile", "published")

_FIRST_MARGIN = 20.0
_RIVALS = 128
_TIE = 1e-6
_LINEARISATIONS = 3
_SETTLED = 0.01  # A change of a fifth of the shot noise.
_WIDE = 0.1
_BLIND_SPOT = np.array([np.pi / 4])


@dataclass(frozen=True, eq=False)
class Fit:
    """What some counts say.

    Attributes:
        counts: The data.
        corrected: The data less their fitted offsets.
        method: The likelihood that gave ``theta``.
        theta: The estimate.
        interval: Its confidence interval.
        contrasts: The contrast of each pair.
        p_value: The chance that data from the model fit this badly or worse.
        grid: The profile deviance, to at least twice ``rise`` above its minimum.
        rise: How far above its minimum the profile deviance is at the ends of the interval.
    """

    counts: Counts
    corrected: Counts
    method: str
    theta: float
    interval: tuple[float, float]
    contrasts: np.ndarray
    p_value: float
    grid: LikelihoodGrid
    rise: float

    @property
    def safe_interval(self) -> tuple[float, float]:
        """A wider interval, for decisions that must rarely be wrong."""
        return self.grid.hull(2 * self.rise)

    @property
    def needs_echo(self) -> bool:
        """Whether a weak signal near a = 1/2 could be taken for a lost contrast, or the reverse."""
        low, high = self.safe_interval
        if low <= np.pi / 4 <= high:
            return True
        at_ends = fitted_contrasts(self.corrected, np.array([low, high]))[:, 0]
        return bool(high - low > _WIDE and at_ends.min() < 0.5)


def fit_counts(counts: Counts, method: str, alpha: float, bias: float) -> Fit:
    """Estimate theta. The interval always comes from the profile likelihood.

    Args:
        counts: The data.
        method: The likelihood whose maximum is the estimate.
        alpha: One less the confidence.
        bias: The size of the offsets to expect, as a share of the lost contrast.
    """
    corrected = counts
    for _ in range(_LINEARISATIONS):
        offsets = fit_offsets(counts, *_best(corrected, _explore(corrected, margin=0)), bias)
        before, corrected = corrected, offsets.removed_from(counts)
        if np.all((corrected.hits - before.hits) ** 2 <= _SETTLED * counts.shots):
            break
    margin = _FIRST_MARGIN
    while True:
        grid = _explore(corrected, margin)
        theta, contrasts = _best(corrected, grid)
        misfit = grid.minimum + offsets.penalty
        errors = np.dstack([offsets.spread, _thresholds.unexplained(counts, contrasts, misfit)])
        replicas = contrasts, errors, grid.sample(_RIVALS), alpha
        rise = _thresholds.threshold(counts, theta, *replicas)
        # At a = 1/2 there is only noise for rivals to fit, so that angle needs its own threshold.
        blind_height = profile_deviance(corrected, _BLIND_SPOT, _BLIND_SPOT)[0] - grid.minimum
        if blind_height < 2 * margin:
            blind_rise = _thresholds.threshold(counts, np.pi / 4, *replicas)
            rise = max(rise, blind_rise) if blind_height <= 1.5 * blind_rise else rise
        if 2 * rise <= margin:
            break
        margin = 4 * rise
    low, high = grid.hull(rise)
    # The paper's contrasts keep the signal away from zero, so at a = 1/2 they fit nothing.
    if method == "published" and counts.depths.any() and not counts.floors.any():
        published = explore(partial(published_deviance, counts), margin=0)
        theta = float(published.centres[published.deviances.argmin()])
    else:
        method = "profile"
    p_value = _thresholds.fit_p_value(counts, contrasts, misfit)
    interval = max(min(low, theta), 0), min(max(high, theta), np.pi / 2)
    return Fit(counts, corrected, method, theta, interval, contrasts, p_value, grid, rise)


def _explore(counts: Counts, margin: float) -> LikelihoodGrid:
    return explore(partial(profile_deviance, counts), margin)


def _best(counts: Counts, grid: LikelihoodGrid) -> tuple[float, np.ndarray]:
    """Return theta and the contrasts. Where the data cannot choose, assume the least noise."""
    tied = grid.centres[grid.deviances <= grid.minimum + _TIE]
    if not counts.depths.any():
        tied = np.arcsin(np.sqrt(counts.hits[:, 0] / counts.shots[:, 0]))
    options = fitted_contrasts(counts, tied)
    choice = options.sum(axis=1).argmax()
    return float(tied[choice]), options[choice]
