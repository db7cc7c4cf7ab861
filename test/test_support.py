"""The statistical checks can fail."""

import numpy as np
import pytest

from .support import RUNS, assert_calibrated


def share_refused(scatter, bias):
    refused = []
    for errors in np.random.default_rng(1).normal(bias, scatter, (300, RUNS)):
        try:
            assert_calibrated(errors, np.ones(RUNS), 0)
            refused.append(False)
        except AssertionError:
            refused.append(True)
    return np.mean(refused)


@pytest.mark.parametrize(("scatter", "bias"), [(1 / 0.8, 0), (0.8, 0), (1, 0.4)])
def test_wrong_error_bars_and_biases_are_noticed(scatter, bias):
    assert share_refused(scatter, bias) > 0.8


def test_true_error_bars_pass():
    assert share_refused(1, 0) < 0.02
