"""Extrapolating many terms at once: each has a rate of its own, and weak ones borrow the others'.

The tuned numbers come from the benchmark ``wide_tuning``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._decay import Decay, RatePrior, fit_decay, misfits
from ._priors import DEGREES, RATE_STEP, RATES, SIGNIFICANT, Outliers, drifts, likeliest_prior

# Tuned: the power of its expected rate that a term's own follows. It is under 1 since a bad gate's
# noise spreads to the terms nearby.
_TRUST_IN_EXPECTED = 0.75
_FREE = 2  # The width of an outlier's prior: all rates that can be extrapolated.
_CENTRING_STEPS = 4  # Each is a Newton step, from within one cell of the grid.
# If the common decay is less certain than this, so is each value by as large a share.
_MOST_DOUBT = 0.5
# With less of the signal left, the fit multiplies by over four, and the result is mostly a model.
LEAST_SIGNAL = 0.25
# The share of the decay that is allowed for noise that is not amplified: that of four one-qubit
# pulses with errors of 0.03% beside each two-qubit gate with 0.8%; or less, once counted.
UNAMPLIFIED, _UNAMPLIFIED_IF_COUNTED = 0.15, 0.02
# Tuned: a term is a sum of paths with different decays, so one exponential misses by this share of
# the decay's square, and by twice as much either way from term to term.
CURVATURE = 0.1


class Linearised(NamedTuple):
    """Each term's fitted value, and how it follows from the measured signals.

    Attributes:
        own: Its slope by its own signals, with the axes (factor, term).
        by_common: Its slope by each common rate, with the axes (rate, term).
        common: Their slopes by the signals, with the axes (rate, factor, term).
        borrowed_errors: What the doubt about a borrowed rate adds to each standard error.
    """

    values: np.ndarray
    own: np.ndarray
    by_common: np.ndarray
    common: np.ndarray
    borrowed_errors: np.ndarray

    def weights(self, factor: int, coefficients: np.ndarray) -> np.ndarray:
        """Return the slopes of sums of the terms, a column each, by the signals at one factor."""
        shared = self.common[:, factor].T @ (self.by_common @ coefficients)
        return self.own[factor][:, None] * coefficients + shared

    def variances(self, stds: np.ndarray) -> np.ndarray:
        """Return that of each term, if all signals have independent errors."""
        through_own = (self.by_common[:, None] * self.common).sum(axis=0)
        of_common = ((self.common * stds) ** 2).sum(axis=(1, 2)) @ self.by_common**2
        direct = ((self.own**2 + 2 * self.own * through_own) * stds**2).sum(axis=0)
        return np.maximum(direct + of_common, 0) + self.borrowed_errors**2


@dataclass(frozen=True)
class TermFit:
    """The decays of some terms. Those of one kind share a common rate.

    Attributes:
        noise: The levels at which the ``ratio`` was measured.
        decay: In terms of each one's own points, which are ``scales`` times the noise.
        common: How each common rate changes with each signal.
        shares: Each term's say in each of those rates.
        outliers: Which terms borrow nothing.
        is_resolved: Whether the terms together show a rate at all.
    """

    noise: np.ndarray
    ratio: Ratio
    decay: Decay
    scales: np.ndarray
    common: np.ndarray
    shares: np.ndarray
    outliers: Outliers
    is_resolved: bool

    @classmethod
    def of(
        cls,
        noise: np.ndarray,
        ratio: Ratio,
        expected: np.ndarray,
        kinds: np.ndarray,
        largest: float = 1,
    ) -> TermFit:
        """Fit signals by (factor, term), given ``expected`` rates in any unit.

        No term can be larger than ``largest`` without noise, and none is larger than 1 here.
        """
        signals, stds, divisor, _ = ratio
        scales = (expected / np.median(expected)) ** _TRUST_IN_EXPECTED / noise[0]
        points, weights = np.outer(noise, scales), stds**-2.0
        # Rates scatter in proportion to the whole decay, with the part that a twin has taken out.
        removed, is_member = -np.log(divisor[0]), np.unique(kinds)[:, None] == kinds
        drift = drifts(points, signals, np.median(removed))
        costs = misfits(points, signals, weights, RATES, drift)
        priors = (likeliest_prior(costs[:, own], np.median(removed[own])) for own in is_member)
        centres, widths = np.transpose(list(priors))
        prior = RatePrior(centres @ is_member, widths @ is_member, DEGREES)
        outliers = Outliers.of(points, signals, stds, prior, drift, largest)
        is_free = outliers.chances > 0.5
        is_free &= (is_member & ~is_free).any(axis=1) @ is_member  # Some must hold the common rate.
        scales, is_member = np.where(is_free, 1 / noise[0], scales), is_member & ~is_free
        points, drift = np.outer(noise, scales), drift * ~is_free
        for _ in range(_CENTRING_STEPS):
            prior = RatePrior(centres @ is_member, widths @ is_member + _FREE * is_free, DEGREES)
            decay = fit_decay(points, signals, weights, RATES, prior, drift)
            pulls = (prior.width / decay.widths) ** 2 * is_member
            says = pulls * np.clip(1 - decay.slopes[1, -1], 1e-12, 1)
            steps = pulls @ (decay.rates - prior.centre) / says.sum(axis=1)
            centres = centres + np.clip(steps, -RATE_STEP, RATE_STEP)
        totals = says.sum(axis=1, keepdims=True)
        common = (pulls / totals)[:, None] * decay.slopes[1, :-2]
        is_resolved = np.linalg.norm(common * stds, axis=(1, 2)) < _MOST_DOUBT
        is_resolved &= (centres > RATES[2]) & (centres < RATES[-3])
        is_resolved &= (weights * signals**2).sum() > SIGNIFICANT**2
        if is_resolved.any() and not is_resolved.all():  # The silent kind must borrow as well.
            return cls.of(noise, ratio, expected, 0 * kinds, largest)
        shares = says / totals
        return cls(noise, ratio, decay, scales, common, shares, outliers, bool(is_resolved.all()))

    @property
    def has_twin(self) -> np.ndarray:
        """Whether each term went over a twin's."""
        return np.count_nonzero(self.ratio.by_reference, axis=0) > 0

    @property
    def decays(self) -> np.ndarray:
        """Minus the log of the share of each term that was left at the lowest noise."""
        return self.rates * self.noise[0] - np.log(self.ratio.divisor[0])

    @property
    def rates(self) -> np.ndarray:
        """Each term's decay for a unit of noise."""
        return self.decay.rates * self.scales

    def at(self, noise: float = 0, *, for_a_sum: bool = False) -> Linearised:
        """Return the terms at some level of noise.

        Borrowing makes each term better, but its small biases would add up in a sum of many. So
        ``for_a_sum``, what each curve misses of its own signals is extrapolated too, by a line.
        """
        values, slopes = self.decay.at(noise * self.scales)
        if for_a_sum:
            left = np.exp(np.median(self.rates) * (noise - self.noise))
            roots = left / np.sqrt((self.ratio.stds**2).mean(axis=1))
            line = np.linalg.pinv(np.vander(self.noise - noise, 2) * roots[:, None])[1]
            for row, weight in enumerate(line * roots / left):
                fitted, fitted_slopes = self.decay.at(self.noise[row] * self.scales)
                values = values + weight * (self.ratio.signals[row] - fitted)
                slopes = slopes - weight * fitted_slopes
                slopes[row] += weight
        *own, by_drift, by_centre = slopes
        doubt = self.decay.widths * np.sqrt(1 - self.shares.sum(axis=0))
        borrowed, by_common = np.hypot(by_drift, by_centre * doubt), by_centre * (self.shares > 0)
        return Linearised(values, np.array(own), by_common, self.common, borrowed)

    def biases(self, decays: np.ndarray, *, counts_pulses: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return what each term's fit may miss: a part that all share, and one of its own.

        The second is not in proportion to the term's value, since its paths may nearly cancel.
        """
        heights, decays = self.decay.heights, abs(decays)
        missed = np.where(self.has_twin | counts_pulses, _UNAMPLIFIED_IF_COUNTED, UNAMPLIFIED)
        usual = np.median(decays) * self.scales * self.noise[0]
        # Tuned: paths are larger than the terms that they add up to, and smaller than 1.
        apart = 2 * CURVATURE * np.maximum(decays, usual) ** 2 * np.mean(heights**2) ** 0.25
        apart = np.hypot.reduce([apart, self.outliers.doubts(heights), self.misses()])
        return heights * (missed + CURVATURE * decays) * decays, apart

    def misses(self) -> np.ndarray:
        """Return how far each height may be off, by how far its curve misses its own signals."""
        signals, stds, _, _ = self.ratio
        fitted = [self.decay.at(noise * self.scales)[0] for noise in self.noise]
        excess = np.maximum((((signals - fitted) / stds) ** 2).sum(axis=0) - SIGNIFICANT**2, 0)
        return np.sqrt(excess * ((self.decay.slopes[0, :-2] * stds) ** 2).sum(axis=0))


class Ratio(NamedTuple):
    """Signals over a twin's, with their errors, the divisor, and their slopes by the twin's."""

    signals: np.ndarray
    stds: np.ndarray
    divisor: np.ndarray
    by_reference: np.ndarray

    @classmethod
    def plain(cls, signals: np.ndarray, stds: np.ndarray) -> Ratio:
        """Return signals that have no twin."""
        return cls(signals, stds, np.ones(signals.shape), np.zeros(signals.shape))


def over_reference(
    noise: np.ndarray,
    signals: np.ndarray,
    stds: np.ndarray,
    reference: np.ndarray,
    errors: np.ndarray,
) -> Ratio:
    """Divide each term by the share of its twin's signal that is left, if that is always clear.

    A twin that decays as one exponential would only add its shot noise. So the divisor is raised to
    a power from 0 to 1: the share of the twins' departures from that curve which is real.
    """
    is_clear = (reference > SIGNIFICANT * errors).all(axis=0)
    reference = np.where(is_clear, reference, 1)
    ends = np.zeros(len(noise))
    ends[[0, -1]] = -noise[-1] / noise[0], 1
    chance = ends**2 @ (errors / reference) ** 2
    power = 1.0 * is_clear
    if (chance * is_clear).any():
        weights = is_clear / (chance + chance[is_clear].mean())
        real = max(np.average((ends @ np.log(reference)) ** 2 - chance, weights=weights), 1e-300)
        power *= real / (real + chance)
    divisor = reference**power
    if is_clear.any():  # The others get a plain exponential, so that all rates stay comparable.
        divisor[:, ~is_clear] = np.median(divisor[0, is_clear]) ** (noise / noise[0])[:, None]
    slopes = -power * signals / divisor / reference
    return Ratio(signals / divisor, np.hypot(stds / divisor, slopes * errors), divisor, slopes)
