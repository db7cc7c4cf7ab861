"""A sparse matrix in memory: ``PairTable`` holds its entries, ``PlacedMatrix`` its qubits."""

from ._entries import check_padding, place_matrix
from ._pairs import HERMITIAN_TOLERANCE, MAX_MASKS, MAX_QUBITS, PairTable
from ._placed import MAX_ADDED_ENTRIES, PlacedMatrix
