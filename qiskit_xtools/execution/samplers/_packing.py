"""Splitting uneven shot counts into jobs, as the service's rules and prices ask."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._row_shots import MAX_EXECUTIONS
from .._service import Service, repeats_rows

_MOST_JOB_SIZES = 4  # By hand: each size is a job to wait for, and fewer take more circuits.
# By hand: on a simulator, larger jobs would give an executor less to spread, a crash more to lose.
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


def pack(
    shots: Sequence[int], service: Service, *, alone_above: float = np.inf
) -> list[Submission]:
    """Deliver every count exactly, within the service's limits, in the way that it charges least.

    Args:
        shots: The counts.
        service: Where they run.
        alone_above: On a simulator, a count above this gets a job to itself.
    """
    owners, parts = [], []
    for member, count in enumerate(shots):
        whole, rest = divmod(count, most := service.max_shots or count)
        parts += (added := [most] * whole + [rest] * (rest > 0))
        owners += [member] * len(added)
    room = service.max_circuits or sys.maxsize
    if not (service.billed or service.queues):
        jobs = pack_unsplit(parts, alone_above=alone_above)
        room = min(room, _MOST_SIMULATED_AT_ONCE)
    elif "circuit" in service.billed or not service.equal_shots:
        jobs = pack_unsplit(parts)
    else:
        jobs = pack_few(parts)
    return [
        Submission(job.shots, [owners[part] for part in job.members[start : start + room]])
        for job in jobs
        for start in range(0, len(job.members), room)
    ]


def into_jobs(submissions: Sequence[Submission], service: Service) -> list[list[Submission]]:
    """Let submissions share a job, if the service takes unequal shots in one."""
    jobs: list[list[Submission]] = []
    rows = executions = 0
    for each in submissions:
        size = sum(repeats for _, repeats in each.entries)
        rows, executions = rows + size, executions + size * each.shots
        is_full = rows > (service.max_circuits or rows) or executions > MAX_EXECUTIONS
        if service.equal_shots or is_full or not jobs:
            jobs.append([])
            rows, executions = size, size * each.shots
        jobs[-1].append(each)
    return jobs


def count_jobs(shots: Sequence[int], service: Service) -> tuple[int, int]:
    """Return the jobs and the circuits that a device would need for a round."""
    if repeats_rows(service):
        return -(-sum(shots) // MAX_EXECUTIONS), len(shots)
    submissions = pack(shots, service)
    return len(into_jobs(submissions, service)), sum(len(each.members) for each in submissions)


def pack_few(shots: Sequence[int]) -> list[Submission]:
    """Make few jobs, from repeats of blocks of at most four sizes."""
    if len(set(shots)) <= _MOST_JOB_SIZES:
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
    while len(sizes) + remainders.any() > _MOST_JOB_SIZES:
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
