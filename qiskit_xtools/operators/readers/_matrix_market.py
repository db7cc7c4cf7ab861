"""A strict reader for Matrix Market text.

``scipy.io.mmread`` reads ``1,5`` as 1 and ``1.5D2`` as 1.5 without a word, and allocates whatever
the header claims. So the numbers go through ``numpy.loadtxt``, which takes all of a line or fails.
"""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._utils import encoding_of

# Chosen by hand: one number a row is then 8 GB, so a larger claim is more likely damage.
_MAX_ROWS = 2**30
# The format allows 1024 characters. This only keeps a file with no line ends out of memory.
_LONGEST_LINE = 2**20
_VALUE_COLUMNS = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1}
_VALUE_COLUMNS["complex"] = 2
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


@dataclass(frozen=True)
class _Header:
    is_coordinate: bool
    field: str
    symmetry: str
    size: int
    num_entries: int
    num_lines: int

    @property
    def num_columns(self) -> int:
        return 2 * self.is_coordinate + _VALUE_COLUMNS[self.field]


def check_file_shape(num_rows: int, num_columns: int) -> None:
    """Refuse a size claimed by a file that is not square or not believable."""
    if max(num_rows, num_columns) > _MAX_ROWS:
        raise ValueError(
            f"its header claims a size of {num_rows:,} by {num_columns:,}, over the limit of "
            f"{_MAX_ROWS:,} rows for a file. Correct the header or, if the size is right, pass a "
            "scipy.sparse.coo_array to MatrixOperator."
        )
    if num_rows != num_columns or num_rows < 1:
        raise ValueError(
            f"the matrix is {num_rows} by {num_columns}, but must be square and not empty."
        )


def read_matrix_market(file: Any, most_bytes: int) -> scipy.sparse.coo_array:
    """Read any field and symmetry from a binary stream of at most ``most_bytes`` bytes."""
    encoding = encoding_of(file.read(4))
    file.seek(0)
    with io.TextIOWrapper(file, encoding=encoding, errors="replace") as text:
        header = _read_header(text)
        if header.num_entries > most_bytes:
            raise ValueError(
                f"its header claims {header.num_entries:,} entries, more than a file of this size "
                "can hold. The file is truncated or the header is wrong: download it again."
            )
        numbers = _read_numbers(text.read(), header)
    rows, columns = _positions(numbers, header)
    if header.field == "pattern":
        values = np.ones(len(numbers))
    elif header.field == "complex":
        values = np.ascontiguousarray(numbers[:, -2:]).view(complex)[:, 0]
    else:
        values = numbers[:, -1]
    if header.symmetry != "general":
        rows, columns, values = _mirror(rows, columns, values, header)
    return scipy.sparse.coo_array((values, (rows, columns)), shape=(header.size, header.size))


def _read_header(text: io.TextIOWrapper) -> _Header:
    lines = enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1)
    filled = ((number, line.strip()) for number, line in lines if line.strip())
    banner = next(filled, (0, ""))[1].lower().split()
    if not banner or banner[0].lstrip("%") != "matrixmarket":
        raise ValueError(
            "it is not a Matrix Market, .npz or .npy file. Matrix Market text starts with a line "
            "such as '%%MatrixMarket matrix coordinate real general'."
        )
    kind, layout, field, symmetry = [*banner[1:], "", "", "", ""][:4]
    if (
        kind != "matrix"
        or layout not in ("coordinate", "array")
        or field not in _VALUE_COLUMNS
        or symmetry not in _SYMMETRIES
        or (layout, field) == ("array", "pattern")
    ):
        raise ValueError(
            f"its first line says {' '.join(banner[1:])[:80]!r}. It must say 'matrix', then "
            "coordinate or array, then real, integer, complex or (coordinate only) pattern, then "
            f"one of {', '.join(_SYMMETRIES)}."
        )
    number, line = next((item for item in filled if not item[1].startswith("%")), (0, ""))
    sizes = line.partition("%")[0].split()
    is_coordinate = layout == "coordinate"
    if len(sizes) != 2 + is_coordinate or not all(size.isdecimal() for size in sizes):
        wanted = "rows, columns and entries" if is_coordinate else "rows and columns"
        found = f"line {number} is {line[:80]!r}" if line else "the file is truncated before it"
        raise ValueError(f"the size line must give the numbers of {wanted}, but {found}.")
    size = int(sizes[0])
    check_file_shape(size, int(sizes[1]))
    if is_coordinate:
        num_entries = int(sizes[2])
    elif symmetry == "general":
        num_entries = size * size
    else:
        num_entries = size * (size - 1 if symmetry == "skew-symmetric" else size + 1) // 2
    return _Header(is_coordinate, field, symmetry, size, num_entries, number)


def _read_numbers(body: str, header: _Header) -> np.ndarray:
    if "d" in body or "D" in body:
        body = _FORTRAN_EXPONENT.sub("e", body)
    lines = body.rstrip("\x1a").split("\n")
    numbers = _parse(lines, header.num_columns)
    if numbers is None:
        at = _first_bad_line(lines, header.num_columns)
        raise ValueError(
            f"line {header.num_lines + at + 1} is {lines[at].strip()[:80]!r}, but should hold "
            f"{header.num_columns} numbers, with spaces between them and '.' as the decimal point. "
            "Correct the line or, if the file is truncated there, download it again."
        )
    if len(numbers) != header.num_entries:
        cause = "is truncated" if len(numbers) < header.num_entries else "has extra lines"
        raise ValueError(
            f"its header claims {header.num_entries:,} entries but it holds {len(numbers):,}. "
            f"The file {cause} or the header is wrong: correct it or download it again."
        )
    return numbers


def _parse(lines: list[str], num_columns: int) -> np.ndarray | None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "loadtxt: input contained no data")
            numbers = np.loadtxt(lines, comments="%", ndmin=2)
    except ValueError:
        return None
    fits = not numbers.size or numbers.shape[1] == num_columns
    return numbers.reshape(-1, num_columns) if fits else None


def _first_bad_line(lines: list[str], num_columns: int) -> int:
    """Bisect, since the row in NumPy's message leaves out comments and blank lines."""
    start, stop = 0, len(lines)
    while stop - start > 1:
        middle = (start + stop) // 2
        is_bad = _parse(lines[start:middle], num_columns) is None
        start, stop = (start, middle) if is_bad else (middle, stop)
    return start


def _positions(numbers: np.ndarray, header: _Header) -> tuple[np.ndarray, np.ndarray]:
    if not header.is_coordinate:  # Arrays are stored column by column.
        if header.symmetry == "general":
            columns, rows = np.divmod(np.arange(header.num_entries), header.size)
        else:
            columns, rows = np.triu_indices(header.size, int(header.symmetry == "skew-symmetric"))
        return rows, columns
    indices = numbers[:, :2]
    is_valid = ((indices >= 1) & (indices <= header.size) & (indices == indices.round())).all(1)
    if not is_valid.all():
        at = np.argmin(is_valid)
        raise ValueError(
            f"entry {at + 1} is at row {indices[at, 0]:g}, column {indices[at, 1]:g}, but indices "
            f"must be whole numbers from 1 to {header.size}. Matrix Market counts from 1."
        )
    return indices[:, 0].astype(np.int64) - 1, indices[:, 1].astype(np.int64) - 1


def _mirror(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, header: _Header
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    images = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}
    mirrored, off = images[header.symmetry], rows != columns
    pair = np.maximum(rows, columns) * header.size + np.minimum(rows, columns)
    twice = (rows < columns) & np.isin(pair, pair[rows > columns])
    # The tolerance is assumed: above a double's rounding, and below any intended entry.
    clashes = twice | (~off & (abs(mirrored - values) > 1e-12 * abs(values)))
    if clashes.any():
        at = np.argmax(clashes)
        raise ValueError(
            f"the entry at row {rows[at] + 1}, column {columns[at] + 1} "
            f"{'is stored along with its mirror image' if off[at] else 'breaks the symmetry'}, "
            f"though the header says {header.symmetry!r}. Store one triangle, or say 'general'."
        )
    return (
        np.concatenate([rows, columns[off]]),
        np.concatenate([columns, rows[off]]),
        np.concatenate([values, mirrored[off]]),
    )
