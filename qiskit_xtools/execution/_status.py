"""How far a call and its rounds have come, as the engines and the checkpoint both see it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ._histogram import Histogram


@dataclass(eq=False)
class CallStatus:
    """Whether a call is over, and how it ended.

    Attributes:
        ended: Set once nothing more will run.
        submitted: Set once its first round is with the sampler, or it has ended.
        cancelled: Set when the user asks for that.
        has_failed: Whether it raised an error.
        is_abandoned: Whether the wait for it was interrupted, so that nobody has its result.
    """

    ended: threading.Event = field(default_factory=threading.Event)
    submitted: threading.Event = field(default_factory=threading.Event)
    cancelled: threading.Event = field(default_factory=threading.Event)
    has_failed: bool = False
    is_abandoned: bool = False

    @property
    def is_broken(self) -> bool:
        """Whether it never delivered its result, so that trying again resumes it."""
        return self.has_failed or self.cancelled.is_set() or self.is_abandoned


@dataclass(eq=False)
class RoundLog:
    """The jobs of one round, by index: the ids of those submitted, and the counts so far.

    Attributes:
        planned: The time at which its shots were fixed.
        ran: The latest time at which a job is known to have come back, or else ``planned``.
    """

    planned: float
    ran: float
    write: Callable[[int, dict[str, Any]], None] | None = None
    ids: dict[int, str | None] = field(default_factory=dict)
    counts: dict[int, list[Histogram]] = field(default_factory=dict)

    def submitted(self, job: int, job_id: str | None) -> None:
        """Note a job's id, or ``None`` if it cannot be fetched again."""
        if self.write is not None:
            self.write(job, {"event": "submitted", "id": job_id})

    def arrived(self, job: int, histograms: list[Histogram]) -> None:
        """Keep a job's counts."""
        self.counts[job] = histograms
        if not self.ids.get(job):  # One that was fetched may have run long ago.
            self.ran = time.time()
        if self.write is not None:
            documents = [histogram.to_document() for histogram in histograms]
            self.write(job, {"event": "counts", "histograms": documents, "time": self.ran})
