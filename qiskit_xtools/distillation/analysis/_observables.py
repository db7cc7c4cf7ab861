"""An observable as functions that give its matrix entries in any row, with nothing of size 2^n."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils import _bits
from ...operators import MaskEntries, Observable, PlacedMatrix, ProductSum, TermSum, entries_by_mask
from ..data import BasisCounts

# Chosen by hand: each doubles the masks of a term, here to 4096.
_MOST_PROJECTORS_EXPANDED = 12


class MaskTerm(NamedTuple):
    """The entries ``O[x, x ^ mask]`` of a part of an observable, which acts only on ``support``."""

    mask: int
    support: int
    entries: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class ObservableEntries:
    """An observable on the measured qubits.

    Attributes:
        terms: They add up to it, but for ``constant``.
        constant: Its identity term.
        centre: Its mean in the fully mixed state, roughly if it has projectors.
        weight: The sum of its other squared Pauli coefficients.
        is_hermitian: Whether its values are real.
    """

    terms: list[MaskTerm]
    constant: complex
    centre: complex
    weight: float
    is_hermitian: bool

    @classmethod
    def of(cls, observable: Observable, qubits: Sequence[int]) -> ObservableEntries:
        """Rewrite an observable so that bit ``k`` means ``qubits[k]``."""
        bits = [qubits.index(qubit) for qubit in observable.qubits]
        if isinstance(observable, PlacedMatrix):
            return _of_matrix(observable, bits)
        if isinstance(observable, ProductSum):
            return _of_products(observable, bits)
        paulis = observable.simplified()
        acts, terms, weight = paulis.letters.any(axis=1), [], 0.0
        for letters, coeff in zip(paulis.letters[acts], paulis.coeffs[acts], strict=True):
            terms += _mask_terms(dict(zip(bits, letters.tolist(), strict=True)), coeff)
            weight += abs(coeff) ** 2 / 2 ** np.count_nonzero(letters >= TermSum.MINUS_ONE)
        constant = paulis.coeffs[~acts].sum()
        return cls(terms, constant, constant, weight, not np.iscomplexobj(paulis.coeffs))

    def by_mask(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each mask, with its entries in ``rows``."""
        alike = defaultdict(list)
        for term in self.terms:
            alike[term.mask].append(term.entries)
        for mask, functions in alike.items():
            yield mask, np.sum([entries(rows) for entries in functions], axis=0)


def _of_matrix(matrix: PlacedMatrix, bits: list[int]) -> ObservableEntries:
    rows, columns, values = matrix.table.entries()
    size, support = 2.0 ** len(bits), sum(1 << bit for bit in bits)
    centre = values[rows == columns].sum() / size
    weight = (abs(values) ** 2).sum() / size - abs(centre) ** 2
    rows, masks = (
        _bits.move(indices, range(len(bits)), bits) for indices in (rows, rows ^ columns)
    )
    order = np.lexsort((rows, masks))
    runs = np.split(order, np.flatnonzero(_bits.opens_run(masks[order]))[1:]) if len(order) else []
    terms = [
        MaskTerm(
            int(masks[run[0]]), support, partial(_entries_in_rows, rows[run], values[run], support)
        )
        for run in runs
    ]
    return ObservableEntries(terms, 0, centre, max(float(weight), 0), matrix.table.is_hermitian)


def _of_products(operator: ProductSum, bits: list[int]) -> ObservableEntries:
    found = entries_by_mask(operator, dict(zip(operator.qubits, bits, strict=True)))
    terms = [
        MaskTerm(mask, entries.support, partial(_entries_in, entries))
        for mask, entries in found.items()
    ]
    centre = found[0].constant if 0 in found else 0
    weight = sum(entries.rms**2 for entries in found.values())
    return ObservableEntries(terms, 0, centre, weight, operator.is_hermitian)


def _entries_in(entries: MaskEntries, rows: np.ndarray) -> np.ndarray:
    return entries.entries(rows.astype(np.uint64).reshape(-1, 1)).reshape(rows.shape)


def _entries_in_rows(
    keys: np.ndarray, values: np.ndarray, support: int, rows: np.ndarray
) -> np.ndarray:
    return _bits.look_up(keys, values, rows & support)


def _mask_terms(letters: dict[int, int], coeff: complex) -> list[MaskTerm]:
    """Return one piece, or for projectors on X or Y one for each subset of them."""
    flags = TermSum.X, TermSum.Z, TermSum.MINUS_ONE, TermSum.PLUS_ONE
    x, z, minus, plus = (sum(1 << b for b, code in letters.items() if code & f) for f in flags)
    turned, tested = (minus | plus) & x, (minus | plus) & ~x
    if turned.bit_count() > _MOST_PROJECTORS_EXPANDED:
        raise ValueError(
            f"A term with {turned.bit_count()} projectors on X or Y links each basis state to "
            f"2**{turned.bit_count()} others; the limit is {_MOST_PROJECTORS_EXPANDED}."
        )
    terms = []
    for dropped in _bits.submasks(turned).tolist():
        mask, signs = x & ~dropped, z & ~dropped & ~tested
        factor = coeff * (-1j) ** (mask & signs).bit_count() * (-1) ** (minus & mask).bit_count()
        entries = partial(_signed, factor / 2 ** turned.bit_count(), signs, tested, minus & tested)
        terms.append(MaskTerm(mask, mask | signs | tested, entries))
    return terms


def _signed(factor: complex, signs: int, tested: int, ones: int, rows: np.ndarray) -> np.ndarray:
    return factor * _bits.signs(rows & signs) * (rows & tested == ones)


def direct_value(
    observable: ObservableEntries, records: BasisCounts
) -> tuple[complex, float] | None:
    """Return a value and its standard error, or ``None`` if the bases do not cover it."""
    # What one shot of each row adds to the value.
    shares = np.zeros(len(records.counts), dtype=complex)
    basis, rotated = records.basis, records.rotated[records.starts]
    for term in observable.terms:
        rows = np.flatnonzero((rotated & term.support == term.mask)[basis])
        in_y = records.in_y[rows] & term.mask
        patterns, which = np.unique(in_y, return_inverse=True)
        if len(patterns) < 2 ** term.mask.bit_count():
            return None
        shots = np.bincount(which, records.counts[rows])[which]
        shares[rows] += _scores(term, records.outcomes[rows], in_y) / shots
    shots = np.add.reduceat(records.counts, records.starts)[basis]
    means = np.add.reduceat(records.counts * shares, records.starts)[basis] / shots
    variance = (records.counts * shots / np.maximum(shots - 1, 1)) @ abs(shares - means) ** 2
    return observable.constant + records.counts @ shares, float(np.sqrt(variance))


def _scores(term: MaskTerm, outcomes: np.ndarray, in_y: np.ndarray) -> np.ndarray:
    """Return ``<s|piece|s>`` for each outcome ``s``: only its own Xs and Ys leave a trace."""
    flips = _bits.submasks(term.mask)
    rows = (outcomes & ~term.mask)[:, None] | flips
    turns = 1j ** np.bitwise_count(in_y)[:, None] * _bits.signs(rows & in_y[:, None])
    return _bits.signs(outcomes & term.mask) * (term.entries(rows) * turns).mean(axis=1)
