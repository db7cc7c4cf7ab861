"""Exact outcome probabilities of a small circuit with resets, noise or ignored measurements."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector

from ..._circuits import indexed_steps, is_gate
from ..._utils import _bits
from .._histogram import Histogram
from . import _aer
from ._statevector import initial_state
from ._unroll import Unrolled

MAX_MIXED_QUBITS = _aer.MAX_DENSE_QUBITS // 2  # As many numbers as the largest state vector.
_WIDEST_CHANNEL_FOR_AER = 3  # By hand: a channel's matrix has 16**qubits entries.


def mixed_distribution(unrolled: Unrolled, bound: QuantumCircuit, num_bits: int) -> Histogram:
    """Return the distribution of the last ``num_bits`` classical bits, which are read last."""
    state, reads = _evolved(unrolled, bound, num_bits)
    indices = np.arange(state.dim, dtype=np.uint64)
    outcomes = _bits.move(indices, list(reads.values()), list(reads))
    return Histogram.from_samples(outcomes[:, None], num_bits, state.probabilities())


def density_matrix(unrolled: Unrolled, bound: QuantumCircuit) -> np.ndarray:
    """Return the final state.

    Aer is far quicker, but it would sample any measurement, and build a wide channel's matrix.
    """
    widest = max((len(step.qubits) for step in bound.data if not is_gate(step)), default=0)
    if unrolled.initial_states or bound.num_clbits or widest > _WIDEST_CHANNEL_FOR_AER:
        return _evolved(unrolled, bound, 0)[0].data
    return _aer.density_matrix(bound)


def _evolved(
    unrolled: Unrolled, bound: QuantumCircuit, num_bits: int
) -> tuple[DensityMatrix, dict[int, int]]:
    """Return the state before the last ``num_bits`` bits are read, and the qubit behind each."""
    state = DensityMatrix(Statevector(initial_state(unrolled)))
    dephasing = Kraus([np.diag([1, 0]), np.diag([0, 1])])
    first_bit = bound.num_clbits - num_bits
    reads: dict[int, int] = {}
    for step, qubits in indexed_steps(_aer.with_matrices(bound)):
        if not set(qubits).isdisjoint(reads.values()):
            raise ValueError("Exact probabilities need a readout that measures only at its end.")
        if step.name == "reset":
            state = state.reset(qubits)
        elif is_gate(step):
            state = state.evolve(Operator(step.operation), qubits)
        elif step.name != "measure":
            # One operator at a time: Qiskit would build the channel's matrix, of 16^k entries.
            operators = step.params if step.name == "kraus" else Kraus(step.operation).data
            state = DensityMatrix(
                sum(state.evolve(Operator(one), qubits).data for one in operators)
            )
        elif (bit := bound.find_bit(step.clbits[0]).index - first_bit) >= 0:
            reads[bit] = qubits[0]
        else:
            state = state.evolve(dephasing, qubits)
    return state, reads
