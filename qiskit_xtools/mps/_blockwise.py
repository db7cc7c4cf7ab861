"""Fitting a circuit to a state one stage at a time, from the last to the first.

Working backwards, a stage need only span the right subspace. Whatever basis it takes for its left
bond becomes part of the next target, and the first stage has no bond to fix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import leastsq

from ._chain import Chain, Stage

# Shares of the state's weight that a stage may lose.
_NEGLIGIBLE = 1e-9
_ACCEPTABLE = 1e-7
_ATTEMPTS = 4
# Short first steps keep a good start, and a slow search does better to start again.
_SEARCH = {"factor": 0.1, "ftol": 3e-3, "maxfev": 60, "full_output": True}


def is_separable(chain: Chain) -> bool:
    """Tell whether each parameter belongs to one stage, so that stages can be fitted alone."""
    if chain.is_one_tensor or not chain.angles.is_linear:
        return False
    columns = np.concatenate([_columns(chain, stage) for stage in chain.stages])
    return len(np.unique(columns)) == len(columns)


def fit_blockwise(
    chain: Chain, target: Sequence[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Return parameter values that come close to a left-canonical state."""
    values = np.zeros(chain.angles.slopes.shape[1])
    solved: dict[Hashable, list[np.ndarray]] = defaultdict(list)
    carried = np.ones((1, 1))
    for stage, tensor in zip(chain.stages[::-1], target[::-1], strict=True):
        wanted = (tensor @ carried.T).reshape(len(tensor), -1).T
        columns = _columns(chain, stage)
        fit = _StageFit(chain, stage, columns, wanted / (np.linalg.norm(wanted) or 1))
        # Tensors two sites apart are alike, on a staggered lattice too.
        earlier = solved[stage.isometry, len(columns)]
        starts = [*earlier[-2:][:1], *rng.uniform(-np.pi, np.pi, (_ATTEMPTS, len(columns)))]
        values[columns] = fit.best_from(starts[:_ATTEMPTS])
        earlier.append(values[columns])
        carried = fit.move_to(values[columns])
    return values


def _columns(chain: Chain, stage: Stage) -> np.ndarray:
    return np.unique(chain.angles.slopes[stage.angles].indices)


class _CloseEnoughError(Exception):
    """Ends a search: MINPACK has no test on the residual itself."""


class _StageFit:
    """Least squares on the part of ``wanted`` that lies outside the isometry's columns."""

    def __init__(self, chain: Chain, stage: Stage, columns: np.ndarray, wanted: np.ndarray) -> None:
        self._wanted, self._isometry = wanted, stage.isometry
        self._at: bytes | None = None
        self._slopes = chain.angles.slopes[stage.angles][:, columns].toarray()
        self._offsets = chain.angles.offsets[stage.angles]
        weights = np.linalg.svd(wanted, compute_uv=False) ** 2
        self._floor = weights[stage.isometry.shape[1] :].sum()
        self._best = np.inf, np.zeros(len(columns))

    def best_from(self, starts: Sequence[np.ndarray]) -> np.ndarray:
        """Search from each start in turn, until one is good enough."""
        for start in starts:
            if not len(start) or self._best[0] <= _ACCEPTABLE:
                break
            with suppress(_CloseEnoughError):
                scales = np.ones(len(start))
                leastsq(self._residual, start, Dfun=self._jacobian, diag=scales, **_SEARCH)
        return self._best[1]

    def move_to(self, values: np.ndarray) -> np.ndarray:
        """Return ``wanted`` in the basis of the isometry's columns at ``values``."""
        if values.tobytes() != self._at:
            self._at, angles = values.tobytes(), self._offsets + self._slopes @ values
            self._matrix, self._derivatives = self._isometry.linearised(angles)
            self._inside = self._matrix.conj().T @ self._wanted
        return self._inside

    def _residual(self, values: np.ndarray) -> np.ndarray:
        inside = self.move_to(values)
        residual = self._flat((self._wanted - self._matrix @ inside)[None])[0]
        if (loss := residual @ residual - self._floor) < self._best[0]:
            self._best = loss, values.copy()
        if loss <= _NEGLIGIBLE:
            raise _CloseEnoughError
        return residual

    def _jacobian(self, values: np.ndarray) -> np.ndarray:
        inside, changes = self.move_to(values), self._derivatives()
        by_angle = changes @ inside + self._matrix @ (changes.conj().swapaxes(1, 2) @ self._wanted)
        return -self._flat(by_angle).T @ self._slopes

    def _flat(self, arrays: np.ndarray) -> np.ndarray:
        """Make a real row of each array. MINPACK wants as many residuals as unknowns."""
        rows = arrays.reshape(len(arrays), -1).view(float)
        missing = self._slopes.shape[1] - rows.shape[1]
        return np.pad(rows, ((0, 0), (0, missing))) if missing > 0 else rows
