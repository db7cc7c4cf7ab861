"""Amplitude estimation on counts drawn from its noise model, at depths 1, 2, 4, ..., 128."""

from functools import partial

import numpy as np
from qiskit_algorithms import AlgorithmError, MaximumLikelihoodAmplitudeEstimation

from qiskit_xtools import amplitude_cramer_rao_bound, analyze_amplitude_counts
from qiskit_xtools.amplitude.analysis import published_deviance
from qiskit_xtools.amplitude.analysis._search import explore

from ..harness import Figure, median_seconds, rms
from .problems import (
    DEPTHS,
    angle,
    decay,
    model_experiment,
    model_iterative,
    one_objective,
    quietly,
)

IRREGULAR = dict(zip(DEPTHS, [0.9, 0.6, 0.8, 0.3, 0.55, 0.1, 0.35, 0.05], strict=True)).get


def fits(thetas, contrast, shots, method="profile", depths=DEPTHS):
    """One run at each of ``thetas``."""
    rng = np.random.default_rng(1)
    experiments = (model_experiment(theta, contrast, rng, method) for theta in thetas)
    return [experiment.follow_schedule(depths.tolist(), shots) for experiment in experiments]


def errors(runs, thetas):
    """The error in theta of each run."""
    return np.array([fit.theta for fit in runs]) - thetas


def covered(runs, thetas):
    """The share of intervals that hold their theta."""
    low, high = np.array([fit.interval for fit in runs]).T
    return np.mean((low <= thetas) & (thetas <= high))


def bound(theta, contrast, shots, depths=DEPTHS):
    """The Cramer-Rao bound on theta with unknown contrasts."""
    levels = [contrast(depth) for depth in depths]
    return amplitude_cramer_rao_bound(np.sin(theta) ** 2, depths, shots, levels) / np.sin(2 * theta)


def amplitude_efficiency():
    """RMS of error over the Cramer-Rao bound: 1000 thetas, none within 0.03 of pi/4, 1000 shots."""
    thetas = np.random.default_rng(2).uniform(0, np.pi / 2 - 0.06, 1000)
    thetas += 0.06 * (thetas > np.pi / 4 - 0.03)
    for kappa in (0.01, 0.05):
        bounds = np.array([bound(theta, decay(kappa), 1000) for theta in thetas])
        for method, limit in (("profile", 1.4), ("published", None)):
            ratio = rms(errors(fits(thetas, decay(kappa), 1000, method), thetas) / bounds)
            yield Figure(f"kappa {kappa}, {method}", ratio, at_most=limit)


def amplitude_special_values():
    """RMS error in theta at kappa 0.01 and 50 shots, 500 runs each."""
    for amplitude in (0, 0.25, 0.5, 0.75, 1):
        thetas = np.full(500, angle(amplitude))
        runs = fits(thetas, decay(0.01), 50)
        detail = f"covered {covered(runs, thetas):.1%}"
        yield Figure(f"a = {amplitude}", rms(errors(runs, thetas)), at_most=0.005, detail=detail)


def amplitude_coverage():
    """95% intervals at 1000 uniform thetas, and how often the fit warning fires."""
    thetas = np.random.default_rng(3).uniform(0, np.pi / 2, 1000)
    contrasts = {f"kappa {kappa}": decay(kappa) for kappa in (0, 0.01, 0.05)}
    for name, contrast in {**contrasts, "irregular": IRREGULAR}.items():
        for shots in (50, 1000):
            runs = fits(thetas, contrast, shots)
            width = np.median([np.ptp(fit.interval) / 2 for fit in runs])
            detail = f"median half-width in theta {width:.2g}"
            label = f"{name}, {shots} shots"
            yield Figure(f"{label}: covered", covered(runs, thetas), 0.93, detail=detail)
            warned = np.mean([fit.p_value < 0.01 for fit in runs])
            yield Figure(f"{label}: warned", warned, at_most=0.1)


def iterative_calls(amplitudes, epsilon, shots):
    """The peer's mean oracle calls over the runs that finish, and the share that do."""
    rng, calls = np.random.default_rng(1), []
    for amplitude in amplitudes:
        try:
            calls.append(model_iterative(amplitude, epsilon, shots, rng, 300).num_oracle_queries)
        except AlgorithmError:
            continue
    return np.mean(calls), len(calls) / len(amplitudes)


def amplitude_oracle_calls():
    """Mean oracle calls times epsilon without noise, 500 uniform amplitudes."""
    amplitudes = np.random.default_rng(4).random(500)
    for epsilon in (1e-2, 1e-3, 1e-4):
        rng, calls, runs = np.random.default_rng(1), [], []
        for theta in angle(amplitudes):
            experiment = model_experiment(theta, decay(0), rng)
            runs.append(experiment.run_to_precision(epsilon, 10**6, 10**4))
            calls.append(experiment.oracle_calls)
        misses = abs(np.sin([fit.theta for fit in runs]) ** 2 - amplitudes)
        peers = {n: iterative_calls(amplitudes[:100], epsilon, n) for n in (4, 8, 16, 32)}
        shots = min(peers, key=peers.get)
        peer, finished = peers[shots]
        detail = f"peer {peer * epsilon:.3g} at {shots} shots, where {finished:.0%} of runs finish"
        name = f"epsilon {epsilon:g}"
        yield Figure(f"{name}: ours / iterative", np.mean(calls) / peer, None, 1, detail)
        detail = f"intervals covered {covered(runs, angle(amplitudes)):.1%}"
        yield Figure(f"{name}: calls x epsilon", np.mean(calls) * epsilon, detail=detail)
        yield Figure(f"{name}: errors within epsilon", np.mean(misses <= epsilon), 0.95)


def amplitude_analysis_time():
    """One data set of 1000 shots, against Qiskit's maximum-likelihood search."""
    for depths in (DEPTHS[:3], DEPTHS):
        (fit,) = fits([0.35], decay(0.01), 1000, depths=depths)
        hits = fit.counts.hits.T
        ours = median_seconds(partial(quietly, analyze_amplitude_counts, depths, *hits, 1000), 7)
        counts = [{"0": 1000 - int(good), "1": int(good)} for good in hits[0]]
        search = MaximumLikelihoodAmplitudeEstimation(depths.tolist()).compute_mle
        peer = median_seconds(partial(search, counts, one_objective(0.1)))
        detail = f"{peer:.3g} s / {ours:.3g} s"
        yield Figure(f"depths to {depths[-1]}: Qiskit's time / ours", peer / ours, 1, detail=detail)


# The two arbitrary sets of constants in section 4.1 of the authors' Japanese report of the method.
PAPER_CONSTANTS = [
    [0.844, 0.134, 0.956, 0.238, 0.236, 0.623, 0.793, 0.324],
    [0.571, 0.452, 0.475, 0.259, 0.107, 0.965, 0.362, 0.522],
]


def published_estimate(counts, constants):
    """The maximum of the paper's likelihood, for any constants."""
    found = explore(partial(published_deviance, counts, constants=np.array(constants)), margin=0)
    return found.centres[found.deviances.argmin()]


def depolarising_bound(theta, kappa, depths, shots):
    """The Cramer-Rao bound of Grover circuits alone, when only kappa is unknown."""
    phases, contrasts = 2 * (2 * depths + 1) * theta, np.exp(-kappa * depths)
    slopes = contrasts * np.array([2 * (2 * depths + 1) * np.sin(phases), depths * np.cos(phases)])
    fisher = shots * slopes / (1 - (contrasts * np.cos(phases)) ** 2) @ slopes.T
    return np.sqrt(np.linalg.inv(fisher)[0, 0])


def amplitude_paper():
    """The paper's simulation: theta 0.35, kappa 0.01, 50 shots, 500 runs."""
    thetas, contrast = np.full(500, 0.35), decay(0.01)
    for shots in (50, 5000):
        runs = fits(thetas[:300], contrast, shots)
        found = np.array([[published_estimate(f.counts, c) for c in PAPER_CONSTANTS] for f in runs])
        limit = bound(0.35, contrast, shots)
        near = np.mean(abs(found - 0.35) < 0.003, axis=0)
        detail = f"peaks within 0.003 of the truth: {near[0]:.0%} and {near[1]:.0%}"
        apart = np.median(abs(np.diff(found)))
        name = f"{shots} shots: median gap between the two sets of constants"
        yield Figure(name, apart, detail=f"{apart / limit:.2f} bounds; {detail}")
    for size in (2, 4, 6, 8):
        depths = DEPTHS[:size]
        limit = bound(0.35, contrast, 50, depths)
        one_rate = depolarising_bound(0.35, 0.01, depths, 100)
        classical = 1 / np.sqrt(4 * 100 * (2 * depths + 1).sum())
        published, profile = (
            errors(fits(thetas, contrast, 50, method, depths), thetas) / limit
            for method in ("published", "profile")
        )
        detail = (
            f"from the median {np.median(abs(published)) / 0.6745:.2f}; "
            f"{np.mean(abs(published) > 5):.1%} past 5 bounds; profile {rms(profile):.2f}; "
            f"bound / depolarising bound {limit / one_rate:.2f}; "
            f"bound / classical {limit / classical:.2f}"
        )
        name = f"depths to {depths[-1]}: published RMS error / bound"
        yield Figure(name, rms(published), detail=detail)


ALL = [
    amplitude_efficiency,
    amplitude_special_values,
    amplitude_coverage,
    amplitude_oracle_calls,
    amplitude_analysis_time,
    amplitude_paper,
]
