"""Samplers, fake backends and coupling maps."""

from unittest.mock import create_autospec

import numpy as np
import pytest
import scipy.sparse
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Batch, Sampler, Session
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2, FakeSherbrooke

from qiskit_xtools import MatrixOperator, XBMEstimator
from qiskit_xtools.execution import Device, Execution
from qiskit_xtools.execution.samplers import PendingJobs

from ..ibm_service import AS_IBM
from ..support import (
    CheckedRuntime,
    Recorder,
    assert_close,
    entangled,
    estimate,
    expectation,
    ghz,
    random_matrix,
    tridiagonal,
)

CIRCUIT = entangled(3)
OBSERVABLES = [MatrixOperator(random_matrix(3, seed=1, density=0.1)), SparsePauliOp(["XIY", "ZZI"])]
EXACT = [expectation(CIRCUIT, observable.to_matrix()) for observable in OBSERVABLES]


def noiseless(backend):
    simulator = AerSimulator.from_backend(backend)
    simulator.set_options(noise_model=None)
    return simulator


@pytest.mark.parametrize("compiled", [False, True], ids=["abstract", "isa"])
@pytest.mark.parametrize(
    "make",
    [
        lambda backend: None,
        lambda backend: StatevectorSampler(seed=1),
        lambda backend: SamplerV2(seed=1),
        lambda backend: SamplerV2.from_backend(backend, seed=1),
        lambda backend: BackendSamplerV2(backend=backend, options={"seed_simulator": 1}),
        lambda backend: CheckedRuntime(backend, seed=1),
    ],
    ids=["built-in", "statevector", "aer", "aer device", "backend", "runtime"],
)
def test_every_sampler(make, compiled):
    backend, circuit, observables = noiseless(FakeManilaV2()), CIRCUIT, OBSERVABLES
    if compiled:
        circuit = generate_preset_pass_manager(1, backend, initial_layout=[4, 0, 2]).run(circuit)
        observables = [observable.apply_layout(circuit.layout) for observable in observables]
    result = estimate(circuit, observables, sampler=make(backend), default_shots=10_001)
    assert_close(result.data, EXACT)
    assert result.metadata["shots"] == 10_001


@pytest.mark.parametrize("mode", [Batch, Session])
def test_runtime_modes_on_a_noisy_fake_backend(mode):
    corners = np.zeros((8, 8))
    corners[0, 7] = corners[7, 0] = 1
    with mode(FakeManilaV2()) as context:
        sampler = CheckedRuntime(context, seed=1)
        result = estimate(ghz(3), [corners, "IZZ"], sampler=sampler, default_shots=4000)
    assert sampler.circuits
    # Readout error takes a tenth or so off the ideal 1, and the state's own gates 0.02.
    assert np.all(result.metadata["raw_evs"] < 0.95)
    assert_close(result.data, 0.98)


@pytest.mark.full
def test_a_device_of_127_qubits_with_one_way_couplers():
    backend = FakeSherbrooke()
    isa = generate_preset_pass_manager(
        1, backend, initial_layout=[112, 126, 108], seed_transpiler=1
    ).run(CIRCUIT)
    placed = [observable.apply_layout(isa.layout) for observable in OBSERVABLES]
    for circuit, observables in ((CIRCUIT, OBSERVABLES), (isa, placed)):
        sampler = Recorder(SamplerV2(), backend.target)
        result = estimate(circuit, observables, sampler=sampler, target=backend, default_shots=3000)
        assert np.all(abs(result.data.evs - EXACT) < 5 * result.data.stds)


@pytest.mark.parametrize("qubits", [[0, 1, 2, 3, 5], [4, 0, 7, 2, 1, 10, 6], [14, 11, 13]])
def test_a_mask_on_connected_qubits_needs_no_swap(qubits):
    backend, size = FakeGuadalupeV2(), 2 ** len(qubits)
    corner = scipy.sparse.coo_array(([1.0], ([0], [size - 1])), shape=(size, size))
    sampler = Recorder(SamplerV2(), backend.target)
    operator = MatrixOperator(corner).apply_layout(qubits, 16)
    estimate(QuantumCircuit(16), operator, sampler=sampler, target=backend, default_shots=20)
    assert {circuit.num_nonlocal_gates() for circuit in sampler.circuits} == {len(qubits) - 1}


def test_all_pubs_and_rows_share_a_few_jobs(monkeypatch):
    monkeypatch.setattr(
        PendingJobs, "run", rounds := create_autospec(PendingJobs.run, side_effect=PendingJobs.run)
    )
    ansatz = real_amplitudes(5, reps=1)
    values = np.random.default_rng(1).uniform(0, 6, (6, ansatz.num_parameters))
    sampler = Recorder(SamplerV2())
    pubs = [(ansatz, tridiagonal(5), values), (ghz(2), ["XX", "ZZ"])]
    results = XBMEstimator(sampler, default_shots=10_000, service=AS_IBM).run(pubs).result()
    assert [result.metadata["shots"] for result in results] == [60_000, 10_000]
    assert sampler.shots == 70_000
    assert len(sampler.jobs) == rounds.call_count == 2


def test_qubits_that_the_target_does_not_connect():
    islands = GenericBackendV2(4, coupling_map=[[0, 1], [2, 3]], seed=1)
    sampler = Recorder(SamplerV2(), islands.target)
    options = {"sampler": sampler, "target": islands, "default_shots": 100}
    with pytest.raises(ValueError, match=r"does not connect.*qubit_wise"):
        estimate(QuantumCircuit(4), tridiagonal(4), **options)
    assert not sampler.jobs
    assert (
        estimate(QuantumCircuit(4), tridiagonal(4), grouping="qubit_wise", **options).data.stds < 1
    )


@pytest.mark.parametrize("options", [{}, {"default_precision": 0.05}, {"allocation": "published"}])
def test_the_simulator_given_a_target_spends_as_that_device_does(options, monkeypatch):
    """Adaptive rounds follow the counts, so the device is made to return the simulator's."""
    rounds, run = [], Execution._run_round
    simulator = XBMEstimator(target=FakeManilaV2())._device

    def logged(execution, experiments, *arguments, **keywords):
        rounds[-1].append([(row.program.fingerprint, row.shots) for row in experiments])
        monkeypatch.setattr(execution, "rng", np.random.default_rng(len(rounds[-1])))
        monkeypatch.setattr(execution, "_engine", simulator.engine)
        return run(execution, experiments, *arguments, **keywords)

    monkeypatch.setattr(Execution, "_run_round", logged)
    monkeypatch.setattr(Device, "gate_noise", lambda *_: None)
    for sampler in (None, Sampler(FakeManilaV2())):
        rounds.append([])
        pub = real_amplitudes(3, reps=1), tridiagonal(3), np.ones((2, 6))
        result = estimate(*pub, sampler=sampler, target=FakeManilaV2(), **options)
        assert result.metadata["calibration_shots"] > 0
    assert rounds[0] == rounds[1]
