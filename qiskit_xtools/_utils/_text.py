"""Text files and the tables in them, however they were saved.

A table's layout is found here: separators, decimal marks, titles, column names and row labels.
What the cells mean is left to each reader.
"""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from ._feedback import warn

Row = tuple[str, ...]

_PLAIN = str.maketrans("\N{MINUS SIGN}", "-", "\ufeff") | {
    wide: wide - 0xFEE0
    for wide in range(0xFF01, 0xFF5F)  # Unicode's full-width copy of ASCII.
}
# A spreadsheet's broken cell, such as #N/A or #REF!, is no comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z0-9/]+[!?]).*")
_NO_CONTENT = re.compile(r"""\n[ \t]*(?://.*|```.*|"?sep=.*)""")
# The digits of a name, such as X1 or pandas' "Unnamed: 0", start no number.
_PARTING_COMMA = re.compile(r",(?:(?<!\d,)|(?!\d))|(?:[IXYZ]_?|Unnamed: )\d+,")
_MISSING = re.compile(r"[-+]?(?:nan|inf)|n/?a|#.*", re.IGNORECASE)
_LABELS = re.compile(r"|index|idx|unnamed: 0", re.IGNORECASE)
_REMARKS = re.compile(r"(?:remark|note|comment|description)s?", re.IGNORECASE)
# Columns that often stand beside the data, and are never to be taken for them.
_OTHER_QUANTITY = (
    r"id|run|shot|time\w*|energy|energies|prob\w*|percent\w*|.*%.*|fraction|std\w*|sigma|err\w*"
)
REAL_NAME = r"val\w*|v|re|real|data|coef\w*|weights?"
IMAGINARY_NAME = r"(?:.*[\W_]|val\w*)?im(?:ag.*|g|[\W_].*)?|ival\w*"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,\xa0\u202f])\d{3}(?:\1\d{3})*(?!\1)([.,]\d+)?")


def encoding_of(start: bytes) -> str:
    """Return the Unicode encoding of a file that starts so."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decoded(content: bytes) -> str:
    """Return the text, with plain line ends, digits and minus signs."""
    # Only a header can hold other characters than ASCII, so its code page does not matter.
    text = content.decode(encoding_of(content), errors="replace")
    return re.sub(r"\r\n?", "\n", text).translate(_PLAIN).rstrip("\x1a")


def uncommented(text: str) -> str:
    """Blank out comments, code fences and Excel's ``sep=`` line."""
    return _NO_CONTENT.sub("\n", "\n" + _COMMENT.sub("", text))[1:]


def warn_of_thousands(text: str) -> None:
    """Warn if every point could mark thousands, as it does where cells are parted by semicolons."""
    grouped = r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\deE])"
    found = ";" in text and re.search(grouped, text := uncommented(text))
    if found and ";" in text and not re.search(r"[.,]\d", re.sub(grouped, "", text)):
        warn(
            f"The point in {found[0]} is taken for a decimal one, but between semicolons it could "
            "mark thousands. Save the file with commas between the cells, and no thousands marks."
        )


def is_numbering(cells: Sequence[str]) -> bool:
    """Tell whether cells count up from 0 or from 1. Bit strings such as 00 and 01 do not."""
    start = int(cells[0].startswith("1")) if cells else 0
    try:
        return bool(cells) and all(
            float(cell) == n and not cell.startswith(("00", "01"))
            for n, cell in enumerate(cells, start)
        )
    except ValueError:
        return False


@dataclass(frozen=True)
class Table:
    """The cells of a text file.

    Attributes:
        lines: The file's lines.
        places: The index in ``lines`` of each row.
        rows: The cells, up to the last that is not empty. Rows may differ in length.
        names: The column names in lower case, if there are any.
        may_be_title: Whether those could also be the words of a title.
    """

    lines: list[str]
    places: list[int]
    rows: list[Row]
    names: Row = ()
    may_be_title: bool = False

    def column(self, index: int) -> list[str]:
        """Return a column, with empty cells for rows that are too short."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def without_column(self, index: int) -> Table:
        """Return the other columns."""
        names, *rows = (row[:index] + row[index + 1 :] for row in (self.names, *self.rows))
        return replace(self, rows=rows, names=names)

    def below_first_row(self) -> Table:
        """Take the first row for the column names."""
        names = tuple(map(str.lower, self.rows[0]))
        return Table(self.lines, self.places[1:], self.rows[1:], names)

    def error(self, row: int, fault: str) -> ValueError:
        """Return an error that quotes a row's line."""
        place = self.places[row]
        line = self.lines[place].strip()
        is_odd = re.search("[a-z]{2}", line) or len(self.rows[row]) == 1 < len(self.rows[-1])
        hint = " If it is a title, put # before it." * bool(is_odd and not (row or self.names))
        return ValueError(f"line {place + 1}: {line[:60]!r} {fault}.{hint}")

    def unknown(self, index: int, wanted: str) -> ValueError:
        """Return the error for a named column that a reader has no use for."""
        fault = f"has the column {self.names[index]!r}, which is not understood"
        return self.error(0, f"{fault}. Remove or rename it, to leave {wanted}")

    def is_other_quantity(self, index: int) -> bool:
        """Tell whether a column's name shows that it is no part of the data."""
        return bool(re.fullmatch(_OTHER_QUANTITY, self.names[index]))

    def assume(self, index: int, meaning: str, wanted: str) -> None:
        """Warn that a column of unknown name is read by its place, or refuse it."""
        if self.is_other_quantity(index):
            raise self.unknown(index, wanted)
        warn(f"The column {self.names[index]!r} is taken for {meaning}. Name the columns {wanted}.")

    def value_columns(self, taken: Sequence[int], wanted: str) -> list[int]:
        """Return the column of values, and any of imaginary parts. Only ``taken`` may be left."""
        left = [n for n in range(max(map(len, self.rows))) if n not in taken]
        imaginary = [n for n in left if re.fullmatch(IMAGINARY_NAME, self.names[n])][:1]
        real = [n for n in left if n not in imaginary]
        named = [n for n in real if re.fullmatch(REAL_NAME, self.names[n])]
        if len(real) == 2 and not imaginary and self._may_be_real_part(real[0], named):
            self.assume(real[1], "imaginary parts", wanted)
        elif len(real) > 1:
            kept = named[0] if named else min(real, key=self.is_other_quantity)
            raise self.unknown(next(n for n in real if n != kept), wanted)
        elif not real:
            raise self.error(0, f"has no value. The columns should be {wanted}")
        return real + imaginary

    def _may_be_real_part(self, index: int, named: list[int]) -> bool:
        return self.names[index] in ("re", "real") or not (named or self.is_other_quantity(index))


def read_table(text: str, is_value: Callable[[str], object], known_names: str) -> Table:
    """Return the data in ``text``, with decimal points, and without row labels or remarks.

    Args:
        text: What :func:`decoded` returns.
        is_value: Whether a cell looks like data. That tells the first row from a title.
        known_names: A pattern for the usual column names. A comment that is mostly made of them
            is a header, as ``numpy.savetxt`` writes it.
    """
    lines, plain = text.split("\n"), uncommented(text).split("\n")
    # A file of shots has many lines but few different ones, and each is parsed once.
    cells = {line: _cells(line) for line in set(plain)}
    places = [place for place, line in enumerate(plain) if cells[line]]
    if not places:
        return Table(lines, [], [])
    last = plain[places[-1]]
    first = next((n for n, at in enumerate(places) if _is_data(plain[at], last, is_value)), 0)
    known_names += f"|{_OTHER_QUANTITY}"
    top = [cells[plain[at]] for at in places[first : first + 3]]
    if len(top) == 3 and len(top[0]) == 1 < len(top[1]) and _are_known(top[1], known_names):
        first += 2  # Above a header, even 2024 or XXZ is a title.
    header = plain[places[first - 1]] if first else ""
    if _separator(header) == "," and _are_known(cells[header], known_names):
        # Below it, commas part the cells even if those hold blanks, as Qiskit's keys do.
        alike = (line for line in cells if line.count(",") == header.count(","))
        cells |= {line: _cells(line, ",") for line in alike if _separator(line) == " "}
    table = Table(lines, places[first:], [cells[plain[at]] for at in places[first:]])
    table = _with_names(table, plain, known_names)
    table = _without_labels(table, is_value)
    for index in reversed(range(len(table.names))):
        if _REMARKS.fullmatch(table.names[index]):
            table = table.without_column(index)
    return _with_decimal_points(table, _separator(last))


def _separator(line: str) -> str:
    line = line.strip().rstrip(",; \t")
    if ";" in line:
        return ";"
    # Where blanks part the cells, a comma between digits is a decimal one.
    if "," in line and (not (" " in line or "\t" in line) or _PARTING_COMMA.search(line)):
        return ","
    return "\t" if "\t" in line and not re.search(r"\d +[-+\d]", line) else " "


def _cells(line: str, separator: str = "") -> Row:
    separator, line = separator or _separator(line), line.strip().rstrip(",; \t")
    if separator == " " and '"' not in line and "'" not in line:
        return tuple(line.split())
    try:
        parsed = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return (line,)
    keeps_empty = separator in ",;" or '""' in line
    cells = [cell.strip(" \t\xa0'") for cell in parsed if cell or keeps_empty]
    while cells and not cells[-1]:
        cells.pop()
    # A spreadsheet that did not split a line quotes all of it.
    return _cells(cells[0]) if len(cells) == 1 and cells[0] != line else tuple(cells)


def _is_data(line: str, last: str, is_value: Callable[[str], object]) -> bool:
    """Tell a first row from a title. One with a slip in it must be refused, not skipped."""
    row, model, separator = _cells(line), _cells(last), _separator(last)
    is_alike = (_separator(line), len(row)) == (separator, len(model))
    if not is_alike and line.count(separator) == len(model) - 1 > 0:
        row, is_alike = tuple(line.split(separator)), True
    words = [cell for cell in row if cell and not (is_value(cell) or _MISSING.fullmatch(cell))]
    if not re.search(r"[^\W\d_]", "".join(words)):
        return bool(re.search(r"[^-=_,;\s]", line))
    values = sum(map(bool, row)) - len(words)
    if not is_alike:
        return values > len(words)
    if len(row) == 1:
        fitting = sum(bool(is_value(letter)) for letter in row[0])
        return len(row[0]) == len(model[0].lstrip("+-")) <= 2 * fitting
    return 2 * values >= max(sum(bool(is_value(cell)) for cell in model), 1)


def _are_known(names: Row, known_names: str) -> bool:
    return 2 * sum(bool(re.fullmatch(known_names, name.lower())) for name in names) > len(names)


def _with_names(table: Table, plain: list[str], known_names: str) -> Table:
    """Take the names from the nearest line above the rows that fits their columns."""
    width = max(map(len, table.rows))
    for place in reversed(range(table.places[0])):
        is_comment = not plain[place].strip()
        line = table.lines[place].strip().lstrip("#") if is_comment else plain[place]
        names = tuple(map(str.lower, _cells(line)))
        if not (are_known := _are_known(names, known_names)) and is_comment:
            continue
        if not is_comment and line[0].isspace() and len(names) == width - 1:
            labels = tuple(map(str.lower, table.column(0)))
            is_corner = line[0] == "\t" != table.lines[table.places[0]][0]
            names = ("",) * (is_corner or is_numbering(labels) or labels == names) + names
        # More names than cells mean empty columns, unless they are the words of a title.
        is_list = _separator(line) != " " or line.islower()
        has_spare = is_list and all(name.isidentifier() for name in names if name)
        if re.search(r"\w", line) and (len(names) == width or (len(names) > width and has_spare)):
            may_be_title = _separator(line) == " " and not are_known
            return replace(table, names=names, may_be_title=may_be_title)
        if are_known and has_spare and not is_comment and _separator(line) != " ":
            row = next(n for n, cells in enumerate(table.rows) if len(cells) > len(names))
            fault = f"has {len(table.rows[row])} cells, but the header names {len(names)}"
            hint = "Name every column. A decimal comma needs semicolons between the cells"
            raise replace(table, names=names).error(row, f"{fault}. {hint}")
    return table


def _without_labels(table: Table, is_value: Callable[[str], object]) -> Table:
    """Drop a first column that only labels the rows, as pandas writes one."""
    top = table.rows[0]
    if top[:2] == ("", "Unnamed: 0"):  # Saved, loaded and saved again.
        return _without_labels(table.without_column(0), is_value)
    if len(table.rows) > 1 and len(top) == len(table.rows[1]) - 1:
        top = ("", *top) if table.lines[table.places[0]][0].isspace() else top
    if not top[0] or not (is_value(top[0]) or top[0][0].isdigit()):
        below = replace(table.below_first_row(), names=tuple(map(str.lower, top)))
        is_corner = _LABELS.fullmatch(top[0]) and is_numbering(top[1:])
        if below.rows and (is_corner or (len(top) > 2 and list(top[1:]) == below.column(0))):
            numbers = [int(cell) for cell in top[1:] if cell.isdecimal()]
            are_indices = is_corner or (len(numbers) == len(top) - 1 and numbers == sorted(numbers))
            if not (top[0] or are_indices) and all(map(is_value, top[1:])):
                fault = "could be labels, or entries of which the first is missing"
                raise table.error(0, f"{fault}. Put the word index, or that entry, in the corner")
            table = below if len(set(below.column(0))) == len(below.rows) else table
    if len(table.names) < 2:
        return table
    labels, names = table.column(0), list(table.names[1:])
    if len(labels) == len(names) > 1 and sorted(map(str.lower, labels)) == sorted(names):
        if list(map(str.lower, labels)) != names:
            raise ValueError("its rows and columns have their labels in different orders.")
        return table.without_column(0)
    if not _LABELS.fullmatch(table.names[0]):
        return table
    # The labels of a pandas Series may be the data: bit strings, or Pauli strings.
    are_numbers = all(label.isdecimal() and label == str(int(label)) for label in labels)
    are_labels = are_numbers or is_numbering(labels) or not any(map(is_value, labels))
    return table.without_column(0) if are_labels and len(set(labels)) == len(labels) else table


def _with_decimal_points(table: Table, separator: str) -> Table:
    """Respell numbers such as 0,5 and 1.234,5, but do not guess what 1,234 means."""
    joined = "".join(chain.from_iterable(distinct := set(table.rows)))
    if "," not in joined and joined.isascii():
        return table
    cells = set(chain.from_iterable(distinct))
    spelled, doubtful = {cell: re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in cells}, set()
    for cell in cells:
        if grouped := _GROUPED.fullmatch(cell):
            if grouped[1].isspace() or grouped[2] or cell.count(grouped[1]) > 1:
                spelled[cell] = cell.replace(grouped[1], "").replace(",", ".")
            else:
                doubtful.add(cell)
    marks = set(re.findall(r"[.,](?=\d+(?![\d.,]))", " ".join(cells - doubtful)))
    marks = marks or set("," * (separator == ";"))
    if unclear := {cell for cell in doubtful if marks != {cell[-4]}}:
        row, cell = next((n, c) for n, row in enumerate(table.rows) for c in row if c in unclear)
        fault = f"has {cell}, where {cell[-4]!r} could mark decimals or thousands"
        error = table.error(row, f"{fault}. Save it with decimal points and no thousands marks")
        if marks or separator == ",":
            raise error
        warn(f"A comma is taken for a decimal one, but {error}")
    return replace(table, rows=[tuple(map(spelled.__getitem__, row)) for row in table.rows])
