"""Correcting one setting's values for readout error and for the noise of its own CNOTs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._utils import _bits
from ...execution import GateNoise, Histogram

MOST_BITS_TABULATED = 14  # A table then has as many rows as the default has shots.
# Below this, undoing the gates' noise would cost more variance than it removes bias.
_LEAST_DAMPING = 0.3
_SHOTS_AT_ONCE = 2**16  # On 100 qubits, each table then takes 50 MB.
# What a term may do with a bit: ignore it, take its sign, or ask for a 0 or a 1.
_TESTS = np.array([[1, 1], [1, -1], [1, 0], [0, 1]])
# Minus the change in a confusion matrix with the chance of misreading a 0, and a 1.
_MISREADINGS = np.array([[[1, 0], [-1, 0]], [[0, -1], [0, 1]]])

Function = Callable[[_bits.Words], np.ndarray]


@dataclass(frozen=True, eq=False)
class ReadoutCorrector:
    """Gives each outcome, as it was read, a value whose mean is that of a noiseless readout.

    Attributes:
        inverse: The inverse of each bit's confusion, with the axes (bit, true, seen).
        gates: The noise to undo, if any.
        canonicalize: From outcomes as read to the form that is decoded. It is linear in the bits.
        rng: For functions of too many bits to tabulate.
    """

    inverse: np.ndarray
    gates: GateNoise | None
    canonicalize: Callable[[_bits.Words], _bits.Words]
    rng: np.random.Generator

    def products(
        self, outcomes: _bits.Words, parities: _bits.Words, tested: _bits.Words, ones: _bits.Words
    ) -> np.ndarray:
        """Correct terms that are a parity times a test of some other bits, qubit by qubit."""
        kinds = self._kinds(parities, tested, ones)
        return self._products(outcomes, kinds, _TESTS @ self.inverse).T

    def slopes(
        self, seen: Histogram, parities: _bits.Words, tested: _bits.Words, ones: _bits.Words
    ) -> np.ndarray:
        """Return how those terms' means change with the errors, with axes (bit, error, term)."""
        kinds, factors = self._kinds(parities, tested, ones), _TESTS @ self.inverse
        factors[factors == 0] = 1e-100  # So that one can be divided out of a product again.
        values = self._products(seen.outcomes, kinds, factors) * seen.counts / seen.counts.sum()
        bits = _bits.unpack(seen.outcomes, len(self.inverse))
        by_reading = np.stack([values @ ~bits, values @ bits], axis=-1)
        changes = factors[:, None] @ _MISREADINGS @ self.inverse[:, None] / factors[:, None]
        own = changes[np.arange(len(self.inverse)), :, kinds]
        return np.einsum("tbes,tbs->bet", own, by_reading)

    def function(
        self, outcomes: _bits.Words, decode: Function, bits: Sequence[int], signs: Sequence[int]
    ) -> np.ndarray:
        """Correct any function of some bits. Past a few bits, each row must be a single shot.

        Args:
            outcomes: As they were read.
            decode: The function, of outcomes in canonical form. It gives a row for each.
            bits: Those that it depends on.
            signs: For each of its columns or for all, the canonical bits whose parity is a factor.
        """
        if len(bits) <= MOST_BITS_TABULATED:
            return self._table(decode, bits)[_bits.gather(outcomes, bits)]
        gain = self._gains(self._as_read(_bits.from_ints(signs, len(self.inverse))))
        batches = np.array_split(outcomes, -(-len(outcomes) // _SHOTS_AT_ONCE))
        return gain * np.concatenate([self._by_flips(batch, decode, bits) for batch in batches])

    def _kinds(self, parities: _bits.Words, tested: _bits.Words, ones: _bits.Words) -> np.ndarray:
        """Return the row of ``_TESTS`` for each term and bit."""
        size = len(self.inverse)
        return self._as_read(parities) + 2 * _bits.unpack(tested, size) + _bits.unpack(ones, size)

    def _products(
        self, outcomes: _bits.Words, kinds: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        seen = _bits.unpack(outcomes, len(self.inverse)).astype(np.uint8)
        values = np.repeat(self._gains(kinds == 1)[:, None], len(outcomes), axis=1)
        for bit in np.flatnonzero(kinds.any(axis=0)):
            terms = np.flatnonzero(kinds[:, bit])
            values[terms] *= factors[bit][:, seen[:, bit]][kinds[terms, bit]]
        return values

    def _table(self, decode: Function, bits: Sequence[int]) -> np.ndarray:
        every = np.zeros((2 ** len(bits), len(self.inverse)), dtype=bool)
        every[:, bits] = np.arange(len(every))[:, None] >> np.arange(len(bits)) & 1
        table = decode(self.canonicalize(_bits.pack(every)))
        if self.gates is not None:  # Their noise scales each parity.
            walsh = [np.array([[1, 1], [1, -1]]) / np.sqrt(2)] * len(bits)
            table = _bits.bitwise(_bits.bitwise(table, walsh) * self._gains(every)[:, None], walsh)
        return _bits.bitwise(table, [self.inverse[bit].T for bit in bits])

    def _by_flips(self, outcomes: _bits.Words, decode: Function, bits: Sequence[int]) -> np.ndarray:
        """Apply the inverse as signed random flips. Its weights sum to 1: only changes count."""
        seen = _bits.unpack(outcomes, len(self.inverse))
        read = seen[:, bits].astype(int)
        kept, moved = (self.inverse[list(bits), true, read] for true in (read, 1 - read))
        sizes = abs(kept) + abs(moved)
        is_flipped = self.rng.random(read.shape) * sizes < abs(moved)
        seen[:, bits] ^= is_flipped
        weights = (sizes * np.sign(np.where(is_flipped, moved, kept))).prod(axis=1)
        before, after = (decode(self.canonicalize(words)) for words in (outcomes, _bits.pack(seen)))
        return before + weights[:, None] * (after - before)

    def _gains(self, parities: np.ndarray) -> np.ndarray:
        if self.gates is None:
            return np.ones(len(parities))
        return 1 / np.maximum(self.gates.damping(parities), _LEAST_DAMPING)

    def _as_read(self, parities: _bits.Words) -> np.ndarray:
        """Rewrite parities of canonical bits as parities of the bits that were read."""
        return _bits.unpack(parities, len(self.inverse)) @ self._images.T % 2 == 1

    @cached_property
    def _images(self) -> np.ndarray:
        units = _bits.pack(np.eye(len(self.inverse), dtype=bool))
        return _bits.unpack(self.canonicalize(units), len(self.inverse)).astype(np.float32)
