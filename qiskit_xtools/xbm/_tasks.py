"""One estimate as a task, and the way from the results of a pub's tasks to its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import warn
from ..operators import Pub
from .planning import Budget, Plan, typical_shots
from .settings import MeasurementCircuits

# Short of max_shots, only an outcome too rare for the early rounds misses the precision by this.
_SERIOUS_MISS = 1.5


@dataclass(frozen=True, eq=False)
class EstimationTask:
    """Some observables at one set of parameter values. A precision of 0 asks for exact values."""

    plan: Plan
    circuits: MeasurementCircuits
    budget: Budget
    values: np.ndarray

    @property
    def expected_shots(self) -> int:
        """About what it will spend."""
        shots, precision = self.budget.shots, self.budget.precision
        return min(shots, math.ceil(typical_shots(self.plan, precision))) if precision else shots


@dataclass(frozen=True, eq=False)
class TaskResult:
    """A task's values and standard errors, and what they cost. ``raw`` has no correction."""

    values: np.ndarray
    stds: np.ndarray
    raw: np.ndarray
    settings_run: list[int]
    shots: int = 0
    calibration_shots: int = 0
    hit_limit: bool = False


def summarise_pub(
    pub: Pub, tasks: Sequence[EstimationTask], results: Sequence[TaskResult]
) -> dict[str, Any]:
    """Return a pub's values and metadata as plain data, and warn if its precision was missed."""
    if pub.precision and results:
        _warn_if_imprecise(results, pub.precision, max_shots=tasks[0].budget.shots)
    is_complex = any(task.plan.is_complex.any() for task in tasks)
    circuits = {
        (task.plan.qubits, task.plan.settings[index])
        for task, result in zip(tasks, results, strict=True)
        for index in result.settings_run
    }
    return {
        "evs": pub.gather((result.values for result in results), is_complex=is_complex),
        "stds": pub.gather(result.stds for result in results),
        "target_precision": pub.precision,
        "shots": sum(result.shots + result.calibration_shots for result in results),
        "calibration_shots": sum(result.calibration_shots for result in results),
        "raw_evs": pub.gather((result.raw for result in results), is_complex=is_complex),
        "num_circuits": len(circuits),
    }


def _warn_if_imprecise(results: Sequence[TaskResult], precision: float, max_shots: int) -> None:
    reached = max(float(result.stds.max()) for result in results)
    shortfall = f"a precision of {reached:.3g}, not the {precision:.3g} asked for"
    if any(result.hit_limit and result.stds.max() > precision for result in results):
        needed = max_shots * min(reached / precision, 1e100) ** 2
        warn(
            f"Stopped at max_shots={max_shots:,} with {shortfall}. That would take about "
            f"{needed:.1e} shots: raise max_shots, or ask for a larger precision."
        )
    elif reached > _SERIOUS_MISS * precision:
        warn(
            f"Finished with {shortfall}, because large outcomes that the early rounds had not "
            "seen turned up. The values and error bars hold; ask for a smaller precision to "
            "spend more shots."
        )
