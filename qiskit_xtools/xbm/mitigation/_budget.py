"""How much of a task's shots, and of its allowed error, goes to the readout calibration."""

from __future__ import annotations

import math

import numpy as np

from ...execution import calibration_share
from ..planning import Budget

# With a precision: the part of the variance left to the calibration, and the first one's shots.
_CALIBRATION_VARIANCE = 1 / 5
_FIRST_CALIBRATION = 1024


def first_calibration_shots(budget: Budget) -> int:
    """Return the calibration that a task wants before anything is known."""
    share = calibration_share(budget.shots)
    return share if budget.precision is None else min(share, _FIRST_CALIBRATION)


def after_calibration(budget: Budget, fee: int) -> Budget:
    """Return what the main rounds may spend. With a precision, room is kept for a top-up."""
    if budget.precision is None:
        return Budget(max(1, budget.shots - fee), None)
    shots = max(1, budget.shots - max(fee, calibration_share(budget.shots)))
    return Budget(shots, budget.precision * math.sqrt(1 - _CALIBRATION_VARIANCE))


def calibration_excess(budget: Budget, stds: np.ndarray, variances: np.ndarray) -> float:
    """Return the calibration's ``variances`` over what the shots' ``stds`` leave of a precision."""
    if not (precision := budget.precision):
        return 0.0
    used = np.minimum(stds / precision, 1) ** 2
    ratios = np.minimum(np.sqrt(variances) / precision, 1e9) ** 2
    return float((ratios / np.maximum(1 - used, _CALIBRATION_VARIANCE)).max(initial=0))
