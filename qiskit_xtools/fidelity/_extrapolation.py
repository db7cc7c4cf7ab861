"""Taking the verifier's own noise out, by running it with each of its gates folded as well.

Its faults come at random, so at ``k`` times the noise the measured fidelity has fallen by nearly
``exp(-k decay)`` towards that of a fully mixed state. The device's reported errors give a loose
prior for ``decay``, which keeps the fit stable where the signal or the budget is small.

Two faults on the same qubits can cancel, which bends that curve, so that the fit comes out low. It
is corrected by what the same fit would miss if each pair of qubits were depolarised by itself. The
constants were set on Ising, Heisenberg, brickwork and GHZ circuits of 4, 5 and 8 qubits, under
FakeMarrakesh's noise.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._circuits import indexed_steps
from .._estimate import TWO_SIDED_95
from ..execution import Device, Preparation, Program, is_coherent, readout_gates, relaxation
from ..extrapolation import RatePrior, fit_decay, misfits

# The decay for each unit of a gate's reported error.
_DECAY_AN_ERROR = 1.1
_ASSUMED_ERRORS = {1: 3e-4, 2: 6e-3}  # By a gate's width, if it reports none: IBM's are like this.
# The decays that are tried, in widths of the prior, up to one that leaves no signal in any budget.
_DEVIATIONS, MOST_DECAY = np.sinh(np.linspace(-1.5, 6, 4001)), 10
_LEAST_FIDELITY = 0.1  # By hand. A plan for less would trust the reported errors too far.
_SIGNIFICANT = 3  # Standard errors.
# Assumed: the share of the decay by which a device's folded gates add too much or too little noise.
_FOLDING_ERROR = 0.05
# In a noise model only relaxation does that, since its harm depends on the state. On 3 to 5 qubits
# with amplitude damping, the share was about this times a gate's damping over its error.
_RELAXATION_ERROR = 0.03
# A qubit's last gate leaves it in 0, where relaxation does no harm, but the folds of that gate do
# not. For GHZ states on FakeManilaV2 and FakeMarrakesh, that is up to this share of its error.
_LAST_GATE_ERROR = 0.4
# Where noise is spread evenly, faults are scrambled and the bend is less by the first share. It may
# be off by the second.
_SCRAMBLED, _BEND_ERROR = 0.4, 0.4
# In a GHZ state, faults far apart cancel too, which bends the curve by about this times k decay^2.
_FAR_BEND = 0.01
_SCALES = np.r_[0, np.geomspace(1e-2, 1e2, 200)]  # Of the true errors, over the reported ones.

Gate = tuple[str, tuple[int, ...]]  # A name, and the wires.


class Extrapolated(NamedTuple):
    """A fidelity, how it changes with each measured value, and its other variance.

    Then the decay, and the most that the measured values allow it to be.
    """

    value: float
    slopes: np.ndarray
    variance: float
    decay: float
    most_decay: float


@dataclass(frozen=True, eq=False)
class VerifierNoise:
    """What is known of a verifier's gates before it runs.

    Attributes:
        num_two_qubit_gates: As compiled.
        decay: The decay expected, which is also the width of the prior.
        loads: For each wire, the summed errors of the gates on it.
        last_gates: The summed errors of each wire's last gate, if the wires should end in 0.
        folding_error: The share of the decay that folding may miss.
        may_be_coherent: Whether its errors may add up as amplitudes.
    """

    num_two_qubit_gates: int = 0
    decay: float = 0.0
    loads: Mapping[int, float] = field(default_factory=dict)
    last_gates: float = 0.0
    folding_error: float = _FOLDING_ERROR
    may_be_coherent: bool = True

    @classmethod
    def of(cls, program: Program, device: Device, *, is_noisy: bool) -> VerifierNoise:
        """Add up the errors of a verifier's gates."""
        gates = readout_gates(program)
        noisy, loads = gates if is_noisy else [], defaultdict[int, float](float)
        errors = {gate: _error(device, *gate) for gate in set(noisy)}
        for gate in noisy:
            for wire in gate[1]:
                loads[wire] += errors[gate]
        last = {wire: errors[gate] for gate in noisy for wire in gate[1]}
        pairs = sum(len(wires) > 1 for _, wires in gates)
        decay, at_end = _DECAY_AN_ERROR * sum(map(errors.__getitem__, noisy)), sum(last.values())
        projects = program.readout.num_projected > 0
        return cls(pairs, decay, dict(loads), at_end * projects, *_folding(device, errors))

    def model_error(self, factor: int) -> float:
        """Return the relative error to expect of a fit at 1 and ``factor``, without shot noise."""
        return self._model_error(factor, self.decay, self._reported_bend(factor))

    def is_flat(
        self, factors: np.ndarray, values: np.ndarray, variances: np.ndarray, num_qubits: int
    ) -> bool:
        """Tell whether folding lowered the value by clearly under half of what it should."""
        expected = (values[0] - 0.5**num_qubits) * -np.expm1(-np.ptp(factors) * self.decay)
        margin = _SIGNIFICANT * np.sqrt(variances.sum())
        return len(values) > 1 and values[0] - values[1] + margin < expected / 2

    def extrapolate(
        self,
        factors: np.ndarray,
        values: np.ndarray,
        variances: np.ndarray,
        num_qubits: int,
        *,
        is_rehearsal: bool,
    ) -> Extrapolated:
        """Fit the values at one or two noise factors, of which the first is 1.

        A rehearsal plans for the device's noise but suffers none, so its prior is centred on 0.
        """
        floor, prior = 0.5**num_qubits, RatePrior(0 if is_rehearsal else self.decay, self.decay)
        signals = (values - floor)[:, None]
        decays = np.clip(prior.centre + prior.width * _DEVIATIONS, -1, MOST_DECAY)
        # Near the floor, the curve may also drift: a fault of the verifier can mend one of the
        # state's, and relaxation levels off at another floor.
        drift = self.decay * math.hypot(max(1 - values[0], 0) / num_qubits / 4, floor)
        fit = fit_decay(factors, signals, 1 / variances, decays, prior, drift)
        (height,), (decay,) = fit.heights, fit.rates
        factor, (by_height, by_decay, _) = int(factors[-1]), fit.slopes[..., 0]
        spread = math.sqrt(by_decay[:-2] ** 2 @ variances + (by_decay[-1] * fit.widths[0]) ** 2)
        low, bend, high = self._bends_at(factor, decay + spread * np.array([-1, 0, 1]))
        slopes = (1 + bend) * by_height + height * (high - low) / (2 * spread) * by_decay
        # A link so poor that its signal has levelled off shows too small a decay.
        hidden = max(self._reported_bend(factor) - bend, 0) / TWO_SIDED_95
        missed = height * math.hypot(self._model_error(factor, abs(decay), bend), hidden)
        variance = (slopes[-1] * fit.widths[0]) ** 2 + slopes[-2] ** 2 + missed**2
        # Noise that scrambles only some qubits levels off above the floor, and looks like none.
        costs = misfits(factors, signals, 1 / (variances + floor**2), decays, drift)[:, 0]
        costs += prior.cost(decays)
        most = max(decay, decays[costs <= costs.min() + TWO_SIDED_95**2].max())
        return Extrapolated((1 + bend) * height + floor, slopes[:-2], variance, decay, most)

    def _model_error(self, factor: int, decay: float, bend: float) -> float:
        folding = self.folding_error * decay
        at_end = _LAST_GATE_ERROR * self.last_gates
        return min(
            math.hypot(folding, at_end, _BEND_ERROR * bend, _FAR_BEND * factor * decay**2), 1
        )

    def _reported_bend(self, factor: int) -> float:
        return float(self._fits(factor, np.ones(1))[1][0])

    def _bends_at(self, factor: int, decays: np.ndarray) -> np.ndarray:
        """Return the bend at the least scale of the reported errors that shows each decay."""
        shown, bends = self._fits(factor, _SCALES)
        is_rising = np.logical_and.accumulate(np.diff(shown, prepend=-1) > 0)
        return np.interp(decays, shown[is_rising], bends[is_rising])

    def _fits(self, factor: int, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the decay that a fit would find at each scale, and the share that it would miss.

        The state is taken to have the same gates. Each qubit is half of a depolarised pair.
        """
        if factor == 1 or not self.num_two_qubit_gates:
            return scales * self.decay, 0 * scales
        reported = np.array([*self.loads.values()])
        loads, evenness = np.outer(scales, reported), np.median(reported**2) / np.mean(reported**2)
        pairs = 1 + 3 * np.exp(-4 / 3 * np.multiply.outer([1, 2, 1 + factor], loads))
        # The log of the signal above its floor, but for a constant. Rounding may leave none.
        logs = np.log(pairs).sum(axis=2) / 2 + 1e-300
        state, plain, folded = logs + np.log(-np.expm1(-logs))
        decays = (plain - folded) / (factor - 1)
        unbent = scales * self.decay - loads.sum(axis=1) / 2  # What those pairs leave out.
        bends = np.expm1(np.clip(state - plain - decays, 0, 1))
        return decays + unbent, bends * (1 - _SCRAMBLED * min(evenness, 1))


def best_fidelity(preparation: Preparation, device: Device) -> float:
    """Return about the most that the reported errors of a state's own two-qubit gates allow."""
    steps = indexed_steps(preparation.circuit)
    gates = Counter((s.name, tuple(on)) for s, on in steps if len(on) == 2 and s.is_standard_gate())
    total = sum(count * (device.reported_error(*gate) or 0) for gate, count in gates.items())
    return max(math.exp(-total), _LEAST_FIDELITY)


def _folding(device: Device, errors: Mapping[Gate, float]) -> tuple[float, bool]:
    """Return the share of the decay that folding may miss, and whether errors may be coherent."""
    model, is_simulated = device.noise_model, device.adapter and device.adapter.has_simulated_noise
    if not is_simulated or any(is_coherent(model, *gate) for gate in errors):
        return _FOLDING_ERROR, True
    if model is None or not any(errors.values()):
        return _FOLDING_ERROR, False
    worst = max(sorted(errors), key=errors.__getitem__)  # One stands for all: each is slow to read.
    return _RELAXATION_ERROR * relaxation(model, *worst) / errors[worst], False


def _error(device: Device, name: str, wires: tuple[int, ...]) -> float:
    error = device.reported_error(name, wires)
    return _ASSUMED_ERRORS[min(len(wires), 2)] if error is None else error
