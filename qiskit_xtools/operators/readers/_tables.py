"""Matrices as plain tables: every entry in its place, or a line for each row, column and value."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse

from ..._utils import uncommented
from ._matrix_market import check_file_shape

_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
# Where something else parts the entries, a comma between digits is a decimal one.
_OTHER_SEPARATOR = re.compile(r";|\d[ \t]+[-+\d]")


def read_plain_table(text: str) -> np.ndarray | scipy.sparse.coo_array:
    """Read what ``numpy.savetxt`` or a spreadsheet writes, or a list of triplets."""
    text = re.sub(r"(?m)(?<!\d)%.*$|[\"']", "", uncommented(text)).replace("\N{MINUS SIGN}", "-")
    if bracketed := re.search(r"\([\d.,]+\)", text):
        raise ValueError(f"the entry {bracketed[0]} could be negative. Write it without brackets.")
    if _OTHER_SEPARATOR.search(text):
        text = _DECIMAL_COMMA.sub(".", text)
    stripped = (line.strip().rstrip(",; \t") for line in text.splitlines())
    lines = {number: line for number, line in enumerate(stripped, 1) if line}
    rows = {number: _SEPARATOR.split(line) for number, line in lines.items()}
    names = rows[min(rows)] if rows else []
    has_names = len(rows) > 1 and all(
        re.fullmatch(r"(?!nan|inf)[a-z_]\w*", name.lower()) for name in names
    )
    if has_names:
        del rows[min(rows)]
    table = _numbers(rows, lines)
    height, width = table.shape
    indices = table[:, :2].real
    may_be_triplets = width in (3, 4) and (table[:, :2] == np.abs(np.rint(indices))).all()
    may_be_triplets = may_be_triplets and len(np.unique(indices, axis=0)) > 1
    if (
        has_names
        and may_be_triplets
        and [name[0].lower() for name in names[:2]] in (["r", "c"], ["i", "j"])
    ):
        return _from_triplets(table)
    if height == width:
        if may_be_triplets and indices.max() <= width and not np.allclose(table, table.T.conj()):
            raise ValueError(
                f"it could be a {width} by {width} matrix, or {width} triplets. Put the line "
                "row,column,value above triplets, or load a matrix with numpy.loadtxt."
            )
        return table
    if height == width + 1 and (table[0] == np.arange(width)).all() and not may_be_triplets:
        return table[1:]  # Under pandas' column numbers.
    if not may_be_triplets or has_names:
        raise ValueError(
            f"its {height} by {width} numbers are no square matrix, nor triplets of row, column "
            "and value."
        )
    return _from_triplets(table)


def _numbers(rows: dict[int, list[str]], lines: dict[int, str]) -> np.ndarray:
    if not rows:
        raise ValueError("it is empty.")
    table, width = [], len(rows[min(rows)])
    for number, row in rows.items():
        try:
            table.append(np.array([entry.replace("+-", "-") for entry in row]).astype(complex))
        except ValueError:
            raise ValueError(
                f"line {number}, {lines[number][:60]!r}, is no row of numbers, and the file is not "
                "in Matrix Market, .mat, .npy or .npz format."
            ) from None
        if len(row) != width:
            raise ValueError(f"line {number} has {len(row)} numbers, but the first has {width}.")
    return np.array(table) if np.iscomplex(table).any() else np.real(table)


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
