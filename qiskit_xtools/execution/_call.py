"""One request of the user's, while it runs: its rounds, its random stream and its checkpoint."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, Executor
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from .._cancel import stop_if_cancelled, watching
from .._feedback import as_one_wait, logger
from .._spread import spread
from ._calibration import Calibration
from ._failure import SamplerJobError
from ._histogram import Histogram
from ._journal import Journal, Record
from ._ledger import Ledger, Page
from ._program import Experiment
from ._runner import Engine, Runner
from ._sampling import Sampling
from ._waiting import InFlight

Item = TypeVar("Item")
Found = TypeVar("Found")


class Call:
    """Runs the rounds of one request. :class:`Dispatcher` makes these.

    Args:
        runner: What compiled the experiments, and has the sampler.
        rng: The source of every draw.
        now: When the call first began, which on a replay is long ago.
        executor: Where to spread classical work.
        journal: The checkpoint.
        position: The call's place in it.
        earlier: Set when each call that must use the calibration before this one has ended.

    Attributes:
        ended: Set once nothing more will run.
        is_abandoned: Whether the wait for it was interrupted, so that nobody has its result.
    """

    def __init__(
        self,
        runner: Runner,
        rng: np.random.Generator,
        now: float,
        *,
        executor: Executor | None = None,
        journal: Journal | None = None,
        position: int = 0,
        earlier: Sequence[threading.Event] = (),
    ) -> None:
        self.runner, self.rng, self.executor, self._now = runner, rng, executor, now
        self._journal, self.position, self._earlier = journal, position, earlier
        self._ledger: Ledger | None = None
        if journal is not None:
            self._ledger = Ledger((position, -1), journal.records((position, -1)), journal.append)
        self._in_flight, self._stop = InFlight(), threading.Event()
        self._received: list[tuple[Experiment, Histogram]] = []
        self._has_turn = False
        self.ended, self._has_failed, self.is_abandoned = threading.Event(), False, False

    @property
    def is_broken(self) -> bool:
        """Whether it failed, was cancelled or was abandoned, so that trying again resumes it."""
        return self._has_failed or self._stop.is_set() or self.is_abandoned

    def perform(self, function: Callable[..., Found], *arguments: Any) -> Found:
        """Return ``function(self, *arguments)``, which is all of the call's work."""
        try:
            with watching(self._stop), as_one_wait():
                return function(self, *arguments)
        except BaseException as error:
            self._has_failed = True
            can_be_fetched = self._ledger is not None and self.runner.has_service
            if isinstance(error, CancelledError) or not can_be_fetched:
                self._in_flight.cancel()
            raise
        finally:
            if self._ledger is not None:
                self._ledger.close()
            self._received = []
            self.ended.set()

    def cancel(self) -> None:
        """Submit nothing more, and cancel the jobs that are out."""
        self._stop.set()
        self._in_flight.cancel()

    def run(self, experiments: Sequence[Experiment]) -> list[Histogram]:
        """Return an independent histogram for each experiment, with at least its shots."""
        return self._round(self.runner.engine, experiments)

    def branch(
        self, function: Callable[[Call, Item], Found], items: Sequence[Item], label: str
    ) -> list[Found]:
        """Give each item a call of its own, on a worker if there are any. Built-in simulator only.

        It may be used once in a call, and the branches must not calibrate.
        """
        if len(items) == 1:
            return [function(self, items[0])]
        journal, lanes = self._journal, [(self.position, index) for index in range(len(items))]
        earlier = [journal and journal.records(lane) for lane in lanes]
        work = list(zip(items, self.rng.spawn(len(items)), lanes, earlier, strict=True))

        def keep(_: int, found: tuple[Found, list[Record]]) -> None:
            if journal is not None:
                journal.append(found[1])
            found[1].clear()

        each = partial(_run_branch, function, self.runner)
        return [found for found, _ in spread(each, work, self.executor, label, keep)]

    def lacks_calibration(self, wires: Collection[int], shots: int) -> bool:
        """Tell whether :meth:`calibrate` would spend shots."""
        if wires:
            self._take_turn()
        return self.runner.noise.calibrator.lacks(wires, shots, self._now)

    def calibrate(
        self, wires: Collection[int], shots: int, *, top_up: bool = False
    ) -> tuple[Calibration, int]:
        """Return the readout errors of ``wires``, and the shots that took; none if they were known.

        See :meth:`Calibrator.get`.
        """
        self._take_turn()
        noise = self.runner.noise
        if self._ledger is not None and self._ledger.calibration is None:
            self._ledger.keep_calibration(noise.calibrator.saved())

        def measure(ordered: list[int], counts: list[int]) -> list[Histogram]:
            logger.info("Calibrating the readout of qubits %s.", ordered)
            engine = self.runner.engine.for_calibration()
            return self._round(engine, noise.calibration_experiments(ordered, counts))

        return noise.calibrator.get(wires, shots, measure, self._now, top_up=top_up)

    def _take_turn(self) -> None:
        """With a checkpoint, the calibration left to a call must not depend on a race."""
        if self._ledger is None or self._has_turn:
            return
        for ended in self._earlier:
            while not ended.wait(0.1):
                stop_if_cancelled()
        if self._ledger.calibration is not None:
            self.runner.noise.calibrator.restore(self._ledger.calibration)
        self._has_turn = True

    def _round(self, engine: Engine, experiments: Sequence[Experiment]) -> list[Histogram]:
        stop_if_cancelled()
        jobs = engine.divide(experiments, self.rng)
        members = [job.members for job in jobs]
        page = Page() if self._ledger is None else self._ledger.next_page(experiments, members)
        todo: dict[int, Any] = {i: job for i, job in enumerate(jobs) if i not in page.results}
        if page.results:
            logger.info("Replayed %d of %d jobs from the checkpoint.", len(page.results), len(jobs))
        errors: list[BaseException] = []
        if isinstance(engine, Sampling) and not (self.executor and engine.is_simulator):
            errors = self._in_flight.run(engine, todo, page)
        elif todo:
            try:
                self._simulate(todo, page)
            except Exception as error:
                errors = [error]
        back = [
            pair
            for index, histograms in sorted(page.results.items())
            for pair in zip(members[index], histograms, strict=True)
        ]
        if isinstance(engine, Sampling):
            self._received += [(experiments[member], seen) for member, seen in back]
        if errors:
            stop_if_cancelled()
            if interruptions := [error for error in errors if not isinstance(error, Exception)]:
                raise interruptions[0]
            if not self._received:
                raise errors[0]
            raise SamplerJobError(errors, self._received) from errors[0]
        parts: list[list[Histogram]] = [[] for _ in experiments]
        for member, seen in back:
            parts[member].append(seen)
        return [Histogram.merge(own) for own in parts]

    def _simulate(self, jobs: dict[int, Any], page: Page) -> None:
        indices = list(jobs)

        def keep(place: int, histograms: list[Histogram]) -> None:
            page.arrived(indices[place], histograms)

        spread(methodcaller("simulate"), list(jobs.values()), self.executor, "Simulating", keep)


def _run_branch(
    function: Callable[[Call, Any], Found], runner: Runner, work: tuple[Any, ...]
) -> tuple[Found, list[Record]]:
    """Return a branch's result and its new records, since a worker cannot reach the folder."""
    item, rng, lane, earlier = work
    call, records = Call(runner, rng, 0.0), list[Record]()
    if earlier is not None:
        call._ledger = Ledger(lane, earlier, records.extend)
    return function(call, item), records
