"""Data in all bases: the way from elements to probabilities through the Pauli strings, and back.

It has far fewer terms than the direct way, and its inverse is linear inversion.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._utils import _bits
from ..data import BasisCounts
from ._boltzmann import Pairs


@dataclass(frozen=True)
class Product:
    """Two sparse matrices that are never multiplied out."""

    left: Any
    right: Any

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        return self.left @ (self.right @ values)

    def __getitem__(self, rows: np.ndarray) -> Product:
        return Product(self.left[rows], self.right)

    def transpose(self) -> Product:
        """Return the transpose."""
        return Product(self.right.T, self.left.T)


def through_paulis(records: BasisCounts) -> tuple[Pairs, Product]:
    """Return what ``projectors`` does. String ``x * 2^n + z`` has those X- and Z-masks."""
    width, states = records.num_qubits, np.arange(2**records.num_qubits)
    rotated, in_y = records.rotated[:, None], records.in_y[:, None]
    strings = (states & rotated) << width | states & (~rotated | in_y)
    signs = _bits.signs(records.outcomes[:, None] & states) / len(states)
    starts = len(states) * np.arange(len(strings) + 1)
    left = scipy.sparse.csr_array(
        (signs.ravel(), strings.ravel(), starts), (len(strings), 4**width)
    )

    rows, columns = np.triu_indices(len(states))
    masks, elements = (rows ^ columns)[:, None], np.arange(len(rows))[:, None]
    num_ys = np.bitwise_count(masks & states)
    # The real part of i^(number of Ys) times an element, with the mirror image's.
    weights = (
        np.array([1, -1, -1, 1])[num_ys % 4]
        * _bits.signs(rows[:, None] & states)
        * (1.0 + (masks > 0))
    )
    places = (
        (masks << width | states).ravel(),
        (elements + len(rows) * (num_ys % 2).astype(int)).ravel(),
    )
    right = scipy.sparse.csr_array((weights.ravel(), places), (4**width, 2 * len(rows)))
    return Pairs(states, rows, columns), Product(left, right)


def linear_inversion(records: BasisCounts, counts: np.ndarray) -> np.ndarray:
    """Return the Hermitian matrix that has the measured mean of every Pauli string."""
    pairs, product = through_paulis(records)
    # The addend gives a string that was never measured the mean 0.
    means = (product.left.T @ counts) / (abs(product.left).T @ counts + 1e-300)
    real, imaginary = (product.right.T @ means).reshape(2, -1)
    upper = np.zeros((len(pairs.states),) * 2, dtype=complex)
    upper[pairs.rows, pairs.columns] = real + 1j * imaginary
    return (upper + upper.conj().T) / 2 / len(upper)
