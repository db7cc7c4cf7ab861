"""Hamiltonians, and their exact ground energies."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh


def heisenberg(num_sites, bonds):
    terms = [(2 * axis, [i, j], weight) for i, j, weight in bonds for axis in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def lowest(hamiltonian, ones=None):
    rows = np.arange(2**hamiltonian.num_qubits)
    rows = rows if ones is None else rows[np.bitwise_count(rows) == ones]
    matrix = hamiltonian.to_matrix(sparse=True)[rows][:, rows]
    if len(rows) > 1000:
        return eigsh(matrix, 1, which="SA", v0=np.cos(rows**2))[0][0]
    return np.linalg.eigvalsh(matrix.toarray())[0]
