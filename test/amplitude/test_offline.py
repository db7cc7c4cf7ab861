"""Analysis of given counts, and the Cramer-Rao bound."""

import warnings

import numpy as np
import pytest

from qiskit_xtools import amplitude_cramer_rao_bound, analyze_amplitude_counts

from ..support import SIGMAS
from .support import DEPTHS, angle, assert_covers_at, chances, covers, model_hits

IRREGULAR = np.array([0.9, 0.6, 0.8, 0.3, 0.55, 0.1, 0.35, 0.05])
both_methods = pytest.mark.parametrize("method", ["profile", "published"])


def analyse(theta, contrasts, shots, rng, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The counts do not fit")
        hits = model_hits(theta, contrasts, shots, rng)
        return analyze_amplitude_counts(DEPTHS, *hits, shots, **options)


@pytest.mark.parametrize("amplitude", [0, 0.02, 0.3, 0.75, 1])
def test_without_shot_noise_the_amplitude_and_contrasts_come_back(amplitude):
    hits = np.rint(10**9 * np.array(chances(angle(amplitude), IRREGULAR)))
    result = analyze_amplitude_counts(DEPTHS, *hits, 10**9, flag_bias=0)
    assert result.estimation == pytest.approx(amplitude, abs=1e-6)
    if 0 < amplitude < 1:
        np.testing.assert_allclose(result.contrasts, IRREGULAR, atol=1e-3)


@pytest.mark.full
@pytest.mark.parametrize("shots", [50, 1000])
@pytest.mark.parametrize(
    "contrasts", [1, np.exp(-0.05 * DEPTHS), IRREGULAR], ids=["1", "decay", "odd"]
)
def test_intervals_cover_and_model_data_fit(contrasts, shots):
    rng = np.random.default_rng(1)
    thetas = rng.uniform(0, np.pi / 2, 250)
    results = [analyse(theta, contrasts, shots, rng) for theta in thetas]
    assert_covers_at(0.95, list(map(covers, results, np.sin(thetas) ** 2)))
    assert_covers_at(0.99, [result.fit_p_value >= 0.01 for result in results])


@pytest.mark.full
@both_methods
def test_the_scatter_the_error_bar_and_the_bound_agree(method):
    rng, contrasts, runs = np.random.default_rng(1), np.exp(-0.01 * DEPTHS), 200
    results = [analyse(angle(0.3), contrasts, 1000, rng, method=method) for _ in range(runs)]
    bound = amplitude_cramer_rao_bound(0.3, DEPTHS, 1000, contrasts)
    scatter = np.sqrt(np.mean([(result.estimation - 0.3) ** 2 for result in results]))
    assert abs(scatter / bound - 1) < SIGMAS / np.sqrt(2 * runs) + 0.2 * (method == "published")
    assert np.median([result.std for result in results]) == pytest.approx(bound, rel=0.1)
    pulls = [(result.contrasts - contrasts)[3:] / result.contrast_stds[3:] for result in results]
    assert np.std(pulls) == pytest.approx(1, abs=0.15)


@pytest.mark.full
@pytest.mark.parametrize("alpha", [0.3, 0.001])
def test_other_confidence_levels(alpha):
    rng = np.random.default_rng(2)
    hits = [covers(analyse(0.6, 0.7, 200, rng, alpha=alpha), np.sin(0.6) ** 2) for _ in range(200)]
    assert abs(np.mean(hits) - (1 - alpha)) <= SIGMAS * np.sqrt(alpha * (1 - alpha) / 200)


@pytest.mark.full
@both_methods
def test_one_half_is_told_from_a_dead_device_only_by_contrast_floors(method):
    rng, contrasts = np.random.default_rng(1), np.exp(-0.01 * DEPTHS)
    dead = [analyse(0.3, 0, 50, rng, method=method) for _ in range(20)]
    assert_covers_at(0.95, [covers(result, np.sin(0.3) ** 2) for result in dead])
    floors = {"contrast_floors": contrasts / 2, "method": method}
    half = [analyse(np.pi / 4, contrasts, 50, rng, **floors) for _ in range(100)]
    assert_covers_at(0.95, [covers(result, 0.5) for result in half])
    assert np.median([result.std for result in half]) < 0.003


def test_depth_zero_alone_gives_the_share_of_hits_and_a_one_sided_interval():
    result = analyze_amplitude_counts(0, [3000], [0], 10_000)
    assert result.estimation == pytest.approx(0.3)
    assert result.confidence_interval == pytest.approx((0, 0.309), abs=0.003)


@pytest.mark.filterwarnings("ignore:The counts do not fit")
def test_repeated_and_unordered_depths_are_merged():
    merged = analyze_amplitude_counts([1, 4], [180, 9], [30, 98], [200, 100])
    apart = analyze_amplitude_counts([1, 4, 1], [91, 9, 89], [14, 98, 16], 100)
    assert (apart.estimation, apart.std, apart.evaluation_schedule) == (
        merged.estimation,
        merged.std,
        [1, 4],
    )


@pytest.mark.full
def test_an_offset_that_fades_with_depth_is_fitted():
    rng, contrasts, hits = np.random.default_rng(1), np.exp(-0.1 * DEPTHS), []
    offsets = 0.25 * (1 - contrasts) * np.sqrt(contrasts)
    for _ in range(50):
        counts = rng.binomial(10_000, np.array(chances(angle(0.05), contrasts)) - offsets / 2)
        hits.append(covers(analyze_amplitude_counts(DEPTHS, *counts, 10_000, flag_bias=0.3), 0.05))
    assert_covers_at(0.95, hits)
    with pytest.warns(UserWarning, match="do not fit"):
        analyze_amplitude_counts(DEPTHS, *counts, 10_000, flag_bias=0)


def test_an_over_rotation_is_reported():
    rng, phases = np.random.default_rng(1), (2 * DEPTHS + 1, 2 * DEPTHS - 3)
    hits = [rng.binomial(1000, np.sin(k * 0.5 + 0.1 * DEPTHS) ** 2) for k in phases]
    with pytest.warns(UserWarning, match="do not fit the noise model"):
        assert analyze_amplitude_counts(DEPTHS, *hits, 1000).fit_p_value < 1e-6


@pytest.mark.parametrize("amplitude", [0.01, 0.3, 0.49, 0.9])
def test_the_bound_inverts_the_whole_fisher_matrix(amplitude):
    def probabilities(point):
        return np.ravel(chances(angle(point[0]), point[1:]))

    point = np.append(amplitude, IRREGULAR)
    slopes = (
        np.array([probabilities(point + h) - probabilities(point - h) for h in 1e-7 * np.eye(9)])
        / 2e-7
    )
    fisher = 70 * slopes / (probabilities(point) * (1 - probabilities(point))) @ slopes.T
    bound = amplitude_cramer_rao_bound(amplitude, DEPTHS, 70, IRREGULAR)
    assert bound == pytest.approx(np.sqrt(np.linalg.inv(fisher)[0, 0]), rel=1e-5)


def test_the_bound_is_infinite_where_the_contrast_cannot_be_fitted():
    assert (
        amplitude_cramer_rao_bound(0.5, 5, 100) == amplitude_cramer_rao_bound(0.3, 0, 100) == np.inf
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grover_hits": [1]}, "grover_hits must have a number for each of 2"),
        ({"grover_hits": [1, 11]}, "no more hits than shots"),
        ({"ancillary_hits": [1, -1]}, "ancillary_hits must hold numbers from 0"),
        ({"ancillary_hits": [0.2, 0.4]}, "whole numbers"),
        ({"ancillary_hits": [1, np.nan]}, "ancillary_hits"),
        ({"ancillary_shots": 2}, "no more hits than shots"),
        ({"shots": 0}, "needs shots"),
        ({"contrast_floors": 2}, "from 0 to 1"),
        ({"alpha": 0.95}, "alpha"),
        ({"method": "ml"}, "method"),
    ],
)
def test_bad_counts(changes, message):
    good = {"grover_hits": [1, 2], "ancillary_hits": [3, 4], "shots": 10}
    with pytest.raises(ValueError, match=message):
        analyze_amplitude_counts([1, 2], **{**good, **changes})
