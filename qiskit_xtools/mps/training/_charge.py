"""The number of 1s as a charge: what keeps it, at which value, and a penalty that holds it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...operators import TermSum
from ..ansatz import DEFAULT_ONES
from ..fermions import GivensCircuit, zz_couplings
from ..tensors import MPO, CircuitMPS, expectation
from ._search import random_angles

# Chosen by hand: far above a double's rounding, and far below a term or amplitude that matters.
_ROUNDING = 1e-10


class Sector(NamedTuple):
    """The number of 1s that an ansatz keeps, and whether that was meant or is just the default."""

    ones: int
    is_chosen: bool

    @classmethod
    def of(
        cls, ansatz: QuantumCircuit, givens: GivensCircuit | None, chain: CircuitMPS | None
    ) -> Sector | None:
        """Read the sector from the Givens rotations, or else from the state at random angles."""
        size, looks_default = ansatz.num_qubits, False
        if givens and givens.occupied is not None:
            ones = int(givens.occupied.sum())
            looks_default = bool(np.diff(givens.occupied).all()) and 2 * ones >= size
        elif chain is None or size == 1:
            return None
        else:
            state, _ = chain.evaluate(
                random_angles(ansatz.num_parameters, np.random.default_rng(0))
            )
            square, less_one = (_mean_square_excess(state, size, about) for about in (0, 1))
            ones = round((square - less_one + 1) / 2)
            if not is_in_sector(state, size, ones):
                return None
        # Composing a circuit into another drops its metadata.
        default = (ansatz.metadata or {}).get(DEFAULT_ONES, ones if looks_default else None)
        return cls(ones, is_chosen=default != ones)


def is_in_sector(state: Sequence[np.ndarray], num_sites: int, ones: int) -> bool:
    """Tell whether a state has exactly so many 1s."""
    return _mean_square_excess(state, num_sites, ones) <= _ROUNDING * num_sites**2


def _mean_square_excess(state: Sequence[np.ndarray], num_sites: int, about: int) -> float:
    """Return the mean square of the number of 1s less ``about``."""
    return expectation([charge_penalty(num_sites, about, 1)], state).real


def occupations(state: Sequence[np.ndarray]) -> np.ndarray:
    """Return each site's chance of being 1, in a left-canonical state."""
    right, chances = np.ones((1, 1)), []
    for tensor in reversed(state):
        weighted = tensor @ right
        chances.append(np.vdot(tensor[:, 1], weighted[:, 1]).real)
        right = np.tensordot(weighted, tensor.conj(), ((1, 2), (1, 2)))
    return np.array(chances[::-1])


def initial_state_advice(chances: np.ndarray) -> str:
    """Name a basis state whose 1s are as many as, and lie where, the qubits' chances say."""
    bits = np.diff(np.floor(np.cumsum(chances.clip(0, 1)) + 0.5), prepend=0).astype(int)
    label = "".join(map(str, bits[::-1]))
    return f"To go there, build the ansatz with initial_state={label!r}."


def has_gauge_field(terms: TermSum) -> bool:
    """Tell whether the ZZ terms are the Schwinger model's, whose physical states are neutral.

    A sum of squared electric fields gives ``Z_i Z_j``, for ``i < j``, a weight that depends on
    ``j`` alone and falls with it.
    """
    if terms.num_qubits < 3 or np.count_nonzero(terms.letters, axis=1).max(initial=0) > 2:
        return False
    couplings, _ = zz_couplings(terms)
    first, rounding = couplings[0], _ROUNDING * abs(couplings).max()
    expected = np.triu(np.broadcast_to(first, couplings.shape), 1)
    is_falling = (np.diff(first[1:]) < -rounding).all()
    return bool(is_falling and abs(couplings - expected).max() <= rounding)


def is_flip_symmetric(terms: TermSum) -> bool:
    """Tell whether each term is unchanged by swapping 0 and 1 on every qubit."""
    has_z = terms.letters & TermSum.Z > 0
    return not (has_z.sum(axis=1) % 2).any() and not (terms.letters >= TermSum.MINUS_ONE).any()


def conserves_charge(terms: TermSum) -> bool:
    """Tell whether the commutator with the sum of Z vanishes. Each Z turns X to Y, and Y to -X."""
    terms = terms.without_projectors(TermSum.X)
    rows, columns = np.nonzero(terms.letters & TermSum.X)
    letters, places = terms.letters[rows], (np.arange(len(rows)), columns)
    signs = np.where(letters[places] & TermSum.Z, -1, 1)
    letters[places] ^= TermSum.Z
    left = replace(terms, letters=letters, coeffs=signs * terms.coeffs[rows]).simplified().coeffs
    return bool(abs(left).max(initial=0) <= _ROUNDING * abs(terms.coeffs[rows]).max(initial=0))


def charge_penalty(num_sites: int, charge: int, weight: float) -> MPO:
    """Return ``weight`` times the square of the number of 1s less ``charge``."""
    excess = np.diag([0, 1]) - np.eye(2) * charge / num_sites
    site = np.einsum("ab,ij->iabj", np.eye(3), np.eye(2))
    site[:, 1, 0], site[:, 2, 1], site[:, 2, 0] = excess, 2 * weight * excess, weight * excess**2
    return [site[:, :, :1].copy(), *[site] * (num_sites - 2), site[:, 2:].copy()]
