"""Errors of combined results, against the whole covariance matrix."""

import numpy as np
import pytest

from qiskit_xtools.xbm.shots import Result


def test_a_shared_calibration_correlates_the_results_of_a_sum():
    rng, weights = np.random.default_rng(1), np.array([1.9, -1.2, 0.3])
    own, shared = rng.random(3), 2 + rng.normal(size=(3, 4))
    results = [
        Result(np.ones(1), np.array([error]), np.array([error]), rates[:, None], {})
        for error, rates in zip(own, shared, strict=True)
    ]
    covariance = np.diag(own**2) + shared @ shared.T
    total = Result.weighted_sum(weights, results)
    assert total.stds[0] ** 2 == pytest.approx(weights @ covariance @ weights)
