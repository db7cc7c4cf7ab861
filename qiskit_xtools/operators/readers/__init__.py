"""``read_matrix`` opens Matrix Market and NumPy files, and names the fault in a bad one."""

from ._files import read_matrix
