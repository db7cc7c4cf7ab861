"""The likelihoods, their bounds and the search, against SciPy and brute force."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import binom

from qiskit_xtools.amplitude.analysis import in_batches, profile_deviance, published_deviance
from qiskit_xtools.amplitude.analysis._search import explore

from .support import DEPTHS, model_counts

seeds, thetas = st.integers(0, 2**32), st.floats(0, np.pi / 2)
both_likelihoods = pytest.mark.parametrize("deviance", [profile_deviance, published_deviance])


def at(deviance, counts, points):
    points = np.atleast_1d(points)
    return in_batches(partial(deviance, counts), points, points)


def pair_deviance(counts, row, signals):
    hits, shots = counts.hits[row], counts.shots[row]
    fitted = binom.logpmf(hits, shots, (1 - signals) / 2)
    return 2 * (binom.logpmf(hits, shots, hits / shots) - fitted).sum()


@given(seeds, st.floats(0.01, 1.5), st.sampled_from([0, 0.3]))
def test_the_profile_maximises_over_each_contrast(seed, theta, floor):
    counts = model_counts(
        0.35, np.exp(-0.02 * DEPTHS), 200, np.random.default_rng(seed), floors=floor
    )
    expected = sum(
        minimize_scalar(
            lambda beta, row=row, cosines=cosines: pair_deviance(counts, row, beta * cosines),
            bounds=(floor, 1),
            options={"xatol": 1e-10},
        ).fun
        for row, cosines in enumerate(counts.cosines(theta))
    )
    assert at(profile_deviance, counts, theta)[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("theta", [0, 0.1, 0.35, 1.2])
def test_the_published_contrasts_solve_the_papers_constraint(theta):
    counts, expected = model_counts(0.35, 0.8, 50, np.random.default_rng(1)), 0
    for row, cosines in enumerate(counts.cosines(theta)):
        beta = brentq(
            lambda b, c=cosines: np.prod(1 - (b * c) ** 2) - 0.3, 0, 1 / abs(cosines).max()
        )
        expected += pair_deviance(counts, row, beta * cosines)
    assert at(published_deviance, counts, theta)[0] == pytest.approx(expected)


@both_likelihoods
@given(seeds, thetas, thetas, st.floats(-6, -1))
def test_an_interval_is_bounded_from_below(deviance, seed, truth, start, log_width):
    counts = model_counts(truth, np.exp(-0.02 * DEPTHS), 100, np.random.default_rng(seed))
    inside = np.linspace(start, start + 10**log_width, 200)
    assert deviance(counts, inside[:1], inside[-1:])[0] <= at(deviance, counts, inside).min() + 0.01


@both_likelihoods
@pytest.mark.parametrize("seed", range(6))
def test_the_search_matches_a_fine_grid(deviance, seed):
    rng, depths = np.random.default_rng(seed), DEPTHS[:6]
    counts = model_counts(rng.uniform(0, 1.5), np.exp(-0.1 * depths), 20, rng, depths)
    grid = np.linspace(0, np.pi / 2, 30_000)
    values, landscape = at(deviance, counts, grid), explore(partial(deviance, counts), margin=10)
    assert landscape.minimum <= values.min() + 0.03
    low, high = landscape.hull(6)
    inner, outer = (grid[values <= values.min() + rise] for rise in (5, 7))
    assert outer[0] - 1e-3 <= low <= inner[0] + 1e-4
    assert inner[-1] - 1e-4 <= high <= outer[-1] + 1e-3


@both_likelihoods
def test_the_search_finds_a_peak_a_billionth_wide(deviance):
    depths = 2 ** np.arange(21)
    counts = model_counts(0.6, 0.9, 10**6, np.random.default_rng(1), depths)
    landscape = explore(partial(deviance, counts), margin=0)
    assert landscape.centres[landscape.deviances.argmin()] == pytest.approx(0.6, abs=2e-9)
