"""Deciding, round by round, how many shots to spend on one estimate."""

from __future__ import annotations

import math

import numpy as np

from ...execution import round_part
from ..planning import Budget, Plan, Z
from ._forecast import VarianceForecast, adaptive_forecast, published_forecast
from ._learner import Z_SHARE_TO_LEARN, Learner
from ._rounds import Round, draw_pooled, draw_stratified, shot_unit

# Below this many shots, a further round teaches too little to pay for itself.
_FEWEST_TO_SPLIT = 64
_FEWEST_PER_SETTING = 16  # In a survey: they show a standard deviation to about a fifth.
# The share of the shots in a survey, of Z's shots, and in a survey that has had no pilot. All count
# toward the result, so a large one costs little. Set by hand; none can add a bias.
_SURVEY_SHARE, _Z_SURVEY_SHARE, _ONLY_SURVEY_SHARE = 1 / 4, 3 / 4, 1 / 8
_GROWTH = 16  # From round to round while the need is a guess: four rounds then span 65,000 times.
# If bad luck has used up a precision's variance, no number of shots would win it back. So this
# share is always allowed. By hand: less buys more shots, and more misses the precision further.
_LEAST_ERROR_LEFT = 1 / 8
_FEWEST_IF_SCARCE = 256  # Shots in a round that queues. By hand: they show a variance to a tenth.
_NEGLIGIBLE = 1e-8  # A weight.
_LEAST_MARGIN = 1.02  # On a precision's shots: what rounding to whole rows may cost.
# The share of a budget that learning is taken to save: for each doubling of the settings if nothing
# is known, and by a survey once there has been a pilot. By hand: they only decide if a round pays.
_GAIN_A_DOUBLING, _GAIN_AFTER_PILOT = 0.25, 0.15
# With this many settings, a Z-basis pilot pays even if no observable has a diagonal. By hand.
_SETTINGS_WORTH_A_PILOT = 16


class ShotAllocator:
    """Up to three kinds of round: a pilot in the Z basis, surveys of all settings, and the rest.

    A survey is a round that estimates variances. Every round counts toward the result, with a
    weight fixed before it runs. As published, each shot draws its setting in proportion to that
    setting's largest value, and there is no pilot.

    Args:
        learner: What is known so far, which decides each next round.
        budget: What to spend.
        round_shots: Prefer round shot counts, so that settings with like shots share a job.
        shots_worth_a_round: If rounds are scarce, those that cost as much as a further one.

    Attributes:
        is_centred: How its estimate must be made; see :class:`RunningEstimate`.
        is_done: Whether the last round has been planned.
        must_survey: Whether a survey is wanted even of a single setting.
        hit_limit: Whether the precision asked for more shots than the budget has.
    """

    is_centred = must_survey = False

    def __init__(
        self,
        learner: Learner,
        budget: Budget,
        *,
        round_shots: bool,
        shots_worth_a_round: float | None,
    ) -> None:
        self._learner, self._estimate, self._plan = learner, learner.estimate, learner.estimate.plan
        self._round_shots, self._shots_worth_a_round = round_shots, shots_worth_a_round
        self._num_settings = len(self._plan.settings)
        self._num_varying = int(self._plan.varies.sum())
        self._surveyed, self.hit_limit = 0, False
        to_measure = self._num_varying if self.is_centred else len(self._plan.needed)
        self.is_done = budget.precision == 0 or not to_measure
        self.keep_to(budget)

    def keep_to(self, budget: Budget) -> None:
        """Take another budget, for all rounds together."""
        self._most_shots, self._precisions = budget.shots, None
        if budget.precision is not None:
            with np.errstate(over="ignore"):
                self._precisions = np.clip(budget.precision / self._plan.scales, 1e-50, 1e50)

    @staticmethod
    def has_pilot(plan: Plan) -> bool:
        """Tell whether the first round is in the Z basis."""
        return False

    def saving(self) -> float:
        """Guess the shots that one more round of learning would save, against finishing now."""
        if self.is_done or (needed := self._still_needed()[1]) < _FEWEST_TO_SPLIT:
            return 0
        estimate = self._estimate
        if self._precisions is None:
            if estimate.pilot is not None or self._surveyed or not self.is_centred:
                return 0
            blind_gain = _GAIN_A_DOUBLING * math.log2(self._num_varying)
            return needed * (_GAIN_AFTER_PILOT if estimate.rounds else blind_gain)
        if estimate.rounds or estimate.pilot is not None:
            return needed * (1 - _LEAST_MARGIN / self._margin())
        typical, most = self._shots_before_any_data()
        # Unsurveyed, it must pay for the worst state; surveyed, by hand, half a random one.
        return min(most, self._most_shots) - min(typical, self._most_shots) / 2

    def next_round(self, rng: np.random.Generator, *, is_last: bool = False) -> Round | None:
        """Fix the next round, or return ``None`` when the estimate is complete."""
        if self.is_done:
            return None
        shares, needed = self._still_needed()
        is_last |= self._estimate.pilot is not None and self._precisions is None
        if not is_last and self._opens_in_z(needed):
            return self._pilot_round(shares[Z] * needed, needed)
        fractions = None if is_last else self._survey_fractions(needed)
        if (
            fractions is not None
            and (total := self._rounded_part(needed * (shares @ fractions), needed)) > 1
        ):
            self._surveyed += total
        else:
            fractions, total = np.ones(len(shares)), needed
            self.is_done = True
        return self._draw(shares * fractions, total, self._estimate.remaining * fractions, rng)

    def _opens_in_z(self, needed: int) -> bool:
        if self._estimate.rounds or self._estimate.pilot or needed < _FEWEST_TO_SPLIT:
            return False
        # With few settings a survey says more than Z, which matters if rounds or phases do.
        prefers_survey = self._shots_worth_a_round is not None or self._learner.needs_coherences
        prefers_survey &= self._num_varying <= _SETTINGS_WORTH_A_PILOT
        can_survey = needed * _ONLY_SURVEY_SHARE >= _FEWEST_PER_SETTING * self._num_varying
        return self.has_pilot(self._plan) and not (prefers_survey and can_survey)

    def _margin(self) -> float:
        """Return the factor on a precision's shots that covers the forecast's own error."""
        if (pilot := self._estimate.pilot) is not None and not self._estimate.rounds:
            return pilot.margin
        # A variance from n normal values is off by sqrt(2 / n). The factors are by hand.
        return _LEAST_MARGIN + 2 / math.sqrt(4 + self._surveyed)

    def _shots_before_any_data(self) -> tuple[float, float]:
        """Return the shots that the precision takes on a random state, and at most on any."""
        bounds, allowed = self._plan.bounds, self._variance_left()
        inverse = 1 / (self._forecast_variance(self._most_shots, allowed).shares + 1e-150)
        largest = bounds.radius + abs(bounds.centre) * (not self.is_centred)
        typical, most = ((inverse @ v / allowed).max() for v in (bounds.haar_variance, largest**2))
        # The root, by hand, leaves room for the allowance for an unseen outcome.
        return float(typical), _LEAST_MARGIN * float(most) + 4 * math.sqrt(most)

    def _variance_left(self) -> np.ndarray:
        squares = np.asarray(self._precisions) ** 2
        return np.maximum(squares - self._estimate.variance, squares * _LEAST_ERROR_LEFT)

    def _rounded_part(self, shots: float, needed: int) -> int:
        """Round the shots of a round that is not the last."""
        is_exact = self._shots_worth_a_round is not None and self._precisions is None
        return round_part(int(shots), needed) if is_exact else self._rounded(shots)

    def _forecast_variance(self, left: int, allowed: np.ndarray | None) -> VarianceForecast:
        return published_forecast(self._estimate)

    def _draw(
        self, shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
    ) -> Round:
        return draw_pooled(shares, total, weights, rng)

    def _survey_fractions(self, needed: int) -> np.ndarray | None:
        """Return the part of its shots that each setting gets now, or ``None`` to finish."""
        is_surveyed = self._surveyed >= needed * _SURVEY_SHARE
        if self._precisions is None or needed < _FEWEST_TO_SPLIT or is_surveyed:
            return None
        return np.full(self._num_settings, min(_SURVEY_SHARE, self._safe_step() / needed))

    def _still_needed(self) -> tuple[np.ndarray, int]:
        """Return each setting's share of the shots still needed, and their number."""
        estimate = self._estimate
        # A sampler that adds shots may have used up the budget, yet the last weight must be spent.
        left = max(self._most_shots - int(estimate.shots.sum()), 2 if estimate.rounds else 1)
        if self._precisions is None:
            return self._forecast_variance(left, None).shares, left
        if estimate.is_hopeless:
            return self._forecast_variance(left, None).shares, min(left, _FEWEST_TO_SPLIT - 1)
        least, allowed = self._precisions**2 * _LEAST_ERROR_LEFT, self._variance_left()
        forecast = self._forecast_variance(left, allowed)
        half = forecast.variance / allowed / 2
        with_new_guard = half + np.hypot(half, np.sqrt(forecast.unseen_variance / allowed))
        with_old_guard = forecast.variance / np.maximum(allowed - estimate.unseen_variance(), least)
        # Nor may a single outcome, however unlikely, use up the precision.
        with_worst_case = forecast.worst / self._precisions
        needed = max(with_new_guard.max(), with_old_guard.max(), with_worst_case.max(), 2)
        needed *= self._margin()
        if self._shots_worth_a_round is not None and not estimate.rounds and estimate.pilot is None:
            typical, most = self._shots_before_any_data()
            # Both factors are by hand: they risk spare shots to make a further round less likely.
            needed = max(min(most, max(2 * typical, 1.5 * self._shots_worth_a_round)), 2)
        self.hit_limit = needed > left
        return forecast.shares, min(self._rounded(min(needed, left), up=True), left)

    def _pilot_round(self, wanted_in_z: float, needed: int) -> Round:
        # By hand: a larger pilot gives better shares, but leaves fewer shots to follow them.
        size = min(needed // 10, round(10 * math.sqrt(needed)), self._safe_step())
        if self._learner.needs_coherences:
            size = min(size, math.ceil(Z_SHARE_TO_LEARN * needed))
        size = size if self._shots_worth_a_round is None else self._rounded_part(size, needed)
        shots, weights = np.zeros(self._num_settings, dtype=np.int64), np.zeros(self._num_settings)
        shots[Z] = size
        # If sharing may cut the variance a thousandfold, shots that cannot share must hardly count.
        weights[Z] = (
            _NEGLIGIBLE if self._learner.needs_coherences else size / max(wanted_in_z, 2 * size)
        )
        return Round(shots, weights, np.zeros(len(shots)))

    def _safe_step(self) -> int:
        """Return the most shots that a round may take while the need is still a guess."""
        if self._precisions is None:
            return self._most_shots
        # No state can do with fewer shots than make one outcome matter less than the precision.
        fewest = (self._plan.bounds.radius.max(axis=0) / self._precisions).max()
        worth = self._shots_worth_a_round
        least = _FEWEST_PER_SETTING if worth is None else max(worth / 2, _FEWEST_IF_SCARCE)
        return int(max(least, fewest, _GROWTH * int(self._estimate.shots.sum())))

    def _rounded(self, shots: float, *, up: bool = False) -> int:
        unit = shot_unit(int(shots), max(1, self._num_varying)) if self._round_shots else 1
        return unit * (math.ceil(shots / unit) if up else int(shots / unit))


class AdaptiveAllocator(ShotAllocator):
    """Gives each setting shots in proportion to its standard deviation, as far as it is known."""

    is_centred = True

    @staticmethod
    def has_pilot(plan: Plan) -> bool:
        varied = int(plan.varies.sum())
        return varied > 1 and (plan.needed[0] == Z or varied > _SETTINGS_WORTH_A_PILOT)

    def _forecast_variance(self, left: int, allowed: np.ndarray | None) -> VarianceForecast:
        return adaptive_forecast(self._learner, left, allowed)

    def _draw(
        self, shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
    ) -> Round:
        return draw_stratified(shares, total, weights, rng, round_shots=self._round_shots)

    def _survey_fractions(self, needed: int) -> np.ndarray | None:
        if self._precisions is not None:
            return super()._survey_fractions(needed)
        has_nothing_to_learn = self._num_varying == 1 and not self.must_survey
        if self._surveyed or needed < _FEWEST_TO_SPLIT or has_nothing_to_learn:
            return None
        if self._shots_worth_a_round is not None and not self._estimate.rounds:
            return np.full(self._num_settings, _ONLY_SURVEY_SHARE)
        can_survey = needed * _SURVEY_SHARE >= _FEWEST_PER_SETTING * self._num_varying
        fractions = np.full(self._num_settings, _SURVEY_SHARE if can_survey else 0.0)
        if (pays := self._learner.joint_survey(needed * _SURVEY_SHARE)) is not None:
            return fractions * pays
        if self.has_pilot(self._plan):
            # Z-basis shots inform every setting, so they are best spent early.
            fractions[Z] = _Z_SURVEY_SHARE
        return fractions


ALLOCATORS: dict[str, type[ShotAllocator]] = {
    "adaptive": AdaptiveAllocator,
    "published": ShotAllocator,
}
