"""Matrices as plain tables: every entry in its place, or a line for each row, column and value."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse

from ..._utils import Table, is_numbering, read_table, warn
from ._matrix_market import check_file_shape

_NUMBER = re.compile(r"[-+(.]*\d[-+\d.,eEdDjJ()]*")
# The names of the columns of triplets, in the order in which they are used.
_ROLES = r"i?row\w*|r|i", r"j?col\w*|c|j", r"val\w*|v|re|real|data", r"im|imag\w*"
_NAME_THEM = "Put the line row,column,value above triplets, or load a matrix with numpy.loadtxt."


def read_plain_table(text: str) -> np.ndarray | scipy.sparse.coo_array:
    """Read what ``numpy.savetxt``, pandas or a spreadsheet writes, or a list of triplets."""
    table = read_table(re.sub(r"%(?<!\d%)", "#", text), _NUMBER.fullmatch, "|".join(_ROLES))
    numbers = _numbers(table)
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
        return complex(cell.replace("+-", "-").replace("D", "e").replace("d", "e"))
    except ValueError:
        found = repr(cell[:20]) if cell else "an empty cell"
        raise table.error(row, f"is no row of numbers: it has {found}") from None


def _has_indices(numbers: np.ndarray) -> bool:
    indices = numbers[:, :2]
    return numbers.shape[1] in (3, 4) and bool((indices == abs(np.rint(indices.real))).all())


def _may_be_triplets(numbers: np.ndarray) -> bool:
    return _has_indices(numbers) and bool((numbers[:, :2] != numbers[0, :2]).any())


def _named_triplet_columns(table: Table, numbers: np.ndarray) -> list[int]:
    """Return where the header puts row, column, value and imaginary part, if it names them."""
    names, width = table.names, numbers.shape[1]
    rows, columns, values, imaginary = (
        [n for n, name in enumerate(names) if re.fullmatch(role, name)] for role in _ROLES
    )
    if not len(rows) == len(columns) == 1:
        has_initials = [name[:1] for name in names[:2]] in (["r", "c"], ["i", "j"])
        return list(range(width)) if has_initials and _may_be_triplets(numbers) else []
    others = [n for n in range(width) if n not in rows + columns + imaginary]
    if others[:1] == [0] != values and width > 3 and is_numbering(table.column(0)):
        del others[0]
    order = rows + columns + others + imaginary
    if max(order) < width and _has_indices(numbers[:, order]):
        return order
    if len(numbers) == width == len(names):
        return []
    raise ValueError(f"its columns {names} do not hold two whole indices and a value.")


def _checked_triplets(table: Table, numbers: np.ndarray, has_row_numbers: bool) -> np.ndarray:
    """Return triplets that have no names, unless a row or column could be pandas' numbering."""
    top, (height, width) = table.lines[table.places[0]].strip(), numbers.shape
    if " " not in top and table.rows[0] == tuple(map(str, range(width))) and not table.names:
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
    return numbers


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
