"""Which noise factors to run, with what share of the shots, and the fits to zero noise. Pure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....extrapolation import SIGNIFICANT, fit_decay

EXTRAPOLATORS = (
    "exponential",
    "linear",
    *(f"polynomial_degree_{degree}" for degree in range(1, 8)),
    "fallback",
)
DEFAULT_EXTRAPOLATORS = "exponential", "linear"
# The default factors, by the most decay that each set suits. Wide ones have the least variance, and
# close ones the least bias. Tuned on the problems of the benchmark ``wide_tuning``.
_FACTORS = {0.2: (1, 3, 5), 0.35: (1, 2, 3), np.inf: (1, 1.5, 2)}
# Few terms do not average their shot noise away, so wide factors serve them for longer. Tuned on
# the Ising circuit of the benchmark ``no_symmetry``.
_FEW_TERMS, _STRETCH_IF_FEW = 16, 1.5
# Selected values fall less, and need a wide range of odds. Tuned on H2, H3+ and a Hubbard chain.
_FACTORS_IF_SELECTED = {0.25: (1, 3, 5), np.inf: (1, 2, 3)}
# Each factor gets this much of an even share, so that the fits can be held against each other.
_LEAST_SHARE = 0.3
# From a rise that shot noise could feign, to a fall that leaves 5% at the first factor.
_RATES = np.linspace(-0.5, 3, 36)
# The odds show the noise only if clearly most of the dropped shots are due to the folded gates.
_LEAST_AMPLIFIED = 0.6
# The share of their whole fall by which selected values must sag, to count as a curve. An
# exponential that falls by exp(-x) sags by tanh(x / 4) / 2, so this is one that about halves.
_BEND = 0.08


class Fit(NamedTuple):
    """Values at one noise factor, and their slopes: a row for each factor, a column an observable.

    A value is NaN where the fit fails. ``model_errors`` come from anything else that was measured.
    """

    values: np.ndarray
    slopes: np.ndarray
    model_errors: np.ndarray


class Series(NamedTuple):
    """Observables at each noise factor, in a row for each.

    Attributes:
        values: As measured.
        stds: Their standard errors.
        kept: The share of the state that is in the sector, and ``kept_stds`` its standard error.
        mixed: What they tend to under endless noise.
    """

    values: np.ndarray
    stds: np.ndarray
    kept: np.ndarray
    kept_stds: np.ndarray
    mixed: np.ndarray


@dataclass(frozen=True, eq=False)
class NoiseDesign:
    """The design of an extrapolation.

    Attributes:
        factors: The noise factors, in rising order.
        shares: The share of the shots at each.
        weights: How much the value at each is expected to count.
        spreads: The standard deviation of a shot that is expected at each, in any unit.
        extrapolators: Each observable takes the first of these that succeeds.
        decay: Minus the log of the share of a signal that is expected to be left.
        selects: Whether the values are post-selected.
    """

    factors: np.ndarray
    shares: np.ndarray
    weights: np.ndarray
    spreads: np.ndarray
    extrapolators: tuple[str, ...]
    decay: float
    selects: bool

    @classmethod
    def of(
        cls,
        factors: Sequence[float] | None,
        extrapolators: Sequence[str],
        expected: float,
        *,
        selects: bool,
        num_terms: float = np.inf,
    ) -> NoiseDesign:
        """Share the shots so that the variance is least, given the ``expected`` decay."""
        if factors is None:
            table = _FACTORS_IF_SELECTED if selects else _FACTORS
            stretch = _STRETCH_IF_FEW if num_terms < _FEW_TERMS else 1
            factors = next(found for most, found in table.items() if expected <= most * stretch)
        points, decay = np.sort(factors).astype(float), min(expected, 0.5)
        if (degree := max(map(_degree, extrapolators))) >= len(points):
            raise ValueError(
                f"That extrapolator needs {degree + 1} noise factors, and there are {len(points)}. "
                "Set resilience.zne.noise_factors, or choose a lower degree."
            )
        spreads = np.exp(decay * points * selects / 2)
        is_decaying = extrapolators[0] == "exponential" and not selects
        signal = np.exp(-decay * points * is_decaying)
        shares, least = np.full(len(points), 1 / len(points)), _LEAST_SHARE / len(points)
        for _ in range(30):
            fit = _intercept(points, shares * (signal / spreads) ** 2, _degree(extrapolators[0]))
            wanted = abs(weights := fit / signal) * spreads
            shares = least + (1 - _LEAST_SHARE) * wanted / wanted.sum()
        return cls(points, shares, weights, spreads, tuple(extrapolators), expected, selects)

    @property
    def precisions(self) -> np.ndarray:
        """The standard error at each factor that gives 1 at zero noise."""
        errors = self.spreads / np.sqrt(self.shares)
        return errors / np.linalg.norm(self.weights * errors)

    def fit(self, series: Series) -> tuple[Fit, np.ndarray]:
        """Return the fit of each observable, and the name of its extrapolator."""
        best, names = self.curve("fallback", series), np.array("fallback")
        for name in reversed(self.extrapolators):
            fit = self.curve(name, series)
            fails = np.isnan(fit.values)
            best = _either(fails, best, fit)
            names = np.where(fails, names, name)
        return best, names

    def disagreement(self, series: Series, chosen: Fit) -> np.ndarray:
        """Return how far the nearest other model lies from a fit."""
        names = ["linear", "exponential", "polynomial_degree_2"][: len(self.factors)]
        gaps = abs(np.array([self.curve(name, series).values for name in names]) - chosen.values)
        gaps = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        gaps = np.where(np.isinf(gaps), abs(chosen.values - series.values[0]) / 2, gaps)
        if self.selects and 0 < series.kept.min() < series.kept[0] < 1:
            # Few shots cannot tell a line in the odds from a curve.
            curve = _exponential(1 / series.kept - 1, self.shares / self.spreads**2, series)
            gaps = np.fmax(gaps, abs(curve.values - chosen.values) / 2)
        return gaps

    def curve(self, name: str, series: Series, at: float = 0) -> Fit:
        """Return one extrapolator's fit at a noise factor."""
        if name == "exponential":
            model = _exponential_in_odds if self.selects else _exponential
            return model(self.factors, self.shares / self.spreads**2, series, at)
        weights = np.eye(len(self.factors))[0]
        if name != "fallback":
            weights = _intercept(self.factors - at, self.shares / self.spreads**2, _degree(name))
        return _weighted(weights, series)


def _either(takes_first: np.ndarray, first: Fit, second: Fit) -> Fit:
    return Fit(*(np.where(takes_first, *pair) for pair in zip(first, second, strict=True)))


def _weighted(weights: np.ndarray, series: Series) -> Fit:
    zeros = np.zeros(series.values.shape)
    return Fit(weights @ series.values, weights[:, None] + zeros, zeros[0])


def _degree(name: str) -> int:
    return int(name[-1]) if name[-1].isdigit() else int(name != "fallback")


def _intercept(points: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """Return the linear map from values to their weighted polynomial fit at 0."""
    roots = np.sqrt(weights)
    return np.linalg.pinv(np.vander(points, degree + 1) * roots[:, None])[-1] * roots


def _exponential_in_odds(
    factors: np.ndarray, weights: np.ndarray, series: Series, at: float
) -> Fit:
    """Fit post-selected values against the odds of a shot being dropped, if those show the noise.

    What selection leaves grows faster than the factor, and so do the odds. They also count noise
    that no fold amplifies, so the curve is followed to odds of 0. If a state decays exponentially
    into a fixed one, that curve is a line. It bends only where most errors stay in the sector.
    """
    kept = np.clip(series.kept, 1e-6, 1)
    odds, errors = 1 / kept - 1, series.kept_stds / kept**2
    rise, is_clear = odds[-1] - odds[0], odds[0] > SIGNIFICANT * errors[0]
    if not is_clear or rise < _LEAST_AMPLIFIED * odds[0] * (factors[-1] / factors[0] - 1):
        return _exponential(factors, weights, series, at)
    beyond = max(at - factors[-1], 0) * rise / (factors[-1] - factors[0])
    wanted = np.interp(at, [0, *factors], [0, *odds]) + beyond
    line = _weighted(_intercept(odds - wanted, weights, 1), series)
    curve = _exponential(odds, weights, series, wanted)
    # The middle factor's distance from the chord, in standard errors, toward the mixed value.
    middle, chord = len(odds) // 2, np.zeros(len(odds))
    chord[[0, -1]] = (odds[-1] - odds[middle]) / rise, (odds[middle] - odds[0]) / rise
    chord[middle] -= 1
    signal = (series.values - series.mixed).real
    sag = np.sign(signal[0]) * (chord @ signal)
    bends = sag > np.maximum(
        _BEND * abs(signal[0] - signal[-1]),
        2 * np.linalg.norm(chord[:, None] * series.stds, axis=0),
    )
    fit = _either(bends & ~np.isnan(curve.values), curve, line)
    slopes = abs(series.values[-1] - series.values[0]) / rise
    return fit._replace(model_errors=slopes * np.linalg.norm(fit.slopes * errors[:, None], axis=0))


def _exponential(points: np.ndarray, weights: np.ndarray, series: Series, at: float = 0) -> Fit:
    """Fit a decay towards the mixed values, where the first two points show a clear signal."""
    scale, signal = max(points[0], points.max() / 5), (series.values - series.mixed).real
    unit = abs(signal).max(axis=0) + 1e-300
    decay = fit_decay(points / scale, signal / unit, weights, _RATES)
    works = (decay.rates > _RATES[0]) & (decay.rates < _RATES[-1]) & ~series.values.imag.any(axis=0)
    works &= (signal[:2] * np.sign(decay.heights) > SIGNIFICANT * series.stds[:2]).all(axis=0)
    values, slopes = decay.at(at / scale)
    return Fit(np.where(works, series.mixed + unit * values, np.nan), slopes[:-2], 0 * unit)
