"""The lowest state with given bond dimensions, by the density-matrix renormalisation group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from ..tensors import (
    EDGE,
    MPO,
    closed,
    expectation,
    extended_leftward,
    left_canonical,
    mirrored,
    opened,
)

_SPIN_FLIPS = np.array([[[0, 1], [1, 0]], [[0, -1], [1, 0]], [[1, 0], [0, -1]]], dtype=float)
# Chosen by hand, to bound the time where sweeps keep gaining a little. Each is there and back.
_MOST_SWEEPS = 40
# Chosen by hand: on fewer rows, ARPACK's overhead outweighs a dense solver's cubic cost.
MOST_DENSE_ROWS = 160
# The share of the energy at which sweeps stop: a hundredth of train_mps's default tolerance.
TOLERANCE = 1e-8
# Pairs of sites move charge and entanglement about; single sites then polish without truncating.
# Sweeps of pairs cost more, so they stop at this share, which was chosen by hand.
_PAIR_TOLERANCE = 1e-5


def capped_bonds(num_sites: int, most: int) -> list[int]:
    """Return the largest useful dimension of each bond up to ``most``, with a 1 for each end."""
    return [min(most, 2 ** min(cut, num_sites - cut)) for cut in range(num_sites + 1)]


def ground_state(
    operators: Sequence[MPO],
    bonds: Sequence[int],
    scale: Callable[[float], float],
    rng: np.random.Generator,
    tolerance: float = TOLERANCE,
) -> tuple[float, list[np.ndarray]]:
    """Return the energy and tensors, from a random start.

    Args:
        operators: Their sum is the Hamiltonian.
        bonds: The most that each bond may have, with a 1 for each end.
        scale: The size of an energy, against which its changes are judged.
        rng: For the start.
        tolerance: The share of ``scale`` that is not worth another sweep.
    """
    shapes = zip(bonds, [2] * len(bonds), bonds[1:], strict=False)
    start = [rng.normal(size=shape) for shape in shapes]
    energy, state = swept(operators, start, bonds, scale, tolerance)
    # A random start falls into either of two nearly symmetric vacua, and no sweep crosses over.
    images = [[flip @ tensor for tensor in state] for flip in _SPIN_FLIPS]
    lowest, image = min(((expectation(operators, i).real, i) for i in images), key=itemgetter(0))
    if lowest < energy - tolerance * scale(energy):
        return swept(operators, image, bonds, scale, tolerance)
    return energy, state


def swept(
    operators: Sequence[MPO],
    start: list[np.ndarray],
    bonds: Sequence[int],
    scale: Callable[[float], float],
    tolerance: float,
) -> tuple[float, list[np.ndarray]]:
    """Return the energy and tensors once sweeps from ``start`` gain no more."""
    sweeper = _Sweeper(operators, mirrored(left_canonical(mirrored(left_canonical(start)))), bonds)
    energy = np.inf
    phases = (2, max(tolerance, _PAIR_TOLERANCE)), (1, tolerance)
    for window, share in phases[len(start) == 1 :]:
        for _ in range(_MOST_SWEEPS):
            sweeper.sweep(window)
            before, energy = energy, sweeper.sweep(window)
            if abs(before - energy) <= share * scale(energy):
                break
    return energy, sweeper.state


class _Sweeper:
    """Optimises from left to right, then turns the chain round so that one routine does both."""

    def __init__(
        self, operators: Sequence[MPO], state: list[np.ndarray], bonds: Sequence[int]
    ) -> None:
        self.state, self._bonds = state, list(bonds)
        self._sites = list(zip(*operators, strict=True))
        # At each bond, an environment an operator: from the left behind the sweep, else the right.
        self._environments = [[EDGE] * len(operators)] * len(bonds)
        for at in reversed(range(1, len(state))):
            pairs = zip(self._environments[at + 1], self._sites[at], strict=True)
            self._environments[at] = [extended_leftward(*pair, state[at]) for pair in pairs]

    def sweep(self, window: int) -> float:
        """Return the last energy found."""
        state, environments = self.state, self._environments
        for at in range(len(state) - window + 1):
            sites, guess = self._sites[at], state[at]
            if window == 2:
                sites = tuple(map(_two_site_operator, sites, self._sites[at + 1]))
                guess = np.tensordot(guess, state[at + 1], 1).reshape(len(guess), 4, -1)
            parts = list(zip(environments[at], sites, environments[at + window], strict=True))
            energy, best = _local_ground_state(parts, guess)
            if at == len(state) - 1:
                state[at] = best
                break
            rows, weights, rest = np.linalg.svd(best.reshape(2 * len(best), -1), False)
            kept = min(self._bonds[at + 1], len(weights))
            state[at] = rows[:, :kept].reshape(len(best), 2, kept)
            rest = weights[:kept, None] * rest[:kept]
            moved = rest if window == 2 else np.tensordot(rest, state[at + 1], 1)
            state[at + 1] = moved.reshape(kept, 2, -1)
            pairs = zip(environments[at], self._sites[at], strict=True)
            environments[at + 1] = [closed(opened(*pair, state[at]), state[at]) for pair in pairs]
        self.state, self._bonds = mirrored(state), self._bonds[::-1]
        self._sites = [tuple(site.swapaxes(1, 2) for site in group) for group in self._sites[::-1]]
        self._environments = environments[::-1]
        return energy


def _two_site_operator(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    joined = np.tensordot(first, second, (1, 2)).transpose(0, 3, 4, 1, 2, 5)
    return joined.reshape(4, second.shape[1], first.shape[2], 4)


def _local_ground_state(
    parts: Sequence[tuple[np.ndarray, ...]], guess: np.ndarray
) -> tuple[float, np.ndarray]:
    """Solve for one tensor, given each operator's left environment, site and right environment."""
    size = guess.size
    if size <= MOST_DENSE_ROWS:
        matrix = sum(np.tensordot(np.tensordot(a, b, (1, 2)), c, (3, 1)) for a, b, c in parts)
        matrix = np.transpose(matrix, (0, 2, 4, 1, 3, 5)).reshape(size, size)
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0), check_finite=False)
        return float(values[0]), vectors.reshape(guess.shape)

    def apply(vector: np.ndarray) -> Any:
        tensor = vector.reshape(guess.shape)
        return sum(opened(a, b, tensor) @ c.reshape(len(c), -1).T for a, b, c in parts)

    start = guess.ravel()
    if not (image := apply(start)).any():
        return 0.0, guess
    operator = LinearOperator((size, size), apply, dtype=image.dtype)
    values, vectors = eigsh(operator, 1, which="SA", v0=start, tol=TOLERANCE / 10)
    return float(values[0]), vectors.reshape(guess.shape)
