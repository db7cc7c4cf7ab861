"""The stage that drops the shots outside a conserved sector."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..._utils import _bits, defer_warnings, warn
from ...execution import Device, Histogram, MeasurementCircuit, Preparation, may_be_noisy
from ...operators import Pub, Sector
from .._tasks import Task
from ..decoding import MOST_BITS_TABULATED
from ..planning import NO_SPLITS, Z_VARIANCE, Conditions, SectorPlan, Splits, Z, estimated_bias
from ..shots import Histograms, Result, Round, RunningEstimate, rows_to_correct
from ._ratios import Observed, Ratios
from ._stage import ASSUMED_FAILURES, Stage

# On a noisy device, at least this share is outside: one misread qubit is enough. A simulated share
# under the second number is rounding error.
_LEAST_OUTSIDE, _NEGLIGIBLE = 0.01, 1e-6
# Simulating the circuit, to see whether it keeps to the sector, must take under a second or so.
_MOST_QUBITS_CHECKED, _MOST_AMPLITUDES_CHECKED = 20, 2**18
# Each error that selection sees is taken to come with this many that it cannot. Of a gate's 15
# Pauli errors, 3 flip no bit. The benchmarks give the ratio of this estimate to the true bias.
_UNSEEN_ERRORS = 3 / 15
_LEAST_KEPT = 0.2  # By the line above, most of the kept shots are then faulty themselves.
# If almost none of this many shots is kept, the share is under 1%, and a precision is given up.
_ENOUGH_TO_GIVE_UP = 2048
_AS_GOOD_AS_EXACT = 1e12  # Shots.


@dataclass(frozen=True)
class Selection(Stage):
    """Measures the state projected onto ``sector``. ``ideal`` tests the circuit itself."""

    sector: Sector
    device: Device
    ideal: Device

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        if self.sector.num_qubits != (width := pub.circuit.num_qubits):
            raise ValueError(
                f"The conserved operators have {self.sector.num_qubits} qubits but the observables "
                f"have {width}. For a transpiled circuit, use their apply_layout(circuit.layout)."
            )
        outside = self._outside_without_noise(pub) if len(pub.rows) else 0
        if may_be_noisy(self.device.service):
            known = preparation and self.device.expected_failures(preparation)
            failures = known[0] if known else ASSUMED_FAILURES
            outside = max(outside, _LEAST_OUTSIDE, -math.expm1(-failures))
        return conditions._replace(sector=self.sector, outside_sector=outside)

    def expand(self, task: Task) -> list[Task]:
        selection = cast(SectorPlan, task.selection)
        return [replace(task, make_estimate=partial(_SelectedEstimate, selection))]

    def combine(self, task: Task, results: list[Result]) -> Result:
        (result,), selection = results, cast(SectorPlan, task.selection)
        kept = result.details["kept_share"][0]
        _warn_if_few_kept(kept, result.is_starved)
        odds = (1 - kept) / max(kept, 1e-9)
        unseen = min(_UNSEEN_ERRORS * odds, 1) * abs(result.values - task.mixed_values)
        miscounted = estimated_bias(task.plan, (1 - kept) * selection.undetected)
        bias = result.details.get("remaining_bias", np.hypot(unseen, miscounted))
        return result.with_details(remaining_bias=bias)

    def _outside_without_noise(self, pub: Pub) -> float:
        """Return the share that the circuit alone may put outside the sector, and warn of any."""
        sector, ideal, simulator = self.sector, self.ideal, self.ideal.exact()
        try:
            with defer_warnings([]):  # They would be of a simulator that the user is not using.
                preparation = ideal.prepare(pub.circuit)
        except ValueError:  # It has an instruction that only the device knows.
            return 0
        if (width := simulator.pure_width(preparation)) is None:
            return ASSUMED_FAILURES
        if width > _MOST_QUBITS_CHECKED:
            return 0
        program = ideal.compiler.attach(preparation, MeasurementCircuit.measuring(sector.qubits))
        rows = pub.rows[:: 1 + (len(pub.rows) << width) // _MOST_AMPLITUDES_CHECKED]
        states = (simulator.distribution(program, row) for row in rows)
        if all(s.counts[~sector.contains(s.outcomes)].sum() <= _NEGLIGIBLE for s in states):
            return 0
        warn(
            "Even without noise, the circuit does not keep to the conserved sector. The values are "
            "those of its state projected onto the sector. If you did not mean that, check the "
            "conserved values and their qubits."
        )
        return 1


class _SelectedEstimate(RunningEstimate):
    """Values each outcome by the :class:`Ratios` of all rounds so far."""

    def __init__(self, selection: SectorPlan, *arguments: Any, **options: Any) -> None:
        self._selection = selection
        super().__init__(*arguments, **options)

    def _forget(self) -> None:
        super()._forget()
        self._observed: list[tuple[Round, dict[int, Observed]]] = []
        self._ratios = Ratios(self._selection, [])

    @property
    def is_hopeless(self) -> bool:
        return self._ratios.is_starved and self._ratios.shots >= _ENOUGH_TO_GIVE_UP

    @property
    def gains(self) -> np.ndarray:
        return self._ratios.gains

    def floored(self, variances: np.ndarray) -> np.ndarray:
        if self._ratios.share < 1 - 1e-9:
            least = Z_VARIANCE * np.sqrt(variances).sum(axis=0) ** 2
            variances[Z] = np.maximum(variances[Z], least * (self.plan.bounds.radius[Z] > 0))
        return variances

    def outcome_values(
        self, setting: int, outcomes: _bits.Words, splits: Splits = NO_SPLITS
    ) -> np.ndarray:
        return self._ratios.values(setting, self._table(setting, outcomes, splits))

    def record_exact(self, distributions: Iterable[tuple[int, Histogram]]) -> None:
        seen = {}
        for setting, exact in distributions:
            mean = exact.counts @ self._selection.table(setting, exact.outcomes)
            seen[setting] = Observed(np.array([_AS_GOOD_AS_EXACT]), mean[None])
        ones = np.ones(len(self.shots))
        self._ratios = Ratios(self._selection, [(Round(ones, ones, 0 * ones), seen)])
        self._value += sum(self._ratios.values(key, table)[0] for key, (_, table) in seen.items())

    def result(self) -> Result:
        plan, ratios, result = self.plan, self._ratios, super().result()
        if ratios.is_starved:  # Nothing is known but the range of the values.
            errors = plan.scales * plan.bounds.radius.sum(axis=0)
            values = plan.constants + plan.scales * plan.bounds.centre.sum(axis=0)
            result = replace(result, values=values, shot_errors=errors, ensemble_errors=errors)
        result = replace(result, kept_error=ratios.share_error, is_starved=ratios.is_starved)
        return result.with_details(
            unselected_evs=plan.constants + plan.scales * ratios.unselected,
            kept_share=np.full(len(plan.scales), ratios.share),
        )

    def _count(self, round_: Round, as_read: Histograms, decoded: Histograms) -> None:
        """Add all rounds up anew, since each changes the ratios."""
        is_wide = self.correctors is not None and len(self.plan.qubits) > MOST_BITS_TABULATED
        seen = {}
        for setting, histogram in decoded.items():
            outcomes, counts = rows_to_correct(histogram, is_wide=is_wide)
            seen[setting] = Observed(counts, self._table(setting, outcomes, round_.splits))
        self._observed.append((round_, seen))
        self._ratios = Ratios(self._selection, self._observed)
        self._clear()
        columns = np.arange(len(self.plan.scales))
        for (each, histograms), (_, seen) in zip(self.history, self._observed, strict=True):
            readings = {
                setting: [(columns, counts, self._ratios.values(setting, table))]
                for setting, (counts, table) in seen.items()
            }
            self._add(each, *self._moments(histograms, readings))

    def _is_kept(self, outcomes: _bits.Words) -> np.ndarray:
        return self._selection.sector.contains(outcomes)

    def _table(self, setting: int, outcomes: _bits.Words, splits: Splits) -> np.ndarray:
        table = partial(self._selection.table, setting, splits=splits)
        if self.correctors is None:
            return table(outcomes)
        return self.correctors(setting).function(outcomes, table, range(len(self.plan.qubits)), [0])


def _warn_if_few_kept(share: float, is_starved: bool) -> None:
    if is_starved:
        warn(
            "Almost no shot was in the conserved sector, so a value is only the middle of its "
            "range, with an error bar that spans it. Check the conserved values and their qubits."
        )
    elif share < _LEAST_KEPT:
        warn(
            f"Under {_LEAST_KEPT:.0%} of the shots were in the conserved sector, and much of those "
            "may be noise that fell into it. Check the conserved values, or shorten the circuit."
        )
