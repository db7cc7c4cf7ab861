"""The stage that measures at several noise factors, and extrapolates to none.

The method is that of Temme, Bravyi and Gambetta, Phys. Rev. Lett. 119, 180509 (2017), with the gate
folding of Giurgica-Tiron et al., arXiv:2005.10921.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils import warn
from ...execution import Device, Folding, Preparation, divisors
from ...operators import Pub
from .._tasks import Task
from ..planning import Budget, Conditions
from ..shots import Result
from ._fits import SIGNIFICANT, Fit, NoiseDesign, Series
from ._stage import ASSUMED_FAILURES, Stage

# A term on two neighbours feels the gates of both, and of about half a further qubit.
_QUBITS_FELT = 2.5
_FEWEST_A_CIRCUIT = 2  # Shots, for an error bar.
_PARTS_OF_A_BUDGET = 64  # Rounding a factor's share to such parts costs under 1% of variance.
# With less of the signal left, the fit multiplies by over four, and the result is mostly a model's.
_LEAST_SIGNAL = 0.25
# The share of the fit's step that is allowed for noise that folding does not amplify: that of four
# one-qubit pulses with errors of 0.03%, beside each two-qubit gate with 0.8%.
_UNAMPLIFIED = 0.15
# Values count as flat only if they would have shown this share of the expected fall. It is
# small, since an observable feels only some of the gates.
_VISIBLE_FALL = 0.25


class ExtrapolationOptions(NamedTuple):
    """The fits to try, the user's noise factors if any, and where to report each fit."""

    extrapolators: tuple[str, ...]
    noise_factors: tuple[float, ...] | None
    shown_factors: tuple[float, ...] | None


class Extrapolation(Stage):
    """Makes a task for each folding of the gates. Exact values are left as they are."""

    def __init__(self, options: ExtrapolationOptions, device: Device) -> None:
        self._options, self._device = options, device
        self._designs: dict[bytes, NoiseDesign] = {}

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        return conditions._replace(state_bias_left=_UNAMPLIFIED)

    def expand(self, task: Task) -> list[Task]:
        preparation = task.circuits.preparation
        if {"kraus", "quantum_channel", "superop"} & preparation.circuit.count_ops().keys():
            warn(
                "The circuit holds noise channels, which folding its gates does not amplify, so "
                "extrapolation leaves their bias in. Put the noise in a simulator's noise model."
            )
        if task.is_exact:
            return [task]
        if preparation.key not in self._designs:
            self._designs[preparation.key] = self._design(task)
        return [
            replace(task, circuits=task.circuits.folded(folding), budget=budget)
            for folding, budget in _shares(task.budget, self._designs[preparation.key])
        ]

    def combine(self, task: Task, results: list[Result]) -> Result:
        if task.is_exact:
            return results[0]
        design, remaining = self._designs[task.circuits.preparation.key], iter(results)
        means = [_mean([next(remaining) for _ in Folding.variants(f)]) for f in design.factors]
        series = Series(
            np.array([mean.values for mean in means]),
            np.array([mean.stds for mean in means]),
            np.array([mean.details.get("kept_share", [1.0])[0] for mean in means]),
            np.array([mean.kept_error for mean in means]),
            task.mixed_values,
        )

        def result_of(fit: Fit) -> Result:
            linear = Result.weighted_sum(fit.slopes, means)
            others = np.where(np.isnan(fit.values), np.nan, fit.model_errors)
            return replace(
                linear,
                values=fit.values,
                shot_errors=np.hypot(linear.shot_errors, others),
                ensemble_errors=np.hypot(linear.ensemble_errors, others),
                metadata={"noise_factors": design.factors},
            )

        fit, names = design.fit(series)
        _warn_if_decayed(series, design)
        unseen = _UNAMPLIFIED * abs(fit.values - series.values[0])
        if self._may_lose_folds(task):
            unseen = np.maximum(unseen, _bias_if_flat(series, design))
        shown = self._options.shown_factors or (0, *design.factors)
        curves = [
            [result_of(design.curve(name, series, at)) for at in shown]
            for name in design.extrapolators
        ]
        return result_of(fit).with_details(
            remaining_bias=np.hypot(design.disagreement(series, fit), unseen),
            extrapolator=names,
            evs_noise_factors=series.values.T,
            stds_noise_factors=series.stds.T,
            ensemble_stds_noise_factors=np.transpose([mean.ensemble_stds for mean in means]),
            evs_extrapolated=np.transpose([[at.values for at in row] for row in curves], (2, 0, 1)),
            stds_extrapolated=np.transpose([[at.stds for at in row] for row in curves], (2, 0, 1)),
        )

    def _design(self, task: Task) -> NoiseDesign:
        if obstacle := self._device.removal_of_folds():
            raise ValueError(f"Extrapolation cannot work here: {obstacle}")
        known = self._device.expected_failures(task.circuits.preparation)
        (total, busiest), selects = known or (ASSUMED_FAILURES,) * 2, task.selection is not None
        felt = total if selects else min(total, _QUBITS_FELT * busiest)
        factors = _realisable(self._options.noise_factors)
        return NoiseDesign.of(factors, self._options.extrapolators, felt, selects=selects)

    def _may_lose_folds(self, task: Task) -> bool:
        service, circuit = self._device.service, task.circuits.preparation.circuit
        may_cancel = service.recompiles and service.noisy_gates is not False
        return may_cancel and circuit.num_nonlocal_gates() > 0


def _mean(variants: Sequence[Result]) -> Result:
    """Average the circuits of one factor. They count alike, since each folds other gates."""
    count = len(variants)
    mean = Result.weighted_sum(np.full(count, 1 / count), variants)
    details = {name: np.mean([r.details[name] for r in variants], axis=0) for name in mean.details}
    kept_error = np.linalg.norm([result.kept_error for result in variants]) / count
    return replace(mean, details=details, kept_error=float(kept_error))


def _realisable(factors: Sequence[float] | None) -> list[float] | None:
    """Return the nearest factors by which folding can amplify every gate."""
    if factors is None:
        return None
    nearest = [Folding.variants(factor)[0].factor for factor in factors]
    if len(set(nearest)) < len(nearest):
        raise ValueError(
            f"Folding cannot tell the noise factors {list(factors)} apart. Keep them 0.1 or more "
            "from each other."
        )
    return nearest


def _shares(budget: Budget, design: NoiseDesign) -> list[tuple[Folding, Budget]]:
    """Return the folding and the budget of each circuit."""
    variants = list(map(Folding.variants, design.factors))
    sizes = np.array(list(map(len, variants)))
    factors = np.arange(len(sizes)).repeat(sizes)
    if budget.shots < _FEWEST_A_CIRCUIT * len(factors):
        raise ValueError(
            f"Extrapolation takes {len(factors)} circuits a setting, and each needs "
            f"{_FEWEST_A_CIRCUIT} shots or more. Raise default_shots or max_shots."
        )
    # In round parts, so that all can share one job's row size.
    fewest = min(max(_PARTS_OF_A_BUDGET, 4 * len(factors)), budget.shots)
    parts = int(next(number for number in divisors(budget.shots) if number >= fewest))
    reached = np.cumsum((design.shares / sizes)[factors]) * (parts - 2 * len(factors))
    shots = (2 + np.diff(np.rint(reached), prepend=0)).astype(int) * (budget.shots // parts)
    precisions = (design.precisions * np.sqrt(sizes))[factors].tolist()
    budgets = [
        Budget(count, budget.precision and budget.precision * share)
        for count, share in zip(shots.tolist(), precisions, strict=True)
    ]
    return list(zip((folding for group in variants for folding in group), budgets, strict=True))


def _bias_if_flat(series: Series, design: NoiseDesign) -> np.ndarray:
    """Warn if no value fell as the noise was raised, and return the bias that may then be left."""
    signal = abs(series.values - series.mixed)
    margin = SIGNIFICANT * np.hypot(series.stds[0], series.stds[-1])
    expected = signal[0] * -np.expm1(-design.failures * np.ptp(design.factors))
    has_fallen, could_show = signal[0] - signal[-1] > margin, margin < _VISIBLE_FALL * expected
    if has_fallen.any() or not could_show.any():
        return np.zeros(len(margin))
    warn(
        "No value changed with the noise factor. Either the gates add no visible noise, or the "
        "service compiled the folded gates away, and extrapolation has removed no bias. Turn its "
        "optimisation off. If it has none, pass service={'recompiles': False}."
    )
    return signal[0] * -np.expm1(-design.failures)


def _warn_if_decayed(series: Series, design: NoiseDesign) -> None:
    first, second = signals = abs(series.values[:2] - series.mixed)
    is_gone = signals <= SIGNIFICANT * series.stds[:2] + 1e-12 * abs(series.mixed)
    factors = design.factors
    most_left = (second + 2 * series.stds[1]) / np.maximum(first - 2 * series.stds[0], 1e-300)
    too_little = np.where(is_gone[1], 0.5, _LEAST_SIGNAL ** (factors[1] / factors[0] - 1))
    # No signal at all may be the true value, unless the device's error rates explain it.
    is_buried = is_gone[0].all() and np.exp(-design.failures) < _LEAST_SIGNAL
    if is_buried or (~is_gone[0] & (most_left < too_little)).any():
        warn(
            "An observable's signal is too far gone to extrapolate, so its value may be off by "
            "many error bars. Shorten the circuit, or try smaller resilience.zne.noise_factors."
        )
