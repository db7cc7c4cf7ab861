"""One call of the user's, while it runs: its rounds, its random stream and its calibration."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, Executor
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._utils import as_one_wait, cancellable, logger, parallel_map, stop_if_cancelled
from ._device import Device, Engine
from ._histogram import Histogram
from ._program import Experiment
from ._status import CallStatus, RoundLog
from .checkpoint import Record, RecordedCall
from .noise import Calibration, CalibrationOrder, calibration_share
from .samplers import PendingJobs, SamplerEngine

Item = TypeVar("Item")
Found = TypeVar("Found")


class SamplerJobError(RuntimeError):
    """Some of a call's jobs failed, and others came back.

    Attributes:
        errors: What each failed job raised.
    """

    def __init__(
        self, errors: Sequence[BaseException], received: Sequence[tuple[Experiment, Histogram]]
    ) -> None:
        self.errors, self._received = list(errors), list(received)
        shots = sum(histogram.shots for _, histogram in received)
        super().__init__(
            f"{len(errors)} of the sampler's jobs failed, the first with {errors[0]!r}. The "
            f"{shots:,} shots that came back are in this error's results. With a checkpoint, the "
            "same call again repeats only what failed."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.errors, self._received)

    @cached_property
    def results(self) -> list[tuple[QuantumCircuit, dict[str, int]]]:
        """Each circuit that came back, as it ran, with the counts of its last register."""
        return [(ran.bound_circuit(), seen.to_counts()) for ran, seen in self._received]


class Execution:
    """Runs the rounds of one call. :class:`ExecutionContext` makes these.

    Args:
        device: What compiled the experiments, and has the sampler.
        rng: The source of every draw, or a resumed call would ask for other shots.
        executor: Where to spread classical work.
        call: The call's place in the checkpoint, if there is one.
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
        self._now = time.time() if call is None else call.time
        self._log = None if call is None else call.log
        self._pending = PendingJobs()
        self._received: list[tuple[Experiment, Histogram]] = []

    def perform(self, work: Callable[[Execution], Found]) -> Found:
        """Do all of the call's work, whose result must be plain data, or replay that result."""
        try:
            with cancellable(self.status.cancelled), as_one_wait():
                if self._call is None:
                    return work(self)
                return self._call.result(partial(work, self), self.device.calibrator)
        except BaseException as error:
            self.status.has_failed = True
            can_be_fetched = self._call and self.device.adapter and self.device.adapter.service
            if isinstance(error, CancelledError) or not can_be_fetched:
                self._pending.cancel()
            raise
        finally:
            self._received = []
            self.status.ended.set()

    def cancel(self) -> None:
        """Submit nothing more, and cancel the jobs that are out."""
        self.status.cancelled.set()
        self._pending.cancel()

    def run(self, experiments: Sequence[Experiment]) -> list[Histogram]:
        """Return an independent histogram for each experiment, with at least its shots."""
        return self._run_round(self.device.engine, experiments)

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
        share: Callable[[int], int] = calibration_share,
    ) -> CalibrationOrder:
        """Charge the largest budget its ``share`` for calibrating, unless that is done already."""
        payer, shots = int(np.argmax(budgets or [0])), share(max(budgets, default=0))
        if wires and self._call is not None:
            self._call.inherit(self.device.calibrator)
        is_due = self.device.calibrator.lacks(wires, shots, self._now)
        fees = [shots * (is_due and index == payer) for index in range(len(budgets))]
        return CalibrationOrder(wires, shots, payer, fees)

    def calibrate(self, order: CalibrationOrder, *, top_up: bool = False) -> Calibration:
        """Return the readout errors, and set the order's fees to what was really spent."""

        def measure(wires: list[int], counts: list[int]) -> list[Histogram]:
            logger.info("Calibrating the readout of qubits %s.", wires)
            programs = (self.device.compiler.basis_state(wires, bit) for bit in (0, 1))
            experiments = list(map(Experiment, programs, np.zeros((2, 0)), counts))
            return self._run_round(self.device.engine.for_calibration(), experiments)

        calibration, spent = self.device.calibrator.get(
            order.wires, order.shots, measure, self._now, top_up=top_up
        )
        order.fees = [spent * (index == order.payer) for index in range(len(order.fees))]
        return calibration

    def _run_round(self, engine: Engine, experiments: Sequence[Experiment]) -> list[Histogram]:
        stop_if_cancelled()
        jobs: Sequence[Any] = engine.divide(experiments, self.rng)
        parts: list[list[Histogram]] = [[] for _ in experiments]
        places = list(range(len(experiments)))
        if self._log is not None and self._log.diverges(experiments, jobs):
            parts, experiments, places = self._log.reuse(experiments, self._recover)
            jobs = engine.divide(experiments, self._log.fresh_rng)
        log = RoundLog() if self._log is None else self._log.open_round(experiments, jobs)
        failures = self._send(engine, jobs, log)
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
        return list(map(Histogram.merge, parts))

    def _send(self, engine: Engine, jobs: Sequence[Any], log: RoundLog) -> list[BaseException]:
        """Run the jobs whose counts the log lacks, and return the errors of any that failed."""
        todo = {index: job for index, job in enumerate(jobs) if index not in log.counts}
        if log.counts:
            logger.info("Replayed %d of %d jobs from the checkpoint.", len(log.counts), len(jobs))
        if isinstance(engine, SamplerEngine) and not (
            self.executor and engine.adapter.is_simulator
        ):
            return self._pending.run(engine, todo, log)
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

    def _recover(self, job_id: str, registers: Sequence[str]) -> list[Histogram] | None:
        adapter = self.device.adapter
        return None if adapter is None else self._pending.recover(adapter, job_id, registers)


def _run_row(
    function: Callable[[Execution, Any], Found], device: Device, work: tuple[Any, ...]
) -> tuple[Found, list[Record]]:
    """Return a row's result and its new records, since a worker cannot reach the folder."""
    item, rng, make_log = work
    execution, records = Execution(device, rng), list[Record]()
    execution._log = make_log and make_log(records.extend)
    return function(execution, item), records
