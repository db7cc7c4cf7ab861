"""From counts to theta, its interval and the quality of the fit. Pure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from . import _calibration
from ._counts import Counts
from ._likelihood import fitted_contrasts, profile_deviance, published_deviance
from ._search import Landscape, explore

METHODS = ("profile", "published")

# Offsets that every interval allows for, as a share of the lost contrast. With mirrored circuits,
# those of two-qubit problems on a fake backend stay below this.
SMALL_OFFSETS = 0.005
# The same on more qubits, where noise can scramble the others and leave the flag biased.
WIDE_OFFSETS = 0.04

_FIRST_MARGIN = 20.0
_RIVALS = 128
_TIE = 1e-6
_BLIND_SPOT = np.array([np.pi / 4])


@dataclass(frozen=True, eq=False)
class Fit:
    """What some counts say.

    Attributes:
        counts: The data.
        method: The likelihood that gave ``theta``.
        theta: The estimate.
        interval: Its confidence interval.
        contrasts: The contrast of each pair.
        p_value: The chance that data from the model fit this badly or worse.
        landscape: The profile deviance, to at least twice ``rise`` above its minimum.
        rise: How far above its minimum the profile deviance is at the ends of the interval.
    """

    counts: Counts
    method: str
    theta: float
    interval: tuple[float, float]
    contrasts: np.ndarray
    p_value: float
    landscape: Landscape
    rise: float

    @property
    def safe_interval(self) -> tuple[float, float]:
        """A wider interval, for decisions that must rarely be wrong."""
        return self.landscape.hull(2 * self.rise)

    @property
    def may_be_blind(self) -> bool:
        """Whether a = 1/2 is plausible, where no signal looks the same as no contrast."""
        low, high = self.safe_interval
        return low <= np.pi / 4 <= high


def fit_counts(counts: Counts, method: str, alpha: float, offsets: float = SMALL_OFFSETS) -> Fit:
    """Estimate theta. The interval always comes from the profile likelihood.

    Args:
        counts: The data.
        method: The likelihood whose maximum is the estimate.
        alpha: One less the confidence.
        offsets: The offsets to allow for even if the data show none.
    """
    margin = _FIRST_MARGIN
    while True:
        landscape = explore(partial(profile_deviance, counts), margin)
        # Where the data cannot choose, as with depth 0 alone, assume the least noise.
        tied = landscape.centres[landscape.deviances <= landscape.minimum + _TIE]
        options = fitted_contrasts(counts, tied)
        choice = options.sum(axis=1).argmax()
        theta, contrasts = float(tied[choice]), options[choice]
        scale = np.hypot(offsets, _calibration.offset_scale(counts, contrasts, landscape.minimum))
        rivals = landscape.sample(_RIVALS)
        rise = _calibration.threshold(counts, theta, contrasts, scale, rivals, alpha)
        # At a = 1/2 there is only noise for rivals to fit, so that angle needs its own threshold.
        blind_height = profile_deviance(counts, _BLIND_SPOT, _BLIND_SPOT)[0] - landscape.minimum
        if blind_height < 2 * margin:
            blind_rise = _calibration.threshold(counts, np.pi / 4, contrasts, scale, rivals, alpha)
            rise = max(rise, blind_rise) if blind_height <= 1.5 * blind_rise else rise
        if 2 * rise <= margin:
            break
        margin = 4 * rise
    low, high = landscape.hull(rise)
    # The paper's contrasts keep the signal away from zero, so at a = 1/2 they fit nothing.
    if method == "published" and counts.depths.any() and not counts.floors.any():
        published = explore(partial(published_deviance, counts), margin=0)
        theta = float(published.centres[published.deviances.argmin()])
    else:
        method = "profile"
    p_value = _calibration.fit_p_value(counts, contrasts, landscape.minimum)
    interval = max(min(low, theta), 0), min(max(high, theta), np.pi / 2)
    return Fit(counts, method, theta, interval, contrasts, p_value, landscape, rise)
