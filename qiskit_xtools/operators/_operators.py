"""The public operators, stored and matrix-free, and the arithmetic that they share."""

from __future__ import annotations

import cmath
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Complex
from typing import Any, Literal, TypeVar

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspileLayout

from .._utils import FixedAttributes, check_count, check_flag, check_real, is_integer, pluralize
from ._paulis import PauliView
from ._terms import TERM_TYPES
from .matrix_free import (
    Diagonal,
    DiagonalSpec,
    DiagonalValues,
    Product,
    ProductSum,
    diagonal_specs,
    entries_by_mask,
)
from .readers import read_matrix
from .stored import MAX_QUBITS, PlacedMatrix, check_padding, place_matrix

# Either is 2^28 numbers: 4 GB of complex entries, or up to 2 GB of row pointers.
_MAX_DENSE_QUBITS = 14
_MAX_CSR_QUBITS = 28

Matrix = PlacedMatrix | ProductSum
Same = TypeVar("Same", bound="OperatorBase")


class OperatorBase(FixedAttributes, PauliView):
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
        found = entries_by_mask(self._form, {qubit: qubit for qubit in self._form.qubits})
        return np.array([abs(entries.constant) + entries.radius for entries in found.values()])

    def apply_layout(
        self: Same, layout: TranspileLayout | Sequence[int] | None, num_qubits: int | None = None
    ) -> Same:
        """Follow a circuit onto a device. No entry is copied, however wide the device is.

        Args:
            layout: A compiled circuit's ``layout``, the new place of each qubit, or ``None``
                to leave the qubits where they are.
            num_qubits: The new width, if wider than the layout implies.

        Returns:
            The operator on the new qubits.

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
        """Take the conjugate transpose.

        Returns:
            A new operator.
        """
        return _public(self._form.adjoint())

    def tensor(self, other: Any) -> Any:
        """Take the Kronecker product ``self ^ other``, without writing it out.

        Args:
            other: A :class:`MatrixOperator` or :class:`BandedOperator`, an array, a SciPy sparse
                matrix or an ``Operator``. It goes on the lowest qubits.

        Returns:
            A :class:`BandedOperator`.

        Raises:
            TypeError: If ``other`` is not a matrix. A sum of Pauli terms is not.
            ValueError: If the product has too many masks to measure.
        """
        return _tensor(self._form, _operand(other))

    def expand(self, other: Any) -> Any:
        """Take the Kronecker product ``other ^ self``, without writing it out.

        Args:
            other: A :class:`MatrixOperator` or :class:`BandedOperator`, an array, a SciPy sparse
                matrix or an ``Operator``. It goes on the highest qubits.

        Returns:
            A :class:`BandedOperator`.

        Raises:
            TypeError: If ``other`` is not a matrix. A sum of Pauli terms is not.
            ValueError: If the product has too many masks to measure.
        """
        return _tensor(_operand(other), self._form)

    def to_matrix(self, sparse: bool = False) -> Any:
        """Write out the whole matrix.

        Args:
            sparse: Whether to store only the entries that are there.

        Returns:
            A NumPy array or, if ``sparse``, SciPy's ``csr_array``.

        Raises:
            ValueError: If it would not fit: past 14 qubits dense, or 28 sparse.
        """
        size, form = 2**self.num_qubits, self._form
        if self.num_qubits > (_MAX_CSR_QUBITS if sparse else _MAX_DENSE_QUBITS):
            raise ValueError(
                f"A matrix of {size:,} rows is too large to write out. The limits are "
                f"{_MAX_DENSE_QUBITS} qubits, and {_MAX_CSR_QUBITS} with sparse=True."
            )
        stored = form.to_sparse() if isinstance(form, ProductSum) else form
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
    if isinstance(other, TERM_TYPES) and not is_matrix(other):
        raise TypeError(
            f"Cannot combine a {type(other).__name__} with a matrix. Use its "
            "to_matrix(sparse=True), or give the estimator both in a list and add the values."
        )
    return form_of(other)


def _tensor(high: Matrix, low: Matrix) -> Any:
    return _public(ProductSum.of(high).tensor(ProductSum.of(low)).within_limit())


def _public(form: Matrix) -> Any:
    operator = object.__new__(MatrixOperator if isinstance(form, PlacedMatrix) else BandedOperator)
    operator._form = form
    return operator


class MatrixOperator(OperatorBase):
    """A matrix as an observable, kept sparse and never expanded into Pauli terms.

    Qubit 0 is the least significant bit of a row or column index, as everywhere in Qiskit. The
    operator is immutable and keeps its own copy of the entries.

    Operators add, subtract, scale by a number, and take tensor products with ``^``.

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

    _form: PlacedMatrix

    def __init__(self, matrix: Any, *, padding: complex | Literal["auto"] | None = None) -> None:
        if isinstance(matrix, MatrixOperator):
            check_padding(padding)
            self._form = matrix._form
        else:
            self._form = place_matrix(matrix, padding)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, padding: complex | Literal["auto"] | None = None
    ) -> MatrixOperator:
        """Read Matrix Market, ``.mat``, ``.npz`` or ``.npy``, or a text table or list of triplets.

        The format is told from the content, not the name. Nothing is ever unpickled.

        Args:
            path: The file.
            padding: The diagonal value of the rows added to reach a power of two, as in the
                constructor.

        Returns:
            The operator.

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

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "not Hermitian"
        entries = pluralize(self._form.table.num_entries, "entry", "entries")
        return f"<MatrixOperator: {pluralize(self.num_qubits, 'qubit')}, {entries}, {kind}>"


class BandedOperator(OperatorBase):
    """A matrix given by its diagonals, and read only at the outcomes that are seen.

    Sums, multiples and tensor products, with one another and with a :class:`MatrixOperator`, are
    matrix-free operators of this class too.

    Args:
        num_qubits: The width, up to 62. Tensor products may be wider.
        diagonals: For each offset ``column - row``, a number, or a function from an ``int64`` array
            of rows to their entries. A function sees only rows that its diagonal has.
        periodic: Let each diagonal wrap around, as ``(row + offset) % 2**num_qubits``.
        bound: The largest magnitude that any of the functions returns. By default it is sampled.
        hermitian: Declare that the matrix is, which makes its values real and can halve the
            circuits. Without this, an operator with a function counts as complex.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a function or a declaration fails on a sample of rows, or the offsets have
            too many masks. Functions and declarations are checked again on each entry read.

    Example:
        >>> line = BandedOperator(24, {-1: -1, 0: 2, 1: -1})
        >>> same = BandedOperator(24, {0: 1})
        >>> (line ^ same) + (same ^ line)
        <BandedOperator: 48 qubits, 5 terms, Hermitian>
        >>> BandedOperator(2, {1: lambda rows: rows + 1}, periodic=True).to_matrix()
        array([[0., 1., 0., 0.],
               [0., 0., 2., 0.],
               [0., 0., 0., 3.],
               [4., 0., 0., 0.]])
    """

    _form: ProductSum

    def __init__(
        self,
        num_qubits: int,
        diagonals: Mapping[int, complex | Callable[[np.ndarray], Any]],
        *,
        periodic: bool = False,
        bound: float | None = None,
        hermitian: bool | None = None,
    ) -> None:
        if (width := check_count("num_qubits", num_qubits)) > MAX_QUBITS:
            raise ValueError(
                f"num_qubits must be at most {MAX_QUBITS}; got {width}. For a wider operator, take "
                "the tensor product of several."
            )
        if bound is not None and (bound := check_real("bound", bound)) <= 0:
            raise ValueError(f"bound must be positive; got {bound!r}.")
        is_declared = hermitian is not None and check_flag("hermitian", hermitian)
        specs = diagonal_specs(diagonals, 2**width, bound, check_flag("periodic", periodic))
        self._form = ProductSum.collect(_terms(specs, width, is_declared), width).within_limit()

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "complex"
        terms = pluralize(len(self._form.terms), "term")
        return f"<BandedOperator: {pluralize(self.num_qubits, 'qubit')}, {terms}, {kind}>"


def _terms(
    specs: dict[int, list[DiagonalSpec]], width: int, is_hermitian: bool
) -> Iterator[tuple[Product, complex]]:
    qubits, size = tuple(range(width)), 2**width
    numbers: dict[int, complex] = {}
    functions: dict[int, DiagonalValues] = {}
    for offset in sorted({abs(given) for given in specs} if is_hermitian else specs):
        on_it, mirror = specs.get(offset, []), specs.get(-offset, []) if is_hermitian else None
        has_function = any(callable(spec.source) for spec in on_it + (mirror or []))
        if has_function or is_hermitian:  # Its values check the declaration.
            function = DiagonalValues(offset, size, on_it, mirror)
        if has_function:
            functions[offset] = function
        else:
            numbers[offset] = complex(sum(spec.source for spec in on_it))
    if is_hermitian:
        numbers = {0: complex(numbers.pop(0, 0).real), **numbers}
        numbers |= {-offset: number.conjugate() for offset, number in numbers.items()}
    for offset, number in numbers.items():
        yield ((qubits, Diagonal(width, offset)),) if offset else (), number
    largest = max(
        [*map(abs, numbers.values()), *(entries.bound for entries in functions.values()), 0]
    )
    for offset, function in functions.items():
        diagonal = Diagonal(width, offset, function, largest or 1.0)
        yield ((qubits, diagonal),), 1
        if is_hermitian and offset:
            yield ((qubits, diagonal.transposed()[1].conjugated()[1]),), 1
