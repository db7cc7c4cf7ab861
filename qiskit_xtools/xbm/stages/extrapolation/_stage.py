"""The stage that measures at several noise factors, and extrapolates to none.

The method is that of Temme, Bravyi and Gambetta, Phys. Rev. Lett. 119, 180509 (2017), with the gate
folding of Giurgica-Tiron et al., arXiv:2005.10921.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from ...._utils import warn
from ....execution import Device, Folding, Preparation
from ....extrapolation import CURVATURE, LEAST_SIGNAL, UNAMPLIFIED
from ....operators import Pub
from ..._tasks import Task
from ...planning import Conditions, Plan
from ...shots import Result, RunningEstimate
from .._stage import Stage
from ._by_term import TermCurves
from ._design import Design, ExtrapolationOptions
from ._fits import SIGNIFICANT, Fit, NoiseDesign, Series
from ._measured import MeasuredTerms

# Values count as flat only if they would have shown this share of the expected fall. It is
# small, since the fall is only a prediction.
_VISIBLE_FALL = 0.5


class Extrapolation(Stage):
    """Makes a task for each folding of the gates. Exact values are left as they are."""

    def __init__(self, options: ExtrapolationOptions, device: Device) -> None:
        self._options, self._device = options, device
        self._designs: dict[Task, Design] = {}

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        return conditions._replace(state_bias_left=UNAMPLIFIED)

    def expand(self, task: Task) -> list[Task]:
        circuit = task.circuits.preparation.circuit
        if {"kraus", "quantum_channel", "superop"} & circuit.count_ops().keys():
            warn(
                "The circuit holds noise channels, which folding its gates does not amplify, so "
                "extrapolation leaves their bias in. Put the noise in a simulator's noise model."
            )
        if task.is_exact:
            return [task]
        if obstacle := self._device.removal_of_folds():
            raise ValueError(f"Extrapolation cannot work here: {obstacle}")
        self._designs[task] = design = Design.of(task, self._options, self._device)
        if design.terms is not None:
            task = replace(task, plan=replace(task.plan, shared_terms={}), make_estimate=_KeptShots)
        return [
            replace(task, circuits=task.circuits.folded(folding, twin and twin[0]), budget=budget)
            for folding, twin, budget in design.runs(task.budget)
        ]

    def combine(self, task: Task, results: list[Result]) -> Result:
        if task.is_exact:
            return results[0]
        design, remaining = self._designs[task], iter(results)
        noise, plan = design.noise, task.plan
        by_factor = _by_factor(remaining, noise)
        means = list(map(_mean, by_factor))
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
            )

        shown = self._options.shown_factors or (0, *noise.factors)
        curves = [
            [result_of(noise.curve(name, series, at)) for at in shown]
            for name in noise.extrapolators
        ]
        terms = _term_curves(plan, design, by_factor, _by_factor(remaining, noise))
        if terms is None:
            fit, names = noise.fit(series)
            found, bias = result_of(fit), _remaining_bias(plan, series, noise, fit, names)
            _warn_if_decayed(series, noise)
        else:
            at = cache(terms.result)
            found, curves[0] = at(0), list(map(at, shown))
            names, bias = np.full(len(plan.scales), "exponential"), terms.remaining_bias()
            terms.warn_if_gone()
        if self._may_lose_folds(task):
            bias = np.maximum(bias, _bias_if_flat(series, noise))
        return replace(
            found,
            values=plan.clipped(found.values),
            details=means[0].details,
            metadata=means[0].metadata | {"noise_factors": noise.factors},
        ).with_details(
            remaining_bias=bias,
            extrapolator=names,
            reference_share=np.zeros(len(bias)) if terms is None else terms.reference_shares(),
            evs_noise_factors=series.values.T,
            stds_noise_factors=series.stds.T,
            ensemble_stds_noise_factors=np.transpose([mean.ensemble_stds for mean in means]),
            evs_extrapolated=np.transpose(
                [[plan.clipped(at.values) for at in row] for row in curves], (2, 0, 1)
            ),
            stds_extrapolated=np.transpose([[at.stds for at in row] for row in curves], (2, 0, 1)),
        )

    def _may_lose_folds(self, task: Task) -> bool:
        service, circuit = self._device.service, task.circuits.preparation.circuit
        may_cancel = service.recompiles and service.noisy_gates is not False
        return may_cancel and circuit.num_nonlocal_gates() > 0


class _KeptShots(RunningEstimate):
    def result(self) -> Result:
        return replace(super().result(), source=self)


def _by_factor(results: Iterator[Result], noise: NoiseDesign) -> list[list[Result]]:
    """Take the next results, those of each factor's foldings together, if there are any left."""
    groups = (list(islice(results, len(Folding.variants(factor)))) for factor in noise.factors)
    return list(filter(None, groups))


def _term_curves(plan: Plan, design: Design, *runs: list[list[Result]]) -> TermCurves | None:
    if (terms := design.terms) is None or design.cones is None:
        return None
    sources = [[[result.source for result in group] for group in run] for run in runs]
    if not all(MeasuredTerms.can_read(each) for run in sources for group in run for each in group):
        return None
    own, twins = ([[MeasuredTerms.of(terms, e) for e in group] for group in run] for run in sources)
    signs = design.twin.signs if design.twin else np.zeros(len(terms.mixed))
    return TermCurves.of(plan, terms, design.cones, design.noise.factors, own, twins, signs)


def _remaining_bias(
    plan: Plan, series: Series, design: NoiseDesign, fit: Fit, names: np.ndarray
) -> np.ndarray:
    """Estimate what the fit of each whole observable misses."""
    step, measured = abs(fit.values - series.values[0]), abs(series.values[0] - series.mixed)
    missed = UNAMPLIFIED * step
    if not design.selects:
        missed += 2 * CURVATURE * step * np.log1p(step / (measured + series.stds[0] + 1e-300))
        # Where no decay shows, the signal may be as large as the reported errors could hide.
        hidden = (measured + series.stds[0]) * np.expm1(min(design.decay, 50)) - step
        hidden = np.minimum(hidden, plan.scales * plan.bounds.radius.sum(axis=0))
        missed = np.where(names == "exponential", missed, np.maximum(missed, hidden))
    return np.hypot(design.disagreement(series, fit), missed)


def _mean(variants: Sequence[Result]) -> Result:
    """Average the circuits of one factor. They count alike, since each folds other gates."""
    count = len(variants)
    mean = Result.weighted_sum(np.full(count, 1 / count), variants)
    details = {name: np.mean([r.details[name] for r in variants], axis=0) for name in mean.details}
    kept_error = np.linalg.norm([result.kept_error for result in variants]) / count
    return replace(mean, details=details, kept_error=float(kept_error))


def _bias_if_flat(series: Series, design: NoiseDesign) -> np.ndarray:
    """Warn if no value fell as the noise was raised, and return the bias that may then be left."""
    signal = abs(series.values - series.mixed)
    margin = SIGNIFICANT * np.hypot(series.stds[0], series.stds[-1])
    expected = signal[0] * -np.expm1(-design.decay * np.ptp(design.factors))
    has_fallen, could_show = signal[0] - signal[-1] > margin, margin < _VISIBLE_FALL * expected
    if has_fallen.any() or not could_show.any():
        return np.zeros(len(margin))
    warn(
        "No value changed with the noise factor. Either the gates add no visible noise, or the "
        "service compiled the folded gates away, and extrapolation has removed no bias. Turn its "
        "optimisation off. If it has none, pass service={'recompiles': False}."
    )
    return signal[0] * np.expm1(min(design.decay, 1))


def _warn_if_decayed(series: Series, design: NoiseDesign) -> None:
    first, second = signals = abs(series.values[:2] - series.mixed)
    is_gone = signals <= SIGNIFICANT * series.stds[:2] + 1e-12 * abs(series.mixed)
    factors = design.factors
    most_left = (second + 2 * series.stds[1]) / np.maximum(first - 2 * series.stds[0], 1e-300)
    too_little = np.where(is_gone[1], 0.5, LEAST_SIGNAL ** (factors[1] / factors[0] - 1))
    # No signal at all may be the true value, unless the device's error rates explain it.
    is_buried = is_gone[0].all() and np.exp(-design.decay) < LEAST_SIGNAL
    if is_buried or (~is_gone[0] & (most_left < too_little)).any():
        warn(
            "An observable's signal is too far gone to extrapolate, so its value may be off by "
            "many error bars. Shorten the circuit, or try smaller resilience.zne.noise_factors."
        )
