"""The verifier with an ancilla on each side, which cuts the gates.

Expanding the crossing gates gives ``U = sum_t c_t V_t (x) W_t``, so the fidelity is the sum over
pairs of ``conj(c_t) c_t' <0|(V_t (x) W_t)^dagger rho (V_t' (x) W_t')|0>``. On each side, an ancilla
in ``|+>`` selects which of the pair's two circuits is undone. ``XX - YY`` on the ancillas, in the
shots whose data qubits are all 0, then has the real part of that term as its mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.circuit.library import CZGate, RXGate, UGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer
from scipy.linalg import schur

from ...execution import Partition
from ._blocks import PAULIS, Block, Expansion, opened, undo
from ._strata import Branch, CutStratum, Verifier

# CZ = (1/2) sum_{i,j} (-1)^(ij) Z^i (x) Z^j, as in the patent.
_I, _Z = PAULIS[0], PAULIS[3]
_PUBLISHED_CZ = Expansion(np.full(4, 1 / 2), np.array([[_I, _Z, _I, -_Z], [_I, _I, _Z, _Z]]))
_ANGLES_A_GATE = 7


class HadamardVerifier(Verifier):
    """Expands each crossing gate in its KAK form, or if ``published`` each of its CZs in four."""

    num_ancillas = 2

    def __init__(
        self, blocks: Sequence[Block], sides: Sequence[tuple[int, ...]], *, published: bool
    ) -> None:
        self._sides, self._first = sides, frozenset(sides[0])
        if published:
            blocks = [part for block in blocks for part in self._with_czs(block)]
        self._blocks = blocks[::-1]
        self._crossing = [block for block in self._blocks if block.crosses(self._first)]
        self._expansions = [_PUBLISHED_CZ if published else b.expansion for b in self._crossing]
        self.num_crossing = len(self._crossing)
        self._pairs = [np.outer(gate.sizes, gate.sizes) for gate in self._expansions]
        total = math.prod(float(pairs.sum()) for pairs in self._pairs)
        if published:
            self.strata = [CutStratum(2 * total, 1, True, self._any_pair, self._rows, 2)]
        else:
            # Equal circuits need no ancilla, and their weights add up to 1.
            unequal = 2 * sum(share for share, _ in self._unequal_shares())
            self.strata = [
                CutStratum(1, 1, False, self._equal_pair, self._rows, 2),
                CutStratum(unequal, 1, True, self._unequal_pair, self._rows, 2),
            ]

    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the circuit of each side, and the names of their parameters in a row's order."""
        angles = ParameterVector("cut_term", 2 * (_ANGLES_A_GATE * self.num_crossing + 1))
        parts, unused = [], iter(angles)
        for side in self._sides:
            circuit, ancilla, members = QuantumCircuit(len(side) + 1), len(side), set(side)
            circuit.h(ancilla)
            for block in self._blocks:
                if members.issuperset(block.qubits):
                    undo(circuit, block, side)
                elif shared := members.intersection(block.qubits):
                    qubit = side.index(shared.pop())
                    circuit.u(next(unused), next(unused), next(unused), qubit)
                    circuit.cz(ancilla, qubit)
                    circuit.rx(next(unused), qubit)
                    circuit.cz(ancilla, qubit)
                    circuit.u(next(unused), next(unused), next(unused), qubit)
            circuit.rz(next(unused), ancilla)
            circuit.h(ancilla)
            parts.append(Partition(circuit, side))
        return parts, [angle.name for angle in angles]

    def _with_czs(self, block: Block) -> list[Block]:
        if not block.crosses(self._first):
            return [block]
        circuit = TwoQubitBasisDecomposer(CZGate())(block.matrix, approximate=False)
        return [Block(b.matrix, tuple(block.qubits[q] for q in b.qubits)) for b in opened(circuit)]

    # A term is a pair of indices for each crossing gate, as one number, and last 0 or 1 for X or Y.

    def _any_pair(self) -> list[Branch]:
        return [(1, [*(pairs.ravel() for pairs in self._pairs), np.ones(2)])]

    def _equal_pair(self) -> list[Branch]:
        return [(1, [*map(_on_diagonal, self._pairs), np.ones(1)])]

    def _unequal_pair(self) -> Iterator[Branch]:
        """Branch on the first gate at which the pair differs. Either order has the same mean."""
        for share, at in self._unequal_shares():
            same, free = map(_on_diagonal, self._pairs[:at]), map(np.ravel, self._pairs[at + 1 :])
            yield share, [*same, np.triu(self._pairs[at], 1).ravel(), *free, np.ones(2)]

    def _unequal_shares(self) -> Iterator[tuple[float, int]]:
        later = 1.0
        for at, pairs in reversed(list(enumerate(self._pairs))):
            yield 2 * float(np.triu(pairs, 1).sum()) * later, at
            later *= float(pairs.sum())

    def _rows(self, terms: np.ndarray) -> np.ndarray:
        columns, in_y = [], terms[:, -1]
        for tables in self._tables:
            picked = [table[terms[:, at]] for at, table in enumerate(tables)]
            columns += [angles[:, :-1] for angles in picked]
            columns.append(sum(angles[:, -1] for angles in picked) - np.pi / 2 * in_y)
        return np.column_stack(columns)

    @cached_property
    def _tables(self) -> list[list[np.ndarray]]:
        """For each side and crossing gate, the result of :func:`_selecting` for each pair."""
        tables: list[list[np.ndarray]] = [[], []]
        for block, expansion in zip(self._crossing, self._expansions, strict=True):
            for qubit, unitaries in zip(block.qubits, expansion.unitaries, strict=True):
                inverses = unitaries.conj().swapaxes(1, 2)
                table = [_selecting(zero, one) for zero in inverses for one in inverses]
                tables[qubit not in self._first].append(np.array(table))
        return tables


def _on_diagonal(pairs: np.ndarray) -> np.ndarray:
    return np.diag(np.diag(pairs)).ravel()


def _selecting(zero: np.ndarray, one: np.ndarray) -> list[float]:
    """Find the angles of U, CZ, RX, CZ, U that apply ``zero`` or ``one`` as the ancilla says.

    The CZs reverse the RX, so the two branches differ by a rotation, whose axis the last U sets.
    The eighth number is the phase that the ancilla is then owed.
    """
    eigenvalues, axes = schur(one @ zero.conj().T, output="complex")
    turn = float(np.angle(eigenvalues[0, 0] / eigenvalues[1, 1])) / 2
    after = axes @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    before = RXGate(-turn).to_matrix() @ after.conj().T @ zero
    first, last = (OneQubitEulerDecomposer("U").angles(matrix) for matrix in (before, after))
    made = [
        UGate(*last).to_matrix() @ RXGate(angle).to_matrix() @ UGate(*first).to_matrix()
        for angle in (turn, -turn)
    ]
    return [*first, turn, *last, float(np.angle(np.vdot(made[1], one) / np.vdot(made[0], zero)))]
