"""Running the estimates of one call in one round, and correcting each for its verifier's noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from .._estimate import TWO_SIDED_95
from .._utils import warn
from ..execution import Calibration, Device, Execution, Program
from ._choice import CutChoice
from ._sampling import Measured, analyse, draw_terms

# With less of the signal left than this, one exponential cannot be trusted to bring it back.
FAINTEST = 0.25


@dataclass(frozen=True, eq=False)
class Task:
    """One fidelity: how to measure it, the preparation's parameter values, and the shots."""

    choice: CutChoice
    programs: list[Program]
    values: np.ndarray
    shots: int

    @classmethod
    def of(
        cls, choice: CutChoice, program: Program, values: np.ndarray, shots: int, device: Device
    ) -> Task:
        """Add the tripled template, if it may be wanted."""
        tripled = [device.with_tripled_readout(program)] if choice.extrapolates else []
        return cls(choice, [program, *tripled], values, shots)


def estimate(
    tasks: Sequence[Task], execution: Execution, *, mitigates: bool, is_guaranteed: bool = False
) -> list[dict[str, Any]]:
    """Draw every term, run them all, and return each task's numbers."""
    wires = {wire for task in tasks for wire in task.programs[0].measured_wires}
    order = execution.order_calibration(wires if mitigates else (), [t.shots for t in tasks])
    draws = [
        [
            draw_terms(
                task.choice.verifier.strata,
                program,
                task.values,
                shots,
                execution.rng,
                is_guaranteed=is_guaranteed,
            )
            for program, shots in zip(
                task.programs, task.choice.split(task.shots - calibrating), strict=False
            )
        ]
        for task, calibrating in zip(tasks, order.shots, strict=True)
    ]
    by_task = [[each for draw in chain(*group) for each in draw.experiments] for group in draws]
    # The guarantee of verify is proved for terms that get at least the shots that drew them.
    is_proved = is_guaranteed and not any(task.choice.extrapolates for task in tasks)
    owners = None if is_proved else [i for i, rows in enumerate(by_task) for _ in rows]
    histograms = iter(execution.run(list(chain(*by_task)), owners, order))
    calibration, found = order.calibration if mitigates else None, []
    for task, group, calibrating in zip(tasks, draws, order.shots, strict=True):
        measured = [analyse(each, histograms, calibration) for each in group]
        value, std, signal = _corrected(task.choice, measured, calibration, execution.device)
        found.append(
            {
                "fidelity": value,
                "std": std,
                "shots": sum(each.shots for each in measured) + calibrating,
                "calibration_shots": calibrating,
                "method": task.choice.method,
                "sides": task.choice.sides,
                "readout_mitigation": mitigates,
                "unmitigated_fidelity": measured[0].uncorrected,
                "unextrapolated_fidelity": measured[0].value,
                "signal": signal,
            }
        )
    return found


def warn_if_faint(signal: float, verb: str) -> None:
    """Warn if a verifier is too noisy to be corrected."""
    if signal < FAINTEST:
        warn(
            f"The verifier's own noise {verb} only {signal:.0%} of the signal, which is too little "
            "to correct: neither the fidelity nor its error bar can be trusted. Ask plan() for a "
            "method with fewer gates."
        )


def _corrected(
    choice: CutChoice,
    measured: list[Measured],
    calibration: Calibration | None,
    device: Device,
) -> tuple[float, float, float]:
    """Return the fidelity, its standard error, and the share of the signal that was left."""
    values, _, variances, jacobians, _ = map(np.array, zip(*measured, strict=True))
    value, slopes, variance, decay = values[0], np.ones(1), 0.0, 0.0
    if choice.extrapolates:
        is_rehearsal, width = device.adapter is None, sum(map(len, choice.sides))
        value, slopes, variance, decay, most = choice.noise.extrapolate(
            values, variances, width, is_rehearsal=is_rehearsal
        )
        if math.exp(-choice.noise.decay) >= FAINTEST:  # Or that was said before the shots.
            warn_if_faint(math.exp(-most), "may have left")
        if (
            device.service.recompiles
            and not is_rehearsal
            and choice.noise.is_flat(values, variances, width)
        ):
            warn(
                "Tripling the verifier's gates lowered the fidelity far less than their errors "
                "should. If the service compiled them away, the verifier's noise is still in the "
                "result: turn its optimisation off, or else pass service={'recompiles': False}."
            )
    # A 95% interval then holds the whole of the truncation's bound.
    variance += slopes**2 @ variances + (choice.verifier.distance / TWO_SIDED_95) ** 2
    if calibration is not None:
        variance += calibration.variance_of(np.tensordot(slopes, jacobians, 1))[0]
    return float(value), math.sqrt(variance), math.exp(-decay)
