"""The matrix-free observable."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from numbers import Complex
from typing import Any

import numpy as np

from .._checks import check_count, check_flag, check_real, is_integer
from .._feedback import counted
from ._base import OperatorBase
from ._factors import Diagonal
from ._pairs import MAX_QUBITS
from ._products import Product, ProductSum
from ._profiles import Formula, Profile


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
        formulas = _unwrapped(diagonals, 2**width, bound, check_flag("periodic", periodic))
        self._form = ProductSum.collect(_terms(formulas, width, is_declared), width).within_limit()

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "complex"
        terms = counted(len(self._form.terms), "term")
        return f"<BandedOperator: {counted(self.num_qubits, 'qubit')}, {terms}, {kind}>"


def _unwrapped(
    diagonals: Any, size: int, bound: float | None, periodic: bool
) -> dict[int, list[Formula]]:
    """Return what lies on each diagonal of the matrix. One that wraps around lies on two."""
    if not isinstance(diagonals, Mapping):
        raise TypeError(
            "diagonals must map offsets to numbers or functions, as {-1: -1, 0: 2, 1: -1} does; "
            f"got {type(diagonals).__name__}."
        )
    formulas = defaultdict(list)
    for offset, source in diagonals.items():
        if not is_integer(offset):
            raise TypeError(f"An offset is column - row, and must be an integer; got {offset!r}.")
        formula = Formula(int(offset), _checked_source(offset, source), bound)
        wrapped = formula.offset % size
        for own in (wrapped, wrapped - size) if periodic else (formula.offset,):
            if abs(own) < size:
                formulas[own].append(formula)
    return dict(formulas)


def _checked_source(offset: int, source: Any) -> Any:
    if callable(source):
        return source
    if not isinstance(source, Complex):
        raise TypeError(
            f"Diagonal {offset} must be a number or a function of the rows; got "
            f"{type(source).__name__}. For an array of entries, pass lambda rows: array[rows]."
        )
    if not cmath.isfinite(number := complex(source)):
        raise ValueError(f"Diagonal {offset} is {source!r}, but every entry must be finite.")
    return number if number.imag else number.real


def _terms(
    formulas: dict[int, list[Formula]], width: int, is_hermitian: bool
) -> Iterator[tuple[Product, complex]]:
    qubits, size = tuple(range(width)), 2**width
    numbers: dict[int, complex] = {}
    profiles: dict[int, Profile] = {}
    for offset in sorted({abs(own) for own in formulas} if is_hermitian else formulas):
        own, mirror = formulas.get(offset, []), formulas.get(-offset, []) if is_hermitian else None
        has_function = any(callable(formula.source) for formula in own + (mirror or []))
        if has_function or is_hermitian:  # A profile checks the declaration.
            profile = Profile(offset, size, own, mirror)
        if has_function:
            profiles[offset] = profile
        else:
            numbers[offset] = complex(sum(formula.source for formula in own))
    if is_hermitian:
        numbers = {0: complex(numbers.pop(0, 0).real), **numbers}
        numbers |= {-offset: number.conjugate() for offset, number in numbers.items()}
    for offset, number in numbers.items():
        yield ((qubits, Diagonal(width, offset)),) if offset else (), number
    largest = max([*map(abs, numbers.values()), *(own.bound for own in profiles.values()), 0])
    for offset, profile in profiles.items():
        diagonal = Diagonal(width, offset, profile, largest or 1.0)
        yield ((qubits, diagonal),), 1
        if is_hermitian and offset:
            yield ((qubits, diagonal.transposed()[1].conjugated()[1]),), 1
