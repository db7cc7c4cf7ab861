"""Evolving a state vector: in NumPy while that beats the cost of a call to Aer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from .. import _bits
from . import _aer
from ._unroll import Unrolled, evolution_generator, is_gate, leaves

# Gates times amplitudes that NumPy gets through in the time of one call to Aer.
_NUMPY_WORK = 2**21


class State:
    """A pure state, and draws from it in the computational basis."""

    def __init__(self, amplitudes: np.ndarray) -> None:
        self.amplitudes = amplitudes

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.cumsum(squared(self.amplitudes))

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return basis states, perhaps repeated, and counts that add up to ``shots``."""
        if 2 * shots < len(self.amplitudes):
            points = np.sort(rng.random(shots)) * self._cumulative[-1]
            return np.searchsorted(self._cumulative, points, "right"), np.ones(shots, dtype=int)
        indices, probabilities = self.distribution()
        counts = rng.multinomial(shots, probabilities / probabilities.sum())
        return indices[counts > 0], counts[counts > 0]

    def distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the basis states that can occur, and their probabilities."""
        probabilities = squared(self.amplitudes)
        indices = np.flatnonzero(probabilities)
        return indices, probabilities[indices]


def squared(amplitudes: np.ndarray) -> np.ndarray:
    """Return the squared moduli."""
    return amplitudes.real**2 + amplitudes.imag**2


def loaded_state(unrolled: Unrolled) -> np.ndarray:
    """Return the amplitudes once the loads are done, before any gate."""
    product = np.ones(1, dtype=complex)
    order: list[int] = []
    for amplitudes, qubits in unrolled.loads:
        product, order = np.kron(amplitudes, product), order + qubits
    state = np.zeros(2 ** len(unrolled.wires), dtype=complex)
    state[_bits.subsets([1 << qubit for qubit in order])] = product
    return state


def evolve(unrolled: Unrolled, bound: QuantumCircuit) -> State:
    """Run ``bound``, which is ``unrolled.circuit`` with values for its parameters."""
    state = loaded_state(unrolled)
    if len(bound) * len(state) > _NUMPY_WORK and "PauliEvolution" not in bound.count_ops():
        return State(_aer.evolve(bound, state if unrolled.loads else None))
    batch = state[None]
    for step in bound.data:
        batch = apply(batch, step, [bound.find_bit(qubit).index for qubit in step.qubits])
    return State(batch[0])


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
