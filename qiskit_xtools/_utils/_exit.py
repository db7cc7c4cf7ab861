"""Letting the process end after a Ctrl-C that came while a job's thread was starting.

``ThreadPoolExecutor.submit`` starts its thread, and only then lists it to be woken at exit. One
that was never listed waits for work for ever, and Python waits for it. Every job of Qiskit's makes
such a pool, so an optimiser's loop hits that gap in a few of a hundred interruptions.

A thread of our own for each job would not do: the samplers' jobs and those of qiskit-algorithms
have the same gap. Python has no public hook before its wait for threads, so this uses private
names. Where they are missing, it does nothing.
"""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import thread as pools
from contextlib import suppress
from functools import cache
from weakref import ReferenceType


@cache
def wake_pools_at_exit() -> None:
    """Arrange it, once. A hook of ``atexit`` would come after the wait for threads."""
    with suppress(AttributeError, RuntimeError):
        threading._register_atexit(_shut_down_unlisted)  # type: ignore[attr-defined]


def _shut_down_unlisted() -> None:
    for thread in set(threading.enumerate()).difference(getattr(pools, "_threads_queues", ())):
        for argument in getattr(thread, "_args", ()):
            pool = argument() if isinstance(argument, ReferenceType) else None
            if isinstance(pool, ThreadPoolExecutor):
                pool.shutdown(wait=False)
