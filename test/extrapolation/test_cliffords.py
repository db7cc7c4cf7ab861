"""Nearest Cliffords and Pauli propagation, against Qiskit's own algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_clifford_circuit
from qiskit.quantum_info import Clifford, Operator, Pauli, StabilizerState

from qiskit_xtools._circuits import nearest_clifford, propagate


@given(st.integers(0, 2**31))
def test_propagation_gives_the_stabiliser_values(seed):
    circuit = random_clifford_circuit(3, 12, seed=seed)
    letters = np.array(list(np.ndindex(4, 4, 4)), dtype=np.uint8)
    state = StabilizerState(circuit)
    exact = [state.expectation_value(Pauli((row & 1, row >> 1))) for row in letters]
    np.testing.assert_array_equal(propagate(circuit, letters).values, exact)


def test_only_the_gates_in_a_strings_way_are_weighed():
    circuit = QuantumCircuit(4)
    circuit.cx([0, 1, 2], [1, 2, 3])
    z_on_each = np.eye(4, dtype=np.uint8)
    assert propagate(circuit, z_on_each, lambda *_: 1).weights.tolist() == [1, 2, 3, 3]


@given(st.integers(0, 2**31))
def test_small_turns_are_rounded_away_however_they_were_compiled(seed):
    circuit, rng = random_clifford_circuit(3, 10, seed=seed), np.random.default_rng(seed)
    turned = circuit.copy()
    for qubit in range(3):
        turned.rx(rng.uniform(0.05, 0.3), qubit)
    compiled = transpile(turned, basis_gates=["rz", "sx", "x", "cz"], optimization_level=0)
    twin = nearest_clifford(compiled)
    assert [step.name for step in twin.data] == [step.name for step in compiled.data]
    assert Clifford.from_operator(Operator(twin)) == Clifford(circuit)
    assert nearest_clifford(compiled, exactly=True) is None
    assert Operator(nearest_clifford(twin, exactly=True)).equiv(twin)


@pytest.mark.parametrize("add", [lambda c: c.t(0), lambda c: c.reset(0), lambda c: c.ccx(0, 1, 2)])
def test_some_gates_have_no_such_angles(add):
    add(circuit := QuantumCircuit(3))
    assert nearest_clifford(circuit) is None
