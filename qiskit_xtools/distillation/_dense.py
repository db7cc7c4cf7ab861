"""Writing a small machine out in full."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ._boltzmann import BoltzmannMachine, Pairs

MAX_VECTOR_QUBITS = 24
MAX_MATRIX_QUBITS = 12
_ELEMENTS_AT_ONCE = 2**15


def check_dense(num_qubits: int, *, is_matrix: bool) -> None:
    """Refuse a state that is too large to write out."""
    limit = MAX_MATRIX_QUBITS if is_matrix else MAX_VECTOR_QUBITS
    if num_qubits > limit:
        raise ValueError(
            f"Writing out this state of {num_qubits} qubits would take "
            f"2**{num_qubits * (1 + is_matrix)} numbers; the limit is {limit} qubits. "
            "NeuralDistillationEstimator's sampled methods have no such limit."
        )


def state_vector(machine: BoltzmannMachine) -> np.ndarray:
    """Return the normalised amplitudes of a pure machine, the largest of them positive."""
    check_dense(machine.num_qubits, is_matrix=False)
    states = np.arange(2**machine.num_qubits)
    batches = np.array_split(states, -(-len(states) // _ELEMENTS_AT_ONCE))
    logs = np.concatenate([machine.log_elements(batch, 0 * batch) for batch in batches])
    amplitudes = np.exp(logs - logs[logs.real.argmax()])
    return amplitudes / np.linalg.norm(amplitudes)


def density_matrix(machine: BoltzmannMachine) -> np.ndarray:
    """Return the matrix, with trace 1."""
    check_dense(machine.num_qubits, is_matrix=True)
    states = np.arange(size := 2**machine.num_qubits)
    log_trace, matrix = logsumexp(machine.diagonal(states)[0]), np.empty((size, size), complex)
    for rows in np.array_split(states, -(-(size**2) // _ELEMENTS_AT_ONCE)):
        pairs = Pairs(states, rows.repeat(size), np.tile(states, len(rows)))
        matrix[rows] = np.exp(machine.elements(pairs).logs - log_trace).reshape(-1, size)
    return (matrix + matrix.conj().T) / 2
