"""The loop over rounds: plan one for every task, run them together, and add them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._utils import parallel_map
from ..execution import Calibration, CalibrationOrder, Execution, Experiment
from ._tasks import EstimationTask, TaskResult
from .mitigation import (
    MitigatedEstimate,
    after_calibration,
    calibration_excess,
    first_calibration_shots,
)
from .planning import Budget, Z
from .shots import RunningEstimate, ShotAllocator, exact_values

_MOST_TOP_UPS = 2


@dataclass(frozen=True)
class RoundLoop:
    """Takes tasks to their results.

    Attributes:
        allocator: The kind that fixes each round's shots.
        mitigates: Whether readout error is calibrated and corrected.
    """

    allocator: type[ShotAllocator]
    mitigates: bool

    def run(self, execution: Execution, tasks: Sequence[EstimationTask]) -> list[TaskResult]:
        """Return the result of each task."""
        is_exact = [task.budget.precision == 0 for task in tasks]
        if tasks and execution.device.is_hardware_like and not any(is_exact):
            return self._sample(execution, tasks)  # Together, so that they share jobs.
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
            return self._sample(execution, [task])[0]
        circuits, distribution = task.circuits, execution.device.exact().distribution
        distributions = (
            (setting, circuits.canonical(setting, distribution(circuits.program(setting), row[1])))
            for setting in task.plan.needed
        )
        values = exact_values(task.plan, distributions)
        return TaskResult(values, np.zeros(len(values)), values, task.plan.needed)

    def _sample(self, execution: Execution, tasks: Sequence[EstimationTask]) -> list[TaskResult]:
        budgets, centred = [task.budget for task in tasks], self.allocator.is_centred
        if not self.mitigates:
            plain = [RunningEstimate(task.plan, task.circuits, centred=centred) for task in tasks]
            return self._run_rounds(execution, tasks, plain, budgets)
        wanted = list(map(first_calibration_shots, budgets))
        order = execution.order_calibration(self._wires(tasks), wanted, share=int)
        calibration, rng = execution.calibrate(order), execution.rng
        estimates = [
            MitigatedEstimate(
                t.plan, t.circuits, calibration, t.expected_shots, rng, centred=centred
            )
            for t in tasks
        ]
        budgets = list(map(after_calibration, budgets, order.fees))
        results = self._run_rounds(execution, tasks, estimates, budgets)
        return _with_calibration_error(execution, tasks, estimates, results, order, calibration)

    def _run_rounds(
        self,
        execution: Execution,
        tasks: Sequence[EstimationTask],
        estimates: Sequence[RunningEstimate],
        budgets: Sequence[Budget],
    ) -> list[TaskResult]:
        allocate = partial(self.allocator, round_shots=execution.device.is_hardware_like)
        allocators = list(map(allocate, estimates, budgets))
        while rounds := [
            (task, estimate, round_, np.flatnonzero(round_.shots).tolist())
            for task, estimate, allocator in zip(tasks, estimates, allocators, strict=True)
            if (round_ := allocator.next_round(execution.rng))
        ]:
            experiments = [
                Experiment(task.circuits.program(setting), task.values, int(round_.shots[setting]))
                for task, _, round_, settings in rounds
                for setting in settings
            ]
            histograms = iter(execution.run(experiments))
            for _, estimate, round_, settings in rounds:
                estimate.record(round_, {setting: next(histograms) for setting in settings})
        return list(map(_result, estimates, allocators))

    def _wires(self, tasks: Sequence[EstimationTask]) -> set[int]:
        """Return every wire that some setting reads. Routing can differ, so all are compiled."""
        plans = {
            task.circuits: task.plan for task in tasks if self.allocator.needs_shots(task.plan)
        }
        programs = (
            circuits.program(i) for circuits, plan in plans.items() for i in {Z, *plan.needed}
        )
        return {wire for program in programs for wire in program.measured_wires}


def _result(estimate: RunningEstimate, allocator: ShotAllocator) -> TaskResult:
    (values, stds), shots = estimate.result(), estimate.shots
    settings = np.flatnonzero(shots).tolist()
    return TaskResult(values, stds, values, settings, int(shots.sum()), 0, allocator.hit_limit)


def _with_calibration_error(
    execution: Execution,
    tasks: Sequence[EstimationTask],
    estimates: Sequence[MitigatedEstimate],
    results: list[TaskResult],
    order: CalibrationOrder,
    calibration: Calibration,
) -> list[TaskResult]:
    """Add calibration shots where a precision turns out to need them, and count what is left."""
    jacobians, fees = [estimate.jacobian() for estimate in estimates], np.array(order.fees)
    for _ in range(_MOST_TOP_UPS):
        excesses = [
            calibration_excess(task.budget, result.stds, calibration.variance_of(jacobian))
            for task, result, jacobian in zip(tasks, results, jacobians, strict=True)
        ]
        payer, held = int(np.argmax(excesses)), execution.device.calibrator.shots_held(order.wires)
        room = tasks[payer].budget.shots - fees[payer] - results[payer].shots
        if excesses[payer] <= 1 or (more := int(min(held * (1.2 * excesses[payer] - 1), room))) < 2:
            break
        order = replace(order, shots=more, payer=payer)
        calibration = execution.calibrate(order, top_up=True)
        fees += order.fees
    for index, (estimate, jacobian) in enumerate(zip(estimates, jacobians, strict=True)):
        values, stds = estimate.recalibrated(calibration).result()
        results[index] = replace(
            results[index],
            values=values,
            stds=np.hypot(stds, np.sqrt(calibration.variance_of(jacobian))),
            raw=estimate.raw.result()[0],
            calibration_shots=int(fees[index]),
        )
    return results
