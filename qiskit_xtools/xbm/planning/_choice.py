"""The choice of grouping and of checks: what each costs on a noisy device, and whether it pays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils import BoundedCache
from ...execution import ErrorRates
from ...operators import Observable, Sector
from ..decoding import MOST_BITS_TABULATED
from ..settings import tree_costs
from ._faults import Faults
from ._plan import Plan, make_plan
from ._selection import SectorPlan, plan_in_sector

_CACHED_PLAN_SIZE = 2**23  # Numbers held, so about 100 MB.
# Factors on the variance. The first raises an error by 1.2, so it needs no gain to show for
# it. The others are by hand: the most for the settings alone, which is lost even if no shot is
# dropped in the end; for the whole estimate; and for one setting.
_HARMLESS, _MOST_FOR_SETTINGS, _MOST_IN_ALL, _MOST_FOR_ONE = 1.44, 2, 16, 64
_WORTH_SELECTING = 0.95  # By hand: the share of the squared error that may be expected to stay.
# Selected values are extrapolated as a whole. That beats a fit of each term only if every setting
# sheds this share of its bias, for at most this factor. Tuned on chains of 6 to 30 qubits.
_LEAST_REMOVED_TO_FIT, _MOST_TO_FIT = 0.6, 2.5
_LEAST_REMOVED_WITH_RESETS = 0.5  # On average. Tuned on a Schwinger chain of 12 sites.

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
        outside_sector: The share of the state that the circuit itself may put outside it.
        faults: Those of the device, if the sector serves only against them. Then a check is used
            only if it pays.
        keeps_sector: False if the circuit is only assumed to keep to the sector.
        state_bias_left: The share of the faults' bias that other stages leave.
    """

    rates: ErrorRates | None
    budget: Budget
    bias_left: float = 1.0
    shares_terms: bool = False
    sector: Sector | None = None
    outside_sector: float = 0.0
    faults: Faults | None = None
    keeps_sector: bool = True
    state_bias_left: float = 1.0

    @property
    def felt_faults(self) -> Faults | None:
        """The faults, knowing whether the readout is corrected."""
        return self.faults and replace(self.faults, corrects_readout=self.bias_left < 1)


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
        sector, faults = conditions.sector, conditions.felt_faults
        # Outside the sector, a term's mean would depend on the setting that reads it.
        shares = conditions.shares_terms and not conditions.outside_sector
        may_leave = conditions.outside_sector > 0 or faults is not None
        # With faults it still does a little, which a fit to zero noise would magnify.
        shares_inside = shares and (faults is None or conditions.state_bias_left == 1)
        key = tuple(o.fingerprint for o in observables), shares, shares_inside, may_leave

        def build(checks: tuple[int, ...], grouping: str) -> _PlanAndSelection:
            if sector is None or not checks:
                return make_plan(observables, grouping, shares_terms=shares), None
            selection = plan_in_sector(
                observables,
                grouping,
                sector,
                checks,
                may_leave=may_leave,
                shares_terms=shares_inside,
            )
            return selection.plan, selection

        def candidates(checks: tuple[int, ...]) -> list[_PlanAndSelection]:
            def planned(grouping: str) -> _PlanAndSelection:
                return self._plans.get((key, checks, grouping), partial(build, checks, grouping))

            return self._candidates(planned, conditions, may_drop=may_leave and bool(checks))

        every = tuple(range(len(sector.constraints))) if sector else ()
        plans = candidates(() if faults else every)
        shots: float = conditions.budget.shots
        if (precision := conditions.budget.precision) is not None:
            shots = (
                typical_shots(plans[0][0], precision) if precision else 1e30
            )  # As good as exact.
        best = _least(plans, lambda each: np.add(*_predicted_error(*each, conditions, shots)))
        if sector is None or faults is None:
            return best
        checks = _promising_checks(best[0], sector, faults, conditions, shots)
        return _selecting(best, candidates(checks), faults, conditions, shots) if checks else best

    def _candidates(
        self, planned: Callable[[str], _PlanAndSelection], conditions: Conditions, *, may_drop: bool
    ) -> list[_PlanAndSelection]:
        first = planned(self._grouping)
        if self._grouping != "auto":
            return [first]
        is_qubit_wise, others = first[0].grouping == "qubit_wise", []
        if may_drop and not first[0].has_one_mask.all():
            others += ["published", "packed"][: 1 + is_qubit_wise]
        if conditions.rates is not None and not is_qubit_wise:
            others.append("prefer_qubit_wise")
        return [first, *map(planned, others)]


def _least(
    plans: Sequence[_PlanAndSelection], error: Callable[[_PlanAndSelection], np.ndarray]
) -> _PlanAndSelection:
    best = plans[0]
    for other in plans[1:]:
        best = other if _ratio(error(other), error(best)).mean() < 1 else best
    return best


def _ratio(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return (ours + 1e-300) / (theirs + 1e-300)


def _promising_checks(
    plain: Plan, sector: Sector, faults: Faults, conditions: Conditions, shots: float
) -> tuple[int, ...]:
    """Return the checks that would do best if every setting could make them.

    They are tried in the order of what each removes for its cost, so no subsets are searched.
    """
    qubits, size = plain.qubits, len(sector.constraints)

    def effect(checks: Sequence[int]) -> tuple[float, float]:
        removed = faults.removed(sector, checks, qubits, by_parity=False)
        return removed, faults.inflation(sector, checks, qubits)

    removed, inflation = np.transpose([effect([check]) for check in range(size)])
    order = np.argsort(-removed / np.log(inflation + 1e-9), kind="stable").tolist()
    removed, inflation = np.transpose([effect(order[: count + 1]) for count in range(size)])
    variance, bias = _predicted_error(plain, None, conditions, shots)[0], _state_bias(plain, faults)
    bias = (bias * conditions.state_bias_left) ** 2
    errors = np.outer(inflation, variance) + np.outer((1 - removed) ** 2, bias)
    scores = _ratio(errors, variance + bias).mean(axis=1)
    if not (is_allowed := inflation <= _MOST_FOR_ONE).any():
        return ()
    best = np.where(is_allowed, scores, np.inf).argmin()
    # The model knows nothing of faults that spread, so the rest are taken if all are cheap.
    count = size if inflation[-1] <= _HARMLESS * inflation[best] else best + 1
    return tuple(sorted(order[:count]))


def _selecting(
    plain: _PlanAndSelection,
    plans: Sequence[_PlanAndSelection],
    faults: Faults,
    conditions: Conditions,
    shots: float,
) -> _PlanAndSelection:
    """Return the best of some plans that select, or else the one that does not."""

    def error(planned: _PlanAndSelection) -> np.ndarray:
        plan, selection = planned
        bias = _state_bias(plan, faults, selection) * conditions.state_bias_left
        return sum(_predicted_error(*planned, conditions, shots), bias**2)

    def cost(plan: Plan, selection: SectorPlan | None) -> float:
        return _ratio(_predicted_error(plan, selection, conditions, shots)[0], variance).max()

    def pays(planned: _PlanAndSelection) -> bool:
        if cost(planned[0], None) > (_MOST_FOR_SETTINGS if is_biased else _HARMLESS):
            return False
        ratio, total = _ratio(error(planned), error(plain)).mean(), cost(*planned)
        selection = planned[1]
        if conditions.state_bias_left < 1 and selection and not _suits_a_fit(selection, faults):
            return False
        return max(total, ratio) <= _HARMLESS or (
            total <= _MOST_IN_ALL and ratio < _WORTH_SELECTING
        )

    is_biased = faults.is_reported and conditions.state_bias_left == 1
    variance = _predicted_error(*plain, conditions, shots)[0]
    return _least(list(filter(pays, plans)) or [plain], error)


def _suits_a_fit(selection: SectorPlan, faults: Faults) -> bool:
    """Tell whether selected values are better to extrapolate than each term without selection."""
    removed, plan = selection.removed(faults), selection.plan
    if faults.has_resets:  # No fold amplifies their noise, which only the dropped shots show.
        spreads = np.sqrt(plan.bounds.haar_variance).sum(axis=1)
        return bool(spreads @ removed > _LEAST_REMOVED_WITH_RESETS * spreads.sum())
    is_cheap = selection.inflation(faults).max() <= _MOST_TO_FIT
    return bool(is_cheap and removed[plan.needed].min(initial=1) >= _LEAST_REMOVED_TO_FIT)


def _state_bias(plan: Plan, faults: Faults, selection: SectorPlan | None = None) -> np.ndarray:
    """Return the bias from the state's own faults."""
    if selection is None:
        return estimated_bias(
            plan, -np.expm1(np.full(len(plan.settings), -faults.exponent(plan.qubits)))
        )
    left = 1 - selection.removed(faults)
    return estimated_bias(plan, -np.expm1(-faults.exponent(selection.observed) * left))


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
) -> tuple[np.ndarray, np.ndarray]:
    """Return each observable's variance on a typical state, and the settings' own squared bias."""
    rates, bias_left, faults = conditions.rates, conditions.bias_left, conditions.felt_faults
    lost = np.zeros(len(plan.settings)) if rates is None else losses(plan, rates)
    gains = 1 / np.maximum(1 - lost, 1e-6) if bias_left < 1 else np.ones(len(plan.settings))
    left, missed = np.full(len(lost), bias_left), np.zeros(len(lost))
    if selection is not None:
        missed = conditions.outside_sector * selection.undetected
    if selection is not None and faults is not None:
        gains *= np.sqrt(selection.inflation(faults))
        if len(plan.qubits) > MOST_BITS_TABULATED:  # Only the checks then act on the CNOTs' noise.
            left = np.where(selection.is_blind, left, 1 - selection.removed(faults))
    deviation = plan.scales * (gains @ np.sqrt(plan.bounds.haar_variance))
    return deviation**2 / shots, estimated_bias(plan, np.hypot(lost * left, missed)) ** 2


def typical_shots(plan: Plan, precision: float) -> float:
    """Return the shots that a precision takes on a typical state."""
    deviation = (plan.scales * np.sqrt(plan.bounds.haar_variance).sum(axis=0)).max(initial=0)
    return max(1.0, min(float(deviation) / precision, 1e9) ** 2)
