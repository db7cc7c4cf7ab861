"""Observables that are never Pauli-expanded, and the estimator pubs that carry them."""

from ._matrix import MatrixOperator
from ._observables import Observable, coerce_observable, coerce_observables
from ._pairs import PairTable
from ._placed import PlacedMatrix
from ._pubs import Pub, coerce_pubs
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
]
