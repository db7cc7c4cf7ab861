"""Reading tables of outcomes or bases, one shot a line, however they were saved."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..._utils import decoded, uncommented

_SEPARATORS = re.compile(r"[\s,;|\"'\[\]()]+")
# Where something else parts the entries, a comma is a decimal one.
_OTHER_SEPARATOR = re.compile(r"""\d(?:\s+|\s*;\s*|["'][\s,;]+["'])\d""")
_EMPTY_CELL = re.compile(r"(?:^|[,;]) *[,;](?=.*\w)")
_DECIMAL_COMMA = re.compile(r"([01]),(0+)(?![\d,])")
_ROW_WITH_COUNT = re.compile(r"""[\s"']*([01]+)["']*\s*[\s,;:]\s*["']?(\d{1,15})(?:\.0)?[\s"',]*""")
_COUNT_NAME = re.compile(r"\W(?:counts?|shots|freq|frequency|occurrences|n)\W*$", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"\+?(-1|[01])(?:\.0*)?(?:[eE][+-]?0+)?")
_MOST_TITLES = 10
_ALLOWED = {"outcome": "0 and 1", "basis": "X, Y and Z"}
_ALPHABETS = {"outcome": "01", "basis": "ZXY"}


@dataclass(frozen=True, eq=False)
class Table:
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


def read_table(path: str | os.PathLike[str], kind: str, *, has_header: bool = False) -> Table:
    """Read a file of the ``kind`` ``"outcome"`` or ``"basis"``."""
    name, alphabet = os.fspath(path), _ALPHABETS[kind]
    text = uncommented(decoded(Path(name).read_bytes()))
    lines = np.array(re.split(r"\r\n|\r|\n", text), dtype=object)
    first_line = next((n for n, line in enumerate(lines) if _word(line)), 0)
    opening, counts = lines[first_line], np.ones(len(lines), dtype=np.int64)
    if has_header:
        lines[first_line] = ""
    if kind == "outcome":
        lines, counts = _without_counts(lines, opening, name)
    # A file has many lines but few different ones, and each is parsed once.
    distinct = {line: index for index, line in enumerate(dict.fromkeys(lines))}
    which = np.fromiter(map(distinct.__getitem__, lines), dtype=int, count=len(lines))
    words = [_word(line) for line in distinct]
    if kind == "outcome" and any(re.fullmatch("(?:-?1)*-1(?:-?1)*", word) for word in words):
        words = list(map(_from_eigenvalues, words))
    widths = np.array([len(word) for word in words])[which]
    is_valid = np.array([bool(word) and not word.strip(alphabet) for word in words])[which]
    if not is_valid.any() and not widths.any():
        raise ValueError(f"Cannot read {name!r}: it has no shots. Each line should hold one.")

    def refuse(number: int, fault: str) -> ValueError:
        return ValueError(
            f"Cannot read {name!r}, line {number + 1}: {lines[number][:60]!r} {fault}."
        )

    first = int(is_valid.argmax()) if is_valid.any() else len(lines)
    width = int(widths[first]) if is_valid.any() else 0
    above = np.flatnonzero(widths[:first]).tolist()
    headers = [n for n in above if _is_header(lines[n], words[which[n]], alphabet, width)]
    is_bad = (widths > 0) & ~is_valid
    is_bad[headers] = False
    if is_bad.any() or not width:
        raise refuse(int(is_bad.argmax()), f"should hold only {_ALLOWED[kind]}, one for each qubit")
    if (is_uneven := is_valid & (widths != width)).any():
        number = int(is_uneven.argmax())
        fault = f"has {widths[number]} qubits, but line {first + 1} has {width}"
        raise refuse(
            number, fault + ". A spreadsheet may have dropped leading zeros" * (kind == "outcome")
        )
    used, rows = np.unique(which[is_valid], return_inverse=True)
    letters = np.frombuffer("".join(words[index] for index in used).encode(), dtype=np.uint8)
    codes = (letters[:, None] == np.frombuffer(alphabet.encode(), dtype=np.uint8)).argmax(axis=1)
    codes = codes.astype(np.uint8).reshape(len(used), width)[rows]
    columns = _column_order([opening] * has_header + list(lines[headers]), width, name)
    is_doubtful = first == first_line and re.fullmatch(r"\s*0\s*[,;\t]\s*1\s*", opening) is not None
    return Table(codes, columns, counts[is_valid], name, is_doubtful)


def _without_counts(lines: np.ndarray, opening: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """If every line is a bit string and a count, take the two apart."""
    pairs = {line: _ROW_WITH_COUNT.fullmatch(line) for line in set(lines)}
    if not any(pairs.values()):
        return lines, np.ones(len(lines), dtype=np.int64)
    titles = [opening, *takewhile(lambda line: not pairs[line], lines[:_MOST_TITLES])]
    named = [at for at, line in enumerate(titles) if _COUNT_NAME.search(line)]
    is_named, above = bool(named), titles[: max(named, default=0) + 1]
    body = [line for line in lines if pairs[line] or (line not in above and _word(line))]
    rows = [pairs[line] for line in body]
    if is_named and not all(rows):
        number = list(lines).index(line := body[rows.index(None)]) + 1
        raise ValueError(
            f"Cannot read {name!r}, line {number}: {line[:60]!r} is no bit string with a count."
        )
    if not all(rows):
        return lines, np.ones(len(lines), dtype=np.int64)
    strings, numbers = ([row[field] for row in rows if row] for field in (1, 2))
    if not is_named:
        # Two columns may also be two qubits, or two registers.
        if len(strings[0]) == 1 or len(set(strings)) < len(strings):
            return lines, np.ones(len(lines), dtype=np.int64)
        if not "".join(numbers).strip("01") and len(set(map(len, numbers))) == 1:
            if any(number.startswith("0") for number in numbers):
                return lines, np.ones(len(lines), dtype=np.int64)
            raise ValueError(
                f"Cannot read {name!r}: its second column could be counts, or further qubits. Put "
                "the line bitstring,count at the top, or join the two columns."
            )
    found = [pairs[line] for line in lines]
    counts = np.array([int(row[2]) if row else 0 for row in found])
    return np.array([row[1] if row else "" for row in found], dtype=object), counts


def _from_eigenvalues(word: str) -> str:
    """A 0 among eigenvalues is left to be refused."""
    if not re.fullmatch("[-01]*", word):
        return word
    return word.replace("0", "?").replace("-1", "-").translate(str.maketrans("1-", "01"))


def _column_order(headers: list[str], width: int, name: str) -> np.ndarray | None:
    """Return the columns from the highest qubit down, by names such as q0 or qubit_1."""
    for header in reversed(headers):
        if re.match(r"\W*(?:counts?|freq|frequency)\W*[,;\t]\W*\w", header, re.IGNORECASE):
            raise ValueError(f"Cannot read {name!r}: put its counts after the bit strings.")
        names = re.findall(r"([^\W\d_]+)[ _\[]?(\d+)", header)
        numbers = [int(number) for _, number in names]
        if len(set(numbers)) < len(names) or len({stem for stem, _ in names}) != 1:
            continue
        if len(names) == width:
            return np.argsort(numbers)[::-1]
        if len(names) == width - 1 and _COUNT_NAME.search(header):
            raise ValueError(
                f"Cannot read {name!r}: its last column holds counts. Join the bits before it "
                "into one string, under the line bitstring,count."
            )
    return None


def _word(line: str) -> str:
    """Return a line's entries, joined."""
    if _OTHER_SEPARATOR.search(line):
        line = _DECIMAL_COMMA.sub(r"\1.\2", line)
    line = _EMPTY_CELL.sub(",?,", line)
    entries = [entry for entry in _SEPARATORS.split(line) if entry]
    return "".join(
        whole[1] if (whole := _WHOLE_NUMBER.fullmatch(e)) else e for e in entries
    ).upper()


def _is_header(line: str, word: str, alphabet: str, width: int) -> bool:
    """Tell a title or column names from a first shot with a slip in it."""
    if word == "".join(map(str, range(width))) or word == "".join(map(str, range(1, width + 1))):
        return True
    if re.fullmatch(r"(NAN|N/?A|INF)+", word):
        return False
    strange = sum(letter not in alphabet for letter in word)
    has_words = any(letter.isalpha() and letter not in alphabet + "IXYZ" for letter in word)
    return has_words and (len(word) != width or strange == width) and not _is_slip(line, alphabet)


def _is_slip(line: str, alphabet: str) -> bool:
    entries = [_word(entry) for entry in _SEPARATORS.split(line) if entry]
    return 2 * sum(entry in tuple(alphabet) for entry in entries) >= len(entries)
