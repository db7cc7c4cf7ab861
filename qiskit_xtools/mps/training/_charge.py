"""The number of 1s as a charge: whether a Hamiltonian keeps it, and a penalty that holds it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...operators import TermSum
from ..tensors import MPO

_ROUNDING = 1e-10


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
