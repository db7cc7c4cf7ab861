"""Recognising the matrix product state in a circuit.

The stages of qubit reuse are its tensors: each takes the qubits still in use as its left bond,
and gives one finished qubit and the right bond. So nothing depends on how the circuit was made.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import Angles, GateFactor, gate_factors
from ...transpiler import ReuseSchedule, reuse_schedule
from ._isometry import MAX_WIDTH, Isometry

# Chosen by hand: every gate of every gradient then passes over 16,384 amplitudes.
MAX_UNSTRUCTURED_QUBITS = 14
# Assumed: what Python's objects take for a chain and for a gate, in units of a stored number.
_CHAIN_OVERHEAD, _GATE_OVERHEAD = 1000, 20


class Stage(NamedTuple):
    """A tensor's isometry, and the indices of its angles."""

    isometry: Isometry
    angles: np.ndarray


class CircuitMPS:
    """A circuit as a row of tensors with the axes (left bond, qubit, right bond).

    A small circuit that is no staircase is one tensor for all its qubits, the first highest.

    Attributes:
        order: The qubit at each site.
        stages: What makes each tensor.
        factors: The circuit's gates.
        angles: The angles of their rotations.
        is_real: Whether every amplitude is real.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        if not circuit.num_qubits:
            raise ValueError("The circuit has no qubits. For an MPSAnsatz, set num_qubits.")
        self.factors = gates = gate_factors(circuit)
        rotates = np.array([gate.angle is not None for gate in gates], dtype=bool)
        expressions = [gate.angle for gate in gates if gate.angle is not None]
        self.angles = Angles(expressions, circuit.parameters)
        table = _reuse_schedule(circuit.num_qubits, gates)
        self.order, self._outcomes = table.order, 2 ** (len(table.order) // len(table.starts))
        self.stages = []
        angle_of, rank = np.cumsum(rotates) - 1, np.argsort(table.order)
        known: dict[Any, Isometry] = {}
        before: list[int] = []
        for starts, indices in zip(table.starts, table.instructions, strict=True):
            in_use = sorted(before + starts, key=lambda qubit: -rank[qubit])
            isometry = _isometry(in_use, before, [gates[index] for index in indices], known)
            self.stages.append(Stage(isometry, angle_of[indices][rotates[indices]]))
            before = in_use[:-1]
        self.is_real = all(isometry.dtype == float for isometry in known.values())
        alike = defaultdict(list)
        for site, stage in enumerate(self.stages):
            alike[stage.isometry].append(site)
        self._batches = [
            (isometry, sites, np.stack([self.stages[site].angles for site in sites], axis=1))
            for isometry, sites in alike.items()
        ]

    @property
    def is_one_tensor(self) -> bool:
        """Whether the state is held as a plain vector."""
        return self._outcomes > 2

    @property
    def bonds(self) -> list[int]:
        """The dimension of each bond, with a 1 for each end."""
        return [*(stage.isometry.shape[1] for stage in self.stages), 1]

    @property
    def size(self) -> int:
        """A measure of the memory held."""
        rows = sum(isometry.shape[0] * len(angles) for isometry, _, angles in self._batches)
        return _CHAIN_OVERHEAD + _GATE_OVERHEAD * len(self.factors) + rows

    def evaluate(
        self, values: np.ndarray
    ) -> tuple[list[np.ndarray], Callable[[Sequence[np.ndarray]], np.ndarray]]:
        """Return the state, and a way from a real function's slopes there to its gradient."""
        angles, pull_backs = self.angles.at(values), []
        tensors: dict[int, np.ndarray] = {}
        for isometry, sites, places in self._batches:
            matrices, pull_back = isometry.evaluate(angles[places])
            shape = len(sites), isometry.shape[1], self._outcomes, -1
            tensors.update(zip(sites, matrices.swapaxes(1, 2).copy().reshape(shape), strict=True))
            pull_backs.append(pull_back)

        def gradient(slopes: Sequence[np.ndarray]) -> np.ndarray:
            by_angle = np.empty(len(angles))
            for (isometry, sites, places), pull_back in zip(self._batches, pull_backs, strict=True):
                if places.size:
                    batch = np.reshape(
                        [slopes[site] for site in sites], (-1, *isometry.shape[::-1])
                    )
                    by_angle[places] = pull_back(batch.swapaxes(1, 2))
            return self.angles.pull_back(values, by_angle)

        return [tensors[site] for site in range(len(tensors))], gradient


def _reuse_schedule(num_qubits: int, gates: Sequence[GateFactor]) -> ReuseSchedule:
    table = reuse_schedule(num_qubits, [gate.qubits for gate in gates])
    if table.width <= MAX_WIDTH:
        return table
    if num_qubits > MAX_UNSTRUCTURED_QUBITS:
        raise ValueError(
            f"The circuit is no narrow staircase: in the best order found, {table.width} of its "
            f"{num_qubits} qubits are in use at once, for a bond dimension of 2**{table.width - 1}."
            f" The limit is {MAX_WIDTH} at once, or {MAX_UNSTRUCTURED_QUBITS} qubits in all. Use "
            "a shallower circuit or a smaller bond dimension, or XBMEstimator. Only train_mps "
            "takes any depth, for conserving blocks on an open chain that start from 0s and 1s: "
            "see the manual's limits."
        )
    qubits = list(range(num_qubits))
    return ReuseSchedule(qubits, [qubits], [list(range(len(gates)))], num_qubits)


def _isometry(
    in_use: list[int], before: list[int], gates: list[GateFactor], known: dict[Any, Isometry]
) -> Isometry:
    """Build a stage's isometry, or fetch that of a like stage, so that they share a batch."""
    place = {qubit: position for position, qubit in enumerate(in_use)}
    inputs = tuple(place[qubit] for qubit in before)
    placed = [gate._replace(qubits=tuple(place[q] for q in gate.qubits)) for gate in gates]
    key = len(in_use), inputs, *((g.matrix.tobytes(), g.qubits, g.angle is None) for g in placed)
    if key not in known:
        known[key] = Isometry(len(in_use), inputs, placed)
    return known[key]
