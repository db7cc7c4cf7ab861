"""A sum of products, sorted by mask and read at chosen rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import product as combinations
from typing import NamedTuple

import numpy as np

from .. import _bits
from ._factors import Factor
from ._products import ProductSum


class _Cut(NamedTuple):
    """A factor under one of its own masks, and the bits of a row that make its index."""

    factor: Factor
    bits: tuple[int, ...]
    mask: int
    bound: float
    rms: float


@dataclass(eq=False)
class Stripe:
    """The entries ``A[b, b ^ mask]`` of one mask."""

    _terms: list[tuple[complex, tuple[_Cut, ...]]] = field(default_factory=list)

    def entries(self, rows: _bits.Words) -> np.ndarray:
        """Return the entry in each of ``rows``."""
        indices: dict[tuple[int, ...], np.ndarray] = {}
        total: np.ndarray = np.zeros(len(rows))
        for weight, cuts in self._terms:
            values = weight if weight.imag else weight.real
            for cut in cuts:
                if cut.bits not in indices:
                    indices[cut.bits] = _bits.gather(rows, cut.bits)
                values = values * cut.factor.entries(indices[cut.bits], cut.mask)
            total = total + values
        return total

    @property
    def constant(self) -> complex:
        """The weight of the identity, which only mask 0 has."""
        return sum(weight for weight, cuts in self._terms if not cuts)

    @property
    def support(self) -> int:
        """The bits of a row that its entry depends on."""
        support = 0
        for _, cuts in self._terms:
            for cut in cuts:
                support |= _bits.spread(cut.factor.support(cut.mask), cut.bits)
        return support

    @property
    def radius(self) -> float:
        """How far from ``constant`` an entry can be."""
        # Products on the same qubits with other offsets never meet in one entry.
        bounds: dict[Hashable, dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
        for weight, cuts in self._terms:
            if cuts:
                moving = [cut for cut in cuts if cut.mask]
                places = tuple((cut.bits, cut.factor.offset is None) for cut in moving)
                offsets = tuple(cut.factor.offset for cut in moving)
                bounds[places][offsets] += abs(weight) * math.prod(cut.bound for cut in cuts)
        return sum(max(own.values()) for own in bounds.values())

    @property
    def rms(self) -> float:
        """Roughly, the RMS distance from ``constant`` over all rows."""
        terms = ((weight, cuts) for weight, cuts in self._terms if cuts)
        return math.hypot(*(abs(w) * math.prod(cut.rms for cut in cuts) for w, cuts in terms))


def stripes(operator: ProductSum, bit_of: Mapping[int, int]) -> dict[int, Stripe]:
    """Return the stripe of each mask, in rising order, with each qubit on its bit."""
    found: dict[int, Stripe] = defaultdict(Stripe)
    for product, weight in operator.terms.items():
        choices = []
        for qubits, factor in product:
            bits = tuple(bit_of[qubit] for qubit in qubits)
            cuts = (_Cut(factor, bits, *own) for own in factor.survey())
            choices.append([(_bits.spread(cut.mask, bits), cut) for cut in cuts])
        for chosen in combinations(*choices):
            mask = sum(own for own, _ in chosen)
            found[mask]._terms.append((complex(weight), tuple(cut for _, cut in chosen)))
    return dict(sorted(found.items()))
