"""What one lane of a call has already paid for, and the way to add to it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._cache import digest
from ._histogram import Histogram
from ._journal import Lane, Record, mismatch
from ._program import Experiment


@dataclass(eq=False)
class Page:
    """The jobs of one round, by index: the ids of those submitted, and the results so far."""

    write: Callable[[Record], None] | None = None
    ids: dict[int, str | None] = field(default_factory=dict)
    results: dict[int, list[Histogram]] = field(default_factory=dict)

    def submitted(self, job: int, job_id: str | None) -> None:
        """Note a job's id, or ``None`` if it cannot be fetched again."""
        if self.write is not None:
            self.write({"event": "submitted", "job": job, "id": job_id})

    def arrived(self, job: int, histograms: list[Histogram]) -> None:
        """Keep a job's result."""
        self.results[job] = histograms
        if self.write is not None:
            documents = [histogram.to_document() for histogram in histograms]
            self.write({"event": "result", "job": job, "histograms": documents})


class Ledger:
    """A lane's rounds, in order.

    Args:
        lane: Which it is.
        earlier: Its records so far.
        append: Stores further ones.

    Attributes:
        calibration: What the call inherited from earlier ones, if that is on record.
    """

    def __init__(
        self, lane: Lane, earlier: Sequence[Record], append: Callable[[list[Record]], None]
    ) -> None:
        self._lane, self._append = lane, append
        self._earlier = [record for record in earlier if "round" in record]
        inherited = (record["wires"] for record in earlier if record["event"] == "calibration")
        self.calibration: list[Any] | None = next(inherited, None)
        self._rounds, self._is_open, self._writing = 0, True, threading.Lock()

    def keep_calibration(self, inherited: list[Any]) -> None:
        """Record it, since a call that failed the first time may leave another on a replay."""
        self.calibration = inherited
        self._write({"event": "calibration", "wires": inherited})

    def next_page(self, experiments: Sequence[Experiment], jobs: Sequence[Sequence[int]]) -> Page:
        """Open the next round, unless the one on record ran something else."""
        described = (
            (own.program.key, own.program.measured_wires, own.values.tolist(), int(own.shots))
            for own in experiments
        )
        identity = digest(*described, jobs).hex()
        number = self._rounds
        self._rounds += 1
        page = Page(lambda record: self._write({**record, "round": number, "circuits": identity}))
        for record in (record for record in self._earlier if record["round"] == number):
            if record["circuits"] != identity:
                raise mismatch(
                    record,
                    f"its round {number + 1} has other circuits or shots, as another sampler, an "
                    "unseeded transpiler or another version of a library may give",
                )
            if record["event"] == "result":
                page.results[record["job"]] = list(
                    map(Histogram.from_document, record["histograms"])
                )
            else:
                page.ids[record["job"]] = record["id"]
        return page

    def close(self) -> None:
        """Write no more: a result that comes after an interruption would disturb the next run."""
        with self._writing:
            self._is_open = False

    def _write(self, record: Record) -> None:
        with self._writing:
            if self._is_open:
                self._append([{**record, "call": self._lane[0], "branch": self._lane[1]}])
