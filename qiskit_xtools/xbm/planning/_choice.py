"""The choice of grouping: what CNOTs cost on a noisy device, and whether fewer would pay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from ..._utils import BoundedCache
from ...execution import ErrorRates
from ...operators import Observable
from ..settings import CnotTreeBuilder
from ._plan import Plan, make_plan

# The share of a bias that is taken to outlast its correction: reported error rates drift.
_LEFT_AFTER_CORRECTION = 0.3
_CACHED_PLAN_SIZE = 2**23


@dataclass(frozen=True)
class Budget:
    """Spend ``shots``; or, given a ``precision``, what that takes but at most ``shots``.

    ``limit`` names the option that set that most.
    """

    shots: int
    precision: float | None
    limit: str = "max_shots"


class Planner:
    """Plans observables with the grouping asked for or, if ``"auto"``, with the best for a device.

    Args:
        grouping: The user's.
        reuse_qubits: Whether circuits are narrowed, which CNOTs hinder.
    """

    def __init__(self, grouping: str, *, reuse_qubits: bool) -> None:
        self._grouping = "prefer_qubit_wise" if reuse_qubits and grouping == "auto" else grouping
        self._plans: BoundedCache[Plan] = BoundedCache(_CACHED_PLAN_SIZE, attrgetter("size"))

    def plan(
        self,
        observables: Sequence[Observable],
        rates: ErrorRates | None,
        budget: Budget,
        *,
        corrects: bool,
    ) -> Plan:
        """Return the plan with the least error, on qubits with these error ``rates``.

        ``corrects`` says whether the bias of the CNOTs will be undone.
        """
        key = tuple(observable.fingerprint for observable in observables)

        def planned(grouping: str) -> Plan:
            return self._plans.get((key, grouping), lambda: make_plan(observables, grouping))

        plan = planned(self._grouping)
        if self._grouping != "auto" or rates is None or plan.grouping == "qubit_wise":
            return plan
        shots = typical_shots(plan, budget.precision) if budget.precision else budget.shots
        shallow = planned("prefer_qubit_wise")
        deep_error, shallow_error = (
            predicted_error(each, rates, shots, corrected=corrects) for each in (plan, shallow)
        )
        return shallow if (shallow_error / (deep_error + 1e-300)).mean() < 1 else plan


def losses(plan: Plan, rates: ErrorRates) -> np.ndarray:
    """Return the share of each setting's signal that its CNOTs lose."""
    builder = CnotTreeBuilder(rates=rates.on(plan.qubits))
    blocks = {block for setting in plan.settings for block in setting.blocks}
    costs = {block: builder.cost(block) for block in blocks}
    return -np.expm1([-sum(map(costs.__getitem__, setting.blocks)) for setting in plan.settings])


def estimated_bias(plan: Plan, lost: np.ndarray) -> np.ndarray:
    """Return each observable's bias if every setting's mean is as large as its typical spread."""
    return plan.scales * np.sqrt(lost**2 @ plan.bounds.haar_variance)


def predicted_error(plan: Plan, rates: ErrorRates, shots: float, *, corrected: bool) -> np.ndarray:
    """Return each observable's mean squared error on a typical state."""
    lost = losses(plan, rates)
    gains = 1 / np.maximum(1 - lost, 1e-6) if corrected else np.ones(len(plan.settings))
    deviation = plan.scales * (gains @ np.sqrt(plan.bounds.haar_variance))
    bias = estimated_bias(plan, lost) * (_LEFT_AFTER_CORRECTION if corrected else 1)
    return deviation**2 / shots + bias**2


def typical_shots(plan: Plan, precision: float) -> float:
    """Return the shots that a precision takes on a typical state."""
    deviation = (plan.scales * np.sqrt(plan.bounds.haar_variance).sum(axis=0)).max(initial=0)
    return max(1.0, min(float(deviation) / precision, 1e9) ** 2)
