"""What the appended CNOTs cost on a noisy device, and whether fewer of them would pay."""

from __future__ import annotations

import numpy as np

from ..execution import DeviceErrors
from ._circuits import Geometry
from ._plan import Plan

# The share of a bias that is taken to outlast its correction: reported error rates drift.
_LEFT_AFTER_CORRECTION = 0.3


def losses(plan: Plan, errors: DeviceErrors) -> np.ndarray:
    """Return the share of each setting's signal that its CNOTs lose."""
    geometry = Geometry(errors=errors.on(plan.qubits))
    blocks = {block for setting in plan.settings for block in setting.blocks}
    costs = {block: geometry.cost(block) for block in blocks}
    return -np.expm1([-sum(map(costs.__getitem__, own.blocks)) for own in plan.settings])


def estimated_bias(plan: Plan, lost: np.ndarray) -> np.ndarray:
    """Return each observable's bias if every setting's mean is as large as its typical spread."""
    return plan.scales * np.sqrt(lost**2 @ plan.ranges.typical)


def predicted_error(
    plan: Plan, errors: DeviceErrors, shots: float, *, corrected: bool
) -> np.ndarray:
    """Return each observable's mean squared error on a typical state."""
    lost = losses(plan, errors)
    gains = 1 / np.maximum(1 - lost, 1e-6) if corrected else np.ones(len(plan.settings))
    deviation = plan.scales * (gains @ np.sqrt(plan.ranges.typical))
    bias = estimated_bias(plan, lost) * (_LEFT_AFTER_CORRECTION if corrected else 1)
    return deviation**2 / shots + bias**2


def typical_shots(plan: Plan, precision: float) -> float:
    """Return the shots that a precision takes on a typical state."""
    deviation = (plan.scales * np.sqrt(plan.ranges.typical).sum(axis=0)).max(initial=0)
    return max(1.0, min(float(deviation) / precision, 1e9) ** 2)
