"""Amplitude estimation problems, and stand-ins that draw counts from the noise model directly."""

import warnings
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation

from qiskit_xtools.amplitude._experiment import AmplitudeExperiment
from qiskit_xtools.amplitude.analysis import NARROW_BIAS
from qiskit_xtools.execution import Histogram

DEPTHS = 2 ** np.arange(8)


def angle(amplitude):
    """The theta of an amplitude."""
    return np.arcsin(np.sqrt(amplitude))


def one_objective(amplitude):
    """Two qubits: the mean of two values, rotated onto the second."""
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.ry(2 * angle(0.6 * amplitude), 1)
    circuit.cry(2 * (angle(1.4 * amplitude) - angle(0.6 * amplitude)), 0, 1)
    return EstimationProblem(circuit, 1)


def two_objectives(amplitude):
    """Two entangled qubits, both of which must be 1."""
    circuit = QuantumCircuit(2)
    circuit.ry(2 * angle(0.8), 0)
    circuit.cry(2 * angle(amplitude / 0.8), 0, 1)
    return EstimationProblem(circuit, [0, 1])


def decay(kappa):
    """The contrast exp(-kappa m)."""
    return lambda depth: np.exp(-kappa * depth)


def model_experiment(theta, contrast, rng, method="profile", *, has_echo=True):
    """The estimator's own logic, with each circuit replaced by a draw from its closed form."""

    def draw(circuit, shots):
        multiplier = 2 * circuit.depth + 1 - 4 * circuit.lag * (circuit.kind == "ancillary")
        signal = 1 if circuit.kind == "echo" else np.cos(2 * multiplier * theta)
        ones = rng.binomial(shots, (1 - contrast(circuit.depth) * signal) / 2)
        return Histogram(np.array([[0], [1]], dtype=np.uint64), np.array([shots - ones, ones]), 1)

    def device(work):
        return [draw(*item) for item in work]

    return AmplitudeExperiment(device, method, 0.05, NARROW_BIAS, has_echo=has_echo)


class StalledError(Exception):
    """Qiskit's iterative estimator has no limit of its own, and on few shots may never finish."""


def model_iterative(amplitude, epsilon, shots, rng, most_rounds=2000):
    """Qiskit's iterative estimator without noise, each circuit replaced in the same way."""
    rounds = iter(range(most_rounds))

    class Bare(IterativeAmplitudeEstimation):
        def construct_circuit(self, estimation_problem, k=0, measurement=False):
            return k

    class Data(dict):
        __getattr__ = dict.__getitem__

    def run(pubs):
        if next(rounds, None) is None:
            raise StalledError
        hits = rng.binomial(shots, np.sin((2 * pubs[0][0] + 1) * angle(amplitude)) ** 2)
        bits = SimpleNamespace(get_counts=lambda: {"0": shots - hits, "1": hits})
        result = SimpleNamespace(data=Data(bits=bits), metadata={"shots": shots})
        return SimpleNamespace(result=lambda: [result])

    estimator = Bare(epsilon, 0.05, sampler=SimpleNamespace(run=run))
    return estimator.estimate(EstimationProblem(QuantumCircuit(1), 0))


def quietly(function, *arguments):
    """Call ``function`` with its warnings off."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)
