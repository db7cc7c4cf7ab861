"""Amplitude estimation problems, and stand-ins that draw counts from the noise model directly."""

import warnings
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit_algorithms import EstimationProblem

from qiskit_xtools.amplitude._design import half_width
from qiskit_xtools.amplitude._experiment import AmplitudeExperiment
from qiskit_xtools.amplitude.analysis import NARROW_BIAS
from qiskit_xtools.execution import Histogram

DEPTHS = 2 ** np.arange(8)


def angle(amplitude):
    """The theta of an amplitude."""
    return np.arcsin(np.sqrt(amplitude))


def two_qubits(amplitude):
    """Two qubits: the mean of two values, rotated onto the second."""
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.ry(2 * angle(0.6 * amplitude), 1)
    circuit.cry(2 * (angle(1.4 * amplitude) - angle(0.6 * amplitude)), 0, 1)
    return EstimationProblem(circuit, 1)


def decay(kappa):
    """The contrast exp(-kappa m)."""
    return lambda depth: np.exp(-kappa * depth)


def model_experiment(
    theta, contrast, rng, method="profile", *, echo=None, bias=NARROW_BIAS, kind=AmplitudeExperiment
):
    """The estimator's own logic, with each circuit replaced by a draw from its closed form."""

    def draw(circuit, shots):
        multiplier = 2 * circuit.depth + 1 - 4 * circuit.lag * (circuit.kind == "ancillary")
        signal = contrast(circuit.depth) * np.cos(2 * multiplier * theta)
        if circuit.kind == "echo":
            signal = (echo or contrast)(circuit.depth)
        ones = rng.binomial(shots, (1 - signal) / 2)
        return Histogram(np.array([[0], [1]], dtype=np.uint64), np.array([shots - ones, ones]), 1)

    return kind(lambda work: [draw(*item) for item in work], method, 0.05, bias, has_echo=True)


def spread_amplitudes(count, seed):
    """One random amplitude in each of ``count`` equal parts of 0 to 1."""
    return (np.arange(count) + np.random.default_rng(seed).random(count)) / count


def model_runs(amplitudes, goal, contrast=None):
    """One run to a goal at each amplitude. With no ``contrast``, there is known to be no noise."""
    rng, rows = np.random.default_rng(7), []
    for amplitude in amplitudes:
        bias = NARROW_BIAS if contrast else None
        run = model_experiment(angle(amplitude), contrast or decay(0), rng, bias=bias)
        fit = quietly(run.run_to_precision, goal)
        low, high = np.sin(fit.interval) ** 2
        rows.append(
            {
                "errors": np.sin(fit.theta) ** 2 - amplitude,
                "covered": low - 1e-12 <= amplitude <= high + 1e-12,
                "reached": half_width(fit) <= goal.epsilon,
                "calls": run.oracle_calls,
                "shots": run.shots,
                "rounds": run.rounds,
            }
        )
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})


def quietly(function, *arguments):
    """Call ``function`` with its warnings off."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)
