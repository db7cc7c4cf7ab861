"""Fitting a circuit to a state one stage at a time, from the last to the first.

Working backwards, a stage need only span the right subspace. Whatever basis it takes for its left
bond becomes part of the next target, and the first stage has no bond to fix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..tensors import CircuitMPS, Stage

# All chosen by hand. They trade time here against time in the descent that follows.
# Shares of the state's weight that a stage may lose: to end a search, and to try no other start.
_NEGLIGIBLE_LOSS, _ACCEPTABLE_LOSS = 1e-9, 1e-7
_MOST_STARTS, _MOST_STEPS = 4, 80
# Marquardt's damping falls after a good step, and rises faster after a bad one, so it cannot cycle.
_DAMPING_FALL, _DAMPING_RISE = 3, 4
# The target has norm 1. So the least damping is near rounding, and past the most, steps are tiny.
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 10


def is_separable(chain: CircuitMPS) -> bool:
    """Tell whether each parameter belongs to one stage, so that stages can be fitted alone."""
    if chain.is_one_tensor or not chain.angles.is_linear:
        return False
    columns = np.concatenate([_parameter_indices(chain, stage) for stage in chain.stages])
    return len(np.unique(columns)) == len(columns)


def fit_blockwise(
    chain: CircuitMPS, target: Sequence[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Return parameter values that come close to a left-canonical state."""
    values = np.zeros(chain.angles.slopes.shape[1])
    solved: dict[Hashable, list[np.ndarray]] = defaultdict(list)
    carried = np.ones((1, 1))
    for stage, tensor in zip(chain.stages[::-1], target[::-1], strict=True):
        wanted = (tensor @ carried.T).reshape(len(tensor), -1).T
        columns = _parameter_indices(chain, stage)
        fit_at = _stage_objective(chain, stage, columns, wanted / (np.linalg.norm(wanted) or 1))
        # Tensors two sites apart are alike, on a staggered lattice too.
        earlier = solved[stage.isometry, len(columns)]
        starts = [*earlier[-2:][:1], *rng.uniform(-np.pi, np.pi, (_MOST_STARTS, len(columns)))]
        best = _best_from(fit_at, starts[:_MOST_STARTS])
        values[columns], carried = best.values, best.inside
        earlier.append(best.values)
    return values


def _parameter_indices(chain: CircuitMPS, stage: Stage) -> np.ndarray:
    return np.unique(chain.angles.slopes[stage.angles].indices)


class _StageFit(NamedTuple):
    """A stage at some values, and how well it does.

    Attributes:
        values: The stage's parameters.
        loss: The weight that it loses, beyond what its bond dimension must.
        inside: The wanted matrix, in the basis of the isometry's columns.
        residual: The part of the wanted matrix outside them, as a real vector.
        jacobian: Returns the derivative of the residual by each parameter.
    """

    values: np.ndarray
    loss: float
    inside: np.ndarray
    residual: np.ndarray
    jacobian: Callable[[], np.ndarray]


def _stage_objective(
    chain: CircuitMPS, stage: Stage, columns: np.ndarray, wanted: np.ndarray
) -> Callable[[np.ndarray], _StageFit]:
    slopes = chain.angles.slopes[stage.angles][:, columns].toarray()
    offsets = chain.angles.offsets[stage.angles]
    floor = (np.linalg.svd(wanted, compute_uv=False)[stage.isometry.shape[1] :] ** 2).sum()

    def fit_at(values: np.ndarray) -> _StageFit:
        matrix, derivatives = stage.isometry.linearised(offsets + slopes @ values)
        inside = matrix.conj().T @ wanted
        residual = (wanted - matrix @ inside).ravel().view(float)

        def jacobian() -> np.ndarray:
            changes = derivatives()
            by_angle = changes @ inside + matrix @ (changes.conj().swapaxes(1, 2) @ wanted)
            return -slopes.T @ by_angle.reshape(len(changes), -1).view(float)

        return _StageFit(values, residual @ residual - floor, inside, residual, jacobian)

    return fit_at


def _best_from(fit_at: Callable[[np.ndarray], _StageFit], starts: list[np.ndarray]) -> _StageFit:
    """Search from each start in turn, until one is good enough."""
    found = []
    for start in starts:
        found.append(_levenberg_marquardt(fit_at, start))
        if found[-1].loss <= _ACCEPTABLE_LOSS or not len(start):
            break
    return min(found, key=attrgetter("loss"))


def _levenberg_marquardt(fit_at: Callable[[np.ndarray], _StageFit], start: np.ndarray) -> _StageFit:
    """SciPy's solver does not repeat itself on such rank-deficient problems."""
    here, identity = fit_at(start), np.eye(len(start))
    damping, rows = here.loss, None
    for _ in range(_MOST_STEPS if len(start) else 0):
        if here.loss <= _NEGLIGIBLE_LOSS or damping > _MOST_DAMPING:
            break
        rows = here.jacobian() if rows is None else rows
        step = np.linalg.solve(
            rows @ rows.T + (damping + _LEAST_DAMPING) * identity, rows @ here.residual
        )
        if (there := fit_at(here.values - step)).loss < here.loss:
            here, rows, damping = there, None, damping / _DAMPING_FALL
        else:
            damping *= _DAMPING_RISE
    return here
