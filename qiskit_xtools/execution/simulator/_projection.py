"""Outcome probabilities for many parameter rows of a readout that mostly asks "all zeros?".

Only a few outcomes matter then. Each is taken backwards through the two halves of the readout,
which are small, and meets the prepared state in a matrix product.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._circuits import (
    Angles,
    GateFactor,
    apply_matrix,
    gate_factors,
    linked_groups,
    measured_qubits,
)
from ..._utils import _bits
from .._program import MeasurementCircuit
from ._statevector import BATCH_NUMBERS, squared


class ZeroProjection:
    """A readout of gates and then measurements, with projected bits.

    Args:
        readout: The readout.
        wires: The wire behind each bit of the state's index. Other wires are in state 0.
    """

    def __init__(self, readout: MeasurementCircuit, wires: Sequence[int]) -> None:
        circuit, bit_of = readout.circuit, {wire: bit for bit, wire in enumerate(wires)}
        gates, self._columns = readout.gates_and_columns()
        reads = {q: bit - readout.num_projected for bit, q in measured_qubits(circuit).items()}
        opened = gate_factors(gates)
        halves: list[list[int]] = [[], []]
        groups = linked_groups(circuit.num_qubits, (gate.qubits for gate in opened))
        for group in sorted(groups, key=len, reverse=True):
            min(halves, key=len).extend(group)
        bits = [bit_of.get(wire) for wire in readout.qubits]
        self._halves = [_Half(half, opened, gates.parameters, bits, reads) for half in halves]
        self._num_qubits = len(wires)
        first, second = self._halves
        self._outcomes = (first.outcomes[:, None] | second.outcomes).ravel()
        self._num_kept = circuit.num_clbits - readout.num_projected

    def probabilities(self, state: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return, for each row, the chance that the projected bits are 0 and the others each value.

        Args:
            state: A state vector or a density matrix.
            rows: The values of the readout's parameters.
        """
        first, second = self._halves
        top = self._num_qubits - 1  # Bit 0 is the last axis.
        leading, trailing = ([top - bit for bit in half.bits[::-1]] for half in self._halves)
        order = leading + [a for a in range(top + 1) if a not in leading + trailing] + trailing
        indices = np.arange(len(state)).reshape([2] * len(order)).transpose(order)
        indices = indices.reshape(2 ** len(leading), -1, 2 ** len(trailing))
        if state.ndim == 1:
            state, find, work = state[indices], _pure_chances, len(first.outcomes) * indices[0].size
        else:  # The qubits in the middle are traced out.
            blocks = indices.swapaxes(0, 1).reshape(indices.shape[1], -1)
            state = reduce(np.add, (state[np.ix_(block, block)] for block in blocks))
            find, work = _mixed_chances, len(self._outcomes) * len(state)
        step, chances = max(1, BATCH_NUMBERS // max(first.size, second.size, work)), []
        for start in range(0, len(rows), step):
            some = rows[start : start + step][:, self._columns]
            chances.append(find(state, first.bras(some), second.bras(some)).reshape(len(some), -1))
        return np.concatenate(chances) @ np.eye(2**self._num_kept)[self._outcomes]


def _pure_chances(state: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    partial = first.reshape(-1, len(state)) @ state.reshape(len(state), -1)
    amplitudes = partial.reshape(len(first), -1, state.shape[2]) @ second.swapaxes(1, 2)
    return squared(amplitudes).reshape(*first.shape[:2], -1, second.shape[1]).sum(axis=2)


def _mixed_chances(state: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    bras = (first[:, :, None, :, None] * second[:, None, :, None]).reshape(-1, len(state))
    return np.maximum(np.vecdot(bras, bras @ state).real, 0)


class _Half:
    """Qubits that no gate joins to the others.

    Attributes:
        bits: The bits of the state's index that they hold.
        outcomes: The kept bits of each outcome in which the projected ones are 0.
        size: The amplitudes that one row takes.
    """

    def __init__(
        self,
        qubits: list[int],
        gates: list[GateFactor],
        parameters: Sequence[object],
        bits: list[int | None],
        reads: dict[int, int],
    ) -> None:
        place = {qubit: index for index, qubit in enumerate(qubits)}
        self._gates = [
            gate._replace(qubits=tuple(place[qubit] for qubit in gate.qubits))
            for gate in gates
            if gate.qubits[0] in place
        ]
        self._angles = Angles([g.angle for g in self._gates if g.angle is not None], parameters)
        self.bits = [bit for qubit in qubits if (bit := bits[qubit]) is not None]
        self._inputs = _bits.subsets([1 << place[q] for q in qubits if bits[q] is not None])
        loose = [qubit for qubit in qubits if reads.get(qubit, 0) >= 0]
        self._ends = _bits.subsets([1 << place[qubit] for qubit in loose])
        self.outcomes = _bits.subsets([1 << reads[q] if q in reads else 0 for q in loose])
        self.size = len(self._ends) << len(qubits)

    def bras(self, rows: np.ndarray) -> np.ndarray:
        """Return the bra that leads to each outcome, with the axes (row, outcome, amplitude)."""
        bras = np.zeros((len(self._ends), self.size // len(self._ends)), dtype=complex)
        bras[np.arange(len(bras)), self._ends] = 1
        bras = np.tile(bras, (len(rows), 1))
        angles = (self._angles.slopes @ rows.T + self._angles.offsets[:, None]) / 2
        halves = iter(angles[::-1, :, None].repeat(len(self._ends), axis=1))
        for gate in reversed(self._gates):
            turned = apply_matrix(bras, gate.matrix.T, gate.qubits)
            if gate.angle is not None:
                half = next(halves)
                turned = np.cos(half) * bras + np.sin(half) * turned
            bras = turned
        return bras[:, self._inputs].reshape(len(rows), len(self._ends), -1)
