"""The matrix observable."""

from __future__ import annotations

import cmath
import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Complex
from typing import Any, Literal

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspileLayout

from .._checks import is_integer
from ._entries import check_padding, place_matrix
from ._files import read_matrix
from ._pairs import PairTable
from ._placed import PlacedMatrix
from ._terms import TERM_TYPES

_MAX_DENSE_QUBITS = 14
_MAX_CSR_QUBITS = 28


class MatrixOperator:
    """A matrix as an observable, kept sparse and never expanded into Pauli terms.

    Qubit 0 is the least significant bit of a row or column index, as everywhere in Qiskit. The
    operator is immutable and keeps its own copy of the entries.

    Args:
        matrix: A square array, SciPy sparse matrix of any format, or ``Operator``. It may be
            complex and need not be Hermitian. Duplicate entries are summed.
        padding: The diagonal value of the rows added to reach a power of two: a number, or
            ``"auto"`` for one above the spectrum. ``None`` adds zeros and warns, because VQE
            may then find the added eigenvalue 0.

    Raises:
        TypeError: If ``matrix`` is not a matrix of numbers.
        ValueError: If it is not square, or holds NaN or infinity.

    Example:
        >>> operator = MatrixOperator([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], padding=9)
        >>> operator
        <MatrixOperator: 2 qubits, 8 entries, Hermitian>
        >>> (2 * operator).to_matrix().diagonal()
        array([ 4.,  4.,  4., 18.])
    """

    # Makes NumPy hand `array + operator` and `numpy_scalar * operator` over to this class.
    __array_ufunc__ = None

    _placed: PlacedMatrix

    def __init__(self, matrix: Any, *, padding: complex | Literal["auto"] | None = None) -> None:
        if isinstance(matrix, MatrixOperator):
            check_padding(padding)
            self._placed = matrix._placed
        else:
            self._placed = place_matrix(matrix, padding)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, padding: complex | Literal["auto"] | None = None
    ) -> MatrixOperator:
        """Read a Matrix Market (plain or gzipped), ``.npz`` or ``.npy`` file.

        The format is told from the content, not the name. Nothing is ever unpickled.

        Args:
            path: The file.
            padding: As in the constructor.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, truncated, or not one square matrix of finite numbers.
        """
        check_padding(padding)
        matrix = read_matrix(path)
        try:
            return cls(matrix, padding=padding)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot use {os.fspath(path)!r}: {error}") from error

    @property
    def num_qubits(self) -> int:
        """The width of the circuits that the operator applies to."""
        return self._placed.num_qubits

    @property
    def is_hermitian(self) -> bool:
        """Whether the matrix equals its adjoint, to 1e-13 of its largest entry."""
        return self._placed.table.is_hermitian

    @property
    def coeffs(self) -> np.ndarray:
        """The largest magnitude under each mask ``row XOR column``.

        As with Pauli coefficients their sum bounds the norm, which VQD uses to pick its penalty.
        """
        return self._placed.table.largest_by_mask.copy()

    def apply_layout(
        self, layout: TranspileLayout | Sequence[int] | None, num_qubits: int | None = None
    ) -> MatrixOperator:
        """Follow a circuit onto a device. No entry is copied, however wide the device is.

        Args:
            layout: A compiled circuit's ``layout``, the new place of each qubit, or ``None``
                to leave the qubits where they are.
            num_qubits: The new width, if wider than the layout implies.

        Raises:
            ValueError: If the layout does not give each qubit a place of its own.
        """
        width = self.num_qubits
        if isinstance(layout, TranspileLayout):
            places = layout.final_index_layout()
            width = len(layout.final_index_layout(filter_ancillas=False))
        else:
            places = list(range(width) if layout is None else layout)
        if num_qubits is not None:
            if not is_integer(num_qubits) or num_qubits < width:
                raise ValueError(f"num_qubits must be at least {width}; got {num_qubits!r}.")
            width = int(num_qubits)
        if not (
            len(places) == len(set(places)) == self.num_qubits
            and all(is_integer(place) and 0 <= place < width for place in places)
        ):
            raise ValueError(
                f"The layout must give {self.num_qubits} different qubits below {width}; got "
                f"{places}. Use the layout of a circuit as wide as the operator, or set num_qubits."
            )
        qubits = tuple(int(places[qubit]) for qubit in self._placed.qubits)
        return self._with(qubits=qubits, num_qubits=width)

    def adjoint(self) -> MatrixOperator:
        """Return the conjugate transpose."""
        return self._with(table=self._placed.table.adjoint())

    def to_matrix(self, sparse: bool = False) -> Any:
        """Return the whole matrix, padding included, as an array or else a ``csr_array``.

        Raises:
            ValueError: If it would not fit: past 14 qubits dense, or 28 sparse.
        """
        size = 2**self.num_qubits
        if self.num_qubits > (_MAX_CSR_QUBITS if sparse else _MAX_DENSE_QUBITS):
            raise ValueError(
                f"A matrix of {size:,} rows is too large to write out. The limits are "
                f"{_MAX_DENSE_QUBITS} qubits, and {_MAX_CSR_QUBITS} with sparse=True."
            )
        rows, columns, values = self._placed.table_on(range(self.num_qubits)).entries()
        matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=(size, size))
        return matrix.tocsr() if sparse else matrix.toarray()

    def __add__(self, other: Any) -> MatrixOperator:
        if isinstance(other, Complex) and other == 0:  # The start value of sum().
            return self
        if isinstance(other, TERM_TYPES):
            raise TypeError(
                f"Cannot add a {type(other).__name__} to a MatrixOperator. Add its "
                "to_matrix(sparse=True), or give the estimator both in a list and add the values."
            )
        if not is_matrix(other):
            return NotImplemented
        other = MatrixOperator(other)
        if other.num_qubits != self.num_qubits:
            raise ValueError(
                f"Cannot add operators on {self.num_qubits} and {other.num_qubits} qubits. "
                "Widen the narrower one with apply_layout."
            )
        qubits = tuple(dict.fromkeys(self._placed.qubits + other._placed.qubits))
        ours, theirs = (term._placed.table_on(qubits).entries() for term in (self, other))
        joined = map(np.concatenate, zip(ours, theirs, strict=True))
        return self._with(table=PairTable.from_entries(*joined), qubits=qubits)

    __radd__ = __add__

    def __sub__(self, other: Any) -> MatrixOperator:
        difference = self.__rsub__(other)
        return difference if difference is NotImplemented else -difference

    def __rsub__(self, other: Any) -> MatrixOperator:
        return (-self).__add__(other)

    def __neg__(self) -> MatrixOperator:
        return self * -1

    def __mul__(self, factor: complex) -> MatrixOperator:
        if not isinstance(factor, Complex):
            return NotImplemented
        factor = complex(factor)
        if not cmath.isfinite(factor):
            raise ValueError(f"The factor must be finite; got {factor}.")
        rows, columns, values = self._placed.table.entries()
        with np.errstate(over="ignore"):  # Reported with its fix by from_entries.
            values = values * (factor if factor.imag else factor.real)
        return self._with(table=PairTable.from_entries(rows, columns, values))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> MatrixOperator:
        return self * (1 / complex(divisor)) if isinstance(divisor, Complex) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if isinstance(other, MatrixOperator):
            return self.num_qubits == other.num_qubits and self - other == 0
        # qiskit-algorithms finds empty auxiliary operators with `operator == 0`.
        return isinstance(other, Complex) and bool(other == 0) and not len(self._placed.table.masks)

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "not Hermitian"
        entries = self._placed.table.num_entries
        return f"<MatrixOperator: {self.num_qubits} qubits, {entries:,} entries, {kind}>"

    def _with(self, **changes: Any) -> MatrixOperator:
        changed = MatrixOperator(self)
        changed._placed = replace(self._placed, **changes)
        return changed


def is_matrix(value: Any) -> bool:
    """Tell whether ``value`` stands for one matrix rather than, say, an array of observables."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, MatrixOperator | Operator) or scipy.sparse.issparse(value)
