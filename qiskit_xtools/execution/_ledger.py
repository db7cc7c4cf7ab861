"""What one lane of a call has already paid for, and the way to add to it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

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
    """

    def __init__(
        self, lane: Lane, earlier: Iterable[Record], append: Callable[[list[Record]], None]
    ) -> None:
        self._lane, self._append = lane, append
        self._earlier = [record for record in earlier if record["event"] != "call"]
        self._rounds, self._is_open = 0, True

    def next_page(self, experiments: Sequence[Experiment], jobs: Sequence[Sequence[int]]) -> Page:
        """Open the next round, unless the one on record ran something else."""
        described = (
            (own.program.key, own.program.measured_wires, own.values.tolist(), int(own.shots))
            for own in experiments
        )
        identity = digest(*described, jobs).hex()
        (call, branch), number = self._lane, self._rounds
        self._rounds += 1

        def write(record: Record) -> None:
            if self._is_open:
                place = {"call": call, "branch": branch, "round": number, "circuits": identity}
                self._append([{**record, **place}])

        page = Page(write)
        for record in (record for record in self._earlier if record["round"] == number):
            if record["circuits"] != identity:
                raise mismatch(
                    call,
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
        self._is_open = False
