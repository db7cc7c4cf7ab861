import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_aer.noise import depolarizing_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import NeuralDistillationEstimator, PauliMeasurements
from qiskit_xtools.distillation import _recipe

from ..support import (
    SIGMAS,
    CheckedRuntime,
    RecordingAer,
    assert_close,
    dense_terms,
    entangled,
    expectation,
    ghz,
    random_matrix,
)
from .support import all_bases, depolarised, measured


def distil(circuit, observables, values=None, precision=None, *, sampler=None, **options):
    estimator = NeuralDistillationEstimator(sampler, **{"seed": 1, "resamples": 10, **options})
    return estimator.run([(circuit, observables, values, precision)]).result()[0]


def exactly_distilled(circuit, matrices, copies):
    power = np.linalg.matrix_power(DensityMatrix(circuit).data, copies)
    return np.array([np.trace(power @ matrix) / np.trace(power) for matrix in matrices])


@pytest.mark.parametrize(
    ("options", "method", "copies"),
    [
        ({}, "eigenvector", 100),
        ({"method": "sampled"}, "sampled", 2),
        ({"copies": 3}, "sampled", 3),
        ({"copies": 1, "likelihood": "sampled"}, "sampled", 1),
    ],
)
def test_every_kind_of_observable_is_distilled(options, method, copies):
    noisy, terms = depolarised(entangled(2), 0.15), {"XY": 1, "Z+": 2, "II": 3}
    matrices = [dense_terms(terms), random_matrix(2, 0), dense_terms({"IZ": 1})]
    result = distil(noisy, [terms, matrices[1], "IZ"], default_shots=10**5, **options)
    assert_close(result.data, exactly_distilled(noisy, matrices, copies))
    metadata = result.metadata
    raw_errors = abs(metadata["raw_evs"] - exactly_distilled(noisy, matrices, 1))
    assert (raw_errors <= SIGMAS * metadata["raw_stds"]).all()
    assert metadata["purity"] == pytest.approx([DensityMatrix(noisy).purity().real] * 3, abs=0.02)
    assert (metadata["method"], metadata["shots"], metadata["num_circuits"]) == (method, 10**5, 9)
    assert result.data.stds.max() < 0.05


@pytest.mark.parametrize("method", ["pure", "pure_sampled"])
def test_the_pure_methods_suit_a_pure_state(method):
    result = distil(entangled(2), ["XY", "ZI"], method=method)
    assert result.data.evs.dtype == float
    assert_close(
        result.data, [expectation(entangled(2), dense_terms({p: 1})) for p in ("XY", "ZI")]
    )
    with pytest.warns(UserWarning, match="does not explain"):
        noisy = distil(depolarised(ghz(2), 0.2), "XX", method=method, resamples=4)
    assert noisy.metadata["purity"] == pytest.approx(0.73, abs=0.03)


@pytest.mark.full
def test_error_bars_cover_the_exactly_distilled_value():
    noisy, labels, runs = depolarised(entangled(2), 0.05), ["XX", "IZ", "YZ"], 20
    exact = exactly_distilled(noisy, [dense_terms({label: 1}) for label in labels], 100).real
    estimator = NeuralDistillationEstimator(seed=1, resamples=8, restarts=1)
    results = estimator.run([(noisy, labels)] * runs).result()
    scores = np.array([(result.data.evs - exact) / result.data.stds for result in results])
    assert np.mean(abs(scores) <= 1.96) >= 0.9
    assert abs(np.sqrt(np.mean(scores**2)) - 1) <= SIGMAS / np.sqrt(2 * scores.size)


def test_one_fit_serves_all_observables_of_a_state(monkeypatch):
    fits, analyse = [], _recipe.analyse
    monkeypatch.setattr(_recipe, "analyse", lambda *own: fits.append(1) or analyse(*own))
    circuit, angles = QuantumCircuit(1), np.array([0.5, 2.0])
    circuit.ry(Parameter("a"), 0)
    result = distil(circuit, [["Z"], ["X"], ["I"]], angles[:, None], default_shots=3000)
    assert_close(result.data, [np.cos(angles), np.sin(angles), [1, 1]])
    assert (len(fits), result.metadata["shots"]) == (2, 6000)


@pytest.mark.full
def test_a_precision_adds_shots_or_warns():
    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    result = distil(circuit, "Z", precision=0.002, default_shots=1000)
    assert result.data.stds <= 0.002
    assert_close(result.data, np.cos(1.0))
    with pytest.warns(UserWarning, match="Stopped at 5,000 shots"):
        distil(circuit, "Z", precision=0.002, default_shots=1000, max_shots=5000)


@pytest.mark.full
def test_six_qubits_take_few_turned_sites():
    ideal = real_amplitudes(6, reps=1).assign_parameters(np.linspace(0.3, 1.2, 12))
    labels = ["IIIIIX", "IIZZII", "IIIXXX"]
    options = {"resamples": 4, "restarts": 1, "num_hidden": 8, "num_auxiliary": 4}
    result = distil(depolarised(ideal, 0.03), labels, default_shots=30_000, **options)
    assert result.metadata["num_circuits"] == 1 + 12 + 60
    assert result.metadata["raw_source"].tolist() == ["direct", "direct", "model"]
    assert_close(result.data, [expectation(ideal, dense_terms({label: 1})) for label in labels])


def test_a_machine_too_small_for_the_state_widens_its_error_bars():
    state = DensityMatrix(depolarised(entangled(3), 0.05))
    top, labels = np.linalg.eigh(state.data)[1][:, -1], ["IIX", "ZZI", "XYZ"]
    estimator = NeuralDistillationEstimator(num_hidden=0, num_auxiliary=1, resamples=4, seed=1)
    with pytest.warns(UserWarning, match="does not explain"):
        data = estimator.analyze(measured(state, 10**6), labels).data
    assert_close(data, [top.conj() @ dense_terms({label: 1}) @ top for label in labels])


def test_a_state_with_no_dominant_eigenvector_warns():
    circuit = ghz(2)
    circuit.append(pauli_error([("I", 0.55), ("Z", 0.45)]), [0])
    for method in ("eigenvector", "sampled"):
        with pytest.warns(UserWarning, match="No eigenvector dominates"):
            distil(circuit, "XX", method=method, resamples=4)


def test_a_phase_that_no_basis_sees_warns():
    data = measured(DensityMatrix(depolarised(ghz(3), 0.02)), 3000, bases=all_bases(3, 1))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        NeuralDistillationEstimator(resamples=4, seed=1).analyze(data, "XXX")
    assert any("cannot be trusted" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("seed", [1, 4])
def test_an_outcome_that_was_never_seen_still_has_an_error_bar(seed):
    circuit = QuantumCircuit(3).compose(ghz(2))
    circuit.ry(0.02, 2)
    assert_close(distil(circuit, "XII", seed=seed, resamples=4).data, np.sin(0.02))
    few = PauliMeasurements.from_counts({basis: {"0": 3} for basis in "XYZ"})
    assert NeuralDistillationEstimator(resamples=4, seed=seed).analyze(few, "Z").data.stds > 0.2


def test_too_many_copies_warn():
    with pytest.warns(UserWarning, match="fewer copies"):
        distil(depolarised(ghz(2), 0.4), "XX", copies=60, resamples=4)


def test_a_coherent_error_stays():
    circuit = ghz(2)
    circuit.rz(0.6, 0)
    assert_close(distil(depolarised(circuit, 0.1), "XX").data, np.cos(0.6))


@pytest.mark.full
def test_runtime_in_local_mode_on_a_compiled_circuit():
    backend = FakeManilaV2()
    isa = generate_preset_pass_manager(1, backend, initial_layout=[3, 4]).run(ghz(2))
    observable = SparsePauliOp("XX").apply_layout(isa.layout)
    result = distil(isa, observable, sampler=CheckedRuntime(backend, seed=1), default_shots=9000)
    assert result.metadata["num_circuits"] == 9
    assert 1 - result.data.evs < (1 - result.metadata["raw_evs"]) / 10


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (ghz(2), {"method": "purify"}, "method"),
        (ghz(2), {"copies": 0}, "copies"),
        (ghz(2), {"resamples": 1}, "resamples"),
        (ghz(2), {"num_hidden": 10**4}, "parameters"),
        (ghz(2), {"precision": 0}, "precision"),
        (ghz(5), {"default_shots": 300}, "243 bases"),
        (ghz(13), {"method": "eigenvector", "model": "published"}, "limit is 12"),
        (ghz(8), {"max_non_z_sites": 8, "default_shots": 10**6}, "terms"),
        (ghz(63), {"model": "published"}, "limit is 62"),
    ],
)
def test_refusals_come_before_any_shot(circuit, options, message):
    sampler = RecordingAer()
    with pytest.raises(ValueError, match=message):
        distil(circuit, "Z" * circuit.num_qubits, sampler=sampler, **options)
    assert not sampler.circuits


@pytest.mark.full
def test_one_qubits_error_bars_are_those_of_its_bloch_vectors_direction():
    circuit, shots, runs, resamples = QuantumCircuit(1), 30_000, 40, 20
    circuit.u(0.96, 0.8, 0, 0)
    circuit.append(depolarizing_error(0.2, 1), [0])
    bloch = exactly_distilled(circuit, [dense_terms({label: 1}) for label in "XYZ"], 1).real
    length = np.linalg.norm(bloch)
    slopes = (np.eye(3) - np.outer(bloch, bloch) / length**2) / length
    variances = slopes**2 @ (1 - bloch**2) / (shots / 3)
    options = {"default_shots": shots, "resamples": resamples, "restarts": 1, "seed": 1}
    results = NeuralDistillationEstimator(**options).run([(circuit, [*"XYZ"])] * runs).result()
    found = np.mean([result.data.stds**2 / variances for result in results])
    students_margin = resamples / (resamples - 2)
    assert found == pytest.approx(students_margin, rel=SIGMAS * np.sqrt(2 / resamples / runs))
