"""Sampling many parameter rows of a readout that turns each qubit by itself, and measures it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._circuits import Angles, Chain, gate_factors, measured_qubits
from ..._utils import _bits
from .._histogram import Histogram
from .._program import MeasurementCircuit
from ._statevector import BATCH_NUMBERS


def is_product(readout: MeasurementCircuit) -> bool:
    """Tell whether a readout is one for :class:`ProductReadout`."""
    has_rows = bool(readout.parameter_names) and not readout.num_projected
    return has_rows and not readout.circuit.num_nonlocal_gates()


class ProductReadout:
    """One-qubit gates with parameters, and then measurements.

    Args:
        readout: The readout.
        wires: The wire behind each qubit of the state. Other wires are in state 0.

    Attributes:
        num_qubits: The state's, and after those the further wires that are read.
    """

    def __init__(self, readout: MeasurementCircuit, wires: Sequence[int]) -> None:
        place = {wire: qubit for qubit, wire in enumerate(wires)}
        own = [place.setdefault(wire, len(place)) for wire in readout.qubits]
        reads, (gates, self._columns) = (
            measured_qubits(readout.circuit),
            readout.gates_and_columns(),
        )
        self._reads = np.array([own[reads[bit]] for bit in range(readout.circuit.num_clbits)])
        self._gates = [(matrix, own[on[0]], angle) for matrix, on, angle in gate_factors(gates)]
        angles = [angle for _, _, angle in self._gates if angle is not None]
        self._angles, self.num_qubits = Angles(angles, gates.parameters), len(place)

    def rotations(self, rows: np.ndarray) -> np.ndarray:
        """Return each qubit's whole gate, with the axes (row, qubit, 2, 2)."""
        angles = self._angles.slopes @ rows[:, self._columns].T + self._angles.offsets[:, None]
        halves = iter(angles[:, :, None] / 2)
        wholes = np.tile(np.eye(2, dtype=complex).ravel(), (self.num_qubits, len(rows), 1))
        for matrix, qubit, angle in self._gates:
            turned = wholes[qubit] @ np.kron(matrix, np.eye(2)).T
            if angle is not None:
                half = next(halves)
                turned = np.cos(half) * wholes[qubit] + np.sin(half) * turned
            wholes[qubit] = turned
        return wholes.reshape(self.num_qubits, -1, 2, 2).swapaxes(0, 1)

    def from_chain(
        self, chain: Chain, rows: np.ndarray, shots: np.ndarray, rng: np.random.Generator
    ) -> list[Histogram]:
        """Draw a histogram for each row from a pure state."""
        idle = list(range(len(chain.qubits), self.num_qubits))
        zeros = [np.eye(2, 1)[None]] * len(idle)
        chain, histograms = Chain(chain.tensors + zeros, chain.qubits + idle), list[Histogram]()
        sites = np.argsort(chain.qubits)[self._reads]
        sizes = np.minimum(shots, 2.0 ** min(self.num_qubits, 60)) * (chain.bond + len(sites))
        starts = np.flatnonzero(_bits.opens_run(sizes.cumsum() // BATCH_NUMBERS))
        for some in np.split(np.arange(len(rows)), starts[1:]):
            rotations = self.rotations(rows[some])[:, chain.qubits]
            owners, bits, counts = chain.sample(rotations, shots[some], rng)
            edges = np.flatnonzero(_bits.opens_run(owners))[1:]
            parts = np.split(_bits.pack(bits[:, sites]), edges), np.split(counts, edges)
            histograms += map(self._histogram, *parts)
        return histograms

    def from_matrix(
        self, matrix: np.ndarray, rows: np.ndarray, shots: np.ndarray, rng: np.random.Generator
    ) -> list[Histogram]:
        """Draw a histogram for each row from a density matrix."""
        width, rotations = self.num_qubits, self.rotations(rows)[:, ::-1]
        table = np.pad(matrix, (0, 2**width - len(matrix))).reshape([2] * 2 * width)
        table = table.transpose(np.arange(2 * width).reshape(2, -1).T.ravel()).ravel()
        effects = (rotations[..., None] * rotations[..., None, :].conj()).reshape(-1, width, 2, 4)
        outcomes = _bits.pack(np.arange(2**width)[:, None] >> self._reads & 1 == 1)
        histograms = {}
        for row, chances in product_chances(table, effects):
            counts = rng.multinomial(shots[row], chances)
            histograms[row] = self._histogram(outcomes[counts > 0], counts[counts > 0])
        return [histograms[row] for row in range(len(rows))]

    def _histogram(self, outcomes: _bits.Words, counts: np.ndarray) -> Histogram:
        if len(self._reads) == self.num_qubits:
            return Histogram(outcomes, counts, len(self._reads))
        return Histogram.from_samples(outcomes, len(self._reads), counts)


def product_chances(table: np.ndarray, effects: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each row with its outcomes' chances. Rows that begin alike share that much work.

    Args:
        table: A mixed state, with four values for each qubit. The first is the most significant.
        effects: What takes those four to two chances, with the axes (row, qubit, 2, 4).
    """

    def descend(part: np.ndarray, rows: list[int], qubit: int) -> Iterator[tuple[int, np.ndarray]]:
        if qubit == effects.shape[1]:
            chances = np.maximum(part.real.ravel(), 0)
            yield from ((row, chances / chances.sum()) for row in rows)
            return
        groups: dict[bytes, list[int]] = {}
        for row in rows:
            groups.setdefault(effects[row, qubit].tobytes(), []).append(row)
        for alike in groups.values():
            measured = effects[alike[0], qubit] @ part.reshape(2**qubit, 4, -1)
            yield from descend(measured, alike, qubit + 1)

    return descend(table, list(range(len(effects))), 0)
