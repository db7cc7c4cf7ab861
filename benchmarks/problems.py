"""Operators and states, and the exact variances to hold estimators against."""

import json

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp


def tridiagonal(num_qubits):
    """The (-1, 2, -1) matrix."""
    return scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(2**num_qubits,) * 2).tocsr()


def spin_chain(num_sites, bonds, fields=""):
    """An open chain with unit weights."""
    terms = [(bond, [site, site + 1], 1) for site in range(num_sites - 1) for bond in bonds]
    terms += [(field, [site], 1) for site in range(num_sites) for field in fields]
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def molecule(data, name):
    """A Hamiltonian from the data folder."""
    (path,) = (data / "hamiltonians").glob(f"{name}_*.json")
    return SparsePauliOp.from_list(json.loads(path.read_text())["terms"])


def ground_state(hamiltonian):
    """The lowest energy and its state."""
    matrix = hamiltonian.to_matrix(sparse=True)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    energies, states = scipy.sparse.linalg.eigsh(matrix, k=1, which="SA", v0=start)
    return energies[0], np.ascontiguousarray(states[:, 0])


def loading(state):
    """A circuit that prepares ``state``."""
    circuit = QuantumCircuit(len(state).bit_length() - 1)
    circuit.initialize(state, normalize=True)
    return circuit


def seeded_ansatz(num_qubits):
    """``efficient_su2`` with two layers, at seeded angles."""
    ansatz = efficient_su2(num_qubits, reps=2)
    angles = np.random.default_rng(7).uniform(0, 2 * np.pi, ansatz.num_parameters)
    return ansatz.assign_parameters(angles)


def stock_variance(hamiltonian, state):
    """The exact variance a shot of ``BackendEstimatorV2``, and its number of circuits.

    It groups the sorted terms qubit-wise and gives each group equal shots.
    """
    terms = SparsePauliOp.from_list(sorted(hamiltonian.to_list()))
    groups = terms.group_commuting(qubit_wise=True)
    images = (group.to_matrix(sparse=True) @ state for group in groups)
    total = sum(np.vdot(image, image).real - abs(np.vdot(state, image)) ** 2 for image in images)
    return len(groups) * total, len(groups)


def variance_floor(matrix, state):
    """The least variance a shot with one setting a mask, for a real symmetric matrix."""
    entries = matrix.tocoo()
    masks, total = entries.row ^ entries.col, 0
    for mask in np.unique(masks):
        part = scipy.sparse.coo_array(
            (entries.data * (masks == mask), entries.coords), matrix.shape
        )
        image = part @ state
        total += np.sqrt(max(0, np.vdot(image, image).real - abs(np.vdot(state, image)) ** 2))
    return total**2


COUPLINGS = {"strong": {}, "weak": {"coupling": 0.25, "mass": 0.1}}


def schwinger_energy(hamiltonian):
    """The exact ground energy."""
    return scipy.sparse.linalg.eigsh(hamiltonian.to_matrix(sparse=True), 1, which="SA")[0][0]
