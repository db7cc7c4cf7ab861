"""Matrices as plain tables: every entry in its place, or a line for each row, column and value."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse

from ..._utils import (
    IMAGINARY_NAME,
    REAL_NAME,
    Table,
    is_numbering,
    read_table,
    warn,
    warn_of_thousands,
)
from ._matrix_market import check_file_shape

_NUMBER = re.compile(r"[-+(.]*\d[-+\d.,eEdDijJ()]*")
# The names of the columns of triplets, in the order in which they are used.
_ROLES = r"i?row\w*|r|i", r"j?col\w*|c|j", REAL_NAME, IMAGINARY_NAME
_NAME_THEM = "Put the line row,column,value above triplets, or load a matrix with numpy.loadtxt."


def read_plain_table(text: str) -> np.ndarray | scipy.sparse.coo_array:
    """Read what ``numpy.savetxt``, pandas or a spreadsheet writes, or a list of triplets."""
    table = read_table(re.sub(r"%(?<!\d%)", "#", text), _NUMBER.fullmatch, "|".join(_ROLES))
    numbers = _numbers(table)
    warn_of_thousands(text)
    height, width = numbers.shape
    if order := _named_triplet_columns(table, numbers):
        return _from_triplets(numbers[:, order])
    if height == width:
        return numbers if is_numbering(table.names) else _checked_square(table, numbers)
    has_row_numbers = height > 1 and is_numbering(table.column(0))
    may_be_triplets = _may_be_triplets(numbers)
    if not may_be_triplets and height == width + 1 and is_numbering(table.rows[0]):
        return numbers[1:]
    if not may_be_triplets and height == width - 1 and has_row_numbers:
        return numbers[:, 1:]
    if not table.names or is_numbering(table.names):
        if may_be_triplets:
            return _from_triplets(_checked_triplets(table, numbers, has_row_numbers))
        if has_row_numbers and _may_be_triplets(numbers[:, 1:]):
            return _from_triplets(numbers[:, 1:])
    raise ValueError(
        f"its {height} by {width} numbers are no square matrix, nor triplets of row, column and "
        f"value. {_NAME_THEM}"
    )


def _numbers(table: Table) -> np.ndarray:
    if not table.rows:
        raise ValueError("it is empty.")
    width = len(table.rows[0])
    rows: list[list[complex]] = []
    for at, row in enumerate(table.rows):
        try:
            rows.append([*map(float, row)])
        except ValueError:
            rows.append([_number(cell, table, at) for cell in row])
        if len(row) != width:
            line = table.places[at] + 1
            raise ValueError(f"line {line} has {len(row)} numbers, but the first has {width}.")
    numbers = np.array(rows)
    return numbers if numbers.imag.any() else numbers.real


def _number(cell: str, table: Table, row: int) -> complex:
    if re.fullmatch(r"\([\d.]+\)", cell):
        raise table.error(row, f"has {cell}, which could be negative. Write it without brackets")
    try:
        # Fortran writes 1D3, and spreadsheets and MATLAB 2i.
        return complex(re.sub(r"i\b", "j", re.sub("[dD]", "e", cell.replace("+-", "-"))))
    except ValueError:
        found = repr(cell[:20]) if cell else "an empty cell"
        raise table.error(row, f"is no row of numbers: it has {found}") from None


def _are_whole(indices: np.ndarray) -> bool:
    return bool((indices == abs(np.rint(indices.real))).all())


def _may_be_triplets(numbers: np.ndarray) -> bool:
    indices = numbers[:, :2]
    return (
        numbers.shape[1] in (3, 4) and _are_whole(indices) and bool((indices != indices[0]).any())
    )


def _named_triplet_columns(table: Table, numbers: np.ndarray) -> list[int]:
    """Return where the header puts row, column, value and imaginary part, if it names them."""
    names, width = table.names, numbers.shape[1]
    rows, columns, values = (
        [n for n, name in enumerate(names) if re.fullmatch(role, name)] for role in _ROLES[:3]
    )
    if not len(rows) == len(columns) == 1:
        has_initials = [name[:1] for name in names[:2]] in (["r", "c"], ["i", "j"])
        if not (has_initials and _may_be_triplets(numbers)):
            return []
        rows, columns = [0], [1]
    indices = rows + columns
    is_square = len(numbers) == width == len(names)
    if max(indices) < width > 2 and _are_whole(numbers[:, indices]):
        if is_square and width > 4 and not values:
            return []  # The names label a matrix, as a to j do.
        are_line_numbers = width > 3 and 0 not in values and is_numbering(table.column(0))
        taken = indices + [0] * are_line_numbers
        return indices + table.value_columns(taken, "row,column,value or row,column,real,imag")
    if is_square:
        return []
    raise ValueError(f"its columns {names} do not hold two whole indices and a value.")


def _checked_triplets(table: Table, numbers: np.ndarray, has_row_numbers: bool) -> np.ndarray:
    """Return triplets that have no names, unless a row or column could be pandas' numbering."""
    top, (height, width) = table.lines[table.places[0]].strip(), numbers.shape
    may_be_matrix = has_row_numbers and height == width - 1
    may_be_header = " " not in top and table.rows[0] == tuple(map(str, range(width)))
    if may_be_header and not (table.names or may_be_matrix):
        if height == width + 1:
            raise ValueError(f"its first row could be column numbers, or a triplet. {_NAME_THEM}")
        if "." in table.rows[1][0]:
            return numbers[1:]
        warn(f"The first line is taken for a triplet, but could be column numbers. {_NAME_THEM}")
    if has_row_numbers and _may_be_triplets(numbers[:, 1:]):
        # They are complex triplets if only that reading leaves no column of the matrix empty.
        fills = [(np.sort(numbers[:, n].real) == numbers[:, 0]).all() for n in (1, 2)]
        if fills != [True, False]:
            raise ValueError(
                "its first column could number the lines, or its last could be imaginary parts. "
                "Put the line index,row,column,value or row,column,real,imag at the top."
            )
    if may_be_matrix:
        _check_against_numbered_rows(table, numbers)
    return numbers


def _check_against_numbered_rows(table: Table, numbers: np.ndarray) -> None:
    """Refuse triplets that make more sense as a matrix with row numbers, or else warn."""
    doubt = (
        "first column could number the rows of a matrix, or belong to triplets. Remove that "
        "column, or put the line row,column,value or row,column,real,imag at the top."
    )
    dense, sparse = numbers[:, 1:], {(r, c): complex(*v) for r, c, *v in numbers.real.tolist()}
    is_hermitian = all(sparse.get((c, r)) == v.conjugate() for (r, c), v in sparse.items())
    # Triplets list no zeros, and write both indices alike.
    spellings = {"".join(table.column(n)).isdecimal() for n in (0, 1)}
    are_odd = not numbers[:, 2:].any(axis=1).all() or len(spellings) > 1
    if are_odd or (np.allclose(dense, dense.T.conj()) and not is_hermitian):
        raise ValueError(f"its {doubt}")
    warn(f"The table is taken for triplets, but its {doubt}")


def _checked_square(table: Table, numbers: np.ndarray) -> np.ndarray:
    size, edge = len(numbers), table.rows[0][1:]
    has_labels = size > 2 and is_numbering(edge) and (numbers[0] == numbers[:, 0]).all()
    # The matrices |i - j| and i + j have such edges of their own.
    inner, flipped = numbers[1:, 1:], numbers[::-1]
    is_regular = (inner == numbers[:-1, :-1]).all() or (flipped[1:, 1:] == flipped[:-1, :-1]).all()
    if has_labels and not is_regular and not table.names:
        raise ValueError(
            "its first row and column could be labels, or entries. Empty the top left cell if they "
            "are labels, or else put a line of column names at the top."
        )
    fits = _may_be_triplets(numbers) and numbers[:, :2].real.max() <= size
    if fits and not np.allclose(numbers, numbers.T.conj()):
        raise ValueError(f"it could be a {size} by {size} matrix, or {size} triplets. {_NAME_THEM}")
    return numbers


def _from_triplets(table: np.ndarray) -> scipy.sparse.coo_array:
    indices, values = table[:, :2].real, table[:, 2:] @ [1, 1j][: table.shape[1] - 2]
    size = int(indices.max())
    if table.shape[1] == 3 and table[0].tolist() == [size, size, len(table) - 1]:
        raise ValueError(
            "it looks like a Matrix Market file without its %%MatrixMarket line, which says "
            "whether it is symmetric. Put that line back."
        )
    if indices.min() > 0:
        if len(np.unique(indices)) < size:
            raise ValueError(
                "its rows and columns could be counted from 0 or from 1. Load it with "
                "numpy.loadtxt, and pass a scipy.sparse.coo_array to MatrixOperator."
            )
        indices, size = indices - 1, size - 1
    check_file_shape(size + 1, size + 1)
    return scipy.sparse.coo_array((values, tuple(indices.T.astype(np.int64))), (size + 1,) * 2)
