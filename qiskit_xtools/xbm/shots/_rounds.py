"""One round of shots: how many each setting gets, and what weight its outcomes carry."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..planning import Splits

# A stratum needs two shots to show its own variance.
_FEWEST = 2
_UNITS_PER_SETTING = 32  # Rounding a count by a 32nd costs about 0.1% of the variance.


@dataclass(frozen=True)
class Round:
    """A round, fixed before any of its outcomes is seen. Each array has an entry a setting.

    Attributes:
        shots: The shots to run.
        weights: The share of the setting's mean that this round estimates. Over all rounds these
            add up to 1, and none depends on outcomes that it multiplies, so there is no bias.
        expected: For the *pool*, the settings that are drawn at random shot by shot because they
            are due too few shots to be sure of any, the mean count. Zero for the others.
        other_draws: The pool's draws that fell on settings outside these arrays, and are worth 0.
        splits: How terms are shared. It is set later, but never from the outcomes that it values.
        twirls: Among how many twirls the shots are shared, if the circuits are twirled here.
    """

    shots: np.ndarray
    weights: np.ndarray
    expected: np.ndarray
    other_draws: int = 0
    splits: Splits = field(default_factory=dict)
    twirls: np.ndarray | None = None

    @cached_property
    def realised_weights(self) -> np.ndarray:
        """What each setting's mean counts for: in the pool, more if it was drawn more."""
        is_pooled = self.expected > 0
        return self.weights * np.where(is_pooled, self.shots / (self.expected + ~is_pooled), 1)

    def offsets(self, num_observables: int) -> np.ndarray:
        """Return what the splits take off the round's estimate of each observable."""
        found = {column: self.weights @ split.offsets for column, split in self.splits.items()}
        return np.array([found.get(column, 0) for column in range(num_observables)] if found else 0)


def draw_pooled(
    shares: np.ndarray, total: int, weights: np.ndarray, rng: np.random.Generator
) -> Round:
    """Let each shot draw its setting."""
    chances = shares / shares.sum()
    shots = np.zeros(len(shares), dtype=np.int64)
    shots[chances > 0] = rng.multinomial(total, chances[chances > 0])
    return Round(shots, weights, total * chances)


def draw_stratified(
    shares: np.ndarray,
    total: int,
    weights: np.ndarray,
    rng: np.random.Generator,
    *,
    round_shots: bool,
) -> Round:
    """Give settings their shares outright, and pool those that are due fewer than two shots.

    Args:
        shares: What each setting is due, in any unit.
        total: The shots of the round.
        weights: As in :class:`Round`.
        rng: For the pool.
        round_shots: Prefer round numbers, which a device can run in few jobs.
    """
    due = total * shares / shares.sum()
    live, shots = due > 0, np.zeros(len(due), dtype=np.int64)
    if round_shots and (unit := shot_unit(total, int(live.sum()))) >= _FEWEST:
        shots[live] = unit * _round_numbers(due[live] / unit, total // unit)
        shots[due.argmax()] += total % unit
        return Round(shots, weights, np.zeros(len(due)))
    outright = due >= _FEWEST
    pooled = np.where(outright, 0, due)
    in_pool = max(_FEWEST, round(pooled.sum())) if pooled.any() else 0
    spare = total - in_pool - _FEWEST * int(outright.sum())
    if spare < 0 or not outright.any():
        return draw_pooled(due, total, weights, rng)
    reached = np.cumsum(due[outright] - _FEWEST + 1e-9)
    shots[outright] = _FEWEST + np.diff(np.rint(spare * (reached / reached[-1])), prepend=0)
    if not in_pool:
        return Round(shots, weights, pooled)
    pool = draw_pooled(pooled, in_pool, weights, rng)
    return Round(shots + pool.shots, weights, pool.expected)


def shot_unit(total: int, num_settings: int) -> int:
    """Return a power of two small enough that rounding every count to it costs little."""
    return 1 << max(0, (total // (_UNITS_PER_SETTING * num_settings)).bit_length() - 1)


def _round_numbers(due: np.ndarray, total: int) -> np.ndarray:
    """Round to 1, 2, 3, 4, 6, 8, 12, ..., finer near ``total``; the largest takes what is left."""
    due = 1 + due * (total - len(due)) / due.sum()
    steps = 2 ** np.floor(np.log2(np.clip(due / 2, 1, total / _UNITS_PER_SETTING)))
    counts = due // steps * steps
    left = total - counts.sum()
    for index in np.argsort(counts / due):  # Round up those that lost over a quarter of a step.
        if steps[index] <= left and due[index] - counts[index] > steps[index] / 4:
            counts[index] += steps[index]
            left -= steps[index]
    counts[due.argmax()] += left
    return counts.astype(np.int64)
