"""How often each outcome was seen."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import _bits


@dataclass(frozen=True, eq=False)
class Histogram:
    """Distinct outcomes of any width, in no set order, and their counts.

    Attributes:
        outcomes: One row of 64-bit words an outcome; classical bit 0 is the lowest of word 0.
        counts: The shots with each outcome, or its probability if the histogram is exact.
        num_bits: The width of an outcome.
        clusters: If shots come in groups that are not independent, as those of one twirling
            randomisation do: sparse counts, with a row a group and a column an outcome.
    """

    outcomes: _bits.Words
    counts: np.ndarray
    num_bits: int
    clusters: Any = None

    @classmethod
    def from_clusters(
        cls, outcomes: _bits.Words, num_bits: int, labels: np.ndarray, counts: np.ndarray
    ) -> Histogram:
        """Merge equal rows of ``outcomes``, each from the group that ``labels`` numbers."""
        from scipy.sparse import csr_array

        distinct, columns = np.unique(outcomes, axis=0, return_inverse=True)
        clusters = csr_array((counts, (labels, columns.ravel())))
        return cls(distinct, clusters.sum(axis=0), num_bits, clusters)

    @classmethod
    def from_samples(
        cls, outcomes: _bits.Words, num_bits: int, counts: np.ndarray | None = None
    ) -> Histogram:
        """Merge equal rows of ``outcomes``, each of which counts once unless ``counts`` says."""
        order = np.argsort(outcomes[:, 0]) if outcomes.shape[1] == 1 else np.lexsort(outcomes.T)
        outcomes = outcomes[order]
        starts = np.flatnonzero(_bits.opens_run(*outcomes.T))
        if counts is None:
            return cls(outcomes[starts], np.diff(starts, append=len(order)), num_bits)
        return cls(outcomes[starts], np.add.reduceat(counts[order], starts), num_bits)

    @classmethod
    def from_counts(cls, counts: Mapping[int, int], num_bits: int, width: int) -> Histogram:
        """Take counts of outcomes that are ``width`` bits wide, and keep their last bits."""
        outcomes = _bits.from_ints([outcome >> (width - num_bits) for outcome in counts], num_bits)
        return cls.from_samples(outcomes, num_bits, np.array([*counts.values()]))

    @classmethod
    def merge(cls, histograms: Sequence[Histogram]) -> Histogram:
        """Add up histograms of one experiment."""
        if len(histograms) == 1:
            return histograms[0]
        if all(histogram.clusters is not None for histogram in histograms):
            tables = [histogram.clusters.tocoo() for histogram in histograms]
            firsts = np.cumsum([0, *(table.shape[0] for table in tables)])
            parts = zip(histograms, tables, firsts, strict=False)
            columns = zip(
                *((h.outcomes[t.col], t.row + n, t.data) for h, t, n in parts), strict=True
            )
            outcomes, labels, counts = map(np.concatenate, columns)
            return cls.from_clusters(outcomes, histograms[0].num_bits, labels, counts)
        outcomes = np.concatenate([histogram.outcomes for histogram in histograms])
        counts = np.concatenate([histogram.counts for histogram in histograms])
        return cls.from_samples(outcomes, histograms[0].num_bits, counts)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Histogram:
        """Undo :meth:`to_document`."""
        counts = np.array(document["counts"], dtype=np.int64)
        octets = np.frombuffer(base64.b64decode(document["outcomes"]), dtype=np.uint8)
        outcomes = _bits.from_bytes(octets.reshape(len(counts), -1))
        if "clusters" not in document:
            return cls(outcomes, counts, document["bits"])
        labels, columns, counts = np.array(document["clusters"])
        return cls.from_clusters(outcomes[columns], document["bits"], labels, counts)

    def to_document(self) -> dict[str, Any]:
        """Return what JSON can hold: outcomes as whole little-endian bytes each, in Base64."""
        octets = np.ascontiguousarray(self.outcomes, dtype="<u8").view(np.uint8)
        outcomes = base64.b64encode(octets[:, : max(1, -(-self.num_bits // 8))].tobytes()).decode()
        document = {"bits": self.num_bits, "outcomes": outcomes, "counts": self.counts.tolist()}
        if self.clusters is not None:
            table = self.clusters.tocoo()
            document["clusters"] = [table.row.tolist(), table.col.tolist(), table.data.tolist()]
        return document

    def to_counts(self) -> dict[str, int]:
        """Return the counts as Qiskit writes them, with bit 0 rightmost."""
        labels = (f"{outcome:0{self.num_bits}b}" for outcome in _bits.to_ints(self.outcomes))
        return dict(zip(labels, self.counts.tolist(), strict=True))

    @property
    def shots(self) -> int:
        """The total count."""
        return round(self.counts.sum())

    def excess_squares(self, values: np.ndarray) -> np.ndarray:
        """Return what clustering adds to the sum of squared deviations of each column of values.

        With it, the usual variance of the mean becomes the one between the groups.
        """
        if self.clusters is None or (groups := self.clusters.shape[0]) < 2:
            return np.zeros(values.shape[1:])
        deviations = values - self.counts @ values / self.shots
        between = (abs(self.clusters @ deviations) ** 2).sum(axis=0) * groups / (groups - 1)
        return between * (1 - 1 / self.shots) - self.counts @ abs(deviations) ** 2

    def split(self, shots: int, rng: np.random.Generator) -> list[Histogram]:
        """Return ``shots`` of the shots at random, and the others."""
        table = None if self.clusters is None else self.clusters.tocoo()
        counts = self.counts if table is None else table.data
        halves = []
        for half in (taken := rng.multivariate_hypergeometric(counts, shots), counts - taken):
            kept = half > 0
            if table is None:
                halves.append(Histogram(self.outcomes[kept], half[kept], self.num_bits))
            else:
                labels = np.unique(table.row[kept], return_inverse=True)[1]
                outcomes = self.outcomes[table.col[kept]]
                halves.append(self.from_clusters(outcomes, self.num_bits, labels, half[kept]))
        return halves

    def halves(self, rng: np.random.Generator) -> list[Histogram]:
        """Return two independent halves, or none if there are too few groups for two each."""
        if self.clusters is None:
            return self.split(self.shots // 2, rng)
        if self.clusters.shape[0] < 4:
            return []
        tables = (self.clusters[side::2].tocoo() for side in (0, 1))
        return [
            self.from_clusters(self.outcomes[t.col], self.num_bits, t.row, t.data) for t in tables
        ]

    def thinned(self, most: int) -> Histogram:
        """Return at most ``most`` outcomes, picked at even steps through the shots."""
        if len(self.counts) <= most:
            return self
        step = self.counts.sum() / most
        picks = np.searchsorted(self.counts.cumsum(), (np.arange(most) + 0.5) * step)
        return Histogram.from_samples(self.outcomes[picks], self.num_bits, np.full(most, step))
