"""Sums of Pauli terms as text, the way that quantum libraries print them."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..._utils import check_count, check_flag, check_limit, decoded, uncommented

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = rf"[-+]?\s*{_REAL}(?:\s*[-+]\s*{_REAL}j|j)?"
_NUMBER = rf"(?:(?:np\.\w+)?\(\s*{_COMPLEX}\s*\)|[-+]?{_REAL}(?:[-+]{_REAL}j|j)?)"
# In a spreadsheet's cell, brackets alone would mean a negative number.
_CELL = rf"[\"']?(?!\(\s*{_REAL}\s*\)(?!\s*\*))(?P<coeff>{_NUMBER})[\"']?"
_NAME = r"[\"']?(?![IXYZ]+\b)[A-Za-z_]+[\"']?"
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
# What a library puts around the terms, and for a table its column names.
_WRAPPERS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"<SparseObservable with \d+ terms? on (?P<width>\d+) qubits?:(?P<terms>.*)>",
        r"QubitOperator:(?P<terms>.*)",
        r"\(\n(?P<terms>.*)\)",
        r"[\[{](?P<terms>\s*[(\[\"'].*)[\]}]",
        rf"{_NAME}[ ,;\t]+{_NAME} *\n(?P<terms>.*)",
        r"(?P<terms>.*)",
    )
]
_QISKIT = re.compile(r"SparsePauliOp\(\[(.*)\],\s*coeffs=\[(.*)\]\)", re.DOTALL)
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

    Raises:
        ValueError: If any part of the file cannot be read. The message gives its line.
    """
    step, name = 1 if check_flag("reverse_labels", reverse_labels) else -1, os.fspath(path)
    text = uncommented(re.sub(r"\r\n?", "\n", decoded(Path(name).read_bytes())))
    try:
        found, stated = _terms(text)
        terms = [_term(each, step) for each in found]
        if len(lengths := {len(each["label"]) for each in found if each.get("label")}) > 1:
            raise ValueError(f"its labels have different lengths, {sorted(lengths)}.")
    except ValueError as error:
        raise ValueError(f"Cannot read {name!r}: {error}") from None
    needed = max([stated, 1, *(qubit + 1 for _, qubits, _ in terms for qubit in qubits)])
    width = needed if num_qubits is None else check_count("num_qubits", num_qubits, needed)
    check_limit("letters", width * len(terms), _MOST_LETTERS, "Check the qubits' numbers.")
    return SparsePauliOp.from_sparse_list(terms, width)


def _terms(text: str) -> tuple[list[dict[str, str]], int]:
    """Return the parts of each term, and the width if the text states it."""
    if listed := _QISKIT.fullmatch(text.strip()):
        labels, coeffs = (re.sub(r"[\s'\"]", "", part).split(",") for part in listed.groups())
        if len(labels) != len(coeffs) or "..." in labels + coeffs:
            raise ValueError("NumPy has cut this printout short. Save the terms of to_list().")
        text = "\n".join(f"{label} {coeff}" for label, coeff in zip(labels, coeffs, strict=True))
    text = re.sub(r"(?m)[,;]+[ \t]*$", "", text.replace("\N{MINUS SIGN}", "-"))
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
    line, rest = text.count("\n", 0, max(stops)) + 1, text[max(stops) : end].partition("\n")[0]
    raise ValueError(f"line {line}, at {rest[:40]!r}, is no Pauli term with its coefficient.")


def _term(parts: dict[str, str], step: int) -> tuple[str, list[int], complex]:
    coeff = complex(re.sub(r"np\.\w+|\s", "", parts["coeff"] or "1"))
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
