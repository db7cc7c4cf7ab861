"""Near a = 1/2, where a weak signal looks like a lost contrast."""

import warnings

import numpy as np
import pytest

from benchmarks.amplitude.problems import model_experiment
from qiskit_xtools import OrthogonalizedAmplitudeEstimation, analyze_amplitude_counts
from qiskit_xtools.amplitude._design import Goal
from qiskit_xtools.amplitude._format1 import Format1Experiment
from qiskit_xtools.amplitude._result import summarise_fit

from ..support import SIGMAS, assert_unbiased
from .support import angle, assert_covers_at, covers, model_hits, one_qubit

pytestmark = pytest.mark.filterwarnings("ignore:The counts do not fit")
SCHEDULE = np.array([0, 1, 2, 4])


def noiseless_experiment(amplitude, rng, contrast=1, **options):
    """The echoes are perfect, whatever the ``contrast`` of the pairs."""
    return model_experiment(angle(amplitude), lambda _: contrast, rng, echo=lambda _: 1, **options)


@pytest.mark.parametrize(
    ("amplitude", "schedule", "shots", "method"),
    [
        (0.49, 3, 10_000, "profile"),
        (0.49, 3, 10_000, "published"),
        (0.505, 3, 100_000, "profile"),
        (0.48, [1], 100_000, "profile"),
    ],
)
def test_many_shots_keep_the_precision_of_few(amplitude, schedule, shots, method):
    estimator = OrthogonalizedAmplitudeEstimation(schedule, shots=shots, method=method, seed=1)
    results = [estimator.estimate(one_qubit(amplitude)) for _ in range(10)]
    # Echoes hold the contrast to within 10%, and so the distance from 1/2 too.
    deepest = 2 * results[0].evaluation_schedule[-1] + 1
    shot_noise = 1 / (2 * deepest * np.sqrt(shots))
    limit = abs(amplitude - 0.5) / 9 + SIGMAS * shot_noise
    assert max(abs(result.estimation - amplitude) for result in results) < limit
    assert_covers_at(0.95, [covers(result, amplitude) for result in results])


@pytest.mark.full
@pytest.mark.parametrize(("amplitude", "contrast"), [(0.52, 1), (0.49, 1), (0.52, 0.9)])
def test_no_bias_without_noise_and_an_error_bar_for_all_that_echoes_allow(amplitude, contrast):
    rng, depths = np.random.default_rng(1), [0, 1, 2, 4, 8]
    experiments = (noiseless_experiment(amplitude, rng, contrast) for _ in range(100))
    results = [summarise_fit(each.follow_schedule(depths, 10_000), 0.05) for each in experiments]
    values, stds = np.array([(result["estimation"], result["std"]) for result in results]).T
    assert_covers_at(0.95, abs(values - amplitude) <= 1.96 * stds)
    if contrast == 1:
        assert_unbiased(values, amplitude)


@pytest.mark.parametrize("amplitude", [0, 0.25, 0.75, 1])
def test_no_echo_is_paid_for_where_it_cannot_help(amplitude):
    experiment = noiseless_experiment(amplitude, np.random.default_rng(1))
    experiment.follow_schedule(SCHEDULE.tolist(), 10_000)
    assert experiment.shots == 7 * 10_000


def test_counts_without_echoes_cover_although_no_contrast_can_pass_one():
    rng = np.random.default_rng(1)
    counts = (model_hits(angle(0.49), 1, 10_000, rng, SCHEDULE) for _ in range(100))
    results = [analyze_amplitude_counts(SCHEDULE, *hits, 10_000) for hits in counts]
    assert_covers_at(0.95, [covers(result, 0.49) for result in results])


def test_a_target_is_reached_from_a_large_opening_round():
    experiment = noiseless_experiment(0.499, np.random.default_rng(1))
    fit = experiment.run_to_precision(Goal(2e-4, job_shots=200_000))
    assert fit.counts.floors[:4].min() > 0.8
    assert np.sin(fit.theta) ** 2 == pytest.approx(0.499, abs=SIGMAS * 1e-4)


@pytest.mark.full
def test_stopping_on_the_width_does_not_favour_wrong_runs():
    rng = np.random.default_rng(1)
    fits = [noiseless_experiment(0.49, rng).run_to_precision(Goal(0.01)) for _ in range(80)]
    assert_covers_at(0.95, [low <= angle(0.49) <= high for low, high in (f.interval for f in fits)])


def test_a_run_steered_by_an_old_release_warns_just_if_it_stops_short():
    rng = np.random.default_rng(1)
    shortfalls = set()
    for _ in range(10):
        experiment = noiseless_experiment(0.49, rng, kind=Format1Experiment)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = experiment.run_to_precision(Goal(0.01))
        falls_short = np.ptp(np.sin(fit.interval) ** 2) / 2 > 0.01
        assert sum("release stops here" in str(each.message) for each in caught) == falls_short
        shortfalls.add(falls_short)
    assert shortfalls == {False, True}
