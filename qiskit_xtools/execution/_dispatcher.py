"""Beginning calls in order, each with its own random stream and its place in the checkpoint."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._cache import digest
from .._checks import check_seed, is_integer
from .._spread import check_executor
from ._call import Call
from ._journal import Journal, Record, mismatch
from ._runner import Runner

_ASIDE = 2**31


class Dispatcher:
    """What stands behind the arguments that every class that runs circuits takes.

    Args:
        sampler: See :class:`Runner`.
        transpiler: Likewise.
        target: Likewise.
        seed: Fixes every draw made here, together with the sampler's own seed if it has one.
        checkpoint: A folder in which to journal every call, and from which to replay them.
        executor: Where to spread simulation and fitting.
        reuse_qubits: See :class:`Runner`.

    Attributes:
        runner: Compiles circuits for the calls.
        executor: As given.
    """

    def __init__(
        self,
        sampler: Any = None,
        transpiler: Any = None,
        target: Any = None,
        seed: Any = None,
        checkpoint: Any = None,
        executor: Any = None,
        *,
        reuse_qubits: bool = False,
    ) -> None:
        self.executor = check_executor(executor)
        self._journal = None if checkpoint is None else Journal(checkpoint)
        first = self._journal and self._journal.first()
        self.runner = Runner(
            sampler,
            transpiler=transpiler,
            target=target,
            reuse_qubits=reuse_qubits,
            rates=first["rates"] if first else None,
        )
        self._seeds = _entropy(seed, self.runner.sampler_seed)
        self._entropy = np.random.SeedSequence(self._seeds or None).entropy
        self._aside = _stream(self._entropy, _ASIDE)
        self._position = 0
        self._calls: list[tuple[str, Call]] = []
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def describe(self, owner: object, *details: str) -> str:
        """Return a ``repr`` for the object that this serves."""
        saved = [f"checkpoint {self._journal.folder.name!r}"] if self._journal else []
        return f"<{type(owner).__name__}: {', '.join([self.runner.device_name, *details, *saved])}>"

    def spawn(self) -> np.random.Generator:
        """Return an independent stream for work that runs no circuit."""
        return self._aside.spawn(1)[0]

    def begin(self, request: Callable[[], Iterable[Any]]) -> Call:
        """Begin a call whose input has passed every check. See :meth:`beginning`."""
        with self.beginning(request) as call:
            return call

    @contextmanager
    def beginning(self, request: Callable[[], Iterable[Any]]) -> Iterator[Call]:
        """Yield the next call. If the block raises an error, the call never was.

        Args:
            request: Returns all that defines the call, in a form that every process hashes alike.
        """
        with self._lock:
            if self._journal is None:
                rng = _stream(self._entropy, self._position)
                yield Call(self.runner, rng, time.time(), executor=self.executor)
                self._position += 1
            else:
                yield from self._journalled(self._journal, digest(*request()).hex())

    def _journalled(self, journal: Journal, request: str) -> Iterator[Call]:
        position = self._position
        if self._calls and self._calls[-1][0] == request and self._calls[-1][1].has_failed:
            position -= 1  # Trying again goes on from where it failed.
            self._calls[-1][1].ended.wait()
            self._calls[-1][1].rewind()
        opening = self._opening(position, request)
        found = next(iter(journal.records((position, -1))), opening)
        for key, what in {
            "request": "its circuits, observables, values or options are not the same",
            "seeds": "it has another seed",
            "backend": f"that one ran on {found['backend']}",
        }.items():
            if found[key] != opening[key]:
                raise mismatch(position, what)
        running = [(own, call) for own, call in self._calls if not call.ended.is_set()]
        call = Call(
            self.runner,
            _stream(found["entropy"], position),
            found["time"],
            executor=self.executor,
            journal=journal,
            position=position,
            earlier=[call.ended for _, call in running],
        )
        yield call
        if found is opening:
            journal.append([opening])
        self._position, self._calls = position + 1, [*running, (request, call)]

    def _opening(self, position: int, request: str) -> Record:
        return {
            "event": "call",
            "call": position,
            "branch": -1,
            "request": request,
            "seeds": self._seeds,
            "backend": self.runner.backend_name,
            "entropy": self._entropy,
            "time": time.time(),
            "rates": None if position else self.runner.rates(),
        }


def _entropy(seed: Any, sampler_seed: Any) -> list[int]:
    sources = [] if check_seed(seed) is None else [seed]
    if is_integer(sampler_seed):
        sources.append(abs(sampler_seed))
    elif isinstance(sampler_seed, np.random.Generator):
        sources.append(sampler_seed)
    return [int(np.random.default_rng(source).integers(2**63)) for source in sources]


def _stream(entropy: Any, position: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(position,)))
