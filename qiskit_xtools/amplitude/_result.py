"""The result of an amplitude estimate."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit_algorithms import AmplitudeEstimatorResult
from scipy.special import ndtri

from .._warnings import warn
from ._analysis import Fit
from ._likelihood import profile_deviance, published_deviance
from ._search import in_batches

_MISFIT_LEVEL = 0.01
_POINTS_PROCESSED = 33


class OrthogonalizedAmplitudeEstimationResult(AmplitudeEstimatorResult):
    """Qiskit's result, in which ``shots`` is the most that one circuit got, and these as well.

    Attributes:
        std: The standard error of ``estimation``: the interval's half-width in normal units.
        theta: The angle whose squared sine is ``estimation``.
        alpha: One less the confidence of the interval.
        method: The likelihood whose maximum is the estimate.
        evaluation_schedule: The depths that ran, in rising order.
        contrasts: The fitted contrast at each depth: 1 without noise, 0 once the signal is gone.
        contrast_stds: Their standard errors, given ``theta``.
        fit_p_value: The chance that data from the noise model fit it this badly or worse.
        total_shots: The shots spent on all circuits.
    """

    def __init__(self, fit: Fit, alpha: float) -> None:
        super().__init__()
        counts = fit.counts
        self._counts = fit.corrected if fit.method == "profile" else counts
        low, high = np.sin(fit.interval) ** 2
        self.estimation = float(np.sin(fit.theta) ** 2)
        self.confidence_interval = float(low), float(high)
        self.std = float((high - low) / 2 / ndtri(1 - alpha / 2))
        self.theta, self.alpha, self.method = fit.theta, alpha, fit.method
        self.evaluation_schedule: list[int] = counts.depths.tolist()
        self.contrasts, self.fit_p_value = fit.contrasts, fit.p_value
        cosines = counts.cosines(fit.theta)
        variances = counts.variances(fit.contrasts[:, None] * cosines)
        # With no signal, a contrast is still known to lie between its floor and 1.
        least = 4 / (1.001 - counts.floors) ** 2
        self.contrast_stds = (least + (counts.shots * cosines**2 / variances).sum(axis=1)) ** -0.5
        self.shots, self.total_shots = int(counts.shots.max()), int(counts.shots.sum())
        self.num_oracle_queries = int(counts.depths @ counts.shots.sum(axis=1))
        tallies = zip(counts.hits.ravel().tolist(), counts.shots.ravel().tolist(), strict=True)
        self.circuit_results = [{"0": shots - hits, "1": hits} for hits, shots in tallies if shots]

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


def make_result(
    fit: Fit, alpha: float, post_processing: Callable[[Any], Any] = float
) -> OrthogonalizedAmplitudeEstimationResult:
    """Build the result, and warn if the data do not fit the noise model."""
    result = OrthogonalizedAmplitudeEstimationResult(fit, alpha)
    result.post_processing = post_processing
    result.estimation_processed = _processed(post_processing, result.estimation)
    # The function may fall, or turn, so its values at the two ends are not enough.
    amplitudes = np.linspace(*result.confidence_interval, _POINTS_PROCESSED).tolist()
    values = [result.estimation_processed, *(_processed(post_processing, a) for a in amplitudes)]
    result.confidence_interval_processed = np.min(values, 0).tolist(), np.max(values, 0).tolist()
    if fit.p_value < _MISFIT_LEVEL:
        warn(
            f"The counts do not fit the noise model (p = {fit.p_value:.1g}): look for a coherent "
            "error, drift or a wrong Grover operator. The interval was widened, but may still "
            "miss the amplitude."
        )
    return result


def _processed(post_processing: Callable[[Any], Any], amplitude: float) -> Any:
    try:
        return post_processing(amplitude)
    except (ArithmeticError, ValueError) as error:  # The shots are spent, so keep the result.
        warn(f"post_processing failed at amplitude {amplitude:g} ({error}), so it counts as NaN.")
        return np.nan
