import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_xtools import OrthogonalizedAmplitudeEstimation, plot_contrast, plot_likelihood

from ..amplitude.support import one_qubit


@pytest.fixture(scope="module")
def result():
    return OrthogonalizedAmplitudeEstimation(6, seed=1).estimate(one_qubit(0.3))


@pytest.mark.parametrize("limits", [None, (0, 1)])
def test_the_likelihood_peaks_at_the_estimate(result, limits):
    amplitudes, heights = (
        plot_likelihood(result, limits=limits, ax=Figure().subplots()).axes[0].lines[0].get_data()
    )
    assert amplitudes[heights.argmax()] == pytest.approx(result.estimation, abs=result.std / 5)
    assert heights.max() == pytest.approx(0, abs=0.02)


def test_the_contrast_is_drawn_at_each_depth(result):
    points = plot_contrast(result, ax=Figure().subplots()).axes[0].lines[0].get_data()
    np.testing.assert_array_equal(points, [result.evaluation_schedule, result.contrasts])


def test_without_matplotlib_the_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot_contrast(result)
