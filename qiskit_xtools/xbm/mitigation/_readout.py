"""The corrected estimate of one task, and what the calibration adds to its error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..._utils import _bits
from ...execution import Calibration, Histogram
from ..decoding import MOST_BITS_TABULATED, ReadoutCorrector
from ..planning import Plan, SectorPlan, Splits
from ..settings import MeasurementCircuits
from ..shots import Observed, Pilot, Reading, Round, RunningEstimate

OUTCOMES_FOR_JACOBIAN = 256
# Undoing a loss l adds 2 l to the variance and removes a bias of l. So it pays if shots * l is big.
_WORTH_UNDOING = 8


class MitigatedEstimate(RunningEstimate):
    """Corrects each outcome, and keeps it as it was read, so that a better calibration can serve.

    Args:
        plan: What is being measured.
        circuits: What measures it.
        pilot: What earlier calls learnt.
        selection: How its shots are selected, if they are.
        shots: About how many shots the task takes.
        rng: For corrections that are drawn at random.
        centred: As for :class:`RunningEstimate`.

    Attributes:
        calibration: The readout errors for the next round, which must be set before it is recorded.
        raw: The same estimate with no correction.
    """

    calibration: Calibration

    def __init__(
        self,
        plan: Plan,
        circuits: MeasurementCircuits,
        pilot: Pilot | None,
        selection: SectorPlan | None,
        shots: int,
        rng: np.random.Generator,
        *,
        centred: bool,
    ) -> None:
        super().__init__(plan, circuits, pilot, selection, centred=centred)
        self.raw = RunningEstimate(plan, circuits, None, selection, centred=centred)
        arguments = plan, circuits, pilot, selection, shots, rng
        self._anew = partial(MitigatedEstimate, *arguments, centred=centred)
        self._measured, self._expected_shots, self._rng = circuits, shots, rng
        self._as_read: list[tuple[Mapping[int, Histogram], Calibration]] = []

    def record(self, round_: Round, as_read: Mapping[int, Histogram]) -> None:
        super().record(round_, as_read)
        self.raw.record(round_, as_read)
        self._as_read.append((as_read, self.calibration))

    def recalibrated(self, calibration: Calibration) -> MitigatedEstimate:
        """Return the estimate that the same rounds give with another calibration."""
        if all(used is calibration for _, used in self._as_read):
            return self
        other = self._anew()
        other.calibration = calibration
        for round_, (as_read, _) in zip(self.rounds, self._as_read, strict=True):
            other.record(round_, as_read)
        return other

    def jacobian(self) -> np.ndarray:
        """Return how the values change with the readout errors; see :class:`Calibration`."""
        plan, calibration, parts = self.plan, self.calibration, defaultdict(list)
        weights = sum(round_.realised_weights for round_ in self.rounds) + np.zeros(len(self.shots))
        # Before the last round, each setting stands for the whole of its weight.
        weights /= np.where(self.remaining > 1e-9, np.maximum(1 - self.remaining, 1e-9), 1)
        for setting, histogram in (
            item for as_read, _ in self._as_read for item in as_read.items()
        ):
            parts[setting].append(replace(histogram, clusters=None))
        total = np.zeros((len(calibration.flips), 2, len(plan.scales)), dtype=plan.constants.dtype)
        splits = self._mean_splits()
        for setting, histograms in parts.items():
            thinned = Histogram.merge(histograms).thinned(OUTCOMES_FOR_JACOBIAN)
            corrected = partial(self._all_values, setting, self._corrector(setting), splits)
            wires = self._measured.program(setting).measured_wires
            total += weights[setting] * calibration.jacobian(wires, thinned, corrected)
        return total * plan.scales

    def _mean_splits(self) -> Splits:
        """Return the splits under which all rounds together were valued, on average."""
        shares = np.array([round_.weights for round_ in self.rounds])
        shares = shares / (shares.sum(axis=0) + 1e-300)
        found = {column: split for each in self.rounds for column, split in each.splits.items()}
        for column, split in found.items():
            pieces = self.plan.pieces[column]
            plain = split._replace(weights=pieces.unshared, offsets=0 * split.offsets)
            used = [round_.splits.get(column, plain) for round_ in self.rounds]
            found[column] = split._replace(
                weights=(shares[:, pieces.rows] * [each.weights for each in used]).sum(axis=0),
                offsets=(shares * [each.offsets for each in used]).sum(axis=0),
            )
        return found

    def _decode(
        self, setting: int, as_read: Histogram, canonical: Histogram, splits: Splits
    ) -> Iterator[Reading]:
        outcomes, counts = rows_to_correct(as_read, is_wide=self.plan.has_wide_matrix)
        for columns, values in self.plan.values(
            setting, outcomes, self._corrector(setting), splits
        ):
            yield columns, counts, values

    def _observe(
        self, setting: int, as_read: Histogram, canonical: Histogram, splits: Splits
    ) -> Observed:
        is_wide = len(self.plan.qubits) > MOST_BITS_TABULATED
        outcomes, counts = rows_to_correct(as_read, is_wide=is_wide)
        return Observed(counts, self._table(setting, self._corrector(setting), splits, outcomes))

    def _table(
        self, setting: int, corrector: ReadoutCorrector, splits: Splits, outcomes: _bits.Words
    ) -> np.ndarray:
        table = partial(cast(SectorPlan, self.selection).table, setting, splits=splits)
        return corrector.function(outcomes, table, range(len(self.plan.qubits)), [0])

    def _all_values(
        self, setting: int, corrector: ReadoutCorrector, splits: Splits, outcomes: _bits.Words
    ) -> np.ndarray:
        if self.ratios is None:
            return self.plan.all_values(setting, outcomes, corrector, splits)
        return self.ratios.values(setting, self._table(setting, corrector, splits, outcomes))

    def _corrector(self, setting: int) -> ReadoutCorrector:
        circuits, gates = self._measured, self._measured.gate_noise(setting)
        if gates and -self._expected_shots * np.expm1(gates.survivals.sum()) < _WORTH_UNDOING:
            gates = None
        inverse = self.calibration.inverse[list(circuits.program(setting).measured_wires)]
        return ReadoutCorrector(
            inverse, gates, circuits.circuit(setting).canonical_outcomes, self._rng
        )


def rows_to_correct(as_read: Histogram, *, is_wide: bool) -> tuple[_bits.Words, np.ndarray]:
    """Return outcomes and counts. A wide function is corrected at random, so shot by shot."""
    if not is_wide:
        return as_read.outcomes, as_read.counts
    return as_read.outcomes.repeat(as_read.counts, axis=0), np.ones(as_read.shots)
