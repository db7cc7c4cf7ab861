"""Amplitude estimation without noise, against the most frugal published method."""

from itertools import product

import numpy as np
from scipy.special import betaincinv

from qiskit_xtools.amplitude._design import Goal

from ..harness import Target, rms
from ..publishing.pictures import BLUE, ORANGE, dots, panels
from .problems import angle, model_runs, spread_amplitudes

# ChebPE's batch, its overall alpha, and how early it turns to single shots. Its paper has 100, 0.05
# and 8. Smaller batches or larger alphas than these make over 5% of its runs miss by far.
SETTINGS = list(product((8, 20, 50), (0.02, 0.05, 0.12), (2, 8)))


def clopper_pearson(hits, shots, alpha):
    """The exact interval for a coin's bias."""
    low = betaincinv(hits, shots - hits + 1, alpha / 2) if hits else 0
    return np.array([low, betaincinv(hits + 1, shots - hits, 1 - alpha / 2) if hits < shots else 1])


def chebyshev_estimate(theta, epsilon, batch, alpha, lateness, rng):
    """ChebPE, the variant for probabilities of Rall and Fuller, Quantum 7, 937 (2023).

    It narrows an interval for theta with the deepest circuit that is monotonic on it, and takes
    single shots near the end. Returns the estimate, and its oracle calls, state
    preparations and rounds.
    """
    alpha /= np.ceil(np.log2(0.5 / epsilon))
    widest = np.ptp(clopper_pearson(batch // 2, batch, alpha)) / 2
    interval, depth, hits, shots, spent = np.array([0, np.pi / 2]), 0, 0, 0, np.zeros(3)
    while (width := np.diff(np.sin(interval) ** 2)[0]) > 2 * epsilon:
        deeper = np.arange(2 * depth + 1, int(np.pi / 4 / np.ptp(interval)) + 1)
        branches = np.floor(np.outer(2 * deeper + 1, interval) / (np.pi / 2))
        if (is_monotonic := branches[:, 0] == branches[:, 1]).any():
            depth, hits, shots = deeper[is_monotonic][-1], 0, 0
        turns = 2 * depth + 1
        is_late = widest * width < lateness * epsilon * np.ptp(np.sin(turns * interval) ** 2)
        shots += (more := 1 if is_late else batch)
        hits += rng.binomial(more, np.sin(turns * theta) ** 2)
        spent += more * depth, more * turns, 1
        phases = np.arcsin(np.sqrt(clopper_pearson(hits, shots, alpha)))
        branch = np.floor(turns * interval.mean() / (np.pi / 2))
        phases = np.pi / 2 - phases[::-1] if branch % 2 else phases
        interval = np.clip((branch * np.pi / 2 + phases) / turns, *interval)
    return np.mean(np.sin(interval) ** 2), *spent


def chebyshev_runs(amplitudes, epsilon, setting):
    """The errors, oracle calls, state preparations and rounds of each run."""
    rng = np.random.default_rng(1)
    runs = [chebyshev_estimate(theta, epsilon, *setting, rng) for theta in angle(amplitudes)]
    values, *spent = np.transpose(runs)
    return values - amplitudes, *spent


def cost(errors, queries):
    """Mean queries, times the error that 95% of runs stay within."""
    return queries.mean() * np.quantile(abs(errors), 0.95)


def amplitude_against_chebyshev():
    """Mean oracle calls times the error that 95% of runs stay within, on 1,500 amplitudes.

    ChebPE (Rall and Fuller, Quantum 7, 937) gets the best of the three settings, out of 18, that
    did best on 300 other amplitudes. The second ratio counts state preparations,
    so that depth 0 is not free.
    """
    amplitudes, trial = spread_amplitudes(1500, seed=11), spread_amplitudes(300, seed=12)
    for epsilon in (1e-2, 1e-3, 1e-4):
        tried = {each: cost(*chebyshev_runs(trial, epsilon, each)[:2]) for each in SETTINGS}
        finals = [chebyshev_runs(amplitudes, epsilon, s) for s in sorted(tried, key=tried.get)[:3]]
        errors, calls, preparations, rounds = min(finals, key=lambda runs: cost(*runs[:2]))
        ours = model_runs(amplitudes, Goal(epsilon))
        own, peer = cost(ours.errors, ours.calls), cost(errors, calls)
        in_preparations = cost(ours.errors, 2 * ours.calls + ours.shots) / cost(
            errors, preparations
        )
        yield {
            "Error": f"{epsilon:g}",
            "ChebPE": peer,
            "Ours": own,
            "Ratio": Target(own / peer, at_most=1.05),
            "In preparations": Target(in_preparations, at_most=1.05),
            "Ratio by RMS error": rms(ours.errors)
            * ours.calls.mean()
            / (rms(errors) * calls.mean()),
            "Rounds, ChebPE / ours": f"{rounds.mean():.0f} / {ours.rounds.mean():.0f}",
            "Covered, %": Target(100 * ours.covered.mean(), 93, 97),
        }


def amplitude_in_few_rounds():
    """The same cost under a limit on rounds, for an error of 0.001, on 500 amplitudes."""
    for rounds in (1, 3, 10):
        ours = model_runs(spread_amplitudes(500, seed=13), Goal(1e-3, max_rounds=rounds))
        yield {
            "max_rounds": str(rounds),
            "Calls times error": cost(ours.errors, ours.calls),
            "Target met, %": 100 * ours.reached.mean(),
            "Covered, %": 100 * ours.covered.mean(),
        }


def amplitude_peers(amplitude_against_chebyshev, amplitude_against_stock):
    """Our cost without noise and our error with it, beside the peers'."""
    figure, (left, right) = panels(2, height=2.6)
    colours = {"ChebPE": ORANGE, "Ours": BLUE}
    dots(left, amplitude_against_chebyshev, colours, "No noise: oracle calls times error")
    left.set(xscale="linear", xlim=(0, None), ylabel="Error asked for")
    names = [row["Estimator"] for row in amplitude_against_stock]
    errors = [float(row["RMS error"]) for row in amplitude_against_stock]
    right.barh(names, errors, 0.5, color=[BLUE, ORANGE, ORANGE])
    right.set(xlabel="On a fake backend: RMS error", ylim=(2.5, -0.5))
    right.spines[["top", "right"]].set_visible(False)
    return figure


ALL = [amplitude_against_chebyshev, amplitude_in_few_rounds]
PLOTS = [amplitude_peers]
