"""Checks of the arguments that every family takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

# Counts are added as floats, which hold whole numbers exactly only up to 2**53.
_MOST_SHOTS = 10**15


def check_shots(name: str, value: Any) -> int:
    """Return a shot count as an ``int``; ``1e5`` is accepted, ``0.5`` is not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number of shots, such as 10_000; got {value!r}.")
    if not 1 <= float(value) <= _MOST_SHOTS or value % 1:
        raise ValueError(f"{name} must be a positive whole number up to 1e15; got {value!r}.")
    return round(float(value))


def check_precision(name: str, value: Any) -> float | None:
    """Return a wanted standard error as a ``float``, or ``None`` if there is none."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number or None; got {value!r}.")
    if not math.isfinite(value) or value < 0:
        raise ValueError(
            f"{name} is the standard error wanted, so it must be finite and non-negative; "
            f"got {value!r}. Pass a positive number, or None to spend default_shots."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def is_integer(value: Any) -> bool:
    """Tell whether ``value`` is a Python or NumPy integer other than a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)
