"""One estimate as a task, and the way from the results of a pub's tasks to its own."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import warn
from ..operators import Pub
from .planning import Budget, Plan, typical_shots
from .settings import MeasurementCircuits
from .shots import Pilot, next_pilot

# Short of max_shots, only an outcome too rare for the early rounds misses the precision by this.
_SERIOUS_MISS = 1.5


@dataclass(frozen=True, eq=False)
class EstimationTask:
    """Some observables at one set of parameter values. A precision of 0 asks for exact values."""

    plan: Plan
    circuits: MeasurementCircuits
    budget: Budget
    values: np.ndarray
    pilot: Pilot | None = None

    @property
    def expected_shots(self) -> int:
        """About what it will spend."""
        shots, precision = self.budget.shots, self.budget.precision
        return min(shots, math.ceil(typical_shots(self.plan, precision))) if precision else shots


@dataclass(frozen=True, eq=False)
class TaskResult:
    """A task's values and standard errors, and what they cost. ``raw`` has no correction.

    ``variances`` and ``calibration_needed`` are for the next call's pilot.
    """

    values: np.ndarray
    stds: np.ndarray
    raw: np.ndarray
    settings_run: list[int]
    shots: int = 0
    calibration_shots: int = 0
    hit_limit: bool = False
    variances: np.ndarray | None = None
    calibration_needed: int = 0


def summarise_pub(
    pub: Pub, tasks: Sequence[EstimationTask], results: Sequence[TaskResult]
) -> dict[str, Any]:
    """Return a pub's values and metadata as plain data, and warn if its precision was missed."""
    if pub.precision and results:
        _warn_if_imprecise(results, pub.precision, tasks[0].budget)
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


def learnt_pilots(tasks: Sequence[EstimationTask], results: Sequence[TaskResult]) -> list[Any]:
    """Return the next pilot, as plain data, for each distinct plan of the tasks in order."""
    by_plan = defaultdict(list)
    for task, result in zip(tasks, results, strict=True):
        by_plan[task.circuits].append((task, result))
    pilots = []
    for group in by_plan.values():
        task, found = group[0][0], [result for _, result in group]
        tables = [result.variances for result in found if result.variances is not None]
        sizes = min(r.shots for r in found), max(r.calibration_needed for r in found)
        pilot = next_pilot(task.plan, task.pilot, tables, *sizes) if tables else None
        pilots.append(pilot and vars(pilot))
    return pilots


def _warn_if_imprecise(results: Sequence[TaskResult], precision: float, budget: Budget) -> None:
    reached = max(float(result.stds.max()) for result in results)
    shortfall = f"a precision of {reached:.3g}, not the {precision:.3g} asked for"
    if any(result.hit_limit and result.stds.max() > precision for result in results):
        needed = budget.shots * min(reached / precision, 1e100) ** 2
        limit = f"max_shots={budget.shots:,}" if budget.limit == "max_shots" else budget.limit
        warn(
            f"Stopped at {limit} with {shortfall}. That would take about {needed:.1e} shots: "
            f"raise {budget.limit}, or ask for a larger precision."
        )
    elif reached > _SERIOUS_MISS * precision:
        warn(
            f"Finished with {shortfall}, because the last round showed a larger variance than "
            "anything before it. The values and error bars hold; ask for a smaller precision to "
            "spend more shots."
        )
