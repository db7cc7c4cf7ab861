"""Running a call: in the background as the job that a primitive hands back, or on this thread."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from typing import Any

from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobStatus

from .._utils import defer_warnings, never_swallowed, warn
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
        self._on_result: list[Callable[[], None]] = []
        super().__init__(_deferring, self._messages, function, *arguments)

    @classmethod
    def performing(
        cls, execution: Execution, work: Callable[[Execution], Any], build: Callable[[Any], Any]
    ) -> Job:
        """Return the job whose result ``build`` makes from the plain data that ``work`` gives."""
        return cls(lambda: build(execution.perform(work)), execution=execution)

    def start(self) -> Job:
        """Run in the background, as Qiskit's own primitives do."""
        self._submit()
        return self

    def _submit(self) -> None:
        super()._submit()  # PrimitiveJob is public, but has no public way to start.
        adapter = self._execution and self._execution.device.adapter
        if self._execution and getattr(adapter and adapter.sampler, "mode", None) is not None:
            self._execution.status.submitted.wait()  # The Batch may close as soon as this returns.

    def on_result(self, function: Callable[[], None]) -> Job:
        """Call ``function`` when the user first takes the result, and so in the program's order."""
        self._on_result.append(function)
        return self

    def job_ids(self) -> list[str]:
        """Return the ids of the service's jobs so far. A plain simulator's are not kept."""
        return [str(job.job_id()) for job in self._jobs_with("job_id")]

    def usage(self) -> float:
        """Return the seconds that the service has charged for those jobs."""
        return sum(job.usage() or 0 for job in self._jobs_with("usage"))

    def metrics(self) -> dict[str, Any]:
        """Return their joint ``timestamps`` and ``usage``, and under ``jobs`` those of each."""
        jobs = [job.metrics() for job in self._jobs_with("metrics")]
        timestamps = {}
        for name, pick in {"created": min, "running": min, "finished": max}.items():
            stamps = filter(None, (job.get("timestamps", {}).get(name) for job in jobs))
            timestamps[name] = pick(stamps, default=None)
        usages = [job.get("usage", {}) for job in jobs]
        is_complete = self.in_final_state() and all(u.get("status") != "pending" for u in usages)
        usage = {
            "qpu_charge_time_seconds": sum(u.get("qpu_charge_time_seconds") or 0 for u in usages),
            "status": "complete" if is_complete else "pending",
        }
        return {"timestamps": timestamps, "usage": usage, "jobs": jobs}

    def _jobs_with(self, method: str) -> list[Any]:
        jobs = self._execution.pending.history if self._execution else []
        return [job for job in jobs if hasattr(job, method)]

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the result. After ``timeout`` seconds raise ``TimeoutError``, but go on."""
        status = self._execution.status if self._execution else CallStatus()
        try:
            if timeout is not None and self._future and wait([self._future], timeout).not_done:
                raise TimeoutError(f"The job is still running after {timeout:g} seconds.")
            with never_swallowed():
                result = super().result()
        except KeyboardInterrupt:
            status.is_abandoned = True
            raise
        status.is_abandoned = False
        if self._is_cancelled:
            raise CancelledError
        while self._on_result:
            self._on_result.pop()()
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
        return {**super().__getstate__(), "_execution": None, "_args": (), "_on_result": []}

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
