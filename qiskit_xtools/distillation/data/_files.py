"""Reading tables of outcomes or bases, one shot a line, however they were saved."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = re.compile(r"[\s,;|\"'\[\]()]+")
# Where something else parts the entries, a comma is a decimal one.
_OTHER_SEPARATOR = re.compile(r"""\d(?:\s+|\s*;\s*|["'][\s,;]+["'])\d""")
_EMPTY_CELL = re.compile(r"(?:^|[,;]) *[,;](?=.*\w)")
_DECIMAL_COMMA = re.compile(r"([01]),(0+)(?![\d,])")
_WHOLE_NUMBER = re.compile(r"\+?([01])(?:\.0*)?(?:[eE][+-]?0+)?")
# Not #N/A or #REF!, which are a spreadsheet's broken cells.
_COMMENT = re.compile(r"(?:^|\s)#(?!N/A|[A-Z0-9/]+[!?]).*")
_ALLOWED = {"outcome": "0 and 1", "basis": "X, Y and Z"}
_ALPHABETS = {"outcome": "01", "basis": "ZXY"}


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each shot and a column for each qubit, highest first, as places in an alphabet."""

    codes: np.ndarray
    name: str


def read_table(path: str | os.PathLike[str], kind: str) -> Table:
    """Read a file of the ``kind`` ``"outcome"`` or ``"basis"``."""
    name, alphabet = os.fspath(path), _ALPHABETS[kind]
    lines = np.array(re.split(r"\r\n|\r|\n", _decoded(Path(name).read_bytes())), dtype=object)
    # A file has many lines but few different ones, and each is parsed once.
    distinct = {line: index for index, line in enumerate(dict.fromkeys(lines))}
    which = np.fromiter(map(distinct.__getitem__, lines), dtype=int, count=len(lines))
    words = [_word(line) for line in distinct]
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
    return Table(codes.astype(np.uint8).reshape(len(used), width)[rows], name)


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Only a header can hold other characters than ASCII, so its code page does not matter.
    return content.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")


def _word(line: str) -> str:
    """Return a line's entries, joined. A comment has none."""
    line = _COMMENT.sub("", line)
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
