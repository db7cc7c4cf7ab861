"""Fits that find the state or say that they have not, and data as people hold them."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    random_density_matrix,
    state_fidelity,
)
from qiskit_aer.noise import depolarizing_error

from qiskit_xtools import (
    NeuralDensityMatrix,
    NeuralDistillationEstimator,
    NeuralWavefunction,
    PauliMeasurements,
)
from qiskit_xtools.distillation.data import BasisCounts, records_of
from qiskit_xtools.distillation.network._goodness import misfit
from qiskit_xtools.distillation.network._paulis import linear_inversion, through_paulis
from qiskit_xtools.distillation.network._projectors import projectors

from ..support import SIGMAS, ghz

TURNS = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


def measured(matrix, shots=1000):
    counts, rng, width = {}, np.random.default_rng(1), len(matrix).bit_length() - 1
    for basis in product("XYZ", repeat=width):
        turn = np.ones((1, 1))
        for letter in basis:
            turn = np.kron(turn, TURNS[letter])
        chances = abs((turn @ matrix @ turn.conj().T).diagonal())
        counts["".join(basis)] = dict(enumerate(rng.multinomial(shots, chances / chances.sum())))
    return PauliMeasurements.from_counts(counts)


def test_the_way_through_paulis_is_the_direct_one_and_inverts():
    matrix = random_density_matrix(8, seed=1).data
    records = records_of(measured(matrix, 10**14))
    for pairs, way in (through_paulis(records), projectors(records)):
        elements = matrix[pairs.rows, pairs.columns]
        assert way @ np.r_[elements.real, elements.imag] == pytest.approx(
            records.counts / 1e14, abs=1e-6
        )
    assert linear_inversion(records, records.counts) == pytest.approx(matrix, abs=1e-6)


@pytest.mark.parametrize(("width", "noise"), [(4, 0), (4, 0.1), (5, 0)])
def test_a_ghz_state_keeps_its_coherence(width, noise):
    matrix = (1 - noise) * DensityMatrix(ghz(width)).data + noise * np.eye(2**width) / 2**width
    model = NeuralDensityMatrix.fit(measured(matrix), seed=0)
    assert model.converged
    assert state_fidelity(model.to_density_matrix(), matrix, validate=False) > 0.99
    assert model.to_density_matrix().expectation_value(Pauli("X" * width)).real > 0.97 - noise


@pytest.mark.parametrize("kind", [NeuralWavefunction, NeuralDensityMatrix])
def test_a_model_too_small_for_its_data_says_so(kind):
    options = {"num_auxiliary": 1} if kind is NeuralDensityMatrix else {}
    with pytest.warns(UserWarning, match="does not explain its data"):
        model = kind.fit(measured(DensityMatrix(ghz(2)).data), num_hidden=0, seed=1, **options)
    assert not model.converged


@pytest.mark.parametrize(("width", "shots"), [(2, 30), (8, 100), (12, 5000)])
def test_the_test_spares_the_truth_and_catches_a_lost_parity(width, shots):
    rng, outcomes = np.random.default_rng(1), np.tile(np.arange(2**width), 10)
    truth = rng.dirichlet(np.ones(2**width))
    even = truth * (np.bitwise_count(np.arange(2**width)) % 2 == 0)

    def fails(chances):
        counts = rng.multinomial(shots, chances / chances.sum(), 10).ravel()
        records = BasisCounts.from_samples(
            width, np.arange(10).repeat(2**width), 0 * outcomes, outcomes, counts
        )
        return misfit(records, np.log(truth[records.outcomes])) > 0

    assert np.mean([fails(truth) for _ in range(40)]) <= 0.05
    assert fails(even)


@pytest.mark.parametrize("method", ["eigenvector", "sampled"])
def test_the_purity_has_an_error_bar(method):
    bell = ghz(2)
    bell.append(depolarizing_error(0.2, 2), [0, 1])
    estimator = NeuralDistillationEstimator(method=method, resamples=6, seed=1)
    found = estimator.run([(bell, "XX")]).result()[0].metadata
    assert abs(found["purity"] - 0.73) < SIGMAS * found["purity_stds"] < 0.08


COUNTS = {"ZZZ": {"001": 2, "110": 1, "011": 10}}


@pytest.mark.parametrize(
    "counts",
    [
        {"0x1": 2, "0x6": 1, "0x3": 10},
        json.loads(json.dumps({1: 2, 6: 1, 3: 10})),
        {(1, 1, -1): 2, (-1, -1, 1): 1, (1, -1, -1): 10},
        {"1 1 -1": 2, "-1,-1,+1": 1, "(1, -1, -1)": 10},
        {(0, 0, 1): 2, (1, 1, 0): 1, (0, 1, 1): 10},
    ],
)
def test_forms_of_keys(counts):
    assert PauliMeasurements.from_counts({"ZZZ": counts}).to_counts() == COUNTS


def test_keys_that_could_be_decimal_or_binary():
    with pytest.raises(ValueError, match="could be decimal"):
        PauliMeasurements.from_counts({"ZZZZ": {"10": 1, "1": 1}})


@pytest.mark.parametrize(
    "text",
    [
        "bitstring,count\n001,2\n110,1\n011,10\n",
        "001 2\n110 1\n011 10",
        "q0,q1,q2\n" + "1,0,0\n" * 2 + "0,1,1\n" + "1,1,0\n" * 10,
        "q2,q0,q1\n" + "0,1,0\n" * 2 + "1,0,1\n" + "0,1,1\n" * 10,
        "0,1,2\n" + "0,0,1\n" * 2 + "1,1,0\n" + "0,1,1\n" * 10,
        "1 1 -1\n" * 2 + "-1.0 -1.0 1.0\n" + "+1 -1 -1\n" * 10,
    ],
)
def test_forms_of_files(text, tmp_path):
    (tmp_path / "shots").write_text(text)
    assert PauliMeasurements.from_files(tmp_path / "shots").to_counts() == COUNTS


def test_counts_that_look_like_bits(tmp_path):
    (path := tmp_path / "shots").write_text("bitstring,count\n0010,1\n0100,1")
    assert PauliMeasurements.from_files(path).to_counts() == {"ZZZZ": {"0010": 1, "0100": 1}}
    path.write_text("0010,1\n0100,1")
    with pytest.raises(ValueError, match="could be counts"):
        PauliMeasurements.from_files(path)


def test_the_header_of_pandas_on_two_qubits(tmp_path):
    (path := tmp_path / "shots").write_text("0,1\n1,1\n0,0\n")
    with pytest.warns(UserWarning, match="header=True"):
        assert PauliMeasurements.from_files(path).shots == 3
    assert [PauliMeasurements.from_files(path, header=each).shots for each in (True, False)] == [
        2,
        3,
    ]
    (tmp_path / "bases").write_text("0,1\nZ,Z\nX,Y\n")
    assert PauliMeasurements.from_files(path, tmp_path / "bases").to_counts() == {
        "ZZ": {"11": 1},
        "XY": {"00": 1},
    }
