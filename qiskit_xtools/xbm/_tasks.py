"""Running estimates: all of them a round at a time, so that they share the sampler's jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._spread import spread
from ..execution import Call, Experiment, Histogram, Runner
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


Sample = Callable[[Call, Sequence[Task]], list[Outcome]]


def run_tasks(
    call: Call, tasks: Sequence[Task], sample: Sample, *, calibrates: bool
) -> list[Outcome]:
    """Return the outcome of each task, from ``sample`` unless it is exact."""
    if not call.runner.is_builtin:
        return sample(call, tasks) if tasks else []
    # One at a time, so that each state is evolved once however little memory there is.
    apparatuses = list(dict.fromkeys(task.apparatus for task in tasks))
    place = {apparatus: index for index, apparatus in enumerate(apparatuses)}
    rows = [(place[task.apparatus], task.values, task.budget) for task in tasks]
    alone = partial(_run_alone, apparatuses, sample)  # Workers get each apparatus once.
    if calibrates:  # Each task relies on the calibration of those before it.
        return spread(partial(alone, call), rows, None, "Parameter rows")
    return call.branch(alone, rows, "Parameter rows")


def _run_alone(
    apparatuses: list[Apparatus], sample: Sample, call: Call, row: tuple[int, np.ndarray, Budget]
) -> Outcome:
    task = Task(apparatuses[row[0]], *row[1:])
    return _exact(task, call.runner) if task.budget.precision == 0 else sample(call, [task])[0]


def _exact(task: Task, runner: Runner) -> Outcome:
    apparatus, plan = task.apparatus, task.apparatus.plan
    distributions = (
        (setting, runner.exact().distribution(apparatus.program(setting), task.values))
        for setting in plan.needed
    )
    values = exact_values(plan, apparatus.standardise(distributions))
    return Outcome(values, np.zeros(len(values)), values, 0, plan.needed, hit_limit=False)


def sample_plainly(call: Call, tasks: Sequence[Task], *, adaptive: bool) -> list[Outcome]:
    """Take every outcome as it is read."""
    schedules = [schedule_for(task, call.runner, adaptive=adaptive) for task in tasks]
    for index, round_, seen in rounds(call, tasks, schedules):
        standard = tasks[index].apparatus.standardise(seen.items())
        schedules[index].tally.record(round_, dict(standard))
    return [outcome_of(schedule, schedule.tally) for schedule in schedules]


def schedule_for(task: Task, runner: Runner, *, adaptive: bool) -> Schedule:
    """Return a task's schedule, with round shot counts on a device."""
    return Schedule(
        task.apparatus.plan, task.budget, adaptive=adaptive, coarse=not runner.is_builtin
    )


def rounds(
    call: Call, tasks: Sequence[Task], schedules: Sequence[Schedule]
) -> Iterator[tuple[int, Round, Mapping[int, Histogram]]]:
    """Yield a task's index, its round and the outcomes, which the caller must add to its tally."""
    while active := [
        (index, round_, np.flatnonzero(round_.shots).tolist())
        for index, schedule in enumerate(schedules)
        if (round_ := schedule.next_round(call.rng))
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
        histograms = iter(call.run(experiments))
        for index, round_, settings in active:
            yield index, round_, {setting: next(histograms) for setting in settings}


def outcome_of(schedule: Schedule, tally: Tally) -> Outcome:
    """Return the result of a finished schedule, as ``tally`` has counted it."""
    values, errors = tally.result()
    settings = np.flatnonzero(tally.shots).tolist()
    return Outcome(values, errors, values, int(tally.shots.sum()), settings, schedule.hit_limit)
