"""The public fit, against closed forms and its own scatter."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools import extrapolate
from qiskit_xtools.extrapolation import Ratio, TermFit

from ..support import RUNS, assert_calibrated, coverage

FACTORS = np.array([1, 1.5, 2])


def decayed(heights, rates, factors=FACTORS):
    return heights * np.exp(-np.multiply.outer(factors, rates))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@given(st.integers(0, 2**31), st.sampled_from([1e-9, 1, 1e9]))
def test_exact_exponentials_are_followed_to_zero_in_any_unit_shape_and_order(seed, unit):
    rng, factors = np.random.default_rng(seed), np.array([3, 1, 2])
    heights = unit * rng.uniform(0.6, 1, (2, 3)) * rng.choice([-1, 1], (2, 3))
    values = decayed(heights, rng.uniform(0.1, 0.5, (2, 3)), factors)
    np.testing.assert_allclose(extrapolate(factors, values, 0).values, heights, rtol=1e-4)


def test_one_value_has_the_textbook_error():
    found = extrapolate([1, 3], [0.8, 0.512], [0.002, 0.003])
    assert found.values.shape == ()
    assert found.values == pytest.approx(1, abs=1e-4)
    assert found.stds == pytest.approx(np.hypot(1.5 * 0.002 / 0.8, 0.5 * 0.003 / 0.512), rel=0.01)


def test_error_bars_match_the_scatter():
    rng = np.random.default_rng(1)
    values = decayed(np.linspace(0.7, 1, 4), np.array([0.2, 0.5, 0.3, 0.4]))
    noisy = rng.normal(values, 0.002, (RUNS, 3, 4))
    runs = [extrapolate(FACTORS, each, 0.002) for each in noisy]
    assert_calibrated([run.values[0] for run in runs], [run.stds[0] for run in runs], 0.7)


def test_without_errors_they_come_from_the_misfit():
    rng, heights = np.random.default_rng(2), np.linspace(0.7, 1, 200)
    noisy = rng.normal(decayed(heights, rng.normal(0.3, 0.05, 200)), 0.004)
    told, untold = (extrapolate(FACTORS, noisy, stds) for stds in (0.004, None))
    assert untold.stds == pytest.approx(told.stds, rel=0.2)
    assert np.isnan(extrapolate(FACTORS[:2], noisy[:2]).stds).all()


def test_weak_terms_borrow_their_rate():
    rng, heights = np.random.default_rng(3), np.random.default_rng(4).uniform(0.2, 0.3, 300)
    noisy = rng.normal(decayed(heights, rng.normal(0.4, 0.03, 300)), 0.015)
    alone = np.exp(np.polyfit(FACTORS, np.log(noisy), 1)[1])
    found = extrapolate(FACTORS, noisy, 0.015)
    assert rms(found.values - heights) < 0.5 * rms(alone - heights)
    assert coverage(found.values, found.stds, heights) > 0.9


def test_a_term_whose_paths_cancel_does_not_run_away():
    values = decayed(np.full(21, 0.5), np.full(21, 0.3))
    values[:, 0] = decayed(np.array([0.5, -0.44]), np.array([0.4, 0.25])).sum(axis=1)
    assert extrapolate(FACTORS, values, 1e-5).values[0] == pytest.approx(0.06, abs=0.015)


@pytest.mark.parametrize(
    ("heights", "rates", "std"),
    [
        ([0.9, 0.5], [0.05, 0.5], 0.02),
        ([0.8] * 10, [0.1] * 9 + [1], 0.01),
        ([1, 1, 0.4], [0, 0, 0.6], 0.02),
    ],
)
def test_a_term_that_decays_unlike_the_rest_is_not_held_to_their_rate(heights, rates, std):
    factors, rng = np.array([1, 2, 3]), np.random.default_rng(7)
    noisy = rng.normal(
        decayed(np.array(heights), np.array(rates), factors), std, (60, 3, len(rates))
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The signal is too far gone")
        runs = [extrapolate(factors, each, std, bounds=(-1, 1)) for each in noisy]
    inside = [abs(r.values - heights)[-1] <= (2 * r.stds + r.remaining_bias)[-1] for r in runs]
    assert np.mean(inside) >= 0.9


def test_values_that_contradict_the_model_get_a_wide_interval():
    with pytest.warns(UserWarning, match="do not decay as one"):
        assert extrapolate([1, 2, 3], [0.5, 0.1, 0.5], 0.001).remaining_bias > 0.3
    with pytest.warns(UserWarning, match="no rate of decay"):
        assert extrapolate([1, 2, 3], [0, 0, 0], 0.01, bounds=(-1, 1)).remaining_bias == 1


def test_one_exact_value_among_others():
    values = decayed(0.8, np.array(0.3))
    assert extrapolate(FACTORS, values, [0, 0.01, 0.01]).values == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0.5, 2)}, "offset"),
        ({"bounds": (-0.1, 0.1)}, "far outside"),
        ({"reference": [0.5, 0, -0.1]}, "not used"),
    ],
)
def test_doubtful_input_warns(options, message):
    with pytest.warns(UserWarning, match=message):
        extrapolate(FACTORS, decayed(1, np.array(0.3)), 0.01, **options)


def test_a_reference_cancels_uneven_amplification():
    rng, heights = np.random.default_rng(5), np.linspace(0.6, 0.9, 50)
    real = 1 + np.outer(FACTORS - 1, rng.uniform(0.7, 1.3, 50))
    values, twin = heights * np.exp(-0.4 * real), np.exp(-0.38 * real)
    plain, over = (extrapolate(FACTORS, values, 1e-4, reference=r) for r in (None, twin))
    assert rms(over.values - heights) < 0.1 * rms(plain.values - heights)


def test_a_term_with_a_dead_reference_is_fitted_without_it():
    values, twin = decayed(np.full(9, 0.8), np.full(9, 0.3)), decayed(1, np.full(9, 0.25))
    twin[-1, 0] = -0.01
    np.testing.assert_allclose(extrapolate(FACTORS, values, 1e-3, reference=twin).values, 0.8, 1e-3)


def test_values_stay_within_their_bounds():
    values = decayed(np.array([1.05, -1.05, 0.9]), np.full(3, 0.3))
    np.testing.assert_allclose(extrapolate(FACTORS, values, bounds=(-1, 1)).values, [1, -1, 0.9])


def test_the_remaining_bias_covers_a_sum_of_two_decays():
    values = decayed(np.array([0.5, 0.5]), np.array([0.2, 0.7])).sum(axis=1)
    found = extrapolate(FACTORS, values, 1e-4)
    assert 10 * found.stds < 1 - found.values < found.remaining_bias < 4 * (1 - found.values)


def test_lost_signals_are_named():
    values = decayed(np.ones(10), np.r_[np.full(7, 0.2), 1.8, 0.2, 0.2])
    with pytest.warns(UserWarning, match=r"too far gone.*\[7\]"):
        extrapolate(FACTORS, values, 1e-4)
    with pytest.warns(UserWarning, match="no rate of decay"):
        assert extrapolate([1, 2], [0.01, -0.01], 0.02).values == pytest.approx(0.03)


@pytest.mark.parametrize("for_a_sum", [False, True])
def test_the_slopes_are_those_of_the_fit(for_a_sum):
    rng, stds, ones = np.random.default_rng(6), np.full((3, 12), 0.01), np.ones(12)
    signals, weights = decayed(rng.uniform(0.7, 1, 12), np.full(12, 0.4)), rng.normal(size=(12, 1))

    def fitted(table):
        return TermFit.of(FACTORS, Ratio.plain(table, stds), ones, ones).at(for_a_sum=for_a_sum)

    step, fit = 1e-5 * rng.normal(size=(3, 12)), fitted(signals)
    predicted = sum(step[row] @ fit.weights(row, weights) for row in range(3))
    assert (fitted(signals + step).values - fit.values) @ weights == pytest.approx(predicted, 0.02)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1], [0.5]), {}, "two or more"),
        (([1, 1], [0.5, 0.4]), {}, "distinct"),
        (([0, 1], [0.5, 0.4]), {}, "above 0"),
        (([1, 2], [0.5, 0.4, 0.3]), {}, "first axis"),
        (([1, 2], [0.5, np.nan]), {}, "NaN"),
        (([1, 2], [0.5, 0.4j]), {}, "real"),
        (([1, 2], [[0.5], [0.4, 0.3]]), {}, "one length"),
        (([1, 2], [0.5, 0.4], [0.1, -0.1]), {}, "negative"),
        (([1, 2], [0.5, 0.4], [0.1] * 3), {}, "stds must have the shape"),
        (([1, 2], [0.5, 0.4]), {"reference": [1, 1, 1]}, "reference must have the shape"),
        (([1, 2], [0.5, 0.4]), {"bounds": (1, -1)}, "bounds"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        extrapolate(*arguments, **options)
