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
    """

    outcomes: _bits.Words
    counts: np.ndarray
    num_bits: int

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
    def merge(cls, histograms: Sequence[Histogram]) -> Histogram:
        """Add up histograms of one experiment."""
        if len(histograms) == 1:
            return histograms[0]
        outcomes = np.concatenate([histogram.outcomes for histogram in histograms])
        counts = np.concatenate([histogram.counts for histogram in histograms])
        return cls.from_samples(outcomes, histograms[0].num_bits, counts)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Histogram:
        """Undo :meth:`to_document`."""
        counts = np.array(document["counts"], dtype=np.int64)
        octets = np.frombuffer(base64.b64decode(document["outcomes"]), dtype=np.uint8)
        return cls(_bits.from_bytes(octets.reshape(len(counts), -1)), counts, document["bits"])

    def to_document(self) -> dict[str, Any]:
        """Return what JSON can hold: outcomes as whole little-endian bytes each, in Base64."""
        octets = np.ascontiguousarray(self.outcomes, dtype="<u8").view(np.uint8)
        outcomes = base64.b64encode(octets[:, : max(1, -(-self.num_bits // 8))].tobytes()).decode()
        return {"bits": self.num_bits, "outcomes": outcomes, "counts": self.counts.tolist()}

    def to_counts(self) -> dict[str, int]:
        """Return the counts as Qiskit writes them, with bit 0 rightmost."""
        labels = (f"{outcome:0{self.num_bits}b}" for outcome in _bits.to_ints(self.outcomes))
        return dict(zip(labels, self.counts.tolist(), strict=True))

    @property
    def shots(self) -> int:
        """The total count."""
        return round(self.counts.sum())

    def thinned(self, most: int) -> Histogram:
        """Return at most ``most`` outcomes, picked at even steps through the shots."""
        if len(self.counts) <= most:
            return self
        step = self.counts.sum() / most
        picks = np.searchsorted(self.counts.cumsum(), (np.arange(most) + 0.5) * step)
        return Histogram.from_samples(self.outcomes[picks], self.num_bits, np.full(most, step))
