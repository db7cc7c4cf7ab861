"""Climbing the likelihood on small batches of shots.

It is Adam in the eigenbases of each tensor's gradient (SOAP: Vyas et al., arXiv:2409.11321). Weak
Schmidt and noise components then move as readily as strong ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ._likelihood import Likelihood

_MOMENTUM, _MEMORY = 0.85, 0.95  # Tuned, like the efforts, on the benchmark ``chain_tuning``.
_STEPS_A_BASIS, _WARM_UP = 10, 10


class Effort(NamedTuple):
    """The steps, how often each shot is seen in all, and the length of the largest step."""

    steps: int
    epochs: float
    rate: float


def climb(
    tensors: np.ndarray,
    likelihood: Likelihood,
    batches: Iterator[np.ndarray],
    effort: Effort,
    advance: Callable[[int], None],
) -> np.ndarray:
    """Return better tensors, given the codes of each step's shots."""
    sites, bond, _, rank, _ = shape = tensors.shape
    point = tensors.astype(np.complex64).reshape(sites, bond, 2 * rank, bond)
    mean, squares = np.zeros_like(point), np.zeros(point.shape, dtype=np.float32)
    spreads = [np.zeros((sites, size, size), np.complex64) for size in point.shape[1:]]
    for step in range(effort.steps):
        gradient = likelihood.gradient(point.reshape(shape), next(batches))[1]
        gradient = gradient.reshape(point.shape)
        for axis, spread in enumerate(spreads, 1):
            rows = np.moveaxis(gradient, axis, 1).reshape(sites, len(spread[0]), -1)
            spread += (1 - _MEMORY) * (rows @ rows.conj().swapaxes(1, 2) - spread)
        if step % _STEPS_A_BASIS == 0 or step < _WARM_UP:
            bases = [np.linalg.eigh(spread)[1] for spread in spreads]
            inverses = [basis.conj().swapaxes(1, 2) for basis in bases]
        mean += (1 - _MOMENTUM) * (gradient - mean)
        squares += (1 - _MEMORY) * (abs(_turned(gradient, inverses)) ** 2 - squares)
        sizes = np.sqrt(squares / (1 - _MEMORY ** (step + 1)))
        sizes += 1e-3 * sizes.mean(axis=(1, 2, 3), keepdims=True) + 1e-12
        share = min((step + 1) / _WARM_UP, 1) * (1 - step / effort.steps)
        point += effort.rate * share * _turned(_turned(mean, inverses) / sizes, bases)
        advance(1)
    return point.reshape(shape)


def _turned(tensors: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Apply a matrix to each of the three axes of each site's tensor."""
    first, middle, last = matrices
    turned = (first @ tensors.reshape(*tensors.shape[:2], -1)).reshape(tensors.shape)
    return middle[:, None] @ turned @ last.swapaxes(1, 2)[:, None]
