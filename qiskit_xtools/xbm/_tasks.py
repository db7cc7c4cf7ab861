"""What the rounds work on, and what it costs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..operators import Pub
from .planning import Budget, Conditions, Plan, SectorPlan, typical_shots
from .settings import MeasurementCircuits
from .shots import Learner, Pilot, Result, RunningEstimate, next_pilot


@dataclass(frozen=True, eq=False)
class Task:
    """Some observables on one state. The stages may change it, or make several of it.

    Attributes:
        plan: What to measure, under which ``conditions``, and with what ``selection`` of shots.
        circuits: What measures it.
        budget: What to spend. A precision of 0 asks for exact values.
        make_estimate: Gives what adds up its outcomes.
        make_learner: Gives what learns from that estimate.
        values: Those of the parameters. While the stages expand it, they are the pub's first.
        pilot: What earlier tasks with the same ``pilot_key`` have learnt.
    """

    plan: Plan
    selection: SectorPlan | None
    conditions: Conditions
    circuits: MeasurementCircuits
    budget: Budget
    make_estimate: Callable[..., RunningEstimate] = RunningEstimate
    make_learner: Callable[[RunningEstimate], Learner] = Learner
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pilot: Pilot | None = None
    pilot_key: bytes = b""

    @property
    def is_exact(self) -> bool:
        """Whether it takes no shots, but exact probabilities."""
        return self.budget.precision == 0

    @property
    def expected_shots(self) -> int:
        """About what it will spend."""
        shots, precision = self.budget.shots, self.budget.precision
        return min(shots, math.ceil(typical_shots(self.plan, precision))) if precision else shots

    @property
    def mixed_values(self) -> np.ndarray:
        """What its values tend to under endless noise."""
        return self.selection.mixed_values if self.selection else self.plan.mean_over()


@dataclass(eq=False)
class FinishedTask:
    """A task's result, what it cost, and its ``lessons`` for the next call's pilot."""

    result: Result
    settings_run: list[int]
    shots: int = 0
    hit_limit: bool = False
    lessons: dict[str, Any] = field(default_factory=dict)
    calibration_shots: int = 0


@dataclass(frozen=True, eq=False)
class TaskGroup:
    """The tasks of one estimate, the budget of all, and the way from their results to its own."""

    tasks: list[Task]
    budget: Budget
    combine: Callable[[Iterator[Result]], Result]


@dataclass(frozen=True, eq=False)
class PubWork:
    """A checked pub, with a group of tasks for each of its sets of parameter values."""

    pub: Pub
    groups: list[TaskGroup]

    @property
    def tasks(self) -> list[Task]:
        """Those of all groups, in order."""
        return [task for group in self.groups for task in group.tasks]

    def learnt_pilots(self, finished: Sequence[FinishedTask]) -> list[Any]:
        """Return the next pilot, as plain data, for each distinct ``pilot_key`` in order."""
        lessons, firsts = defaultdict(list), dict[bytes, Task]()
        for task, done in zip(self.tasks, finished, strict=True):
            firsts.setdefault(task.pilot_key, task)
            lessons[task.pilot_key].append(done.lessons | {"shots": done.shots})
        pilots = (next_pilot(task.plan, task.pilot, lessons[key]) for key, task in firsts.items())
        return [pilot and vars(pilot) for pilot in pilots]


def all_tasks(works: Sequence[PubWork]) -> list[Task]:
    """Return them in order."""
    return [task for work in works for task in work.tasks]
