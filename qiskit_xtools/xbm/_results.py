"""From the outcomes of a pub's tasks to its result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .._warnings import warn
from ..operators import Pub
from ._tasks import Outcome, Task

# Short of max_shots, only an outcome too rare for the early rounds misses the precision by this.
_SERIOUS_MISS = 1.5


@dataclass(frozen=True)
class Work:
    """A pub's tasks. For each, the elements of the result that it fills and its column for each."""

    pub: Pub
    tasks: list[Task]
    places: list[tuple[list[int], list[int]]]
    circuit_metadata: dict[str, Any]


def assemble(work: Work, outcomes: list[Outcome], *, mitigated: bool) -> PubResult:
    """Put each outcome in its place, and warn if the precision was missed."""
    shape, precision = work.pub.row_index.shape, work.pub.precision
    is_complex = any(task.apparatus.plan.is_complex.any() for task in work.tasks)
    evs, stds = np.zeros(shape, dtype=complex if is_complex else float), np.zeros(shape)
    raw, circuits = evs.copy(), set()
    for task, (elements, columns), outcome in zip(work.tasks, work.places, outcomes, strict=True):
        evs.flat[elements] = outcome.values[columns]
        stds.flat[elements] = outcome.errors[columns]
        raw.flat[elements] = outcome.raw[columns]
        plan = task.apparatus.plan
        circuits |= {(plan.qubits, plan.settings[index]) for index in outcome.settings_run}
    if precision and outcomes:
        _warn_if_imprecise(outcomes, precision, max_shots=work.tasks[0].budget.shots)
    metadata = {
        "target_precision": precision,
        "shots": sum(outcome.shots for outcome in outcomes),
        "calibration_shots": sum(outcome.calibration_shots for outcome in outcomes),
        "readout_mitigation": mitigated,
        "raw_evs": raw,
        "num_circuits": len(circuits),
        "circuit_metadata": work.circuit_metadata,
    }
    return PubResult(DataBin(evs=evs, stds=stds, shape=shape), metadata)


def _warn_if_imprecise(outcomes: list[Outcome], precision: float, max_shots: int) -> None:
    reached = max(float(outcome.errors.max()) for outcome in outcomes)
    shortfall = f"a precision of {reached:.3g}, not the {precision:.3g} asked for"
    if any(outcome.hit_limit and outcome.errors.max() > precision for outcome in outcomes):
        needed = max_shots * min(reached / precision, 1e100) ** 2
        warn(
            f"Stopped at max_shots={max_shots:,} with {shortfall}. That would take about "
            f"{needed:.1e} shots: raise max_shots, or ask for a larger precision."
        )
    elif reached > _SERIOUS_MISS * precision:
        warn(
            f"Finished with {shortfall}, because large outcomes that the early rounds had not "
            "seen turned up. The values and error bars hold; ask for a smaller precision to "
            "spend more shots."
        )
