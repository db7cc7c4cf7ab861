"""Evolving a state vector: in NumPy while that beats the cost of a call to Aer."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import apply_all, indexed_steps
from ..._utils import _bits
from . import _aer
from ._unroll import Unrolled

# Gates times amplitudes that NumPy gets through in the time of one call to Aer.
_NUMPY_WORK = 2**21
# Rows or shots are taken in batches of this many amplitudes: 32 MB, which dwarfs Python's overhead.
BATCH_NUMBERS = 2**21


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


def initial_state(unrolled: Unrolled) -> np.ndarray:
    """Return the amplitudes once the loads are done, before any gate."""
    product = np.ones(1, dtype=complex)
    order: list[int] = []
    for amplitudes, qubits in unrolled.initial_states:
        product, order = np.kron(amplitudes, product), order + qubits
    state = np.zeros(2 ** len(unrolled.wires), dtype=complex)
    state[_bits.subsets([1 << qubit for qubit in order])] = product
    return state


def evolve(unrolled: Unrolled, bound: QuantumCircuit) -> State:
    """Run ``bound``, which is ``unrolled.circuit`` with values for its parameters."""
    state = initial_state(unrolled)
    if len(bound) * len(state) > _NUMPY_WORK and "PauliEvolution" not in bound.count_ops():
        return State(_aer.final_state(bound, state if unrolled.initial_states else None))
    return State(apply_all(state[None], indexed_steps(bound))[0])
