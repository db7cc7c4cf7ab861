"""A call's readout calibration: how many shots it gets, and what it adds to each error bar."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ...execution import Calibration, CalibrationOrder, Execution, calibration_share
from ..planning import Budget
from ..shots import Round, RunningEstimate, ShotAllocator
from ._readout import MitigatedEstimate

# With a precision: the part of the variance left to the calibration, and the first one's shots.
_CALIBRATION_VARIANCE = 1 / 5
_FIRST_CALIBRATION = 1024
_MOST_TOP_UPS = 2
_TOP_UP_MARGIN = 1.2


def after_calibration(budget: Budget, fee: int) -> Budget:
    """Return what the main rounds may spend. With a precision, room is kept for a top-up."""
    if budget.precision is None:
        return Budget(max(1, budget.shots - fee), None)
    shots = max(1, budget.shots - max(fee, calibration_share(budget.shots)))
    return Budget(shots, budget.precision * math.sqrt(1 - _CALIBRATION_VARIANCE))


class CalibrationBudget:
    """Buys the calibration of some estimates that run together.

    Attributes:
        fees: The calibration shots charged to each so far.
    """

    def __init__(
        self,
        execution: Execution,
        wires: set[int],
        estimates: Sequence[MitigatedEstimate],
        budgets: Sequence[Budget],
    ) -> None:
        self._execution, self._wires = execution, wires
        self._estimates, self._budgets = estimates, budgets
        self.fees = np.zeros(len(budgets), dtype=np.int64)
        self._calibration: Calibration | None = None

    def order(self, allocators: Sequence[ShotAllocator]) -> CalibrationOrder:
        """Order what the next round needs, and take its price off the allocators' shots."""
        is_first = self._calibration is None
        left = [self._left(i) * (is_first or not each.is_done) for i, each in enumerate(allocators)]
        wanted = [
            min(calibration_share(shots), _FIRST_CALIBRATION if budget.precision else shots)
            for shots, budget in zip(left, self._budgets, strict=True)
        ]
        order = self._execution.order_calibration(self._wires, [max(n, 1) for n in left], wanted)
        self._execution.calibrate(order)
        for allocator, budget, fee in zip(
            allocators, self._budgets, self.fees + order.fees, strict=True
        ):
            allocator.most_shots = after_calibration(budget, int(fee)).shots
        return order

    def enlarge(self, order: CalibrationOrder, rounds: Mapping[int, Round]) -> None:
        """If the calibration rides with these rounds, give it what their precisions need."""
        precise = [index for index in rounds if self._budgets[index].precision]
        if not (self._execution.carries_calibration and precise and self._wires):
            return
        needs = [self._needed(index, rounds[index]) for index in precise]
        payer, held = precise[int(np.argmax(needs))], self._held() + sum(order.fees)
        room = self._left(payer) - order.fees[payer] - int(rounds[payer].shots.sum())
        if (more := min(max(needs) - held, room)) >= max(2, held // 8):
            order.fees[payer] += more

    def settle(self, order: CalibrationOrder) -> None:
        """Charge a filled order, and let the estimates use its calibration."""
        self.fees += order.fees
        if self._calibration is None or any(order.fees):
            self._calibration = order.calibration
        for estimate in self._estimates:
            estimate.calibration = cast(Calibration, self._calibration)

    def results(self) -> list[tuple[RunningEstimate, np.ndarray, int]]:
        """Return each final estimate, its calibration errors, and the calibration that it needed.

        Where rounds are free, shots are first added if a precision turns out to need them.
        """
        jacobians = [estimate.jacobian() for estimate in self._estimates]
        stds = [estimate.result()[1] for estimate in self._estimates]
        for _ in range(0 if self._execution.carries_calibration else _MOST_TOP_UPS):
            excesses = list(map(self._excess, self._budgets, stds, jacobians))
            payer = int(np.argmax(excesses))
            more = int(
                min(self._held() * (_TOP_UP_MARGIN * excesses[payer] - 1), self._left(payer))
            )
            if excesses[payer] <= 1 or more < 2:
                break
            order = CalibrationOrder(self._wires, [more * (i == payer) for i in range(len(stds))])
            self._execution.calibrate(order, top_up=True)
            self.settle(order)
        return [
            (
                estimate.recalibrated(estimate.calibration),
                estimate.calibration.errors_of(jacobian),
                self._enough(budget, jacobian),
            )
            for estimate, budget, jacobian in zip(
                self._estimates, self._budgets, jacobians, strict=True
            )
        ]

    def _held(self) -> int:
        return self._execution.calibrator.shots_held(self._wires)

    def _left(self, index: int) -> int:
        spent = self.fees[index] + self._estimates[index].shots.sum()
        return max(int(self._budgets[index].shots - spent), 0)

    def _needed(self, index: int, round_: Round) -> int:
        """Return the calibration that a task's precision is expected to take."""
        estimate = self._estimates[index]
        if estimate.pilot is not None and not estimate.rounds:
            return estimate.pilot.calibration_shots
        known = self._enough(self._budgets[index], estimate.jacobian()) if estimate.rounds else 0
        is_last = (estimate.remaining - round_.weights).max() < 1e-9
        is_surveyed = np.count_nonzero(estimate.shots) >= min(2, estimate.plan.varies.sum())
        blind = int(round_.shots.sum()) // 4 if is_last and not (is_surveyed and known) else 0
        return max(known, blind)

    def _enough(self, budget: Budget, jacobian: np.ndarray) -> int:
        excess = self._excess(budget, np.array(budget.precision or 0), jacobian)
        return int(min(self._held() * _TOP_UP_MARGIN * excess, budget.shots))

    def _excess(self, budget: Budget, stds: np.ndarray, jacobian: np.ndarray) -> float:
        """Return the calibration's variance over what the shots' ``stds`` leave of a precision."""
        if not (precision := budget.precision):
            return 0.0
        variances = cast(Calibration, self._calibration).variance_of(jacobian)
        used = np.minimum(stds / precision, 1) ** 2
        ratios = np.minimum(np.sqrt(variances) / precision, 1e9) ** 2
        return float((ratios / np.maximum(1 - used, _CALIBRATION_VARIANCE)).max(initial=0))
