"""The rounds of an unfinished call: what it has already paid for, and the way to add to that.

While the call asks for the jobs on record, each is replayed as it was. Once it asks for others, as
after an upgrade, the recorded shots become a pool for each circuit, which rounds draw on in order.
That adds no bias: which shots are used never depends on their outcomes.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import warn
from .._histogram import Histogram
from .._program import Experiment
from .._status import RoundLog
from . import _format1
from ._store import LogKey, Record, mismatch

# NumPy cannot draw a subset of more. Only the built-in simulator, whose shots are free, has them.
_MOST_SHOTS_SPLIT = 10**9


@dataclass(eq=False)
class RecordedJob:
    """A job on record: its first record, which says what it ran, each id it had, and its counts."""

    record: Record
    ids: list[str | None] = field(default_factory=list)
    counts: list[Histogram] | None = None
    ran: float = 0.0

    @property
    def rows(self) -> list[tuple[str, tuple[float, ...]]]:
        """The program and the parameter values of each histogram."""
        programs, values = self.record["programs"], self.record["values"]
        return [(programs[i], tuple(values[j])) for i, j, _ in self.record["rows"]]


def recorded_jobs(records: Iterable[Record]) -> dict[tuple[int, int], RecordedJob]:
    """Gather the jobs of a log, by round and index."""
    jobs: dict[tuple[int, int], RecordedJob] = {}
    for record in (record for record in records if "job" in record):
        job = jobs.setdefault((record["round"], record["job"]), RecordedJob(record))
        if record["event"] == "counts":
            job.counts = list(map(Histogram.from_document, record["histograms"]))
            job.ran = record.get("time", 0.0)
        else:
            job.ids.append(record["id"])
    return jobs


class CallLog:
    """The rounds of a call, or of one of its parameter rows, in order.

    Args:
        key: Which it is.
        jobs: Those on record.
        entropy: The run's.
        append: Stores further records.
    """

    def __init__(
        self,
        key: LogKey,
        jobs: Mapping[tuple[int, int], RecordedJob],
        entropy: Any,
        append: Callable[[list[Record]], None],
    ) -> None:
        self._key, self._unused, self._entropy, self._append = key, dict(jobs), entropy, append
        self._round, self._first_new_round = 0, 1 + max((number for number, _ in jobs), default=-1)
        self._pool: dict[Hashable, deque[Histogram]] | None = None

    @cached_property
    def fresh_rng(self) -> np.random.Generator:
        """A stream that no job on record was seeded from."""
        spawn_key = self._key[0], self._key[1] + 1, self._first_new_round, 0
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=spawn_key))

    def diverges(self, experiments: Sequence[Experiment], jobs: Sequence[Any]) -> bool:
        """Tell whether the next round is not the one on record, or an earlier one was not."""
        if self._pool is not None or not self._unused:
            return self._pool is not None
        recorded = {i: job for (number, i), job in self._unused.items() if number == self._round}
        records = [job.record for job in recorded.values()]
        if _format1.is_other_round(records, experiments, jobs):
            raise mismatch(  # Format 1 does not say which circuit its counts belong to.
                records[0],
                f"its round {self._round + 1} has other circuits or shots, as another sampler, an "
                "unseeded transpiler or another version of a library may give",
            )
        is_last = len(recorded) == len(self._unused)
        return not (is_last or len(recorded) == len(jobs)) or any(
            index >= len(jobs) or not _job_record(jobs[index]).items() <= job.record.items()
            for index, job in recorded.items()
            if "rows" in job.record
        )

    def reuse(
        self,
        experiments: Sequence[Experiment],
        recover: Callable[[str, Any], list[Histogram] | None],
    ) -> tuple[list[list[Histogram]], list[Experiment], list[int]]:
        """Return the recorded shots of each experiment, those still to run, and their indices."""
        if self._pool is None:
            self._pool = self._pool_by_circuit(recover)
        parts: list[list[Histogram]] = [[] for _ in experiments]
        lacking = {}
        for index, experiment in enumerate(experiments):
            pool = self._pool[experiment.program.fingerprint, tuple(experiment.values.tolist())]
            wanted = experiment.shots
            while wanted and pool:
                if (seen := pool.popleft()).shots > wanted:
                    seen, rest = seen.split(wanted, self.fresh_rng)
                    pool.appendleft(rest)
                parts[index].append(seen)
                wanted -= seen.shots
            if wanted:
                lacking[index] = replace(experiment, shots=wanted)
        return parts, list(lacking.values()), list(lacking)

    def planned(self) -> float | None:
        """Return the time at which the next round was planned, if it is on record."""
        jobs = (job for (number, _), job in self._unused.items() if number == self._round)
        return next((job.record.get("planned") for job in jobs), None)

    def open_round(
        self, experiments: Sequence[Experiment], jobs: Sequence[Any], planned: float
    ) -> RoundLog:
        """Store the next round's circuits, and return what is on record of its jobs."""
        number, self._round = self._round, self._round + 1

        def write(index: int, fields: Record) -> None:
            self._write(number, index, {**_job_record(jobs[index]), "planned": planned, **fields})

        log = RoundLog(planned, planned, write)
        for index in range(len(jobs)):
            if (job := self._unused.pop((number, index), None)) is None:
                continue
            if job.counts is not None:
                log.counts[index], log.ran = job.counts, max(log.ran, job.ran)
            else:
                log.ids[index] = job.ids[-1]
        if len(log.counts) < len(jobs):
            self._append([_circuits_record(experiments)])
        return log

    def _pool_by_circuit(
        self, recover: Callable[[str, Any], list[Histogram] | None]
    ) -> dict[Hashable, deque[Histogram]]:
        warn(
            f"Call {self._key[0] + 1} was unfinished in the checkpoint, and from round "
            f"{self._round + 1} it now asks for other circuits or shots, as it may after an "
            "upgrade. Recorded shots are used where their circuit still matches, and the rest is "
            "run anew. read_checkpoint gives all the old counts."
        )
        pool: dict[Hashable, deque[Histogram]] = defaultdict(deque)
        for place, job in sorted(self._unused.items()):
            if "rows" not in job.record:
                continue
            job_id = job.ids[-1] if job.counts is None else None
            if job_id is not None and (counts := recover(job_id, job.record["shape"])):
                job.counts, documents = counts, [seen.to_document() for seen in counts]
                self._write(*place, {"event": "counts", "histograms": documents})
            for row, seen in zip(job.rows, job.counts or (), strict=False):
                if seen.shots < _MOST_SHOTS_SPLIT:
                    pool[row].append(seen)
        self._unused, self._round = {}, max(self._round, self._first_new_round)
        return pool

    def _write(self, number: int, job: int, fields: Record) -> None:
        call, row = self._key
        self._append([{**fields, "call": call, "branch": row, "round": number, "job": job}])


def _job_record(job: Any) -> Record:
    """Describe a job's rows, each as an index of its program and its values, and its shots."""
    programs: dict[str, int] = {}
    values: dict[bytes, tuple[int, np.ndarray]] = {}
    rows = [
        [
            programs.setdefault(row.program.fingerprint, len(programs)),
            values.setdefault(row.values.tobytes(), (len(values), row.values))[0],
            int(row.shots),
        ]
        for row in job.experiments
    ]
    return {
        "programs": list(programs),
        "shape": list(getattr(job, "shape", ())),
        "values": [row.tolist() for _, row in values.values()],
        "rows": rows,
    }


def _circuits_record(experiments: Sequence[Experiment]) -> Record:
    """Describe programs by their parts, so that a preparation is stored once for all readouts."""
    circuits: dict[str, QuantumCircuit] = {}
    programs = {}
    for name, program in {row.program.fingerprint: row.program for row in experiments}.items():
        preparation, readout = program.preparation, program.readout
        parts = {name: program.compiled}
        if program.compiled is None:
            parts = {part.fingerprint.hex(): part.circuit for part in (preparation, readout)}
        circuits |= parts
        programs[name] = {
            "parts": list(parts),
            "qubits": [int(qubit) for qubit in readout.qubits],
            "parameters": [*preparation.parameter_names, *readout.parameter_names],
        }
    return {"event": "circuits", "circuits": circuits, "programs": programs}
