"""Training a circuit one layer at a time, each new layer starting near the identity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ._descent import Loss, OptimizationResult
from ._fermions import GivensCircuit

# A new layer at exactly 0 often sits on a saddle.
_NUDGE, _WIDE_NUDGE, _STUCK = 0.03, 0.5, 0.05
_SPREADS_OF_TIED_STARTS = (0.2, 0.5, 0.5, 1, 1, 1, 1, 1)
_TIED_ITERATIONS, _ITERATIONS_ON_THE_WAY = 30, 150
_MOST_BOND_SEARCHED = 16

Search = Callable[..., OptimizationResult]


class Truncation(NamedTuple):
    """A circuit cut after some layer.

    Attributes:
        loss: What to minimise.
        size: Its parameters, which begin with those of the stage before.
        kinds: A label for each, if a search with equal values for equal labels is worth its time.
    """

    loss: Loss
    size: int
    kinds: np.ndarray | None


def searched_kinds(givens: GivensCircuit | None, bond: int) -> np.ndarray | None:
    """Return a truncation's ``kinds``, given the bond dimension of its contraction."""
    return givens.kinds if givens and bond <= _MOST_BOND_SEARCHED else None


def grow(
    stages: Sequence[Truncation],
    start: np.ndarray,
    search: Search,
    most: int,
    rng: np.random.Generator,
) -> OptimizationResult:
    """Return the result of the last stage, with the values that the earlier ones reached."""
    reached: list[float] = []
    briefly = partial(search, max_iterations=min(most, _ITERATIONS_ON_THE_WAY))
    for stage in stages:
        starts = [np.r_[start, _NUDGE * rng.normal(size=stage.size - len(start))]]
        if stage.kinds is not None:
            starts.append(_best_uniform(stage.loss, stage.kinds, search, most, rng))
        best = min((briefly(stage.loss, each) for each in starts), key=attrgetter("value"))
        if reached and reached[-1] - best.value < _STUCK * (best.history[0] - best.value):
            # It only undid the nudge, as on a state whose symmetry the new layer must break.
            again = np.r_[start, _WIDE_NUDGE * rng.normal(size=stage.size - len(start))]
            best = min(best, briefly(stage.loss, again), key=attrgetter("value"))
        reached.append(best.value)
        start = best.point
    if not best.converged and (left := most + 1 - len(best.history)) > 0:
        rest = search(stages[-1].loss, start, max_iterations=left)
        best = replace(rest, history=best.history + rest.history[1:])
    return replace(best, earlier=reached[:-1])


def _best_uniform(
    loss: Loss, kinds: np.ndarray, search: Search, most: int, rng: np.random.Generator
) -> np.ndarray:
    """Search among a few shared angles. On a long chain, free ones each find their own trap."""

    def tied(shared: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(shared[kinds])
        return value, np.bincount(kinds, gradient)

    starts = (spread * rng.normal(size=kinds.max() + 1) for spread in _SPREADS_OF_TIED_STARTS)
    ends = (search(tied, start, max_iterations=min(most, _TIED_ITERATIONS)) for start in starts)
    return min(ends, key=attrgetter("value")).point[kinds]
