"""Splitting uneven shot counts into jobs, all of whose circuits must have equal shots."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._row_shots import MAX_EXECUTIONS

MAX_JOB_SIZES = 4
# On a simulator, larger jobs would leave an executor nothing to spread, and a crash more to lose.
_MOST_SIMULATED_AT_ONCE = 32


@dataclass(frozen=True)
class Submission:
    """Runs each of ``members`` in rows of ``shots`` shots: as many as ``repeats`` says, or one.

    A member may be listed more than once.
    """

    shots: int
    members: list[int]
    repeats: list[int] | None = None

    @property
    def entries(self) -> list[tuple[int, int]]:
        """Each member with its number of rows."""
        return list(zip(self.members, self.repeats or [1] * len(self.members), strict=True))


def pack_rows(shots: Sequence[int], row_shots: int) -> Submission:
    """Make one job, of repeated rows. Every count must be a multiple of ``row_shots``."""
    return Submission(row_shots, list(range(len(shots))), [count // row_shots for count in shots])


def pack_for_simulator(shots: Sequence[int], *, alone_above: float = np.inf) -> list[Submission]:
    """Do as :func:`pack_unsplit` does, in small jobs."""
    return [
        Submission(job.shots, job.members[start : start + _MOST_SIMULATED_AT_ONCE])
        for job in pack_unsplit(shots, alone_above=alone_above)
        for start in range(0, len(job.members), _MOST_SIMULATED_AT_ONCE)
    ]


def pack_few(shots: Sequence[int]) -> list[Submission]:
    """Deliver every count exactly, as repeats of blocks of at most four sizes."""
    if len(set(shots)) <= MAX_JOB_SIZES:
        return pack_unsplit(shots)
    counts = np.array(shots)
    # The low bits are often one odd remainder, which is cheapest in a job of its own.
    unit = 1
    while len(set((counts % (2 * unit)).tolist()) - {0}) <= 1:
        unit *= 2
    remainders = counts % unit
    counts -= remainders
    present = int(np.bitwise_or.reduce(counts))
    sizes = [1 << bit for bit in reversed(range(present.bit_length())) if present >> bit & 1]
    while len(sizes) + remainders.any() > MAX_JOB_SIZES:
        options = [sizes[:drop] + sizes[drop + 1 :] for drop in range(len(sizes) - 1)]
        sizes = min(options, key=lambda option: _repeats(counts, option).sum())
    blocks = list(zip(sizes, _repeats(counts, sizes), strict=True))
    blocks.append((int(remainders.max()), np.sign(remainders)))
    everyone = np.arange(len(counts))
    return [job for size, times in blocks for job in _capped(size, everyone.repeat(times).tolist())]


def pack_unsplit(shots: Sequence[int], *, alone_above: float = np.inf) -> list[Submission]:
    """Make a job of each distinct count, and of each single count above ``alone_above``."""
    groups = defaultdict(list)
    for member, count in enumerate(shots):
        groups[count, member if count > alone_above else None].append(member)
    return [job for (count, _), members in groups.items() for job in _capped(count, members)]


def _repeats(counts: np.ndarray, sizes: list[int]) -> np.ndarray:
    """Make change for each count from falling sizes, each of which divides the one before."""
    left = np.array([counts, *(counts % size for size in sizes[:-1])])
    return left // np.array(sizes)[:, None]


def _capped(shots: int, members: list[int]) -> Iterator[Submission]:
    if not shots:
        return
    if shots > MAX_EXECUTIONS:
        yield from _capped(MAX_EXECUTIONS, members * (shots // MAX_EXECUTIONS))
        yield from _capped(shots % MAX_EXECUTIONS, members)
        return
    room = MAX_EXECUTIONS // shots
    for start in range(0, len(members), room):
        yield Submission(shots, members[start : start + room])
