"""The likelihood of shots under a locally purified chain, and its gradient.

A shot's chance is a product of one real matrix a site, which acts on the bond's density matrix. So
the shots that saw the same at a site go through it in one matrix product. That is why the gradient
is written out here: a library's would multiply a small matrix for each shot.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..._circuits import PAULIS
from ..data import Shots

# After the identity, ``PAULIS`` is in the order of the letters of ``Shots``.
_NUM_CODES = 7  # Two outcomes of each letter, and last a site that is traced out.
# A float32 spans 76 decades, and an unlikely outcome costs about three.
_SITES_UNSCALED = 8
_VALUES_AT_ONCE = 2**24  # 64 MB.


def codes_of(shots: Shots, order: list[int]) -> np.ndarray:
    """Return what each row saw, with a row for each site of the chain."""
    return np.ascontiguousarray((2 * shots.letters + shots.bits).T[order])


def effects(flips: np.ndarray) -> np.ndarray:
    """Return each code's operator as a sum of Paulis, given each site's chances of misreading."""
    table = np.zeros((len(flips), _NUM_CODES, 4))
    offset, contrast = flips[:, 1] - flips[:, 0], 1 - flips.sum(axis=1)
    for code in range(_NUM_CODES - 1):
        sign = 1 - 2 * (code % 2)
        table[:, code, 0], table[:, code, 1 + code // 2] = 1 + sign * offset, sign * contrast
    table[:, -1, 0] = 2
    return table / 2


def transfers(tensors: np.ndarray) -> np.ndarray:
    """Return each site's real matrix for each Pauli.

    A Hermitian matrix on the bond is held as its real part plus its imaginary part.
    """
    sites, bond, _, rank, _ = tensors.shape
    rows = tensors.transpose(0, 2, 1, 4, 3).reshape(sites, -1, rank)
    pairs = (rows @ rows.conj().swapaxes(1, 2)).reshape(sites, 2, bond**2, 2, bond**2)
    flat = pairs.transpose(0, 3, 1, 2, 4).reshape(sites, 4, -1)
    whole = (PAULIS.reshape(4, 4).astype(flat.dtype) @ flat).reshape(sites, 4, *[bond] * 4)
    real = whole.real.transpose(0, 1, 2, 4, 3, 5) + whole.imag.transpose(0, 1, 4, 2, 3, 5)
    return real.reshape(sites, 4, bond**2, bond**2)


class Likelihood:
    """Evaluates tensors with the axes (site, left bond, qubit, purification, right bond).

    The first bond starts in its state 0, and the last is traced out. They need not be normalised.
    """

    def __init__(self, flips: np.ndarray) -> None:
        self._effects = effects(flips).astype(np.float32)

    def logs(self, tensors: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the log of the chance of each column of codes."""
        matrices = self._matrices(tensors)
        found = [_Sweep(matrices, part).logs for part in _parts(codes, matrices)]
        return np.concatenate([logs[:-1] - logs[-1] for logs in found])

    def gradient(self, tensors: np.ndarray, codes: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mean of those logs, and its gradient by the real and imaginary parts."""
        matrices, mean = self._matrices(tensors), 0.0
        by_matrix = np.zeros_like(matrices)
        for part in _parts(codes, matrices):
            sweep, weights = _Sweep(matrices, part), np.full(part.shape[1], 1 / codes.shape[1])
            weights[-1] *= 1 - len(weights)
            mean += weights @ sweep.logs
            sweep.add_gradient(weights, by_matrix)
        sites, bond, _, rank, _ = tensors.shape
        by_pauli = self._effects.swapaxes(1, 2) @ by_matrix.reshape(sites, _NUM_CODES, -1)
        real = by_pauli.reshape(sites, 4, *[bond] * 4)
        whole = real.transpose(0, 1, 2, 4, 3, 5) + 1j * real.transpose(0, 1, 3, 4, 2, 5)
        flat = PAULIS.reshape(4, 4).conj().T.astype(whole.dtype) @ whole.reshape(sites, 4, -1)
        pairs = flat.reshape(sites, 2, 2, bond**2, bond**2).transpose(0, 2, 3, 1, 4)
        pairs = pairs.reshape(sites, 2 * bond**2, -1)
        rows = tensors.transpose(0, 2, 1, 4, 3).reshape(sites, -1, rank)
        by_row = pairs @ rows + (rows.conj().swapaxes(1, 2) @ pairs).conj().swapaxes(1, 2)
        return mean, by_row.reshape(sites, 2, bond, bond, rank).transpose(0, 2, 1, 4, 3)

    def _matrices(self, tensors: np.ndarray) -> np.ndarray:
        by_pauli = transfers(tensors.astype(np.complex64))
        mixed = self._effects @ by_pauli.reshape(len(tensors), 4, -1)
        return mixed.reshape(len(tensors), _NUM_CODES, *by_pauli.shape[2:])


def _parts(codes: np.ndarray, matrices: np.ndarray) -> list[np.ndarray]:
    """Split shots so that a sweep fits the memory. Each part gets one more, for the trace."""
    traced = np.full((len(codes), 1), _NUM_CODES - 1, dtype=np.uint8)
    count = codes.size * matrices.shape[-1] // _VALUES_AT_ONCE + 1
    return [np.hstack([part, traced]) for part in np.array_split(codes, count, axis=1)]


class _Sweep:
    """Takes some shots along the chain, sorted at each site by what they saw there."""

    def __init__(self, matrices: np.ndarray, codes: np.ndarray) -> None:
        self._matrices, size = matrices, codes.shape[1]
        self._steps: list[tuple[np.ndarray, list[slice], np.ndarray, np.ndarray | None]] = []
        vectors = np.zeros((size, matrices.shape[-1]), dtype=np.float32)
        vectors[:, 0], self._order, self.logs = 1, np.arange(size), np.zeros(size)
        self._trace = np.eye(round(matrices.shape[-1] ** 0.5), dtype=np.float32).ravel()
        for site, own in enumerate(matrices):
            seen = codes[site].take(self._order)
            moves = seen.argsort(kind="stable")
            ends = np.bincount(seen, minlength=_NUM_CODES).cumsum().tolist()
            spans = [slice(*pair) for pair in pairwise([0, *ends])]
            self._order, before, scales = self._order.take(moves), vectors.take(moves, 0), None
            for matrix, span in zip(own, spans, strict=True):
                np.dot(before[span], matrix, out=vectors[span])
            if (len(matrices) - 1 - site) % _SITES_UNSCALED == 0:
                scales = np.maximum(vectors @ self._trace, 1e-30)[:, None]
                vectors /= scales
                self.logs[self._order] += np.log(scales[:, 0])
            self._steps.append((moves, spans, before, scales))

    def add_gradient(self, weights: np.ndarray, total: np.ndarray) -> None:
        """Add that of a weighted sum of the logs, by each matrix."""
        vectors = np.outer(weights[self._order], self._trace).astype(np.float32)
        places, back = np.arange(len(weights)), np.empty(len(weights), dtype=np.intp)
        earlier = np.empty_like(vectors)
        for site in reversed(range(len(self._steps))):
            moves, spans, before, scales = self._steps[site]
            if scales is not None:
                vectors /= scales
            for code, span in enumerate(spans):
                total[site, code] += before[span].T @ vectors[span]
                np.dot(vectors[span], self._matrices[site, code].T, out=earlier[span])
            back[moves] = places
            vectors = earlier.take(back, 0)
