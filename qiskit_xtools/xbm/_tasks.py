"""Running estimates: all of them a round at a time, so that they share the sampler's jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..execution import Experiment, Histogram, Runner
from ._apparatus import Apparatus
from ._rounds import Round
from ._schedule import Budget, Schedule
from ._tally import Tally, exact_values


@dataclass(frozen=True, eq=False)
class Task:
    """Some observables at one set of parameter values. A precision of 0 asks for exact values."""

    apparatus: Apparatus
    values: np.ndarray
    budget: Budget


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's values and standard errors, and what they cost. ``raw`` has no correction."""

    values: np.ndarray
    errors: np.ndarray
    raw: np.ndarray
    shots: int
    settings_run: list[int]
    hit_limit: bool
    calibration_shots: int = 0


def run_tasks(
    tasks: Sequence[Task], runner: Runner, sample: Callable[[Sequence[Task]], list[Outcome]]
) -> list[Outcome]:
    """Return the outcome of each task, from ``sample`` unless it is exact."""
    if not runner.is_builtin:
        return sample(tasks) if tasks else []
    # One at a time, so that each state is evolved once however little memory there is.
    return [
        _exact(task, runner) if task.budget.precision == 0 else sample([task])[0] for task in tasks
    ]


def _exact(task: Task, runner: Runner) -> Outcome:
    apparatus, plan = task.apparatus, task.apparatus.plan
    distributions = (
        (setting, runner.exact().distribution(apparatus.program(setting), task.values))
        for setting in plan.needed
    )
    values = exact_values(plan, apparatus.standardise(distributions))
    return Outcome(values, np.zeros(len(values)), values, 0, plan.needed, hit_limit=False)


def sample_plainly(
    tasks: Sequence[Task], runner: Runner, rng: np.random.Generator, *, adaptive: bool
) -> list[Outcome]:
    """Take every outcome as it is read."""
    schedules = [schedule_for(task, runner, adaptive=adaptive) for task in tasks]
    for index, round_, seen in rounds(tasks, schedules, runner, rng):
        standard = tasks[index].apparatus.standardise(seen.items())
        schedules[index].tally.record(round_, dict(standard))
    return [outcome_of(schedule, schedule.tally) for schedule in schedules]


def schedule_for(task: Task, runner: Runner, *, adaptive: bool) -> Schedule:
    """Return a task's schedule, with round shot counts on a device."""
    return Schedule(
        task.apparatus.plan, task.budget, adaptive=adaptive, coarse=not runner.is_builtin
    )


def rounds(
    tasks: Sequence[Task], schedules: Sequence[Schedule], runner: Runner, rng: np.random.Generator
) -> Iterator[tuple[int, Round, Mapping[int, Histogram]]]:
    """Yield a task's index, its round and the outcomes, which the caller must add to its tally."""
    while active := [
        (index, round_, np.flatnonzero(round_.shots).tolist())
        for index, schedule in enumerate(schedules)
        if (round_ := schedule.next_round(rng))
    ]:
        experiments = [
            Experiment(
                tasks[index].apparatus.program(setting),
                tasks[index].values,
                int(round_.shots[setting]),
            )
            for index, round_, settings in active
            for setting in settings
        ]
        histograms = iter(runner.run(experiments, rng))
        for index, round_, settings in active:
            yield index, round_, {setting: next(histograms) for setting in settings}


def outcome_of(schedule: Schedule, tally: Tally) -> Outcome:
    """Return the result of a finished schedule, as ``tally`` has counted it."""
    values, errors = tally.result()
    settings = np.flatnonzero(tally.shots).tolist()
    return Outcome(values, errors, values, int(tally.shots.sum()), settings, schedule.hit_limit)
