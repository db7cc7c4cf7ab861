"""The energy of a circuit of Givens rotations, exactly and at any depth.

On a line, such a circuit turns a basis state into a Slater determinant of Jordan-Wigner fermions.
Its orbitals are a small matrix, and Wick's theorem gives the energy from them.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from ...operators import TermSum
from ._wick import WickSum

_GIVENS = ["h", "cx", "ry", "ry", "cx", "h"]
# Chosen by hand: the covariance, and each array like it, then takes 32 MB.
_MOST_MODES = 2000


class _Layer(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    parameters: np.ndarray


class GivensCircuit(NamedTuple):
    """A fixed state, and then Givens rotations of neighbours.

    Attributes:
        occupied: Whether each qubit starts as 1, if X gates alone prepare the state.
        layers: Rotations that share no qubit.
        ties: For each parameter, a label shared by those that are alike two sites further on.
    """

    occupied: np.ndarray | None
    layers: list[_Layer]
    ties: np.ndarray

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> GivensCircuit | None:
        """Recognise the gates of ``append_givens``, or return ``None``."""
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        column = {parameter: place for place, parameter in enumerate(circuit.parameters)}
        steps = [(s.name, tuple(map(index.__getitem__, s.qubits)), s.params) for s in circuit.data]
        turning = (at for at, step in enumerate(circuit.data) if step.is_parameterized())
        if (head := next(turning, 0) - _GIVENS.index("ry")) < 0:
            return None
        flips = np.bincount([q for step in steps[:head] for q in step[1]], minlength=len(index))
        occupied = flips % 2 == 1 if all(step[0] == "x" for step in steps[:head]) else None
        reached, rotations = [0] * len(index), defaultdict(list)
        seen, ties = Counter[int](), [(0, 0, 0)] * len(column)
        for at in range(head, len(steps), len(_GIVENS)):
            names, qubits, angles = zip(*steps[at : at + len(_GIVENS)], strict=True)
            if list(names) != _GIVENS or not isinstance(angle := angles[2][0], Parameter):
                return None
            a, b = qubits[1]
            is_givens = qubits == ((a,), (a, b), (a,), (b,), (a, b), (a,)) and angles[3] == [angle]
            if not is_givens or abs(a - b) != 1:
                return None
            rotations[layer := max(reached[a], reached[b])].append((a, b, column[angle]))
            reached[a] = reached[b] = layer + 1
            ties[column[angle]] = seen[min(a, b)], a % 2, b - a
            seen[min(a, b)] += 1
        labels = {tie: label for label, tie in enumerate(dict.fromkeys(ties))}
        layers = [_Layer(*np.transpose(layer)) for layer in rotations.values()]
        return cls(occupied, layers, np.array([labels[tie] for tie in ties]))


@dataclass(frozen=True, eq=False)
class FermionEnergy:
    """The mean of a Hamiltonian, as a function of the angles of the Givens rotations."""

    circuit: GivensCircuit
    hamiltonian: WickSum

    @classmethod
    def of(cls, circuit: GivensCircuit, terms: TermSum) -> FermionEnergy | None:
        """Read simplified real terms, or return ``None`` if Wick's theorem does not serve."""
        if circuit.occupied is None or terms.num_qubits > _MOST_MODES:
            return None
        hamiltonian = WickSum.of(terms)
        return None if hamiltonian is None else cls(circuit, hamiltonian)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        cosines, sines = np.cos(values)[:, None], np.sin(values)[:, None]
        identity = np.eye(len(self.hamiltonian.pairs))
        orbitals = identity[:, self.circuit.occupied]
        for layer in self.circuit.layers:
            _rotate(orbitals, layer, cosines, sines)
        energy, by_covariance = self.hamiltonian(identity - 2 * orbitals @ orbitals.T)
        by_orbital = -2 * (by_covariance + by_covariance.T) @ orbitals
        both, count = np.hstack([orbitals, by_orbital]), orbitals.shape[1]
        gradient, sines = np.zeros(len(values)), -sines
        for layer in reversed(self.circuit.layers):
            first, second = both[layer.first], both[layer.second]
            slopes = second[:, count:] * first[:, :count] - first[:, count:] * second[:, :count]
            np.add.at(gradient, layer.parameters, slopes.sum(axis=1))
            _rotate(both, layer, cosines, sines)
        return energy, gradient


def _rotate(rows: np.ndarray, layer: _Layer, cosines: np.ndarray, sines: np.ndarray) -> None:
    first, second = rows[layer.first], rows[layer.second]
    cosine, sine = cosines[layer.parameters], sines[layer.parameters]
    rows[layer.first], rows[layer.second] = (
        cosine * first - sine * second,
        sine * first + cosine * second,
    )
