"""Coverage and error at each amplitude of a grid, as the shots grow. Counts come from the model."""

from functools import partial

import numpy as np

from ..harness import Figure, rms
from .problems import DEPTHS, angle, decay, model_experiment, quietly

NEAR_HALF = (0.44, 0.47, 0.49, 0.499, 0.5, 0.503, 0.52)
GRID = (0, 0.001, 0.01, np.sin(np.pi / 8) ** 2, 0.25, *NEAR_HALF, 0.6, 0.75, 0.997, 1)
SHOTS = (100, 1000, 10_000, 100_000)
SCHEDULE_3 = [0, 1, 2, 4]
LEAST_COVERAGE = 0.92
# A cell that seems to cover too rarely is measured afresh, so that its bad luck is not kept.
RUNS_AGAIN = 400


def scheduled(depths, kappa, theta, shots, rng, *, has_echo=True):
    """One run of a schedule. Without echoes it is the fit of ``analyze_amplitude_counts``."""
    experiment = model_experiment(theta, decay(kappa), rng, has_echo=has_echo)
    return experiment.follow_schedule(depths, shots)


def adaptive(job_shots, kappa, theta, epsilon, rng):
    """One run to a target, where a job costs as much as ``job_shots``."""
    experiment = model_experiment(theta, decay(kappa), rng)
    return quietly(experiment.run_to_precision, epsilon, 10**6, 10**4, job_shots)


def measure(run, amplitude, effort, runs, rng):
    """The errors in the amplitude, and the share of intervals that cover."""
    theta = angle(amplitude)
    fits = [run(theta, effort, rng) for _ in range(runs)]
    low, high = np.array([fit.interval for fit in fits]).T
    errors = np.sin([fit.theta for fit in fits]) ** 2 - amplitude
    return errors, np.mean((low <= theta) & (theta <= high))


def sweep(name, run, amplitudes, efforts, runs):
    """Each amplitude's lowest coverage, and the most that its error grows with one more effort."""
    first_coverages = []
    for amplitude in amplitudes:
        rng, errors, coverages = np.random.default_rng([1, round(1e6 * amplitude)]), [], []
        for effort in efforts:
            found, coverage = measure(run, amplitude, effort, runs, rng)
            first_coverages.append(coverage)
            if coverage < LEAST_COVERAGE:
                found, coverage = measure(run, amplitude, effort, RUNS_AGAIN, rng)
            errors.append(rms(found))
            coverages.append((coverage, len(found)))
        label = f"{name}, a = {amplitude:.3g}"
        detail = ", ".join(f"{share:.1%} of {size}" for share, size in coverages)
        yield Figure(f"{label}: least covered", min(coverages)[0], LEAST_COVERAGE, detail=detail)
        errors = np.maximum(errors, 1e-12)  # At 0 and 1 the estimate can be exact.
        detail = "RMS " + ", ".join(f"{error:.2g}" for error in errors)
        yield Figure(f"{label}: error ratio", max(errors[1:] / errors[:-1]), None, 1, detail)
    detail = f"{runs * len(first_coverages):,} runs"
    yield Figure(f"{name}: covered in all", np.mean(first_coverages), LEAST_COVERAGE, detail=detail)


def amplitude_grid():
    """Schedule 3 at 100 to 100,000 shots, 100 runs a cell."""
    for kappa in (0, 0.05):
        yield from sweep(f"kappa {kappa}", partial(scheduled, SCHEDULE_3, kappa), GRID, SHOTS, 100)


def amplitude_grid_other_modes():
    """Near a = 1/2: a deep schedule, counts with no echo, and a target; 40 runs a cell."""
    amplitudes = (0.47, 0.49, 0.499)
    deep = partial(scheduled, DEPTHS.tolist(), 0.01)
    yield from sweep("depths to 128, kappa 0.01", deep, amplitudes, SHOTS, 40)
    offline = partial(scheduled, SCHEDULE_3, 0, has_echo=False)
    yield from sweep("no echo", offline, amplitudes, SHOTS, 40)
    yield from sweep("epsilon", partial(adaptive, 0, 0), amplitudes, (1e-2, 1e-3), 40)
    queued = partial(adaptive, 200_000, 0.02)
    yield from sweep("epsilon, queued, kappa 0.02", queued, amplitudes[1:], (1e-2, 1e-3), 40)


ALL = [amplitude_grid, amplitude_grid_other_modes]
