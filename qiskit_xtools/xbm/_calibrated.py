"""Running estimates with readout mitigation, and sharing out the cost of its calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..execution import Calibration, Call, calibration_share
from ._bias import typical_shots
from ._mitigation import Mitigation
from ._schedule import Budget, Schedule
from ._tasks import Outcome, Task, outcome_of, rounds, schedule_for

# With a precision: the part of the variance left to the calibration, and the first one's shots.
_CALIBRATION_VARIANCE = 1 / 5
_FIRST_CALIBRATION = 1024
_MOST_TOP_UPS = 2


@dataclass(eq=False)
class _Account:
    """A task that has run: its rounds, the calibration shots charged to it, and its slopes."""

    task: Task
    schedule: Schedule
    mitigation: Mitigation
    fee: int
    slopes: np.ndarray

    def excess(self, calibration: Calibration) -> float:
        """Return the calibration's variance over what the task's precision leaves to it."""
        if not (precision := self.task.budget.precision):
            return 0.0
        used = np.minimum(self.schedule.tally.result()[1] / precision, 1) ** 2
        ratios = np.minimum(np.sqrt(calibration.variance_of(self.slopes)) / precision, 1e9) ** 2
        return float((ratios / np.maximum(1 - used, _CALIBRATION_VARIANCE)).max(initial=0))

    def outcome(self, calibration: Calibration, *, recount: bool) -> Outcome:
        """Return the result; ``recount`` if the rounds were tallied with an older calibration."""
        tally = self.mitigation.tally(calibration) if recount else self.schedule.tally
        found = outcome_of(self.schedule, tally)
        return replace(
            found,
            errors=np.hypot(found.errors, np.sqrt(calibration.variance_of(self.slopes))),
            raw=self.mitigation.tally(None).result()[0],
            shots=found.shots + self.fee,
            calibration_shots=self.fee,
        )


def sample_mitigated(call: Call, tasks: Sequence[Task], *, adaptive: bool) -> list[Outcome]:
    """Calibrate first, at the expense of the task that wants the best calibration."""
    measuring = (task for task in tasks if not adaptive or task.apparatus.plan.varies.any())
    wires = {wire for task in measuring for wire in task.apparatus.wires}
    wants, fees = [_calibration_wanted(task.budget) for task in tasks], [0] * len(tasks)
    first, fees[int(np.argmax(wants))] = call.calibrate(wires, max(wants))
    schedules = [
        schedule_for(replace(task, budget=_left(task.budget, fee)), call.runner, adaptive=adaptive)
        for task, fee in zip(tasks, fees, strict=True)
    ]
    mitigations = [
        Mitigation(task.apparatus, _expected_shots(task), centred=adaptive, rng=call.rng)
        for task in tasks
    ]
    for index, round_, seen in rounds(call, tasks, schedules):
        mitigations[index].record(schedules[index].tally, round_, seen, first)
    slopes = (mitigation.slopes(first) for mitigation in mitigations)
    accounts = list(map(_Account, tasks, schedules, mitigations, fees, slopes))
    last = _topped_up(call, first, accounts, wires)
    return [account.outcome(last, recount=last is not first) for account in accounts]


def _topped_up(
    call: Call, calibration: Calibration, accounts: Sequence[_Account], wires: set[int]
) -> Calibration:
    """Add calibration shots, now that it is known how much each precision depends on them."""
    for _ in range(_MOST_TOP_UPS):
        excesses = [account.excess(calibration) for account in accounts]
        payer = accounts[int(np.argmax(excesses))]
        room = payer.task.budget.shots - payer.fee - int(payer.schedule.tally.shots.sum())
        held = call.runner.noise.calibrator.shots_held(wires)
        more = int(min(held * (1.2 * max(excesses) - 1), room))
        if max(excesses) <= 1 or more < 2:
            break
        calibration, spent = call.calibrate(wires, more, top_up=True)
        payer.fee += spent
    return calibration


def _calibration_wanted(budget: Budget) -> int:
    share = calibration_share(budget.shots)
    return share if budget.precision is None else min(share, _FIRST_CALIBRATION)


def _left(budget: Budget, fee: int) -> Budget:
    """Return what the main rounds may spend. With a precision, room is kept for a top-up."""
    if budget.precision is None:
        return Budget(max(1, budget.shots - fee), None)
    shots = max(1, budget.shots - max(fee, calibration_share(budget.shots)))
    return Budget(shots, budget.precision * math.sqrt(1 - _CALIBRATION_VARIANCE))


def _expected_shots(task: Task) -> int:
    shots, precision = task.budget.shots, task.budget.precision
    return (
        min(shots, math.ceil(typical_shots(task.apparatus.plan, precision))) if precision else shots
    )
