"""Sums of Pauli terms as text, the way that quantum libraries print them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..._utils import (
    IMAGINARY_NAME,
    REAL_NAME,
    Table,
    check_count,
    check_flag,
    check_limit,
    decoded,
    is_numbering,
    read_table,
    uncommented,
    warn_of_thousands,
)

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = rf"[-+]?\s*{_REAL}(?:\s*[-+]\s*{_REAL}j|j)?"
_NUMBER = rf"(?:(?:np\.\w+)?\(\s*{_COMPLEX}\s*\)|[-+]?{_REAL}(?:[-+]{_REAL}j|j)?)"
# In a spreadsheet's cell, brackets alone would mean a negative number.
_CELL = rf"[\"']?(?!\(\s*{_REAL}\s*\)(?!\s*\*))(?P<coeff>{_NUMBER})[\"']?"
_LABEL = r"[IXYZ]+(?![\w(])"
_FACTOR = r"(?:[IXYZ]_?\d+|(?:Pauli[XYZ]|Identity|[IXYZ])\((?:wires=)?\[?[\d, ]*\]?\))"
_PRODUCT = rf"{_FACTOR}(?:[ @*]*{_FACTOR})*"
_SIGN = r"(?P<sign>[-+]\s+|\+)?"
# The forms that a whole file may have. Each is a repeated term.
_FORMS = [
    re.compile(rf"\s*{form}")
    for form in (
        rf"{_SIGN}(?:(?P<coeff>{_NUMBER}) *\*? *|(?=[IXYZP]))"
        rf"(?P<factors>\[(?:{_PRODUCT})? *\]|\((?:{_PRODUCT})?\)|{_PRODUCT})",
        rf"{_SIGN}{_CELL}[\s,;*]*[\"']?(?P<label>{_LABEL})[\"']?",
        rf"[(\[]?\s*[\"']?(?P<label>{_LABEL})[\"']?[\s,;:]+{_CELL}\s*[)\]]?,?",
    )
]
# What a library puts around the terms.
_WRAPPERS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"<SparseObservable with \d+ terms? on (?P<width>\d+) qubits?:(?P<terms>.*)>",
        r"QubitOperator:(?P<terms>.*)",
        r"\(\n(?P<terms>.*)\)",
        r"[\[{](?P<terms>\s*[(\[\"'].*)[\]}]",
        r"(?P<terms>.*)",
    )
]
_QISKIT = re.compile(r"SparsePauliOp\(\[(.*)\],\s*coeffs=\[(.*)\]\)", re.DOTALL)
# A piece of any of those forms, as opposed to a word of a title.
_PIECE = re.compile(
    r"(?:[\W\d_IXYZ]|(?<=[\d.])[eEj]|Pauli[XYZ]|Identity\(|wires=|np\.\w+|Sparse\w+)+"
)
# A line that opens with a coefficient, or is a name and a number, is more likely a term.
_NO_TITLE = re.compile(r"\W*(?:\d*\.\d|\d+\s*[*\[]|\S+[\s,;:=]+[-+]?\d*\.\d+\W*$)")
_NAMES = rf"pauli\w*|labels?|terms?|op|operators?|{REAL_NAME}|{IMAGINARY_NAME}"
# Qiskit stores two bytes for each letter, so this is 2 GB.
_MOST_LETTERS = 2**30


def read_pauli_sum(
    path: str | os.PathLike[str], *, num_qubits: int | None = None, reverse_labels: bool = False
) -> SparsePauliOp:
    """Read a Hamiltonian as OpenFermion, HamLib, PennyLane or Qiskit prints it, or as a table.

    A table has a label and a coefficient for each term, in either order, in columns or on
    alternate lines. A factor such as ``X3`` or ``X(3)`` always acts on qubit 3.

    Args:
        path: The file.
        num_qubits: The width. By default, the least that holds every term.
        reverse_labels: Whether labels such as ``XIZ`` have qubit 0 on the left, as PennyLane and
            Cirq write them. By default it is on the right, as in Qiskit.

    Returns:
        A ``SparsePauliOp``.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If any part of the file cannot be read, or ``num_qubits`` is too small. The
            message names a bad line.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "hamiltonian.txt")
        ...     _ = path.write_text("0.5 [X0 X1] + -1.0 [Z0]")
        ...     read_pauli_sum(path).to_list()
        [('XX', (0.5+0j)), ('IZ', (-1+0j))]
    """
    step, name = 1 if check_flag("reverse_labels", reverse_labels) else -1, os.fspath(path)
    try:
        found, stated = _terms_in_file(text := decoded(Path(name).read_bytes()))
        warn_of_thousands(text)
        terms = [_term(each, step) for each in found]
        if len(lengths := {len(each["label"]) for each in found if each.get("label")}) > 1:
            raise ValueError(f"its labels have different lengths, {sorted(lengths)}.")
    except ValueError as error:
        raise ValueError(f"Cannot read {name!r}: {error}") from None
    needed = max([stated, 1, *(qubit + 1 for _, qubits, _ in terms for qubit in qubits)])
    width = needed if num_qubits is None else check_count("num_qubits", num_qubits, needed)
    check_limit("letters", width * len(terms), _MOST_LETTERS, "Check the qubits' numbers.")
    return SparsePauliOp.from_sparse_list(terms, width)


def _terms_in_file(text: str) -> tuple[list[dict[str, str]], int]:
    """Read the text as it is, or else below its titles, or else as a table."""
    lines = uncommented(text).split("\n")
    with suppress(ValueError):
        return _terms("\n".join(lines))
    table = read_table(text, _PIECE.fullmatch, _NAMES)
    for at in range(table.places[0] if table.rows else 0):
        if _NO_TITLE.match(lines[at]):
            return _terms("\n".join(lines))
        lines[at] = ""
    try:
        return _terms(body := "\n".join(lines))
    except ValueError:
        is_printed = "*" in body or _QISKIT.search(body)
        if is_printed or not any(len(row) > 1 and _labels(row) for row in table.rows):
            raise
    return _table_terms(table), 0


def _labels(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if re.fullmatch(f"[IXYZ]+|{_PRODUCT}", cell)]


def _table_terms(table: Table) -> list[dict[str, str]]:
    if is_numbering(table.rows[0]):
        table = table.below_first_row()
    if len(table.rows) > 1 and len(table.rows[0]) == 3 and is_numbering(table.column(0)):
        # Before the labels, 0,5 and 1,25 could also be coefficients with decimal commas.
        are_split = not table.names and all(map(str.isdecimal, table.column(1)))
        table = table if are_split else table.without_column(0)
    top, order = table.rows[0], None
    if len(table.rows) == 2 and 1 < len(_labels(top)) == len(top) == len(table.rows[1]):
        # A column for each term.
        rows = list(zip(*table.rows, strict=True))
        table = Table(table.lines, table.places[1:] * len(rows), rows)
    elif len(table.names) >= len(top) > 2 and _labels(top) and not table.may_be_title:
        order = [top.index(_labels(top)[0])]
        order += table.value_columns(order, "label,coefficient or label,real,imag")
    terms = []
    for at, row in enumerate(table.rows):
        if not (labels := _labels(row)):
            raise table.error(at, "has no label of I, X, Y and Z")
        if order:
            parts = [row[n] if n < len(row) else "" for n in order[1:]]
        elif len(row) > 2:
            raise table.error(
                at,
                "has more than a label and a coefficient. Put a line such as label,real,imag at "
                "the top. A decimal comma needs semicolons between the cells",
            )
        else:
            parts = ["".join(cell for cell in row if cell != labels[0])]
        for coeff in parts:
            if not re.fullmatch(_CELL, coeff):
                fault = (
                    "could be negative in those brackets" if coeff[:1] == "(" else "is no number"
                )
                raise table.error(at, f"has a coefficient that {fault if coeff else 'is missing'}")
        kind = "factors" if labels[0].strip("IXYZ") else "label"
        terms.append({kind: labels[0], **dict(zip(("coeff", "imag"), parts, strict=False))})
    return terms


def _terms(text: str) -> tuple[list[dict[str, str]], int]:
    """Return the parts of each term, and the width if the text states it."""
    if listed := _QISKIT.fullmatch(text.strip()):
        labels, coeffs = (re.sub(r"[\s'\"]", "", part).split(",") for part in listed.groups())
        if len(labels) != len(coeffs) or "..." in labels + coeffs:
            raise ValueError("NumPy has cut this printout short. Save the terms of to_list().")
        text = "\n".join(f"{label} {coeff}" for label, coeff in zip(labels, coeffs, strict=True))
    text = re.sub(r"(?m)[,;]+[ \t]*$", "", text)
    span = len(text) - len(text.lstrip()), len(text.rstrip())
    if span[0] >= span[1]:
        raise ValueError("it has no terms.")
    inner = next(filter(None, (wrapper.fullmatch(text, *span) for wrapper in _WRAPPERS)))
    end, stops = inner.start("terms") + len(inner["terms"].rstrip()), []
    for form in _FORMS:
        found, at = [], inner.start("terms")
        while match := form.match(text, at, end):
            found.append(match.groupdict(""))
            at = match.end()
        if at == end and found:
            return found, int(inner.groupdict().get("width", 0))
        stops.append(at + len(text[at:end]) - len(text[at:end].lstrip()))
    at, rest = text.count("\n", 0, max(stops)), text[max(stops) : end].partition("\n")[0]
    line = text.split("\n")[at].strip()
    if re.search(r"(?<![\w.])\d+,\d", re.sub(r"\[[\d, ]*\]", "", line)):
        raise ValueError(f"line {at + 1}: {line[:60]!r} has a decimal comma. Write a point.")
    raise ValueError(
        f"line {at + 1}: {line[:60]!r} is no Pauli term with a number for its coefficient, from "
        f"{rest[:20]!r} on."
    )


def _term(parts: dict[str, str], step: int) -> tuple[str, list[int], complex]:
    coeff, imag = (
        complex(re.sub(r"np\.\w+|\s", "", part))
        for part in (parts["coeff"] or "1", parts.get("imag", "0"))
    )
    coeff += 1j * imag
    coeff *= -1 if parts.get("sign", "").startswith("-") else 1
    if not np.isfinite(coeff):
        raise ValueError(f"the coefficient {parts['coeff']} is too large.")
    if label := parts.get("label"):
        return label[::step], list(range(len(label))), coeff
    factors = [
        (factor.removeprefix("Pauli")[0], int(qubit))
        for factor in re.findall(_FACTOR, parts["factors"])
        for qubit in re.findall(r"\d+", factor)
    ]
    if len({qubit for _, qubit in factors}) < len(factors):
        raise ValueError(f"the term {parts['factors']} names a qubit twice.")
    return "".join(letter for letter, _ in factors), [qubit for _, qubit in factors], coeff
