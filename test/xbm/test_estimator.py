"""The Estimator V2 contract, and bad input."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import MatrixOperator, XBMEstimator

from ..support import (
    ALLOCATIONS,
    Recorder,
    assert_close,
    dense_terms,
    entangled,
    estimate,
    expectation,
    ghz,
    tridiagonal,
)

ANSATZ = real_amplitudes(2, reps=1)
VALUES = np.random.default_rng(1).uniform(0, 6, (3, 2, 4))


def test_the_result_has_the_v2_form():
    estimator, circuit = XBMEstimator(seed=1), ghz(2)
    circuit.metadata = {"mine": 1}
    job = estimator.run(iter([(circuit, "ZI")]))
    assert isinstance(estimator, BaseEstimatorV2)
    assert isinstance(job, BasePrimitiveJob)
    (result,) = job.result()
    assert job.done()
    assert job.result().metadata == {"version": 2}
    assert isinstance(result.data.evs, np.ndarray)
    assert result.metadata == {
        "target_precision": None,
        "shots": 16_384,
        "calibration_shots": 0,
        "readout_mitigation": False,
        "raw_evs": result.data.evs,
        "num_circuits": 1,
        "circuit_metadata": {"mine": 1},
    }
    assert len(estimator.run([]).result()) == 0


@pytest.mark.parametrize(
    "pub",
    [
        (ANSATZ, "XZ", VALUES[0, 0]),
        (ANSATZ, Pauli("-YY"), VALUES),
        (ANSATZ, PauliList(["XX", "-ZI"]), VALUES),
        (ANSATZ, [[{"XX": 1, Pauli("-IZ"): 2}], [SparseObservable("ZX")], ["II"]], VALUES[0]),
        (ANSATZ, ["XX", "XX", SparsePauliOp(["ZZ", "ZZ", "II"])], VALUES[:, :1]),
        (ANSATZ, np.array([["XI", "IX"]]), {tuple(ANSATZ.parameters)[::-1]: VALUES}),
        (
            ANSATZ,
            ObservablesArray(["XI", "ZZ"]),
            dict(zip(ANSATZ.parameters, VALUES.T[..., 0], strict=True)),
        ),
        (ghz(2), ["XX", "ZI"], np.empty((3, 1, 0))),
        (ghz(2), "XX", []),
        EstimatorPub.coerce((ANSATZ, ["XI", "ZZ"], VALUES)),
    ],
)
def test_pubs_broadcast_as_in_qiskit(pub):
    expected = StatevectorEstimator().run([pub]).result()[0].data
    exact = XBMEstimator().run([pub], precision=0).result()[0].data
    assert exact.shape == exact.evs.shape == exact.stds.shape == expected.shape
    np.testing.assert_allclose(exact.evs, expected.evs, atol=1e-12)
    assert_close(XBMEstimator(seed=1).run([pub]).result()[0].data, expected.evs)


def test_matrices_of_every_kind_mix_with_paulis():
    dense = dense_terms({"XZ": 1, "IX": 2})
    kinds = [dense, dense.tolist(), Operator(dense), scipy.sparse.csr_matrix(dense)]
    kinds += [MatrixOperator(dense), {"XZ": 1, "IX": 2}]
    result = estimate(ANSATZ, [[kind] for kind in kinds], VALUES[0])
    expected = [expectation(ANSATZ.assign_parameters(row), dense) for row in VALUES[0]]
    assert (result.data.evs.shape, result.data.evs.dtype) == ((6, 2), float)
    assert_close(result.data, expected)
    assert result.metadata["shots"] == 2 * 16_384


def test_observables_share_settings_and_shots():
    result = estimate(entangled(3), [tridiagonal(3), "IXX", "IYY", "ZZI", "1ZX"])
    assert (result.metadata["num_circuits"], result.metadata["shots"]) == (4, 16_384)


def test_a_row_pays_only_for_its_own_observables():
    result = estimate(ANSATZ, ["XX", "ZZ"], VALUES[0], default_shots=10_000)
    np.testing.assert_allclose(result.data.stds, np.sqrt(1 - result.data.evs**2) / 100, rtol=0.02)


@pytest.mark.parametrize("allocation", ALLOCATIONS)
@pytest.mark.parametrize("precision", [None, 0, 0.1])
def test_constants_and_zeros(precision, allocation):
    observables = [{"II": 3}, SparsePauliOp(["XX", "XX"], [1, -1]), np.zeros((4, 4))]
    result = estimate(ghz(2), observables, precision=precision, allocation=allocation)
    assert (result.data.evs.tolist(), result.data.stds.tolist()) == ([3, 0, 0], [0, 0, 0])
    assert result.metadata["shots"] == 0
    identity = estimate(ghz(2), 2 * np.eye(4), precision=precision, allocation=allocation).data
    assert (identity.evs, identity.stds) == pytest.approx((2, 0))


def test_empty_arrays_spend_nothing():
    for result in (estimate(ghz(2), []), estimate(ANSATZ, "ZZ", np.empty((0, 4)))):
        assert (result.data.evs.shape, result.metadata["shots"]) == ((0,), 0)


def test_the_pubs_precision_comes_before_the_runs_and_the_default():
    estimator = XBMEstimator(default_precision=0.3, seed=1)
    pubs = [(ghz(2), "ZI", None, 0.1), (ghz(2), "ZI")]
    for precision, expected in ((0.2, [0.1, 0.2]), (None, [0.1, 0.3])):
        results = estimator.run(pubs, precision=precision).result()
        assert [result.metadata["target_precision"] for result in results] == expected


def test_default_shots_keep_to_max_shots():
    with pytest.warns(UserWarning, match="over max_shots=500"):
        assert estimate(ghz(2), "ZI", max_shots=500).metadata["shots"] == 500


def test_one_seed_gives_one_sequence_even_with_jobs_in_flight_together():
    def sequence(estimator):
        jobs = [estimator.run([(entangled(3), tridiagonal(3))]) for _ in range(4)]
        return [float(job.result()[0].data.evs) for job in jobs]

    first = sequence(XBMEstimator(seed=5))
    assert len(set(first)) == 4
    assert sequence(XBMEstimator(seed=5)) == first != sequence(XBMEstimator(seed=6))


def test_inputs_are_neither_changed_nor_remembered_by_identity():
    estimator, circuit, matrix = XBMEstimator(), QuantumCircuit(1), np.diag([1.0, 2.0])
    jobs = [estimator.run([(circuit, matrix)], precision=0)]
    assert circuit == QuantumCircuit(1)
    circuit.x(0)
    jobs.append(estimator.run([(circuit, matrix)], precision=0))
    matrix[1, 1] = 5
    jobs.append(estimator.run([(circuit, matrix)], precision=0))
    assert [job.result()[0].data.evs for job in jobs] == [1, 2, 5]


def test_estimators_and_jobs_can_be_copied_and_pickled():
    estimator, pubs = XBMEstimator(seed=1), [(entangled(2), tridiagonal(2))]
    job = estimator.run(pubs)
    assert pickle.loads(pickle.dumps(job)).result()[0].data.evs == job.result()[0].data.evs
    twins = estimator, copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))
    assert len({float(twin.run(pubs).result()[0].data.evs) for twin in twins}) == 1


@pytest.mark.parametrize("sampler", [None, SamplerV2(seed=1)])
def test_a_teleported_state(sampler):
    circuit = QuantumCircuit(3, 2)
    circuit.ry(0.8, 0)
    circuit.compose(ghz(2), [1, 2], inplace=True)
    circuit.compose(ghz(2).inverse(), [0, 1], inplace=True)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    result = estimate(circuit, ["XII", "ZII"], sampler=sampler, default_shots=4000)
    assert_close(result.data, [np.sin(0.8), np.cos(0.8)])


def test_an_ancilla_may_be_measured_and_left():
    circuit = QuantumCircuit(2, 1).compose(ghz(2))
    circuit.measure(1, 0)
    circuit.ry(0.5, 0)
    assert estimate(circuit, "IX", precision=0).data.evs == pytest.approx(0, abs=1e-12)
    with pytest.raises(ValueError, match="ends in measurements, on qubit 1"):
        estimate(circuit, "XX")


def test_a_hundred_qubits():
    observable = {"X" * 100: 2, "Z" + "I" * 98 + "Z": 1, "YY" + "X" * 98: 0.5}
    result = estimate(ghz(100), observable, default_shots=100)
    assert result.data.evs == pytest.approx(2.5)


def measured():
    circuit = ghz(2)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("pub", "error", "message"),
    [
        ((ghz(2), "ZZZ"), ValueError, "2 qubits but an observable has 3.*apply_layout"),
        ((ghz(2), np.eye(8)), ValueError, "2 qubits but an observable has 3"),
        ((ghz(2), np.ones((4, 2))), ValueError, "square"),
        ((ghz(2), np.ones((2, 4, 4))), ValueError, "square"),
        ((ghz(2), np.full((4, 4), np.inf)), ValueError, "finite"),
        ((ghz(2), {"ZZ": np.nan}), ValueError, "finite"),
        ((ghz(2), SparseObservable.from_list([("ZZ", np.inf)])), ValueError, "finite"),
        ((ghz(2), SparsePauliOp("ZZ", Parameter("c"))), TypeError, "assign_parameters"),
        ((ghz(2), "ZQ"), ValueError, "made of I, X, Y, Z"),
        ((ghz(2), 3.0), TypeError, "Cannot use a float"),
        ((ghz(2), [["ZZ"], ["XX", "YY"]]), ValueError, "rectangular"),
        ((ghz(2), "ZZ", 0.01), ValueError, "fourth item"),
        ((ANSATZ, "ZZ"), ValueError, "4 unbound parameters"),
        ((ANSATZ, "ZZ", [1, 2]), ValueError, "circuit's 4 parameters"),
        ((ANSATZ, "ZZ", [1, 2, 3, 4j]), ValueError, "real numbers"),
        ((ANSATZ, "ZZ", [1, 2, 3, np.nan]), ValueError, "finite"),
        ((ANSATZ, "ZZ", BindingsArray({("a", "b", "c", "d"): np.ones(4)})), ValueError, "'a'"),
        ((ANSATZ, ["ZZ"] * 3, VALUES[0]), ValueError, r"\(3,\).*\(2,\).*broadcast"),
        ((measured(), "ZZ"), ValueError, "ends in measurements.*remove_final_measurements"),
        ((ghz(2), "ZZ", None, -0.1), ValueError, "non-negative; got -0.1"),
        ((ghz(2), "ZZ", None, np.nan), ValueError, "finite"),
        ((ghz(2), "ZZ", None, "high"), TypeError, "real number"),
        ((ghz(2), "ZZ", None, 0), ValueError, "precision=0.*sampler=None"),
        (("ZZ", ghz(2)), TypeError, "start with a QuantumCircuit"),
        (ghz(2), ValueError, "Wrap even a single pub"),
    ],
)
def test_a_bad_pub_is_refused_before_any_shot(pub, error, message):
    sampler = Recorder(SamplerV2())
    with pytest.raises(error, match=message):
        XBMEstimator(sampler).run([(ghz(2), "XX"), pub])
    assert not sampler.jobs


@pytest.mark.parametrize(
    "options",
    [
        {"default_shots": 0},
        {"default_shots": 2.5},
        {"max_shots": np.inf},
        {"max_shots": True},
        {"default_precision": -1},
        {"grouping": "masks"},
        {"allocation": None},
        {"readout_mitigation": "on"},
        {"reuse_qubits": "no"},
        {"seed": 0.5},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        XBMEstimator(**options)
