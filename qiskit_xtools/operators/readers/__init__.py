"""``read_matrix`` and ``read_pauli_sum`` open files, and name the fault in a bad one."""

from ._files import read_matrix
from ._pauli_sums import read_pauli_sum
