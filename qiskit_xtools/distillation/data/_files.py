"""What the cells mean in a table of outcomes or bases."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..._utils import Table, decoded, is_numbering, read_table

_PUNCTUATION = re.compile(r"[\s,|\"'\[\]()]+")
_BIT = re.compile(r"\+?(-1|[01])(?:\.0*)?(?:[eE][+-]?0+)?")
# Up to 15 digits are exact as a float. Three decimals, as in 1.000, could be thousands.
_COUNT = re.compile(r"\d{1,15}(?!\.\d{3}$)(?:\.\d*)?(?:[eE]\+?0?\d)?")
_COUNT_NAME = r"counts?|freq|frequency|occurrences"
_NUMBERED_NAME = r"([^\W\d_]+)[ _\[]?(\d+)\]?"
_STRING_NAME = r"bit[_ ]?strings?|bits|outcomes?|states?"
_KNOWN_NAMES = rf"{_COUNT_NAME}|shots|n|{_STRING_NAME}|{_NUMBERED_NAME}"
_WANTED = {"outcome": "bitstring,count or q0,q1,count", "basis": "the bases alone"}
_ALLOWED = {"outcome": "0 and 1", "basis": "X, Y and Z"}
_ALPHABETS = {"outcome": "01", "basis": "ZXY"}


@dataclass(frozen=True, eq=False)
class Shots:
    """A file's shots.

    Attributes:
        codes: A row a line and a column a qubit, as places in an alphabet.
        order: The columns from the highest qubit down, if a header names them.
        counts: The shots of each row.
        name: The file.
        may_have_header: Whether the first row could be pandas' column numbers instead.
    """

    codes: np.ndarray
    order: np.ndarray | None
    counts: np.ndarray
    name: str
    may_have_header: bool


def read_shots(path: str | os.PathLike[str], kind: str, *, has_header: bool = False) -> Shots:
    """Read a file of the ``kind`` ``"outcome"`` or ``"basis"``."""
    name, letters = os.fspath(path), "-01" if kind == "outcome" else "IXYZ"
    # A printed dictionary has a colon before each count.
    text = re.sub(r":(?<=[01'\"]:)(?=[ '\"]*\d)", ",", decoded(Path(name).read_bytes()))
    try:
        table = read_table(text, lambda cell: not _entries(cell).strip(letters), _KNOWN_NAMES)
        if table.rows and ((has_header and not table.names) or _opens_with_header(table)):
            table = table.below_first_row()
        if not table.rows:
            raise ValueError("it has no shots. Each line should hold one.")
        opening = table.lines[table.places[0]].replace(" ", "")
        may_have_header = not table.names and opening in ("0,1", "0;1", "0\t1")
        table, counts = _without_counts(table, kind)
        codes = _codes(table, kind)
        return Shots(codes, _column_order(table, codes.shape[1]), counts, name, may_have_header)
    except ValueError as error:
        joint = "," if str(error).startswith("line") else ":"
        raise ValueError(f"Cannot read {name!r}{joint} {error}") from None


@lru_cache
def _entries(cell: str) -> str:
    """Return the bits or letters in a cell, joined."""
    entries = _PUNCTUATION.split(cell) if cell else "?"
    return "".join(bit[1] if (bit := _BIT.fullmatch(e)) else e for e in entries).upper()


def _word(row: tuple[str, ...]) -> str:
    return "".join(map(_entries, row))


def _opens_with_header(table: Table) -> bool:
    """Tell whether the first row is column numbers that cannot be a shot like the last."""
    top, last = table.rows[0], table.rows[-1]
    if len(top) == 1 and top[0].startswith("012"):
        return is_numbering(top[0])
    if len(top) != len(last) or not is_numbering(top) or top == ("1",) or top == last:
        return False
    if re.search(rf"\b(?:{_KNOWN_NAMES})\b", ",".join(table.names)) or _has_row_numbers(table):
        return False
    is_shot = len(_entries(last[0])) == 1 and _word(last).isdecimal()
    return not is_shot or bool(_word(top).strip("01"))


def _without_counts(table: Table, kind: str) -> tuple[Table, np.ndarray]:
    """Take out a column of counts, and one of row numbers."""
    names, ones = table.names, np.ones(len(table.rows), dtype=np.int64)
    named = [n for n, name in enumerate(names) if re.search(rf"\b(?:{_COUNT_NAME})\W*$", name)]
    if not named and len(names) == 2 and re.search(r"\b(?:shots|n)\W*$", names[1]):
        # Above two qubits, these are the words of a title.
        named = [1] * (len(table.rows[0][0]) > 1 or not names[0].isdecimal())
    if kind == "basis" or len(names) < 2:
        named = []
    # Before bit strings, 1, 2, 3 could be counts as well as row numbers.
    could_count = table.rows[0][0] == "1" and len(table.rows[0]) == 2 and not names
    if named != [0] and not could_count and _has_row_numbers(table):
        return _without_counts(table.without_column(0), kind)
    is_header = len(names) == max(map(len, table.rows)) > 1 and not table.may_be_title
    if is_header and kind == "outcome" and not named:
        named = [n for n, name in enumerate(names) if name == "shots"]
    is_guess = not named and kind == "outcome" and _looks_like_counts(table)
    if is_header:
        _check_names(table, kind, [1] if is_guess else named[-1:])
        if is_guess and not names[1].isdecimal():  # Pandas numbers a column that has no name.
            table.assume(1, "counts", "bitstring,count")
    if not named and not is_guess:
        return table, ones
    cells = table.column(index := named[-1] if named else 1)
    for row, cell in enumerate(cells):
        if not _COUNT.fullmatch(cell) or float(cell) % 1:
            found = f"has the count {cell!r}" if cell else "has no count"
            raise table.error(row, f"{found}. Give a whole number, with no thousands marks")
    return table.without_column(index), np.array(cells, dtype=float).astype(np.int64)


def _check_names(table: Table, kind: str, counts: list[int]) -> None:
    """Where a header says which columns hold the qubits, refuse to take any other for one."""
    names = {n: name for n, name in enumerate(table.names) if n not in counts}
    stems = {n: found[1] for n, name in names.items() if (found := re.match(_NUMBERED_NAME, name))}
    # One name such as h2 may be a word of a title.
    are_numbered = len(set(stems.values())) < len(stems) or {"q", "qubit"} & set(stems.values())
    qubits = [*stems] if are_numbered else []
    qubits += [n for n, name in names.items() if re.fullmatch(_STRING_NAME, name)]
    for n in names:
        if n not in qubits and (qubits or table.is_other_quantity(n)):
            raise table.unknown(n, _WANTED[kind])


def _has_row_numbers(table: Table) -> bool:
    """From the third on, row numbers are no bits."""
    start = [row[0] for row in table.rows[:3] if row]
    return len(start) == 3 and is_numbering(start) and is_numbering(table.column(0))


def _looks_like_counts(table: Table) -> bool:
    """Two columns without names may also be two qubits, or two registers."""
    if not re.fullmatch("[01]{2,}", table.rows[0][0]) or max(map(len, table.rows)) != 2:
        return False
    strings, numbers = table.column(0), list(map(_entries, table.column(1)))
    if len(set(strings)) < len(strings):
        return False
    if "".join(numbers).strip("01") or len(set(map(len, numbers))) > 1:
        return True
    if any(number.startswith("0") for number in numbers):
        return False
    raise ValueError(
        "its second column could be counts, or further qubits. Put the line bitstring,count at "
        "the top, or join the two columns."
    )


def _codes(table: Table, kind: str) -> np.ndarray:
    """Return each qubit's place in the alphabet, for each row."""
    distinct: dict[tuple[str, ...], int] = {}
    which = np.array([distinct.setdefault(row, len(distinct)) for row in table.rows])
    words, alphabet = list(map(_word, distinct)), _ALPHABETS[kind]
    if kind == "outcome" and any(re.fullmatch("(?:-?1)*-1(?:-?1)*", word) for word in words):
        # A 0 among eigenvalues is left to be refused.
        signs = str.maketrans("10m", "0?1")
        words = [word.replace("-1", "m").translate(signs) for word in words]
    for index, (row, word) in enumerate(zip(distinct, words, strict=True)):
        if "(1)" in row and "1" in row:
            fault = "has (1), which could be negative. Write it without brackets"
        elif not word or word.strip(alphabet):
            fault = f"should hold only {_ALLOWED[kind]}, one for each qubit"
        elif len(word) != len(words[0]):
            fault = f"has {len(word)} qubits, but line {table.places[0] + 1} has {len(words[0])}"
            fault += ". A spreadsheet may have dropped leading zeros" * (kind == "outcome")
        else:
            continue
        raise table.error(int(np.argmax(which == index)), fault)
    letters = np.frombuffer("".join(words).encode(), dtype=np.uint8)
    codes = (letters[:, None] == np.frombuffer(alphabet.encode(), dtype=np.uint8)).argmax(axis=1)
    return codes.astype(np.uint8).reshape(len(words), -1)[which]


def _column_order(table: Table, width: int) -> np.ndarray | None:
    """Return the columns from the highest qubit down, by names such as q0 or qubit_1."""
    are_numbered = all(re.fullmatch(_NUMBERED_NAME, name) for name in table.names)
    for line in reversed(table.lines[: table.places[0]] + [",".join(table.names)] * are_numbered):
        # In a comment, names count only as a list: a sentence may give them in any order.
        listed = re.sub(rf"^.*:|{_NUMBERED_NAME}|{_COUNT_NAME}", "", line)
        if line.lstrip().startswith("#") and re.search(r"\w", listed):
            continue
        names = re.findall(_NUMBERED_NAME, line)
        numbers = [int(number) for _, number in names]
        if len(set(numbers)) < len(names) or len({stem for stem, _ in names}) != 1:
            continue
        if len(names) == width:
            return np.argsort(numbers)[::-1]
        if width < len(names) <= len(table.names):
            raise table.error(0, f"has {width} qubits, but the header names {len(names)}")
    return None
