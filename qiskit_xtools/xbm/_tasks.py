"""Running estimates: all of them a round at a time, so that they share the sampler's jobs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..execution import Experiment, Histogram, Runner, calibration_share
from ._apparatus import Apparatus
from ._bias import typical_shots
from ._mitigation import Mitigation
from ._rounds import Round
from ._schedule import Budget, Schedule
from ._tally import Tally, exact_values

# With a precision: the part of the variance left to the calibration, and the first one's shots.
_CALIBRATION_VARIANCE = 1 / 5
_FIRST_CALIBRATION = 1024
_MOST_TOP_UPS = 2


@dataclass(frozen=True, eq=False)
class Task:
    """Some observables at one set of parameter values. A precision of 0 asks for exact values."""

    apparatus: Apparatus
    values: np.ndarray
    budget: Budget

    @property
    def expected_shots(self) -> int:
        """A guess, before any shot, at how many it will take."""
        shots, precision = self.budget.shots, self.budget.precision
        return (
            min(shots, math.ceil(typical_shots(self.apparatus.plan, precision)))
            if precision
            else shots
        )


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
    tasks: Sequence[Task],
    runner: Runner,
    rng: np.random.Generator,
    *,
    adaptive: bool,
    mitigate: bool,
) -> list[Outcome]:
    """Return the outcome of each task."""
    sample = _sample_mitigated if mitigate else _sample
    if not runner.is_builtin:
        return sample(tasks, runner, rng, adaptive) if tasks else []
    # One at a time, so that each state is evolved once however little memory there is.
    return [
        _exact(task, runner)
        if task.budget.precision == 0
        else sample([task], runner, rng, adaptive)[0]
        for task in tasks
    ]


def _exact(task: Task, runner: Runner) -> Outcome:
    apparatus, plan = task.apparatus, task.apparatus.plan
    distributions = (
        (setting, runner.exact().distribution(apparatus.program(setting), task.values))
        for setting in plan.needed
    )
    values = exact_values(plan, apparatus.standardise(distributions))
    return Outcome(values, np.zeros(len(values)), values, 0, plan.needed, hit_limit=False)


def _sample(
    tasks: Sequence[Task], runner: Runner, rng: np.random.Generator, adaptive: bool
) -> list[Outcome]:
    schedules = _schedules(tasks, runner, adaptive)
    for index, round_, seen in _rounds(tasks, schedules, runner, rng):
        standard = tasks[index].apparatus.standardise(seen.items())
        schedules[index].tally.record(round_, dict(standard))
    return [_outcome(schedule, schedule.tally) for schedule in schedules]


def _sample_mitigated(
    tasks: Sequence[Task], runner: Runner, rng: np.random.Generator, adaptive: bool
) -> list[Outcome]:
    """Calibrate first, at the expense of the task that wants the best calibration."""
    wires = set().union(
        *(
            task.apparatus.wires
            for task in tasks
            if not adaptive or task.apparatus.plan.varies.any()
        )
    )
    wants = [_calibration_wanted(task) for task in tasks]
    payer, bills = int(np.argmax(wants)), np.zeros(len(tasks), dtype=int)
    calibration, bills[payer] = runner.calibrate(wires, wants[payer], rng)
    reduced = [
        replace(task, budget=_left(task.budget, bill))
        for task, bill in zip(tasks, bills, strict=True)
    ]
    schedules = _schedules(reduced, runner, adaptive)
    mitigations = [
        Mitigation(t.apparatus, t.expected_shots, centred=adaptive, rng=rng) for t in tasks
    ]
    for index, round_, seen in _rounds(tasks, schedules, runner, rng):
        mitigations[index].record(schedules[index].tally, round_, seen, calibration)
    slopes = [mitigation.slopes(calibration) for mitigation in mitigations]
    first = calibration
    for _ in range(_MOST_TOP_UPS):
        excess = [
            _excess(task, schedule.tally, calibration.variance_of(own))
            for task, schedule, own in zip(tasks, schedules, slopes, strict=True)
        ]
        payer = int(np.argmax(excess))
        room = tasks[payer].budget.shots - bills[payer] - int(schedules[payer].tally.shots.sum())
        held = runner.calibration_shots(wires)
        if excess[payer] <= 1 or (more := int(min(held * (1.2 * excess[payer] - 1), room))) < 2:
            break
        calibration, spent = runner.calibrate(wires, more, rng, top_up=True)
        bills[payer] += spent
    outcomes = []
    for schedule, mitigation, own, bill in zip(
        schedules, mitigations, slopes, bills.tolist(), strict=True
    ):
        tally = schedule.tally if calibration is first else mitigation.tally(calibration)
        found = _outcome(schedule, tally)
        errors = np.hypot(found.errors, np.sqrt(calibration.variance_of(own)))
        raw = mitigation.tally(None).result()[0]
        outcomes.append(
            replace(found, errors=errors, raw=raw, shots=found.shots + bill, calibration_shots=bill)
        )
    return outcomes


def _calibration_wanted(task: Task) -> int:
    share = calibration_share(task.budget.shots)
    return share if task.budget.precision is None else min(share, _FIRST_CALIBRATION)


def _left(budget: Budget, spent: int) -> Budget:
    """Return what the main rounds may spend. With a precision, room is kept for a top-up."""
    if budget.precision is None:
        return Budget(max(1, budget.shots - int(spent)), None)
    kept = max(int(spent), calibration_share(budget.shots))
    return Budget(
        max(1, budget.shots - kept), budget.precision * math.sqrt(1 - _CALIBRATION_VARIANCE)
    )


def _excess(task: Task, tally: Tally, variances: np.ndarray) -> float:
    """Return the calibration's variance over what the task's precision leaves to it."""
    if not (precision := task.budget.precision):
        return 0.0
    used = np.minimum(tally.result()[1] / precision, 1) ** 2
    ratios = np.minimum(np.sqrt(variances) / precision, 1e9) ** 2
    return float((ratios / np.maximum(1 - used, _CALIBRATION_VARIANCE)).max(initial=0))


def _schedules(tasks: Sequence[Task], runner: Runner, adaptive: bool) -> list[Schedule]:
    return [
        Schedule(task.apparatus.plan, task.budget, adaptive=adaptive, coarse=not runner.is_builtin)
        for task in tasks
    ]


def _rounds(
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


def _outcome(schedule: Schedule, tally: Tally) -> Outcome:
    values, errors = tally.result()
    settings = np.flatnonzero(tally.shots).tolist()
    return Outcome(values, errors, values, int(tally.shots.sum()), settings, schedule.hit_limit)
