"""Reading one observable, or a nested array of them, of any supported kind."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList

from ._operators import form_of, is_matrix
from ._terms import TERM_TYPES, TermSum
from .matrix_free import Diagonal, ProductSum
from .stored import MAX_QUBITS, PairTable, PlacedMatrix

Observable = TermSum | PlacedMatrix | ProductSum


def coerce_observable(observable: Any) -> Observable:
    """Read one observable."""
    if isinstance(observable, Observable):
        return observable
    if is_matrix(observable) or _is_table_of_numbers(observable):
        return form_of(observable)
    if isinstance(observable, TERM_TYPES) or _is_list_of_terms(observable):
        return TermSum.coerce(observable)
    raise TypeError(
        f"Cannot use a {type(observable).__name__} as an observable. Pass a label, Pauli, "
        "SparsePauliOp, SparseObservable, mapping or list of labels and weights, MatrixOperator, "
        "BandedOperator, Operator, SciPy sparse matrix or 2-D array of numbers."
    )


def coerce_observables(observables: Any) -> tuple[list[Observable], np.ndarray]:
    """Read an array of observables, in which a 2-D array of numbers counts as one.

    Returns:
        The distinct observables, and for each place in the array the index of its observable.
    """
    distinct: dict[bytes, tuple[int, Observable]] = {}

    def visit(node: Any) -> np.ndarray:
        if isinstance(node, ObservablesArray):
            node = node.sparse_observables_array()
        if isinstance(node, np.ndarray) and not is_matrix(node):
            if not node.size:
                return np.zeros(node.shape, dtype=int)
            node = node.tolist()
        is_one = _is_table_of_numbers(node) or _is_list_of_terms(node)
        if is_one or not isinstance(node, list | tuple | PauliList):
            observable = coerce_observable(node)
            entry = distinct.setdefault(observable.fingerprint, (len(distinct), observable))
            return np.array(entry[0])
        children = [visit(child) for child in node]
        if len(shapes := {child.shape for child in children}) > 1:
            raise ValueError(
                f"The nested lists of observables have different shapes, {sorted(shapes)}. "
                "Make them rectangular, or use separate pubs."
            )
        return np.array(children, dtype=int)

    indices = visit(observables)
    return [observable for _, observable in distinct.values()], indices


def _is_list_of_terms(node: Any) -> bool:
    """Tell whether it is what ``SparsePauliOp.to_list`` gives."""
    return (
        isinstance(node, list | tuple)
        and len(node) > 0
        and all(
            isinstance(term, list | tuple)
            and len(term) == 2
            and isinstance(term[0], str)
            and isinstance(term[1], Number)
            for term in node
        )
    )


def _is_table_of_numbers(node: Any) -> bool:
    if not isinstance(node, list | tuple) or not node:
        return False
    row = node[0]
    is_row = isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)
    return is_row and len(row) > 0 and isinstance(row[0], Number | np.bool_)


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
