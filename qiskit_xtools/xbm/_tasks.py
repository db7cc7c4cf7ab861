"""What the round loop works on, and what it gives back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..execution import Histogram
from .mitigation import Extrapolation
from .planning import Budget, Plan, SectorPlan, typical_shots
from .settings import MeasurementCircuits
from .shots import Pilot, RunningEstimate, next_pilot


@dataclass(frozen=True, eq=False)
class EstimationTask:
    """Some observables at one set of parameter values and one folding of the gates.

    A precision of 0 asks for exact values. Tasks with one ``pilot_key`` learn from each other.
    Terms are shared if there is a ``damping``; see :class:`SplitLearner`.
    """

    plan: Plan
    selection: SectorPlan | None
    circuits: MeasurementCircuits
    budget: Budget
    values: np.ndarray
    pilot: Pilot | None = None
    pilot_key: bytes = b""
    damping: np.ndarray | None = None

    @property
    def expected_shots(self) -> int:
        """About what it will spend."""
        shots, precision = self.budget.shots, self.budget.precision
        return min(shots, math.ceil(typical_shots(self.plan, precision))) if precision else shots


@dataclass(frozen=True, eq=False)
class TaskResult:
    """A task's values, and what they cost.

    Attributes:
        values: With every correction.
        shot_errors: Their standard errors from their own shots.
        ensemble_errors: The same, were the shots of a twirling randomisation independent.
        calibration_errors: What each calibrated rate adds to those, in a row for each.
        raw: The values with no readout correction.
        unselected: The values with no selection.
        kept_share: The share of the state in the sector, and ``kept_error`` its standard error.
        is_starved: Whether selection left too few shots for an error bar.
        variances: For the next call's pilot, as are ``in_z`` and ``calibration_needed``.
    """

    values: np.ndarray
    shot_errors: np.ndarray
    ensemble_errors: np.ndarray
    calibration_errors: np.ndarray
    raw: np.ndarray
    unselected: np.ndarray
    kept_share: float
    kept_error: float
    is_starved: bool
    settings_run: list[int]
    shots: int = 0
    calibration_shots: int = 0
    hit_limit: bool = False
    variances: np.ndarray | None = None
    in_z: Histogram | None = None
    calibration_needed: int = 0

    @classmethod
    def of(cls, estimate: RunningEstimate, **fields: Any) -> TaskResult:
        """Read a finished estimate."""
        (values, errors), plan, ratios = estimate.result(), estimate.plan, estimate.ratios
        found: dict[str, Any] = {
            "calibration_errors": np.zeros((0, len(values))),
            "raw": values,
            "unselected": plan.constants + plan.scales * ratios.unselected if ratios else values,
            "kept_share": ratios.share if ratios else 1.0,
            "kept_error": ratios.share_error if ratios else 0.0,
            "is_starved": bool(ratios and ratios.is_starved),
            "settings_run": np.flatnonzero(estimate.shots).tolist(),
            "shots": int(estimate.shots.sum()),
        }
        if found["is_starved"]:  # Nothing is known but the range of the values.
            errors = plan.scales * plan.bounds.radius.sum(axis=0)
            values = plan.constants + plan.scales * plan.bounds.centre.sum(axis=0)
        ensemble = errors
        if (clustered := estimate.clustered_variance).any():
            ensemble = plan.scales * np.sqrt(np.maximum((errors / plan.scales) ** 2 - clustered, 0))
        return cls(values, errors, ensemble, **found | fields)

    @property
    def stds(self) -> np.ndarray:
        """The whole standard errors."""
        return np.hypot(self.shot_errors, np.linalg.norm(self.calibration_errors, axis=0))


@dataclass(frozen=True, eq=False)
class TaskGroup:
    """The tasks of one estimate: a single one, or one for each circuit of an extrapolation.

    Attributes:
        tasks: They share a plan and a state.
        budget: Of all together.
        extrapolation: How they are combined, if there are several.
        factors: The index of each task's noise factor.
    """

    tasks: list[EstimationTask]
    budget: Budget
    extrapolation: Extrapolation | None
    factors: list[int]


def all_tasks(groups: Sequence[TaskGroup]) -> list[EstimationTask]:
    """Return them in order."""
    return [task for group in groups for task in group.tasks]


def learnt_pilots(tasks: Sequence[EstimationTask], results: Sequence[TaskResult]) -> list[Any]:
    """Return the next pilot, as plain data, for each distinct ``pilot_key`` in order."""
    alike = defaultdict(list)
    for task, result in zip(tasks, results, strict=True):
        alike[task.pilot_key].append((task, result))
    pilots = []
    for pairs in alike.values():
        task, found = pairs[0][0], [result for _, result in pairs]
        tables = [result.variances for result in found if result.variances is not None]
        sizes = min(r.shots for r in found), max(r.calibration_needed for r in found)
        in_z = [result.in_z for result in found if result.in_z is not None]
        pilot = next_pilot(task.plan, task.pilot, tables, in_z, *sizes) if tables else None
        pilots.append(pilot and vars(pilot))
    return pilots
