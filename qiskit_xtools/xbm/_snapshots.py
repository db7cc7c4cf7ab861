"""What a shadow keeps of each collection, and how that is stored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..execution import Histogram
from ._setting import Z_SETTING, Setting


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The shots of one collection.

    Attributes:
        stream: Names the random stream behind them, so that none is counted twice.
        settings: Every setting that could have been drawn.
        shots: The shots asked of each.
        expected: As in :class:`Round`.
        histograms: The outcomes of those that were drawn, in standard form.
    """

    stream: str
    settings: list[Setting]
    shots: np.ndarray
    expected: np.ndarray
    histograms: Mapping[Setting, Histogram]

    @property
    def due(self) -> np.ndarray:
        """The shots that each setting gets on average, which no outcome or draw can change."""
        return np.where(self.expected > 0, self.expected, self.shots)

    def to_document(self) -> dict[str, Any]:
        """Return what JSON can hold."""
        return {
            "stream": self.stream,
            "masks": [f"{sum(setting.blocks):x}" for setting in self.settings],
            "imaginary": [int(setting.imaginary > 0) for setting in self.settings],
            "shots": self.shots.tolist(),
            "expected": self.expected.tolist(),
            "histograms": [histogram.to_document() for histogram in self.histograms.values()],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Snapshots:
        """Undo :meth:`to_document`."""
        masks = [int(mask, 16) for mask in document["masks"]]
        settings = [
            Setting((mask,), mask * imaginary) if mask else Z_SETTING
            for mask, imaginary in zip(masks, document["imaginary"], strict=True)
        ]
        shots = np.array(document["shots"], dtype=np.int64)
        drawn = [setting for setting, count in zip(settings, shots, strict=True) if count]
        seen = zip(drawn, map(Histogram.from_document, document["histograms"]), strict=True)
        expected = np.array(document["expected"], dtype=float)
        return cls(str(document["stream"]), settings, shots, expected, dict(seen))
