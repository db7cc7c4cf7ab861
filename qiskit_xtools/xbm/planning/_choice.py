"""The choice of grouping: what CNOTs cost on a noisy device, and whether fewer would pay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils import BoundedCache
from ...execution import ErrorRates
from ...operators import Observable, Sector
from ..settings import tree_costs
from ._plan import Plan, make_plan
from ._selection import SectorPlan, plan_in_sector

_CACHED_PLAN_SIZE = 2**23  # Numbers held, so about 100 MB.

# A plan, and how its shots are selected if they are.
_PlanAndSelection = tuple[Plan, SectorPlan | None]


@dataclass(frozen=True)
class Budget:
    """Spend ``shots``; or, given a ``precision``, what that takes but at most ``shots``.

    ``limit`` names the option that set that most.
    """

    shots: int
    precision: float | None
    limit: str = "max_shots"


class Conditions(NamedTuple):
    """What the choice of grouping depends on, besides the observables.

    Attributes:
        rates: The errors of the state's qubits, if the device suffers them.
        budget: What will be spent.
        bias_left: The share of the CNOTs' bias that outlasts its correction; 1 if there is none.
        shares_terms: Whether settings may share terms.
        sector: The strings to select, if any.
        outside_sector: The share of the state that is expected outside it.
    """

    rates: ErrorRates | None
    budget: Budget
    bias_left: float = 1.0
    shares_terms: bool = False
    sector: Sector | None = None
    outside_sector: float = 0.0


class Planner:
    """Plans observables with the grouping asked for or, if ``"auto"``, with the best for a device.

    Args:
        grouping: The user's.
        reuse_qubits: Whether circuits are narrowed, which CNOTs hinder.
    """

    def __init__(self, grouping: str, *, reuse_qubits: bool) -> None:
        self._grouping = "prefer_qubit_wise" if reuse_qubits and grouping == "auto" else grouping
        self._plans: BoundedCache[_PlanAndSelection] = BoundedCache(_CACHED_PLAN_SIZE, _size)

    def plan(self, observables: Sequence[Observable], conditions: Conditions) -> _PlanAndSelection:
        """Return the plan with the least error. The sector must be the same in every call."""
        sector, shares = conditions.sector, conditions.shares_terms
        may_leave = conditions.outside_sector > 0
        key = tuple(o.fingerprint for o in observables), shares, may_leave

        def build(grouping: str) -> _PlanAndSelection:
            if sector is None:
                return make_plan(observables, grouping, shares_terms=shares), None
            selection = plan_in_sector(
                observables, grouping, sector, may_leave=may_leave, shares_terms=shares
            )
            return selection.plan, selection

        def planned(grouping: str) -> _PlanAndSelection:
            return self._plans.get((key, grouping), partial(build, grouping))

        best = planned(self._grouping)
        if self._grouping != "auto":
            return best
        shots: float = conditions.budget.shots
        if (precision := conditions.budget.precision) is not None:
            shots = typical_shots(best[0], precision) if precision else 1e30  # As good as exact.
        others = ["published"] * (may_leave and not best[0].has_one_mask.all())
        if conditions.rates is not None and best[0].grouping != "qubit_wise":
            others.append("prefer_qubit_wise")
        for other in map(planned, others):
            errors = [_predicted_error(*each, conditions, shots) for each in (best, other)]
            best = other if (errors[1] / (errors[0] + 1e-300)).mean() < 1 else best
        return best


def _size(planned: _PlanAndSelection) -> int:
    return planned[0].size


def losses(plan: Plan, rates: ErrorRates) -> np.ndarray:
    """Return the share of each setting's signal that its CNOTs lose."""
    blocks = {block for setting in plan.settings for block in setting.blocks}
    costs = tree_costs(blocks, rates.on(plan.qubits).links)
    return -np.expm1([-sum(map(costs.__getitem__, setting.blocks)) for setting in plan.settings])


def estimated_bias(plan: Plan, lost: np.ndarray) -> np.ndarray:
    """Return each observable's bias if every setting's mean is as large as its typical spread."""
    return plan.scales * np.sqrt(lost**2 @ plan.bounds.haar_variance)


def _predicted_error(
    plan: Plan, selection: SectorPlan | None, conditions: Conditions, shots: float
) -> np.ndarray:
    """Return each observable's mean squared error on a typical state."""
    rates, bias_left = conditions.rates, conditions.bias_left
    lost = np.zeros(len(plan.settings)) if rates is None else losses(plan, rates)
    gains = 1 / np.maximum(1 - lost, 1e-6) if bias_left < 1 else np.ones(len(plan.settings))
    deviation = plan.scales * (gains @ np.sqrt(plan.bounds.haar_variance))
    error = deviation**2 / shots + (estimated_bias(plan, lost) * bias_left) ** 2
    if selection is not None:
        error += estimated_bias(plan, conditions.outside_sector * selection.undetected) ** 2
    return error


def typical_shots(plan: Plan, precision: float) -> float:
    """Return the shots that a precision takes on a typical state."""
    deviation = (plan.scales * np.sqrt(plan.bounds.haar_variance).sum(axis=0)).max(initial=0)
    return max(1.0, min(float(deviation) / precision, 1e9) ** 2)
