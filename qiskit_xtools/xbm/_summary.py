"""From the finished tasks of a pub to its values, its metadata and its warnings. Pure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

from .._utils import warn
from ._tasks import FinishedTask, PubWork
from .planning import Budget

# Short of max_shots, only an outcome too rare for the early rounds misses the precision by this.
_SERIOUS_MISS = 1.5


def summarise_pub(work: PubWork, finished: Sequence[FinishedTask]) -> dict[str, Any]:
    """Return a pub's values and metadata as plain data."""
    pub, groups, tasks = work.pub, work.groups, work.tasks
    remaining = (done.result for done in finished)
    results = [group.combine(remaining) for group in groups]
    if pub.precision and results and not any(result.is_starved for result in results):
        reached = max(float(result.stds.max()) for result in results)
        hit_limit = any(done.hit_limit for done in finished)
        _warn_if_imprecise(reached, pub.precision, groups[0].budget, hit_limit)
    rows = [
        {"evs": r.values, "stds": r.stds, "ensemble_standard_error": r.ensemble_stds} | r.details
        for r in results
    ]
    is_complex = any(task.plan.is_complex.any() for task in tasks)
    circuits = {
        (task.plan.qubits, task.plan.settings[index], task.circuits.variant)
        for task, done in zip(tasks, finished, strict=True)
        for index in done.settings_run
    }
    found: dict[str, Any] = {
        name: pub.gather([row[name] for row in rows], is_complex=is_complex and "evs" in name)
        for name in dict.fromkeys(chain(["evs", "stds", "raw_evs"], *rows))
    }
    return found | {
        **(results[0].metadata if results else {}),
        "target_precision": pub.precision,
        "shots": sum(done.shots + done.calibration_shots for done in finished),
        "calibration_shots": sum(done.calibration_shots for done in finished),
        "num_circuits": len(circuits),
    }


def _warn_if_imprecise(reached: float, precision: float, budget: Budget, hit_limit: bool) -> None:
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
