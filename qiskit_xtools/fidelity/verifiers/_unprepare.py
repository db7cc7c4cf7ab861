"""One circuit that takes any state to all zeros, given the right angles.

Each qubit in turn is rotated to 0, by Z and Y rotations that depend on the qubits above it. See
Möttönen et al., Quantum Inf. Comput. 5, 467 (2005).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from ..._utils import _bits


def num_angles(num_qubits: int) -> int:
    """Return the circuit's number of parameters."""
    return 2 * (2**num_qubits - 1)


def append_unprepare(
    circuit: QuantumCircuit, qubits: Sequence[int], angles: Iterator[Parameter]
) -> None:
    """Append the circuit, taking parameters from ``angles``."""
    for position, target in enumerate(qubits):
        controls = qubits[position + 1 :]
        # The bit in which each Gray code differs from the one before.
        changes = [
            controls[(step & -step).bit_length() - 1] for step in range(1, 2 ** len(controls))
        ]
        # The Y rotations walk the codes backwards, which saves two CNOTs in the middle.
        for rotate, path in ((circuit.rz, changes), (circuit.ry, changes[::-1])):
            rotate(next(angles), target)
            for control in path:
                circuit.cx(control, target)
                rotate(next(angles), target)


def unprepare_angles(states: np.ndarray) -> np.ndarray:
    """Return a row of angles for each row of amplitudes, which need not be normalised."""
    sizes, phases = abs(states), np.angle(states)
    columns = [np.zeros((len(states), 0))]
    while (half := sizes.shape[1] // 2) > 0:
        codes = np.arange(half)
        transform = _bits.signs(codes[:, None] & (codes ^ codes >> 1)) / half
        columns.append((phases[:, ::2] - phases[:, 1::2]) @ transform)
        columns.append(-2 * np.arctan2(sizes[:, 1::2], sizes[:, ::2]) @ transform[:, ::-1])
        sizes = np.hypot(sizes[:, ::2], sizes[:, 1::2])
        phases = (phases[:, ::2] + phases[:, 1::2]) / 2
    return np.hstack(columns)
