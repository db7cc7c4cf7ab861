"""What a call would cost, and making it fit a time limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._utils import defer_warnings
from ..execution import JOB_SECONDS, MAX_EXECUTIONS, Device, DryRun, round_seconds
from ._loop import RoundLoop
from ._rounds import Planned, Rounds, Seen
from ._tasks import PubWork, Task, TaskGroup, all_tasks
from .planning import Budget, Z
from .stages import RoundsWrapper, Stage

# Rows of equal shots may add 2%, and a calibration's shots may take longer than the others.
_TIME_MARGIN = 1.05


@dataclass(frozen=True)
class XBMForecast:
    """What :meth:`XBMEstimator.run` is expected to spend on some pubs.

    Attributes:
        jobs: The sampler's jobs.
        rounds: How often the call waits for jobs before it can go on.
        circuits: The distinct circuits, with those of any calibration. Where each circuit is
            billed, it is every one that is sent.
        shots: The total.
        seconds: The device time: 2 s a job, and each shot's delay and duration. A Session also
            counts 5 s between rounds. It is 0 on a plain simulator.
    """

    jobs: int
    rounds: int
    circuits: int
    shots: int
    seconds: float


class _ExpectedRounds(RoundsWrapper):
    def record(self, planned: Planned, seen: Seen) -> None:
        for index, round_ in planned.items():
            self.estimates[index].assume(round_)


class _AsExpected(Stage):
    """Takes each round to have shown what was expected, whatever came back."""

    def wrap(self, rounds: Rounds) -> Rounds:
        return _ExpectedRounds(rounds)


def forecast_cost(loop: RoundLoop, device: Device, tasks: Sequence[Task]) -> XBMForecast:
    """Go through the rounds as if each state were as expected: as before, or else random."""
    run = DryRun(device)
    with defer_warnings([]):
        forecasting = replace(loop, stages=[_AsExpected(), *loop.stages])
        forecasting.together(run, [task for task in tasks if not task.is_exact])
    circuits = run.num_circuits or len(run.programs)
    return XBMForecast(run.num_jobs, run.num_rounds, circuits, run.shots, round(run.seconds, 2))


def within_time(
    loop: RoundLoop, device: Device, works: list[PubWork], seconds: float
) -> list[PubWork]:
    """Lower the shots that each precision may take, so that the call fits ``seconds``.

    Raises:
        ValueError: If the shots that are fixed, and the jobs themselves, already take longer.
    """
    tasks = all_tasks(works)
    precise = [task for task in tasks if task.budget.precision and task.plan.needed]
    fixed = forecast_cost(loop, device, [task for task in tasks if task.budget.precision is None])
    spare, shots = seconds - fixed.seconds, 0
    if precise:
        most_rounds = loop.policy.most_rounds(tasks)
        spare -= round_seconds(device.service, 0) * (most_rounds - fixed.rounds)
        each = sum(device.shot_seconds(task.circuits.program(Z)) for task in precise)
        extra_jobs = int(spare / each / _TIME_MARGIN) * len(precise) // MAX_EXECUTIONS
        shots = int((spare - JOB_SECONDS * extra_jobs) / each / _TIME_MARGIN)
    if spare < 0 or (precise and shots < 1):
        raise ValueError(
            f"This call needs over {seconds - spare:,.1f} s, and max_execution_time is "
            f"{seconds:g}. Raise it, or lower default_shots or max_rounds."
        )
    return [PubWork(work.pub, [_limited(group, shots) for group in work.groups]) for work in works]


def _limited(group: TaskGroup, shots: int) -> TaskGroup:
    """Let no task with a precision take more than ``shots``."""
    tasks = [
        replace(task, budget=Budget(shots, task.budget.precision, "max_execution_time"))
        if task.budget.precision and 0 < shots < task.budget.shots
        else task
        for task in group.tasks
    ]
    if (total := sum(task.budget.shots for task in tasks)) == group.budget.shots:
        return group
    budget = Budget(total, group.budget.precision, "max_execution_time")
    return replace(group, tasks=tasks, budget=budget)
