"""Any state of a few qubits, held as a vector."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._circuits import apply_matrix
from ..._utils import _bits
from ..verifiers import PAULIS, Block
from ._bases import LETTERS, ROTATIONS, BasisStratum, filled, frames_for, gates_onto, readings

MAX_DENSE_QUBITS = 20  # Each basis turns a vector of 16 MB.
# Amplitudes at once, which then stay in the cache; and in all bases, which take a few seconds.
_MOST_NUMBERS, _MOST_WORK = 2**18, 2**25
# By hand: the bases that predict the variance, and the qubits that one matrix product turns.
_TRIAL_BASES, _QUBITS_AT_ONCE = 12, 4
_SIGNS = np.array([1.0, -1.0])


class DenseBases(BasisStratum):
    """Scores all outcomes of a basis at once, by a matrix on each bit of the ideal chances."""

    is_bounded = False

    def __init__(self, blocks: Sequence[Block], num_qubits: int) -> None:
        state = np.eye(1, 2**num_qubits, dtype=complex)
        for block in blocks:
            state = apply_matrix(state, block.matrix, block.qubits)
        halves = (
            state.reshape(-1, 2, 2**q).swapaxes(0, 1).reshape(2, -1) for q in range(num_qubits)
        )
        reduced = [half @ half.conj().T for half in halves]
        self.frames = frames_for(np.einsum("qij,pji->qp", reduced, PAULIS[1:]).real)
        self._state = _each_qubit(state[0], gates_onto(self.frames))
        self.most_draws = _MOST_WORK >> num_qubits
        perfect = np.tile(_SIGNS, (1, num_qubits, 1))
        tables = (
            self._tables(b, perfect) for b in self.sample(_TRIAL_BASES, np.random.default_rng(0))
        )
        self.extreme = float(np.mean([chances @ scores[0] ** 2 for chances, scores in tables]))
        self.deviation = float(np.sqrt(self.extreme))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Pauli's X part is the XOR of two shots. Its Z part then follows, a bit at a time."""
        state, width = self._state, len(self.frames)
        masks = np.bitwise_xor(*rng.choice(len(state), (2, count), p=abs(state) ** 2))
        zs, step = np.zeros((count, width), dtype=int), max(1, _MOST_NUMBERS >> width)
        for start in range(0, count, step):
            some = slice(start, start + step)
            products = state.conj() * state[masks[some, None] ^ np.arange(len(state))]
            for qubit in reversed(range(width)):
                low, high = np.split(products, 2, axis=1)
                bias = 2 * np.vecdot(low, high).real / np.vecdot(products, products).real
                zs[some, qubit] = rng.uniform(-1, 1, len(bias)) > bias
                products = low + _SIGNS[zs[some, qubit], None] * high
        return filled(LETTERS[masks[:, None] >> np.arange(width) & 1, zs], rng)

    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        starts = np.flatnonzero(_bits.opens_run(owners))
        indices = np.split(bits @ (1 << np.arange(bits.shape[1])), starts[1:])
        signs = readings(inverses)
        return np.hstack(
            [
                self._tables(basis, signs)[1][:, seen]
                for basis, seen in zip(terms[owners[starts]], indices, strict=True)
            ]
        )

    def _tables(self, basis: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance of every outcome, and its score. The last correction must be none."""
        turned = _each_qubit(self._state, ROTATIONS[basis])
        chances = turned.real**2 + turned.imag**2
        sums = np.array([_each_qubit(chances, (1 + 3 * s[..., None] * _SIGNS) / 2) for s in signs])
        return chances, sums / (chances @ sums[-1])


def _each_qubit(vector: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Apply a 2 x 2 matrix to each qubit. Each pass moves its qubits from the bottom to the top."""
    for start in range(0, len(matrices), _QUBITS_AT_ONCE):
        matrix = reduce(_kron, matrices[start : start + _QUBITS_AT_ONCE][::-1])
        vector = matrix @ vector.reshape(-1, len(matrix)).T
    return vector.ravel()


def _kron(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """NumPy's own takes ten times as long on such small matrices."""
    return (high[:, None, :, None] * low[:, None]).reshape(2 * len(high), -1)
