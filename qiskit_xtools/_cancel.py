"""A request to stop, which long loops can see however deep they are."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

_request: ContextVar[threading.Event | None] = ContextVar("cancel_request", default=None)


@contextmanager
def watching(request: threading.Event) -> Iterator[None]:
    """Let ``request`` stop this thread's work."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def stop_if_cancelled() -> None:
    """Raise ``CancelledError`` if the job behind this work has been cancelled."""
    if (request := _request.get()) is not None and request.is_set():
        raise CancelledError
