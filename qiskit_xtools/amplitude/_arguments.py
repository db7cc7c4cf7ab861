"""Checks of the arguments of amplitude estimation."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._utils import is_integer

_MOST_COUNT = 1e15  # Below 2^53, up to which a float holds every whole number.
MAX_DEPTH = 2**20  # Far past any device, and the deepest at which the search is tested.


def check_schedule(schedule: Any) -> list[int]:
    """Read a schedule as Qiskit does: ``n`` stands for depths 0, 1, 2, 4, ..., 2^(n-1)."""
    if isinstance(schedule, float):
        raise ValueError(
            f"evaluation_schedule must be an integer or a list of depths; got {schedule}. For a "
            "precision, use the keyword epsilon_target."
        )
    if not is_integer(schedule):
        return whole_numbers("evaluation_schedule", schedule, most=MAX_DEPTH).tolist()
    if not 0 <= schedule <= MAX_DEPTH.bit_length():
        raise ValueError(
            f"An integer evaluation_schedule n means depths 0, 1, 2, 4, ..., 2**(n-1), and must be "
            f"from 0 to {MAX_DEPTH.bit_length()}; got {schedule}. For chosen depths, pass a list."
        )
    return [0, *(2**power for power in range(schedule))]


def check_fraction(name: str, value: Any, most: float) -> float:
    """Return a number above 0 and at most ``most``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most:
        raise ValueError(f"{name} must be a number above 0 and at most {most}; got {value!r}.")
    return float(value)


def whole_numbers(
    name: str, values: Any, *, most: float = _MOST_COUNT, size: int | None = None
) -> np.ndarray:
    """Return a list of counts. Given ``size``, one number may stand for all."""
    numbers = numbers_within(name, values, most=most, size=size)
    if (numbers % 1).any():
        raise ValueError(f"{name} must hold whole numbers; got {values!r}.")
    return numbers.astype(np.int64)


def numbers_within(name: str, values: Any, *, most: float, size: int | None = None) -> np.ndarray:
    """Return a list of numbers from 0 to ``most``. Given ``size``, one may stand for all."""
    try:
        numbers = np.asarray(list(values) if np.iterable(values) else values)
    except ValueError:
        numbers = np.array(None)
    if size is not None and numbers.ndim == 0:
        numbers = np.full(size, numbers)
    if numbers.dtype.kind not in "iuf" or numbers.ndim != 1 or not len(numbers):
        raise ValueError(f"{name} must be a list of one or more numbers; got {values!r}.")
    if size not in (None, len(numbers)):
        raise ValueError(
            f"{name} must have a number for each of {size} depths; got {len(numbers)}."
        )
    if not ((numbers >= 0) & (numbers <= most)).all():
        raise ValueError(f"{name} must hold numbers from 0 to {most:,.0f}; got {values!r}.")
    return numbers.astype(float)
