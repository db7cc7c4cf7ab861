"""Where a fit starts, and how it gets room to grow."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import islice

import numpy as np

from ..._circuits import Chain
from ._likelihood import PAULIS
from ._purified import Purified

MOST_QUBITS_AS_VECTOR = 12  # A step then takes a few milliseconds.
# Tuned on the benchmark ``chain_tuning``: the size of new entries beside the old ones.
_NEW_ENTRIES = 0.05
# Tuned on ring and GHZ states of 7 to 12 qubits: the steps of a vector's fit, their length and
# momentum, the white noise that it allows for, and the Schmidt weight that is taken for shot noise.
_STEPS, _RATE, _MOMENTUM, _WHITE_NOISE, _LEAST_WEIGHT = 300, 0.1, 0.9, 0.3, 0.02
# The state that each code saw, as a row to multiply a vector by.
_SEEN = np.linalg.eigh(PAULIS[1:])[1][:, :, ::-1].swapaxes(1, 2).reshape(6, 2).conj()


def product_state(codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the product of the pure one-qubit states nearest to those that the shots show."""
    seen = np.array([np.bincount(row, counts, 6) for row in codes])
    plus, minus = seen[:, ::2], seen[:, 1::2]
    bloch = np.tensordot((plus - minus) / np.maximum(plus + minus, 1), PAULIS[1:], 1)
    return np.linalg.eigh(bloch)[1][:, None, :, -1:, None]


def fitted_vector(
    batches: Iterator[np.ndarray], width: int, max_bond: int, rng: np.random.Generator
) -> np.ndarray:
    """Fit all amplitudes of a narrow pure state, and return it as a chain.

    A chain that grows from a product learns only what neighbours show. It misses the bond that
    closes a ring, or the phase of a GHZ state, both of which this finds.
    """
    half = width // 2
    vector = (rng.normal(size=(2**half, 2 ** (width - half), 2)) @ [1, 1j]).astype(np.complex64)
    velocity = 0 * vector
    for step, codes in enumerate(islice(batches, _STEPS)):
        vector /= np.linalg.norm(vector)
        left, right = _rows(codes[:half], codes.shape[1]), _rows(codes[half:], codes.shape[1])
        amplitudes = ((left @ vector) * right).sum(axis=1)
        pulls = amplitudes / (abs(amplitudes) ** 2 + _WHITE_NOISE / vector.size) / len(amplitudes)
        gradient = (left.conj().T * pulls) @ right.conj()
        velocity = _MOMENTUM * velocity + gradient - np.vdot(vector, gradient) * vector
        vector += _RATE * (1 - step / _STEPS) * velocity
    split = Chain.of_vector(vector.ravel().astype(complex) / np.linalg.norm(vector))
    chain = Purified.of([tensor[:, :, None] for tensor in split.tensors])
    bond = min(max(int((each > _LEAST_WEIGHT).sum()) for each in chain.weights), max_bond) or 1
    return chain.padded(bond)


def balanced(tensors: np.ndarray) -> np.ndarray:
    """Scale each site so that the trace neither grows nor falls along the chain."""
    held, scaled = np.diag(np.eye(tensors.shape[1])[0]), []
    for tensor in tensors:
        held = np.tensordot(np.tensordot(held, tensor, (0, 0)), tensor.conj(), ([0, 1, 2],) * 2)
        scaled.append(tensor / np.sqrt(trace := held.trace().real))
        held = held / trace
    return np.array(scaled)


def grown(tensors: np.ndarray, bond: int, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Fill the new room with small random entries, since the gradient at 0 is 0."""
    shape = len(tensors), bond, 2, rank, bond
    larger = rng.normal(0, _NEW_ENTRIES / np.sqrt(bond * rank), (*shape, 2)) @ [1, 1j]
    larger[tuple(map(slice, tensors.shape))] = balanced(tensors)
    return larger


def _rows(codes: np.ndarray, size: int) -> np.ndarray:
    """Return the product state that each shot saw on some sites, the first as the highest bit."""

    def joined(rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return (rows[:, :, None] * seen[:, None]).reshape(size, -1)

    return reduce(joined, _SEEN.astype(np.complex64)[codes], np.ones((size, 1), np.complex64))
