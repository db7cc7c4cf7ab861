"""Submitting a round's jobs to a sampler, and keeping each result the moment it is back."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any

from .._cancel import stop_if_cancelled
from .._feedback import logger, progress
from .._spread import as_they_end
from ._ledger import Page
from ._sampling import SamplerJob, Sampling

_MOST_THREADS = 16


class InFlight:
    """The jobs that have been submitted and are not back."""

    def __init__(self) -> None:
        self._handles: dict[int, Any] = {}

    def run(
        self, engine: Sampling, jobs: Mapping[int, SamplerJob], page: Page
    ) -> list[BaseException]:
        """Fetch or submit every job, then wait for all. Return the errors of any that failed."""
        errors: list[BaseException] = []
        waits = {}
        for index, job in jobs.items():
            stop_if_cancelled()
            try:
                fetched = engine.fetch(page.ids.get(index))
                handle = self._handles[index] = fetched or job.submit()
                waits[index] = partial(self._receive, engine, index, job, page)
                job_id = str(handle.job_id()) if hasattr(handle, "job_id") else None
                if not fetched:
                    page.submitted(index, job_id)
            except Exception as error:
                errors.append(error)
                break
            verb = "Fetched" if fetched else "Submitted"
            logger.info("%s job %s: %d x %d shots.", verb, job_id, len(job.members), job.shots)
        with progress("Sampler jobs", len(waits)) as advance:
            for _, future in as_they_end(_in_threads(waits), advance):
                errors += filter(None, [future.exception()])
                advance(1)
        return errors

    def cancel(self) -> None:
        """Cancel every job that still can be."""
        for handle in list(self._handles.values()):
            with suppress(Exception):  # Runtime raises for one that has just ended.
                handle.cancel()
        self._handles.clear()

    def _receive(self, engine: Sampling, index: int, job: SamplerJob, page: Page) -> None:
        if (handle := self._handles.get(index)) is None:
            return
        result = handle.result()
        self._handles.pop(index, None)
        if result is None:  # Runtime hands a private job's result out only once.
            page.submitted(index, None)
            raise RuntimeError("The job has ended, but the service no longer has its result.")
        page.arrived(index, engine.read(job, result))


def _in_threads(tasks: Mapping[int, Callable[[], None]]) -> dict[int, Future[None]]:
    """Unlike a pool's, these threads let the program exit while a job is still queued."""
    futures: dict[int, Future[None]] = {key: Future() for key in tasks}
    waiting = deque(tasks)

    def work() -> None:
        with suppress(IndexError):
            while True:
                key = waiting.popleft()
                try:
                    futures[key].set_result(tasks[key]())
                except BaseException as error:
                    futures[key].set_exception(error)

    for _ in range(min(len(tasks), _MOST_THREADS)):
        threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    return futures
