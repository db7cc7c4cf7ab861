"""Beginning calls in order, each with its own random stream and its place in the checkpoint."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._cache import digest
from .._checks import check_seed, is_integer
from .._feedback import logger
from .._spread import check_executor
from ._call import Call
from ._journal import Journal, Record, mismatch
from ._options import first_difference
from ._runner import Runner

_ASIDE = 2**31
# The folder of each call of this process that has one.
_folders: WeakKeyDictionary[Call, Path] = WeakKeyDictionary()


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
        # Listed before the folder is read, or one could end in between and leave records unseen.
        unfinished = [call for call in _calls_with_folders() if not call.ended.is_set()]
        self._journal = None if checkpoint is None else Journal(checkpoint)
        folder = self._journal and self._journal.folder
        self._inherited = [own for own in unfinished if own.is_broken and _folders[own] == folder]
        first = self._journal.opening(0) if self._journal else {}
        self.runner = Runner(
            sampler,
            transpiler=transpiler,
            target=target,
            reuse_qubits=reuse_qubits,
            rates=first.get("rates"),
        )
        self._seeds = _entropy(seed, self.runner.sampler_seed)
        self._entropy = np.random.SeedSequence(self._seeds or None).entropy
        self._aside = _stream(self._entropy, _ASIDE)
        self._position = 0
        # With a checkpoint: each call that is running or never delivered, and its request.
        self._open: dict[Call, str] = {}
        self._latest: Call | None = None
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
        broken = (call for call, own in self._open.items() if own == request and call.is_broken)
        if (retried := next(broken, None)) is not None:
            retried.ended.wait()
        else:
            self._refuse_restart(journal, request)
        position = self._position if retried is None else retried.position
        opening = self._opening(position, request)
        found = journal.opening(position) or opening
        for key, what in {
            "backend": f"that one ran on {found['backend']}, and this one on {opening['backend']}",
            "seeds": "it has another seed",
            "request": "its circuits, observables, values or options are not the same",
        }.items():
            if found[key] != opening[key]:
                raise mismatch(found, what)
        if changed := first_difference(found["options"], opening["options"]):
            raise mismatch(found, changed)
        self._take_over(journal)
        running = [call for call in self._open if not call.ended.is_set()]
        call = Call(
            self.runner,
            _stream(found["entropy"], position),
            found["time"],
            executor=self.executor,
            journal=journal,
            position=position,
            earlier=[call.ended for call in running],
        )
        yield call
        _folders[call] = journal.folder
        if found is opening:
            journal.append([opening])
        self._open = {
            other: own
            for other, own in self._open.items()
            if other is not retried and (other in running or other.is_broken)
        } | {call: request}
        self._position, self._latest = max(self._position, position + 1), call

    def _take_over(self, journal: Journal) -> None:
        """Let an earlier estimator's cancelled or abandoned calls end, and read what they add."""
        if self._inherited:
            logger.info("Waiting for a call that still writes to the checkpoint.")
            for call in self._inherited:
                call.ended.wait()
            journal.catch_up()
            self._inherited = []

    def _refuse_restart(self, journal: Journal, request: str) -> None:
        """Stop a run that broke off from being paid for again, as a notebook's cell would do."""
        if self._latest and self._latest.is_broken and request == journal.opening(0)["request"]:
            self._latest = None
            raise ValueError(
                "The last call broke off, and this one repeats the first. To resume that run, make "
                "a new estimator with the same checkpoint. To pay for new shots, call again."
            )

    def _opening(self, position: int, request: str) -> Record:
        return {
            "event": "call",
            "call": position,
            "branch": -1,
            "request": request,
            "seeds": self._seeds,
            "backend": self.runner.identity,
            "options": self.runner.sampler_options(),
            "entropy": self._entropy,
            "time": time.time(),
            "rates": None if position else self.runner.rates(),
        }


def _calls_with_folders() -> list[Call]:
    return [call for reference in _folders.keyrefs() if (call := reference())]


def _entropy(seed: Any, sampler_seed: Any) -> list[int]:
    sources = [] if check_seed(seed) is None else [seed]
    if is_integer(sampler_seed):
        sources.append(abs(sampler_seed))
    elif isinstance(sampler_seed, np.random.Generator):
        sources.append(sampler_seed)
    return [int(np.random.default_rng(source).integers(2**63)) for source in sources]


def _stream(entropy: Any, position: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(position,)))
