"""A checkpoint's content for the user, with no estimator and no sampler."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from functools import cache, cached_property
from itertools import groupby
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..._utils import pluralize
from .._program import with_readout
from ._encoding import from_json, from_qpy
from ._log import recorded_jobs
from ._store import CheckpointStore, LogKey


class CheckpointCall:
    """One call in a checkpoint, as :func:`read_checkpoint` found it.

    Attributes:
        backend: Where it ran.
        time: When it began, as a ``datetime`` in UTC.
        job_ids: The id of every job that it submitted, failed ones too. A simulator's have none.
        shots: The total of ``counts``.
        result: Its numbers as plain data, or ``None`` if it never ended or is in format 1.
    """

    def __init__(self, store: CheckpointStore, keys: list[LogKey], qpy: Mapping[str, Any]) -> None:
        logs = list(map(store.records, keys))
        jobs = [job for log in logs for job in recorded_jobs(log).values()]
        self._jobs, self._header = [job for job in jobs if job.counts], logs[0][0]
        self._programs, self._qpy = store.programs, qpy
        self.backend: str = self._header["backend"]
        self.time = datetime.fromtimestamp(self._header["time"], timezone.utc)
        self.job_ids: list[str] = [job_id for job in jobs for job_id in job.ids if job_id]
        self.shots = sum(seen.shots for job in self._jobs for seen in job.counts or ())
        results = (record["result"] for record in logs[0] if record["event"] == "result")
        self.result: Any = from_json(next(results, None))

    @cached_property
    def request(self) -> dict[str, Any] | None:
        """The ``method``, ``options`` and ``inputs``, or ``None`` in format 1."""
        return from_json(self._header["request"], cache(self._load))

    @cached_property
    def counts(self) -> list[dict[str, int]]:
        """The counts of each circuit of each job that came back, with bit 0 rightmost."""
        return [seen.to_counts() for job in self._jobs for seen in job.counts or ()]

    @cached_property
    def circuits(self) -> list[QuantumCircuit | None]:
        """The circuit behind each of ``counts``, which are those of its last register.

        One is ``None`` if it ran under format 1, or if QPY cannot hold it.
        """
        load, circuits = cache(self._load), list[QuantumCircuit | None]()
        for job in self._jobs:
            if "rows" in job.record:
                circuits += (self._circuit(load, *row) for row in job.rows)
            else:
                circuits += [None] * len(job.counts or ())
        return circuits

    def __repr__(self) -> str:
        state = "no result" if self.result is None else "finished"
        shots, jobs = pluralize(self.shots, "shot"), pluralize(len(self._jobs), "job")
        return f"<CheckpointCall {self._header['call'] + 1}: {shots} in {jobs}, {state}>"

    def _load(self, name: str) -> QuantumCircuit | None:
        return from_qpy(self._qpy[name])

    def _circuit(self, load: Any, name: str, values: Sequence[float]) -> QuantumCircuit | None:
        program = self._programs[name]
        first, *rest = parts = list(map(load, program["parts"]))
        if any(part is None for part in parts):
            return None
        whole = with_readout(first, rest[0], program["qubits"]) if rest else first
        value_of = dict(zip(program["parameters"], values, strict=True))
        return whole.assign_parameters([value_of[parameter.name] for parameter in whole.parameters])


def read_checkpoint(folder: str | os.PathLike[str]) -> list[CheckpointCall]:
    """Read a checkpoint of any format, with no estimator or sampler. Nothing is written.

    Args:
        folder: What was given as ``checkpoint``.

    Returns:
        A :class:`CheckpointCall` for each call, in order.

    Raises:
        FileNotFoundError: If there is no such folder.
        ValueError: If a record is damaged, or from a later release. The message names its file.

    Example:
        >>> import tempfile
        >>> from qiskit_xtools import XBMEstimator
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     estimator = XBMEstimator(default_shots=100, checkpoint=folder)
        ...     _ = estimator.run([(QuantumCircuit(2), "ZZ")]).result()
        ...     (call,) = read_checkpoint(folder)
        ...     call.counts, dict(call.circuits[0].count_ops()), float(call.result[0]["evs"])
        ([{'00': 100}], {'measure': 2}, 1.0)
    """
    store = CheckpointStore(folder)
    if not store.folder.exists():
        raise FileNotFoundError(f"There is no checkpoint folder {os.fspath(folder)!r}.")
    qpy, by_call = store.circuit_texts(), groupby(sorted(store.numbers), lambda key: key[0])
    return [CheckpointCall(store, list(keys), qpy) for _, keys in by_call]
