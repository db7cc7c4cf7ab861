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
from ..extrapolation import RatePrior, fit_decay, misfits

FACTORS = np.array([1, 3])  # The least noise that folding every gate alike can add.
# The decay for each unit of a gate's reported error, and the errors of gates that report none.
_DECAY_AN_ERROR = 1.1
_ASSUMED_ERRORS = {1: 3e-4, 2: 6e-3}
# Some shots always go to the tripled verifier, or a wrong report could not show.
_SHARES = np.linspace(0.1, 0.6, 11)
# The decays that are tried, in widths of the prior, up to one that leaves no signal in any budget.
_DEVIATIONS, _MOST_DECAY = np.sinh(np.linspace(-1.5, 6, 40_001)), 10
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
        floor, prior = 0.5**num_qubits, RatePrior(0 if is_rehearsal else self.decay, self.decay)
        factors, signals = FACTORS[: len(values)], (values - floor)[:, None]
        decays = np.clip(prior.centre + prior.width * _DEVIATIONS, -1, _MOST_DECAY)
        fit = fit_decay(factors, signals, 1 / variances, decays, prior)
        (height,), (decay,) = fit.heights, fit.rates
        # A fault of the verifier can also mend one of the state's, and so raise a low fidelity.
        mended = max(1 - height, 0) * abs(decay) / num_qubits / 4
        variance = (
            (fit.slopes[0, -1, 0] * fit.widths[0]) ** 2
            + (height * _model_error(abs(decay))) ** 2
            + mended**2
        )
        # Noise that scrambles only some qubits levels off above the floor, and looks like none.
        costs = misfits(factors, signals, 1 / (variances + floor**2), decays)[:, 0] + prior.cost(
            decays
        )
        most = max(decay, decays[costs <= costs.min() + TWO_SIDED_95**2].max())
        return Extrapolated(height + floor, fit.slopes[0, :-2, 0], variance, decay, most)


def _model_error(decay: float) -> float:
    return _MODEL_ERROR * decay + _CURVATURE * decay**2
