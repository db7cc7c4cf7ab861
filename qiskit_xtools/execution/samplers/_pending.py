"""Submitting a round's jobs to a sampler, and keeping each result the moment it is back."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any

from ..._circuits import comes_from
from ..._utils import as_completed, logger, progress, stop_if_cancelled
from .._histogram import Histogram
from .._status import RoundLog
from ._adapters import SamplerAdapter, reports_lost_job, status_name
from ._engine import SamplerEngine, SamplerJob
from ._replies import JobShape

_MOST_THREADS = 16  # By hand: each polls the service for one job, and later jobs wait their turn.
# By hand: after an interruption, the time that results already back have to reach the checkpoint.
_GRACE_SECONDS = 1.0
# By hand: outlast a break of ten minutes, and then leave the job to be fetched later.
RETRY_SECONDS: Sequence[float] = (1, 2, 4, 8, 15, *[30] * 20)
_WAITING = ("INITIALIZING", "QUEUED", "VALIDATING", "RUNNING")
_UNREACHABLE = "UNREACHABLE"
_TOO_WIDE = (
    "Aer cannot simulate so wide a circuit with noise. To rehearse it without noise, pass the fake "
    "backend as target, with no sampler."
)
_Waits = dict[int, Future[None]]


class PendingJobs:
    """The jobs that have been submitted and are not back.

    Args:
        submitted: To set once a round is out.

    Attributes:
        history: Every job that waits or is billed, back or not.
    """

    def __init__(self, submitted: threading.Event) -> None:
        self.history: list[Any] = []
        self._submitted = submitted
        self._handles: dict[int, Any] = {}

    def run(
        self, engine: SamplerEngine, jobs: Mapping[int, SamplerJob], log: RoundLog
    ) -> list[BaseException]:
        """Fetch or submit every job, then wait for all. Return the errors of any that failed."""
        waits: _Waits = {}
        try:
            errors = self._send(engine, jobs, log, waits)
            self._submitted.set()
            with progress("Sampler jobs", len(waits)) as advance:
                for _, future in as_completed(waits, advance):
                    errors += filter(None, [future.exception()])
                    advance(1)
        except BaseException:
            if log.write is not None:
                wait(waits.values(), _GRACE_SECONDS)
            raise
        return errors

    def recover(
        self, adapter: SamplerAdapter | None, job_id: str, shape: Sequence[Any]
    ) -> list[Histogram] | None:
        """Wait for a job that no round asks for any more, if it can still succeed."""
        if adapter is None or (handle := adapter.fetch(job_id)) is None:
            return None
        self._handles[-1] = handle
        self.history.append(handle)
        result = self._result(-1, handle)
        return None if result is None else [seen for seen, _ in JobShape(*shape).replies(result)]

    def cancel(self) -> None:
        """Cancel every job that still can be."""
        for handle in list(self._handles.values()):
            with suppress(Exception):  # Runtime raises for one that has just ended.
                handle.cancel()
        self._handles.clear()

    def _send(
        self, engine: SamplerEngine, jobs: Mapping[int, SamplerJob], log: RoundLog, waits: _Waits
    ) -> list[BaseException]:
        """Add each wait as its job goes out, since submitting may block. Stop at an error."""
        with _daemon_pool() as start:
            for index, job in jobs.items():
                stop_if_cancelled()
                try:
                    handle = engine.adapter.fetch(log.ids.get(index), job.pubs, job.row_shots)
                    try:
                        self._submit(engine, index, job, log, handle)
                    finally:
                        if (out := self._handles.get(index)) is not None:
                            waits[index] = start(self._receive, engine, index, job, out, log)
                except Exception as error:
                    return [error]
        return []

    def _submit(
        self, engine: SamplerEngine, index: int, job: SamplerJob, log: RoundLog, fetched: Any = None
    ) -> Any:
        """Submit a job unless it has been fetched, and put its id on record."""
        adapter = engine.adapter
        handle = fetched or adapter.submit(job.sampler, job.pubs, job.row_shots)
        self._handles[index] = handle
        self.history += [handle] * bool(engine.service.queues or engine.service.billed)
        if not fetched and (not adapter.is_simulator or adapter.job_lookup):
            log.submitted(index, _id_of(handle))
        verb, rows = "Fetched" if fetched else "Submitted", sum(job.shape.repeats)
        logger.info("%s job %s: %d x %d shots.", verb, _id_of(handle), rows, job.row_shots)
        return handle

    def _receive(
        self, engine: SamplerEngine, index: int, job: SamplerJob, handle: Any, log: RoundLog
    ) -> None:
        try:
            result = self._result(index, handle)
        except Exception as error:
            if "Insufficient memory" in str(error) and hasattr(error, "add_note"):  # Python 3.11.
                error.add_note(_TOO_WIDE)
            if not engine.adapter.was_dropped(job.sampler, handle):
                raise
            stop_if_cancelled()
            result = self._result(index, self._submit(engine, index, job, log))
        if result is None:
            log.submitted(index, None)
            raise RuntimeError("The job was private, and the service has handed its result out.")
        log.arrived(index, engine.read(job, result))

    def _result(self, index: int, handle: Any) -> Any:
        """Wait for a job, through any break in the connection. One that may live is left alone.

        Only a private job has no result, since Runtime hands that out once.
        """
        delays = iter(RETRY_SECONDS)
        while True:
            try:
                if (result := handle.result()) is None and not getattr(handle, "private", False):
                    raise ConnectionError("the reply was empty")
            except Exception as error:
                status = _status(handle)
                if not _may_be_alive(status, error):
                    raise
                if status in _WAITING:  # The service has answered, so this is a new break.
                    delays = iter(RETRY_SECONDS)
                if (delay := next(delays, None)) is None:
                    self._handles.pop(index, None)
                    raise ConnectionError(
                        f"Job {_id_of(handle)} could not be reached ({error!r}). It was not "
                        "cancelled, and with a checkpoint the same call again fetches it. To run "
                        "it anew instead, delete the job at the service."
                    ) from error
                logger.warning("Lost touch with a job (%r); trying again in %g s.", error, delay)
                time.sleep(delay)
                stop_if_cancelled()
            else:
                self._handles.pop(index, None)
                return result


def _id_of(handle: Any) -> str | None:
    return str(handle.job_id()) if hasattr(handle, "job_id") else None


def _status(handle: Any) -> str | None:
    try:
        return status_name(handle)
    except Exception as error:
        return "ERROR" if reports_lost_job(error) else _UNREACHABLE


def _may_be_alive(status: str | None, error: Exception) -> bool:
    is_network = isinstance(error, OSError) or comes_from(error, "qiskit_ibm_runtime.api")
    return status in (*_WAITING, _UNREACHABLE) or (status == "DONE" and is_network)


@contextmanager
def _daemon_pool() -> Iterator[Callable[..., Future[None]]]:
    """Yield a way to start tasks. Unlike a pool's, its threads let the program exit meanwhile."""
    tasks: SimpleQueue[tuple[Callable[[], None], Future[None]] | None] = SimpleQueue()
    threads: list[threading.Thread] = []

    def work() -> None:
        for task, future in iter(tasks.get, None):
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    def start(function: Callable[..., None], *arguments: Any) -> Future[None]:
        tasks.put((partial(function, *arguments), future := Future[None]()))
        if len(threads) < _MOST_THREADS:
            threads.append(threading.Thread(target=copy_context().run, args=(work,), daemon=True))
            threads[-1].start()
        return future

    try:
        yield start
    finally:
        for _ in threads:
            tasks.put(None)
