"""Between a run and the person who waits for it: progress bars, warnings and cancellation."""

from __future__ import annotations

import inspect
import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import Any

logger = logging.getLogger("qiskit_xtools")

# By hand: work that ends sooner shows no bar, which would only flicker.
DELAY_SECONDS = 2.0

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_began: ContextVar[float | None] = ContextVar("began", default=None)

_PACKAGE = str(Path(__file__).parents[1])
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)

_request: ContextVar[threading.Event | None] = ContextVar("cancel_request", default=None)


def pluralize(count: int, noun: str, plural: str | None = None) -> str:
    """Return "1 shot" or "2,000 shots"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def as_one_wait() -> AbstractContextManager[None]:
    """Count the delay of every bar inside from now, so that many short steps show one too."""
    return _setting(_began, time.monotonic())


def quietly() -> AbstractContextManager[None]:
    """Show no bar for the work inside."""
    return _setting(_is_quiet, True)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done, which is also where a cancelled job stops.

    Only the outermost bar is shown, so that no two fight for a line.
    """
    bar = None if _is_quiet.get() else _bar(label, total)

    def advance(amount: int) -> None:
        stop_if_cancelled()
        if bar is not None:
            bar.update(amount)

    try:
        with quietly():
            yield advance
    finally:
        if bar is not None:
            bar.close()


def _bar(label: str, total: int | None) -> Any:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    in_notebook = hasattr(shell, "kernel")
    if not (in_notebook or getattr(sys.stderr, "isatty", bool)()):
        return None
    if in_notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    waited = 0 if (began := _began.get()) is None else time.monotonic() - began
    delay = max(DELAY_SECONDS - waited, 0)
    return tqdm(desc=label, total=total, delay=delay, leave=False, miniters=0, unit="")


def warn(message: str, *, at_once: bool = False) -> None:
    """Issue a ``UserWarning`` from the nearest frame outside this package, unless it is held."""
    if (held := _held.get()) is not None and not at_once:
        if message not in held:
            held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def defer_warnings(messages: list[str]) -> AbstractContextManager[None]:
    """Collect this thread's warnings in ``messages`` instead of issuing them."""
    return _setting(_held, messages)


def cancellable(request: threading.Event) -> AbstractContextManager[None]:
    """Let ``request`` stop this thread's work."""
    return _setting(_request, request)


def stop_if_cancelled() -> None:
    """Raise ``CancelledError`` if the job behind this work has been cancelled."""
    if (request := _request.get()) is not None and request.is_set():
        raise CancelledError
