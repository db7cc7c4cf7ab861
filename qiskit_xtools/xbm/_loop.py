"""The loop over rounds: plan one for every task, run them together, and add them up."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils import parallel_map, warn
from ..execution import (
    IDEAL,
    JOB_SECONDS,
    Device,
    DryRun,
    Execution,
    Experiment,
    Histogram,
    Service,
    repeats_rows,
    round_seconds,
)
from ._tasks import EstimationTask, TaskResult
from .mitigation import CalibrationBudget, MitigatedEstimate, after_calibration
from .planning import Z
from .shots import Round, RunningEstimate, ShotAllocator, SplitLearner

# A precision that takes this many times the default shots of a device is announced first.
_SURPRISING_COST = 20


class RoundLimits(NamedTuple):
    """The most rounds for a number of shots, and for a precision."""

    for_shots: int
    for_precision: int

    @classmethod
    def of(cls, max_rounds: int | None, service: Service) -> RoundLimits | None:
        """Return the user's limit, or else that of a queue, or ``None`` if rounds are free."""
        if max_rounds is not None:
            return cls(max_rounds, max_rounds)
        return cls(2, 3) if service.queues else None


@dataclass(frozen=True)
class RoundLoop:
    """Takes tasks to their results.

    Attributes:
        allocator: The kind that fixes each round's shots.
        mitigates: Whether readout error is calibrated and corrected.
        limits: If there are any, rounds are scarce, and earlier calls serve as the pilot.
        usual_shots: The default for one estimate, against which a precision's cost is judged.
    """

    allocator: type[ShotAllocator]
    mitigates: bool
    limits: RoundLimits | None
    usual_shots: int

    def most_rounds(self, tasks: Sequence[EstimationTask]) -> float:
        """Return the limit that holds for some tasks."""
        if self.limits is None:
            return math.inf
        has_precision = any(task.budget.precision for task in tasks)
        return self.limits.for_precision if has_precision else self.limits.for_shots

    def run(self, execution: Execution, tasks: Sequence[EstimationTask]) -> list[TaskResult]:
        """Return the result of each task."""
        is_exact = [task.budget.precision == 0 for task in tasks]
        if tasks and execution.service != IDEAL and not any(is_exact):
            return self.sample(execution, tasks)  # Together, so that they share jobs.
        # One at a time, so that each state is evolved once however little memory there is.
        shared = {task.circuits: task for task in tasks}
        places = {circuits: index for index, circuits in enumerate(shared)}
        rows = [(places[task.circuits], task.values) for task in tasks]
        alone = partial(self._run_alone, list(shared.values()))  # Workers get each plan once.
        if self.mitigates and not all(is_exact):  # Each relies on the calibration of those before.
            return parallel_map(partial(alone, execution), rows, None, "Parameter rows")
        return execution.map_rows(alone, rows, "Parameter rows")

    def _run_alone(
        self, shared: list[EstimationTask], execution: Execution, row: tuple[int, np.ndarray]
    ) -> TaskResult:
        task = replace(shared[row[0]], values=row[1])
        if task.budget.precision != 0:
            return self.sample(execution, [task])[0]
        circuits, distribution = task.circuits, execution.device.exact().distribution
        distributions = (
            (setting, circuits.canonical(setting, distribution(circuits.program(setting), row[1])))
            for setting in task.plan.needed
        )
        estimate = RunningEstimate(task.plan, selection=task.selection, centred=False)
        estimate.record_exact(distributions)
        return TaskResult.of(estimate, settings_run=task.plan.needed)

    def sample(self, execution: Execution, tasks: Sequence[EstimationTask]) -> list[TaskResult]:
        """Take tasks through their rounds together."""
        device, rng, is_dry = execution.device, execution.rng, isinstance(execution, DryRun)
        execution.carries_calibration = self.limits is not None
        estimates, calibrations = self._estimates(execution, tasks)
        for task, estimate in zip(tasks, estimates, strict=True):
            if task.damping is not None:
                earlier = task.pilot.in_z(task.plan) if task.pilot else None
                estimate.learner = SplitLearner(
                    task.plan, task.circuits, task.damping, task.expected_shots, earlier
                )
        seconds = [
            device.shot_seconds(task.circuits.program(Z))
            if device.service.queues and task.plan.needed
            else 0
            for task in tasks
        ]
        allocators = [
            self._allocator(device.service, task, estimate, len(tasks), each)
            for task, estimate, each in zip(tasks, estimates, seconds, strict=True)
        ]
        rounds_left, is_announced = self.most_rounds(tasks), is_dry or not device.service.queues
        while not all(allocator.is_done for allocator in allocators):
            order = None if calibrations is None else calibrations.order(allocators)
            rounds_left -= 1
            # What a correction does to a precision is known only once it has been tried.
            is_untried = self.mitigates and any(
                task.budget.precision and not (estimate.rounds or task.pilot)
                for task, estimate in zip(tasks, estimates, strict=True)
            )
            is_last = not rounds_left or not (
                is_untried or _is_worth_a_round(device.service, tasks, allocators, seconds)
            )
            rounds = {
                index: round_
                for index, allocator in enumerate(allocators)
                if (round_ := allocator.next_round(rng, is_last=is_last))
            }
            if calibrations and order:
                calibrations.enlarge(order, rounds)
            is_announced = is_announced or self._announce(device, tasks, rounds, seconds)
            places = [(i, s) for i in rounds for s in np.flatnonzero(rounds[i].shots).tolist()]
            experiments = [
                Experiment(tasks[i].circuits.program(s), tasks[i].values, int(rounds[i].shots[s]))
                for i, s in places
            ]
            histograms = execution.run(
                experiments, [i for i, _ in places], order, reads_clusters=True
            )
            if calibrations and order:
                calibrations.settle(order)
            seen: dict[int, dict[int, Histogram]] = defaultdict(dict)
            for (index, setting), histogram in zip(places, histograms, strict=True):
                seen[index][setting] = histogram
            for index, round_ in rounds.items():
                if is_dry:
                    estimates[index].assume(round_)
                else:
                    _record(estimates[index], round_, seen[index], rng)
        return self._results(estimates, allocators, calibrations)

    def _estimates(
        self, execution: Execution, tasks: Sequence[EstimationTask]
    ) -> tuple[Sequence[RunningEstimate], CalibrationBudget | None]:
        centred = self.allocator.is_centred
        if not self.mitigates or not (wires := self._wires(tasks)):
            return [
                RunningEstimate(t.plan, t.circuits, t.pilot, t.selection, centred=centred)
                for t in tasks
            ], None
        estimates = [
            MitigatedEstimate(
                t.plan,
                t.circuits,
                t.pilot,
                t.selection,
                t.expected_shots,
                execution.rng,
                centred=centred,
            )
            for t in tasks
        ]
        return estimates, CalibrationBudget(execution, wires, estimates, [t.budget for t in tasks])

    def _allocator(
        self,
        service: Service,
        task: EstimationTask,
        estimate: RunningEstimate,
        num_tasks: int,
        seconds: float,
    ) -> ShotAllocator:
        budget = after_calibration(task.budget, 0) if self.mitigates else task.budget
        price = round_seconds(service, num_tasks * len(task.plan.needed) * seconds)
        job_shots = (seconds and price / (num_tasks * seconds)) if self.limits else None
        round_shots = service.equal_shots and not repeats_rows(service)
        return self.allocator(estimate, budget, round_shots=round_shots, job_shots=job_shots)

    def _announce(
        self,
        device: Device,
        tasks: Sequence[EstimationTask],
        rounds: Mapping[int, Round],
        seconds: Sequence[float],
    ) -> bool:
        """Warn, before it is sent, of a round that a precision has made very large."""
        shots = {index: int(round_.shots.sum()) for index, round_ in rounds.items()}
        limit = _SURPRISING_COST * self.usual_shots
        costly = [
            index for index in shots if tasks[index].budget.precision and shots[index] > limit
        ]
        if not costly or device.adapter is None:
            return False
        cost = JOB_SECONDS + sum(count * seconds[index] for index, count in shots.items())
        warn(
            f"precision={tasks[costly[0]].budget.precision:g} is about to take a round of "
            f"{sum(shots.values()):,} shots, or about {cost:,.0f} s of {device.name}. It is a "
            "standard error in the observable's own units. To spend less, cancel the job and ask "
            "for a larger precision, or set max_shots or options.max_execution_time.",
            at_once=True,
        )
        return True

    def _results(
        self,
        estimates: Sequence[RunningEstimate],
        allocators: Sequence[ShotAllocator],
        calibrations: CalibrationBudget | None,
    ) -> list[TaskResult]:
        finals, results = calibrations.results() if calibrations else [], []
        keeps_pilot = self.limits is not None and self.allocator.is_centred
        for index, (estimate, allocator) in enumerate(zip(estimates, allocators, strict=True)):
            fields: dict[str, Any] = {
                "variances": estimate.outlook().variances if keeps_pilot else None
            }
            if keeps_pilot and estimate.learner:
                fields["in_z"] = estimate.in_z
            if calibrations and isinstance(estimate, MitigatedEstimate):
                fields |= {
                    "raw": estimate.raw.result()[0],
                    "calibration_shots": int(calibrations.fees[index]),
                }
                estimate, fields["calibration_errors"], fields["calibration_needed"] = finals[index]
            results.append(TaskResult.of(estimate, hit_limit=allocator.hit_limit, **fields))
        return results

    def _wires(self, tasks: Sequence[EstimationTask]) -> set[int]:
        """Return every wire that some setting reads. Routing can differ, so all are compiled."""
        plans = {
            task.circuits: task.plan for task in tasks if self.allocator.needs_shots(task.plan)
        }
        programs = (
            circuits.program(i) for circuits, plan in plans.items() for i in {Z, *plan.usable}
        )
        return {wire for program in programs for wire in program.measured_wires}


def _record(
    estimate: RunningEstimate,
    round_: Round,
    seen: Mapping[int, Histogram],
    rng: np.random.Generator,
) -> None:
    learner = estimate.learner
    for part in learner.valued(round_, seen, rng) if learner else [(round_, seen)]:
        estimate.record(*part)


def _is_worth_a_round(
    service: Service,
    tasks: Sequence[EstimationTask],
    allocators: Sequence[ShotAllocator],
    seconds: Sequence[float],
) -> bool:
    """Tell whether one more round of learning would save shots that cost more than it does."""
    saved = np.dot([allocator.saving() for allocator in allocators], seconds)
    one_shot_each = np.dot([len(task.plan.needed) for task in tasks], seconds)
    return not service.queues or saved > round_seconds(service, one_shot_each)
