"""A state of low entanglement, whose values ``x(P)`` are a product of one real matrix a qubit.

Paulis are drawn from it as in Lami and Collura, Phys. Rev. Lett. 131, 180401 (2023).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..._circuits import Chain
from ..verifiers import PAULIS, Block
from ._bases import ROTATIONS, BasisStratum, filled, frames_for, gates_onto, readings

MAX_BOND = 8  # Scoring a shot takes a high power of it.
_MOST_WORK = 2**32  # Multiplications for all shots, which take seconds.
# By hand: the sample that predicts the variance, and the quantile taken as its extreme.
_TRIAL_BASES, _TRIAL_SHOTS, _TAIL = 64, 32, 0.98


class ShallowBases(BasisStratum):
    """Scores each outcome by a pass along a matrix product state."""

    is_bounded = False

    def __init__(self, chain: Chain) -> None:
        self._qubits, self.distance = chain.qubits, chain.distance
        left, bloch_vectors = np.ones(1), []
        for site in map(_pauli_tensor, chain.tensors):
            bloch_vectors.append(left @ site[1:] @ np.eye(round(site.shape[2] ** 0.5)).ravel())
            left = left @ site[0]
        frames = frames_for(np.array(bloch_vectors))
        tensors = list(map(np.matmul, gates_onto(frames), chain.tensors))
        self.frames, self._sites = frames[np.argsort(chain.qubits)], [*map(_pauli_tensor, tensors)]
        self.most_draws = _MOST_WORK // sum(len(tensor) ** 6 for tensor in tensors)
        self.extreme = self._second_moment(Chain(tensors, chain.qubits))
        self.deviation = float(np.sqrt(self.extreme))

    @classmethod
    def of(cls, blocks: Sequence[Block], num_qubits: int, tolerance: float) -> ShallowBases | None:
        """Simulate a circuit, if its bonds are small enough to within a trace distance."""
        gates = [(block.matrix, block.qubits) for block in blocks]
        chain = Chain.of_gates(gates, range(num_qubits), MAX_BOND, tolerance)
        return None if chain is None else cls(chain)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        paulis, vectors = np.zeros((count, len(self._sites)), dtype=int), np.ones((count, 1))
        for qubit, site in zip(self._qubits, self._sites, strict=True):
            ahead = vectors @ site
            weights = np.vecdot(ahead, ahead)
            edges = weights.cumsum(axis=0)
            paulis[:, qubit] = (edges[:3] < rng.random(count) * edges[3]).sum(axis=0)
            taken = paulis[:, qubit], np.arange(count)
            vectors = ahead[taken] / np.sqrt(weights[taken])[:, None]
        return filled(paulis, rng)

    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        used, owners = np.unique(owners, return_inverse=True)
        bases, signs = terms[used], readings(inverses)
        sums, squares = np.ones((len(signs), len(bits), 1)), np.ones((len(bases), 1, 1))
        for qubit, site in zip(self._qubits, self._sites, strict=True):
            own = site[bases[:, qubit]]
            squares = site[0].T @ squares @ site[0] + 3 * own.swapaxes(1, 2) @ squares @ own
            ahead, letters = sums @ site[0], bases[owners, qubit]
            for letter in (1, 2, 3):
                alike = letters == letter
                seen = 3 * signs[:, qubit, bits[alike, qubit].astype(int), None]
                ahead[:, alike] += seen * (sums[:, alike] @ site[letter])
            # Both would overflow on a long chain.
            scales = abs(squares).max(axis=(1, 2), keepdims=True)
            sums, squares = ahead / scales[owners, 0], squares / scales
        return sums[..., 0]

    def _second_moment(self, chain: Chain) -> float:
        """A score is a product of many factors, and a sample would miss its log-normal tail."""
        rng = np.random.default_rng(0)
        bases, shots = self.sample(_TRIAL_BASES, rng), np.full(_TRIAL_BASES, _TRIAL_SHOTS)
        owners, bits, counts = chain.sample(ROTATIONS[bases[:, chain.qubits]], shots, rng)
        perfect = np.tile(np.eye(2), (1, len(chain.qubits), 1, 1))
        scores = self.scores(bases, owners, bits[:, np.argsort(chain.qubits)], perfect)[0]
        sizes = abs(scores).repeat(counts) + 1e-300
        middle, tail = np.quantile(np.log(sizes), [0.5, _TAIL])
        spread = (tail - middle) / ndtri(_TAIL)
        # A mean of 1 ties the two together, so a sample that is all too small shows as well.
        exponent = max(2 * middle + 2 * spread**2, -2 * middle * (np.mean(sizes) < 0.5), 0)
        return float(max(np.mean(sizes**2), np.exp(min(exponent, 300))))


def _pauli_tensor(tensor: np.ndarray) -> np.ndarray:
    """Return a site's matrix for each letter, with each Hermitian bond held as real numbers."""
    left, _, right = tensor.shape
    doubled = np.einsum("asc,pst,btd->pabcd", tensor.conj(), PAULIS, tensor)
    doubled = (1 + 1j) * doubled + (1 - 1j) * doubled.swapaxes(1, 2)
    doubled = (1 - 1j) * doubled + (1 + 1j) * doubled.swapaxes(3, 4)
    return doubled.real.reshape(4, left**2, right**2) / 4
