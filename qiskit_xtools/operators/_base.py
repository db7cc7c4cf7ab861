"""What stored and matrix-free operators share: arithmetic, layouts and writing out."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from numbers import Complex
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspileLayout

from .._checks import is_integer
from ._entries import place_matrix
from ._placed import PlacedMatrix
from ._products import ProductSum
from ._stripes import stripes
from ._terms import TERM_TYPES

_MAX_DENSE_QUBITS = 14
_MAX_CSR_QUBITS = 28

Matrix = PlacedMatrix | ProductSum
Same = TypeVar("Same", bound="OperatorBase")


class OperatorBase:
    """An immutable matrix that an estimator can measure."""

    # Makes NumPy hand `array + operator` and `numpy_scalar * operator` over to this class.
    __array_ufunc__ = None

    _form: Matrix

    @property
    def num_qubits(self) -> int:
        """The width of the circuits that the operator applies to."""
        return self._form.num_qubits

    @property
    def is_hermitian(self) -> bool:
        """Whether it is known to equal its adjoint, to 1e-13 of its largest entry."""
        return self._form.is_hermitian

    @property
    def coeffs(self) -> np.ndarray:
        """A bound on the magnitudes under each mask ``row XOR column``.

        As with Pauli coefficients their sum bounds the norm, which VQD uses to pick its penalty.
        """
        if isinstance(self._form, PlacedMatrix):
            return self._form.table.largest_by_mask.copy()
        found = stripes(self._form, {qubit: qubit for qubit in self._form.qubits})
        return np.array([abs(stripe.constant) + stripe.radius for stripe in found.values()])

    def apply_layout(
        self: Same, layout: TranspileLayout | Sequence[int] | None, num_qubits: int | None = None
    ) -> Same:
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
        return _public(self._form.moved([int(place) for place in places], width))

    def adjoint(self: Same) -> Same:
        """Return the conjugate transpose."""
        return _public(self._form.adjoint())

    def tensor(self, other: Any) -> Any:
        """Return the matrix-free Kronecker product ``self ^ other``, with ``other`` on qubit 0."""
        return _tensor(self._form, _operand(other))

    def expand(self, other: Any) -> Any:
        """Return ``other ^ self``."""
        return _tensor(_operand(other), self._form)

    def to_matrix(self, sparse: bool = False) -> Any:
        """Return the whole matrix as an array, or else a ``csr_array``.

        Raises:
            ValueError: If it would not fit: past 14 qubits dense, or 28 sparse.
        """
        size, form = 2**self.num_qubits, self._form
        if self.num_qubits > (_MAX_CSR_QUBITS if sparse else _MAX_DENSE_QUBITS):
            raise ValueError(
                f"A matrix of {size:,} rows is too large to write out. The limits are "
                f"{_MAX_DENSE_QUBITS} qubits, and {_MAX_CSR_QUBITS} with sparse=True."
            )
        stored = form.written_out() if isinstance(form, ProductSum) else form
        rows, columns, values = stored.table_on(range(self.num_qubits)).entries()
        matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=(size, size))
        return matrix.tocsr() if sparse else matrix.toarray()

    def __xor__(self, other: Any) -> Any:
        return self.tensor(other)

    def __rxor__(self, other: Any) -> Any:
        return self.expand(other)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Complex) and other == 0:  # The start value of sum().
            return self
        if not (is_matrix(other) or isinstance(other, TERM_TYPES)):
            return NotImplemented
        ours, theirs = self._form, _operand(other)
        if ours.num_qubits != theirs.num_qubits:
            raise ValueError(
                f"Cannot add operators on {ours.num_qubits} and {theirs.num_qubits} qubits. "
                "Widen the narrower one with apply_layout."
            )
        if isinstance(ours, PlacedMatrix) and isinstance(theirs, PlacedMatrix):
            return _public(ours.plus(theirs))
        return _public(ProductSum.of(ours).plus(ProductSum.of(theirs)).within_limit())

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        difference = self.__rsub__(other)
        return difference if difference is NotImplemented else -difference

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __neg__(self: Same) -> Same:
        return self * -1

    def __mul__(self: Same, factor: complex) -> Same:
        if not isinstance(factor, Complex):
            return NotImplemented
        if not cmath.isfinite(number := complex(factor)):
            raise ValueError(f"The factor must be finite; got {number}.")
        return _public(self._form.scaled(number))

    __rmul__ = __mul__

    def __truediv__(self: Same, divisor: complex) -> Same:
        return self * (1 / complex(divisor)) if isinstance(divisor, Complex) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if isinstance(other, OperatorBase):
            return self.num_qubits == other.num_qubits and self - other == 0
        # qiskit-algorithms finds empty auxiliary operators with `operator == 0`.
        return isinstance(other, Complex) and bool(other == 0) and self._form.is_zero


def is_matrix(value: Any) -> bool:
    """Tell whether ``value`` stands for one matrix rather than, say, an array of observables."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, OperatorBase | Operator) or scipy.sparse.issparse(value)


def form_of(matrix: Any) -> Matrix:
    """Return an operator's content, or check and store a plain matrix."""
    return matrix._form if isinstance(matrix, OperatorBase) else place_matrix(matrix, None)


def _operand(other: Any) -> Matrix:
    if isinstance(other, TERM_TYPES):
        raise TypeError(
            f"Cannot combine a {type(other).__name__} with a matrix. Use its "
            "to_matrix(sparse=True), or give the estimator both in a list and add the values."
        )
    return form_of(other)


def _tensor(high: Matrix, low: Matrix) -> Any:
    return _public(ProductSum.of(high).tensor(ProductSum.of(low)).within_limit())


def _public(form: Matrix) -> Any:
    from ._banded import BandedOperator  # Both import this module.
    from ._matrix import MatrixOperator

    operator = object.__new__(MatrixOperator if isinstance(form, PlacedMatrix) else BandedOperator)
    operator._form = form
    return operator
