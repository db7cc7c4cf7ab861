from functools import reduce
from itertools import product

import numpy as np
from qiskit_aer.noise import depolarizing_error

from qiskit_xtools import PauliMeasurements

# The rows are the bras of outcomes 0 and 1.
BRAS = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2),
}


def all_bases(num_qubits, most_turned=None):
    bases = map("".join, product("ZXY", repeat=num_qubits))
    return [b for b in bases if most_turned is None or num_qubits - b.count("Z") <= most_turned]


def chances(matrix, basis):
    bras = reduce(np.kron, map(BRAS.get, basis))
    return np.maximum(np.einsum("ij,jk,ik->i", bras, matrix, bras.conj()).real, 0)


def measured(state, shots, seed=0, bases=None):
    matrix, rng = np.asarray(state), np.random.default_rng(seed)
    matrix = np.outer(matrix, matrix.conj()) if matrix.ndim == 1 else matrix
    bases = bases or all_bases(len(matrix).bit_length() - 1)
    counts = {}
    for basis in bases:
        own = chances(matrix, basis)
        counts[basis] = dict(enumerate(rng.multinomial(shots // len(bases), own / own.sum())))
    return PauliMeasurements.from_counts(counts)


def depolarised(circuit, strength):
    noisy = circuit.copy_empty_like()
    for step in circuit.data:
        noisy.append(step)
        if len(step.qubits) == 2:
            noisy.append(depolarizing_error(strength, 2), step.qubits)
    return noisy
