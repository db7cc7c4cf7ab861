"""Running the estimates of one call, and correcting each for its verifier's noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._estimate import TWO_SIDED_95
from .._utils import warn
from ..execution import (
    Calibration,
    CalibrationStyle,
    Device,
    Execution,
    Program,
    calibration_share,
    round_part,
)
from ._budget import Split
from ._choice import CutChoice, Goal
from ._sampling import Draw, Measured, analyse, draw_terms
from .verifiers import FEWEST_SHOTS

# With less of the signal left than this, one exponential cannot be trusted to bring it back.
FAINTEST = 0.25
_IMPOSSIBLE = 5  # Standard errors above 1, which chance gives once in millions of estimates.
_FEWEST_TO_FOLD = 64  # With fewer shots, their noise dwarfs that of any verifier worth running.


@dataclass(frozen=True, eq=False)
class Task:
    """One fidelity: how to measure it, the preparation's parameter values, and the shots."""

    choice: CutChoice
    programs: list[Program]
    values: np.ndarray
    shots: int
    goal: Goal
    split: Split

    @classmethod
    def of(
        cls,
        choice: CutChoice,
        program: Program,
        values: np.ndarray,
        shots: int,
        goal: Goal,
        device: Device,
        *,
        is_twirled: bool,
    ) -> Task:
        """Add the folded template, if it may be wanted."""
        split, programs = choice.split(shots, goal), [program]
        if split.folded:
            fold = partial(device.with_folded_readout, program, is_twirled=is_twirled)
            programs = [fold(1), fold(split.factor)]
        return cls(choice, programs, values, shots, goal, split)

    @property
    def calibration_shots(self) -> int:
        """What it would spend on a calibration of its own."""
        share = self.split.calibration
        wanted = None if share is None else round_part(int(share * self.shots), self.shots)
        return calibration_share(self.shots, wanted)

    def draws(self, shots: int, rng: np.random.Generator) -> list[list[Draw]]:
        """Draw the terms of the verifier as it is and, if it is to run, of the folded one."""
        choice, strata = self.choice, self.choice.verifier.strata
        folded = round_part(int(self.split.folded * shots), shots)
        is_enough = shots >= _FEWEST_TO_FOLD and folded >= FEWEST_SHOTS * len(strata)
        parts = zip(self.programs, [shots - folded, folded] if is_enough else [shots], strict=False)
        least = choice.least_draws(self.goal)
        return [
            draw_terms(strata, program, self.values, part, rng, least, choice.misreadings)
            for program, part in parts
        ]


def estimate(tasks: Sequence[Task], execution: Execution) -> list[dict[str, Any]]:
    """Return each task's numbers, from one round for all that calibrate alike."""
    found: dict[Task, dict[str, Any]] = {}
    for style in dict.fromkeys(task.choice.calibration_style for task in tasks):
        alike = [task for task in tasks if task.choice.calibration_style == style]
        found.update(zip(alike, _estimate_together(alike, style, execution), strict=True))
    return [found[task] for task in tasks]


def _estimate_together(
    tasks: Sequence[Task], style: CalibrationStyle, execution: Execution
) -> list[dict[str, Any]]:
    mitigates, budgets = tasks[0].choice.mitigates, [task.shots for task in tasks]
    wires = {wire for task in tasks for wire in task.programs[0].measured_wires if mitigates}
    order = execution.order_calibration(wires, budgets, [t.calibration_shots for t in tasks], style)
    draws = [
        task.draws(task.shots - calibrating, execution.rng)
        for task, calibrating in zip(tasks, order.shots, strict=True)
    ]
    by_task = [[each for draw in chain(*group) for each in draw.experiments] for group in draws]
    # The guarantee of verify is proved for terms that get at least the shots that drew them.
    is_proved = all(task.goal.is_guaranteed and task.choice.is_proved for task in tasks)
    owners = None if is_proved else [i for i, rows in enumerate(by_task) for _ in rows]
    histograms = iter(execution.run(list(chain(*by_task)), owners, order))
    calibration, found = order.calibration if mitigates else None, []
    for task, group, calibrating in zip(tasks, draws, order.shots, strict=True):
        measured = [analyse(each, histograms, calibration) for each in group]
        value, std, signal = _corrected(task, measured, calibration, execution.device)
        found.append(
            {
                "fidelity": value,
                "std": std,
                "shots": sum(each.shots for each in measured) + calibrating,
                "calibration_shots": calibrating,
                "method": task.choice.method,
                "sides": task.choice.sides,
                "readout_mitigation": mitigates,
                "unmitigated_fidelity": measured[0].uncorrected - task.choice.verifier.offset,
                "unextrapolated_fidelity": measured[0].value - task.choice.verifier.offset,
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
    task: Task,
    measured: list[Measured],
    calibration: Calibration | None,
    device: Device,
) -> tuple[float, float, float]:
    """Return the fidelity, its standard error, and the share of the signal that was left."""
    values, _, variances, jacobians, _ = map(np.array, zip(*measured, strict=True))
    value, slopes, variance, decay = values[0], np.ones(1), 0.0, 0.0
    choice, factors = task.choice, np.array([1, task.split.factor])[: len(values)]
    if choice.extrapolates:
        is_rehearsal, width = device.adapter is None, sum(map(len, choice.sides))
        value, slopes, variance, decay, most = choice.noise.extrapolate(
            factors, values, variances, width, is_rehearsal=is_rehearsal
        )
        if math.exp(-choice.noise.decay) >= FAINTEST:  # Or that was said before the shots.
            warn_if_faint(math.exp(-most), "may have left")
        if (
            device.service.recompiles
            and not is_rehearsal
            and choice.noise.is_flat(factors, values, variances, width)
        ):
            warn(
                "Folding the verifier's gates lowered the fidelity far less than their errors "
                "should. If the service compiled them away, the verifier's noise is still in the "
                "result: turn its optimisation off, or else pass service={'recompiles': False}."
            )
    # A 95% interval then holds the whole of the truncation's bound.
    variance += slopes**2 @ variances + (choice.verifier.distance / TWO_SIDED_95) ** 2
    if calibration is not None:
        variance += calibration.variance_of(np.tensordot(slopes, jacobians, 1))[0]
    std = math.sqrt(variance)
    if (value := float(value - choice.verifier.offset)) > 1 + _IMPOSSIBLE * std:
        warn(
            f"The corrections gave a fidelity of {value:.3g} +- {std:.2g}, "
            "which is impossible, so no value of this call can be trusted. Against coherent errors "
            "in the verifier, set twirling=True or method='direct'."
        )
    return value, std, math.exp(-decay)
