"""An observable as functions that give its matrix entries in any row, with nothing of size 2^n."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _bits
from ..operators import Observable, PlacedMatrix, ProductSum, Stripe, TermSum, stripes

_MOST_PROJECTORS_EXPANDED = 12


class Piece(NamedTuple):
    """The entries ``O[x, x ^ mask]`` of a part of an observable, which acts only on ``support``."""

    mask: int
    support: int
    entries: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Action:
    """An observable on the measured qubits.

    Attributes:
        pieces: They add up to it, but for ``constant``.
        constant: Its identity term.
        centre: Its mean in the fully mixed state, roughly if it has projectors.
        weight: The sum of its other squared Pauli coefficients.
        is_hermitian: Whether its values are real.
    """

    pieces: list[Piece]
    constant: complex
    centre: complex
    weight: float
    is_hermitian: bool

    @classmethod
    def of(cls, observable: Observable, qubits: Sequence[int]) -> Action:
        """Rewrite an observable so that bit ``k`` means ``qubits[k]``."""
        bits = [qubits.index(qubit) for qubit in observable.qubits]
        if isinstance(observable, PlacedMatrix):
            return _of_matrix(observable, bits)
        if isinstance(observable, ProductSum):
            return _of_products(observable, bits)
        terms = observable.simplified()
        acts, pieces, weight = terms.letters.any(axis=1), [], 0.0
        for letters, coeff in zip(terms.letters[acts], terms.coeffs[acts], strict=True):
            pieces += _term_pieces(dict(zip(bits, letters.tolist(), strict=True)), coeff)
            weight += abs(coeff) ** 2 / 2 ** np.count_nonzero(letters >= TermSum.MINUS_ONE)
        constant = terms.coeffs[~acts].sum()
        return cls(pieces, constant, constant, weight, not np.iscomplexobj(terms.coeffs))

    def by_mask(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each mask, with its entries in ``rows``."""
        alike = defaultdict(list)
        for piece in self.pieces:
            alike[piece.mask].append(piece.entries)
        for mask, functions in alike.items():
            yield mask, np.sum([entries(rows) for entries in functions], axis=0)


def _of_matrix(matrix: PlacedMatrix, bits: list[int]) -> Action:
    rows, columns, values = matrix.table.entries()
    size, support = 2.0 ** len(bits), sum(1 << bit for bit in bits)
    centre = values[rows == columns].sum() / size
    weight = (abs(values) ** 2).sum() / size - abs(centre) ** 2
    rows, masks = (_bits.move(own, range(len(bits)), bits) for own in (rows, rows ^ columns))
    order = np.lexsort((rows, masks))
    runs = np.split(order, np.flatnonzero(_bits.opens_run(masks[order]))[1:]) if len(order) else []
    pieces = [
        Piece(
            int(masks[run[0]]), support, partial(_entries_in_rows, rows[run], values[run], support)
        )
        for run in runs
    ]
    return Action(pieces, 0, centre, max(float(weight), 0), matrix.table.is_hermitian)


def _of_products(operator: ProductSum, bits: list[int]) -> Action:
    found = stripes(operator, dict(zip(operator.qubits, bits, strict=True)))
    pieces = [Piece(mask, own.support, partial(_on_stripe, own)) for mask, own in found.items()]
    centre = found[0].constant if 0 in found else 0
    weight = sum(stripe.rms**2 for stripe in found.values())
    return Action(pieces, 0, centre, weight, operator.is_hermitian)


def _on_stripe(stripe: Stripe, rows: np.ndarray) -> np.ndarray:
    return stripe.entries(rows.astype(np.uint64).reshape(-1, 1)).reshape(rows.shape)


def _entries_in_rows(
    keys: np.ndarray, values: np.ndarray, support: int, rows: np.ndarray
) -> np.ndarray:
    return _bits.look_up(keys, values, rows & support)


def _term_pieces(letters: dict[int, int], coeff: complex) -> list[Piece]:
    """Return one piece, or for projectors on X or Y one for each subset of them."""
    flags = TermSum.X, TermSum.Z, TermSum.MINUS_ONE, TermSum.PLUS_ONE
    x, z, minus, plus = (sum(1 << b for b, code in letters.items() if code & f) for f in flags)
    turned, tested = (minus | plus) & x, (minus | plus) & ~x
    if turned.bit_count() > _MOST_PROJECTORS_EXPANDED:
        raise ValueError(
            f"A term with {turned.bit_count()} projectors on X or Y links each basis state to "
            f"2**{turned.bit_count()} others; the limit is {_MOST_PROJECTORS_EXPANDED}."
        )
    pieces = []
    for dropped in _bits.submasks(turned).tolist():
        mask, signs = x & ~dropped, z & ~dropped & ~tested
        factor = coeff * (-1j) ** (mask & signs).bit_count() * (-1) ** (minus & mask).bit_count()
        entries = partial(_signed, factor / 2 ** turned.bit_count(), signs, tested, minus & tested)
        pieces.append(Piece(mask, mask | signs | tested, entries))
    return pieces


def _signed(factor: complex, signs: int, tested: int, ones: int, rows: np.ndarray) -> np.ndarray:
    return factor * _bits.signs(rows & signs) * (rows & tested == ones)
