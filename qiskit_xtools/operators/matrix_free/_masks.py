"""A sum of products, sorted by mask and read at chosen rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import product as combinations
from typing import NamedTuple

import numpy as np

from ..._utils import _bits
from ._factors import Factor
from ._products import ProductSum


class _FactorSlice(NamedTuple):
    """A factor under one of its own masks, and the bits of a row that make its index."""

    factor: Factor
    bits: tuple[int, ...]
    mask: int
    bound: float
    rms: float


@dataclass(eq=False)
class MaskEntries:
    """The entries ``A[b, b ^ mask]`` of one mask."""

    _terms: list[tuple[complex, tuple[_FactorSlice, ...]]] = field(default_factory=list)

    def entries(self, rows: _bits.Words) -> np.ndarray:
        """Return the entry in each of ``rows``."""
        indices: dict[tuple[int, ...], np.ndarray] = {}
        total: np.ndarray = np.zeros(len(rows))
        for weight, slices in self._terms:
            values = weight if weight.imag else weight.real
            for part in slices:
                if part.bits not in indices:
                    indices[part.bits] = _bits.gather(rows, part.bits)
                values = values * part.factor.entries(indices[part.bits], part.mask)
            total = total + values
        return total

    @property
    def constant(self) -> complex:
        """The weight of the identity, which only mask 0 has."""
        return sum(weight for weight, slices in self._terms if not slices)

    @property
    def support(self) -> int:
        """The bits of a row that its entry depends on."""
        support = 0
        for _, slices in self._terms:
            for part in slices:
                support |= _bits.deposit(part.factor.support(part.mask), part.bits)
        return support

    @property
    def radius(self) -> float:
        """How far from ``constant`` an entry can be."""
        # Products on the same qubits with other offsets never meet in one entry.
        bounds: dict[Hashable, dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
        for weight, slices in self._terms:
            if slices:
                moving = [part for part in slices if part.mask]
                places = tuple((part.bits, part.factor.offset is None) for part in moving)
                offsets = tuple(part.factor.offset for part in moving)
                bounds[places][offsets] += abs(weight) * math.prod(part.bound for part in slices)
        return sum(max(by_offset.values()) for by_offset in bounds.values())

    @property
    def rms(self) -> float:
        """Roughly, the RMS distance from ``constant`` over all rows."""
        terms = ((weight, slices) for weight, slices in self._terms if slices)
        return math.hypot(*(abs(w) * math.prod(part.rms for part in slices) for w, slices in terms))


def entries_by_mask(operator: ProductSum, bit_of: Mapping[int, int]) -> dict[int, MaskEntries]:
    """Return the entries of each mask, in rising order, with each qubit on its bit."""
    found: dict[int, MaskEntries] = defaultdict(MaskEntries)
    for product, weight in operator.terms.items():
        choices = []
        for qubits, factor in product:
            bits = tuple(bit_of[qubit] for qubit in qubits)
            slices = (
                _FactorSlice(factor, bits, *statistics) for statistics in factor.mask_statistics()
            )
            choices.append([(_bits.deposit(part.mask, bits), part) for part in slices])
        for chosen in combinations(*choices):
            mask = sum(moved for moved, _ in chosen)
            found[mask]._terms.append((complex(weight), tuple(part for _, part in chosen)))
    return dict(sorted(found.items()))
