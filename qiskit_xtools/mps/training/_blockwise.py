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

# Shares of the state's weight that a stage may lose.
_NEGLIGIBLE = 1e-9
_ACCEPTABLE = 1e-7
_ATTEMPTS = 4
_MOST_STEPS = 80


def is_separable(chain: CircuitMPS) -> bool:
    """Tell whether each parameter belongs to one stage, so that stages can be fitted alone."""
    if chain.is_one_tensor or not chain.angles.is_linear:
        return False
    columns = np.concatenate([_columns(chain, stage) for stage in chain.stages])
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
        columns = _columns(chain, stage)
        attempt = _attempter(chain, stage, columns, wanted / (np.linalg.norm(wanted) or 1))
        # Tensors two sites apart are alike, on a staggered lattice too.
        earlier = solved[stage.isometry, len(columns)]
        starts = [*earlier[-2:][:1], *rng.uniform(-np.pi, np.pi, (_ATTEMPTS, len(columns)))]
        best = _best_from(attempt, starts[:_ATTEMPTS])
        values[columns], carried = best.values, best.inside
        earlier.append(best.values)
    return values


def _columns(chain: CircuitMPS, stage: Stage) -> np.ndarray:
    return np.unique(chain.angles.slopes[stage.angles].indices)


class _Attempt(NamedTuple):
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


def _attempter(
    chain: CircuitMPS, stage: Stage, columns: np.ndarray, wanted: np.ndarray
) -> Callable[[np.ndarray], _Attempt]:
    slopes = chain.angles.slopes[stage.angles][:, columns].toarray()
    offsets = chain.angles.offsets[stage.angles]
    floor = (np.linalg.svd(wanted, compute_uv=False)[stage.isometry.shape[1] :] ** 2).sum()

    def attempt(values: np.ndarray) -> _Attempt:
        matrix, derivatives = stage.isometry.linearised(offsets + slopes @ values)
        inside = matrix.conj().T @ wanted
        residual = (wanted - matrix @ inside).ravel().view(float)

        def jacobian() -> np.ndarray:
            changes = derivatives()
            by_angle = changes @ inside + matrix @ (changes.conj().swapaxes(1, 2) @ wanted)
            return -slopes.T @ by_angle.reshape(len(changes), -1).view(float)

        return _Attempt(values, residual @ residual - floor, inside, residual, jacobian)

    return attempt


def _best_from(attempt: Callable[[np.ndarray], _Attempt], starts: list[np.ndarray]) -> _Attempt:
    """Search from each start in turn, until one is good enough."""
    found = []
    for start in starts:
        found.append(_least_squares(attempt, start))
        if found[-1].loss <= _ACCEPTABLE or not len(start):
            break
    return min(found, key=attrgetter("loss"))


def _least_squares(attempt: Callable[[np.ndarray], _Attempt], start: np.ndarray) -> _Attempt:
    """Levenberg-Marquardt. SciPy's does not repeat itself on such rank-deficient problems."""
    here, identity = attempt(start), np.eye(len(start))
    damping, rows = here.loss, None
    for _ in range(_MOST_STEPS if len(start) else 0):
        if here.loss <= _NEGLIGIBLE or damping > 10:
            break
        rows = here.jacobian() if rows is None else rows
        step = np.linalg.solve(rows @ rows.T + (damping + 1e-14) * identity, rows @ here.residual)
        if (there := attempt(here.values - step)).loss < here.loss:
            here, rows, damping = there, None, damping / 3
        else:
            damping *= 4
    return here
