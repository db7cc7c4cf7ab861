"""Taking the verifier's own noise out, by running it with each of its gates tripled as well.

Its faults come at random, so at ``k`` times the noise the measured fidelity has fallen by
``exp(-k decay)`` towards that of a fully mixed state. The device's reported errors give a loose
prior for ``decay``, which keeps the fit stable where the signal or the budget is small.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._estimate import TWO_SIDED_95
from ..execution import Device, Program, readout_gates

FACTORS = np.array([1, 3])
# The decay for each unit of a gate's reported error, and the errors of gates that report none.
_DECAY_AN_ERROR = 1.1
_ASSUMED_ERRORS = {1: 3e-4, 2: 6e-3}
# Some shots always go to the tripled verifier, or a wrong report could not show.
_SHARES = np.linspace(0.1, 0.6, 11)
_DEVIATIONS, _MOST_DECAY = np.sinh(np.linspace(-1.5, 6, 40_001)), 10
# The prior is Student's, so that it gives way on a device that is far noisier than it reports.
_DEGREES = 2
_SIGNIFICANT = 3  # Standard errors.
# What one exponential misses, as a share of the decay, and of its square.
_MODEL_ERROR, _CURVATURE = 0.05, 0.03


class Extrapolated(NamedTuple):
    """A fidelity, how it changes with each measured value, and its other variance.

    Then the decay, and the most that the measured values allow it to be.
    """

    value: float
    slopes: np.ndarray
    variance: float
    decay: float
    most_decay: float


@dataclass(frozen=True)
class VerifierNoise:
    """What is known of a verifier's gates before it runs.

    Attributes:
        num_two_qubit_gates: As compiled.
        decay: The decay expected, which is also the width of the prior.
    """

    num_two_qubit_gates: int = 0
    decay: float = 0.0

    @classmethod
    def of(cls, program: Program, device: Device, *, is_noisy: bool) -> VerifierNoise:
        """Add up the errors of a verifier's gates."""
        gates = readout_gates(program)
        total = 0.0
        for (name, wires), count in Counter(gates if is_noisy else ()).items():
            error = device.reported_error(name, wires)
            total += count * (_ASSUMED_ERRORS[min(len(wires), 2)] if error is None else error)
        return cls(sum(len(wires) > 1 for _, wires in gates), _DECAY_AN_ERROR * total)

    @property
    def bias(self) -> float:
        """The size of the error to expect from the model, at a fidelity of 1."""
        return min(_model_error(self.decay), 1.0)

    def best_split(self, variance: float) -> tuple[float, float]:
        """Return the share of the shots for the tripled verifier, and the variance then reached.

        ``variance`` is what all shots would reach without noise. Where the signal falls, so does
        the variance of a shot, in proportion.
        """
        gains = np.exp(-min(self.decay, _MOST_DECAY) * FACTORS) / variance
        plain, tripled = np.column_stack([1 - _SHARES, _SHARES]).T * gains[:, None]
        prior = 1 / self.decay**2
        found = (plain + 9 * tripled + prior) / (4 * plain * tripled + prior * (plain + tripled))
        return float(_SHARES[found.argmin()]), float(found.min())

    def is_flat(self, values: np.ndarray, variances: np.ndarray, num_qubits: int) -> bool:
        """Tell whether tripling lowered the value by clearly under half of what it should."""
        expected = (values[0] - 0.5**num_qubits) * -np.expm1(-np.ptp(FACTORS) * self.decay)
        margin = _SIGNIFICANT * np.sqrt(variances.sum())
        return len(values) > 1 and values[0] - values[1] + margin < expected / 2

    def extrapolate(
        self, values: np.ndarray, variances: np.ndarray, num_qubits: int, *, is_rehearsal: bool
    ) -> Extrapolated:
        """Fit the values at the first of ``FACTORS``, or at both.

        A rehearsal plans for the device's noise but suffers none, so its prior is centred on 0.
        """
        floor, centre = 0.5**num_qubits, 0 if is_rehearsal else self.decay
        factors, signals, weights = FACTORS[: len(values)], values - floor, 1 / variances
        decays = np.clip(centre + self.decay * _DEVIATIONS, -1, _MOST_DECAY)
        shapes = np.exp(-np.outer(decays, factors))
        widening = 1 + _DEVIATIONS**2 / _DEGREES

        def fitted(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            heights = shapes @ (weights * signals) / (shapes**2 @ weights)
            misfits = (signals - heights[:, None] * shapes) ** 2 @ weights
            return heights, misfits + _DEGREES * np.log(widening)

        heights, costs = fitted(weights)
        height, decay = heights[best := costs.argmin()], decays[best]
        design = np.exp(-decay * factors) * np.array([factors**0, -height * factors])
        prior = np.diag([0, self.decay**-2 / widening[best]])
        row, _ = np.linalg.inv(design * weights @ design.T + prior)
        # A fault of the verifier can also mend one of the state's, and so raise a low fidelity.
        mended = max(1 - height, 0) * abs(decay) / num_qubits / 4
        variance = row @ prior @ row + (height * _model_error(abs(decay))) ** 2 + mended**2
        # Noise that scrambles only some qubits levels off above the floor, and looks like none.
        _, costs = fitted(1 / (variances + floor**2))
        most = max(decay, decays[costs <= costs.min() + TWO_SIDED_95**2].max())
        return Extrapolated(height + floor, row @ design * weights, variance, decay, most)


def _model_error(decay: float) -> float:
    return _MODEL_ERROR * decay + _CURVATURE * decay**2
