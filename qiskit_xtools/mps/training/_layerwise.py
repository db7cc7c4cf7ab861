"""Training a circuit one layer at a time, each new layer starting near the identity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..fermions import GivensCircuit
from ._descent import Loss, OptimizationResult

# All chosen by hand. More starts and iterations escape more local minima, and take longer.
# A new layer at exactly 0 often sits on a saddle, so its angles get this spread, in radians.
_NUDGE, _WIDE_NUDGE = 0.03, 0.5
# A layer is stuck if its gain is less than this share of the whole descent from the nudge.
_STUCK_SHARE = 0.05
# From near the identity to anywhere, in radians.
_SPREADS_OF_TIED_STARTS = (0.2, 0.5, 0.5, 1, 1, 1, 1, 1)
# Only the last layer's search need converge.
_TIED_ITERATIONS, _ITERATIONS_PER_LAYER = 30, 150
# Past this bond dimension, contraction is too slow for so many starts.
_MOST_BOND_FOR_TIED_STARTS = 16

Search = Callable[..., OptimizationResult]


class PartialCircuit(NamedTuple):
    """A circuit cut after some layer.

    Attributes:
        loss: What to minimise.
        size: Its parameters, which begin with those of the stage before.
        ties: A label for each, if a search with equal values for equal labels is worth its time.
    """

    loss: Loss
    size: int
    ties: np.ndarray | None


def ties_to_search(givens: GivensCircuit | None, bond: int) -> np.ndarray | None:
    """Return a partial circuit's ``ties``, given the bond dimension of its contraction."""
    return givens.ties if givens and bond <= _MOST_BOND_FOR_TIED_STARTS else None


def grow_by_layers(
    stages: Sequence[PartialCircuit],
    start: np.ndarray,
    search: Search,
    max_iterations: int,
    rng: np.random.Generator,
) -> OptimizationResult:
    """Return the result of the last stage, with the values that the earlier ones reached."""
    reached: list[float] = []
    briefly = partial(search, max_iterations=min(max_iterations, _ITERATIONS_PER_LAYER))
    for stage in stages:
        starts = [np.r_[start, _NUDGE * rng.normal(size=stage.size - len(start))]]
        if stage.ties is not None:
            starts.append(_best_tied_start(stage.loss, stage.ties, search, max_iterations, rng))
        best = min((briefly(stage.loss, each) for each in starts), key=attrgetter("value"))
        if reached and reached[-1] - best.value < _STUCK_SHARE * (best.history[0] - best.value):
            # It only undid the nudge, as on a state whose symmetry the new layer must break.
            again = np.r_[start, _WIDE_NUDGE * rng.normal(size=stage.size - len(start))]
            best = min(best, briefly(stage.loss, again), key=attrgetter("value"))
        reached.append(best.value)
        start = best.point
    if not best.converged and (left := max_iterations + 1 - len(best.history)) > 0:
        rest = search(stages[-1].loss, start, max_iterations=left)
        best = replace(rest, history=best.history + rest.history[1:])
    return replace(best, earlier=reached[:-1])


def _best_tied_start(
    loss: Loss, ties: np.ndarray, search: Search, max_iterations: int, rng: np.random.Generator
) -> np.ndarray:
    """Search among a few shared angles. On a long chain, free ones each find their own trap."""

    def tied(shared: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(shared[ties])
        return value, np.bincount(ties, gradient)

    starts = (spread * rng.normal(size=ties.max() + 1) for spread in _SPREADS_OF_TIED_STARTS)
    ends = (
        search(tied, start, max_iterations=min(max_iterations, _TIED_ITERATIONS))
        for start in starts
    )
    return min(ends, key=attrgetter("value")).point[ties]
