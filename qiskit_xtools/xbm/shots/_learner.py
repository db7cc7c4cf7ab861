"""What the shots so far say of the shots to come."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...execution import Histogram
from ._rounds import Round
from ._running_estimate import RunningEstimate

# The share of the shots that Z gets for what it teaches. By hand: it costs at most this variance.
Z_SHARE_TO_LEARN = 0.04

Histograms = Mapping[int, Histogram]


class Prediction(NamedTuple):
    """What is expected of one shot, in a row for each setting and a column for each observable.

    Attributes:
        variances: Its variance.
        extremes: How far from its mean it is taken to lie, at most.
        worst_cases: How far it can lie.
    """

    variances: np.ndarray
    extremes: np.ndarray
    worst_cases: np.ndarray


class Learner:
    """Predicts each setting's variance from an estimate. A stage may put a subclass in its place.

    Attributes:
        needs_coherences: Whether what it can gain depends on phases, which Z does not show.
    """

    needs_coherences = False

    def __init__(self, estimate: RunningEstimate) -> None:
        self.estimate = estimate

    def predict(self) -> Prediction:
        """Return what to expect in the rounds to come."""
        estimate = self.estimate
        variances = estimate.floored(self._variances())
        return Prediction(variances, estimate.extremes(), estimate.worst_cases())

    def joint_survey(self, shots: float) -> bool | None:
        """Tell whether a survey of so many shots pays, if all settings must keep in step."""
        return None

    def learn(
        self, round_: Round, as_read: Histograms, rng: np.random.Generator
    ) -> list[tuple[Round, Histograms]]:
        """Take in a round that has run, and return it in the parts that are to be recorded."""
        return [(round_, as_read)]

    def lessons(self) -> dict[str, Any]:
        """Return what a later call can start from; see :func:`next_pilot`."""
        return {"variances": self.predict().variances}

    def _variances(self) -> np.ndarray:
        """Blend three guesses.

        The variance on a random state gives way to the Z-basis prediction, and that to the
        setting's own shots, each as soon as it has shots enough to have seen large outcomes.
        """
        estimate, most_strength = self.estimate, 1
        plan, prior, in_z = estimate.plan, estimate.prior, estimate.in_z
        if in_z is not None:
            most_strength += in_z.shots
            prior = (prior + in_z.shots * plan.predict_variances(in_z)) / most_strength
        strength = np.clip(estimate.extremes() ** 2 / (prior + 1e-300), 1, most_strength)
        freedom = np.maximum(estimate.shots - 1, 0)[:, None]
        blended = (estimate.squares + strength * prior) / (freedom + strength)
        is_live = plan.bounds.radius > 0
        is_live[np.ix_(plan.usable, list(plan.shared_terms))] = True
        return np.where(is_live, blended, 0)
