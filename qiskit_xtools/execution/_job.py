"""Running a call: in the background as the job that a primitive hands back, or on this thread."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobStatus

from .._utils import defer_warnings, warn
from ._execution import Execution
from ._status import CallStatus


class Job(PrimitiveJob):
    """Runs ``function(*arguments)``, which spends its shots through ``execution`` if it has any.

    It warns from ``result``: on the worker thread, a warning made an error would lose shots.
    """

    def __init__(
        self, function: Callable[..., Any], *arguments: Any, execution: Execution | None = None
    ) -> None:
        self._messages: list[str] = []
        self._execution, self._is_cancelled = execution, False
        super().__init__(_deferring, self._messages, function, *arguments)

    @classmethod
    def performing(
        cls, execution: Execution, work: Callable[[Execution], Any], build: Callable[[Any], Any]
    ) -> Job:
        """Return the job whose result ``build`` makes from the plain data that ``work`` gives."""
        return cls(lambda: build(execution.perform(work)), execution=execution)

    def start(self) -> Job:
        """Run in the background, as Qiskit's own primitives do."""
        self._submit()  # PrimitiveJob is public, but has no public way to start.
        return self

    def result(self) -> Any:
        status = self._execution.status if self._execution else CallStatus()
        try:
            result = super().result()
        except KeyboardInterrupt:
            status.is_abandoned = True
            raise
        status.is_abandoned = False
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
        if self._execution is not None and not self._execution.status.ended.is_set():
            self._is_cancelled = True
            self._execution.cancel()
        return self._is_cancelled

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_execution": None, "_args": ()}

    def __repr__(self) -> str:
        return f"<Job {self.job_id()[:8]}: {self.status().name.lower()}>"


def run_blocking(execution: Execution, work: Callable[[Execution], Any]) -> Any:
    """Do a call's work on this thread, with its warnings at the end."""
    messages: list[str] = []
    result = _deferring(messages, execution.perform, work)
    for message in messages:
        warn(message)
    return result


def _deferring(messages: list[str], function: Callable[..., Any], *arguments: Any) -> Any:
    with defer_warnings(messages):
        return function(*arguments)
