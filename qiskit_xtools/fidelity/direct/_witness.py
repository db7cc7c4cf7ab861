"""A lower bound on the fidelity with a stabiliser state, from a few measurement settings.

The state's generators fall into ``k`` groups, each of which one setting measures. With ``P_c`` for
the chance that all of group ``c`` read +1, the fidelity is at least ``sum_c P_c - (k - 1)``. A GHZ
state takes two settings, and a graph state one for each colour of its graph. See Tóth and Gühne,
Phys. Rev. Lett. 94, 060501 (2005).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import rustworkx as rx
from qiskit.quantum_info import PauliList

from ..._utils import _bits
from ..verifiers import Block, Stratum, Terms, log_gains
from ._bases import LETTERS, readings
from ._stabilisers import Stabilisers
from ._verifier import LocalVerifier, UnsimulableError

# A group's projector is the mean of all products of its generators. So many of them correct its
# readout to about 0.003, in seconds on 100 qubits.
_PRODUCT_BITS = 10
_OUTCOMES_AT_ONCE = 4096  # Their table of products takes 16 MB.


class WitnessVerifier(LocalVerifier):
    """Its strata are the settings.

    Attributes:
        is_entangled: Whether the ideal state is entangled across every cut.
    """

    def __init__(self, blocks: Sequence[Block], sides: Sequence[tuple[int, ...]]) -> None:
        super().__init__(blocks, sides)
        if (state := Stabilisers.of(self.blocks, sum(map(len, sides)))) is None:
            raise UnsimulableError("the ideal circuit is not made of Clifford gates")
        self.strata = [_Setting(state.generators[group]) for group in _groups(state.generators)]
        self.offset, self.is_entangled = len(self.strata) - 1, _is_entangled(state.generators)


class _Setting(Stratum):
    """A shot scores 1 if all generators read +1. The one term is their letters, and last a seed."""

    weight, deviation, is_signed = 1.0, 0.5, False

    def __init__(self, generators: PauliList) -> None:
        self._group, self._size = Stabilisers(generators), len(generators)
        self._letters = LETTERS[generators.x.astype(int), generators.z.astype(int)].max(axis=0)

    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        first, second = (self._products(seed)[:, :-1] > 0 for seed in (0, 1))
        shared = first & np.random.default_rng(0).permutation(second)
        return fidelity * (np.exp(2 * shared @ log_gains(misreadings)).mean() - fidelity)

    def check(self, shots: int, least_draws: float) -> None:
        """Any number of shots is one row."""

    def draw(
        self, shots: int, rng: np.random.Generator, least_draws: float, misreadings: np.ndarray
    ) -> Terms:
        term = np.r_[self._letters, rng.integers(2**31)]
        return Terms(term[None], np.array([shots]), np.array([shots]))

    def angles(self, terms: np.ndarray) -> np.ndarray:
        return self._group.angles(terms)

    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        generators = self._group.products(np.eye(self._size))
        passed = (_values(generators, bits) > 0).all(axis=1)
        scores, products = (
            np.tile(passed.astype(float), (len(inverses), 1)),
            self._products(terms[0, -1]),
        )
        for row, inverse in zip(scores, inverses, strict=True):
            if (inverse != np.eye(2)).any():
                row += np.concatenate([c.mean(axis=1) for c in _changes(products, bits, inverse)])
        return scores

    def scoring_variance(
        self, terms: np.ndarray, bits: np.ndarray, shares: np.ndarray, inverse: np.ndarray
    ) -> float:
        if self._size <= _PRODUCT_BITS:
            return 0.0
        changes = _changes(self._products(terms[0, -1]), bits, inverse)
        means = sum(map(np.matmul, _in_parts(shares), changes))
        return float(np.var(means, ddof=1)) / 2**_PRODUCT_BITS

    def _products(self, seed: int) -> np.ndarray:
        """Return every product of the generators if they are few, or else a sample."""
        if self._size > _PRODUCT_BITS:
            return self._group.sample(2**_PRODUCT_BITS, np.random.default_rng(seed))
        return self._group.products(np.arange(2**self._size)[:, None] >> np.arange(self._size) & 1)


def _values(stabilisers: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Return each stabiliser's value as read, in a row for each outcome."""
    ones = bits.astype(np.float32) @ (stabilisers[:, :-1] > 0).T.astype(np.float32)
    return stabilisers[:, -1] * _bits.signs(ones.astype(np.int16) & 1)


def _changes(
    stabilisers: np.ndarray, bits: np.ndarray, inverse: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield what a readout correction adds to those values, for some outcomes at a time."""
    zero, one = np.log(abs(readings(inverse[None])[0])).T.astype(np.float32)
    supports = (stabilisers[:, :-1] > 0).T.astype(np.float32)
    for some in _in_parts(bits):
        yield _values(stabilisers, some) * np.expm1(np.where(some, one, zero) @ supports)


def _in_parts(rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, range(_OUTCOMES_AT_ONCE, len(rows), _OUTCOMES_AT_ONCE))


def _groups(generators: PauliList) -> list[list[int]]:
    """Colour the generators, so that those of one colour never ask a qubit for two letters."""
    graph = generators.noncommutation_graph(qubit_wise=True)
    colours = rx.two_color(graph) or rx.graph_greedy_color(
        graph, strategy=rx.ColoringStrategy.Saturation
    )
    return [[g for g in sorted(colours) if colours[g] == c] for c in sorted({*colours.values()})]


def _is_entangled(generators: PauliList) -> bool:
    """A set of qubits splits off if the generators' parts on it commute, as they do on all.

    Each qubit has a table of the pairs that anticommute there. So the state is entangled across
    every cut if only the sum of all the tables is 0, modulo 2.
    """
    basis: list[int] = []
    for x, z in zip(generators.x.T, generators.z.T, strict=True):
        table = int.from_bytes(np.packbits(np.outer(x, z) ^ np.outer(z, x)).tobytes(), "big")
        for other in basis:
            table = min(table, table ^ other)
        basis += [table] * bool(table)
    return len(basis) == generators.num_qubits - 1 > 0
