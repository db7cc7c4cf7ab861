"""Extrapolating values that were measured elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils import warn
from ._decay import fit_decay
from ._terms import LEAST_SIGNAL, RATES, UNAMPLIFIED, Ratio, TermFit, over_reference

_ROUNDING = 1e-9  # No standard error counts as less than this share of the largest value.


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
        return f"<ExtrapolationResult of shape {self.values.shape}>"


def extrapolate(
    noise_factors: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
    *,
    reference: ArrayLike | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
) -> ExtrapolationResult:
    """Extrapolate measured values to zero noise, as ``XBMEstimator`` does for a sum's terms.

    Each value decays exponentially towards 0, at a rate of its own. A weak one borrows its rate
    from the rest, so pass the terms of one circuit together. If no rate shows, a line is fitted.

    Args:
        noise_factors: Two or more distinct positive numbers.
        values: The first axis is the noise factor, and any others count terms.
        stds: Their standard errors, which are taken to be independent. Without them, one error for
            all is estimated from the misfit.
        reference: A twin circuit's measured values over its ideal ones, in the shape of ``values``.
            The ratio is then extrapolated, for each term whose twin is always above 0.
        bounds: The lowest and the highest value possible, such as ``(-1, 1)``.

    Returns:
        The values, their standard errors, and an estimate of their bias.

    Raises:
        ValueError: If the shapes do not fit, or a number is not finite.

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
    errors = table("stds", unit if stds is None else stds) / unit
    if errors.min() < 0:
        raise ValueError("stds holds standard errors, so none can be negative.")
    if stds is None:
        errors = errors * _scatter(noise, signals, twin)
    found, variances, bias = _fitted(noise, signals, np.maximum(errors, _ROUNDING), twin)
    if stds is None and len(noise) == 2:
        variances = variances * np.nan
    found, errors, bias = (unit * each.reshape(shape) for each in (found, variances**0.5, bias))
    return ExtrapolationResult(*map(np.asarray, (np.clip(found, low, high), errors, bias)))


def _fitted(
    noise: np.ndarray, signals: np.ndarray, errors: np.ndarray, twin: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ratio, alike = _ratio(noise, signals, errors, twin), np.ones(signals.shape[1])
    fit, (signals, errors, _, _) = TermFit.of(noise, ratio, alike, alike), ratio
    if not fit.is_resolved:
        warn("The values show no rate of decay, so a line was fitted. It may be far off.")
        design = np.vander(noise, 2) / errors.T[:, :, None]
        slopes = np.linalg.pinv(design)[:, 1].T
        values = (slopes * signals / errors).sum(axis=0)
        return values, (slopes**2).sum(axis=0), (UNAMPLIFIED + 0.5) * abs(values - signals[0])
    if len(gone := np.flatnonzero(np.exp(-fit.decays) < LEAST_SIGNAL)):
        warn(
            f"The signal is too far gone to extrapolate in the terms with the flat indices {gone}: "
            f"under {LEAST_SIGNAL:.0%} of it is left. Their values may be off by many error bars."
        )
    fitted = fit.at()
    return (
        fitted.values,
        fitted.variances(errors),
        np.hypot(*fit.biases(fit.decays, counts_pulses=False)),
    )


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
    return float(np.sqrt((misses**2).mean() * len(noise) / (len(noise) - 2)))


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
