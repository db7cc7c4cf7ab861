"""Fitting a round into one job, whose rows must all have equal shots.

A circuit that needs more shots gets more rows. So counts are moved to multiples of one row size:
the largest that adds no more than 2% to the variance of any estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

MAX_EXECUTIONS = 10_000_000  # IBM's limit on the shots of a job, over all its rows.
# Simulating shot by shot, Aer starts each circuit of a call this far along one random stream.
AER_STREAM_OFFSET = 2113
_MOST_VARIANCE_RATIO = 1.02  # By hand: an error bar 1% wider, for far fewer rows.
# By hand: spending a budget exactly is worth this many times the rows, or any number up to a few.
_ROWS_FOR_EXACTNESS, _FEW_ROWS = 8, 256
# The row sizes to try otherwise: steps of 10%, of which 170 reach MAX_EXECUTIONS.
_ROW_SIZES = np.unique(np.rint(1.1 ** np.arange(170)).astype(np.int64))


def divisors(number: int) -> np.ndarray:
    """Return them in rising order."""
    small = np.arange(1, math.isqrt(number) + 1)
    small = small[number % small == 0]
    return np.union1d(small, number // small)


def round_part(part: int, whole: int) -> int:
    """Lower a part of a budget by at most an eighth, so that it and the rest suit large rows."""
    steps = divisors(whole)
    return int(part - part % steps[steps <= max(1, part // 8)][-1])


def even_shots(
    shots: Sequence[int], budgets: Sequence[int] | None, unit: int = 1, most: int | None = None
) -> list[int]:
    """Return counts that are all multiples of a row size, itself a multiple of ``unit``.

    Args:
        shots: The counts wanted, taken to be the best ones.
        budgets: For each count, the number of the estimate that it serves. Shots move within an
            estimate, whose total does not grow. If ``None``, every count is rounded up instead.
        unit: If it is too coarse for that, each count gets the nearest multiple, or one.
        most: The largest row size that the service takes.
    """
    wanted = np.array(shots, dtype=np.int64)
    owners = None if budgets is None else np.unique(budgets, return_inverse=True)[1]
    totals = wanted if owners is None else np.bincount(owners, wanted).astype(np.int64)
    largest = min(wanted.max(), most or MAX_EXECUTIONS)

    def first_fit(sizes: np.ndarray) -> tuple[int, np.ndarray | None]:
        for size in sizes[(sizes % unit == 0) & (sizes <= largest)][::-1].tolist():
            if (counts := _in_rows(wanted, owners, size)) is not None:
                return size, counts
        return 0, None

    size, counts = first_fit(divisors(int(np.gcd.reduce(totals))))
    if wanted.sum() > _FEW_ROWS * size:
        sizes = unit * _ROW_SIZES
        _, coarser = first_fit(sizes[sizes > _ROWS_FOR_EXACTNESS * size])
        counts = counts if coarser is None else coarser
    if counts is None:
        rows = np.ceil(wanted / unit) if owners is None else np.rint(wanted / unit)
        counts = unit * np.maximum(rows, 1).astype(np.int64)
    return counts.tolist()


def _in_rows(wanted: np.ndarray, owners: np.ndarray | None, size: int) -> np.ndarray | None:
    if owners is None:
        counts = -(-wanted // size) * size
        return counts if counts.sum() <= _MOST_VARIANCE_RATIO * wanted.sum() else None
    totals, rows = np.bincount(owners, wanted), np.maximum(wanted // size, 1)
    if (totals < size * np.bincount(owners)).any():
        return None
    spare = (totals // size - np.bincount(owners, rows)).astype(np.int64)
    # A spare row goes where it lowers the variance most; a missing one comes off the largest count.
    rows += _ranks(owners, wanted**2.0 / (rows * (rows + 1.0))) < spare[owners]
    rows += np.minimum(spare, 0)[owners] * (_ranks(owners, wanted) == 0)
    if rows.min() < 1:
        return None
    variances = np.bincount(owners, wanted**2.0 / (rows * size))
    return None if (variances > _MOST_VARIANCE_RATIO * totals).any() else rows * size


def _ranks(owners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Number each owner's items from its largest down."""
    order, ranks = np.lexsort((-sizes, owners)), np.empty(len(owners), dtype=np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return ranks
