"""Giving each call its place in a checkpoint, and replaying the result of one that has ended."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from qiskit.circuit import QuantumCircuit

from ..._utils import POLL_SECONDS, defer_warnings, logger, stop_if_cancelled, warn
from .._status import CallStatus
from ._encoding import from_json, to_json
from ._format1 import release_of
from ._log import CallLog, recorded_jobs
from ._request import Release, Request, ShotOrigin, backend_identity, changed_options
from ._store import CheckpointStore, Record, mismatch

# The folder of each call of this process that has one.
_folders: WeakKeyDictionary[CallStatus, Path] = WeakKeyDictionary()


class Checkpoint:
    """Matches calls, in order, with those in a folder. Nothing is written until one begins.

    Attributes:
        folder: Where it is.
        rates: The errors that the device reported when the run began, if it has.
        release: The one whose procedure the folder's calls must be resumed with.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        # Listed before the folder is read, or one could end in between and leave records unseen.
        known = [status for reference in _folders.keyrefs() if (status := reference())]
        running = [status for status in known if not status.ended.is_set()]
        self._store = CheckpointStore(folder)
        self.folder, first = self._store.folder, self._store.header(0)
        self._inherited = [s for s in running if s.is_broken and _folders[s] == self.folder]
        self.rates = first.get("rates") or {}
        self.release = release_of(first)
        # Each call that is running or never delivered, with its position and its request.
        self._open: dict[CallStatus, tuple[int, Record]] = {}
        self._latest: CallStatus | None = None
        self._position = 0
        self._backends: dict[Any, str] = {}

    def begin(self, request: Request, origin: ShotOrigin) -> RecordedCall:
        """Return the next call, or a broken one that this repeats. One thread at a time."""
        circuits: dict[str, QuantumCircuit] = {}
        fields = {"method": request.method, "options": request.options, "inputs": request.inputs}
        document = to_json(fields, circuits)
        broken = (s for s, (_, asked) in self._open.items() if s.is_broken and asked == document)
        if (retried := next(broken, None)) is not None:
            retried.ended.wait()
        else:
            self._refuse_restart(request, document)
        position = self._position if retried is None else self._open[retried][0]
        if header := self._store.header(position):
            self._check(header, request, document, origin)
        self._wait_for_earlier_writers()
        if not header:
            header = self._header(position, document, origin)
            self._store.append([{"event": "circuits", "circuits": circuits}, header])
        running = [status for status in self._open if not status.ended.is_set()]
        call = RecordedCall(self._store, header, running)
        _folders[call.status] = self.folder
        self._open = {
            status: place
            for status, place in self._open.items()
            if status is not retried and (status in running or status.is_broken)
        } | {call.status: (position, document)}
        self._position, self._latest = max(self._position, position + 1), call.status
        return call

    def _header(self, position: int, document: Record, origin: ShotOrigin) -> Record:
        return {
            "event": "call",
            "call": position,
            "branch": -1,
            "request": document,
            "seeds": origin.seeds,
            "backend": self._backend(origin, Release.digest),
            "options": changed_options(origin, Release.describe_option),
            "entropy": origin.entropy,
            "time": time.time(),
            "rates": None if position else origin.rates(),
        }

    def _backend(self, origin: ShotOrigin, hasher: Callable[..., bytes]) -> str:
        if hasher not in self._backends:  # A device's noise model takes seconds to list.
            self._backends[hasher] = backend_identity(origin, hasher)
        return self._backends[hasher]

    def _check(
        self, header: Record, request: Request, document: Record, origin: ShotOrigin
    ) -> None:
        release = release_of(header)
        backend = self._backend(origin, release.digest)
        if header["backend"] != backend:
            raise mismatch(
                header, f"that one ran on {header['backend']}, and this one on {backend}"
            )
        if header["seeds"] != origin.seeds:
            raise mismatch(header, "it has another seed")
        if name := self._difference(header, request, document):
            raise mismatch(header, f"it is not the same in its {name}")
        before, now = header["options"], changed_options(origin, release.describe_option)
        if name := min((name for name, _ in before.items() ^ now.items()), default=None):
            old, new = (options.get(name, "its default") for options in (before, now))
            raise mismatch(header, f"the sampler's option {name} was {old} and is now {new}")

    def _difference(self, header: Record, request: Request, document: Record) -> str | None:
        return release_of(header).difference(header, request, document, self._store.exact_circuit)

    def _wait_for_earlier_writers(self) -> None:
        """Let an earlier estimator's cancelled or abandoned calls end, and read what they add."""
        if self._inherited:
            logger.info("Waiting for a call that still writes to the checkpoint.")
            for status in self._inherited:
                status.ended.wait()
            self._store.catch_up()
            self._inherited = []

    def _refuse_restart(self, request: Request, document: Record) -> None:
        """Stop a run that broke off from being paid for again, as a notebook's cell would do."""
        has_broken_off = self._latest is not None and self._latest.is_broken
        if has_broken_off and not self._difference(self._store.header(0), request, document):
            self._latest = None
            raise ValueError(
                "The last call broke off, and this one repeats the first. To resume that run, make "
                "a new estimator with the same checkpoint. To pay for new shots, call again."
            )


class RecordedCall:
    """One call in a checkpoint.

    Args:
        store: The folder.
        header: The record that opened it.
        earlier: The calls that must use the calibration before it does.

    Attributes:
        time: When it first began, which on a replay is long ago.
        log: Its rounds.
    """

    def __init__(self, store: CheckpointStore, header: Record, earlier: list[CallStatus]) -> None:
        self.position, self.entropy, self.time = header["call"], header["entropy"], header["time"]
        self.status, self._store, self._earlier = CallStatus(), store, earlier
        records = store.records((self.position, -1))
        self._events = {record["event"]: record for record in reversed(records)}
        self.log = self._log_maker(-1, records)(self.append)
        self._is_open, self._writing, self._has_turn = True, threading.Lock(), False
        self._keeps_result = release_of(header).stores_results

    def result(self, work: Callable[[], Any], calibrator: Any) -> Any:
        """Return the stored result, or do the work and store it. Either way, warn as it did."""
        try:
            if (record := self._events.get("result")) is None:
                record = self._work(work, calibrator)
            else:
                logger.info("Replayed the result of call %d.", self.position + 1)
                if record["left"] is not None:
                    self._wait_for_earlier_calls()
                    calibrator.restore(record["left"])
        finally:
            with self._writing:  # Counts that come later would disturb the next run.
                self._is_open = False
        for message in record["warnings"]:
            warn(message)
        return from_json(record["result"])

    def inherit(self, calibrator: Any) -> None:
        """Set ``calibrator`` to what the call first found, whatever has raced or failed since."""
        if self._has_turn:
            return
        self._wait_for_earlier_calls()
        if (record := self._events.get("inherited")) is not None:
            calibrator.restore(record["memory"])
        else:
            self._record("inherited", memory=calibrator.saved())

    def row_log(self, row: int) -> Callable[[Callable[[list[Record]], None]], CallLog]:
        """Return what makes a parameter row's log on a worker, given a way to keep its records."""
        return self._log_maker(row, self._store.records((self.position, row)))

    def append(self, records: list[Record]) -> None:
        """Add records to the folder, unless the call has ended."""
        with self._writing:
            if self._is_open and records:
                self._store.append(records)
                self._keeps_result = True

    def _log_maker(self, row: int, records: list[Record]) -> Callable[..., CallLog]:
        return partial(CallLog, (self.position, row), recorded_jobs(records), self.entropy)

    def _work(self, work: Callable[[], Any], calibrator: Any) -> Record:
        messages: list[str] = []
        with defer_warnings(messages):
            result = to_json(work())
        left = calibrator.saved() if self._has_turn else None
        fields = {"result": result, "warnings": messages, "left": left}
        if self._keeps_result:
            self._record("result", **fields)
        return fields

    def _record(self, event: str, **fields: Any) -> None:
        self.append([{"event": event, "call": self.position, "branch": -1, **fields}])

    def _wait_for_earlier_calls(self) -> None:
        for status in self._earlier:
            while not status.ended.wait(POLL_SECONDS):
                stop_if_cancelled()
        self._has_turn = True
