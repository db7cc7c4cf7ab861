"""Counts and their keys, in each form that tools give them. All keys are judged together."""

from __future__ import annotations

import re
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np


def read_outcomes(keys: Collection[Any], width: int) -> dict[Any, int]:
    """Return the integer that each key stands for."""
    has_signs = any(isinstance(key, str | tuple) and "-1" in str(key) for key in keys)
    plain = {key: _entries(key, has_signs) for key in keys}
    digits = [each for each in plain.values() if isinstance(each, str) and each.isdecimal()]
    are_bits = all(len(each) == width and not each.strip("01") for each in digits)
    # JSON turns integer keys into text, which has no leading zeros. But "10" alone could be either.
    are_decimal = not are_bits and all(each == str(int(each)) for each in digits)
    if are_decimal and not any(each.strip("01") for each in digits) and max(map(len, digits)) > 1:
        odd = min(digits, key=lambda each: len(each) == width)
        raise ValueError(
            f"An outcome must be {width} bits, or the integer that they spell; got {odd!r}, among "
            "keys that could be decimal or could have lost their leading zeros. Convert them with "
            "int(key), or pad them."
        )
    found = {
        key: _outcome(each, width, has_signs, 10 if are_decimal else 2)
        for key, each in plain.items()
    }
    for key, outcome in found.items():
        if not 0 <= outcome < 2**width:
            raise ValueError(
                f"An outcome must be {width} bits, or the integer that they spell; got {key!r}."
            )
    return found


def read_count(count: Any, where: str, fix: str) -> int:
    """Return a number of shots. An error says ``where`` it is, and the ``fix``."""
    # Whole numbers up to 1e15 are exact as floats.
    if not isinstance(count, Real) or not 0 <= float(count) <= 1e15 or count % 1:
        raise ValueError(
            f"The counts {where} must be whole numbers from 0 up, not probabilities; "
            f"got {count!r}. {fix}"
        )
    return round(float(count))


def _entries(key: Any, has_signs: bool) -> Any:
    """Return text without its spaces or, if it lists eigenvalues, those."""
    if not isinstance(key, str):
        return key
    if has_signs and re.fullmatch(r"[-+1,\s()\[\]]+", key):
        return tuple(map(int, re.findall("[-+]?1", key)))
    return key.replace(" ", "")


def _outcome(key: Any, width: int, has_signs: bool, base: int) -> int:
    """Return -1 for a key that is no outcome."""
    if isinstance(key, tuple):
        meanings = {1: "0", -1: "1"} if has_signs else {0: "0", 1: "1"}
        key, base = "".join(meanings.get(entry, "?") for entry in key), 2
    if isinstance(key, int | np.integer):
        return int(key)
    if not isinstance(key, str):
        return -1
    if re.fullmatch("0x[0-9a-fA-F]+|0b[01]+", key):
        return int(key, 0)
    is_valid = key.isdecimal() if base == 10 else len(key) == width and not key.strip("01")
    return int(key, base) if is_valid else -1
