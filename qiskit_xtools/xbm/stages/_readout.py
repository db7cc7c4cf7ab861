"""The stage that calibrates the readout, corrects each outcome, and counts that in error bars."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...execution import Calibration, CalibrationOrder, Histogram, Preparation, calibration_share
from ...operators import Pub
from .._rounds import Planned, Rounds, Seen
from .._tasks import FinishedTask, Task
from ..decoding import ReadoutCorrector
from ..planning import Budget, Conditions, Z
from ..shots import Round, RunningEstimate
from ._stage import RoundsWrapper, Stage

# With a precision, the part of the variance left to the calibration: as its part of a budget.
_CALIBRATION_VARIANCE = 1 / 5
# It shows a rate of 2% to within 0.6%, which is enough to judge how many more shots are needed.
_FIRST_CALIBRATION = 1024
# The need is predicted from a noisy calibration. So buy a fifth more, and try again once.
_TOP_UP_MARGIN, _MOST_TOP_UPS = 1.2, 2
_LEAST_ADDED = 1 / 8  # Of the shots held. By hand: less cuts the error by under 6%.
_OUTCOMES_FOR_JACOBIAN = 256  # They give the calibration's error to about 1 / sqrt(256), or 6%.
# Undoing a loss l adds 2 l to the variance and removes a bias of l. So it pays if shots * l is big.
_WORTH_UNDOING = 8


@dataclass(frozen=True)
class ReadoutCorrection(Stage):
    """Also undoes the reported noise of the appended CNOTs, but for ``cnot_bias_left``."""

    cnot_bias_left: float
    links_tasks = True

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        return conditions._replace(bias_left=self.cnot_bias_left)

    def wrap(self, rounds: Rounds) -> Rounds:
        pairs = zip(rounds.tasks, rounds.allocators, strict=True)
        plans = {task.circuits: task.plan for task, allocator in pairs if not allocator.is_done}
        # Routing can differ between settings, so all are compiled.
        programs = (each.program(i) for each, plan in plans.items() for i in {Z, *plan.usable})
        wires = {wire for program in programs for wire in program.measured_wires}
        return _CalibratedRounds(rounds, wires) if wires else rounds


class _CalibratedRounds(RoundsWrapper):
    """Buys a calibration for the rounds, out of the tasks' own budgets."""

    _order: CalibrationOrder
    _calibration: Calibration  # The latest, from the first round on.

    def __init__(self, inner: Rounds, wires: set[int]) -> None:
        super().__init__(inner)
        self._wires, self._paid = wires, np.zeros(len(self.tasks), dtype=np.int64)
        self._is_first = True
        self._outdated: set[int] = set()  # The tasks that have rounds under an older calibration.
        for task, estimate in zip(self.tasks, self.estimates, strict=True):
            estimate.correctors = partial(self._corrector, task)

    def plan(self, *, wants_another: bool = False) -> Planned:
        is_first, budgets = self._is_first, [task.budget for task in self.tasks]
        left = [
            self._shots_left(i) * (is_first or not a.is_done) for i, a in enumerate(self.allocators)
        ]
        wanted = [
            min(calibration_share(shots), _FIRST_CALIBRATION if budget.precision else shots)
            for shots, budget in zip(left, budgets, strict=True)
        ]
        order = self.execution.order_calibration(self._wires, [max(n, 1) for n in left], wanted)
        self.execution.calibrate(order)
        self._order, totals = order, (self._paid + order.shots).tolist()
        for allocator, budget, paid in zip(self.allocators, budgets, totals, strict=True):
            allocator.keep_to(_after_calibration(budget, paid))
        # What a correction does to a precision is known only once it has been tried.
        is_untried = any(
            budget.precision and not (estimate.rounds or estimate.pilot)
            for budget, estimate in zip(budgets, self.estimates, strict=True)
        )
        return super().plan(wants_another=wants_another or is_untried)

    def run(self, planned: Planned, calibration: CalibrationOrder | None = None) -> Seen:
        """If the calibration rides with the round, first give it what the precisions need."""
        order, precise = self._order, [i for i in planned if self.tasks[i].budget.precision]
        if self.execution.carries_calibration and precise:
            needs = [self._shots_expected(index, planned[index]) for index in precise]
            payer, held = precise[int(np.argmax(needs))], self._shots_held() + sum(order.shots)
            room = self._shots_left(payer) - order.shots[payer] - int(planned[payer].shots.sum())
            if (more := min(max(needs) - held, room)) >= max(2, int(held * _LEAST_ADDED)):
                order.shots[payer] += more
        seen = super().run(planned, order)
        self._settle(order)
        return seen

    def finish(self) -> list[FinishedTask]:
        """Correct all rounds by the last calibration, and add its error."""
        jacobians = list(map(self._jacobian, range(len(self.tasks))))
        if not self.execution.carries_calibration:
            self._top_up(jacobians)
        for index in sorted(self._outdated):
            estimate = self.estimates[index]
            self.estimates[index] = estimate.recounted(estimate.correctors)
        finished, calibration = super().finish(), self._calibration
        for index, (done, jacobian) in enumerate(zip(finished, jacobians, strict=True)):
            self.estimates[index].calibration = calibration
            raw = self.estimates[index].recounted(None).values
            result = replace(done.result, calibration_errors=calibration.errors_of(jacobian))
            done.result = result.with_details(raw_evs=raw)
            done.calibration_shots = int(self._paid[index])
            done.lessons["calibration_shots"] = self._shots_enough(
                self.tasks[index].budget, jacobian
            )
        return finished

    def _corrector(self, task: Task, setting: int) -> ReadoutCorrector:
        circuits, gates = task.circuits, task.circuits.gate_noise(setting)
        if gates and -task.expected_shots * np.expm1(gates.survivals.sum()) < _WORTH_UNDOING:
            gates = None
        wires = list(circuits.program(setting).measured_wires)
        inverse = self._calibration.inverse[wires]
        canonical = circuits.circuit(setting).canonical_outcomes
        return ReadoutCorrector(inverse, gates, canonical, self.execution.rng)

    def _jacobian(self, index: int) -> np.ndarray:
        estimate, circuits = self.estimates[index], self.tasks[index].circuits
        weights = sum((each.realised_weights for each in estimate.rounds), 0 * estimate.remaining)
        # Before the last round, each setting stands for the whole of its weight.
        weights /= np.where(estimate.remaining > 1e-9, np.maximum(1 - estimate.remaining, 1e-9), 1)
        parts = defaultdict(list)
        for _, as_read in estimate.history:
            for setting, histogram in as_read.items():
                parts[setting].append(replace(histogram, clusters=None))
        seen = {setting: Histogram.merge(histograms) for setting, histograms in parts.items()}
        wires = {setting: circuits.program(setting).measured_wires for setting in seen}
        return calibration_jacobian(estimate, self._calibration, seen, wires, weights)

    def _settle(self, order: CalibrationOrder) -> None:
        self._paid += order.shots
        if self._is_first or any(order.shots):
            self._calibration, self._is_first = cast(Calibration, order.calibration), False
            self._outdated |= {i for i, estimate in enumerate(self.estimates) if estimate.history}

    def _top_up(self, jacobians: list[np.ndarray]) -> None:
        """Add shots to the calibration, if a precision turns out to need them."""
        budgets = [task.budget for task in self.tasks]
        stds = [estimate.stds for estimate in self.estimates]
        for _ in range(_MOST_TOP_UPS):
            excesses = list(map(self._excess, budgets, stds, jacobians))
            payer = int(np.argmax(excesses))
            wanted = self._shots_held() * (_TOP_UP_MARGIN * excesses[payer] - 1)
            if excesses[payer] <= 1 or (more := int(min(wanted, self._shots_left(payer)))) < 2:
                return
            order = CalibrationOrder(self._wires, [more * (i == payer) for i in range(len(stds))])
            self.execution.calibrate(order, top_up=True)
            self._settle(order)

    def _shots_held(self) -> int:
        return self.execution.calibrator.shots_held(self._wires)

    def _shots_left(self, index: int) -> int:
        spent = self._paid[index] + self.estimates[index].shots.sum()
        return max(int(self.tasks[index].budget.shots - spent), 0)

    def _shots_expected(self, index: int, round_: Round) -> int:
        """Return the calibration that a task's precision is expected to take."""
        estimate, budget = self.estimates[index], self.tasks[index].budget
        if estimate.pilot is not None and not estimate.rounds:
            return estimate.pilot.calibration_shots
        known = self._shots_enough(budget, self._jacobian(index)) if estimate.rounds else 0
        is_last = (estimate.remaining - round_.weights).max() < 1e-9
        is_surveyed = np.count_nonzero(estimate.shots) >= min(2, estimate.plan.varies.sum())
        if is_last and not (is_surveyed and known):
            # Nothing shows the need, so split the shots as the variance is split.
            return max(known, int(round_.shots.sum()) // round(1 / _CALIBRATION_VARIANCE - 1))
        return known

    def _shots_enough(self, budget: Budget, jacobian: np.ndarray) -> int:
        excess = self._excess(budget, np.array(budget.precision or 0), jacobian)
        return int(min(self._shots_held() * _TOP_UP_MARGIN * excess, budget.shots))

    def _excess(self, budget: Budget, stds: np.ndarray, jacobian: np.ndarray) -> float:
        """Return the calibration's variance over what the shots' ``stds`` leave of a precision."""
        if not (precision := budget.precision):
            return 0.0
        variances = self._calibration.variance_of(jacobian)
        used = np.minimum(stds / precision, 1) ** 2
        ratios = np.minimum(np.sqrt(variances) / precision, 1e9) ** 2
        return float((ratios / np.maximum(1 - used, _CALIBRATION_VARIANCE)).max(initial=0))


def calibration_jacobian(
    estimate: RunningEstimate,
    calibration: Calibration,
    seen: Mapping[int, Histogram],
    wires: Mapping[int, Sequence[int]],
    weights: np.ndarray,
) -> np.ndarray:
    """Return how an estimate changes with the readout errors; see :class:`Calibration`.

    The last three arguments are by setting: its outcomes as read, their wires, and their weight.
    """
    plan, splits = estimate.plan, estimate.mean_splits()
    total = np.zeros((len(calibration.flips), 2, len(plan.scales)), dtype=plan.constants.dtype)
    for setting, histogram in seen.items():
        corrected = partial(estimate.outcome_values, setting, splits=splits)
        thinned = histogram.thinned(_OUTCOMES_FOR_JACOBIAN)
        total += weights[setting] * calibration.jacobian(wires[setting], thinned, corrected)
    return total * plan.scales


def _after_calibration(budget: Budget, paid: int) -> Budget:
    """Return what the rounds may spend. With a precision, room is kept for a top-up."""
    if budget.precision is None:
        return Budget(max(1, budget.shots - paid), None)
    shots = max(1, budget.shots - max(paid, calibration_share(budget.shots)))
    return Budget(shots, budget.precision * math.sqrt(1 - _CALIBRATION_VARIANCE))
