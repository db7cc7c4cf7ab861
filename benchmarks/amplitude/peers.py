"""Amplitude estimation against the most frugal noiseless method, and against plain sampling."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate
from qiskit_algorithms import EstimationProblem
from scipy.special import betaincinv
from scipy.stats import lognorm

from ..harness import Figure, rms
from .device import Remembering, manila, our_runs, stock_circuits
from .problems import DEPTHS, angle, decay, model_experiment, quietly


def clopper_pearson(hits, shots, alpha):
    """The exact interval for a coin's bias."""
    low = betaincinv(hits, shots - hits + 1, alpha / 2) if hits else 0
    return np.array([low, betaincinv(hits + 1, shots - hits, 1 - alpha / 2) if hits < shots else 1])


def chebyshev_estimate(theta, epsilon, batch, rng):
    """ChebPE, the variant for probabilities of Rall and Fuller, Quantum 7, 937 (2023).

    It narrows an interval for theta with the deepest circuit that is monotonic on it, and takes
    single shots near the end. Returns the estimate and the oracle calls.
    """
    alpha = 0.05 / np.ceil(np.log2(0.5 / epsilon))
    widest = np.ptp(clopper_pearson(batch // 2, batch, alpha)) / 2
    interval, depth, hits, shots, calls = np.array([0, np.pi / 2]), 0, 0, 0, 0
    while (width := np.diff(np.sin(interval) ** 2)[0]) > 2 * epsilon:
        deeper = np.arange(2 * depth + 1, int(np.pi / 4 / np.ptp(interval)) + 1)
        branches = np.floor(np.outer(2 * deeper + 1, interval) / (np.pi / 2))
        if (is_monotonic := branches[:, 0] == branches[:, 1]).any():
            depth, hits, shots = deeper[is_monotonic][-1], 0, 0
        turns = 2 * depth + 1
        is_late = widest * width < 8 * epsilon * np.ptp(np.sin(turns * interval) ** 2)
        shots += (more := 1 if is_late else batch)
        hits, calls = hits + rng.binomial(more, np.sin(turns * theta) ** 2), calls + more * depth
        phases = np.arcsin(np.sqrt(clopper_pearson(hits, shots, alpha)))
        branch = np.floor(turns * interval.mean() / (np.pi / 2))
        phases = np.pi / 2 - phases[::-1] if branch % 2 else phases
        interval = np.clip((branch * np.pi / 2 + phases) / turns, *interval)
    return np.mean(np.sin(interval) ** 2), calls


def amplitude_against_chebyshev():
    """Oracle calls without noise, on 200 uniform amplitudes. Errors are in the probability."""
    amplitudes, rng = np.random.default_rng(4).random(200), np.random.default_rng(1)

    def costs(runs, epsilon):
        values, calls = np.transpose(runs)
        return calls.mean() * np.array([epsilon, np.quantile(abs(values - amplitudes), 0.95)])

    def ours(theta, epsilon):
        experiment = model_experiment(theta, decay(0), rng)
        fit = experiment.run_to_precision(epsilon, 10**6, 10**4)
        return np.sin(fit.theta) ** 2, experiment.oracle_calls

    for epsilon in (1e-2, 1e-3, 1e-4):
        peers = [
            costs(
                [chebyshev_estimate(theta, epsilon, batch, rng) for theta in angle(amplitudes)],
                epsilon,
            )
            for batch in (10, 30, 100)
        ]
        found = costs([ours(theta, epsilon) for theta in angle(amplitudes)], epsilon)
        for name, own, peer in zip(
            ("asked for", "reached 95% of the time"), found, np.min(peers, axis=0), strict=True
        ):
            yield Figure(
                f"epsilon {epsilon:g}: calls x error {name}",
                own / peer,
                None,
                1,
                f"{own:.2f} / {peer:.2f}",
            )


def call_option():
    """A call option's payoff over eight log-normal prices, as a probability on a fourth qubit."""
    prices, circuit = np.linspace(1.2, 3, 8), QuantumCircuit(4)
    chances = lognorm.pdf(prices, 0.15, scale=2)
    chances, payoffs = chances / chances.sum(), np.maximum(prices - 1.9, 0) / 1.1
    circuit.prepare_state(np.sqrt(chances), [0, 1, 2])
    circuit.append(UCRYGate(list(2 * angle(payoffs))), [3, 0, 1, 2])
    return EstimationProblem(circuit, 3), chances @ payoffs


def amplitude_of_an_option():
    """RMS error under FakeManilaV2's noise at 510,000 oracle calls, against sampling the payoff."""
    (problem, exact), sampler = call_option(), Remembering(manila())
    errors = {}
    for size in (1, 2, 3):
        depths = DEPTHS[:size]  # A third of the calls is kept for echo circuits.
        results = quietly(our_runs, problem, sampler, 20, depths, 170_000 // depths.sum())
        errors[size] = round(float(rms([result.estimation - exact for result in results])), 4)
    # An oracle call comes with two state preparations, so plain sampling gets twice the shots.
    bits = sampler.run([stock_circuits(problem, sampler)(0)], shots=1_020_000).result()[0]
    plain = abs(next(iter(bits.data.values())).array.mean() - exact)
    detail = f"plain {plain:.2g} on {exact:.3f}; by number of depths {errors}"
    yield Figure("plain sampling / ours at its best", plain / min(errors.values()), detail=detail)


ALL = [amplitude_against_chebyshev, amplitude_of_an_option]
