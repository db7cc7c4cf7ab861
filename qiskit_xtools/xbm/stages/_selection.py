"""The stage that drops the shots outside a conserved sector."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..._utils import _bits, defer_warnings, warn
from ...execution import Device, Histogram, MeasurementCircuit, Preparation, may_be_noisy
from ...operators import Pub, Sector
from .._tasks import Task
from ..decoding import MOST_BITS_TABULATED
from ..planning import NO_SPLITS, Z_VARIANCE, Conditions, Faults, SectorPlan, Splits, Z
from ..shots import Histograms, Result, Round, RunningEstimate, rows_to_correct
from ._ratios import Observed, Ratios
from ._stage import ASSUMED_FAILURES, Stage

_NEGLIGIBLE = 1e-6  # A simulated share under this is rounding error.
# Simulating the circuit, to see whether it keeps to the sector, must take under a second or so.
_MOST_QUBITS_CHECKED, _MOST_AMPLITUDES_CHECKED = 20, 2**18
# The bias that is reported, over that of the model; and the share of its spread that is added to
# a mean, since terms may cancel. Both were fitted to Heisenberg chains of 12 to 48 qubits.
_BIAS_MARGIN, _LEAST_MEAN = 1.6, 0.15
_LEAST_KEPT = 0.2  # Most of the kept shots are then faulty themselves.
# If almost none of this many shots is kept, the share is under 1%, and a precision is given up.
_ENOUGH_TO_GIVE_UP = 2048
_AS_GOOD_AS_EXACT = 1e12  # Shots.
# What selection may add to the squared error where there is no bias: a tenth to the error.
_MOST_WASTED = 0.2
# Squared changes, over their variance by chance. Observables vouch for each other if their mean is
# over the first, where selection gained on chains. None counts for more than the second.
_TELLING, _MOST_TELLING = 1.5, 9
_UNEXPLAINED = 3  # By hand: reported error rates are seldom off by so large a factor.


@dataclass(frozen=True)
class Selection(Stage):
    """Drops the shots that fail the planned checks of ``sector``. ``ideal`` tests the circuit."""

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
        outside, is_sure = self._outside_without_noise(pub) if len(pub.rows) else (0, True)
        conditions = conditions._replace(sector=self.sector)
        # The user then asks for the projected state, which no check may be left out of.
        if (outside and is_sure) or not may_be_noisy(self.device.service):
            return conditions._replace(outside_sector=outside)
        faults = Faults.of(self.device, preparation, self.sector)
        return conditions._replace(faults=faults, keeps_sector=is_sure)

    def expand(self, task: Task) -> list[Task]:
        conditions = task.conditions
        if task.selection is None:
            return [task]
        # A precision is reached either way, and values that are still to be fitted must be alike.
        is_final = task.budget.precision is None and conditions.state_bias_left == 1
        may_decline = conditions.faults is not None and is_final
        estimate = partial(_SelectedEstimate, task.selection, conditions.felt_faults, may_decline)
        return [replace(task, make_estimate=estimate)]

    def combine(self, task: Task, results: list[Result]) -> Result:
        (result,), selection = results, task.selection
        size = len(result.values)
        details = {"unselected_evs": result.values, "kept_share": np.ones(size)} | result.details
        selects = details.pop("selects", np.zeros(size)) > 0
        used = np.zeros((size, len(self.sector.constraints)), dtype=bool)
        used[:, list(selection.checks if selection else ())] = selects[:, None]
        _warn_if_few_kept(details["kept_share"][0], result.is_starved, bool(selects.any()))
        result = replace(result, details=details | {"checks_used": used})
        if not task.conditions.keeps_sector:
            _warn_if_not_projected(task, result)
        if "remaining_bias" in details:
            return result
        return result.with_details(remaining_bias=_remaining_bias(task, result, selects))

    def _outside_without_noise(self, pub: Pub) -> tuple[float, bool]:
        """Return the share that the circuit alone may put outside, and whether it was simulated."""
        sector, ideal, simulator = self.sector, self.ideal, self.ideal.exact()
        try:
            with defer_warnings([]):  # They would be of a simulator that the user is not using.
                preparation = ideal.prepare(pub.circuit)
        except ValueError:  # It has an instruction that only the device knows.
            return 0, False
        if (width := simulator.pure_width(preparation)) is None:
            return ASSUMED_FAILURES, False
        if width > _MOST_QUBITS_CHECKED:
            return 0, False
        program = ideal.compiler.attach(preparation, MeasurementCircuit.measuring(sector.qubits))
        rows = pub.rows[:: 1 + (len(pub.rows) << width) // _MOST_AMPLITUDES_CHECKED]
        states = (simulator.distribution(program, row) for row in rows)
        if all(s.counts[~sector.contains(s.outcomes)].sum() <= _NEGLIGIBLE for s in states):
            return 0, True
        warn(
            "Even without noise, the circuit does not keep to the conserved sector. The values are "
            "those of its state projected onto the sector. If you did not mean that, check the "
            "conserved values and their qubits."
        )
        return 1, True


class _SelectedEstimate(RunningEstimate):
    """Values each outcome by the :class:`Ratios` of all rounds so far.

    If it ``may_decline``, an observable keeps all shots until they show that selection pays.
    """

    def __init__(
        self,
        selection: SectorPlan,
        faults: Faults | None,
        may_decline: bool,
        *arguments: Any,
        **options: Any,
    ) -> None:
        self._selection, self._faults, self._may_decline = selection, faults, may_decline
        super().__init__(*arguments, **options)

    def _forget(self) -> None:
        super()._forget()
        self._observed: list[tuple[Round, dict[int, Observed]]] = []
        self._ratios = Ratios(self._selection, [])
        self._selects = np.ones(len(self.plan.scales), dtype=bool)

    @property
    def is_hopeless(self) -> bool:
        return self._is_starved and self._ratios.shots >= _ENOUGH_TO_GIVE_UP

    @property
    def gains(self) -> np.ndarray:
        return self._ratios.gains if self._selects.any() else super().gains

    @property
    def leaks(self) -> np.ndarray:
        if self._faults is None:
            return super().leaks
        share = self._ratios.share if self.history else self._selection.kept(self._faults)
        return (1 - share) * self._selection.passing

    @property
    def _is_starved(self) -> bool:
        return self._ratios.is_starved and not self._may_decline

    def floored(self, variances: np.ndarray) -> np.ndarray:
        if self._ratios.share < 1 - 1e-9:
            least = Z_VARIANCE * np.sqrt(variances).sum(axis=0) ** 2
            variances[Z] = np.maximum(variances[Z], least * (self.plan.bounds.radius[Z] > 0))
        return variances

    def outcome_values(
        self, setting: int, outcomes: _bits.Words, splits: Splits = NO_SPLITS
    ) -> np.ndarray:
        if not self._selects.any():
            return super().outcome_values(setting, outcomes, splits)
        return self._worth(setting, self._table(setting, outcomes, splits))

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
        if self._is_starved:  # Nothing is known but the range of the values.
            errors = plan.scales * plan.bounds.radius.sum(axis=0)
            values = plan.constants + plan.scales * plan.bounds.centre.sum(axis=0)
            result = replace(result, values=values, shot_errors=errors, ensemble_errors=errors)
        result = replace(result, kept_error=ratios.share_error, is_starved=self._is_starved)
        return result.with_details(
            unselected_evs=plan.constants + plan.scales * ratios.unselected,
            kept_share=np.full(len(plan.scales), ratios.share),
            selects=self._selects,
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
        self._add_up(np.ones_like(self._selects))
        if self._may_decline:
            selected, stds = self.values, self.stds
            self._add_up(~self._selects)
            pays = _pays(abs(selected - self.values), stds, self.stds)
            if pays.any() and not self._ratios.is_starved:
                self._add_up(pays)

    def _add_up(self, selects: np.ndarray) -> None:
        self._clear()
        self._selects, columns = selects, np.arange(len(selects))
        for (each, histograms), (_, seen) in zip(self.history, self._observed, strict=True):
            readings = {
                setting: [(columns, counts, self._worth(setting, table))]
                for setting, (counts, table) in seen.items()
            }
            self._add(each, *self._moments(histograms, readings))

    def _is_kept(self, setting: int, outcomes: _bits.Words) -> np.ndarray:
        return self._selection.keeps(setting, outcomes)

    def _worth(self, setting: int, table: np.ndarray) -> np.ndarray:
        unselected = table[:, : len(self._selects)]
        if not self._selects.any():
            return unselected
        return np.where(self._selects, self._ratios.values(setting, table), unselected)

    def _table(self, setting: int, outcomes: _bits.Words, splits: Splits) -> np.ndarray:
        decode, bits = partial(self._selection.table, setting, splits=splits), len(self.plan.qubits)
        if self.correctors is None:
            return decode(outcomes)
        corrector = self.correctors(setting)
        if bits <= MOST_BITS_TABULATED:
            return corrector.function(outcomes, decode, range(bits), [0])
        # Random flips add variance, so what needs no check is corrected term by term.
        unselected = self.plan.all_values(setting, outcomes, corrector, splits)
        if self._selection.is_blind[setting]:
            return np.column_stack([unselected, unselected, np.ones(len(outcomes))])
        table = corrector.function(outcomes, decode, range(bits), [0])
        table[:, : unselected.shape[1]] = unselected
        return table


def _pays(change: np.ndarray, selected: np.ndarray, unselected: np.ndarray) -> np.ndarray:
    """Tell whether selection changes each value by more than chance, given both error bars.

    With no bias, passing a bar of ``t`` deviations adds ``P(chi^2_3 > t^2)`` times the extra
    variance to the squared error. So the dearer selection is, the higher the bar.
    """
    unit = np.maximum(selected, unselected) + 1e-300
    plain = (unselected / unit) ** 2
    extra = np.maximum(1 - plain, 1e-12)
    bar = chdtri(3, np.clip(_MOST_WASTED * plain / extra, 1e-12, 1))
    is_free, squares = selected <= unselected, np.minimum(change / unit, 1e3) ** 2 / extra
    together = np.minimum(squares[~is_free], _MOST_TELLING)
    count = max(len(together), 1)
    vouch = together.sum() / count > _TELLING + np.maximum(bar - _TELLING, 0) / np.sqrt(count)
    return is_free | (squares >= bar) | vouch


def _remaining_bias(task: Task, result: Result, selects: np.ndarray) -> np.ndarray:
    """Undo the decay that the faults are expected to leave. The kept share shows their number."""
    plan, selection, faults = task.plan, task.selection, task.conditions.felt_faults
    variances, qubits, removed = plan.bounds.haar_variance, list(plan.qubits), 0.0
    if selection is not None:
        sector, checks = selection.sector, range(len(selection.checks))
        if faults is None or selection.kept(faults) == 1:
            faults = Faults.assumed(sector)
        faults = faults.matching(sector, checks, result.details["kept_share"][0])
        shares = variances / (variances.sum(axis=0) + 1e-300)
        qubits, removed = selection.observed, selects * (selection.removed(faults) @ shares)
    exponent = faults.exponent(qubits) * (1 - removed) if faults else 0
    spread = plan.scales * np.sqrt(variances.sum(axis=0))
    mean = np.hypot(abs(result.values - task.mixed_values), _LEAST_MEAN * spread)
    bias = _BIAS_MARGIN * np.expm1(np.minimum(exponent, 50)) * mean
    return np.minimum(bias, 2 * plan.scales * plan.bounds.radius.sum(axis=0))


def _warn_if_not_projected(task: Task, result: Result) -> None:
    """Say so if it would show, were the circuit itself to leave the sector."""
    selection, faults, kept = (
        task.selection,
        task.conditions.felt_faults,
        result.details["kept_share"],
    )
    if selection is None or not result.details["checks_used"].all():
        warn(
            "Selecting on a conserved operator would have added more error than it removes, so it "
            "was left out; see metadata['checks_used']. If the circuit itself leaves the sector, "
            "the values are therefore not those of the projected state."
        )
    elif faults is not None and selection.undetected.any():
        expected = selection.kept(faults.scaled(_UNEXPLAINED))
        if kept[0] + 3 * result.kept_error < expected:
            warn(
                "More shots left the conserved sector than the device's errors explain. If the "
                "circuit itself leaves it, only grouping='published' gives the projected state."
            )


def _warn_if_few_kept(share: float, is_starved: bool, selects: bool) -> None:
    if is_starved:
        warn(
            "Almost no shot was in the conserved sector, so a value is only the middle of its "
            "range, with an error bar that spans it. Check the conserved values and their qubits."
        )
    elif share < _LEAST_KEPT and selects:
        warn(
            f"Under {_LEAST_KEPT:.0%} of the shots were in the conserved sector, and much of those "
            "may be noise that fell into it. Check the conserved values, or shorten the circuit."
        )
