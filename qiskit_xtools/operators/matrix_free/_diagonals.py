"""The diagonals that the user gave, as numbers or functions, checked wherever they are read."""

from __future__ import annotations

import cmath
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Complex
from typing import Any

import numpy as np

from ..._utils import digest, is_integer

# Chosen by hand: more rows catch rarer faults, but each is an evaluation of the user's function.
_ROWS_SAMPLED = 4096
# Boundary conditions sit at the ends. Their depth is assumed to be less than this.
_ROWS_AT_EACH_END = 64
# Two formulas for one entry round differently, by far more than a matrix and its own adjoint do.
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class DiagonalSpec:
    """One item of the user's ``diagonals``: a number, or a function with any declared bound."""

    offset: int
    source: Any
    bound: float | None

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return the entries in ``rows``."""
        if not callable(self.source):
            return np.full(len(rows), self.source)
        name = f"The function for diagonal {self.offset}"
        try:
            with np.errstate(all="ignore"):  # What matters is reported below, with its row.
                returned = self.source(rows.copy())
            values = np.ma.filled(returned, np.nan) if np.ma.is_masked(returned) else returned
            values = np.asarray(values)
        except Exception as error:
            raise ValueError(
                f"{name} raised {error!r} on rows from {rows.min()} to {rows.max()}. It must take "
                "a NumPy array of row indices, and return an entry for each."
            ) from error
        if values.shape != rows.shape or values.dtype.kind not in "biufc":
            raise ValueError(
                f"{name} returned {values.dtype} of shape {values.shape} for rows of shape "
                f"{rows.shape}. It must return one number a row; give a constant as a number."
            )
        values = values.astype(complex if values.dtype.kind == "c" else float)
        if not (is_finite := np.isfinite(values)).all():
            at = is_finite.argmin()
            raise ValueError(f"{name} returned {values[at]} at row {rows[at]}; it must be finite.")
        at = abs(values).argmax()
        if self.bound is not None and abs(values[at]) > self.bound * (1 + _TOLERANCE):
            raise ValueError(
                f"{name} returned {values[at]:g} at row {rows[at]}, which is over the declared "
                f"bound={self.bound:g}. Raise the bound, or leave it out."
            )
        return values


class DiagonalValues:
    """The entries along one diagonal. Each is an object of its own, whatever its functions.

    Args:
        offset: Column minus row.
        size: The rows of the matrix.
        specs: What adds up to the diagonal; several only where they wrap around.
        mirror: If the matrix is declared Hermitian, the same for the opposite diagonal.

    Attributes:
        token: What caches know it by. They cannot know a function, which may change.
        sample: A hash of its sample, by which a checkpoint knows it.
        is_real: Whether it is known to be real, which takes a declaration and a real type.
        bound: The largest magnitude, as declared or sampled. It is 0 only if the sample was.
        rms: The root mean square of a sample.
    """

    def __init__(
        self,
        offset: int,
        size: int,
        specs: Sequence[DiagonalSpec],
        mirror: Sequence[DiagonalSpec] | None,
    ) -> None:
        self.token = uuid.uuid4().hex
        self._offset, self._specs, self._mirror = offset, specs, mirror
        rows = _sample_rows(max(0, -offset), min(size, size - offset))
        sample = _total(specs, rows)
        self.sample = digest(sample)
        self.is_real = mirror is not None and (not offset or np.isrealobj(sample))
        self._largest = float(abs(sample).max())
        self.rms = self._largest and self._largest * float(
            np.sqrt(np.mean(abs(sample / self._largest) ** 2))
        )
        bounds = [spec.bound if callable(spec.source) else abs(spec.source) for spec in specs]
        declared = [bound for bound in bounds if bound is not None]
        self.bound = sum(declared) if len(declared) == len(bounds) else self._largest
        self.read(rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DiagonalValues) and other.token == self.token

    def __hash__(self) -> int:
        return hash(self.token)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return the entries in ``rows``, of which there is at least one."""
        values = _total(self._specs, rows)
        if self._mirror is None:
            return values
        mirrored = _total(self._mirror, rows + self._offset) if self._offset else values
        margins = _TOLERANCE * np.maximum(abs(values), self._largest)
        if (is_off := abs(values - mirrored.conj()) > margins).any():
            at = is_off.argmax()
            row, column = rows[at], rows[at] + self._offset
            raise ValueError(
                f"The operator is declared hermitian, but {self._name} has {values[at]:.12g} at "
                f"row {row}, column {column}, and the entry at row {column}, column {row} is "
                f"{mirrored[at]:.12g}. Each function takes the row of its own entry."
            )
        if self.is_real and (abs(values.imag) > margins).any():
            raise ValueError(
                f"The function for {self._name} returned real numbers at first, and complex ones "
                "later. Make it return a complex array always."
            )
        return values.real if self.is_real else values

    @property
    def _name(self) -> str:
        given = [spec.offset for spec in self._specs]
        return f"diagonal {' + '.join(map(str, given or [self._offset]))}"


def _total(specs: Sequence[DiagonalSpec], rows: np.ndarray) -> np.ndarray:
    return sum((spec.read(rows) for spec in specs), np.zeros(len(rows)))


def _sample_rows(start: int, stop: int) -> np.ndarray:
    """All rows if they are few; else the ends, a grid of powers of two, and some at random."""
    if stop - start <= _ROWS_SAMPLED:
        return np.arange(start, stop)
    ends = np.arange(_ROWS_AT_EACH_END)
    # Up to 2^8 points, chosen by hand. Blocks of a matrix tend to meet at such rows.
    grid = np.arange(0, stop, 1 << (stop - 1).bit_length() - 8)
    scattered = np.random.default_rng(0).integers(start, stop, _ROWS_SAMPLED)
    rows = np.concatenate([start + ends, stop - 1 - ends, grid, grid - 1, scattered])
    return np.unique(rows[rows >= start])


def diagonal_specs(
    diagonals: Any, size: int, bound: float | None, periodic: bool
) -> dict[int, list[DiagonalSpec]]:
    """Return what lies on each diagonal of the matrix. One that wraps around lies on two."""
    if not isinstance(diagonals, Mapping):
        raise TypeError(
            "diagonals must map offsets to numbers or functions, as {-1: -1, 0: 2, 1: -1} does; "
            f"got {type(diagonals).__name__}."
        )
    specs = defaultdict(list)
    for offset, source in diagonals.items():
        if not is_integer(offset):
            raise TypeError(f"An offset is column - row, and must be an integer; got {offset!r}.")
        spec = DiagonalSpec(int(offset), _checked_source(offset, source), bound)
        wrapped = spec.offset % size
        for place in (wrapped, wrapped - size) if periodic else (spec.offset,):
            if abs(place) < size:
                specs[place].append(spec)
    return dict(specs)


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
