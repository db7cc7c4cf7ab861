"""Deciding, round by round, how many shots to spend on one estimate."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..planning import Budget, Plan, Z
from ._forecast import VarianceForecast, adaptive_forecast, published_forecast
from ._rounds import Round, draw_pooled, draw_stratified, shot_unit
from ._running_estimate import RunningEstimate

# Below this many shots, a further round teaches too little to pay for itself.
_FEWEST_TO_SPLIT = 64
_FEWEST_PER_SETTING = 16
_SURVEY_SHARE = 1 / 4
_Z_SURVEY_SHARE = 3 / 4
_GROWTH = 16
# With this many settings, a Z-basis pilot pays even if no observable has a diagonal.
_SETTINGS_WORTH_A_PILOT = 16


class ShotAllocator(ABC):
    """Up to three kinds of round: a pilot in the Z basis, surveys of all settings, and the rest.

    A survey is a round that estimates variances. Every round counts toward the result, with a
    weight fixed before it runs.

    Args:
        estimate: What is known so far, which decides each next round.
        budget: What to spend.
        round_shots: Prefer round shot counts, which a device can run in few jobs.

    Attributes:
        is_centred: How its estimate must be made; see :class:`RunningEstimate`.
        hit_limit: Whether the precision asked for more shots than the budget has.
    """

    is_centred: ClassVar[bool]

    def __init__(self, estimate: RunningEstimate, budget: Budget, *, round_shots: bool) -> None:
        self._estimate, self._plan, self._budget = estimate, estimate.plan, budget
        self._round_shots, self._varies = round_shots, estimate.plan.varies
        self._surveyed, self.hit_limit = 0, False
        self._is_done = not self.needs_shots(self._plan)
        self._targets = None
        if budget.precision is not None:
            with np.errstate(over="ignore"):
                self._targets = np.clip(budget.precision / self._plan.scales, 1e-50, 1e50)

    @staticmethod
    @abstractmethod
    def needs_shots(plan: Plan) -> bool:
        """Tell whether anything must be measured."""

    @staticmethod
    def has_pilot(plan: Plan) -> bool:
        """Tell whether the first round is in the Z basis."""
        return False

    def next_round(self, rng: np.random.Generator) -> Round | None:
        """Fix the next round, or return ``None`` when the estimate is complete."""
        if self._is_done:
            return None
        shares, needed = self._outlook()
        if self.has_pilot(self._plan) and not self._estimate.rounds and needed >= _FEWEST_TO_SPLIT:
            return self._pilot(shares[Z] * needed, needed)
        fractions = self._survey_fractions(needed)
        if fractions is not None and (total := self._rounded(needed * (shares @ fractions))) > 1:
            self._surveyed += total
        else:
            fractions, total = np.ones(len(shares)), needed
            self._is_done = True
        return self._draw(shares * fractions, total, self._estimate.remaining * fractions, rng)

    @abstractmethod
    def _forecast(self, left: int, allowed: np.ndarray | None) -> VarianceForecast: ...

    @abstractmethod
    def _draw(
        self, shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
    ) -> Round: ...

    def _survey_fractions(self, needed: int) -> np.ndarray | None:
        """Return the part of its shots that each setting gets now, or ``None`` to finish."""
        if self._targets is None or needed < _FEWEST_TO_SPLIT or needed <= 4 * self._surveyed:
            return None
        return np.full(len(self._varies), min(_SURVEY_SHARE, self._safe_step() / needed))

    def _outlook(self) -> tuple[np.ndarray, int]:
        """Return each setting's share of the shots still needed, and their number."""
        estimate = self._estimate
        # A sampler that adds shots may have used up the budget, yet the last weight must be spent.
        left = max(self._budget.shots - int(estimate.shots.sum()), 2 if estimate.rounds else 1)
        if self._targets is None:
            return self._forecast(left, None).shares, left
        # If bad luck has used up the allowed error, no number of shots would win it back.
        least = self._targets**2 / 8
        allowed = np.maximum(self._targets**2 - estimate.variance, least)
        forecast = self._forecast(left, allowed)
        half = forecast.variance / allowed / 2
        with_new_guard = half + np.hypot(half, np.sqrt(forecast.unseen_variance / allowed))
        with_old_guard = forecast.variance / np.maximum(allowed - estimate.unseen_variance(), least)
        # Nor may a single outcome, however unlikely, use up the precision.
        with_worst_case = forecast.worst / self._targets
        needed = max(with_new_guard.max(), with_old_guard.max(), with_worst_case.max(), 2)
        needed *= 1.02 + 2 / math.sqrt(4 + self._surveyed)  # The forecast has an error of its own.
        self.hit_limit = needed > left
        return forecast.shares, min(self._rounded(min(needed, left), up=True), left)

    def _pilot(self, wanted_in_z: float, needed: int) -> Round:
        size = min(needed // 10, round(10 * math.sqrt(needed)), self._safe_step())
        shots, weights = np.zeros(len(self._varies), dtype=np.int64), np.zeros(len(self._varies))
        shots[Z], weights[Z] = size, size / max(wanted_in_z, 2 * size)
        return Round(shots, weights, np.zeros(len(shots)))

    def _safe_step(self) -> int:
        """Return the most shots that a round may take while the need is still a guess."""
        if self._targets is None:
            return self._budget.shots
        # No state can do with fewer shots than make one outcome matter less than the precision.
        fewest = (self._plan.bounds.radius.max(axis=0) / self._targets).max()
        return int(max(_FEWEST_TO_SPLIT / 4, fewest, _GROWTH * int(self._estimate.shots.sum())))

    def _rounded(self, shots: float, *, up: bool = False) -> int:
        unit = shot_unit(int(shots), max(1, int(self._varies.sum()))) if self._round_shots else 1
        return unit * (math.ceil(shots / unit) if up else int(shots / unit))


class AdaptiveAllocator(ShotAllocator):
    """Gives each setting shots in proportion to its standard deviation, as far as it is known."""

    is_centred = True

    @staticmethod
    def needs_shots(plan: Plan) -> bool:
        return bool(plan.varies.any())

    @staticmethod
    def has_pilot(plan: Plan) -> bool:
        varied = int(plan.varies.sum())
        return varied > 1 and (plan.needed[0] == Z or varied > _SETTINGS_WORTH_A_PILOT)

    def _forecast(self, left: int, allowed: np.ndarray | None) -> VarianceForecast:
        return adaptive_forecast(self._estimate, left, allowed)

    def _draw(
        self, shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
    ) -> Round:
        return draw_stratified(shares, total, weights, rng, round_shots=self._round_shots)

    def _survey_fractions(self, needed: int) -> np.ndarray | None:
        if self._targets is not None:
            return super()._survey_fractions(needed)
        if self._surveyed or needed < _FEWEST_TO_SPLIT or (varied := self._varies.sum()) == 1:
            return None
        can_survey = needed * _SURVEY_SHARE >= _FEWEST_PER_SETTING * varied
        fractions = np.full(len(self._varies), _SURVEY_SHARE if can_survey else 0.0)
        if self.has_pilot(self._plan):
            # Z-basis shots inform every setting, so they are best spent early.
            fractions[Z] = _Z_SURVEY_SHARE
        return fractions


class PublishedAllocator(ShotAllocator):
    """Lets each shot draw a setting, in proportion to that setting's largest value."""

    is_centred = False

    @staticmethod
    def needs_shots(plan: Plan) -> bool:
        return bool(plan.needed)

    def _forecast(self, left: int, allowed: np.ndarray | None) -> VarianceForecast:
        return published_forecast(self._estimate)

    def _draw(
        self, shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
    ) -> Round:
        return draw_pooled(shares, total, weights, rng)


ALLOCATORS: dict[str, type[ShotAllocator]] = {
    "adaptive": AdaptiveAllocator,
    "published": PublishedAllocator,
}
