"""The corrected estimate of one task, and what the calibration adds to its error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ..._utils import _bits
from ...execution import Calibration, Histogram
from ..decoding import ReadoutCorrector
from ..planning import Plan
from ..settings import MeasurementCircuits
from ..shots import Reading, Round, RunningEstimate

_OUTCOMES_FOR_JACOBIAN = 256
# Undoing a loss l adds 2 l to the variance and removes a bias of l. So it pays if shots * l is big.
_WORTH_UNDOING = 8


class MitigatedEstimate(RunningEstimate):
    """Corrects each outcome, and keeps it as it was read, so that a better calibration can serve.

    Args:
        plan: What is being measured.
        circuits: What measures it.
        calibration: The readout errors.
        shots: About how many shots the task takes.
        rng: For corrections that are drawn at random.
        centred: As for :class:`RunningEstimate`.

    Attributes:
        raw: The same estimate with no correction.
    """

    def __init__(
        self,
        plan: Plan,
        circuits: MeasurementCircuits,
        calibration: Calibration,
        shots: int,
        rng: np.random.Generator,
        *,
        centred: bool,
    ) -> None:
        super().__init__(plan, circuits, centred=centred)
        self.raw = RunningEstimate(plan, circuits, centred=centred)
        self._with = partial(
            MitigatedEstimate, plan, circuits, shots=shots, rng=rng, centred=centred
        )
        self._measured, self._calibration = circuits, calibration
        self._expected_shots, self._rng = shots, rng
        self._as_read: list[Mapping[int, Histogram]] = []

    def record(self, round_: Round, as_read: Mapping[int, Histogram]) -> None:
        super().record(round_, as_read)
        self.raw.record(round_, as_read)
        self._as_read.append(as_read)

    def recalibrated(self, calibration: Calibration) -> MitigatedEstimate:
        """Return the estimate that the same rounds give with another calibration."""
        if calibration is self._calibration:
            return self
        other = self._with(calibration)
        for round_, as_read in zip(self.rounds, self._as_read, strict=True):
            other.record(round_, as_read)
        return other

    def jacobian(self) -> np.ndarray:
        """Return how the values change with the readout errors; see :class:`Calibration`."""
        plan, calibration, parts = self.plan, self._calibration, defaultdict(list)
        weights = sum(round_.realised_weights for round_ in self.rounds) + np.zeros(len(self.shots))
        for setting, histogram in (item for as_read in self._as_read for item in as_read.items()):
            parts[setting].append(histogram)
        total = np.zeros((len(calibration.flips), 2, len(plan.scales)), dtype=plan.constants.dtype)
        for setting, histograms in parts.items():
            thinned = Histogram.merge(histograms).thinned(_OUTCOMES_FOR_JACOBIAN)
            corrected = partial(self._all_values, setting, self._corrector(setting))
            wires = self._measured.program(setting).measured_wires
            total += weights[setting] * calibration.jacobian(wires, thinned, corrected)
        return total * plan.scales

    def _decode(self, setting: int, as_read: Histogram, canonical: Histogram) -> Iterator[Reading]:
        outcomes, counts = as_read.outcomes, as_read.counts
        if self.plan.has_wide_matrix:
            outcomes, counts = outcomes.repeat(counts, axis=0), np.ones(counts.sum())
        for columns, values in self.plan.values(setting, outcomes, self._corrector(setting)):
            yield columns, counts, values

    def _all_values(
        self, setting: int, corrector: ReadoutCorrector, outcomes: _bits.Words
    ) -> np.ndarray:
        table = np.zeros((len(outcomes), len(self.plan.scales)), dtype=self.plan.constants.dtype)
        for columns, values in self.plan.values(setting, outcomes, corrector):
            table[:, columns] = values
        return table

    def _corrector(self, setting: int) -> ReadoutCorrector:
        circuits, gates = self._measured, self._measured.gate_noise(setting)
        if gates and -self._expected_shots * np.expm1(gates.survivals.sum()) < _WORTH_UNDOING:
            gates = None
        inverse = self._calibration.inverse[list(circuits.program(setting).measured_wires)]
        return ReadoutCorrector(
            inverse, gates, circuits.circuit(setting).canonical_outcomes, self._rng
        )
