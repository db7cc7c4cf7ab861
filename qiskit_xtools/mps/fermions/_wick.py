"""The mean of any Pauli string in a real Slater determinant, by Wick's theorem.

With Jordan-Wigner fermions ``c``, let ``A = c† + c`` and ``B = c† - c``. A Pauli string is a
product of these Majorana operators. Only an A and a B contract, to the *covariance*
``G[i, j] = <A_i B_j>``. So the string's mean is a signed minor of ``G``, with a row for each A and
a column for each B.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...operators import TermSum

# A term with k projectors is 2^k Pauli strings. Four cover any product of two-body densities.
_MOST_PROJECTORS = 4
# Chosen by hand: an array of all the minors' entries then takes 128 MiB.
_MOST_ENTRIES = 2**24


class _Minors(NamedTuple):
    """Minors of one size: their weights, and where their entries lie in the flat covariance."""

    weights: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class WickSum:
    """The mean of a Hamiltonian, as a function of the covariance.

    Attributes:
        constant: The weight of the identity.
        pairs: Half the weight of each ``Z_i Z_j``. A Coulomb force has them all, so it is dense.
        minors: The other terms.
    """

    constant: float
    pairs: np.ndarray
    minors: list[_Minors]

    @classmethod
    def of(cls, terms: TermSum) -> WickSum | None:
        """Read simplified real terms, or return ``None`` if they would not fit."""
        if (terms.letters >= TermSum.MINUS_ONE).sum(axis=1).max(initial=0) > _MOST_PROJECTORS:
            return None
        terms = terms.without_projectors(TermSum.X | TermSum.Z)
        pairs, is_pair = zz_couplings(terms)
        has_a, has_b, signs = _as_majoranas(all_letters(terms)[~is_pair])
        weights, orders = signs * terms.coeffs[~is_pair], has_a.sum(axis=1)
        has_mean = orders == has_b.sum(axis=1)
        if (orders[has_mean] ** 2).sum() > _MOST_ENTRIES:
            return None
        minors = []
        for order in np.unique(orders[has_mean & (orders > 0)]):
            kept = has_mean & (orders == order)
            rows = np.nonzero(has_a[kept])[1].reshape(-1, order, 1)
            columns = np.nonzero(has_b[kept])[1].reshape(-1, 1, order)
            minors.append(_Minors(weights[kept], rows * terms.num_qubits + columns))
        return cls(weights[has_mean & (orders == 0)].sum(), (pairs + pairs.T) / 2, minors)

    @property
    def cost(self) -> int:
        """The entries of the minors that need an SVD, which then take most of the time."""
        return sum(places.size for _, places in self.minors if places.shape[1] > 2)

    def __call__(self, covariance: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mean, and its derivative by each entry of the covariance."""
        spins = covariance.diagonal()
        fields, exchange = self.pairs @ spins, self.pairs * covariance
        mean = self.constant + spins @ fields - np.vdot(exchange, covariance)
        slopes = np.diag(2 * fields) - 2 * exchange
        for weights, places in self.minors:
            entries = covariance.take(places)
            weighted = weights[:, None, None] * _cofactors(entries)
            mean += np.vdot(entries[:, 0], weighted[:, 0])  # Laplace's expansion by the first row.
            np.add.at(slopes.reshape(-1), places.ravel(), weighted.ravel())
        return float(mean), slopes


def all_letters(terms: TermSum) -> np.ndarray:
    """Return the letters with a column for every qubit, idle ones too."""
    letters = np.zeros((len(terms.coeffs), terms.num_qubits), dtype=np.uint8)
    letters[:, list(terms.qubits)] = terms.letters
    return letters


def zz_couplings(terms: TermSum) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of ``Z_i Z_j`` as an upper triangle, and which terms they are."""
    is_z, size = terms.letters == TermSum.Z, terms.num_qubits
    is_pair = (is_z.sum(axis=1) == 2) & (np.count_nonzero(terms.letters, axis=1) == 2)
    qubits = np.array(terms.qubits, dtype=int)[np.nonzero(is_z[is_pair])[1]]
    couplings = np.zeros((size, size))
    np.add.at(couplings, (qubits[::2], qubits[1::2]), terms.coeffs[is_pair])
    return couplings, is_pair


def _as_majoranas(letters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which sites of each string have an A, which have a B, and the sign of its minor."""
    has_x, has_z = letters & TermSum.X > 0, letters & TermSum.Z > 0
    # On its site A is X and B is XZ, and each puts a Z on all earlier sites.
    under_string = np.logical_xor.accumulate(has_x[:, ::-1], axis=1)[:, ::-1] ^ has_x
    has_b = has_z ^ under_string
    has_a = has_x ^ has_b
    # Swaps bring the As to the front, and then into the order A B A B. Each Y is i times XZ.
    passes_odd_bs = has_a & (np.logical_xor.accumulate(has_b, axis=1) ^ has_b)
    swaps = passes_odd_bs.sum(axis=1) + has_a.sum(axis=1) // 2
    return has_a, has_b, (-1.0) ** (swaps + (has_x & has_z).sum(axis=1) // 2)


def _cofactors(matrices: np.ndarray) -> np.ndarray:
    """Differentiate determinants. Shallow circuits make them singular, so no inverse will do."""
    if (order := matrices.shape[1]) == 1:
        return np.ones_like(matrices)
    if order == 2:
        return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    left, values, right = np.linalg.svd(matrices)
    others = np.where(np.eye(order, dtype=bool), 1, values[:, None]).prod(axis=2)
    return np.linalg.det(left @ right)[:, None, None] * (left * others[:, None]) @ right
