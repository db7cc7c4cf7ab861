"""Observables that are never Pauli-expanded, the pubs that carry them, and model Hamiltonians."""

from ._matrix import MatrixOperator
from ._observables import Observable, coerce_observable, coerce_observables
from ._pairs import PairTable
from ._placed import PlacedMatrix
from ._pubs import Pub, coerce_pubs
from ._schwinger import schwinger_hamiltonian, schwinger_observables
from ._terms import TermSum

__all__ = [
    "MatrixOperator",
    "Observable",
    "PairTable",
    "PlacedMatrix",
    "Pub",
    "TermSum",
    "coerce_observable",
    "coerce_observables",
    "coerce_pubs",
    "schwinger_hamiltonian",
    "schwinger_observables",
]
