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
from ._adapters import SamplerAdapter, status_name
from ._engine import JobShape, SamplerEngine, SamplerJob

_MOST_THREADS = 16
# After an interruption, the time that results already back have to reach the checkpoint.
_GRACE_SECONDS = 1.0
RETRY_SECONDS: Sequence[float] = (1, 2, 4, 8, 15, *[30] * 20)
_WAITING = ("INITIALIZING", "QUEUED", "VALIDATING", "RUNNING")


class PendingJobs:
    """The jobs that have been submitted and are not back.

    Args:
        submitted: To set once a round is out.

    Attributes:
        history: Every job of a sampler with a queue, back or not.
    """

    def __init__(self, submitted: threading.Event) -> None:
        self.history: list[Any] = []
        self._submitted = submitted
        self._handles: dict[int, Any] = {}

    def run(
        self, engine: SamplerEngine, jobs: Mapping[int, SamplerJob], log: RoundLog
    ) -> list[BaseException]:
        """Fetch or submit every job, then wait for all. Return the errors of any that failed."""
        waits: dict[int, Future[None]] = {}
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
        self, adapter: SamplerAdapter, job_id: str, shape: JobShape
    ) -> list[Histogram] | None:
        """Wait for a job that no round asks for any more, if it can still succeed."""
        if (handle := adapter.fetch(job_id)) is None:
            return None
        self._handles[-1] = handle
        self.history.append(handle)
        result = self._result(-1, handle)
        return None if result is None else shape.histograms(result)

    def cancel(self) -> None:
        """Cancel every job that still can be."""
        for handle in list(self._handles.values()):
            with suppress(Exception):  # Runtime raises for one that has just ended.
                handle.cancel()
        self._handles.clear()

    def _send(
        self,
        engine: SamplerEngine,
        jobs: Mapping[int, SamplerJob],
        log: RoundLog,
        waits: dict[int, Future[None]],
    ) -> list[BaseException]:
        """Add each wait as its job goes out, since submitting may block. Stop at an error."""
        with _waiters() as start:
            for index, job in jobs.items():
                stop_if_cancelled()
                try:
                    fetched = engine.adapter.fetch(log.ids.get(index))
                    handle = self._handles[index] = fetched or engine.adapter.submit(
                        job.sampler, job.pubs, job.row_shots
                    )
                    self.history += [handle] * engine.adapter.has_queue
                    try:
                        job_id = str(handle.job_id()) if hasattr(handle, "job_id") else None
                        if not fetched and engine.adapter.has_lasting_jobs:
                            log.submitted(index, job_id)
                    finally:
                        waits[index] = start(self._receive, engine, index, job, handle, log)
                except Exception as error:
                    return [error]
                verb = "Fetched" if fetched else "Submitted"
                size = sum(job.shape.repeats), job.row_shots
                logger.info("%s job %s: %d x %d shots.", verb, job_id, *size)
        return []

    def _receive(
        self, engine: SamplerEngine, index: int, job: SamplerJob, handle: Any, log: RoundLog
    ) -> None:
        if (
            result := self._result(index, handle)
        ) is None:  # Runtime hands a private job's result out only once.
            log.submitted(index, None)
            raise RuntimeError("The job has ended, but the service no longer has its result.")
        log.arrived(index, engine.read(job, result))

    def _result(self, index: int, handle: Any) -> Any:
        """Wait for a job, through any break in the connection. One that may live is left alone."""
        delays = iter(RETRY_SECONDS)
        while True:
            try:
                result = handle.result()
            except Exception as error:
                if not _may_be_alive(handle, error):
                    raise
                if (delay := next(delays, None)) is None:
                    self._handles.pop(index, None)
                    raise ConnectionError(
                        f"Job {handle.job_id()} could not be reached ({error!r}). It was not "
                        "cancelled, and with a checkpoint the same call again fetches it."
                    ) from error
                logger.warning("Lost touch with a job (%r); trying again in %g s.", error, delay)
                time.sleep(delay)
                stop_if_cancelled()
            else:
                self._handles.pop(index, None)
                return result


def _may_be_alive(handle: Any, error: Exception) -> bool:
    try:
        status = status_name(handle)
    except Exception:
        return True
    is_network = isinstance(error, OSError) or comes_from(error, "qiskit_ibm_runtime.api")
    return status in _WAITING or (status == "DONE" and is_network)


@contextmanager
def _waiters() -> Iterator[Callable[..., Future[None]]]:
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
