"""Measuring a state vector through a readout, without rotating the whole vector.

A readout is split into the CNOTs that come first and the gates that follow on k qubits. The CNOTs
only relabel basis states, and the other gates cannot change what is seen on the other qubits. So a
draw from the unrotated state settles those, and leaves 2^k amplitudes to rotate and draw from.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction

from ..._circuits import apply_all, is_gate, leaves
from ..._utils import _bits
from .._histogram import Histogram
from .._program import MeasurementCircuit
from ._statevector import State, squared

_MOST_QUBITS_FUSED = 5  # By hand: one matrix costs 2**qubits an amplitude, and each gate about 2.


@dataclass(frozen=True, eq=False)
class StatevectorReadout:
    """A readout, in terms of the bits of a state's index. Idle qubits get further, higher bits.

    Attributes:
        fanouts: The leading CNOTs, as a control bit and a mask of targets.
        rotated: The bits that the other gates act on.
        gates: Those gates, each with its places in ``rotated``.
        fused: Their product, to multiply rows by, if it is small.
        reads: The bit behind each classical bit that can be 1.
        num_bits: The width of an outcome.
        num_qubits: The width of the state, counting the idle qubits that gates touch.
    """

    fanouts: list[tuple[int, int]]
    rotated: list[int]
    gates: list[tuple[CircuitInstruction, list[int]]]
    fused: np.ndarray | None
    reads: dict[int, int]
    num_bits: int
    num_qubits: int

    @classmethod
    def of(cls, readout: MeasurementCircuit, wires: Sequence[int]) -> StatevectorReadout | None:
        """Split a readout of a state on ``wires``; ``None`` unless it is gates, then measures."""
        circuit = readout.circuit
        if circuit.num_parameters:
            return None
        wire_of = dict(zip(circuit.qubits, readout.qubits, strict=True))
        bit_of = {wire: bit for bit, wire in enumerate(wires)}
        fanouts: list[tuple[int, int]] = []
        places: dict[int, int] = {}
        gates, wire_read, measured = [], {}, set()
        for step in leaves(circuit, set()):
            on = [wire_of[qubit] for qubit in step.qubits]
            if step.name == "measure":
                wire_read[circuit.find_bit(step.clbits[0]).index] = on[0]
                measured.add(on[0])
                continue
            if not is_gate(step) or not measured.isdisjoint(on):
                return None
            bits = [bit_of.setdefault(wire, len(bit_of)) for wire in on]
            if step.name == "cx" and step.is_standard_gate() and places.keys().isdisjoint(bits):
                targets = fanouts.pop()[1] if fanouts and fanouts[-1][0] == bits[0] else 0
                fanouts.append((bits[0], targets ^ 1 << bits[1]))
            else:
                gates.append((step, [places.setdefault(bit, len(places)) for bit in bits]))
        fused = None
        if len(places) <= _MOST_QUBITS_FUSED:
            fused = apply_all(np.eye(2 ** len(places), dtype=complex), gates)
        reads = {clbit: bit_of[wire] for clbit, wire in wire_read.items() if wire in bit_of}
        return cls(fanouts, list(places), gates, fused, reads, circuit.num_clbits, len(bit_of))

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Histogram:
        """Draw a histogram, at a cost that stops growing once shots outnumber amplitudes."""
        unrotated, counts = self._marginal(*state.draw(shots, rng))
        if not self.rotated:
            return self._read(unrotated, counts[:, None])
        weights = squared(self._rotate(state, unrotated))
        weights /= weights.sum(axis=1, keepdims=True)
        return self._read(unrotated, rng.multinomial(counts, weights))

    def distribution(self, state: State) -> Histogram:
        """Return the exact probabilities."""
        unrotated, _ = self._marginal(*state.distribution())
        return self._read(unrotated, squared(self._rotate(state, unrotated)))

    def mixed_distribution(self, matrix: np.ndarray) -> Histogram:
        """Return the exact probabilities for a density matrix. The gates must be fused."""
        unrotated, _ = self._marginal(np.arange(len(matrix)), np.ones(len(matrix)))
        indices = self._sources(unrotated)
        fused = np.asarray(self.fused)
        is_held = indices < len(matrix)
        indices = indices * is_held
        blocks = matrix[indices[:, :, None], indices[:, None]] * (
            is_held[:, :, None] & is_held[:, None]
        )
        chances = ((blocks @ fused.conj()) * fused).sum(axis=1).real
        return self._read(unrotated, np.maximum(chances, 0))

    def _sources(self, unrotated: np.ndarray) -> np.ndarray:
        """Return, for each unrotated outcome, the basis states that the gates mix."""
        undo = self.fanouts[::-1]
        offsets = _bits.subsets([_relabel(1 << bit, undo) for bit in self.rotated])
        return _relabel(unrotated, undo)[:, None] ^ offsets

    def _marginal(self, indices: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Relabel basis states by the CNOTs, then merge those that differ only in rotated bits."""
        others = _relabel(indices, self.fanouts) & ~sum(1 << bit for bit in self.rotated)
        merged = Histogram.from_samples(others.view(np.uint64)[:, None], self.num_qubits, counts)
        return merged.outcomes[:, 0].view(np.int64), merged.counts

    def _rotate(self, state: State, unrotated: np.ndarray) -> np.ndarray:
        """Return, for each unrotated outcome, the final amplitudes over the rotated bits."""
        indices = self._sources(unrotated)
        amplitudes = state.amplitudes.take(indices, mode="clip")
        if 2**self.num_qubits > len(state.amplitudes):
            amplitudes[indices >= len(state.amplitudes)] = 0
        return apply_all(amplitudes, self.gates) if self.fused is None else amplitudes @ self.fused

    def _read(self, unrotated: np.ndarray, counts: np.ndarray) -> Histogram:
        rows, columns = np.nonzero(counts)
        indices = unrotated[rows] | _bits.move(columns, range(len(self.rotated)), self.rotated)
        outcomes = np.zeros((len(indices), -(-self.num_bits // 64)), dtype=np.uint64)
        for word in range(outcomes.shape[1]):
            clbits = [clbit for clbit in self.reads if clbit // 64 == word]
            sources, targets = [self.reads[c] for c in clbits], [c % 64 for c in clbits]
            outcomes[:, word] = _bits.move(indices.view(np.uint64), sources, targets)
        if len(set(self.reads.values())) == self.num_qubits:
            return Histogram(outcomes, counts[rows, columns], self.num_bits)
        return Histogram.from_samples(outcomes, self.num_bits, counts[rows, columns])


def _relabel(indices: Any, fanouts: list[tuple[int, int]]) -> Any:
    for control, targets in fanouts:
        indices = indices ^ (indices >> control & 1) * targets
    return indices
