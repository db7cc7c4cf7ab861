"""Observables that are never Pauli-expanded, the pubs that carry them, and model Hamiltonians."""

from ._banded import BandedOperator
from ._blocks import off_diagonal
from ._matrix import MatrixOperator
from ._observables import Observable, coerce_observable, coerce_observables
from ._offsets import band_masks
from ._pairs import MAX_MASKS, PairTable
from ._placed import PlacedMatrix
from ._products import ProductSum
from ._pubs import Pub, coerce_pubs
from ._schwinger import schwinger_hamiltonian, schwinger_observables
from ._stripes import Stripe, stripes
from ._terms import TermSum

__all__ = [
    "MAX_MASKS",
    "BandedOperator",
    "MatrixOperator",
    "Observable",
    "PairTable",
    "PlacedMatrix",
    "ProductSum",
    "Pub",
    "Stripe",
    "TermSum",
    "band_masks",
    "coerce_observable",
    "coerce_observables",
    "coerce_pubs",
    "off_diagonal",
    "schwinger_hamiltonian",
    "schwinger_observables",
    "stripes",
]
