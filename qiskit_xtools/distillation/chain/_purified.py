"""A locally purified state ``rho = X X†``, and what is contracted from it exactly.

See Torlai et al., Nat. Commun. 14, 2858 (2023). A pure state is one with purifications of size 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# Dropping Schmidt weights under this moves a value by about 1e-5 at most.
_NEGLIGIBLE = 1e-10
_VALUES_AT_ONCE = 2**22  # 64 MB.


@dataclass(frozen=True, eq=False)
class Purified:
    """A normalised chain.

    Attributes:
        tensors: Right-canonical, with the axes (left bond, qubit, purification, right bond).
        weights: The squared Schmidt values on the left of each, which are its bond's basis.
    """

    tensors: list[np.ndarray]
    weights: list[np.ndarray]

    @classmethod
    def of(cls, tensors: Any) -> Purified:
        """Bring any tensors into that form. An open last bond is one more purification."""
        rest, isometries = np.eye(1, len(tensors[0])), []
        for tensor in tensors:
            joined = np.tensordot(rest, tensor, 1)
            rows, rest = np.linalg.qr(joined.reshape(-1, joined.shape[3]))
            isometries.append(rows.reshape(*joined.shape[:3], -1))
            rest = rest / np.linalg.norm(rest)
        last = (isometries[-1] @ rest).reshape(2 * len(isometries[-1]), -1)
        isometries[-1] = np.linalg.qr(last.conj().T).R.conj().T.reshape(len(last) // 2, 2, -1, 1)
        rest, found, weights = np.ones((1, 1)), [], []
        for tensor in reversed(isometries):
            joined = tensor @ rest
            left, values, right = np.linalg.svd(joined.reshape(len(joined), -1), False)
            kept = values**2 > _NEGLIGIBLE
            found.append(right[kept].reshape(-1, *joined.shape[1:]))
            weights.append(values[kept] ** 2)
            rest = left[:, kept] * values[kept]
        return cls(found[::-1], weights[::-1])

    def padded(self, bond: int) -> np.ndarray:
        """Return the tensors in one array, each bond cut or filled with zeros to one size."""
        rank = max(tensor.shape[2] for tensor in self.tensors)
        padded = np.zeros((len(self.tensors), bond, 2, rank, bond), dtype=complex)
        for own, tensor in zip(padded, self.tensors, strict=True):
            own[tuple(map(slice, tensor.shape))] = tensor[:bond, :, :, :bond]
        return padded

    @cached_property
    def operator(self) -> list[np.ndarray]:
        """The density matrix, as tensors with the axes (left bond, row, column, right bond)."""
        pairs = (np.tensordot(each, each.conj(), (2, 2)) for each in self.tensors)
        turned = (pair.transpose(0, 3, 1, 4, 2, 5) for pair in pairs)
        return [pair.reshape(len(pair) ** 2, 2, 2, -1) for pair in turned]

    @cached_property
    def squared(self) -> Purified:
        """``rho^2`` over its trace, of which ``rho`` is a purification."""
        return Purified.of(self.operator)

    @cached_property
    def log_purity(self) -> float:
        """The log of ``tr(rho^2)``."""
        held, total = np.ones((1, 1)), 0.0
        for each in self.operator:
            held = np.tensordot(np.tensordot(held, each, (0, 0)), each.conj(), ([0, 1, 2],) * 2)
            held, total = held / (size := held.trace().real), total + np.log(size)
        return total

    def products(self, factors: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the means of products of 2 by 2 ``factors``, of which the first is the identity.

        ``codes`` has a row for each product, and picks a factor for each site.
        """
        acts = codes > 0
        firsts, lasts = acts.argmax(axis=1), codes.shape[1] - 1 - acts[:, ::-1].argmax(axis=1)
        means, todo = np.ones(len(codes), dtype=complex), np.flatnonzero(acts.any(axis=1))
        todo = todo[np.argsort(firsts[todo], kind="stable")]
        count = len(todo) * max(each.size for each in self.tensors) // _VALUES_AT_ONCE + 1
        for part in np.array_split(todo, count):
            rows, held = part[:0], np.zeros((0, 1, 1))
            for site in range(firsts[part].min(initial=codes.shape[1]), codes.shape[1]):
                tensor, new = self.tensors[site], part[firsts[part] == site]
                start = np.broadcast_to(np.diag(self.weights[site]), (len(new), *[len(tensor)] * 2))
                held, rows = (
                    np.concatenate([held, start] if len(rows) else [start]),
                    np.r_[rows, new],
                )
                if len(rows):
                    held = _advanced(held, tensor, factors[codes[rows, site]])
                    ends = lasts[rows] == site
                    means[rows[ends]] = held[ends].trace(0, 1, 2)
                    rows, held = rows[~ends], held[~ends]
        return means

    def reduced(self, sites: Sequence[int]) -> np.ndarray:
        """Return the density matrix of some sites, in which the first is the lowest bit."""
        ordered, middle = sorted(sites), (min(sites) + max(sites) + 1) // 2
        # Each half is contracted alone, so that no array holds all sites and both bonds.
        halves = []
        ahead, behind = range(ordered[0], middle), range(ordered[-1], middle - 1, -1)
        ends = np.diag(self.weights[ordered[0]]), np.eye(self.tensors[ordered[-1]].shape[3])
        for span, end in zip((ahead, behind), ends, strict=True):
            held = end[None]  # The rows and columns so far, the ket's bond, and the bra's.
            for site in span:
                tensor = self.tensors[site] if span is ahead else self.tensors[site].swapaxes(0, 3)
                half, traced = np.tensordot(held, tensor, (1, 0)), [] if site in sites else [1]
                axes = [1, 3, *(axis + 1 for axis in traced)], [0, 2, *traced]
                both = np.tensordot(half, tensor.conj(), axes)
                held = (both if traced else both.swapaxes(2, 3)).reshape(-1, *[tensor.shape[3]] * 2)
            halves.append(held.reshape(len(held), -1))
        met = [site for span in (ahead, behind) for site in span if site in sites]
        rows = 2 * np.array([met.index(site) for site in reversed(sites)])
        matrix = (halves[0] @ halves[1].T).reshape([2] * 2 * len(sites))
        return matrix.transpose(*rows, *rows + 1).reshape(2 ** len(sites), -1)

    def fidelity(self, state: Sequence[np.ndarray]) -> float:
        """Return that with a normalised MPS, whose axes are (left bond, qubit, right bond)."""
        held = np.ones((1, 1, 1))
        for tensor, operator in zip(state, self.operator, strict=True):
            held = extended(held, tensor, operator)
        return float(held.real.item())


def extended(held: np.ndarray, tensor: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Take a contraction of bra, operator and ket, with its axes in that order, past a site."""
    return np.tensordot(tensor.conj(), applied(held, tensor, operator), ([0, 1], [0, 1]))


def applied(held: np.ndarray, tensor: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Do the same, but leave out the bra. The axes are then (bra, qubit, operator, ket)."""
    return np.tensordot(
        held @ tensor.swapaxes(0, 1)[:, None], operator, ([0, 2], [2, 0])
    ).transpose(0, 2, 3, 1)


def _advanced(held: np.ndarray, tensor: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Take matrices on the bond, ket first, past a site with one factor each."""
    ket = (held.swapaxes(1, 2).reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)).reshape(
        len(held), len(tensor), 2, -1
    )
    turned = (factors[:, None] @ ket).reshape(len(held), -1, tensor.shape[3])
    return turned.swapaxes(1, 2) @ tensor.conj().reshape(-1, tensor.shape[3])
