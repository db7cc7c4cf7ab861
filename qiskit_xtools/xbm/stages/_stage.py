"""The interface of a stage."""

from __future__ import annotations

from ...execution import CalibrationOrder, Preparation
from ...operators import Pub
from .._rounds import Planned, Rounds, Seen
from .._tasks import FinishedTask, Task
from ..planning import Conditions
from ..shots import Result

# Where a device reports no gate errors, the failures a shot that are assumed: 50 gates at 0.6%.
ASSUMED_FAILURES = 0.3


class Stage:
    """One feature, which overrides the steps that it needs. It never asks whether another is on.

    The steps are in the order of a call. The first two come before any shot, so they may refuse.

    Attributes:
        links_tasks: Whether a task relies on what was measured for those before it.
    """

    links_tasks = False

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        """Change what the choice of settings depends on."""
        return conditions

    def expand(self, task: Task) -> list[Task]:
        """Ask for more experiments, or change what a task's outcomes are worth."""
        return [task]

    def wrap(self, rounds: Rounds) -> Rounds:
        """Take part in each round, through a :class:`RoundsWrapper`."""
        return rounds

    def combine(self, task: Task, results: list[Result]) -> Result:
        """Return a task's result, given those of the tasks that :meth:`expand` made of it."""
        return results[0]


class RoundsWrapper(Rounds):
    """Hands each step on to the rounds inside."""

    def __init__(self, inner: Rounds) -> None:
        self._inner, self.execution, self.tasks = inner, inner.execution, inner.tasks
        self.estimates, self.allocators = inner.estimates, inner.allocators

    def plan(self, *, wants_another: bool = False) -> Planned:
        return self._inner.plan(wants_another=wants_another)

    def run(self, planned: Planned, calibration: CalibrationOrder | None = None) -> Seen:
        return self._inner.run(planned, calibration)

    def record(self, planned: Planned, seen: Seen) -> None:
        self._inner.record(planned, seen)

    def finish(self) -> list[FinishedTask]:
        return self._inner.finish()
