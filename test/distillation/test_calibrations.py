"""Readout calibrations as users hold them."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import (
    NeuralDensityMatrix,
    NeuralDistillationEstimator,
    NeuralWavefunction,
    PauliMeasurements,
)
from qiskit_xtools.distillation.data import coerce_readout

from ..support import (
    RUNS,
    SIGMAS,
    assert_calibrated,
    assert_close,
    dense_terms,
    entangled,
    expectation,
)
from .support import all_bases, chances, depolarised

FLIPS = np.array([[0.02, 0.1], [0.05, 0.2]])
MATRICES = np.array([[[1 - zero, one], [zero, 1 - one]] for zero, one in FLIPS])
STATE, LABELS = DensityMatrix(depolarised(entangled(2), 0.1)).data, ["IZ", "ZI", "XY"]
EXACT = np.array([expectation(entangled(2), dense_terms({label: 1})).real for label in LABELS])


def prepared(states, shots=10_000):
    whole = np.kron(*MATRICES[::-1])
    return {f"{s:02b}": dict(enumerate(np.round(shots * whole[:, s]))) for s in states}


@pytest.mark.parametrize(
    "readout",
    [
        prepared([0, 3]),
        prepared([1, 2]),
        prepared(range(4)),
        MATRICES,
        MATRICES.transpose(0, 2, 1).tolist(),
    ],
)
def test_forms_of_one_calibration(readout):
    assert coerce_readout(readout, 2).flips == pytest.approx(FLIPS)


def test_counts_carry_their_binomial_variance():
    variances = coerce_readout(prepared(range(4)), 2).variances
    assert variances == pytest.approx(FLIPS * (1 - FLIPS) / 20_000, rel=0.01)


def test_counts_on_a_hundred_qubits():
    zeros, ones = "0" * 100, "1" * 100
    counts = {zeros: {zeros: 9, "1" + zeros[1:]: 1}, ones: {ones: 8, ones[2:] + "01": 2}}
    expected = np.zeros((100, 2))
    expected[99, 0], expected[1, 1] = 0.1, 0.2
    assert coerce_readout(counts, 100).flips == pytest.approx(expected)


def test_a_backend_gives_both_errors_and_a_target_their_mean():
    backend = FakeManilaV2()
    listed = [{n.name: n.value for n in qubit} for qubit in backend.properties().qubits]
    both = np.array([[each["prob_meas1_prep0"], each["prob_meas0_prep1"]] for each in listed])
    assert coerce_readout(backend, 5).flips == pytest.approx(both)
    assert coerce_readout((backend, [3, 1]), 2).flips == pytest.approx(both[[3, 1]])
    means = both.mean(axis=1, keepdims=True).repeat(2, axis=1)
    assert coerce_readout(backend.target, 5).flips == pytest.approx(means)
    assert coerce_readout((backend.target, range(2)), 2).flips == pytest.approx(means[:2])


@pytest.mark.parametrize(
    ("readout", "error", "message"),
    [
        (True, TypeError, "must be counts"),
        ("ibm", TypeError, "must be counts"),
        ({"00": 5}, TypeError, "must be counts"),
        ({}, ValueError, "qubit 0 prepared in 0"),
        (prepared([0, 1]), ValueError, "qubit 1 prepared in 1"),
        ({"00": {"00": 0.9}}, ValueError, "whole numbers"),
        ({"000": {"000": 9}}, ValueError, "2 bits"),
        (np.eye(4), ValueError, "shape"),
        (100 * MATRICES, ValueError, "add up to 1"),
        (np.nan * MATRICES, ValueError, "add up to 1"),
        (MATRICES[:, ::-1], ValueError, "no better than a guess"),
        (FakeManilaV2(), ValueError, "Say which"),
        ((FakeManilaV2(), [1, 1]), ValueError, "2 different qubits"),
        ((FakeManilaV2(), [1, 5]), ValueError, "2 different qubits"),
        ((AerSimulator(), [0, 1]), ValueError, "reports no readout error"),
    ],
)
def test_refusals(readout, error, message):
    with pytest.raises(error, match=message):
        coerce_readout(readout, 2)


def misread(state, shots, seed=0):
    rng, whole = np.random.default_rng(seed), np.kron(*MATRICES[::-1])
    drawn = {b: rng.multinomial(shots, whole @ chances(state, b)) for b in all_bases(2)}
    return PauliMeasurements.from_counts({b: dict(enumerate(seen)) for b, seen in drawn.items()})


@pytest.mark.parametrize("model", ["auto", "published", "unrestricted"])
def test_analyze_allows_for_a_calibration(model):
    data = misread(STATE, 20_000)
    estimator = NeuralDistillationEstimator(model=model, resamples=8, seed=1)
    corrected = estimator.analyze(data, LABELS, readout=prepared([0, 3], 10**5))
    plain = estimator.analyze(data, LABELS)
    assert_close(corrected.data, EXACT)
    assert (abs(plain.data.evs - EXACT) / plain.data.stds).max() > 2 * SIGMAS
    assert [each.metadata["readout_mitigation"] for each in (corrected, plain)] == [True, False]


@pytest.mark.full
def test_error_bars_include_the_calibrations_own_shots():
    rng, whole, found = np.random.default_rng(1), np.kron(*MATRICES[::-1]), []
    estimator = NeuralDistillationEstimator(model="unrestricted", resamples=20, seed=1)
    for run in range(RUNS):
        readout = {s: dict(enumerate(rng.multinomial(2000, whole[:, s]))) for s in (0, 3)}
        data = estimator.analyze(misread(STATE, 20_000, run), LABELS[1], readout=readout).data
        found.append((data.evs, data.stds))
    assert_calibrated(*np.array(found).T, EXACT[1])


def test_models_fit_the_state_before_it_was_misread():
    pure = DensityMatrix(entangled(2)).data
    mixed = NeuralDensityMatrix.fit(misread(STATE, 20_000), readout=MATRICES, seed=1)
    vector = NeuralWavefunction.fit(misread(pure, 20_000), readout=MATRICES, seed=1)
    # An entry is a quarter of four Pauli means, each of whose noise the correction may double.
    tolerance = SIGMAS / np.sqrt(20_000)
    assert mixed.to_density_matrix().data == pytest.approx(STATE, abs=tolerance)
    assert DensityMatrix(vector.to_statevector()).data == pytest.approx(pure, abs=tolerance)
    wide = PauliMeasurements.from_counts({"Z" * 8: {0: 5}})
    with pytest.raises(ValueError, match="up to 7 qubits"):
        NeuralWavefunction.fit(wide, readout=[np.eye(2)] * 8)


def test_analyze_ignores_neither_argument_silently():
    data, options = misread(STATE, 100), {"model": "unrestricted", "resamples": 4, "seed": 1}
    with pytest.warns(UserWarning, match="Pass yours as readout"):
        NeuralDistillationEstimator(readout_mitigation=True, **options).analyze(data, "ZZ")
    with pytest.raises(ValueError, match="would ignore readout"):
        NeuralDistillationEstimator(readout_mitigation=False).analyze(data, "ZZ", readout=MATRICES)


def test_frequencies_become_counts_with_the_right_total():
    shares = {"Z": {"0": 0.25, "1": 0.75}, "x": {"0": 0.333, "1": 0.666}}
    assert PauliMeasurements.from_counts(shares, shots=100).to_counts() == {
        "Z": {"0": 25, "1": 75},
        "X": {"0": 33, "1": 67},
    }
    assert PauliMeasurements.from_counts(shares, shots={"Z": 2, "x": 7}).shots == 9


@pytest.mark.parametrize(
    ("seen", "shots", "message"),
    [
        ({"0": 0.5, "1": 0.5}, None, "pass shots"),
        ({"0": 50, "1": 50}, 100, "add up to 100"),
        ({"0": 1.1, "1": -0.1}, 100, "least is -0.1"),
        ({"0": 1.0}, 0, "at least 1"),
        ({"0": 1.0}, {"X": 5}, "no number for the basis 'Z'"),
    ],
)
def test_refused_frequencies(seen, shots, message):
    with pytest.raises(ValueError, match=message):
        PauliMeasurements.from_counts({"Z": seen}, shots=shots)
