"""Extrapolating values that were measured elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .._utils import warn
from ._decay import fit_decay
from ._priors import RATES
from ._terms import LEAST_SIGNAL, Ratio, TermFit, over_reference

# No standard error counts as less than these shares of the largest value, and of its term's others.
_ROUNDING, _LEAST_SHARE = 1e-9, 1e-3
_FAR = 0.5  # By hand, as a share of the largest value: no shot noise or slight curve is this large.


@dataclass(frozen=True, repr=False)
class ExtrapolationResult:
    """What :func:`extrapolate` found. Each array has the shape of the values at one factor.

    Attributes:
        values: Those at zero noise.
        stds: Their standard errors. They are NaN if none were given, and there are two factors.
        remaining_bias: An estimate of the error that ``stds`` leaves out. It is not a bound.
    """

    values: np.ndarray
    stds: np.ndarray
    remaining_bias: np.ndarray

    def __repr__(self) -> str:
        if self.values.shape:
            return f"<ExtrapolationResult of shape {self.values.shape}>"
        errors = f"{self.stds:.2g}, remaining bias {self.remaining_bias:.2g}"
        return f"<ExtrapolationResult: {self.values:.6g} ± {errors}>"


def extrapolate(
    noise_factors: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
    *,
    reference: ArrayLike | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
) -> ExtrapolationResult:
    """Extrapolate measured values to zero noise, as ``XBMEstimator`` does for a sum's terms.

    Each value decays exponentially towards 0, so first subtract any identity term: 1/2 from a
    qubit's probability, say. A weak value borrows its rate from the rest, so pass the terms of one
    circuit together. If no rate shows, a line is fitted, with a warning.

    Args:
        noise_factors: Two or more distinct positive numbers.
        values: The first axis is the noise factor, and any others count terms.
        stds: Their standard errors, which are taken to be independent. A flat list has one for
            each factor. Without them, one error for all is estimated from the misfit.
        reference: A twin circuit's measured values over its ideal ones, in the shape of ``values``.
            The ratio is then extrapolated, for each term whose twin is always above 0.
        bounds: The lowest and the highest value possible, such as ``(-1, 1)``. Results are kept
            within them.

    Returns:
        An :class:`ExtrapolationResult`: the values, their standard errors, and an estimate of their
        bias.

    Raises:
        ValueError: If the shapes do not fit, or a number is not finite or is out of range.

    Example:
        >>> result = extrapolate([1, 2, 3], [[0.72, -0.3], [0.576, -0.18], [0.4608, -0.108]])
        >>> result.values.round(3)
        array([ 0.9, -0.5])
    """
    factors, given = _real("noise_factors", noise_factors), _real("values", values)
    if factors.ndim != 1 or len(set(factors)) < max(len(factors), 2) or factors.min() <= 0:
        raise ValueError(f"noise_factors must be two or more distinct numbers above 0: {factors}.")
    if given.shape[:1] != factors.shape or not given.size:
        raise ValueError(
            f"values must have a row for each of the {len(factors)} noise factors, along its first "
            f"axis, and must not be empty; got the shape {given.shape}."
        )
    shape, order = given.shape[1:], np.argsort(factors)

    def table(name: str, numbers: Any) -> np.ndarray:
        return _shaped(name, _real(name, numbers), given.shape)[order].reshape(len(order), -1)

    low, high = _checked_bounds(bounds, shape)
    unit = abs(given).max() or 1.0
    signals, noise = table("values", given) / unit, factors[order]
    twin = None if reference is None else table("reference", reference)
    if twin is not None and not (twin > 0).all(axis=0).any():
        warn("reference is not used, since no term's is above 0 at every factor.")
    errors = table("stds", unit if stds is None else stds) / unit
    if errors.min() < 0:
        raise ValueError("stds holds standard errors, so none can be negative.")
    if stds is None:
        errors = errors * _scatter(noise, signals, twin)
    errors = np.maximum(errors, np.maximum(_LEAST_SHARE * errors.max(axis=0), _ROUNDING))
    if (low > 0).any() or (high < 0).any():
        warn("Values are fitted to decay towards 0, which bounds exclude. Subtract any offset.")
    if (abs(signals - np.clip(signals, low.ravel() / unit, high.ravel() / unit)) > _FAR).any():
        warn("Some values lie far outside their bounds. Are both in the same units?")
    largest = min(np.maximum(abs(low), abs(high)).max() / unit, 1 / LEAST_SIGNAL)
    found, variances, bias, is_lost = _fitted(noise, _ratio(noise, signals, errors, twin), largest)
    if stds is None and len(noise) == 2:
        variances = variances * np.nan
    found, errors, bias = (unit * each.reshape(shape) for each in (found, variances**0.5, bias))
    unknown = np.where(np.isfinite(high - low), (high - low) / 2, unit / LEAST_SIGNAL)
    bias = np.where(is_lost.reshape(shape), np.maximum(bias, unknown), bias)
    return ExtrapolationResult(*map(np.asarray, (np.clip(found, low, high), errors, bias)))


def _fitted(noise: np.ndarray, ratio: Ratio, largest: float) -> tuple[np.ndarray, ...]:
    """Return the values, their variances and biases, and whether nothing is known of each."""
    (signals, errors, _, _), alike = ratio, np.ones(ratio.signals.shape[1])
    fit = TermFit.of(noise, ratio, alike, alike, largest)
    if not fit.is_resolved:
        warn("The values show no rate of decay, so a line was fitted. It may be far off.")
        slopes = np.linalg.pinv(np.vander(noise, 2) / errors.T[:, :, None])[:, 1].T
        values = (slopes * signals / errors).sum(axis=0)
        return values, (slopes**2).sum(axis=0), abs(values - signals[0]), alike > 0
    if len(gone := np.flatnonzero(np.exp(-fit.decays) < LEAST_SIGNAL)):
        warn(
            f"The signal is too far gone to extrapolate in the terms with the flat indices {gone}: "
            f"under {LEAST_SIGNAL:.0%} of it is left. Their values may be off by many error bars."
        )
    if len(missed := np.flatnonzero(fit.misses() > _FAR)):
        warn(f"The terms with the flat indices {missed} do not decay as one exponential does.")
    fitted, bias = fit.at(), np.hypot(*fit.biases(fit.decays, counts_pulses=False))
    return fitted.values, fitted.variances(errors), bias, alike < 0


def _ratio(
    noise: np.ndarray, signals: np.ndarray, errors: np.ndarray, twin: np.ndarray | None
) -> Ratio:
    if twin is None:
        return Ratio.plain(signals, errors)
    return over_reference(noise, signals, errors, twin, 0 * twin)


def _scatter(noise: np.ndarray, signals: np.ndarray, twin: np.ndarray | None) -> float:
    """Return the standard error that the misfit of each term's own exponential implies."""
    if len(noise) == 2:  # Any two values fit. Take them to be good to 1% of the largest.
        return 0.01
    signals, errors, _, _ = _ratio(noise, signals, np.ones(signals.shape), twin)
    decay = fit_decay(noise / noise[0], signals, errors**-2.0, RATES)
    misses = (signals - [decay.at(point)[0] for point in noise / noise[0]]) / errors
    degrees = signals.shape[1] * (len(noise) - 2)
    # Student's margin, so that two such errors still hold 95%.
    return float(np.sqrt((misses**2).sum() / degrees) * stdtrit(degrees, 0.975) / 1.96)


def _real(name: str, numbers: Any) -> np.ndarray:
    try:
        array = np.asarray(numbers)
    except ValueError as error:
        raise ValueError(f"{name} must be an array, with rows of one length.") from error
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers, with no NaN; got {array!r}.")
    return array.astype(float)


def _shaped(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast from the first axis on, so that one number for each factor serves all terms."""
    try:
        return np.broadcast_to(array.T, shape[::-1]).T
    except ValueError as error:
        raise ValueError(
            f"{name} must have the shape {shape} of the values, or its first axes; got "
            f"{array.shape}."
        ) from error


def _checked_bounds(bounds: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    try:
        ends = (-np.inf, np.inf) if bounds is None else bounds
        low, high = (np.broadcast_to(np.asarray(end, dtype=float), shape) for end in ends)
        if (low <= high).all():
            return [low, high]
    except (TypeError, ValueError):
        pass
    raise ValueError(f"bounds must be (lowest, highest), such as (-1, 1); got {bounds!r}.")
