"""What earlier calls learnt of the same observables, which spares the next call its pilot round.

It only steers shots and splits, which are still fixed before the shots run. So a poor pilot costs
variance, and never adds a bias.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...execution import Histogram
from ..planning import Plan

# The state moves between calls. So the latest counts for half, and a random state for a little.
# These and the margins are by hand: they trade following a moving state against sampling noise.
_LATEST_WEIGHT, _RANDOM_STATE_WEIGHT = 0.5, 0.05
# The factor on the shots that a precision is predicted to take: at first, at least, and how much of
# its excess outlasts each good prediction.
_FIRST_MARGIN, _LEAST_MARGIN, _MARGIN_KEPT = 2.0, 1.1, 0.7
_MOST_NUMBERS = 2**16  # A pilot is stored with each call of a checkpoint.
# Old outcomes halve in two calls. No more are kept than a prediction reads.
_Z_COUNTS_KEPT, _MOST_Z_OUTCOMES = 0.7, 256


@dataclass(frozen=True, eq=False)
class Pilot:
    """The lesson of earlier calls.

    Attributes:
        variances: Of each setting and observable, averaged over recent states.
        shots: How many shots of one state lie behind them.
        margin: By how much a precision may need more shots than they predict.
        calibration_shots: The calibration that the latest precision turned out to need.
        z_outcomes: If terms are shared, the outcomes of the Z basis on recent states, as signed
            words, which a checkpoint can hold.
        z_counts: Their counts, which fade from call to call.
    """

    variances: np.ndarray
    shots: int
    margin: float
    calibration_shots: int
    z_outcomes: np.ndarray | None = None
    z_counts: np.ndarray | None = None

    def in_z(self, plan: Plan) -> Histogram | None:
        """Return the outcomes with their counts."""
        if self.z_outcomes is None or self.z_counts is None:
            return None
        return Histogram(self.z_outcomes.view(np.uint64), self.z_counts, len(plan.qubits))

    def prior(self, plan: Plan) -> np.ndarray:
        """Return the variances to expect, so that no setting starves if the state has changed."""
        haar = plan.bounds.haar_variance
        scale = np.sqrt(self.variances).sum(axis=0) / (np.sqrt(haar).sum(axis=0) + 1e-300)
        return self.variances + _RANDOM_STATE_WEIGHT * scale**2 * haar


def next_pilot(
    plan: Plan, earlier: Pilot | None, lessons: Sequence[Mapping[str, Any]]
) -> Pilot | None:
    """Add what a call found on each of its states to what was known."""
    learnt = [each["variances"] for each in lessons if "variances" in each]
    if not learnt or (mean := np.mean(learnt, axis=0)).size > _MOST_NUMBERS:
        return None
    in_z = [each["in_z"] for each in lessons if each.get("in_z") is not None]
    calibration = max(each.get("calibration_shots", 0) for each in lessons)
    shots = min(each["shots"] for each in lessons)
    remembered = _remembered(earlier.in_z(plan) if earlier else None, in_z)
    if earlier is None:
        return Pilot(mean, shots, _FIRST_MARGIN, calibration, *remembered)
    deviations = np.sqrt(earlier.prior(plan)) + 1e-150
    surprise = ((np.array(learnt) / deviations).sum(axis=1) / deviations.sum(axis=0)).max()
    margin = max(_LEAST_MARGIN * max(surprise, 1), 1 + _MARGIN_KEPT * (earlier.margin - 1))
    variances = _LATEST_WEIGHT * mean + (1 - _LATEST_WEIGHT) * earlier.variances
    return Pilot(variances, shots, float(margin), calibration, *remembered)


def _remembered(earlier: Histogram | None, latest: Sequence[Histogram]) -> tuple[np.ndarray, ...]:
    """Return outcomes and counts in which all states of the latest call count as one."""
    weighted = [(histogram, 1 / len(latest)) for histogram in latest]
    weighted += [(earlier, _Z_COUNTS_KEPT)] if earlier else []
    if not weighted:
        return ()
    faded = [
        Histogram(each.outcomes, each.counts * share, each.num_bits) for each, share in weighted
    ]
    merged = Histogram.merge(faded).thinned(_MOST_Z_OUTCOMES)
    return merged.outcomes.view(np.int64), merged.counts
