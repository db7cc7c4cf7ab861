"""From a user's matrix to checked entries on a whole number of qubits."""

from __future__ import annotations

import cmath
from numbers import Complex
from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator

from ..._utils import warn
from ._pairs import MAX_QUBITS, PairTable
from ._placed import MAX_ADDED_ENTRIES, PlacedMatrix


def place_matrix(matrix: Any, padding: Any) -> PlacedMatrix:
    """Check ``matrix``, pad it to a power of two and put it on qubits 0, 1, 2, ..."""
    check_padding(padding)
    size, rows, columns, values = _read_entries(matrix)
    num_qubits = max(1, (size - 1).bit_length())
    if num_qubits > MAX_QUBITS:
        raise ValueError(f"The matrix needs {num_qubits} qubits; the limit is {MAX_QUBITS}.")
    table = PairTable.from_entries(rows, columns, values)
    if size < 2**num_qubits:
        table = _pad(table, size, 2**num_qubits, padding)
    return PlacedMatrix(table, tuple(range(num_qubits)), num_qubits)


def check_padding(padding: Any) -> None:
    """Refuse anything but ``None``, ``"auto"`` or a finite number."""
    if padding is None or (isinstance(padding, str) and padding == "auto"):
        return
    if isinstance(padding, bool) or not isinstance(padding, Complex) or not cmath.isfinite(padding):
        raise ValueError(f"padding must be a finite number, 'auto' or None; got {padding!r}.")


def _read_entries(matrix: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    kind = type(matrix).__name__
    if isinstance(matrix, Operator):
        matrix = matrix.data
    if isinstance(matrix, np.ndarray | list | tuple):
        matrix = _as_numbers(matrix)
    elif not scipy.sparse.issparse(matrix):
        raise TypeError(
            f"The matrix must be a 2-D array, a SciPy sparse matrix or an Operator; got {kind}. "
            "Read a file with MatrixOperator.from_file, and give Pauli operators to the "
            "estimator as they are. For a BandedOperator's entries, call to_matrix."
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(
            f"The matrix must be square and not empty; got shape {matrix.shape}. "
            "Pass one n by n matrix, or to an estimator a list of them."
        )
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    else:
        # Widen first: some formats sum duplicates as they convert, which wraps small integers.
        sparse = (matrix if matrix.format == "coo" else _widened(matrix)).tocoo()
        rows, columns, values = sparse.row, sparse.col, sparse.data
    values = _widened(values)
    if not (finite := np.isfinite(values)).all():
        at = np.argmin(finite)
        raise ValueError(
            f"The matrix holds {values[at]} at row {rows[at]}, column {columns[at]}. "
            "Every entry must be finite: replace each NaN and infinity."
        )
    return int(matrix.shape[0]), rows, columns, values


def _widened(array: Any) -> Any:
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _as_numbers(matrix: Any) -> np.ndarray:
    if np.ma.is_masked(matrix):
        raise ValueError("The matrix has masked entries. Give them values with filled().")
    try:
        array = np.asarray(matrix)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The matrix must hold numbers in rows of one length: {error}") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"The matrix must hold numbers; got dtype {array.dtype}.")
    return array


def _pad(table: PairTable, size: int, padded_size: int, padding: Any) -> PairTable:
    if padding is None:
        warn(
            f"The {size} by {size} matrix was padded with zeros to {padded_size} by {padded_size}. "
            "The padding adds eigenvalue 0, which VQE may find. Use MatrixOperator(matrix, "
            "padding='auto') to put it above the spectrum, or padding=0 to keep it."
        )
    if not padding:
        return table
    if padded_size - size > MAX_ADDED_ENTRIES:
        raise ValueError(
            f"padding={padding!r} would add {padded_size - size:,} diagonal entries, over the "
            f"limit of {MAX_ADDED_ENTRIES:,}. Use padding=0."
        )
    rows, columns, values = table.entries()
    fill = _above_spectrum(rows, columns, values) if padding == "auto" else complex(padding)
    added = np.arange(size, padded_size)
    return PairTable.from_entries(
        np.concatenate([rows, added]),
        np.concatenate([columns, added]),
        np.concatenate([values, np.full(len(added), fill if fill.imag else fill.real)]),
    )


def _above_spectrum(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> float:
    """Gershgorin's bound on the real parts of the eigenvalues, plus a tenth of their scale.

    No higher than that, because a large entry costs shots whenever the state reaches it.
    """
    row_ids = np.unique(rows, return_inverse=True)[1]
    right_edges = np.bincount(row_ids, np.where(rows == columns, values.real, abs(values)))
    scale = np.bincount(row_ids, abs(values)).max(initial=0)
    # The margin of a tenth is chosen by hand: it keeps the padding clear of the top eigenvalue.
    return float(right_edges.max(initial=0) + (scale / 10 or 1))
