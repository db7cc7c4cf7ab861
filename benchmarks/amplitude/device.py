"""Amplitude estimation under the noise of the fake backend FakeManilaV2, simulated exactly."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate
from qiskit_algorithms import (
    EstimationProblem,
    IterativeAmplitudeEstimation,
    MaximumLikelihoodAmplitudeEstimation,
)
from scipy.stats import lognorm

from qiskit_xtools import OrthogonalizedAmplitudeEstimation
from qiskit_xtools.amplitude.circuits import grover_blocks
from qiskit_xtools.execution import Device, MeasurementCircuit

from ..harness import Target, rms
from ..stand_ins.devices import ExactSampler, simulator_of
from .problems import DEPTHS, angle, quietly, two_qubits

AMPLITUDES = (0.08, 0.3, 0.56)
CALLS = 510_000


class StalledError(Exception):
    """Qiskit's iterative estimator has no limit of its own, and on few shots may never finish."""


class Manila(ExactSampler):
    """The first qubits of the fake backend, with the default shots that Qiskit's classes read."""

    def __init__(self, width):
        from qiskit_ibm_runtime.fake_provider import FakeManilaV2

        super().__init__(simulator_of(FakeManilaV2(), list(range(width))), {}, seed=1)
        self.default_shots = None

    def run(self, pubs, *, shots=None):
        """Return a job."""
        job = super().run(pubs, shots=shots or self.default_shots)
        for result in job.result():
            result.metadata["shots"] = shots or self.default_shots
        return job


def stock_circuits(problem, sampler):
    """Give the peers the Grover circuits that we compile: the same qubits, gates and noise."""
    device = Device(sampler)
    blocks = grover_blocks(problem, None)
    steps = device.prepare_blocks(blocks.steps)

    @cache
    def circuit(depth):
        runs, _ = blocks.amplified(depth, 0, ancillary=False)
        return device.compiler.attach(
            steps.sequence(runs), MeasurementCircuit.measuring([blocks.flag])
        ).circuit()

    return circuit


def maximum_likelihood_errors(problem, amplitude, sampler, size, runs):
    """Qiskit's estimator on depths 0, 1, ..., 2^(size-1), with the shots that ``CALLS`` buy."""
    circuit = stock_circuits(problem, sampler)
    depths = [0, *(2**power for power in range(size))]
    sampler.default_shots = CALLS // sum(depths)
    peer = MaximumLikelihoodAmplitudeEstimation(depths, sampler=sampler)
    peer.construct_circuits = lambda *_, **__: list(map(circuit, depths))
    return [peer.estimate(problem).estimation - amplitude for _ in range(runs)]


def iterative_errors(problem, amplitude, sampler, shots, runs):
    """Qiskit's estimator, aiming ever finer; its last answer within ``CALLS`` counts."""
    circuit, found = stock_circuits(problem, sampler), []
    sampler.default_shots = shots
    for _ in range(runs):
        answer = 0.5
        for epsilon in 0.05 / 2.0 ** np.arange(10):
            spent = rounds = 0

            def metered(_, depth, measurement):
                nonlocal spent, rounds
                spent, rounds = spent + shots * depth, rounds + 1
                if spent > CALLS or rounds > 300:
                    raise StalledError
                return circuit(depth)

            peer = IterativeAmplitudeEstimation(epsilon, 0.05, sampler=sampler)
            peer.construct_circuit = metered
            try:
                answer = peer.estimate(problem).estimation
            except StalledError:
                break
        found.append(answer - amplitude)
    return found


def our_errors(problem, amplitude, sampler, size, runs):
    """Our estimator on depths 1, 2, ..., 2^(size-1), with the shots that ``CALLS`` buy."""
    depths = DEPTHS[:size]
    # If any run adds echoes, all start again with shots for three circuits a depth.
    for circuits in (2, 3):
        shots = CALLS // (circuits * depths.sum())
        estimator = OrthogonalizedAmplitudeEstimation(depths, sampler, shots=shots)
        results = [estimator.estimate(problem) for _ in range(runs)]
        if max(result.num_oracle_queries for result in results) <= CALLS:
            break
    return [result.estimation - amplitude for result in results]


def amplitude_against_stock():
    """Two qubits of `FakeManilaV2` at three amplitudes, with 510,000 oracle calls.

    All get the same compiled steps, and the best of three schedules or shot counts.
    """
    sampler, ours = Manila(2), None
    for name, run, options, runs in (
        ("Ours", our_errors, (4, 5, 6), 10),
        ("Maximum likelihood", maximum_likelihood_errors, (3, 4, 5), 2),
        ("Iterative", iterative_errors, (100, 1000, 10_000), 3),
    ):
        error = min(
            rms([quietly(run, two_qubits(a), a, sampler, option, runs) for a in AMPLITUDES])
            for option in options
        )
        ratio, ours = ours and Target(error / ours, at_least=10), ours or error
        yield {"Estimator": name, "Runs": 3 * runs, "RMS error": error, "Times ours": ratio}


def amplitude_target_on_a_fake_backend():
    """The same device and problem, run to 0.003 five times at each of six amplitudes up to 0.7."""
    sampler, amplitudes = Manila(2), (np.arange(6).repeat(5) + 0.5) * 0.7 / 6
    for name, queues in (("Queued", True), ("Free", False)):
        options = {"epsilon_target": 0.003, "service": {"queues": queues}, "seed": 1}
        estimator = OrthogonalizedAmplitudeEstimation(None, sampler, **options)
        results = [quietly(estimator.estimate, two_qubits(a)) for a in amplitudes]
        low, high = np.array([result.confidence_interval for result in results]).T
        yield {
            "Jobs": name,
            "Covered, %": 100 * np.mean((low <= amplitudes) & (amplitudes <= high)),
            "Mean calls": round(np.mean([result.num_oracle_queries for result in results])),
            "RMS error": rms([result.estimation for result in results] - amplitudes),
        }


def call_option():
    """A call option's payoff over eight log-normal prices, as a probability on a fourth qubit."""
    prices, circuit = np.linspace(1.2, 3, 8), QuantumCircuit(4)
    chances = lognorm.pdf(prices, 0.15, scale=2)
    chances, payoffs = chances / chances.sum(), np.maximum(prices - 1.9, 0) / 1.1
    circuit.prepare_state(np.sqrt(chances), [0, 1, 2])
    circuit.append(UCRYGate(list(2 * angle(payoffs))), [3, 0, 1, 2])
    return EstimationProblem(circuit, 3), chances @ payoffs


def amplitude_of_an_option():
    """A call option on four qubits of it, at the best of three schedules, over 10 runs."""
    (problem, exact), sampler = call_option(), Manila(4)
    error = min(rms(quietly(our_errors, problem, exact, sampler, size, 10)) for size in (1, 2, 3))
    # An oracle call comes with two state preparations, so plain sampling gets twice the shots.
    (result,) = sampler.run([stock_circuits(problem, sampler)(0)], shots=2 * CALLS).result()
    plain = abs(result.join_data().array.mean() - exact)
    yield {
        "Problem": "Option",
        "True value": exact,
        "Our RMS error": error,
        "Plain sampling's": plain,
        "Ratio": plain / error,
    }


ALL = [amplitude_against_stock, amplitude_target_on_a_fake_backend, amplitude_of_an_option]
