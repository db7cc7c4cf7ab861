"""Contracting a state with an operator or another state, one site at a time.

An *environment* is everything to one side of a bond, with the axes (bra, operator, ket). A *slope*
is a derivative by the conjugate of a tensor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._mpo import MPO

Tensors = Sequence[np.ndarray]
EDGE: np.ndarray = np.ones((1, 1, 1))


def expectation(operators: Sequence[MPO], state: Tensors) -> complex:
    """Return the mean of a sum of operators."""
    total = 0j
    for operator in operators:
        if len(state) < len(operator):
            total += np.vdot(state[0], _on_vector(operator, state[0]))
            continue
        left = EDGE
        for site, tensor in zip(operator, state, strict=True):
            left = closed(opened(left, site, tensor), tensor)
        total += left.item()
    return total


def energy_and_slopes(operators: Sequence[MPO], state: Tensors) -> tuple[float, Tensors]:
    """Return the mean of a sum of Hermitian operators, and its slope for each tensor."""
    first, *others = (_slopes(operator, state) for operator in operators)
    slopes = (
        [np.sum(parts, axis=0) for parts in zip(first, *others, strict=True)] if others else first
    )
    return float(np.vdot(state[0], slopes[0]).real), slopes


def log_fidelity_and_slopes(state: Tensors, target: Tensors) -> tuple[float, Tensors]:
    """Return ``log |<state|target>|^2``, and its slope for each tensor of ``state``."""
    left, halves, logarithm = np.ones((1, 1)), [], 0.0
    for tensor, other in zip(state, target, strict=True):
        halves.append(np.tensordot(left, other, 1))
        left = np.tensordot(tensor.conj(), halves[-1], ((0, 1), (0, 1)))
        # Rescaled at each site, or a long chain would underflow.
        if not (norm := np.linalg.norm(left)):
            return -np.inf, [np.zeros_like(tensor) for tensor in state]
        left, logarithm = left / norm, logarithm + 2 * np.log(norm)
    right, slopes = np.ones((1, 1)), []
    for tensor, other, half in zip(state[::-1], target[::-1], halves[::-1], strict=True):
        slope = half @ right.T
        slopes.append(slope / np.vdot(tensor, slope))
        right = np.tensordot(tensor.conj(), other @ right.T, ((1, 2), (1, 2)))
        right /= np.linalg.norm(right)
    return float(logarithm), slopes[::-1]


def opened(left: np.ndarray, site: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Add a site's ket and operator to a left environment. A row is a bra's bond and qubit."""
    outcomes, channels = site.shape[:2]
    with_ket = left.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)
    joined = site.reshape(outcomes * channels, -1) @ with_ket.reshape(len(left), -1, ket.shape[2])
    return joined.reshape(len(left) * outcomes, -1)


def closed(half: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Add the bra to the result of :func:`opened`, giving the next left environment."""
    bond = tensor.shape[2]
    return (tensor.reshape(-1, bond).conj().T @ half).reshape(bond, -1, bond)


def extended_leftward(right: np.ndarray, site: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Add a site to a right environment."""
    before, outcomes, after = tensor.shape
    with_bra = tensor.reshape(-1, after).conj() @ right.reshape(after, -1)
    joined = site.reshape(-1, site.shape[2] * outcomes).T @ with_bra.reshape(before, -1, after)
    flat = tensor.reshape(before, -1)
    return (joined.reshape(-1, outcomes * after) @ flat.T).reshape(before, -1, before)


def _slopes(operator: MPO, state: Tensors) -> list[np.ndarray]:
    if len(state) < len(operator):
        return [_on_vector(operator, state[0])]
    left, halves = EDGE, []
    for site, tensor in zip(operator, state, strict=True):
        halves.append(opened(left, site, tensor))
        left = closed(halves[-1], tensor)
    right, slopes = EDGE, []
    for site, tensor, half in zip(operator[::-1], state[::-1], halves[::-1], strict=True):
        slopes.append((half @ right.reshape(len(right), -1).T).reshape(tensor.shape))
        right = extended_leftward(right, site, tensor)
    return slopes[::-1]


def _on_vector(operator: MPO, tensor: np.ndarray) -> np.ndarray:
    """Apply an operator to a state that is one tensor."""
    image = tensor
    for done, site in enumerate(operator):
        matrix = site.reshape(2 * site.shape[1], -1)
        image = matrix @ image.reshape(2**done, matrix.shape[1], -1)
    return image.reshape(tensor.shape)
