import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Kraus, Statevector, random_quantum_channel, random_statevector
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_xtools.fidelity.verifiers._unprepare import (
    append_unprepare,
    num_angles,
    unprepare_angles,
)

from ..support import ghz
from .support import GATES, METHODS, brickwork, noisy, true_fidelity, without_sampling

every_method = pytest.mark.parametrize("method", METHODS)


def assert_exact(prepared, ideal, **options):
    error = without_sampling(prepared, ideal, **options) - true_fidelity(prepared, ideal)
    assert abs(error) < 1e-10


@every_method
@pytest.mark.parametrize("gate", GATES)
@pytest.mark.parametrize("num_qubits", range(2, 7))
def test_mixed_states_and_every_crossing_gate(num_qubits, gate, method):
    layers = 2 if method == "published" and gate in ("rzz", "swap", "random") else 4
    ideal = brickwork(num_qubits, layers, num_qubits, gate)
    assert_exact(noisy(ideal, 0), ideal, method=method, partition=range(num_qubits // 2))


@given(st.integers(2, 5), st.integers(0, 2**31), st.sampled_from(["auto", "hadamard"]))
def test_unrelated_random_circuits(num_qubits, seed, method):
    ideal = random_circuit(num_qubits, 2, max_operands=2, seed=seed)
    prepared = noisy(random_circuit(num_qubits, 2, seed=seed + 1), seed, strength=0.7)
    assert_exact(prepared, ideal, method=method)


@every_method
def test_a_wide_gate_and_a_scattered_side(method):
    ideal = QuantumCircuit(4)
    ideal.h(range(3))
    ideal.ccx(0, 1, 3)
    ideal.cry(0.7, 2, 3)
    prepared = noisy(ideal, 1)
    prepared.reset(0)
    assert_exact(prepared, ideal, method=method, partition=[3, 1] if method != "published" else [2])


@pytest.mark.parametrize("angle", [1e-9, 1e-5, np.pi / 2 - 1e-6, np.pi])
def test_gates_close_to_special_ones(angle):
    ideal = QuantumCircuit(2)
    ideal.ry(0.4, 0)
    ideal.ry(1.1, 1)
    ideal.rzz(angle, 0, 1)
    for method in ("schmidt", "hadamard"):
        assert_exact(noisy(ideal, 0, strength=0.9), ideal, method=method)


def test_a_loaded_state_as_the_ideal():
    ideal = QuantumCircuit(4)
    ideal.initialize(random_statevector(16, seed=1))
    assert abs(without_sampling(ideal, ideal) - 1) < 1e-8


def test_a_qubit_that_only_the_prepared_circuit_touches_counts():
    ideal = QuantumCircuit(5).compose(ghz(3), [0, 2, 4])
    prepared = ideal.copy()
    prepared.ry(1.0, 1)
    assert without_sampling(prepared, ideal) == pytest.approx(np.cos(0.5) ** 2)


@every_method
def test_compiled_for_a_device(method):
    ideal = brickwork(4, 3, 0, "cx")
    ideal.cx(0, 3)
    prepared = ideal.copy()
    prepared.ry(0.8, 2)
    estimate = without_sampling(prepared, ideal, method=method, target=FakeGuadalupeV2())
    assert estimate == pytest.approx(true_fidelity(prepared, ideal), abs=1e-7)


@pytest.mark.parametrize("num_qubits", range(1, 5))
def test_one_circuit_undoes_any_state(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    append_unprepare(circuit, range(num_qubits), iter(ParameterVector("a", num_angles(num_qubits))))
    states = np.array([random_statevector(2**num_qubits, seed=0).data, np.eye(2**num_qubits)[-1]])
    for state, angles in zip(states, unprepare_angles(states), strict=True):
        undone = Statevector(state).evolve(circuit.assign_parameters(angles))
        assert abs(undone.data[0]) == pytest.approx(1)


@pytest.mark.parametrize("width", [3, 4], ids=["by Aer", "one operator at a time"])
def test_a_wide_channel(width):
    ideal = brickwork(4, 2, 0)
    channel = Kraus(random_quantum_channel(2**width, rank=2, seed=0))
    assert_exact(ideal.compose(channel.to_instruction(), range(width)), ideal)
