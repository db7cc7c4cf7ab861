"""One call of the user's, while it runs: its rounds, its random stream and its calibration."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, Executor
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from .._utils import as_one_wait, cancellable, logger, parallel_map, stop_if_cancelled, warn
from ._device import Device
from ._errors import SamplerJobError
from ._histogram import Histogram
from ._program import Experiment
from ._row_shots import even_shots, round_part
from ._service import JOB_SECONDS, SHOTS_A_CIRCUIT, repeats_rows, turnaround_seconds
from ._status import CallStatus, RoundLog
from .checkpoint import Record, RecordedCall
from .compile import Twirler, merge_as_clusters
from .noise import (
    PLAIN_CALIBRATION,
    CalibrationOrder,
    CalibrationStyle,
    calibration_share,
    shared_calibration,
    warn_if_stale,
)
from .samplers import PendingJobs, ReplyError, SamplerEngine, count_jobs
from .simulator import forbids_all_zeros

Item = TypeVar("Item")
Found = TypeVar("Found")
_MOST_EXACT_ROWS = 4096  # By hand: past this, a smaller job is worth up to 2% more shots.
_MANY_CIRCUITS = 1000  # At a fee of some cents each, fewer are no surprise.


class Execution:
    """Runs the rounds of one call. :class:`ExecutionContext` makes these.

    Args:
        device: What compiled the experiments, and has the sampler.
        rng: The source of every draw, or a resumed call would ask for other shots.
        executor: Where to spread classical work.
        call: The call's place in the checkpoint, if there is one.

    Attributes:
        carries_calibration: Whether a calibration rides with the measurements, in one round.
        keeps_shots: Whether the user chose each count, so that it is worth many rows to meet.
        max_seconds: The most device time that the call may take.
        seconds: An estimate of what it has been billed, for ``num_jobs`` jobs.
        num_circuits: Those sent, where a service bills each.
        pending: The sampler's jobs.
        twirler: What twirls the circuits of its rounds, if anything.
    """

    def __init__(
        self,
        device: Device,
        rng: np.random.Generator,
        executor: Executor | None = None,
        call: RecordedCall | None = None,
    ) -> None:
        self.device, self.rng, self.executor, self._call = device, rng, executor, call
        self.status = CallStatus() if call is None else call.status
        # Options may change for the next call while this one runs.
        self._engine, self.twirler = device.engine, device.twirler
        self.service, self.calibrator = device.service, device.calibrator
        self.carries_calibration = self.service.queues
        self.seconds, self.num_jobs, self.num_circuits = 0.0, 0, 0
        self.max_seconds: float | None = None
        self.keeps_shots = False
        self._ran = time.time() if call is None else call.time
        self._now = None if self.service.queues else self._ran
        self._log = None if call is None else call.log
        self.pending = PendingJobs(self.status.submitted)
        self._received: list[tuple[Experiment, Histogram]] = []

    def perform(self, work: Callable[[Execution], Found]) -> Found:
        """Do all of the call's work, whose result must be plain data, or replay that result."""
        try:
            with cancellable(self.status.cancelled), as_one_wait():
                if self._call is None:
                    return work(self)
                return self._call.result(partial(work, self), self.calibrator)
        except BaseException as error:
            self.status.has_failed = True
            can_be_fetched = self._call and self.device.adapter and self.device.adapter.job_lookup
            if isinstance(error, CancelledError) or not can_be_fetched:
                self.pending.cancel()
            raise
        finally:
            self._received = []
            self.status.ended.set()
            self.status.submitted.set()

    def cancel(self) -> None:
        """Submit nothing more, and cancel the jobs that are out."""
        self.status.cancelled.set()
        self.pending.cancel()

    def run(
        self,
        experiments: Sequence[Experiment],
        budgets: Sequence[int] | None = None,
        calibration: CalibrationOrder | None = None,
        *,
        reads_clusters: bool = False,
    ) -> list[Histogram]:
        """Run a round, and return an independent histogram for each experiment.

        Args:
            experiments: What to run.
            budgets: For each, the number of the estimate that it serves, within which shots may
                move so that all fit one job. Without this, each gets at least its shots.
            calibration: An order to fill as well.
            reads_clusters: Whether the sampler's own twirling may give a randomisation several
                shots. An analysis that asks for twirling here must always allow for that.
        """
        calibrating: list[Experiment] = []
        if calibration is not None and self.carries_calibration and any(calibration.shots):
            calibrating = self._calibration_experiments(calibration)
        elif calibration is not None and calibration.calibration is None:
            self.calibrate(calibration)
        budgets = budgets and [*budgets, *[-1] * len(calibrating)]
        if self.twirler is None:
            found = self._run_round(
                [*experiments, *calibrating], budgets, reads_clusters=reads_clusters
            )
        else:
            found = self._run_twirled(self.twirler, [*experiments, *calibrating], budgets)
        if calibration is not None and calibrating:
            self._record_calibration(calibration, found[-2:])
        elif calibration is not None and experiments:
            warn_if_stale(calibration, self._ran)
        return found[: len(experiments)]

    def announce(self, message: str) -> None:
        """Warn of what is about to be spent, while the user can still stop it."""
        warn(message, at_once=True)

    def map_rows(
        self, function: Callable[[Execution, Item], Found], items: Sequence[Item], label: str
    ) -> list[Found]:
        """Give each item an execution of its own, on a worker if there are any.

        It is for the built-in simulator, once in a call, and the rows must not calibrate.
        """
        if len(items) == 1:
            return [function(self, items[0])]
        logs = [self._call and self._call.row_log(index) for index in range(len(items))]
        work = list(zip(items, self.rng.spawn(len(items)), logs, strict=True))

        def keep(_: int, found: tuple[Found, list[Record]]) -> None:
            if self._call is not None:
                self._call.append(found[1])
            found[1].clear()

        each = partial(_run_row, function, self.device)
        return [found for found, _ in parallel_map(each, work, self.executor, label, keep)]

    def order_calibration(
        self,
        wires: Collection[int],
        budgets: Sequence[int],
        wanted: Sequence[int] | None = None,
        style: CalibrationStyle = PLAIN_CALIBRATION,
    ) -> CalibrationOrder:
        """Say what each estimate must pay for the next round to have a fresh calibration.

        Args:
            wires: What it must cover.
            budgets: The shots of each estimate.
            wanted: The calibration that each would buy alone; by default a share of its budget.
            style: How to measure it.
        """
        payer = int(np.argmax((budgets if wanted is None else wanted) or [0]))
        wanted = list(map(calibration_share, budgets)) if wanted is None else wanted
        paid = [shots * (index == payer) for index, shots in enumerate(wanted)]
        if self.carries_calibration and any(paid):
            shared = list(map(round_part, shared_calibration(wanted), budgets))
            paid = shared if sum(shared) >= sum(paid) // 2 else paid
        if wires and self._call is not None:
            self._call.inherit(self.calibrator)
        with self.calibrator.lock:
            order = CalibrationOrder(wires, paid, style=style)
            when = self._planning_time() + self.calibrator.wait
            if not self.calibrator.lacks(order.keys, sum(paid), when):
                order.shots = [0] * len(paid)
                self.calibrator.fill(order)
        return order

    def calibrate(self, order: CalibrationOrder, *, top_up: bool = False) -> None:
        """Fill an order in a round of its own, unless the next round can carry it."""
        if self.carries_calibration or not any(order.shots):
            return
        with self.calibrator.lock:
            if top_up or self.calibrator.lacks(order.keys, sum(order.shots), self._planning_time()):
                self._record_calibration(
                    order, self._run_round(self._calibration_experiments(order), None)
                )
            else:  # Another call has just done it.
                order.shots = [0] * len(order.shots)
                self.calibrator.fill(order)

    def _calibration_experiments(self, order: CalibrationOrder) -> list[Experiment]:
        wires, shots = sorted(order.wires), sum(order.shots)
        logger.info("Calibrating the readout of qubits %s.", wires)
        prepare = partial(self.device.compiler.basis_state, is_rotated=order.style.is_rotated)
        programs = (prepare(wires, bit) for bit in (0, 1))
        return list(map(Experiment, programs, np.zeros((2, 0)), order.style.split(shots)))

    def _record_calibration(self, order: CalibrationOrder, histograms: list[Histogram]) -> None:
        with self.calibrator.lock:
            self.calibrator.add(order.keys, histograms, self._ran)
            self.calibrator.fill(order)
        spent = sum(histogram.shots for histogram in histograms)
        order.shots[int(np.argmax(order.shots))] += spent - sum(order.shots)

    def _planning_time(self) -> float:
        """Return the time for the next round's decisions: on a replay, when they were made."""
        if self._now is None:
            self._now = (self._log and self._log.planned()) or time.time()
        return self._now

    def _run_round(
        self, experiments: Sequence[Experiment], budgets: Sequence[int] | None, **options: Any
    ) -> list[Histogram]:
        stop_if_cancelled()
        divide: Callable[..., Any] = partial(self._engine.divide, **options)
        experiments, planned = self._in_equal_rows(experiments, budgets), self._planning_time()
        asked, jobs = experiments, divide(experiments, self.rng)
        parts: list[list[Histogram]] = [[] for _ in experiments]
        places, log = list(range(len(experiments))), RoundLog(planned, planned)
        if self._log is not None:
            if self._log.diverges(experiments, jobs):
                recover = partial(self.pending.recover, self.device.adapter)
                parts, experiments, places = self._log.reuse(experiments, recover)
                jobs = divide(
                    experiments := self._in_equal_rows(experiments, None), self._log.fresh_rng
                )
            log = self._log.open_round(experiments, jobs, planned)
        failures = self._charge(experiments, jobs) or self._send(jobs, log)
        for index, histograms in sorted(log.counts.items()):
            for member, seen in zip(jobs[index].members, histograms, strict=True):
                parts[places[member]].append(seen)
                if self.device.adapter is not None:
                    self._received.append((experiments[member], seen))
        if failures:
            stop_if_cancelled()
            interruptions = [error for error in failures if not isinstance(error, Exception)]
            if interruptions or not self._received:
                raise (interruptions or failures)[0]
            raise SamplerJobError(failures, self._received) from failures[0]
        self._ran = planned
        if self.service.queues and jobs:
            self._now, self._ran, self.calibrator.wait = None, log.ran, log.ran - planned
        found = list(map(Histogram.merge, parts))
        self._check_not_blank(asked, found)
        return found

    def _check_not_blank(self, asked: Sequence[Experiment], found: Sequence[Histogram]) -> None:
        """Refuse a round of nothing but zeros from a service, if its circuits forbid that.

        A hidden ``BackendSamplerV2`` makes up zeros when its backend has only counts.
        """
        adapter = self.device.adapter
        if adapter is None or adapter.is_simulator or any(seen.outcomes.any() for seen in found):
            return
        if forbids_all_zeros(asked):
            raise ReplyError(
                "every shot reads all zeros, which these circuits cannot give. Qiskit's "
                "BackendSamplerV2 returns that when a backend has counts but no memory. If you "
                "use one, pass the backend itself as the sampler"
            )

    def _run_twirled(
        self, twirler: Twirler, experiments: Sequence[Experiment], budgets: Sequence[int] | None
    ) -> list[Histogram]:
        groups = [twirler.randomisations(e, self.device.compiler, self.rng) for e in experiments]
        budgets = budgets and np.repeat(budgets, list(map(len, groups))).tolist()
        found = iter(self._run_round(list(chain(*groups)), budgets))
        return [merge_as_clusters([next(found) for _ in group]) for group in groups]

    def _in_equal_rows(
        self, experiments: Sequence[Experiment], budgets: Sequence[int] | None
    ) -> Sequence[Experiment]:
        if not (repeats_rows(self.service) and experiments):
            return experiments
        shots, unit = [each.shots for each in experiments], self._engine.shot_unit
        if self.keeps_shots and unit == 1 and sum(shots) <= _MOST_EXACT_ROWS * math.gcd(*shots):
            return experiments
        counts = even_shots(shots, budgets, unit, self.service.max_shots)
        return [replace(each, shots=n) for each, n in zip(experiments, counts, strict=True)]

    def _charge(
        self, experiments: Sequence[Experiment], jobs: Sequence[Any]
    ) -> list[BaseException]:
        """Add a round to the bill, or return the error if that would pass ``max_seconds``."""
        service, adapter = self.service, self.device.adapter
        if not (experiments and (service.queues or service.billed)):
            self.num_jobs += len(jobs) * (adapter is not None)
            return []
        count, circuits = count_jobs([each.shots for each in experiments], service)
        if adapter is not None and adapter.pubs_are_independent:  # Or they are not a device's jobs.
            count = len(jobs)
        shot_seconds = self.device.shot_seconds
        self.seconds += turnaround_seconds(service) * (self.num_jobs > 0) + JOB_SECONDS * count
        self.seconds += sum(each.shots * shot_seconds(each.program) for each in experiments)
        self.num_jobs += count
        if "circuit" in service.billed:
            self.num_circuits += circuits
            self._announce_if_many(circuits, sum(each.shots for each in experiments))
        if self.max_seconds is None or self.seconds <= self.max_seconds:
            return []
        message = (
            f"The next round would bring the call to about {self.seconds:.0f} s, over "
            f"max_execution_time={self.max_seconds:g}. It was not sent."
        )
        return [TimeoutError(message)]

    def _announce_if_many(self, circuits: int, shots: int) -> None:
        """Warn, before they are sent, of circuits whose fees will be most of the bill."""
        if self.device.adapter and circuits > max(_MANY_CIRCUITS, shots / SHOTS_A_CIRCUIT):
            self.announce(
                f"{circuits:,} circuits are about to be sent for {shots:,} shots, and "
                f"{self.device.name} is taken to bill each. To spend less, stop the run and ask "
                "for fewer shots or settings. If it does not, pass service={'billed': ['shot']}."
            )

    def _send(self, jobs: Sequence[Any], log: RoundLog) -> list[BaseException]:
        """Run the jobs whose counts the log lacks, and return the errors of any that failed."""
        todo = {index: job for index, job in enumerate(jobs) if index not in log.counts}
        if log.counts:
            logger.info("Replayed %d of %d jobs from the checkpoint.", len(log.counts), len(jobs))
        engine = self._engine
        if isinstance(engine, SamplerEngine) and not (
            self.executor and engine.adapter.is_simulator
        ):
            return self.pending.run(engine, todo, log)
        indices = list(todo)

        def keep(place: int, histograms: list[Histogram]) -> None:
            log.arrived(indices[place], histograms)

        try:
            parallel_map(
                methodcaller("simulate"), [*todo.values()], self.executor, "Simulating", keep
            )
        except Exception as error:
            return [error]
        return []


def _run_row(
    function: Callable[[Execution, Any], Found], device: Device, work: tuple[Any, ...]
) -> tuple[Found, list[Record]]:
    """Return a row's result and its new records, since a worker cannot reach the folder."""
    item, rng, make_log = work
    execution, records = Execution(device, rng), list[Record]()
    execution._log = make_log and make_log(records.extend)
    return function(execution, item), records
