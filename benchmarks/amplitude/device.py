"""Amplitude estimation under gate noise simulated by Aer, mostly that of FakeManilaV2."""

from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_algorithms import (
    EstimationProblem,
    IterativeAmplitudeEstimation,
    MaximumLikelihoodAmplitudeEstimation,
)

from qiskit_xtools import OrthogonalizedAmplitudeEstimation
from qiskit_xtools.amplitude.circuits import grover_blocks
from qiskit_xtools.execution import Device, MeasurementCircuit

from ..harness import Figure, rms
from .problems import DEPTHS, StalledError, one_objective, quietly, two_objectives

AMPLITUDES = (0.08, 0.3, 0.56)


def manila():
    """The fake backend on Aer's density-matrix method, which takes one pass for any shots."""
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    return AerSimulator.from_backend(FakeManilaV2(), method="density_matrix")


class Remembering(BaseSamplerV2):
    """Simulates each distinct circuit once for a million shots, and draws every run from those."""

    def __init__(self, simulator):
        self.simulator, self.default_shots = simulator, None
        self._rng, self._seen = np.random.default_rng(1), defaultdict(list)

    def run(self, pubs, *, shots=None):
        """Return a finished job."""
        results = []
        for pub in (SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs):
            register = pub.circuit.cregs[0]
            rows = pub.parameter_values.as_array().reshape(pub.size, pub.circuit.num_parameters)
            chances = [self._chances(pub.circuit, tuple(row)) for row in rows]
            draws = np.uint8([self._rng.choice(len(p), pub.shots, p=p) for p in chances])
            bits = BitArray(draws.reshape(*pub.shape, pub.shots, 1), register.size)
            data = DataBin(**{register.name: bits}, shape=pub.shape)
            results.append(SamplerPubResult(data, {"shots": pub.shots}))
        return SimpleNamespace(result=lambda: results)

    def _chances(self, circuit, values):
        candidates = self._seen[len(circuit), values]
        for known, chances in candidates:
            if known is circuit or known.data == circuit.data:
                return chances
        options = {"shots": 10**6, "seed_simulator": int(self._rng.integers(2**31))}
        counts = (
            self.simulator.run(circuit.assign_parameters(values), **options).result().get_counts()
        )
        outcomes = [int(label, 2) for label in counts]
        chances = np.bincount(outcomes, list(counts.values())) / 10**6
        candidates.append((circuit, chances))
        return chances


def our_runs(problem, sampler, runs, depths, shots):
    """Independent runs of our estimator."""
    estimator = OrthogonalizedAmplitudeEstimation(
        depths, sampler, target=sampler.simulator, shots=shots
    )
    return [quietly(estimator.estimate, problem) for _ in range(runs)]


def amplitude_on_a_fake_backend():
    """Coverage and fit warnings, depths 1 to 128, 100 runs each."""
    sampler = Remembering(manila())
    for name, make in (("one objective", one_objective), ("two objectives", two_objectives)):
        for amplitude in AMPLITUDES:
            for shots in (1000, 10_000):
                results = our_runs(make(amplitude), sampler, 100, DEPTHS, shots)
                low, high = np.array([result.confidence_interval for result in results]).T
                covers = (low <= amplitude) & (amplitude <= high)
                warns = np.array([result.fit_p_value < 0.01 for result in results])
                error = rms(np.array([result.estimation for result in results]) - amplitude)
                detail = (
                    f"covers {covers.mean():.0%}, warns {warns.mean():.0%}; RMS error {error:.2g}, "
                    f"half-width {np.median(high - low) / 2:.2g}"
                )
                label = f"{name}, a = {amplitude}, {shots} shots: either"
                yield Figure(label, np.mean(covers | warns), 0.9, detail=detail)


def amplitude_with_a_biased_flag():
    """The hardest case found: a = 0.032 computed onto a fourth qubit, 0.5% depolarising CNOTs."""
    noise = NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cx")
    sampler = Remembering(AerSimulator(method="density_matrix", noise_model=noise))
    circuit = QuantumCircuit(4)
    circuit.ry(1.2, range(3))
    circuit.mcx([0, 1, 2], 3)
    for shots in (2000, 20_000):
        results = our_runs(EstimationProblem(circuit, 3), sampler, 100, DEPTHS[:5], shots)
        low, high = np.array([result.confidence_interval for result in results]).T
        covers = (low <= np.sin(0.6) ** 6) & (np.sin(0.6) ** 6 <= high)
        detail = f"half-width {np.median(high - low) / 2:.2g}"
        yield Figure(f"depths to 16, {shots} shots: covered", covers.mean(), detail=detail)


def stock_circuits(problem, sampler):
    """Give the peers the Grover circuits that we compile: the same qubits, gates and noise."""
    device = Device(sampler, target=sampler.simulator)
    blocks = grover_blocks(problem, None)
    steps = device.prepare_blocks(blocks.steps)

    @cache
    def circuit(depth):
        runs, _ = blocks.amplified(depth, 0, ancillary=False)
        return device.compiler.attach(
            steps.sequence(runs), MeasurementCircuit.measuring([blocks.flag])
        ).circuit()

    return circuit


def maximum_likelihood_errors(problem, amplitude, sampler, size, calls, runs):
    """Qiskit's estimator on depths 0, 1, ..., 2^(size-1), with the shots that ``calls`` buy."""
    circuit = stock_circuits(problem, sampler)
    depths = [0, *(2**power for power in range(size))]
    sampler.default_shots = calls // sum(depths)
    peer = MaximumLikelihoodAmplitudeEstimation(depths, sampler=sampler)
    peer.construct_circuits = lambda *_, **__: list(map(circuit, depths))
    return [peer.estimate(problem).estimation - amplitude for _ in range(runs)]


def iterative_errors(problem, amplitude, sampler, shots, calls, runs):
    """Qiskit's estimator, aiming ever finer; its last answer within ``calls`` counts."""
    circuit, found = stock_circuits(problem, sampler), []
    sampler.default_shots = shots
    for _ in range(runs):
        answer = 0.5
        for epsilon in 0.05 / 2.0 ** np.arange(10):
            spent = rounds = 0

            def metered(_, depth, measurement):
                nonlocal spent, rounds
                spent, rounds = spent + shots * depth, rounds + 1
                if spent > calls or rounds > 300:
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


def our_errors(problem, amplitude, sampler, size, calls, runs):
    """Our estimator on depths 1, 2, ..., 2^(size-1), with the shots that ``calls`` buy."""
    depths = DEPTHS[:size]
    results = our_runs(problem, sampler, runs, depths, calls // (2 * depths.sum()))
    assert max(result.num_oracle_queries for result in results) <= calls
    return [result.estimation - amplitude for result in results]


def amplitude_against_stock():
    """RMS error over three amplitudes of the two-qubit problem, at 510,000 oracle calls."""
    sampler, calls = Remembering(manila()), 510_000

    def best(run, options, runs):
        errors = {
            option: rms(
                [
                    quietly(run, one_objective(a), a, sampler, option, calls, runs)
                    for a in AMPLITUDES
                ]
            )
            for option in options
        }
        return min(errors.values()), ", ".join(
            f"{key}: {value:.2g}" for key, value in errors.items()
        )

    ours, detail = best(our_errors, (8, 6, 5, 4), 30)
    yield Figure("ours at its best", ours, detail=f"by number of depths, {detail}")
    error, detail = best(maximum_likelihood_errors, (8, 6, 5, 4, 3), 2)
    yield Figure(
        "maximum likelihood at its best / ours", error / ours, 10, detail=f"by depths, {detail}"
    )
    error, detail = best(iterative_errors, (100, 1000, 10_000), 5)
    yield Figure("iterative at its best / ours", error / ours, 10, detail=f"by shots, {detail}")


ALL = [amplitude_against_stock, amplitude_on_a_fake_backend, amplitude_with_a_biased_flag]
