"""The circuits of every kind of problem, without shot noise, against the closed form."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AncillaRegister
from qiskit.circuit.library import grover_operator
from qiskit.quantum_info import Statevector
from qiskit_algorithms import EstimationProblem

from qiskit_xtools.amplitude.circuits import grover_blocks

from ..support import entangled
from .support import angle, one_qubit


def final_state(blocks, runs, values=()):
    state = Statevector.from_int(0, 2**blocks.num_qubits)
    for names, repetitions in runs:
        for name in names * repetitions:
            state = state.evolve(
                blocks.steps[name].assign_parameters(values if name == "either" else [])
            )
    return state


def assert_amplifies(problem, amplitude, ancillary_operator=None):
    blocks = grover_blocks(problem, ancillary_operator)
    for (depth, lag), ancillary in product([(0, 0), (1, 1), (3, 1), (3, 2), (3, 3)], [False, True]):
        state = final_state(blocks, *blocks.amplified(depth, lag, ancillary=ancillary))
        found = state.probabilities([blocks.flag])[1]
        expected = np.sin((2 * depth + 1 - 4 * lag * ancillary) * angle(min(amplitude, 1))) ** 2
        assert found == pytest.approx(expected, abs=1e-6)
    assert final_state(blocks, blocks.echo(3)).probabilities()[0] == pytest.approx(1)
    return blocks


@pytest.mark.filterwarnings("ignore:is_good_state is")
@given(st.permutations(range(4)), st.integers(1, 3), st.integers(0, 255) | st.none())
def test_any_objective_qubits_and_predicate(order, num_bits, table):
    qubits, circuit = order[:num_bits], entangled(4)
    is_good = None if table is None else lambda label: bool(table >> int(label, 2) & 1)
    problem = EstimationProblem(circuit, qubits, is_good_state=is_good)
    labelled = Statevector(circuit).probabilities_dict(qubits)
    assert_amplifies(
        problem, sum(p for label, p in labelled.items() if problem.is_good_state(label))
    )


@pytest.mark.parametrize("bit", "01")
def test_a_predicate_on_one_bit_adds_no_qubit(bit):
    problem = EstimationProblem(entangled(3), [2, 0], is_good_state=lambda label: label[-1] == bit)
    blocks = assert_amplifies(problem, Statevector(entangled(3)).probabilities([2])[int(bit)])
    assert (blocks.flag, blocks.num_qubits) == (2, 3)


def test_ancillas_need_not_be_clean():
    circuit = QuantumCircuit(2)
    circuit.add_register(AncillaRegister(1))
    circuit.compose(entangled(3), inplace=True)
    assert_amplifies(EstimationProblem(circuit, 1), Statevector(circuit).probabilities([1])[1])


def test_a_rescaled_problem():
    assert_amplifies(one_qubit(0.8).rescale(0.5), 0.2)


def test_a_custom_operator_that_is_one_rotation():
    rotation = QuantumCircuit(1)
    rotation.ry(4 * angle(0.2), 0)
    assert_amplifies(one_qubit(0.2, grover_operator=rotation), 0.2)


@pytest.mark.parametrize("own_ancillary", [False, True])
def test_a_custom_operator_with_an_ancilla_and_a_predicate(own_ancillary):
    circuit, oracle, idle = entangled(2), QuantumCircuit(3), QuantumCircuit(3)
    oracle.cx([0, 1], 2)
    oracle.z(2)
    oracle.cx([0, 1], 2)
    custom, plain = (
        grover_operator(marks, idle.compose(circuit), reflection_qubits=[0, 1])
        for marks in (oracle, idle)
    )
    problem = EstimationProblem(
        circuit, [0, 1], custom, is_good_state=lambda label: label in ("01", "10")
    )
    amplitude = Statevector(circuit).probabilities()[1:3].sum()
    assert_amplifies(problem, amplitude, plain if own_ancillary else None)


def test_an_operator_for_other_good_states_is_refused():
    circuit, oracle = QuantumCircuit(2), QuantumCircuit(2)
    circuit.ry(1.0, [0, 1])
    oracle.z(0)
    problem = EstimationProblem(circuit, 1, grover_operator(oracle, circuit))
    with pytest.raises(ValueError, match=r"cannot be derived.*ancillary_operator"):
        grover_blocks(problem, None)


def test_an_operator_that_is_slightly_or_subtly_wrong():
    stale = QuantumCircuit(1)
    stale.ry(4 * angle(0.21), 0)
    with pytest.warns(UserWarning, match="does not quite fit"):
        grover_blocks(one_qubit(0.2, grover_operator=stale), None)
    with pytest.raises(ValueError, match="must only reflect"):
        grover_blocks(one_qubit(0.21, grover_operator=stale), ancillary_operator=stale)
    circuit, oracle = QuantumCircuit(2), QuantumCircuit(2)
    circuit.ry(1.0, [0, 1])
    oracle.z(1)
    partial = grover_operator(oracle, circuit, reflection_qubits=[0])
    with pytest.raises(ValueError, match="reflect about the prepared state"):
        grover_blocks(EstimationProblem(circuit, 1, partial), None)


def test_likely_slips_get_a_warning():
    with pytest.warns(UserWarning, match="False for every outcome.*strings"):
        grover_blocks(one_qubit(0.2, is_good_state=lambda label: label == 1), None)
    compiled = transpile(entangled(2), coupling_map=[[0, 1], [1, 2]], initial_layout=[2, 1])
    with pytest.warns(UserWarning, match="physical"):
        grover_blocks(EstimationProblem(compiled, 0), None)
