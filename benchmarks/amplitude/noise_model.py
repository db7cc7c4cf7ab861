"""Amplitude estimation on counts drawn from its noise model."""

import numpy as np

from qiskit_xtools import amplitude_cramer_rao_bound
from qiskit_xtools.amplitude._design import Goal

from ..harness import Target, rms
from .problems import DEPTHS, decay, model_experiment, model_runs, spread_amplitudes


def uneven(depth):
    """A decay with a ripple, which no exponential fits."""
    return np.exp(-0.02 * depth) * (0.75 + 0.2 * np.cos(2.4 * depth))


def amplitude_under_noise():
    """Runs to `epsilon_target` at random amplitudes, with the contrast at depth m unknown."""
    cases = [
        ("exp(-0.01 m), to 0.01", decay(0.01), Goal(1e-2), 500),
        ("exp(-0.05 m), to 0.01", decay(0.05), Goal(1e-2), 500),
        ("exp(-0.01 m), to 0.001", decay(0.01), Goal(1e-3), 300),
        ("Uneven, to 0.01", uneven, Goal(1e-2), 300),
        ("exp(-0.01 m), to 0.001 in 3 rounds", decay(0.01), Goal(1e-3, max_rounds=3), 300),
    ]
    for seed, (name, contrast, goal, count) in enumerate(cases, 20):
        runs = model_runs(spread_amplitudes(count, seed), goal, contrast)
        yield {
            "Contrast and target": name,
            "Runs": count,
            "Covered, %": Target(100 * runs.covered.mean(), 93, 97),
            "Target met, %": 100 * runs.reached.mean(),
            "Mean calls": round(runs.calls.mean()),
            "RMS error": rms(runs.errors),
            "Rounds": round(runs.rounds.mean()),
        }


def amplitude_at_awkward_values():
    """Runs to 0.01 at one amplitude: 400 without noise, and 60 with the contrast exp(-0.02 m)."""
    for amplitude in (0, 0.02, 0.25, 0.49, 0.5, 1):
        clean = model_runs(np.full(400, amplitude), Goal(1e-2))
        noisy = model_runs(np.full(60, amplitude), Goal(1e-2), decay(0.02))
        yield {
            "Amplitude": f"{amplitude:g}",
            "Covered without noise, %": 100 * clean.covered.mean(),
            "Calls without": round(clean.calls.mean()),
            "Covered with noise, %": 100 * noisy.covered.mean(),
            "Calls with": round(noisy.calls.mean()),
        }


def amplitude_paper():
    """The authors' simulation: θ = 0.35, contrast exp(-0.01 m), 50 shots, depths 1, 2, 4 and on.

    Errors over 150 runs are in units of the Cramér-Rao bound, the median scaled to a normal's.
    """
    theta, contrast, rng = 0.35, decay(0.01), np.random.default_rng(1)
    for depths in (DEPTHS[:4], DEPTHS[:6], DEPTHS):
        bound = amplitude_cramer_rao_bound(np.sin(theta) ** 2, depths, 50, contrast(depths))
        bound /= np.sin(2 * theta)
        row = {"Deepest": str(depths[-1])}
        for method in ("published", "profile"):
            runs = (model_experiment(theta, contrast, rng, method) for _ in range(150))
            errors = np.array([run.follow_schedule(depths, 50).theta for run in runs]) - theta
            row[f"`{method}`, median"] = np.median(abs(errors)) / 0.6745 / bound
            row[f"`{method}`, RMS"] = rms(errors) / bound
        sampling = 1 / np.sqrt(4 * 100 * (2 * depths + 1).sum())
        yield row | {"Bound / plain sampling's": bound / sampling}


ALL = [amplitude_under_noise, amplitude_at_awkward_values, amplitude_paper]
