"""The job object that a primitive hands back."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobStatus

from .._warnings import holding, warn
from ._call import Call


class Job(PrimitiveJob):
    """Runs ``function(*arguments)``, or ``function(call, *arguments)`` if it runs circuits.

    It warns from ``result``: on the worker thread, a warning made an error would lose shots.
    """

    def __init__(
        self, function: Callable[..., Any], *arguments: Any, call: Call | None = None
    ) -> None:
        self._messages: list[str] = []
        self._call, self._is_cancelled = call, False
        work = (function,) if call is None else (call.perform, function)
        super().__init__(_held, self._messages, *work, *arguments)

    def start(self) -> Job:
        """Run in the background, as Qiskit's own primitives do."""
        self._submit()  # PrimitiveJob is public, but has no public way to start.
        return self

    def result(self) -> Any:
        try:
            result = super().result()
        except KeyboardInterrupt:
            self._abandon(True)
            raise
        self._abandon(False)
        if self._is_cancelled:
            raise CancelledError
        while self._messages:
            warn(self._messages.pop(0))
        return result

    def status(self) -> JobStatus:
        if self._is_cancelled:
            return JobStatus.CANCELLED
        # The base class takes a thread that has yet to start for an error, and remembers that.
        is_running = self._future is not None and not self._future.done()
        return JobStatus.RUNNING if is_running else super().status()

    def cancel(self) -> bool:
        """Stop, and cancel the sampler's jobs. Return false if it is too late."""
        if self._call is not None and not self._call.ended.is_set():
            self._is_cancelled = True
            self._call.cancel()
        return self._is_cancelled

    def _abandon(self, is_abandoned: bool) -> None:
        if self._call is not None:
            self._call.is_abandoned = is_abandoned

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_call": None, "_args": ()}

    def __repr__(self) -> str:
        return f"<Job {self.job_id()[:8]}: {self.status().name.lower()}>"


def run_here(call: Call, function: Callable[..., Any], *arguments: Any) -> Any:
    """Do a call's work on this thread, with its warnings at the end."""
    messages: list[str] = []
    result = _held(messages, call.perform, function, *arguments)
    for message in messages:
        warn(message)
    return result


def _held(messages: list[str], function: Callable[..., Any], *arguments: Any) -> Any:
    with holding(messages):
        return function(*arguments)
