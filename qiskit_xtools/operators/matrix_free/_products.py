"""A matrix that is never stored: a weighted sum of tensor products of small descriptions."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from ..._utils import _bits, digest
from ..stored import (
    HERMITIAN_TOLERANCE,
    MAX_ADDED_ENTRIES,
    MAX_MASKS,
    MAX_QUBITS,
    PairTable,
    PlacedMatrix,
)
from ._factors import Factor, SparseFactor

# Factors, each with the qubit behind each of its index bits. The identity is on all other qubits.
Product = tuple[tuple[tuple[int, ...], Factor], ...]


@dataclass(frozen=True, eq=False)
class ProductSum:
    """Products with their weights, on a register of ``num_qubits``.

    Equal products are merged, so symmetries show in the weights, with no entry read.
    """

    terms: Mapping[Product, complex]
    num_qubits: int

    @classmethod
    def collect(cls, terms: Iterable[tuple[Product, complex]], num_qubits: int) -> ProductSum:
        """Merge equal products, and drop those that cancel."""
        merged: dict[Product, complex] = defaultdict(complex)
        for product, weight in terms:
            merged[tuple(sorted(product, key=lambda placed: placed[0]))] += weight
        if not all(cmath.isfinite(weight * _bound(product)) for product, weight in merged.items()):
            raise ValueError("The operator's entries overflow to infinity. Scale it down.")
        return cls({product: weight for product, weight in merged.items() if weight}, num_qubits)

    @classmethod
    def of(cls, matrix: PlacedMatrix | ProductSum) -> ProductSum:
        """Make one product of a stored matrix."""
        if isinstance(matrix, ProductSum):
            return matrix
        table, width = matrix.table, len(matrix.qubits)
        if matrix.is_zero:
            return cls({}, matrix.num_qubits)
        if len(table.masks) == 2**width and not table.masks.any() and not np.ptp(table.upper):
            return cls({(): complex(table.upper[0])}, matrix.num_qubits)
        if table.is_hermitian:  # Exactly, so that it equals its adjoint as a factor.
            upper = table.upper / 2 + table.lower.conj() / 2
            table = replace(table, upper=upper, lower=upper.conj())
        sign, factor = SparseFactor.signed(width, table)
        return cls({((matrix.qubits, factor),): sign}, matrix.num_qubits)

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        """The qubits on which some factor acts."""
        return tuple(sorted({q for product in self.terms for on, _ in product for q in on}))

    @property
    def fields(self) -> tuple[Any, ...]:
        """What a checkpoint knows it by, which must not change. A function counts by its sample."""
        products = [[(on, factor.key) for on, factor in product] for product in self.terms]
        return products, list(self.terms.values()), self.num_qubits

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash that tells any two functions apart."""
        functions = (getattr(f, "function", None) for product in self.terms for _, f in product)
        return digest(*self.fields, [function and function.token for function in functions])

    @property
    def is_zero(self) -> bool:
        """Whether no product is left."""
        return not self.terms

    @property
    def scale(self) -> float:
        """The largest entry of any one product."""
        return max(
            (abs(weight) * _bound(product) for product, weight in self.terms.items()), default=0.0
        )

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether its products show that it equals its adjoint."""
        asymmetry = self.scaled(0.5).plus(self.adjoint().scaled(-0.5))
        return asymmetry.scale <= HERMITIAN_TOLERANCE * self.scale

    @property
    def num_entries(self) -> int:
        """The entries that writing it out on its own qubits would take."""
        return sum(
            math.prod(factor.num_entries for _, factor in product)
            << len(self.qubits) - sum(len(on) for on, _ in product)
            for product in self.terms
        )

    @property
    def num_masks(self) -> int:
        """The masks of all products, counted without listing them. Mirror images count once."""
        counts = {
            tuple((on, f.key if f.offset is None else abs(f.offset)) for on, f in product): (
                math.prod(factor.num_masks for _, factor in product)
            )
            for product in self.terms
        }
        return sum(counts.values())

    def within_limit(self) -> ProductSum:
        """Return itself, unless it has more masks than can be measured."""
        if (count := self.num_masks) > MAX_MASKS:
            worst = max(
                (f for product in self.terms for _, f in product), key=lambda f: f.num_masks
            )
            culprit = "a stored factor" if worst.offset is None else f"offset {worst.offset}"
            raise ValueError(
                f"The operator's diagonals have {count:,} masks (row XOR column), each of which "
                f"takes a circuit; the limit is {MAX_MASKS:,}. Of these, {culprit} brings "
                f"{worst.num_masks:,}, and a tensor product multiplies its factors' counts. Small "
                "offsets and powers of two have fewest; give each axis of a grid its own factor."
            )
        return self

    def moved(self, places: Sequence[int], num_qubits: int) -> ProductSum:
        """Put each qubit in its new place."""
        terms = (
            (tuple((tuple(places[q] for q in on), factor) for on, factor in product), weight)
            for product, weight in self.terms.items()
        )
        return self.collect(terms, num_qubits)

    def scaled(self, factor: complex) -> ProductSum:
        """Multiply by a number."""
        terms = ((product, factor * weight) for product, weight in self.terms.items())
        return self.collect(terms, self.num_qubits)

    def plus(self, other: ProductSum) -> ProductSum:
        """Add a sum of the same width."""
        return self.collect([*self.terms.items(), *other.terms.items()], self.num_qubits)

    def tensor(self, low: ProductSum) -> ProductSum:
        """Return the Kronecker product, with ``low`` on the lower qubits."""
        if (count := len(self.terms) * len(low.terms)) > MAX_MASKS:
            raise ValueError(
                f"The tensor product would have {count:,} terms; the limit is {MAX_MASKS:,}."
            )
        width = self.num_qubits + low.num_qubits
        high = self.moved(range(low.num_qubits, width), width).terms.items()
        return self.collect(((p + q, a * b) for p, a in high for q, b in low.terms.items()), width)

    def transposed(self) -> ProductSum:
        """Return the transpose."""
        return self._mapped(methodcaller("transposed"), complex)

    def adjoint(self) -> ProductSum:
        """Return the conjugate transpose."""
        return self.transposed()._mapped(methodcaller("conjugated"), complex.conjugate)

    def to_sparse(self) -> PlacedMatrix:
        """Store every entry."""
        qubits = self.qubits or (0,)
        if len(qubits) > MAX_QUBITS or self.num_entries > MAX_ADDED_ENTRIES:
            raise ValueError(
                f"Writing this operator out would take {self.num_entries:,} entries; the limit is "
                f"{MAX_ADDED_ENTRIES:,}."
            )
        parts = [_entries(product, weight, qubits) for product, weight in self.terms.items()]
        nothing = np.zeros(0, dtype=np.int64)
        columns = zip((nothing, nothing, np.zeros(0)), *parts, strict=True)
        table = PairTable.from_entries(*map(np.concatenate, columns))
        return PlacedMatrix(table, qubits, self.num_qubits)

    def _mapped(
        self, change: Callable[[Factor], tuple[int, Factor]], reweigh: Callable[[complex], complex]
    ) -> ProductSum:
        terms = []
        for product, weight in self.terms.items():
            changed = [(on, *change(factor)) for on, factor in product]
            sign = math.prod(sign for _, sign, _ in changed)
            terms.append((tuple((on, f) for on, _, f in changed), sign * reweigh(complex(weight))))
        return self.collect(terms, self.num_qubits)


def _bound(product: Product) -> float:
    return math.prod(factor.bound for _, factor in product)


def _entries(product: Product, weight: complex, qubits: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    idle = set(qubits).difference(*(on for on, _ in product))
    rows = columns = _bits.subsets([1 << qubits.index(qubit) for qubit in idle])
    values = np.full(len(rows), weight if weight.imag else weight.real)
    for on, factor in product:
        *indices, factor_values = factor.to_sparse()
        bits = range(len(on)), [qubits.index(qubit) for qubit in on]
        rows, columns = (
            (so_far[:, None] | _bits.move(new, *bits)).ravel()
            for so_far, new in zip((rows, columns), indices, strict=True)
        )
        values = np.outer(values, factor_values).ravel()
    return rows, columns, values
