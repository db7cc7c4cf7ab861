"""What each setting's outcomes say about a sector, and which settings have anything inside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._utils import _bits
from ...operators import Observable, Sector, TermSum
from ._faults import Faults
from ._plan import NO_SPLITS, Plan, Splits, Z, make_plan

# Strings times settings that are looked through for a value inside the sector.
_MOST_SEARCHED = 2**21
# Z must show how much of the state is in the sector, so it counts for this share of the variance.
Z_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class SectorPlan:
    """A plan for the state projected onto a sector, whose qubits are the plan's lowest bits.

    A shot is *kept* if a string that its outcome names is in the sector. A setting with one mask
    names two strings, and reads exactly the projected observable: its value if both are inside, and
    else 0. Any other setting reads the projected observable only on a state inside the sector.

    Attributes:
        plan: What to measure.
        sector: The strings to keep.
        observables: Those behind the plan.
        checks: The indices of the sector's constraints among the user's.
    """

    plan: Plan
    sector: Sector
    observables: Sequence[Observable]
    checks: tuple[int, ...]

    @cached_property
    def mixed_values(self) -> np.ndarray:
        """The observables on the sector's fully mixed state or, if it is too wide, on any."""
        plan, sector = self.plan, self.sector
        if sector.members is None or len(plan.qubits) > len(sector.qubits):
            return plan.mean_over()
        if not plan.has_one_mask.all():
            plan = make_plan(self.observables, "published", sector.qubits)
        return plan.mean_over(sector.members)

    @cached_property
    def passing(self) -> np.ndarray:
        """The share of the state outside the sector that each setting keeps."""
        return np.array([self.sector.undetected(s.blocks) for s in self.plan.settings])

    @cached_property
    def undetected(self) -> np.ndarray:
        """The share of it that each setting counts. With one mask, what it keeps is worth 0."""
        pairs = zip(self.plan.settings, self.plan.has_one_mask, strict=True)
        return np.array([0 if exact else self.sector.undetected(s.blocks) for s, exact in pairs])

    @cached_property
    def is_blind(self) -> np.ndarray:
        """Whether each setting can tell no fault, and so keeps every shot."""
        return self.undetected == 1

    @cached_property
    def observed(self) -> list[int]:
        """The qubits that the observables act on."""
        sums = (o.simplified() if isinstance(o, TermSum) else o for o in self.observables)
        return sorted({qubit for each in sums for qubit in each.qubits})

    def kept(self, faults: Faults) -> float:
        """Return the share of the state that is expected in the sector."""
        return faults.kept(self.sector, range(len(self.checks)))

    def removed(self, faults: Faults) -> np.ndarray:
        """Return the share of its bias that each setting is rid of."""
        sector, checks, qubits = self.sector, range(len(self.checks)), self.observed
        whole, part = (faults.removed(sector, checks, qubits, by_parity=p) for p in (False, True))
        return np.where(self.plan.has_one_mask, whole, part * (1 - self.undetected))

    def inflation(self, faults: Faults) -> np.ndarray:
        """Return the factor on each setting's variance."""
        factor = faults.inflation(self.sector, range(len(self.checks)), self.plan.qubits)
        return np.where(self.is_blind, 1, factor)

    def table(self, setting: int, outcomes: _bits.Words, splits: Splits = NO_SPLITS) -> np.ndarray:
        """Evaluate canonical outcomes, in a row each.

        The columns are each observable unselected, each selected, and whether the shot is kept.
        In Z there follows whether each setting would have kept it.
        """
        plan, sector, blocks = self.plan, self.sector, self.plan.settings[setting].blocks
        values = plan.all_values(setting, outcomes, None, splits)
        kept = self._touches(setting, strings := self._strings(setting, outcomes))
        selected = values * kept[:, None]
        if blocks and plan.has_one_mask[setting]:
            partners = strings ^ _bits.from_ints(blocks, len(plan.qubits))
            is_half = kept & ~(sector.contains(strings) & sector.contains(partners))
            # What the setting has taken over from others counts on such a pair too.
            own = plan.all_values(setting, outcomes) if splits else values
            selected -= own * is_half[:, None]
        others = [self._touches(s, outcomes) for s in range(len(plan.settings) * (setting == Z))]
        return np.column_stack([values, selected, kept, *others])

    def keeps(self, setting: int, outcomes: _bits.Words) -> np.ndarray:
        """Tell which canonical outcomes are kept."""
        return self._touches(setting, self._strings(setting, outcomes))

    def _strings(self, setting: int, outcomes: _bits.Words) -> _bits.Words:
        plan = self.plan
        return outcomes & ~_bits.from_ints([plan.settings[setting].pivots], len(plan.qubits))

    def _touches(self, setting: int, strings: _bits.Words) -> np.ndarray:
        if self.is_blind[setting]:
            return np.ones(len(strings), dtype=bool)
        return self.sector.touches(strings, self.plan.settings[setting].blocks)


def plan_in_sector(
    observables: Sequence[Observable],
    grouping: str,
    sector: Sector,
    checks: tuple[int, ...],
    *,
    may_leave: bool,
    shares_terms: bool = False,
) -> SectorPlan:
    """Plan what passes some of a sector's checks. If the state may fail, Z is always measured."""
    sector = sector.only(checks)
    inside = [_keeping(o, sector) if isinstance(o, TermSum) else o for o in observables]
    plan = make_plan(inside, grouping, sector.qubits, shares_terms=shares_terms)
    members = sector.members
    is_empty = ~sector.may_keep(_masks(plan)) & plan.has_one_mask
    is_whole = members is not None and len(plan.qubits) == len(sector.qubits)
    if is_whole and members is not None and len(members) * len(plan.needed) <= _MOST_SEARCHED:
        is_empty |= [_has_nothing_inside(plan, sector, members, s) for s in range(len(is_empty))]
    is_empty[Z] = False
    plan = plan.without(is_empty)
    return SectorPlan(_measuring_z(plan) if may_leave else plan, sector, inside, checks)


def _keeping(terms: TermSum, sector: Sector) -> TermSum:
    """Drop the terms that can only lead out of the sector."""
    terms = terms.without_projectors(TermSum.X)
    flips = np.zeros((len(terms.coeffs), terms.num_qubits), dtype=bool)
    flips[:, list(terms.qubits)] = terms.letters & TermSum.X
    kept = sector.may_keep(flips[:, list(sector.qubits)])
    return replace(terms, letters=terms.letters[kept], coeffs=terms.coeffs[kept])


def _masks(plan: Plan) -> np.ndarray:
    masks = _bits.from_ints([sum(setting.blocks) for setting in plan.settings], len(plan.qubits))
    return _bits.unpack(masks, len(plan.qubits))


def _has_nothing_inside(plan: Plan, sector: Sector, members: _bits.Words, setting: int) -> bool:
    if not plan.has_one_mask[setting]:
        return False
    pairs = members[sector.contains(members ^ np.uint64(sum(plan.settings[setting].blocks)))]
    lows = pairs[pairs[:, 0] & np.uint64(plan.settings[setting].pivots) == 0]
    return not len(lows) or abs(plan.all_values(setting, lows)).max() < 1e-13


def _measuring_z(plan: Plan) -> Plan:
    bounds = plan.bounds
    if plan.varies[Z] or not plan.varies.any():
        return plan
    radius, variance = bounds.radius.copy(), bounds.haar_variance.copy()
    radius[Z] = np.sqrt(Z_VARIANCE) * radius.max(axis=0)
    variance[Z] = Z_VARIANCE * np.sqrt(variance).sum(axis=0) ** 2
    bounds = replace(bounds, radius=radius, haar_variance=variance)
    return replace(plan, bounds=bounds, needed=sorted({Z, *plan.needed}))
