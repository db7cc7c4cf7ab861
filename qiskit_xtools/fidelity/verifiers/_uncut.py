"""The usual verifier, which undoes the whole ideal circuit and counts the shots of all zeros."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...execution import Partition
from ._blocks import Block, undo
from ._strata import CutStratum, Verifier


class UncutVerifier(Verifier):
    """It has one side and one term."""

    num_crossing = 0

    def __init__(self, blocks: Sequence[Block], qubits: tuple[int, ...]) -> None:
        self._blocks, self._qubits = blocks, qubits
        self.strata = [CutStratum(1, 1, False, lambda: [(1, [np.ones(1)])], lambda t: t[:, :0])]

    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the inverse circuit, which has no parameters."""
        circuit = QuantumCircuit(len(self._qubits))
        for block in reversed(self._blocks):
            # As a matrix, a Clifford would compile to more pulses, and to arbitrary angles.
            if (gates := block.inverse.clifford) is not None:
                circuit.compose(gates, [*map(self._qubits.index, block.qubits)], inplace=True)
            else:
                undo(circuit, block, self._qubits)
        return [Partition(circuit, self._qubits)], []
