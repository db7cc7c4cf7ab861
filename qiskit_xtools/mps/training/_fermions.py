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

_GIVENS = ["h", "cx", "ry", "ry", "cx", "h"]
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
        kinds: For each parameter, a label shared by those that are alike two sites further on.
    """

    occupied: np.ndarray | None
    layers: list[_Layer]
    kinds: np.ndarray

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
        seen, kinds = Counter[int](), [(0, 0, 0)] * len(column)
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
            kinds[column[angle]] = seen[min(a, b)], a % 2, b - a
            seen[min(a, b)] += 1
        labels = {kind: label for label, kind in enumerate(dict.fromkeys(kinds))}
        layers = [_Layer(*np.transpose(layer)) for layer in rotations.values()]
        return cls(occupied, layers, np.array([labels[kind] for kind in kinds]))


@dataclass(frozen=True, eq=False)
class FermionEnergy:
    """The energy ``constant + sum(hops * C) + sum(fields * <Z>) + sum(pairs * <Z Z>)``.

    Here ``C[i, j]`` is the mean of the operator that moves a fermion from ``j`` to ``i``.
    """

    circuit: GivensCircuit
    constant: float
    hops: np.ndarray
    fields: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(cls, circuit: GivensCircuit, terms: TermSum) -> FermionEnergy | None:
        """Read simplified real terms, or return ``None`` if some are of another kind."""
        if circuit.occupied is None or (size := terms.num_qubits) > _MOST_MODES:
            return None
        letters = np.zeros((len(terms.coeffs), size), dtype=np.uint8)
        letters[:, list(terms.qubits)] = terms.letters
        acts, flips = letters > 0, letters & TermSum.X > 0
        counts, num_flips = acts.sum(axis=1), flips.sum(axis=1)
        rows, first, last = np.arange(len(acts)), acts.argmax(1), size - 1 - acts[:, ::-1].argmax(1)
        is_hop = (
            (num_flips == 2) & flips[rows, first] & (letters[rows, first] == letters[rows, last])
        )
        is_hop &= counts == last - first + 1
        num_ys = (letters == TermSum.X | TermSum.Z).sum(axis=1)
        has_no_mean = (num_flips % 2 == 1) | (num_ys % 2 == 1)
        is_diagonal = (num_flips == 0) & (counts <= 2)
        if (letters >= TermSum.MINUS_ONE).any() or not (is_hop | has_no_mean | is_diagonal).all():
            return None

        def table(kept: np.ndarray) -> np.ndarray:
            places = first[kept] * size + last[kept]
            found = np.bincount(places, terms.coeffs[kept], size**2).reshape(size, size)
            return found + found.T

        fields = table(is_diagonal & (counts == 1)).diagonal() / 2
        pairs = table(is_diagonal & (counts == 2)) / 2
        return cls(circuit, terms.coeffs[counts == 0].sum(), table(is_hop), fields, pairs)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        cosines, sines = np.cos(values)[:, None], np.sin(values)[:, None]
        orbitals = np.eye(len(self.fields))[:, self.circuit.occupied]
        for layer in self.circuit.layers:
            _rotate(orbitals, layer, cosines, sines)
        correlations = orbitals @ orbitals.T
        spins = 1 - 2 * correlations.diagonal()
        felt, exchange = self.pairs @ spins, 4 * self.pairs * correlations
        energy = spins @ (self.fields + felt) + np.vdot(self.hops - exchange, correlations)
        fock = self.hops - 2 * exchange - np.diag(2 * self.fields + 4 * felt)
        both, count = np.hstack([orbitals, 2 * fock @ orbitals]), orbitals.shape[1]
        gradient, sines = np.zeros(len(values)), -sines
        for layer in reversed(self.circuit.layers):
            first, second = both[layer.first], both[layer.second]
            slopes = second[:, count:] * first[:, :count] - first[:, count:] * second[:, :count]
            np.add.at(gradient, layer.parameters, slopes.sum(axis=1))
            _rotate(both, layer, cosines, sines)
        return float(self.constant + energy), gradient


def _rotate(rows: np.ndarray, layer: _Layer, cosines: np.ndarray, sines: np.ndarray) -> None:
    first, second = rows[layer.first], rows[layer.second]
    cosine, sine = cosines[layer.parameters], sines[layer.parameters]
    rows[layer.first], rows[layer.second] = (
        cosine * first - sine * second,
        sine * first + cosine * second,
    )
