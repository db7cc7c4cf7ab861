"""Applying gates to rows of amplitudes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from ._decompose import evolution_generator, is_gate, leaves


def matrix_of(circuit: QuantumCircuit) -> np.ndarray | None:
    """Return a circuit's matrix up to a phase, or ``None`` if it is not a fixed unitary."""
    images = np.eye(2**circuit.num_qubits, dtype=complex)
    for step in leaves(circuit, set()):
        if not is_gate(step) or step.is_parameterized():
            return None
        images = apply(images, step, [circuit.find_bit(qubit).index for qubit in step.qubits])
    return images.T


def apply(states: np.ndarray, gate: CircuitInstruction, qubits: Sequence[int]) -> np.ndarray:
    """Apply a gate to each row of ``states``."""
    if gate.is_standard_gate():
        return apply_matrix(states, gate.matrix, qubits)
    if not isinstance(gate.operation, PauliEvolutionGate):
        return apply_matrix(states, gate.operation.to_matrix(), qubits)
    from scipy.sparse.linalg import expm_multiply

    generator = evolution_generator(gate.operation).to_matrix(sparse=True)
    exponent = -1j * float(gate.operation.time) * generator
    return _on_qubits(states, partial(expm_multiply, exponent), qubits)


def apply_all(
    states: np.ndarray, gates: Iterable[tuple[CircuitInstruction, Sequence[int]]]
) -> np.ndarray:
    """Apply gates in turn, each on its qubits."""
    for gate, qubits in gates:
        states = apply(states, gate, qubits)
    return states


def apply_matrix(states: np.ndarray, matrix: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """Apply a matrix to each row of ``states``."""
    return _on_qubits(states, matrix.dot, qubits)


def _on_qubits(
    states: np.ndarray, action: Callable[[np.ndarray], np.ndarray], qubits: Sequence[int]
) -> np.ndarray:
    num_qubits = states.shape[1].bit_length() - 1
    axes = [num_qubits - qubit for qubit in reversed(qubits)]
    order = axes + [axis for axis in range(num_qubits + 1) if axis not in axes]
    tensor = states.reshape(-1, *[2] * num_qubits).transpose(order)
    columns = action(tensor.reshape(2 ** len(qubits), -1))
    return columns.reshape(tensor.shape).transpose(np.argsort(order)).reshape(states.shape)
