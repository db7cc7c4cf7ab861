import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import MPSEstimator, XBMEstimator, mps_ansatz, schwinger_hamiltonian, train_mps

from ..support import (
    CheckedRuntime,
    RecordingAer,
    assert_calibrated,
    assert_close,
    estimate,
    expectation,
    ghz,
    repeated,
    tridiagonal,
)


def staircase(num_sites, bond=4, **options):
    ansatz = mps_ansatz(num_sites, bond, **options)
    return ansatz.assign_parameters(np.random.default_rng(0).normal(size=ansatz.num_parameters))


@pytest.mark.parametrize(
    ("circuit", "observable", "grouping", "width"),
    [
        (staircase(8), schwinger_hamiltonian(8), "auto", 3),
        (staircase(8, 2, periodic=True), schwinger_hamiltonian(8), "auto", 3),
        (staircase(5, 2), tridiagonal(5), "auto", 2),
        (staircase(9, 2), tridiagonal(9), "auto", 3),
        (staircase(7, 2, block="complex").reverse_bits(), 1j * tridiagonal(7), "published", 3),
    ],
)
def test_circuits_stay_narrow_and_right(circuit, observable, grouping, width):
    matrix = observable.to_matrix() if hasattr(observable, "to_matrix") else observable
    options = {"reuse_qubits": True, "grouping": grouping}
    recorder = RecordingAer(seed=1)
    on_aer = estimate(circuit, observable, sampler=recorder, default_shots=2000, **options)
    assert max(circuit.num_qubits for circuit in recorder.circuits) == width
    exact = expectation(circuit, matrix)
    assert_close(on_aer.data, exact)
    assert_close(estimate(circuit, observable, default_shots=10**6, **options).data, exact)
    assert estimate(circuit, observable, precision=0, **options).data.evs == pytest.approx(exact)


@pytest.mark.full
def test_error_bars_hold_with_reuse():
    circuit, hamiltonian = staircase(6), schwinger_hamiltonian(6)
    data = repeated(circuit, hamiltonian, 200, default_shots=4000, reuse_qubits=True).data
    assert_calibrated(data.evs, data.stds, expectation(circuit, hamiltonian.to_matrix()).real)


@pytest.mark.full
def test_a_hundred_sites_have_a_useful_error_bar():
    hamiltonian = schwinger_hamiltonian(100)
    circuit = train_mps(mps_ansatz(100), hamiltonian, seed=0).circuit
    exact = MPSEstimator().run([(circuit, hamiltonian)]).result()[0].data.evs
    data = estimate(circuit, hamiltonian, BindingsArray(shape=2), reuse_qubits=True).data
    assert_close(data, exact)
    # The sample's own standard error is 0.15; the range of the terms alone would give 3.4.
    assert data.stds.max() < 0.18


def test_a_preparation_that_resets_and_measures():
    circuit = QuantumCircuit(4, 1).compose(staircase(4, 2))
    circuit.reset(1)
    circuit.measure(2, 0)
    circuit.compose(ghz(2), [1, 2], inplace=True)
    observables = ["XXZI", "IZZI", "ZIIX"]
    exact = estimate(circuit, observables, precision=0).data.evs
    assert_close(estimate(circuit, observables, default_shots=10**7, reuse_qubits=True).data, exact)


@pytest.mark.parametrize("own_transpiler", [False, True])
def test_more_sites_than_the_device_has_qubits(own_transpiler):
    backend, ansatz = FakeManilaV2(), mps_ansatz(7, 2)
    options = {"reuse_qubits": True, "seed": 1}
    if own_transpiler:
        options["transpiler"] = generate_preset_pass_manager(1, backend, seed_transpiler=0)
    hamiltonian = schwinger_hamiltonian(7)
    trained = train_mps(ansatz, hamiltonian, seed=0)
    pub = ansatz, hamiltonian, trained.parameters
    noiseless = XBMEstimator(target=backend, **options).run([pub]).result()[0]
    assert_close(noiseless.data, trained.energy)
    sampler = CheckedRuntime(backend, seed=1)
    noisy = XBMEstimator(sampler, default_shots=600, **options).run([pub]).result()[0]
    assert trained.energy - 3 * noisy.data.stds < noisy.data.evs < 0
    used = [{qubit for step in circuit for qubit in step.qubits} for circuit in sampler.circuits]
    assert len(set.union(*used)) == 2 or own_transpiler


def test_refusals_come_before_any_shot():
    with pytest.raises(ValueError, match="StatevectorSampler"):
        XBMEstimator(StatevectorSampler(), reuse_qubits=True)
    sampler = CheckedRuntime(FakeManilaV2())
    estimator = XBMEstimator(sampler, reuse_qubits=True, grouping="published")
    with pytest.raises(ValueError, match="takes 6 qubits"):
        estimator.run([(staircase(9, periodic=True), schwinger_hamiltonian(9))])
    assert not sampler.circuits


def test_extrapolation_on_a_target_without_cnots():
    target = GenericBackendV2(3, ["cz", "sx", "rz", "x"], seed=1).target
    options = {"resilience": {"zne_mitigation": True}, "default_shots": 2000}
    data = estimate(ghz(5), "XXXXX", target=target, reuse_qubits=True, options=options).data
    assert_close(data, 1)
