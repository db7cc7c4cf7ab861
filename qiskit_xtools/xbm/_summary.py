"""From the results of a pub's tasks to its values, its metadata and its warnings. Pure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from .._utils import warn
from ..operators import Pub
from ._tasks import TaskGroup, TaskResult, all_tasks
from .mitigation import Extrapolation, Fit, Series
from .planning import Budget, estimated_bias

# Short of max_shots, only an outcome too rare for the early rounds misses the precision by this.
_SERIOUS_MISS = 1.5
# With less of the state in the sector, or of the signal left, the result is mostly a model's.
_LEAST_KEPT, _LEAST_SIGNAL = 0.2, 0.25
_SIGNIFICANT = 3
# Each error that selection sees is taken to come with this many that it cannot.
_UNSEEN_ERRORS = 0.2
# The share of an extrapolation's step that is allowed for noise that folding does not amplify.
_UNAMPLIFIED = 0.15
# Values count as flat only if they would have shown this share of the expected fall. It is
# small, since an observable feels only some of the gates.
_VISIBLE_FALL = 0.25


def summarise_pub(
    pub: Pub, groups: Sequence[TaskGroup], results: Sequence[TaskResult]
) -> dict[str, Any]:
    """Return a pub's values and metadata as plain data."""
    remaining, tasks = iter(results), all_tasks(groups)
    rows = [_summarise(group, list(islice(remaining, len(group.tasks)))) for group in groups]
    if pub.precision and rows and not any(result.is_starved for result in results):
        _warn_if_imprecise(rows, pub.precision, groups[0].budget, any(r.hit_limit for r in results))
    is_complex = any(task.plan.is_complex.any() for task in tasks)
    circuits = {
        (task.plan.qubits, task.plan.settings[index], task.circuits.folding)
        for task, result in zip(tasks, results, strict=True)
        for index in result.settings_run
    }
    found: dict[str, Any] = {
        name: pub.gather([row[name] for row in rows], is_complex=is_complex and "evs" in name)
        for name in dict.fromkeys(chain(["evs", "stds", "raw_evs"], *rows))
    }
    if groups and (extrapolation := groups[0].extrapolation) is not None:
        found["noise_factors"] = extrapolation.factors
    return found | {
        "target_precision": pub.precision,
        "shots": sum(result.shots + result.calibration_shots for result in results),
        "calibration_shots": sum(result.calibration_shots for result in results),
        "num_circuits": len(circuits),
    }


def _summarise(group: TaskGroup, results: list[TaskResult]) -> dict[str, np.ndarray]:
    """Return what is reported of one estimate, with a row an observable."""
    plan, selection, design = group.tasks[0].plan, group.tasks[0].selection, group.extrapolation
    if design is None and selection is None:
        (only,) = results
        found = {"evs": only.values, "stds": only.stds, "raw_evs": only.raw}
        return found | {"ensemble_standard_error": _error(np.ones((1, 1)), results, ensemble=True)}
    # The circuits of one factor count alike, since each folds other gates.
    means = np.eye(max(group.factors) + 1)[:, group.factors]
    means /= means.sum(axis=1, keepdims=True)
    values, raw, unselected, kept = (
        means @ np.array([getattr(result, name) for result in results])
        for name in ("values", "raw", "unselected", "kept_share")
    )
    stds, ensemble = (
        np.array([_error(mean[:, None], results, ensemble=flag) for mean in means])
        for flag in (False, True)
    )
    mixed = plan.mean_over() if selection is None else selection.mixed_values
    found = {"evs": values[0], "stds": stds[0], "raw_evs": raw[0]}
    found["ensemble_standard_error"] = ensemble[0]
    if selection is not None:
        _warn_if_few_kept(kept[0], any(result.is_starved for result in results))
        odds = (1 - kept[0]) / max(kept[0], 1e-9)
        unseen = min(_UNSEEN_ERRORS * odds, 1) * abs(values[0] - mixed)
        leaked = estimated_bias(plan, (1 - kept[0]) * selection.undetected)
        found |= {"unselected_evs": unselected[0], "remaining_bias": np.hypot(unseen, leaked)}
        found["kept_share"] = np.full(len(mixed), kept[0])
    if design is None:
        return found
    kept_stds = np.sqrt(means**2 @ [result.kept_error**2 for result in results])
    series = Series(values, stds, kept, kept_stds, mixed)
    fit, names = design.fit(series)
    _warn_if_decayed(series, design)
    step = abs(fit.values - values[0])
    unseen = np.maximum(_UNAMPLIFIED * step, _bias_if_flat(series, design))

    def error(each: Fit, *, ensemble: bool = False) -> np.ndarray:
        whole = np.hypot(
            _error(means.T @ each.slopes, results, ensemble=ensemble), each.model_errors
        )
        return np.where(np.isnan(each.values), np.nan, whole)

    curves = design.curves(series)
    return found | {
        "evs": fit.values,
        "stds": error(fit),
        "ensemble_standard_error": error(fit, ensemble=True),
        "remaining_bias": np.hypot(design.disagreement(series, fit), unseen),
        "extrapolator": names,
        "evs_noise_factors": values.T,
        "stds_noise_factors": stds.T,
        "ensemble_stds_noise_factors": ensemble.T,
        "evs_extrapolated": np.moveaxis(
            np.array([[f.values for f in row] for row in curves]), 2, 0
        ),
        "stds_extrapolated": np.moveaxis(np.array([list(map(error, row)) for row in curves]), 2, 0),
    }


def _error(weights: np.ndarray, results: Sequence[TaskResult], *, ensemble: bool) -> np.ndarray:
    """Return the standard error of a weighted sum of results, which share one calibration.

    That of the ``ensemble`` takes all shots to be independent, as Runtime's does.
    """
    errors = [result.ensemble_errors if ensemble else result.shot_errors for result in results]
    own = np.hypot.reduce(abs(weights * errors), axis=0)  # Squares could overflow.
    shared = np.zeros((max(len(r.calibration_errors) for r in results), len(own)), dtype=complex)
    for weight, result in zip(weights, results, strict=True):
        shared[: len(result.calibration_errors)] += weight * result.calibration_errors
    return np.hypot(own, np.linalg.norm(shared, axis=0))


def _bias_if_flat(series: Series, design: Extrapolation) -> np.ndarray:
    """Warn if no value fell as the noise was raised, and return the bias that may then be left."""
    signal = abs(series.values - series.mixed)
    margin = _SIGNIFICANT * np.hypot(series.stds[0], series.stds[-1])
    expected = signal[0] * -np.expm1(-design.failures * np.ptp(design.factors))
    has_fallen, could_show = signal[0] - signal[-1] > margin, margin < _VISIBLE_FALL * expected
    if not design.may_lose_folds or has_fallen.any() or not could_show.any():
        return np.zeros(len(margin))
    warn(
        "No value changed with the noise factor. Either the gates add no visible noise, or the "
        "service compiled the folded gates away, and extrapolation has removed no bias. Turn its "
        "optimisation off. If it has none, pass service={'recompiles': False}."
    )
    return signal[0] * -np.expm1(-design.failures)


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


def _warn_if_decayed(series: Series, design: Extrapolation) -> None:
    (first, second), factors = abs(series.values[:2] - series.mixed), design.factors
    is_gone = abs(series.values[:2] - series.mixed) <= _SIGNIFICANT * series.stds[:2] + 1e-12 * abs(
        series.mixed
    )
    most_left = (second + 2 * series.stds[1]) / np.maximum(first - 2 * series.stds[0], 1e-300)
    too_little = np.where(is_gone[1], 0.5, _LEAST_SIGNAL ** (factors[1] / factors[0] - 1))
    # No signal at all may be the true value, unless the device's error rates explain it.
    is_buried = is_gone[0].all() and np.exp(-design.failures) < _LEAST_SIGNAL
    if is_buried or (~is_gone[0] & (most_left < too_little)).any():
        warn(
            "An observable's signal is too far gone to extrapolate, so its value may be off by "
            "many error bars. Shorten the circuit, or try smaller resilience.zne.noise_factors."
        )


def _warn_if_imprecise(
    rows: Sequence[dict[str, np.ndarray]], precision: float, budget: Budget, hit_limit: bool
) -> None:
    reached = max(float(row["stds"].max()) for row in rows)
    shortfall = f"a precision of {reached:.3g}, not the {precision:.3g} asked for"
    if hit_limit and reached > precision:
        needed = budget.shots * min(reached / precision, 1e100) ** 2
        limit = f"max_shots={budget.shots:,}" if budget.limit == "max_shots" else budget.limit
        warn(
            f"Stopped at {limit} with {shortfall}. That would take about {needed:.1e} shots: "
            f"raise {budget.limit}, or ask for a larger precision."
        )
    elif reached > _SERIOUS_MISS * precision:
        warn(
            f"Finished with {shortfall}, because the last round showed a larger variance than "
            "anything before it. The values and error bars hold; ask for a smaller precision to "
            "spend more shots."
        )
