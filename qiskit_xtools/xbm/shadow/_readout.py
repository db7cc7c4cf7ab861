"""Readout correction for a shadow, which must be kept with its shots for later observables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..._utils import _bits
from ...execution import Calibration, CalibrationOrder, Histogram
from ..decoding import ReadoutCorrector
from ..settings import MeasurementCircuits, Setting


@dataclass(frozen=True, eq=False)
class ShadowReadout:
    """The calibration of one collection, and how each of its settings was read.

    Attributes:
        calibration: The readout errors.
        shots: What it cost.
        wires: For each setting, the wire behind each bit.
        images: For each setting, the canonical outcome that each bit alone stands for.
    """

    calibration: Calibration
    shots: int
    wires: Mapping[Setting, Sequence[int]]
    images: Mapping[Setting, Sequence[int]]

    @classmethod
    def of(
        cls, order: CalibrationOrder, circuits: MeasurementCircuits, drawn: Mapping[Setting, int]
    ) -> ShadowReadout:
        """Keep a filled order, and what is needed of the circuits with these indices."""
        wires = {key: circuits.program(index).measured_wires for key, index in drawn.items()}
        images = {}
        for key, index in drawn.items():
            units = _bits.pack(np.eye(len(wires[key]), dtype=bool))
            images[key] = _bits.to_ints(circuits.circuit(index).canonical_outcomes(units))
        return cls(cast(Calibration, order.calibration), sum(order.shots), wires, images)

    def corrector(self, setting: Setting, rng: np.random.Generator) -> ReadoutCorrector:
        """Return what corrects a setting's outcomes."""
        width = len(self.wires[setting])
        words = _bits.from_ints(self.images[setting], width)
        images = _bits.unpack(words, width).astype(np.float32)  # Floats multiply far quicker.

        def canonicalize(outcomes: _bits.Words) -> _bits.Words:
            return _bits.pack(_bits.unpack(outcomes, width) @ images % 2 == 1)

        inverse = self.calibration.inverse[list(self.wires[setting])]
        return ReadoutCorrector(inverse, None, canonicalize, rng)

    def quasi_counts(self, setting: Setting, seen: Histogram) -> Histogram:
        """Return the corrected count of every canonical outcome. Some are negative."""
        corrector, size = self.corrector(setting, np.random.default_rng(0)), 2**seen.num_bits
        counts = np.bincount(seen.outcomes[:, 0].view(np.int64), seen.counts, size)
        outcomes = corrector.canonicalize(np.arange(size, dtype=np.uint64)[:, None])
        return Histogram(outcomes, _bits.bitwise(counts, list(corrector.inverse)), seen.num_bits)

    def to_document(self) -> dict[str, Any]:
        """Return what JSON can hold."""
        return {
            "flips": self.calibration.flips.tolist(),
            "variances": self.calibration.variances.tolist(),
            "shots": self.shots,
            "wires": list(map(list, self.wires.values())),
            "images": [[f"{image:x}" for image in row] for row in self.images.values()],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any], drawn: Sequence[Setting]) -> ShadowReadout:
        """Undo :meth:`to_document`, given the settings in their order."""
        calibration = Calibration(*(np.array(document[n], float) for n in ("flips", "variances")))
        images = ([int(image, 16) for image in row] for row in document["images"])
        wires = dict(zip(drawn, document["wires"], strict=True))
        return cls(
            calibration, int(document["shots"]), wires, dict(zip(drawn, images, strict=True))
        )
