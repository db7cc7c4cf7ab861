"""A circuit's state as a matrix product state, and shots drawn from it one qubit at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ._graphs import chain_order

# Schmidt values below this carry a probability under 1e-18, which a float cannot add to 1.
_ROUNDING = 1e-9
_SWAP = np.eye(4)[[0, 2, 1, 3]]

Gate = tuple[np.ndarray, Sequence[int]]


@dataclass(frozen=True, eq=False)
class Chain:
    """A matrix product state.

    Attributes:
        tensors: Right-canonical, with the axes (left bond, qubit, right bond).
        qubits: The qubit of each.
        distance: A bound on the trace distance that truncation has put it from the true state.
    """

    tensors: list[np.ndarray]
    qubits: list[int]
    distance: float = 0.0

    @classmethod
    def of_vector(cls, vector: np.ndarray) -> Chain:
        """Split a state vector."""
        tensors, rest = list[np.ndarray](), vector.reshape(-1, 1)
        while len(rest) > 1:
            left, values, right = _svd(rest.reshape(len(rest) // 2, -1))
            kept = values > _ROUNDING
            tensors.append(right[kept].reshape(-1, 2, rest.shape[1]))
            rest = left[:, kept] * values[kept]
        return cls(tensors[::-1], list(range(len(tensors)))[::-1])

    @classmethod
    def of_gates(
        cls,
        gates: Sequence[Gate],
        qubits: Sequence[int],
        max_bond: int,
        max_distance: float = 0.0,
        *,
        keeps_order: bool = False,
    ) -> Chain | None:
        """Apply gates on one or two qubits to all zeros; ``None`` if too much would be cut."""
        order = list(qubits) if keeps_order else chain_order(qubits, (on for _, on in gates))
        place = {qubit: site for site, qubit in enumerate(order)}
        tensors = [np.eye(2, 1, dtype=complex)[None]] * len(order)
        schmidt, distance = [np.ones(1)] * len(order), 0.0
        for matrix, site in _on_neighbours(gates, place):
            if len(matrix) == 2:
                tensors[site] = matrix @ tensors[site]
                continue
            pair = np.tensordot(tensors[site], tensors[site + 1], 1)
            pair = (matrix @ pair.reshape(len(pair), 4, -1)).reshape(2 * len(pair), -1)
            _, values, right = _svd(schmidt[site].repeat(2)[:, None] * pair)
            rank = min(int((values > _ROUNDING).sum()), max_bond)
            distance += float(np.linalg.norm(values[rank:])) * (rank == max_bond)
            if distance > max_distance + _ROUNDING:
                return None
            norm = np.linalg.norm(values[:rank])
            schmidt[site + 1] = values[:rank] / norm
            tensors[site] = (pair @ right[:rank].conj().T).reshape(-1, 2, rank) / norm
            tensors[site + 1] = right[:rank].reshape(rank, 2, -1)
        return cls(mirrored(left_canonical(mirrored(tensors))), order, distance)

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(map(len, self.tensors))

    def sample(
        self, rotations: np.ndarray, shots: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Measure every qubit, after a gate on each that depends on the row.

        Shots that agree so far advance together, so the work follows the distinct outcomes.

        Args:
            rotations: The gates, with the axes (row, site, 2, 2).
            shots: Those of each row.
            rng: For the draws.

        Returns:
            For each distinct outcome, by rising row: its row, its bit on each site, and its count.
        """
        rows, vectors = np.arange(len(shots)), np.ones((len(shots), 1))
        steps = []
        for site, tensor in enumerate(self.tensors):
            ahead = (vectors @ tensor.reshape(len(tensor), -1)).reshape(len(rows), 2, -1)
            gates = rotations[rows, site, :, :, None]
            ahead = gates[:, :, 0] * ahead[:, :1] + gates[:, :, 1] * ahead[:, 1:]
            weights = np.einsum("nbr,nbr->nb", *[ahead.view(float)] * 2)
            ones = rng.binomial(shots, weights[:, 1] / weights.sum(axis=1))
            split = np.column_stack([shots - ones, ones])
            steps.append(taken := np.nonzero(split))
            rows, shots = rows[taken[0]], split[taken]
            vectors = ahead[taken] / np.sqrt(weights[taken])[:, None]
        bits, nodes = np.empty((len(steps), len(rows)), dtype=bool), np.arange(len(rows))
        for site, (parents, seen) in reversed(list(enumerate(steps))):
            bits[site], nodes = seen[nodes], parents[nodes]
        return rows, bits.T, shots


def _on_neighbours(
    gates: Sequence[Gate], place: dict[int, int]
) -> Iterable[tuple[np.ndarray, int]]:
    """Yield each matrix with its first site, which is its high bit, and swaps to reach further."""
    for matrix, qubits in gates:
        sites = [place[qubit] for qubit in qubits]
        swaps = [(_SWAP, site) for site in range(min(sites) + 1, max(sites))]
        yield from reversed(swaps)
        yield _SWAP @ matrix @ _SWAP if sites[0] < sites[-1] else matrix, min(sites)
        yield from swaps


def left_canonical(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the normalised state, with each tensor an isometry from its right bond."""
    rest, canonical = np.ones((1, 1)), []
    for tensor in tensors:
        joined = np.tensordot(rest, tensor, 1)
        rows, rest = np.linalg.qr(joined.reshape(-1, joined.shape[2]))
        rest = normalised(rest)
        canonical.append(rows.reshape(len(joined), 2, -1))
    return canonical


def mirrored(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the chain as seen from its other end."""
    return [tensor.T for tensor in reversed(tensors)]


def normalised(array: np.ndarray) -> np.ndarray:
    """Scale amplitudes of any size to a norm of 1."""
    if not (largest := abs(array).max()):
        raise ValueError("state is the zero vector, which is no state.")
    return array / largest / np.linalg.norm(array / largest)


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The quick driver now and then fails to converge.
        from scipy.linalg import svd

        return svd(matrix, full_matrices=False, lapack_driver="gesvd")
