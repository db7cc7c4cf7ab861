"""The result of an amplitude estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit_algorithms import AmplitudeEstimatorResult
from scipy.special import ndtri

from .._utils import warn
from .analysis import Counts, Fit, in_batches, profile_deviance, published_deviance

_MISFIT_LEVEL = 0.01  # The rate of false warnings.
# Chosen by hand: enough to trace a smooth post_processing. Odd, so that the middle is one of them.
_POST_PROCESSING_POINTS = 33


class OrthogonalizedAmplitudeEstimationResult(AmplitudeEstimatorResult):
    """Qiskit's result, in which ``shots`` is the most that one circuit got, and these as well.

    Attributes:
        std: The standard error of ``estimation``: the interval's half-width in normal units.
            Near 1/2, the distance to its farther end.
        theta: The angle whose squared sine is ``estimation``.
        alpha: One less the confidence of the interval.
        method: The likelihood whose maximum is the estimate.
        evaluation_schedule: The depths that ran, in rising order.
        contrasts: The fitted contrast at each depth: 1 without noise, 0 once the signal is gone.
        contrast_stds: Their standard errors, given ``theta``.
        fit_p_value: The chance that data from the noise model fit it this badly or worse.
        total_shots: The shots spent on all circuits.
    """

    std: float
    theta: float
    alpha: float
    method: str
    evaluation_schedule: list[int]
    contrasts: np.ndarray
    contrast_stds: np.ndarray
    fit_p_value: float
    total_shots: int

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__()
        for name in fields.keys() - {"counts"}:
            setattr(self, name, fields[name])
        self.confidence_interval = tuple(fields["confidence_interval"])
        self._counts = Counts(**fields["counts"])

    def log_likelihood(self, amplitudes: ArrayLike) -> np.ndarray:
        """Return the log-likelihood of each amplitude, less that of the estimate."""
        wanted = np.asarray(amplitudes, dtype=float)
        if not ((wanted >= 0) & (wanted <= 1)).all():
            raise ValueError(f"amplitudes must lie from 0 to 1; got {amplitudes!r}.")
        thetas = np.append(np.arcsin(np.sqrt(wanted)), self.theta)
        deviance = profile_deviance if self.method == "profile" else published_deviance
        values = in_batches(partial(deviance, self._counts), thetas, thetas)
        return (values[-1] - values[:-1]).reshape(wanted.shape) / 2

    def __repr__(self) -> str:
        low, high = self.confidence_interval
        return (
            f"<amplitude {self.estimation:.6g} +- {self.std:.2g}, {100 * (1 - self.alpha):g}% in "
            f"[{low:.6g}, {high:.6g}]; {self.total_shots:,} shots, "
            f"{self.num_oracle_queries:,} oracle calls>"
        )

    __str__ = __repr__


def summarise_fit(fit: Fit, alpha: float) -> dict[str, Any]:
    """Return the fields of a result, as plain data."""
    counts, (low, high) = fit.counts, np.sin(fit.interval) ** 2
    pairs = zip(counts.hits.ravel().tolist(), counts.shots.ravel().tolist(), strict=True)
    estimate = float(np.sin(fit.theta) ** 2)
    # Near 1/2 the unknown contrasts set the width, and the truth may be at either end.
    reach = max(high - estimate, estimate - low) if fit.is_near_half else (high - low) / 2
    return {
        "estimation": estimate,
        "confidence_interval": (float(low), float(high)),
        "std": float(reach / ndtri(1 - alpha / 2)),
        "theta": fit.theta,
        "alpha": alpha,
        "method": fit.method,
        "evaluation_schedule": counts.depths.tolist(),
        "contrasts": fit.contrasts,
        "contrast_stds": counts.contrast_stds(fit.theta, fit.contrasts),
        "fit_p_value": fit.p_value,
        "shots": int(counts.shots.max()),
        "total_shots": int(counts.shots.sum()),
        "num_oracle_queries": int(counts.depths @ counts.shots.sum(axis=1)),
        "circuit_results": [{"0": shots - hits, "1": hits} for hits, shots in pairs if shots],
        "counts": vars(fit.corrected if fit.method == "profile" else counts),
    }


def make_result(
    fields: Mapping[str, Any], post_processing: Callable[[Any], Any] = float
) -> OrthogonalizedAmplitudeEstimationResult:
    """Build the result, and warn if the data do not fit the noise model."""
    result = OrthogonalizedAmplitudeEstimationResult(fields)
    # Qiskit's default is a lambda, which would keep the result from being pickled.
    is_default = getattr(post_processing, "__qualname__", "").startswith("EstimationProblem.")
    result.post_processing = _unchanged if is_default else post_processing
    result.estimation_processed = _processed(post_processing, result.estimation)
    # The function may fall, or turn, so its values at the two ends are not enough.
    low, high = result.confidence_interval
    amplitudes = np.linspace(low, high, _POST_PROCESSING_POINTS).tolist()
    values = [result.estimation_processed, *(_processed(post_processing, a) for a in amplitudes)]
    result.confidence_interval_processed = np.min(values, 0).tolist(), np.max(values, 0).tolist()
    if result.fit_p_value < _MISFIT_LEVEL:
        warn(
            f"The counts do not fit the noise model (p = {result.fit_p_value:.1g}): look for a "
            "coherent error, drift or a wrong Grover operator. The interval was widened, but may "
            "still miss the amplitude."
        )
    return result


def _unchanged(amplitude: Any) -> Any:
    return amplitude


def _processed(post_processing: Callable[[Any], Any], amplitude: float) -> Any:
    try:
        return post_processing(amplitude)
    except (ArithmeticError, ValueError) as error:  # The shots are spent, so keep the result.
        warn(f"post_processing failed at amplitude {amplitude:g} ({error}), so it counts as NaN.")
        return np.nan
