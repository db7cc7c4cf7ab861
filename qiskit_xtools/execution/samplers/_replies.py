"""Reading a job's result as histograms, and refusing one of the wrong shape."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from ..._utils import _bits
from .._histogram import Histogram
from ._backend import ReplyError


class Reply(NamedTuple):
    """An experiment's histogram and, if they came one by one, its shots by (row, shot, word)."""

    histogram: Histogram
    shots: np.ndarray | None = None


class JobShape(NamedTuple):
    """What it takes to read a job's result.

    Attributes:
        registers: The name of each experiment's outcome.
        repeats: The number of rows of each.
        cluster_shots: How many shots in a row share a twirling randomisation.
    """

    registers: list[str]
    repeats: list[int]
    cluster_shots: int

    def replies(self, result: Any) -> list[Reply]:
        """Read a sampler's result, or a backend's histogram for each row."""
        items = list(result)
        if not (items and isinstance(items[0], Histogram)):
            return list(self._from_pubs(iter(items)))
        starts = np.cumsum([0, *self.repeats]).tolist()
        return [Reply(Histogram.merge(items[a:b])) for a, b in pairwise(starts)]

    def _from_pubs(self, pubs: Iterator[Any]) -> Iterator[Reply]:
        rows: np.ndarray = np.empty(0)
        for register, count in zip(self.registers, self.repeats, strict=True):
            if not len(rows):
                rows, num_bits = _rows_of(next(pubs, None), register)
            if len(rows) < count:
                raise ReplyError("a pub has too few rows of shots")
            yield Reply(self._histogram(rows[:count], num_bits), rows[:count])
            rows = rows[count:]
        if len(rows) or next(pubs, None) is not None:
            raise ReplyError("it has more results than there were circuits")

    def _histogram(self, rows: np.ndarray, num_bits: int) -> Histogram:
        shots = rows.reshape(-1, rows.shape[2])
        if self.cluster_shots == 1:
            return Histogram.from_samples(shots, num_bits)
        labels = np.arange(len(shots)) // self.cluster_shots
        return Histogram.from_clusters(shots, num_bits, labels, np.ones(len(shots), dtype=np.int64))


def _rows_of(pub: Any, register: str) -> tuple[np.ndarray, int]:
    if pub is None:
        raise ReplyError("it has fewer results than there were circuits")
    bits = dict(pub.data.items()).get(register)
    if not isinstance(bits, BitArray) or not bits.num_shots:
        raise ReplyError(f"it has no bits for the register {register!r}")
    words = _bits.from_bytes(bits.array.reshape(bits.size * bits.num_shots, -1)[:, ::-1])
    return words.reshape(bits.size, bits.num_shots, -1), bits.num_bits
