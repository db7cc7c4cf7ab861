"""The unrestricted density matrix, and the choice between it and the Boltzmann machine."""

from contextlib import nullcontext
from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_density_matrix

from benchmarks.distillation.small_states import distilled, local_paulis, sampled, uneven_state
from qiskit_xtools import NeuralDensityMatrix, NeuralDistillationEstimator, PauliMeasurements
from qiskit_xtools.distillation.analysis import MatrixFitter
from qiskit_xtools.distillation.data import coerce_readout, records_of

from ..support import RUNS, RecordingAer, assert_calibrated, assert_close, entangled, ghz
from .support import BRAS, all_bases, chances, depolarised, measured


def analysed(data, observables, **options):
    return NeuralDistillationEstimator(seed=1, **options).analyze(data, observables)


@pytest.mark.parametrize(("width", "rank"), [(1, 2), (2, 1), (3, 8), (4, 3)])
def test_without_shot_noise_the_fit_undoes_readout_error(width, rank):
    state = random_density_matrix(2**width, rank, seed=width).data
    flips = np.random.default_rng(1).uniform(0, 0.2, (width, 2))
    matrices = [np.array([[1 - zero, one], [zero, 1 - one]]) for zero, one in flips]
    whole = reduce(np.kron, matrices[::-1])
    shares = {b: dict(enumerate(whole @ chances(state, b))) for b in all_bases(width)}
    records = records_of(PauliMeasurements.from_counts(shares, shots=10**10))
    fitted = MatrixFitter(records, coerce_readout(matrices, width)).fit()
    assert fitted == pytest.approx(state, abs=1e-4)


def test_no_other_state_is_likelier():
    # By concavity, the largest eigenvalue of the gradient bounds what any state could gain.
    data = measured(uneven_state(3, 1), 2700)
    fitted, gradient = MatrixFitter(records_of(data)).fit(), 0
    for basis, seen in data.to_counts().items():
        bras, model = reduce(np.kron, map(BRAS.get, basis)), chances(fitted, basis)
        for outcome, count in seen.items():
            row = int(outcome, 2)
            gradient = gradient + count / model[row] * np.outer(bras[row].conj(), bras[row])
    assert np.linalg.eigvalsh(gradient)[-1] - data.shots < 0.5
    assert np.linalg.eigvalsh(fitted)[0] > -1e-12


def test_copies_are_taken_exactly():
    state, observables = random_density_matrix(4, 2, seed=3).data, local_paulis(2)
    state = 0.5 * state + 0.5 * DensityMatrix(ghz(2)).data
    cube = np.linalg.matrix_power(state, 3)
    result = analysed(measured(state, 10**8), observables, model="unrestricted", copies=3)
    assert_close(result.data, [np.trace(cube @ o.to_matrix()) / cube.trace() for o in observables])
    assert result.data.stds.max() < 1e-3


@pytest.mark.full
@pytest.mark.parametrize("shots", [1000, 100_000])
def test_error_bars_are_calibrated(shots):
    state, observable = uneven_state(3, 2), SparsePauliOp(["IXZ", "YII"])
    estimator = NeuralDistillationEstimator(model="unrestricted", resamples=20, seed=1)
    found = [
        estimator.analyze(measured(state, 27 * shots, run), observable).data for run in range(RUNS)
    ]
    evs, stds = np.array([(each.evs, each.stds) for each in found]).T
    assert_calibrated(evs, stds, distilled(state, [observable])[0])


@pytest.fixture(scope="module")
def hard():
    """Data that the default machine underfits, with the observables and their exact values."""
    state, observables = uneven_state(4, 101), local_paulis(4)
    data, inverse = sampled(state, 100_000, np.random.default_rng(1))
    return data, observables, distilled(state, observables), distilled(inverse, observables)


def test_the_matrix_replaces_a_machine_that_underfits(hard):
    data, observables, exact, inversion = hard
    result = analysed(data, observables)
    assert set(result.metadata["model"]) == {"unrestricted"}
    assert_close(result.data, exact)
    assert np.linalg.norm(result.data.evs - exact) < 1.1 * np.linalg.norm(inversion - exact)


def test_a_machine_that_underfits_says_so_and_its_error_bars_cover(hard):
    data, observables, exact, inversion = hard
    with pytest.warns(UserWarning, match="worse than an unrestricted"):
        result = analysed(data, observables, model="published", resamples=8)
    assert set(result.metadata["model"]) == {"published"}
    assert np.linalg.norm(result.data.evs - exact) > 2 * np.linalg.norm(inversion - exact)
    assert np.mean(abs(result.data.evs - exact) < 1.96 * result.data.stds) >= 0.9
    with pytest.warns(UserWarning, match="worse than an unrestricted"):
        assert not NeuralDensityMatrix.fit(data, num_auxiliary=8, seed=1).converged


def test_a_machine_that_predicts_better_is_kept():
    state, observables = uneven_state(4, 105), local_paulis(4)
    data = sampled(state, 1000, np.random.default_rng(1))[0]
    auto, machine = (
        analysed(data, observables, model=m, resamples=8) for m in ("auto", "published")
    )
    assert set(auto.metadata["model"]) == {"published"}
    assert (auto.data.evs == machine.data.evs).all()
    assert_close(auto.data, distilled(state, observables))


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "unrestricted"),
        ({"method": "eigenvector"}, "unrestricted"),
        ({"model": "published"}, "published"),
        ({"max_epochs": 300}, "published"),
        ({"copies": 3}, "published"),
        ({"method": "sampled"}, "published"),
    ],
)
def test_which_arguments_mean_the_machine(options, model):
    data = measured(uneven_state(3, 101), 10**8)
    is_machine = model == "published"
    with pytest.warns(UserWarning, match="worse than") if is_machine else nullcontext():
        assert analysed(data, "ZZZ", resamples=4, **options).metadata["model"] == model


def test_data_that_no_state_could_give_warn():
    data = PauliMeasurements.from_counts({basis: {"0": 1000} for basis in "XYZ"})
    with pytest.warns(UserWarning, match="Even an unrestricted"):
        result = analysed(data, "Z", model="unrestricted")
    assert result.data.stds > 0.3


@pytest.mark.full
def test_six_qubits_take_all_bases_when_the_shots_allow():
    pub = depolarised(ghz(6), 0.03), ["XXXXXX", "IIIIZZ", "IIIIIZ"]
    result = NeuralDistillationEstimator(resamples=8, seed=1).run([pub]).result()[0]
    assert result.metadata["num_circuits"] == 729
    assert_close(result.data, [1, 1, 0])
    assert result.data.stds.max() < 0.05


@pytest.mark.parametrize(
    ("width", "options", "message"),
    [
        (2, {"model": "matrix"}, "model must be one of"),
        (2, {"model": "unrestricted", "num_hidden": 3}, "for the Boltzmann machine"),
        (2, {"model": "unrestricted", "method": "pure"}, "for the Boltzmann machine"),
        (2, {"model": "unrestricted", "max_non_z_sites": 1}, "all bases"),
        (6, {"model": "unrestricted", "default_shots": 1000}, "729 bases"),
        (7, {"model": "unrestricted"}, "up to 6 qubits"),
    ],
)
def test_refusals_come_before_any_shot(width, options, message):
    sampler = RecordingAer()
    with pytest.raises(ValueError, match=message):
        NeuralDistillationEstimator(sampler, **options).run([(ghz(width), "Z" * width)])
    assert not sampler.circuits


def test_the_matrix_needs_every_basis():
    data = measured(DensityMatrix(ghz(2)), 500, bases=all_bases(2, 1))
    with pytest.warns(UserWarning, match="undetermined"), pytest.raises(ValueError, match="not 5"):
        analysed(data, "ZZ", model="unrestricted")


def test_a_checkpoint_knows_its_model(tmp_path):
    def run(**options):
        estimator = NeuralDistillationEstimator(checkpoint=tmp_path, seed=1, resamples=4, **options)
        return estimator.run([(entangled(1), "Z")]).result()[0]

    first, replayed = run(model="unrestricted"), run(model="unrestricted")
    assert (replayed.data.evs, replayed.metadata["model"]) == (first.data.evs, "unrestricted")
    with pytest.raises(ValueError, match="model"):
        run()
