"""The corrected estimate of one task, and what the calibration adds to its error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from .. import _bits
from ..execution import Calibration, Histogram
from ._apparatus import Apparatus
from ._lens import Lens
from ._rounds import Round
from ._tally import Reading, Tally

_OUTCOMES_FOR_SLOPES = 256
# Undoing a loss l adds 2 l to the variance and removes a bias of l. So it pays if shots * l is big.
_WORTH_UNDOING = 8


class Mitigation:
    """Keeps a task's outcomes as they were read, so that a better calibration can be applied later.

    Args:
        apparatus: What was measured.
        shots: About how many shots the task takes.
        centred: As for :class:`Tally`.
        rng: For corrections that are drawn at random.
    """

    def __init__(
        self, apparatus: Apparatus, shots: int, *, centred: bool, rng: np.random.Generator
    ) -> None:
        self._apparatus, self._shots, self._centred, self._rng = apparatus, shots, centred, rng
        self._rounds: list[tuple[Round, Mapping[int, Histogram]]] = []

    def record(
        self, tally: Tally, round_: Round, seen: Mapping[int, Histogram], calibration: Calibration
    ) -> None:
        """Add a round to a tally, corrected."""
        self._rounds.append((round_, seen))
        self._add(tally, round_, seen, calibration)

    def tally(self, calibration: Calibration | None) -> Tally:
        """Count all rounds again, with another calibration or with none."""
        tally = Tally(self._apparatus.plan, centred=self._centred)
        for round_, seen in self._rounds:
            self._add(tally, round_, seen, calibration)
        return tally

    def slopes(self, calibration: Calibration) -> np.ndarray:
        """Return how the values change with the readout errors; see :meth:`Calibration.slopes`."""
        plan, parts = self._apparatus.plan, defaultdict(list)
        weights = np.zeros(len(plan.settings))
        for round_, seen in self._rounds:
            is_pooled = round_.expected > 0
            weights += round_.weights * np.where(
                is_pooled, round_.shots / (round_.expected + ~is_pooled), 1
            )
            for setting, histogram in seen.items():
                parts[setting].append(histogram)
        total = np.zeros((len(calibration.flips), 2, len(plan.scales)), dtype=plan.constants.dtype)
        for setting, histograms in parts.items():
            thinned = Histogram.merge(histograms).thinned(_OUTCOMES_FOR_SLOPES)
            corrected = partial(self._all_values, setting, self._lens(setting, calibration))
            wires = self._apparatus.program(setting).measured_wires
            total += weights[setting] * calibration.slopes(wires, thinned, corrected)
        return total * plan.scales

    def _add(
        self,
        tally: Tally,
        round_: Round,
        seen: Mapping[int, Histogram],
        calibration: Calibration | None,
    ) -> None:
        standard = dict(self._apparatus.standardise(seen.items()))
        read = None if calibration is None else partial(self._read, seen, calibration)
        tally.record(round_, standard, read)

    def _read(
        self, seen: Mapping[int, Histogram], calibration: Calibration, setting: int
    ) -> Iterator[Reading]:
        plan, outcomes, counts = self._apparatus.plan, seen[setting].outcomes, seen[setting].counts
        if plan.has_wide_matrix:
            outcomes, counts = outcomes.repeat(counts, axis=0), np.ones(counts.sum())
        for columns, values in plan.values(setting, outcomes, self._lens(setting, calibration)):
            yield columns, counts, values

    def _all_values(self, setting: int, lens: Lens, outcomes: _bits.Words) -> np.ndarray:
        plan = self._apparatus.plan
        table = np.zeros((len(outcomes), len(plan.scales)), dtype=plan.constants.dtype)
        for columns, values in plan.values(setting, outcomes, lens):
            table[:, columns] = values
        return table

    def _lens(self, setting: int, calibration: Calibration) -> Lens:
        apparatus = self._apparatus
        gates = apparatus.gate_noise(setting)
        if gates is not None and -self._shots * np.expm1(gates.survivals.sum()) < _WORTH_UNDOING:
            gates = None
        inverse = calibration.inverse[list(apparatus.program(setting).measured_wires)]
        return Lens(inverse, gates, apparatus.circuit(setting).standard_form, self._rng)
