import numpy as np
import pytest
from matplotlib import pyplot
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector, random_statevector, state_fidelity

from qiskit_xtools import (
    CutFidelityEstimator,
    NeuralWavefunction,
    PauliMeasurements,
    XBMEstimator,
    fit_mps,
    mps_ansatz,
    plot_contrast,
    plot_estimates,
    plot_fidelities,
    plot_likelihood,
    plot_training,
    schwinger_hamiltonian,
    train_mps,
)

from ..support import entangled, estimate, ghz


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def bars(figure, index=0):
    """The centres of a series, and the ends of its error bars."""
    line, _, (spans,) = figure.axes[0].containers[index]
    return line.get_ydata().astype(float), np.array(spans.get_segments())[:, :, 1].T


def legend(figure):
    return {text.get_text() for text in figure.axes[0].get_legend().get_texts()}


def test_a_sweep():
    angles = np.linspace(0, 3, 5)
    result = estimate(real_amplitudes(1, reps=0), [["Z"], ["X"]], angles[:, None])
    figure = plot_estimates(result, x=angles, exact=[np.cos(angles), np.sin(angles)])
    centres, (low, high) = bars(figure, 1)
    np.testing.assert_allclose(centres, result.data.evs[1])
    np.testing.assert_allclose(high - low, 2 * result.data.stds[1])
    assert legend(figure) == {"row 0", "row 1", "exact"}


def test_raw_and_complex_values():
    result = estimate(entangled(2), np.eye(4, k=1))
    result.metadata["raw_evs"] = 0.5 * result.data.evs
    figure = plot_estimates(result)
    assert bars(figure, 1)[0] == result.data.evs.imag
    assert legend(figure) == {"real", "imaginary", "raw"}


def test_fidelities():
    estimator = CutFidelityEstimator(seed=1)
    result = estimator.verify(ghz(2), epsilon=0.1, delta=0.1)
    centres, ends = bars(plot_fidelities(result))
    np.testing.assert_allclose(
        [*centres, *ends[:, 0]], [result.fidelity, *result.confidence_interval]
    )
    result = estimator.run([ghz(2), entangled(2)], [ghz(2)] * 2).result()
    figure = plot_fidelities(result, x=["a", "b"], exact=[1, 0.25])
    np.testing.assert_allclose(bars(figure)[0], result.fidelities)
    assert figure.axes[0].lines[-1].get_ydata().tolist() == [1, 0.25]


def test_training():
    result = train_mps(mps_ansatz(4, 2), schwinger_hamiltonian(4), method="one_stage", seed=1)
    (line,) = plot_training(result, exact=-9).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), result.history + 9)
    data = PauliMeasurements.from_counts({basis: {"0": 300, "1": 100} for basis in "XYZ"})
    model = NeuralWavefunction.fit(data, seed=1)
    assert tuple(plot_training(model).axes[0].lines[1].get_ydata()) == model.history.held_out


def test_fitting():
    state = random_statevector(32, seed=1)
    result = fit_mps(mps_ansatz(5, 2, block="complex", tied=True), state, seed=1)
    (axes,) = plot_training(result, exact=1).axes
    first, *_, last = axes.lines[0].get_ydata()
    assert first > last == pytest.approx(1 - state_fidelity(Statevector(result.circuit), state))
    assert axes.get_ylabel() == "fidelity below the exact value"


def test_bad_input():
    results = XBMEstimator().run([(ghz(1), ["Z", "X"]), (ghz(1), [[["Z"]]])]).result()
    for call, message in [
        (lambda: plot_estimates(results), r"job.result\(\)\[0\]"),
        (lambda: plot_estimates(results[0], x=[1]), "x must have 2"),
        (lambda: plot_estimates(results[1]), "at most two axes"),
        (lambda: plot_fidelities(0.9), "CutFidelityEstimator"),
        (lambda: plot_contrast(results), "AmplitudeEstimation"),
        (lambda: plot_likelihood(results), "AmplitudeEstimation"),
        (lambda: plot_training(results), "train_mps"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
