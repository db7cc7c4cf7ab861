"""From counts to theta, its interval and the quality of the fit. Pure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from . import _thresholds
from ._counts import ECHO_ALLOWANCE, Counts, contrast_floor
from ._likelihood import fitted_contrasts, profile_deviance, published_deviance
from ._noiseless import map_noiseless, posterior_interval
from ._offsets import fit_offsets
from ._search import LikelihoodGrid, explore, in_batches

METHODS = ("profile", "published")

# The deviance to map at first. Twice the threshold is needed, and that is usually from 4 to 10.
_FIRST_MARGIN = 20.0
# Chosen by hand: more rivals find more peaks for the simulated threshold, in more time.
_NUM_RIVAL_ANGLES = 128
_TIED_DEVIANCE = 1e-6  # Above rounding, and far below any evidence.
# Chosen by hand: offsets are small, so their fit settles quickly, and each pass costs a search.
_MOST_LINEARISATIONS = 3
_SETTLED_SQUARED_CHANGE = 0.01  # Of the hits, per shot: a change of a fifth of the shot noise.
# Chosen by hand: an interval this wide in theta, at one end of which the shallowest circuit has
# lost this much contrast, needs echoes at any amplitude. Looser limits pay for more echoes.
_WIDE_INTERVAL, _LOW_CONTRAST = 0.1, 0.5
# Echoes add half to the shots, which would otherwise narrow the interval 1.22 times. More is asked,
# by hand, as the floors are forecast at their highest.
_NARROWING_WORTH_ECHOES = 1.5
_THETA_AT_HALF = np.array([np.pi / 4])


@dataclass(frozen=True)
class NearHalf:
    """How far from a = 1/2 the fit allows for theta being hard to tell from the contrasts.

    Attributes:
        phase: The most ``Fit.phase_from_half`` at depth 1 at which echoes are weighed.
        confounded_share: The ``Counts.share_of_information`` below which intervals are widened.
    """

    # For a from 0.31 to 0.69. At those ends a pair's phases are a quarter turn apart, which
    # measures the contrast best, so no precision is lost where the echoes stop.
    phase: float = np.pi / 4
    # Chosen by hand on the noise model with depths to 4. It takes in a = 0.44, where the plain
    # threshold is too low, and leaves out 0.3, where a second one only widens the interval.
    confounded_share: float = 1 / 3


NEAR_HALF = NearHalf()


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
        alpha, bias, near_half: What the fit was made with; see ``fit_counts``.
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
    alpha: float
    bias: float | None
    near_half: NearHalf

    @property
    def safe_interval(self) -> tuple[float, float]:
        """A wider interval, for decisions that must rarely be wrong: 99.4% where alpha is 0.05."""
        return self.grid.hull(2 * self.rise)

    def phase_from_half(self, depth: int) -> float:
        """Return about the least phase by which a circuit of ``depth`` may differ from a = 1/2."""
        low, high = self.safe_interval
        return 4 * depth * max(low - np.pi / 4, np.pi / 4 - high, 0)

    @property
    def is_near_half(self) -> bool:
        """Whether the amplitude may be where it is hard to tell from the contrasts."""
        return self.phase_from_half(1) <= self.near_half.phase

    def trusting_echoes(self) -> Fit:
        """Estimate theta without the margin of safety that the floors leave below the echoes.

        The likelihood is nearly flat across that margin, so its maximum falls anywhere in it, and
        on average away from a = 1/2. The interval keeps the margin.
        """
        if self.bias is None or not self.counts.floors.any():
            return self
        tight = replace(self.corrected, floors=self.counts.floors / ECHO_ALLOWANCE)
        grid = _explore(tight, margin=0)
        if grid.minimum > self.grid.minimum + 2 * self.rise:  # The pairs are noisier than that.
            return self
        theta = np.clip([_best(tight, grid)[0]], *self.interval)
        return replace(self, theta=float(theta[0]), contrasts=fitted_contrasts(tight, theta)[0])

    @property
    def needs_echo(self) -> bool:
        """Whether floors on the contrasts could narrow the interval enough to repay their shots.

        Near a = 1/2 the counts give only the contrast times the distance from 1/2. More shots
        exclude 1/2 itself long before they split that product, so no fixed width can decide this.
        """
        low, high = self.safe_interval
        if low <= np.pi / 4 <= high:
            return True
        at_ends = fitted_contrasts(self.corrected, np.array([low, high]))[:, 0]
        if high - low > _WIDE_INTERVAL and at_ends.min() < _LOW_CONTRAST:
            return True
        if not self.is_near_half:
            return False
        _, contrasts = _least_noisy(self.corrected, self.grid.within(2 * self.rise))
        floored = replace(self.corrected, floors=contrast_floor(contrasts))
        thetas = self.grid.centres
        deviances = in_batches(partial(profile_deviance, floored), thetas, thetas)
        narrowed = replace(self.grid, deviances=deviances).hull(2 * self.rise)
        return bool(high - low > _NARROWING_WORTH_ECHOES * np.ptp(narrowed))


def fit_counts(
    counts: Counts, method: str, alpha: float, bias: float | None, near_half: NearHalf = NEAR_HALF
) -> Fit:
    """Estimate theta. The interval never comes from the published likelihood.

    Args:
        counts: The data.
        method: The likelihood whose maximum is the estimate.
        alpha: One less the confidence.
        bias: The size of the offsets to expect, as a share of the lost contrast. ``None`` says
            that there is no noise, and that the counts are of Grover circuits alone.
        near_half: Where to allow for a = 1/2.
    """
    if bias is None:
        return _fit_noiseless(counts, alpha)
    corrected = counts
    for _ in range(_MOST_LINEARISATIONS):
        offsets = fit_offsets(counts, *_best(corrected, _explore(corrected, margin=0)), bias)
        before, corrected = corrected, offsets.removed_from(counts)
        if np.all((corrected.hits - before.hits) ** 2 <= _SETTLED_SQUARED_CHANGE * counts.shots):
            break
    margin = _FIRST_MARGIN
    while True:
        grid = _explore(corrected, margin)
        theta, contrasts = _best(corrected, grid)
        misfit = grid.minimum + offsets.penalty
        errors = np.dstack([offsets.spread, _thresholds.misfit_errors(counts, contrasts, misfit)])
        threshold = partial(
            _thresholds.threshold, counts, errors, grid.sample(_NUM_RIVAL_ANGLES), alpha
        )
        rise = threshold(theta, contrasts)
        # Where theta trades off against the contrasts, a true contrast of 1 cannot rise to fit the
        # shot noise while a noisier rival's can. So the least noisy angle needs its own threshold.
        edge, highest = _least_noisy(corrected, grid.within(2 * rise))
        if counts.share_of_information(edge, highest) < near_half.confounded_share:
            may_be_one = highest + 2 * counts.contrast_stds(edge, highest) > 1  # At 2 sigma.
            rise = max(rise, threshold(edge, np.where(may_be_one, 1, highest)))
        # At a = 1/2 there is only noise for rivals to fit, so that angle needs its own threshold.
        # It applies if that angle is nearly in the interval; the factors were chosen by hand.
        height_at_half = (
            profile_deviance(corrected, _THETA_AT_HALF, _THETA_AT_HALF)[0] - grid.minimum
        )
        if height_at_half < 2 * margin:
            rise_at_half = threshold(np.pi / 4, contrasts)
            rise = max(rise, rise_at_half) if height_at_half <= 1.5 * rise_at_half else rise
        if 2 * rise <= margin:
            break
        margin = 4 * rise  # Twice what is needed, as more rivals may raise the threshold.
    low, high = grid.hull(rise)
    p_value = _thresholds.fit_p_value(counts, contrasts, misfit)
    interval = max(min(low, theta), 0), min(max(high, theta), np.pi / 2)
    fit = Fit(
        counts,
        corrected,
        "profile",
        theta,
        interval,
        contrasts,
        p_value,
        grid,
        rise,
        alpha,
        bias,
        near_half,
    )
    return _with_published_estimate(fit) if method == "published" else fit


def _fit_noiseless(counts: Counts, alpha: float) -> Fit:
    rise, ones = float(chdtri(1, alpha)), counts.floors
    grid = map_noiseless(counts, rise)
    theta = float(grid.centres[grid.deviances.argmin()])
    interval = posterior_interval(grid, theta, alpha)
    p_value = _thresholds.fit_p_value(counts, ones, grid.minimum)
    return Fit(
        counts,
        counts,
        "profile",
        theta,
        interval,
        ones,
        p_value,
        grid,
        rise,
        alpha,
        None,
        NEAR_HALF,
    )


def _with_published_estimate(fit: Fit) -> Fit:
    """Take theta from the paper's likelihood, where that has an answer."""
    counts = fit.counts
    if not counts.depths.any() or counts.floors.any():
        return fit
    # The paper's contrasts keep the signal away from zero, so near a = 1/2 they fit nothing, and
    # their likelihood is too flat to search.
    if fit.is_near_half and fit.needs_echo:
        return fit
    grid = explore(partial(published_deviance, counts), margin=0)
    theta = float(grid.centres[grid.deviances.argmin()])
    low, high = fit.interval
    return replace(
        fit, method="published", theta=theta, interval=(min(low, theta), max(high, theta))
    )


def _explore(counts: Counts, margin: float) -> LikelihoodGrid:
    return explore(partial(profile_deviance, counts), margin)


def _best(counts: Counts, grid: LikelihoodGrid) -> tuple[float, np.ndarray]:
    """Return theta and the contrasts. Where the data cannot choose, assume the least noise."""
    tied = grid.within(_TIED_DEVIANCE)
    if not counts.depths.any():
        tied = np.arcsin(np.sqrt(counts.hits[:, 0] / counts.shots[:, 0]))
    return _least_noisy(counts, tied)


def _least_noisy(counts: Counts, thetas: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the one of ``thetas`` whose fitted contrasts are highest, and those contrasts."""
    options = fitted_contrasts(counts, thetas)
    choice = options.sum(axis=1).argmax()
    return float(thetas[choice]), options[choice]
