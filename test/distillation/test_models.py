import json
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import (
    Statevector,
    random_density_matrix,
    random_statevector,
    state_fidelity,
)

from qiskit_xtools import NeuralDensityMatrix, NeuralWavefunction, PauliMeasurements

from ..support import SIGMAS, ghz
from .support import all_bases, chances, measured

STORED = Path(__file__).parent / "stored"


def loss_of(state, data):
    """The negative log-likelihood of a shot."""
    matrix = state.to_operator().data
    return (
        -sum(
            count * np.log(chances(matrix, basis)[int(outcome, 2)])
            for basis, counts in data.to_counts().items()
            for outcome, count in counts.items()
        )
        / data.shots
    )


@pytest.mark.parametrize("likelihood", ["exact", "sampled"])
def test_a_complex_pure_state(likelihood):
    state = random_statevector(8, seed=1)
    data = measured(state, 20_000)
    model = NeuralWavefunction.fit(data, likelihood=likelihood, seed=0)
    # With 14 real parameters, the infidelity is about 14 / shots.
    assert 1 - state_fidelity(model.to_statevector(), state) < SIGMAS * 14 / 20_000
    assert (model.converged, model.likelihood) == (True, likelihood)
    # The most likely state beats the true one by half a chi-square with 14 degrees of freedom.
    loss = loss_of(model.to_statevector(), data)
    assert 0 < 2 * data.shots * (loss_of(state, data) - loss) < 14 + SIGMAS * np.sqrt(2 * 14)
    if likelihood == "exact":  # It starts from linear inversion, with little left to gain.
        assert model.history.training[-1] == pytest.approx(loss)
    else:
        assert model.history.training[-1] < model.history.training[0]
    assert 0 < len(model.history.held_out) < len(model.history.training)


@pytest.mark.parametrize("likelihood", ["exact", "sampled"])
def test_a_mixed_state(likelihood):
    state = random_density_matrix(4, seed=1)
    model = NeuralDensityMatrix.fit(measured(state, 50_000), likelihood=likelihood, seed=0)
    assert np.linalg.norm(model.to_density_matrix().data - state.data) < SIGMAS * np.sqrt(
        25 / 50_000
    )


def test_data_in_z_give_a_positive_wavefunction_and_a_warning():
    state = random_statevector(8, seed=1).data
    with pytest.warns(UserWarning, match=r"undetermined.*positive"):
        model = NeuralWavefunction.fit(measured(state, 20_000, bases=["ZZZ"]), seed=0)
    assert np.allclose(model.to_statevector().data, abs(state), atol=SIGMAS / np.sqrt(20_000))
    assert not model.to_statevector().data.imag.any()


@pytest.mark.full
def test_held_out_shots_stop_an_overfit():
    data = measured(np.full(1024, 1 / 32), 300, bases=["Z" * 10])
    with pytest.warns(UserWarning, match="undetermined"):
        model = NeuralWavefunction.fit(data, num_hidden=40, seed=0)
    assert len(model.history.held_out) < 10
    # Learning the shots by heart would give a fidelity of about 0.25.
    assert state_fidelity(model.to_statevector(), np.full(1024, 1 / 32)) > 0.6


@pytest.mark.full
def test_forty_qubits_take_nothing_of_their_size():
    rng = np.random.default_rng(0)
    shots = (rng.random((2000, 40)) < 0.1) @ (1 << np.arange(40))
    data = PauliMeasurements.from_counts({"Z" * 40: Counter(shots.tolist())})
    tracemalloc.start()
    with pytest.warns(UserWarning, match="undetermined"):
        model = NeuralWavefunction.fit(data, num_hidden=1, restarts=1, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    entropy = -40 * (0.1 * np.log(0.1) + 0.9 * np.log(0.9))
    assert (model.likelihood, peak < 2**28) == ("sampled", True)
    assert abs(model.history.training[-1] - entropy) < SIGMAS * 4.2 / np.sqrt(2000)
    with pytest.raises(ValueError, match=r"2..40 numbers"):
        model.to_statevector()


@pytest.mark.parametrize(
    ("kind", "state", "bases", "message"),
    [
        (NeuralDensityMatrix, np.eye(4) / 4, all_bases(2, 1), "all 9 bases, not 5"),
        (NeuralWavefunction, np.full(4, 0.5), ["ZZ", "XZ", "ZX"], "no basis has Y"),
        (NeuralWavefunction, Statevector(ghz(3)), all_bases(3, 2), "GHZ"),
    ],
)
def test_bases_that_leave_the_state_open(kind, state, bases, message):
    with pytest.warns(UserWarning, match=message):
        kind.fit(measured(state, 2000, bases=bases), seed=0)


def test_an_unfinished_fit_warns():
    with pytest.warns(UserWarning, match="did not converge"):
        model = NeuralDensityMatrix.fit(measured(Statevector(ghz(2)), 9000), max_epochs=1, seed=0)
    assert not model.converged


def test_what_cannot_be_afforded_is_refused_with_its_cost():
    with pytest.raises(ValueError, match=r"5.5e\+11 terms"):
        NeuralWavefunction.fit(PauliMeasurements.from_counts({"X" * 20: {0: 5}}))
    with pytest.raises(ValueError, match=r"2..30 states"):
        NeuralWavefunction.fit(
            PauliMeasurements.from_counts({"Z" * 30: {0: 5}}), likelihood="exact"
        )
    with pytest.raises(TypeError, match="from_counts"):
        NeuralWavefunction.fit({"Z": {"0": 5}})


@pytest.fixture(scope="module")
def model():
    return NeuralDensityMatrix.fit(measured(random_density_matrix(2, seed=0), 900), seed=0)


def test_a_seed_repeats_a_fit(model):
    again = NeuralDensityMatrix.fit(measured(random_density_matrix(2, seed=0), 900), seed=0)
    assert again.history == model.history


def test_saving_and_loading(model, tmp_path):
    model.save(path := tmp_path / "model")
    loaded = NeuralDensityMatrix.load(path)
    assert np.array_equal(loaded.to_density_matrix().data, model.to_density_matrix().data)
    assert (loaded.history, loaded.converged) == (model.history, model.converged)
    assert [own.name for own in tmp_path.iterdir()] == ["model"]
    with pytest.raises(ValueError, match="holds a NeuralDensityMatrix"):
        NeuralWavefunction.load(path)
    with pytest.raises(FileNotFoundError, match="absent"):
        model.save(tmp_path / "absent" / "model")


def test_format_version_1_opens():
    # One qubit and no hidden units: amplitudes of exp(s / 2) and phases of s / 4, for s = +1, -1.
    state = NeuralWavefunction.load(STORED / "wavefunction-1.json").to_statevector()
    assert np.allclose(state.data[1] / state.data[0], np.exp(-1 - 0.5j))
    # One auxiliary unit that only dephases, by cos(1).
    mixed = NeuralDensityMatrix.load(STORED / "density-matrix-1.json").to_density_matrix()
    assert np.allclose(2 * mixed.data, [[1, np.cos(1)], [np.cos(1), 1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"weights": [[1, 2], [3]]}, "damaged"),
        ({"weights": [[float("nan"), 0]] * 40}, "damaged"),
        ({"num_hidden": 99}, "damaged"),
        ({"history": None}, "damaged"),
        (None, "damaged"),
    ],
)
def test_a_damaged_file(model, tmp_path, change, message):
    model.save(path := tmp_path / "model")
    text = path.read_text()
    path.write_text(json.dumps({**json.loads(text), **change}) if change else text[:-9])
    with pytest.raises(ValueError, match=message):
        NeuralDensityMatrix.load(path)
