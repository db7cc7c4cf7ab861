"""Estimates of operators that no memory could hold."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQD, VQE
from qiskit_algorithms.optimizers import SLSQP
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import (
    BandedOperator,
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    XBMEstimator,
)

from ..support import (
    ALLOCATIONS,
    SIGMAS,
    CheckedRuntime,
    assert_calibrated,
    assert_close,
    entangled,
    estimate,
    expectation,
    ghz,
    repeated,
)

LAPLACIAN = {-1: -1, 0: 2, 1: -1}


def plane_wave(num_qubits, *wave_numbers):
    circuit = QuantumCircuit(num_qubits * len(wave_numbers))
    circuit.h(circuit.qubits)
    for qubit in range(circuit.num_qubits):
        axis, bit = divmod(qubit, num_qubits)
        circuit.p(np.angle(np.exp(1j * wave_numbers[axis] * 2**bit)), qubit)
    return circuit


def basis_state(num_qubits, index):
    circuit = QuantumCircuit(num_qubits)
    circuit.x([qubit for qubit in range(num_qubits) if index >> qubit & 1])
    return circuit


def test_a_plane_wave_on_40_qubits():
    result = estimate(plane_wave(40, 0.7), BandedOperator(40, LAPLACIAN), default_shots=5000)
    assert_close(result.data, 2 - 2 * np.cos(0.7) * (1 - 2.0**-40))
    assert result.metadata["num_circuits"] <= 41
    assert result.data.stds < 0.1


@pytest.mark.parametrize("width", [40, 62])
def test_the_deepest_mask(width):
    circuit = ghz(width)
    circuit.x(width - 1)
    result = estimate(circuit, BandedOperator(width, LAPLACIAN), default_shots=2000)
    assert_close(result.data, 1)
    assert result.data.stds < 0.1


@pytest.mark.parametrize("busy", [0, 12])
def test_a_wide_circuit_that_is_mostly_idle(busy):
    circuit = QuantumCircuit(26)
    for qubit in range(busy):
        circuit.h(qubit)
    result = estimate(circuit, BandedOperator(26, LAPLACIAN), default_shots=1000)
    assert_close(result.data, 2 / 2**busy)


def test_a_laplacian_on_three_axes_of_24_qubits():
    line, same, ks = BandedOperator(24, LAPLACIAN), BandedOperator(24, {0: 1}), (0.4, 1.1, 2.5)
    operator = (same ^ same ^ line) + 2 * (same ^ line ^ same) + 3 * (line ^ same ^ same)
    result = estimate(plane_wave(24, *ks), operator, default_shots=5000)
    assert_close(result.data, np.dot([1, 2, 3], 2 - 2 * np.cos(ks) * (1 - 2.0**-24)))
    assert result.data.stds < 0.5


def test_a_function_that_its_sample_takes_for_zero_is_still_measured():
    spike = BandedOperator(50, {0: lambda rows: 7.0 * (rows == 123_456_789)})
    circuit = basis_state(50, 123_456_789)
    circuit.h(0)
    result = estimate(circuit, spike, default_shots=1000)
    assert_close(result.data, 3.5)
    assert result.data.stds < 0.2


@pytest.mark.parametrize(
    ("entry", "options", "message"),
    [
        (np.nan, {}, "diagonal 0 returned nan at row 123456789"),
        (3, {"bound": 2}, "diagonal 0 returned 3 at row 123456789"),
        (1j, {"hermitian": True}, "declared hermitian"),
    ],
)
def test_faults_outside_the_sample_are_caught_when_read(entry, options, message):
    diagonals = {0: lambda rows: np.where(rows == 123_456_789, entry, 1)}
    operator = BandedOperator(50, diagonals, **options)
    with pytest.raises(ValueError, match=message):
        estimate(basis_state(50, 123_456_789), operator, default_shots=100)


def test_a_changed_function_is_read_again():
    level, estimator = [1.0], XBMEstimator(default_precision=0)
    operator = BandedOperator(2, {0: lambda rows: level[0] + rows}, hermitian=True)
    for level[0] in (1.0, 5.0):
        result = estimator.run([(QuantumCircuit(2), operator)]).result()[0]
        assert result.data.evs == pytest.approx(level[0])


@pytest.mark.full
@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_error_bars(allocation):
    diagonals = {-1: np.sin, 0: np.cos, 1: lambda rows: 1 + np.sin(rows + 1), 2: 0.5}
    operator = BandedOperator(4, diagonals)
    operator, circuit = operator + operator.adjoint(), entangled(4)
    data = repeated(circuit, operator, 300, allocation=allocation, default_shots=4000).data
    assert_calibrated(data.evs, data.stds, expectation(circuit, operator.to_matrix()).real)


@pytest.mark.full
def test_readout_mitigation_on_a_wide_operator():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.06, 0.94]]))
    options = {"backend_options": {"noise_model": noise, "method": "matrix_product_state"}}
    operator = BandedOperator(16, {**LAPLACIAN, 0: lambda rows: rows / 2**16}, hermitian=True)
    exact = 0.5 - 2 * np.cos(0.3)
    sampler = SamplerV2(seed=1, options=options)
    result = estimate(plane_wave(16, 0.3), operator, sampler=sampler, default_shots=2**16)
    assert_close(result.data, exact)
    assert abs(result.metadata["raw_evs"] - exact) > SIGMAS * result.data.stds


def test_on_a_fake_backend_and_with_qubit_reuse():
    operator, circuit = BandedOperator(3, LAPLACIAN, periodic=True), plane_wave(3, np.pi / 4)
    exact = 2 - np.sqrt(2)
    result = estimate(circuit, operator, sampler=CheckedRuntime(FakeManilaV2(), 1))
    assert abs(result.data.evs - exact) < 0.03 + SIGMAS * result.data.stds
    assert_close(estimate(circuit, operator, reuse_qubits=True).data, exact)


def test_qubit_wise_grouping_refuses_to_store_a_huge_operator():
    estimator = XBMEstimator(grouping="qubit_wise")
    assert estimator.plan(BandedOperator(40, {0: np.cos, 2**39: 1})).max_cnots == 0
    with pytest.raises(ValueError, match="would store"):
        estimator.plan(BandedOperator(40, LAPLACIAN))


def test_vqe_and_vqd():
    operator = BandedOperator(2, {**LAPLACIAN, 0: lambda rows: 2 + rows}, hermitian=True)
    levels, ansatz = np.linalg.eigvalsh(operator.to_matrix()), real_amplitudes(2, reps=1)
    estimator, start = XBMEstimator(default_precision=0), np.ones(4)
    vqe = VQE(estimator, ansatz, SLSQP(), initial_point=start)
    result = vqe.compute_minimum_eigenvalue(operator, [operator, 0 * operator])
    assert result.eigenvalue == pytest.approx(levels[0], abs=1e-5)
    assert [own[0] for own in result.aux_operators_evaluated] == pytest.approx([levels[0], 0], 1e-4)
    vqd = VQD(estimator, CutFidelityEstimator(seed=1), ansatz, SLSQP(), k=1, initial_point=start)
    assert vqd.compute_eigenvalues(operator).eigenvalues[0] == pytest.approx(levels[0], abs=1e-5)


def test_distillation_takes_it_as_it_takes_the_stored_matrix():
    operator, circuit = BandedOperator(2, {**LAPLACIAN, 2: np.cos}), entangled(2)
    pub = circuit, [operator, operator.to_matrix()]
    result = NeuralDistillationEstimator(seed=1, resamples=4).run([pub]).result()[0]
    exact = expectation(circuit, operator.to_matrix())
    assert result.data.evs[0] == pytest.approx(result.data.evs[1])
    assert_close(result.data, exact)
    assert (abs(result.metadata["raw_evs"] - exact) < SIGMAS * result.metadata["raw_stds"]).all()
