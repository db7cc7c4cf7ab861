"""Warnings that point at the user's line, however deep or on whichever thread they arise."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Issue a ``UserWarning`` from the nearest frame outside this package, unless it is held."""
    if (held := _held.get()) is not None:
        if message not in held:
            held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def holding(messages: list[str]) -> Iterator[None]:
    """Collect this thread's warnings in ``messages`` instead of issuing them."""
    token = _held.set(messages)
    try:
        yield
    finally:
        _held.reset(token)
