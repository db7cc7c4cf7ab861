"""Deciding, round by round, how many shots to spend on one estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from . import _allocation
from ._allocation import Forecast
from ._plan import Plan, Z
from ._rounds import Round, draw_pooled, draw_stratified, shot_unit
from ._tally import Tally

# Below this many shots, a further round teaches too little to pay for itself.
_FEWEST_TO_SPLIT = 64
_FEWEST_PER_SETTING = 16
_SURVEY_SHARE = 1 / 4
_Z_SURVEY_SHARE = 3 / 4
_GROWTH = 16


@dataclass(frozen=True)
class Budget:
    """Spend ``shots``; or, given a ``precision``, what that takes but at most ``shots``."""

    shots: int
    precision: float | None


class Schedule:
    """Up to three kinds of round: a pilot in the Z basis, surveys of all settings, and the rest.

    Every round counts toward the result, with a weight fixed before it runs.

    Args:
        plan: What to measure.
        budget: What to spend.
        adaptive: Learn the allocation, rather than take the published one.
        coarse: Prefer round shot counts, which a device can run in few jobs.

    Attributes:
        tally: The estimate so far, to which the caller adds each round's outcomes.
        hit_limit: Whether the precision asked for more shots than the budget has.
    """

    def __init__(self, plan: Plan, budget: Budget, *, adaptive: bool, coarse: bool) -> None:
        self.tally = Tally(plan, centred=adaptive)
        self.hit_limit = False
        self._plan, self._budget = plan, budget
        self._adaptive, self._coarse = adaptive, coarse
        self._varies = plan.varies
        self._surveyed = 0
        self._is_done = not (self._varies.any() if adaptive else plan.needed)
        self._targets = None
        if budget.precision is not None:
            with np.errstate(over="ignore"):
                self._targets = np.clip(budget.precision / plan.scales, 1e-50, 1e50)

    def next_round(self, rng: np.random.Generator) -> Round | None:
        """Fix the next round, or return ``None`` when the estimate is complete."""
        if self._is_done:
            return None
        tally = self.tally
        shares, needed = self._outlook()
        if (
            self._adaptive
            and self._plan.has_pilot
            and not tally.rounds
            and needed >= _FEWEST_TO_SPLIT
        ):
            return self._pilot(shares[Z] * needed, needed)
        fractions = self._survey_fractions(needed)
        if fractions is not None and (total := self._rounded(needed * (shares @ fractions))) > 1:
            self._surveyed += total
        else:
            fractions, total = np.ones(len(shares)), needed
            self._is_done = True
        shares, weights = shares * fractions, tally.remaining * fractions
        if self._adaptive:
            return draw_stratified(shares, total, weights, rng, coarse=self._coarse)
        return draw_pooled(shares, total, weights, rng)

    def _outlook(self) -> tuple[np.ndarray, int]:
        """Return each setting's share of the shots still needed, and their number."""
        tally = self.tally
        # A sampler that adds shots may have used up the budget, yet the last weight must be spent.
        left = max(self._budget.shots - int(tally.shots.sum()), 2 if tally.rounds else 1)
        if self._targets is None:
            return self._forecast(left, None).shares, left
        # If bad luck has used up the allowed error, no number of shots would win it back.
        least = self._targets**2 / 8
        allowed = np.maximum(self._targets**2 - tally.variance, least)
        forecast = self._forecast(left, allowed)
        half = forecast.variance / allowed / 2
        with_new_guard = half + np.hypot(half, np.sqrt(forecast.guard / allowed))
        with_old_guard = forecast.variance / np.maximum(allowed - tally.guard(), least)
        # Nor may a single outcome, however unlikely, use up the precision.
        with_worst_case = forecast.worst / self._targets
        needed = max(with_new_guard.max(), with_old_guard.max(), with_worst_case.max(), 2)
        needed *= 1.02 + 2 / math.sqrt(4 + self._surveyed)  # The forecast has an error of its own.
        self.hit_limit = needed > left
        return forecast.shares, min(self._rounded(min(needed, left), up=True), left)

    def _forecast(self, left: int, allowed: np.ndarray | None) -> Forecast:
        if self._adaptive:
            return _allocation.adaptive(self.tally, left, allowed)
        return _allocation.published(self.tally)

    def _pilot(self, due_in_z: float, needed: int) -> Round:
        size = min(needed // 10, round(10 * math.sqrt(needed)), self._safe_step())
        shots, weights = np.zeros(len(self._varies), dtype=np.int64), np.zeros(len(self._varies))
        shots[Z], weights[Z] = size, size / max(due_in_z, 2 * size)
        return Round(shots, weights, np.zeros(len(shots)))

    def _survey_fractions(self, needed: int) -> np.ndarray | None:
        """Return the part of its due that each setting gets now, or ``None`` to finish."""
        if needed < _FEWEST_TO_SPLIT:
            return None
        if self._targets is not None:
            if needed <= 4 * self._surveyed:
                return None
            return np.full(len(self._varies), min(_SURVEY_SHARE, self._safe_step() / needed))
        num_varied = int(self._varies.sum())
        if self._surveyed or not self._adaptive or num_varied == 1:
            return None
        can_survey = needed * _SURVEY_SHARE >= _FEWEST_PER_SETTING * num_varied
        fractions = np.full(len(self._varies), _SURVEY_SHARE if can_survey else 0.0)
        if self._plan.has_pilot:
            # Z-basis shots inform every setting, so they are best spent early.
            fractions[Z] = _Z_SURVEY_SHARE
        return fractions

    def _safe_step(self) -> int:
        """Return the most shots that a round may take while the need is still a guess."""
        if self._targets is None:
            return self._budget.shots
        # No state can do with fewer shots than make one outcome matter less than the precision.
        fewest = (self._plan.ranges.radius.max(axis=0) / self._targets).max()
        return int(max(_FEWEST_TO_SPLIT / 4, fewest, _GROWTH * int(self.tally.shots.sum())))

    def _rounded(self, shots: float, *, up: bool = False) -> int:
        unit = shot_unit(int(shots), max(1, int(self._varies.sum()))) if self._coarse else 1
        return unit * (math.ceil(shots / unit) if up else int(shots / unit))
