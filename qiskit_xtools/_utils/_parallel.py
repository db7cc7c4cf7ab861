"""Spreading independent pieces of work over an executor, with the result that one thread gives."""

from __future__ import annotations

import queue
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from ._feedback import defer_warnings, progress, quietly, warn

Item = TypeVar("Item")
Found = TypeVar("Found")

# By hand: more chunks even out the workers' loads, and each costs a round trip.
_FEWEST_CHUNKS, _MOST_CHUNKS = 8, 128
# Every chunk carries its own copy of what the items share. By hand, they may add up to 512 MB.
_MOST_BYTES_SENT = 2**29
POLL_SECONDS = 0.1  # How soon a wait notices a cancellation: too short for a person to mind.

_worker = threading.local()


def check_executor(executor: Any) -> Executor | None:
    """Return ``executor`` if it is one, or ``None``."""
    if executor is not None and not isinstance(executor, Executor):
        hint = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise TypeError(
            "executor must be a concurrent.futures.Executor or None; got "
            f"{type(executor).__name__}.{hint}"
        )
    return executor


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Return a stream for each piece of work, so that no draw depends on where the others run."""
    return [rng] if count == 1 else rng.spawn(count)


def parallel_map(
    function: Callable[[Item], Found],
    items: Sequence[Item],
    executor: Executor | None,
    label: str,
    keep: Callable[[int, Found], None] = lambda *_: None,
) -> list[Found]:
    """Apply ``function`` to each item, here if there is no executor or only one item.

    Args:
        function: It must change nothing that the caller needs, since a worker has a copy.
        items: Its arguments.
        executor: Where to run.
        label: For the progress bar.
        keep: Gets each result, with its index, as soon as it is back.
    """
    if not items:
        return []
    if len(items) == 1:
        keep(0, only := function(items[0]))
        return [only]
    found: dict[int, Found] = {}
    with progress(label, len(items)) as advance:
        pairs = (
            enumerate(map(function, items))
            if executor is None
            else _remotely(function, items, executor, advance)
        )
        for index, result in pairs:
            found[index] = result
            keep(index, result)
            advance(1)
    return [found[index] for index in range(len(items))]


def as_completed(
    futures: Mapping[Item, Future[Any]], advance: Callable[[int], None]
) -> Iterator[tuple[Item, Future[Any]]]:
    """Yield each future once it has ended, calling ``advance(0)`` in between."""
    ended: queue.SimpleQueue[Item] = queue.SimpleQueue()
    for key, future in futures.items():
        future.add_done_callback(lambda _, key=key: ended.put(key))  # type: ignore[misc]
    left = len(futures)
    while left:
        advance(0)
        with suppress(queue.Empty):
            key, left = ended.get(timeout=POLL_SECONDS), left - 1
            yield key, futures[key]


def _remotely(
    function: Callable[[Item], Found],
    items: Sequence[Item],
    executor: Executor,
    advance: Callable[[int], None],
) -> Iterator[tuple[int, Found]]:
    # Bytes suit every executor: functions travel, threads share nothing, and Dask rewrites nothing.
    shared = cloudpickle.dumps(function)
    count = min(len(items), _MOST_CHUNKS, max(_FEWEST_CHUNKS, _MOST_BYTES_SENT // len(shared)))
    chunks = [range(len(items) * k // count, len(items) * (k + 1) // count) for k in range(count)]
    futures: dict[range, Future[bytes]] = {}
    failures = []
    try:
        for chunk in chunks:
            payload = cloudpickle.dumps([items[index] for index in chunk])
            # Dask would run equal calls once, but two of them may be meant to draw anew.
            futures[chunk] = executor.submit(_run_chunk, shared, payload, uuid.uuid4().hex)
        for chunk, future in as_completed(futures, advance):
            if (failure := future.exception()) is not None:
                failures.append(failure)  # The other chunks' results are still worth keeping.
                continue
            results, messages = cloudpickle.loads(future.result())
            yield from zip(chunk, results, strict=True)
            for message in messages:
                warn(message)
    finally:
        for future in futures.values():
            future.cancel()
    if failures:
        raise failures[0]


def _run_chunk(shared: bytes, items: bytes, _: str) -> bytes:
    if getattr(_worker, "shared", None) != shared:  # Kept, so that its caches serve the next chunk.
        _worker.function, _worker.shared = cloudpickle.loads(shared), shared
    function = _worker.function
    messages: list[str] = []
    with defer_warnings(messages), quietly():
        results = [function(item) for item in cloudpickle.loads(items)]
    return cloudpickle.dumps((results, messages))
