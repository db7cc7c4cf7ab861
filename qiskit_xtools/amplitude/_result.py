"""The result of an amplitude estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit_algorithms import AmplitudeEstimatorResult
from scipy.special import ndtri

from .._utils import warn
from .analysis import (
    WIDE_BIAS,
    Counts,
    Fit,
    fit_counts,
    in_batches,
    profile_deviance,
    published_deviance,
)

_MISFIT_LEVEL = 0.01  # The rate of false warnings.
# Chosen by hand: enough to trace a smooth post_processing. Odd, so that the middle is one of them.
_POST_PROCESSING_POINTS = 33


class OrthogonalizedAmplitudeEstimationResult(AmplitudeEstimatorResult):
    """An amplitude with its interval, and the noise that was fitted along with it.

    It is an ``AmplitudeEstimatorResult`` of qiskit-algorithms, and is made by
    :meth:`OrthogonalizedAmplitudeEstimation.estimate` or :func:`analyze_amplitude_counts`. Among
    Qiskit's fields, ``shots`` is the most that one circuit got, and ``num_oracle_queries`` is depth
    times shots, over all circuits. ``circuit_results`` holds, by rising depth, the counts of the
    Grover circuit and of its ancillary circuit if that ran, with ``"1"`` for a good state. The
    counts of any echo circuits come last.

    Attributes:
        std: The standard error of ``estimation``: the interval's half-width in normal units.
            If the amplitude may be from 0.31 to 0.69, the distance to its farther end. Where the
            interval is asymmetric, quote that instead.
        theta: The angle whose squared sine is ``estimation``.
        alpha: One less the confidence of the interval.
        method: The likelihood whose maximum is the estimate.
        evaluation_schedule: The depths that ran, in rising order.
        contrasts: The contrast at each depth: 1 without noise, 0 once the signal is gone.
        contrast_stds: Their standard errors, given ``theta``; 0 if they were not fitted.
        fit_p_value: The chance that data from the noise model fit it this badly or worse. Below
            0.01 there is a warning.
        total_shots: The shots spent on all circuits.

    Example:
        >>> from qiskit_xtools import analyze_amplitude_counts
        >>> result = analyze_amplitude_counts([1, 2, 4, 8], [71, 98, 10, 45], [11, 6, 93, 80], 100)
        >>> print(f"{result.estimation:.2f}", result.good_counts, result.total_shots)
        0.10 [71, 98, 10, 45] 800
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
        for name in fields.keys() - {"counts", "refit"}:
            setattr(self, name, fields[name])
        self.confidence_interval = tuple(fields["confidence_interval"])
        self._counts = Counts(**fields["counts"])
        # A result that release 0.1 stored lacks this. The wider prior errs on the safe side.
        unknown = {"hits": self._counts.hits, "bias": WIDE_BIAS, "alpha_share": 1}
        self._refit = fields.get("refit", unknown)

    @property
    def good_counts(self) -> list[int]:
        """The shots of each depth's Grover circuit that gave a good state."""
        sizes = np.count_nonzero(self._counts.shots, axis=1)
        firsts = zip(sizes.cumsum() - sizes, sizes, strict=True)
        return [self.circuit_results[first]["1"] if size else 0 for first, size in firsts]

    @property
    def fisher_information(self) -> float:
        """``1 / std**2``: the information on the amplitude that the unknown noise leaves."""
        return self.std**-2 if self.std else np.inf

    def _interval(self, alpha: float) -> tuple[float, float]:
        """Return the interval that the same counts give at another confidence."""
        if alpha == self.alpha:
            return self.confidence_interval
        counts = replace(self._counts, hits=self._refit["hits"])
        fit = fit_counts(
            counts, self.method, alpha * self._refit["alpha_share"], self._refit["bias"]
        )
        low, high = (np.sin(fit.interval) ** 2).tolist()
        return min(low, self.estimation), max(high, self.estimation)

    def log_likelihood(self, amplitudes: ArrayLike) -> np.ndarray:
        """Tell how well other amplitudes explain the counts.

        Args:
            amplitudes: One or an array, from 0 to 1.

        Returns:
            The log-likelihood of each, less that of the estimate, in the same shape.

        Raises:
            ValueError: If an amplitude is outside that range.

        Example:
            >>> from qiskit_xtools import analyze_amplitude_counts
            >>> result = analyze_amplitude_counts([1, 2], [71, 98], [11, 6], shots=100)
            >>> bool(result.log_likelihood(0.3) < result.log_likelihood(0.1))
            True
        """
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
        "contrast_stds": counts.contrast_stds(fit.theta, fit.contrasts) * (fit.bias is not None),
        "fit_p_value": fit.p_value,
        "shots": int(counts.shots.max()),
        "total_shots": int(counts.shots.sum()),
        "num_oracle_queries": int(counts.depths @ counts.shots.sum(axis=1)),
        "circuit_results": [{"0": shots - hits, "1": hits} for hits, shots in pairs if shots],
        "counts": vars(fit.corrected if fit.method == "profile" else counts),
        "refit": {"hits": counts.hits, "bias": fit.bias, "alpha_share": fit.alpha / alpha},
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
    result.confidence_interval_processed = processed_interval(result, result.confidence_interval)
    warn_of_misfit(result.fit_p_value)
    return result


def processed_interval(
    result: OrthogonalizedAmplitudeEstimationResult, interval: tuple[float, float]
) -> tuple[Any, Any]:
    """Return the range of ``post_processing``, which may fall or turn, over an interval."""
    amplitudes = np.linspace(*interval, _POST_PROCESSING_POINTS).tolist()
    values = [_processed(result.post_processing, amplitude) for amplitude in amplitudes]
    values.append(result.estimation_processed)
    return np.min(values, 0).tolist(), np.max(values, 0).tolist()


def warn_of_misfit(p_value: float) -> None:
    """Warn if the counts are unlikely under the model that was fitted."""
    if p_value < _MISFIT_LEVEL:
        warn(
            f"The counts do not fit the noise model (p = {p_value:.1g}): look for a coherent "
            "error, drift, a wrong Grover operator, or noise where none was assumed. The interval "
            "may miss the amplitude."
        )


def _unchanged(amplitude: Any) -> Any:
    return amplitude


def _processed(post_processing: Callable[[Any], Any], amplitude: float) -> Any:
    try:
        return post_processing(amplitude)
    except (ArithmeticError, ValueError) as error:  # The shots are spent, so keep the result.
        warn(f"post_processing failed at amplitude {amplitude:g} ({error}), so it counts as NaN.")
        return np.nan
