"""An observable in the off-diagonal block of one more qubit."""

from __future__ import annotations

import numpy as np

from ._factors import Diagonal
from ._observables import Observable
from ._pairs import MAX_QUBITS, PairTable
from ._placed import PlacedMatrix
from ._products import ProductSum
from ._terms import TermSum


def off_diagonal(observable: Observable, qubit: int) -> Observable:
    """Return ``2 |0><1|`` on an idle ``qubit``, or on one more, times ``observable``."""
    width, qubits = max(observable.num_qubits, qubit + 1), (*observable.qubits, qubit)
    if isinstance(observable, TermSum):  # 2 |0><1| = X + iY
        added = np.array([TermSum.X, TermSum.X | TermSum.Z], dtype=np.uint8)
        letters = np.c_[np.tile(observable.letters, (2, 1)), added.repeat(len(observable.coeffs))]
        return TermSum(letters, np.r_[observable.coeffs, 1j * observable.coeffs], qubits, width)
    if isinstance(observable, PlacedMatrix) and len(qubits) <= MAX_QUBITS:
        rows, columns, values = observable.scaled(2).table.entries()
        table = PairTable.from_entries(rows, columns | 1 << len(observable.qubits), values)
        return PlacedMatrix(table, qubits, width)
    corner = (qubit,), Diagonal(1, 1)
    terms = ProductSum.of(observable).terms.items()
    return ProductSum.collect(
        (((*product, corner), 2 * weight) for product, weight in terms), width
    )
