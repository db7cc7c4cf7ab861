"""Observables as sums of products of one-site factors, and their values straight from shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from ..._utils import _bits, check_limit
from ...operators import Observable, ProductSum, TermSum
from ..data import Shots
from ._likelihood import PAULIS
from ._purified import Purified

# By the codes of ``TermSum``: the Paulis, and their projectors on -1 and on 1. Then, at 12 plus
# twice its row plus its column, each matrix with a single entry.
_FACTORS = np.array(
    [*PAULIS, *(PAULIS[0] - PAULIS) / 2, *(PAULIS[0] + PAULIS) / 2, *np.eye(4).reshape(4, 2, 2)]
)
_ONE_ENTRY = 12
# By hand: each product is contracted for every fit, so these take about a minute.
_MOST_PRODUCTS = 2**16
_MOST_QUBITS_AS_PAULIS = 4  # Longer strings are seldom measured, so they gain no direct value.
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Products:
    """Some observables on the measured qubits.

    Attributes:
        codes: A row for each distinct product, with its factor on each qubit.
        coefficients: With a column for each observable.
        weights: The sum of each one's squared Pauli coefficients, but for the identity's.
        is_hermitian: Whether all are.
    """

    codes: np.ndarray
    coefficients: scipy.sparse.csr_array
    weights: np.ndarray
    is_hermitian: bool

    @classmethod
    def of(cls, observables: Sequence[Observable], qubits: Sequence[int]) -> Products:
        """Rewrite them so that column ``k`` means ``qubits[k]``, or refuse too large ones."""
        place, parts = {qubit: at for at, qubit in enumerate(qubits)}, []
        for column, observable in enumerate(observables):
            letters, coeffs, on = _expanded(observable)
            codes = np.zeros((len(coeffs), len(qubits)), dtype=np.uint8)
            codes[:, [place[qubit] for qubit in on]] = letters
            parts.append((codes, coeffs, np.full(len(coeffs), column)))
        empty = np.zeros((0, len(qubits)), np.uint8), np.zeros(0), np.zeros(0, int)
        codes, coeffs, columns = map(np.concatenate, zip(empty, *parts, strict=True))
        halvings = np.count_nonzero(codes >= TermSum.MINUS_ONE, axis=1)
        squares = abs(coeffs) ** 2 * 0.5**halvings * codes.any(axis=1)
        distinct, rows = np.unique(codes, axis=0, return_inverse=True)
        table = (coeffs, (rows.ravel(), columns)), (len(distinct), len(observables))
        weights = np.bincount(columns, squares, len(observables))
        is_hermitian = all(map(_is_hermitian, observables))
        return cls(distinct, scipy.sparse.csr_array(*table), weights, is_hermitian)

    def only(self, wanted: Sequence[int]) -> Products:
        """Keep some of the observables."""
        coefficients = self.coefficients[:, list(wanted)]
        rows = np.flatnonzero(abs(coefficients).sum(axis=1))
        weights = self.weights[list(wanted)]
        return Products(self.codes[rows], coefficients[rows], weights, self.is_hermitian)

    def means(self, chain: Purified, order: Sequence[int]) -> np.ndarray:
        """Return the observables on a chain whose sites are those qubits."""
        return chain.products(_FACTORS, self.codes[:, order]) @ self.coefficients

    def direct(self, shots: Shots) -> tuple[np.ndarray, np.ndarray]:
        """Return their means and errors over the shots that measure them, or NaN if none do."""
        acts, chunk = self.codes > 0, max(1, _VALUES_AT_ONCE // max(len(self.codes), 1))
        is_pauli = (self.codes < TermSum.MINUS_ONE).all(axis=1)
        asked = np.hstack([self.codes == code for code in (1, 2, 3)]).astype(np.float32).T
        supports = acts.astype(np.float32).T

        def read(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            bases = shots.letters[rows]
            starts = _bits.opens_run(*bases.T)
            given = np.hstack([bases[starts] == letter for letter in range(3)]).astype(np.float32)
            matches = (given @ asked == acts.sum(axis=1))[starts.cumsum() - 1]
            is_odd = (shots.bits[rows].astype(np.float32) @ supports).astype(np.int32) & 1
            return matches, (matches * (1 - 2 * is_odd)).astype(np.int8)

        parts = [slice(start, start + chunk) for start in range(0, len(shots.counts), chunk)]
        numbers, sums = np.zeros((2, len(self.codes)))
        for rows in parts:
            counts, (matches, signs) = shots.counts[rows].astype(np.float32), read(rows)
            numbers, sums = numbers + counts @ matches, sums + counts @ signs
        means, variances = sums / np.maximum(numbers, 1), np.zeros(len(self.weights))
        scaled = (self.coefficients.T / np.maximum(numbers, 1)).tocsr()
        if self.coefficients.nnz == np.count_nonzero(abs(self.coefficients).sum(axis=0)):
            variances = abs(scaled) ** 2 @ (numbers * (1 - means**2))  # No term has a partner.
            parts = []
        for rows in parts:
            matches, signs = read(rows)
            variances += abs(scaled @ (signs - matches * means).T) ** 2 @ shots.counts[rows]
        is_missing = ((numbers < 2) | ~is_pauli) @ abs(self.coefficients) > 0
        values = np.where(is_missing, np.nan, means @ self.coefficients).astype(complex)
        return values, np.where(is_missing, np.nan, np.sqrt(variances))


def _is_hermitian(observable: Observable) -> bool:
    if isinstance(observable, TermSum):
        return not np.iscomplexobj(observable.simplified().coeffs)
    return observable.is_hermitian


def _expanded(observable: Observable) -> tuple[np.ndarray, np.ndarray, Sequence[int]]:
    fix = "Give it as a sum of Pauli strings, or use model='published'."
    if isinstance(observable, TermSum):
        terms = observable.simplified()
        return terms.letters, terms.coeffs, terms.qubits
    if isinstance(observable, ProductSum):
        check_limit("entries of a matrix on a chain", observable.num_entries, _MOST_PRODUCTS, fix)
        observable = observable.to_sparse()
    rows, columns, values = observable.table.entries()
    check_limit("entries of a matrix on a chain", len(values), _MOST_PRODUCTS, fix)
    if 0 < (width := len(observable.qubits)) <= _MOST_QUBITS_AS_PAULIS and len(values):
        matrix = scipy.sparse.coo_array((values, (rows, columns)), (2**width,) * 2).toarray()
        terms = TermSum.coerce(
            SparsePauliOp.from_operator(matrix / abs(values).max(), 1e-14, 1e-14)
        )
        on = [observable.qubits[qubit] for qubit in terms.qubits]
        return terms.letters, terms.coeffs * abs(values).max(), on
    row_bits, column_bits = (each[:, None] >> np.arange(width) & 1 for each in (rows, columns))
    return _ONE_ENTRY + 2 * row_bits + column_bits, values, observable.qubits
