"""Finished values with their covariances, in the form that every stage takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Result:
    """The values of some observables. Each array has a last axis for them.

    Attributes:
        values: With every correction so far.
        shot_errors: Their standard errors from their own shots.
        ensemble_errors: The same, were the shots of a twirling randomisation independent.
        calibration_errors: What each calibrated rate adds, in a row for each. Results share these.
        details: Further arrays for the user, by name. Here the observables are the first axis.
        metadata: What holds for the whole pub.
        kept_error: The standard error of the share of shots that were kept.
        is_starved: Whether too few were kept for an error bar.
        source: Its ``RunningEstimate``, with all the shots, if a stage has asked to see them again.
    """

    values: np.ndarray
    shot_errors: np.ndarray
    ensemble_errors: np.ndarray
    calibration_errors: np.ndarray
    details: dict[str, np.ndarray]
    metadata: dict[str, Any] = field(default_factory=dict)
    kept_error: float = 0.0
    is_starved: bool = False
    source: Any = None

    @classmethod
    def weighted_sum(cls, weights: Any, results: Sequence[Result]) -> Result:
        """Add results up, each with a weight or a row of weights. The details are the first's."""
        table = np.reshape(weights, (len(results), -1))
        values, shot_errors, ensemble_errors = (
            table * [getattr(result, name) for result in results]
            for name in ("values", "shot_errors", "ensemble_errors")
        )
        rates = max(len(result.calibration_errors) for result in results)
        shared = np.zeros((rates, values.shape[1]), dtype=complex)
        for weight, result in zip(table, results, strict=True):
            shared[: len(result.calibration_errors)] += weight * result.calibration_errors
        return replace(
            results[0],
            values=values.sum(axis=0),
            shot_errors=np.hypot.reduce(abs(shot_errors)),  # Squares could overflow.
            ensemble_errors=np.hypot.reduce(abs(ensemble_errors)),
            calibration_errors=shared,
            is_starved=any(result.is_starved for result in results),
        )

    def with_details(self, **details: np.ndarray) -> Result:
        """Return it with more details, or other ones."""
        return replace(self, details=self.details | details)

    @property
    def stds(self) -> np.ndarray:
        """The whole standard errors."""
        return np.hypot(self.shot_errors, np.linalg.norm(self.calibration_errors, axis=0))

    @property
    def ensemble_stds(self) -> np.ndarray:
        """The same, were all shots independent, as Runtime's ensemble error takes them to be."""
        return replace(self, shot_errors=self.ensemble_errors).stds
