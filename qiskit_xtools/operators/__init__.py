"""Observables that are never Pauli-expanded, the pubs that carry them, and model Hamiltonians."""

from ._observables import Observable, coerce_observable, coerce_observables, off_diagonal
from ._operators import BandedOperator, MatrixOperator
from ._pubs import Pub, PubState, coerce_pubs, pub_result, result_builder
from ._schwinger import schwinger_hamiltonian, schwinger_observables
from ._sector import Sector, coerce_sector, number_operator
from ._terms import TermSum
from .matrix_free import MaskEntries, ProductSum, band_masks, entries_by_mask
from .readers import read_pauli_sum
from .stored import MAX_MASKS, PairTable, PlacedMatrix
