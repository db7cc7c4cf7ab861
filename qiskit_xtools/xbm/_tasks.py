"""Running estimates: all of them a round at a time, so that they share the sampler's jobs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..execution import Experiment, Runner
from ._apparatus import Apparatus
from ._schedule import Budget, Schedule
from ._tally import exact_values


@dataclass(frozen=True, eq=False)
class Task:
    """Some observables at one set of parameter values. A precision of 0 asks for exact values."""

    apparatus: Apparatus
    values: np.ndarray
    budget: Budget


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's values and standard errors, and what they cost."""

    values: np.ndarray
    errors: np.ndarray
    shots: int
    settings_run: list[int]
    hit_limit: bool


def run_tasks(
    tasks: Sequence[Task], runner: Runner, rng: np.random.Generator, *, adaptive: bool
) -> list[Outcome]:
    """Return the outcome of each task."""
    if not runner.is_builtin:
        return _sample(tasks, runner, rng, adaptive)
    # One at a time, so that each state is evolved once however little memory there is.
    return [
        _exact(task, runner)
        if task.budget.precision == 0
        else _sample([task], runner, rng, adaptive)[0]
        for task in tasks
    ]


def _exact(task: Task, runner: Runner) -> Outcome:
    apparatus, plan = task.apparatus, task.apparatus.plan
    distributions = (
        (setting, runner.exact().distribution(apparatus.program(setting), task.values))
        for setting in plan.needed
    )
    values = exact_values(plan, apparatus.standardise(distributions))
    return Outcome(values, np.zeros(len(values)), 0, plan.needed, hit_limit=False)


def _sample(
    tasks: Sequence[Task], runner: Runner, rng: np.random.Generator, adaptive: bool
) -> list[Outcome]:
    schedules = [
        Schedule(task.apparatus.plan, task.budget, adaptive=adaptive, coarse=not runner.is_builtin)
        for task in tasks
    ]
    while active := [
        (task, schedule, round_, np.flatnonzero(round_.shots).tolist())
        for task, schedule in zip(tasks, schedules, strict=True)
        if (round_ := schedule.next_round(rng))
    ]:
        experiments = [
            Experiment(task.apparatus.program(setting), task.values, int(round_.shots[setting]))
            for task, _, round_, settings in active
            for setting in settings
        ]
        histograms = iter(runner.run(experiments, rng))
        for task, schedule, round_, settings in active:
            own = ((setting, next(histograms)) for setting in settings)
            schedule.tally.record(round_, dict(task.apparatus.standardise(own)))
    return [_outcome(schedule) for schedule in schedules]


def _outcome(schedule: Schedule) -> Outcome:
    shots = schedule.tally.shots
    values, errors = schedule.tally.result()
    return Outcome(
        values, errors, int(shots.sum()), np.flatnonzero(shots).tolist(), schedule.hit_limit
    )
