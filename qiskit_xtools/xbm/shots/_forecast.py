"""How to share the shots still to come among the settings, and what error that will leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._learner import Learner
from ._running_estimate import RunningEstimate

_FLOORS = (0.25, 0.5, 1, 2, 4, 8)  # All are tried; the best is near 1 / sqrt(shots) times these.
_BALANCING_STEPS = 20  # By hand. Fewer cost only variance.
_TINY = 1e-150  # Its square is still a float.


@dataclass(frozen=True)
class VarianceForecast:
    """With ``n`` more shots split by ``shares``, the squared error grows by ``a / n + b / n^2``.

    Attributes:
        shares: One a setting, adding up to 1.
        variance: ``a`` for each observable.
        unseen_variance: ``b`` for each observable: the allowance for an outcome not yet seen.
        worst: ``n`` times the most that any one outcome can move each value.
    """

    shares: np.ndarray
    variance: np.ndarray
    unseen_variance: np.ndarray
    worst: np.ndarray


def published_forecast(estimate: RunningEstimate) -> VarianceForecast:
    """Shares in proportion to each setting's largest value: equation 17 of Kondo et al."""
    bounds = estimate.plan.bounds
    largest = abs(bounds.centre) + bounds.radius
    shares = (largest / (largest.sum(axis=0) + _TINY)).sum(axis=1)
    shares /= shares.sum()
    unseen_variance = ((largest / (shares[:, None] + _TINY)).max(axis=0)) ** 2
    # Every round draws from one distribution, so together they show the variance of one shot.
    exposure = sum(past.weights.max() ** 2 / past.shots.sum() for past in estimate.rounds)
    variance = estimate.variance / (exposure or 1) + unseen_variance / (1 + estimate.shots.sum())
    left = estimate.remaining.max() ** 2
    return VarianceForecast(
        shares, left * variance, left * unseen_variance, np.sqrt(left * unseen_variance)
    )


def adaptive_forecast(
    learner: Learner, most_shots: int, allowed: np.ndarray | None
) -> VarianceForecast:
    """Shares in proportion to each setting's standard deviation, which gives the least variance.

    Args:
        learner: What is known so far.
        most_shots: The shots left to spend.
        allowed: The squared error that each observable may still gain. If ``None``, all the shots
            will be spent, and each observable is held against the best it could do alone.
    """
    estimate, predicted = learner.estimate, learner.predict()
    weights = estimate.remaining[:, None]
    variances, extremes = weights**2 * predicted.variances, weights * predicted.extremes
    best = np.sqrt(variances).sum(axis=0) ** 2
    shots = np.full(len(best), float(most_shots))
    if allowed is not None:
        shots = np.clip(best / allowed + extremes.max(axis=0) / np.sqrt(allowed), 1, most_shots)
    deviations = _floored_deviations(variances, extremes, shots)
    targets = deviations.sum(axis=0) ** 2 + _TINY if allowed is None else allowed
    shares = _balanced_shares(deviations**2 / targets)
    inverse = 1 / (shares[:, None] + _TINY)
    # The final round cannot be topped up without bias, so plan for one sighting more than so far.
    unseen = (extremes**2 * inverse / (1 + estimate.effective_shots[:, None])).max(axis=0)
    variance = (variances * inverse).sum(axis=0) + unseen
    worst = (weights * predicted.worst_cases * inverse).max(axis=0)
    return VarianceForecast(shares, variance, (extremes * inverse).max(axis=0) ** 2, worst)


def _floored_deviations(
    variances: np.ndarray, extremes: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Raise standard deviations to a share of the extreme values.

    A quiet setting that could hold a large outcome must not starve, or the allowance for that
    outcome swamps the error bar. Each observable takes the share that gives the smallest one.
    """
    plain = np.sqrt(variances)
    floors = np.array(_FLOORS)[:, None] / np.sqrt(shots)
    errors = []
    for floor in floors:
        raised = np.maximum(plain, floor * extremes) + _TINY
        inverse = raised.sum(axis=0) / raised
        errors.append(
            (variances * inverse).sum(axis=0) + (extremes * inverse).max(axis=0) ** 2 / shots
        )
    raised = np.maximum(plain, np.choose(np.argmin(errors, axis=0), floors) * extremes)
    return raised + _TINY**0.5 * (extremes > 0)


def _balanced_shares(costs: np.ndarray) -> np.ndarray:
    """Find shares that keep the worst observable's ``sum(costs / shares)`` low."""
    costs = costs / costs.max()
    emphasis = np.ones(costs.shape[1])
    for _ in range(_BALANCING_STEPS if len(emphasis) > 1 else 1):
        shares = np.sqrt(costs @ emphasis)
        shares /= shares.sum()
        errors = (1 / (shares + _TINY)) @ costs
        emphasis *= errors / errors.max()
        emphasis = np.maximum(emphasis / emphasis.max(), 1e-6)  # At 0 it could never recover.
    return shares
