import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap

from qiskit_xtools import (
    MPSAnsatz,
    MPSEstimator,
    MPSGradient,
    mps_ansatz,
    schwinger_hamiltonian,
    schwinger_variational_ansatz,
)
from qiskit_xtools.mps.tensors._mpo import compress
from qiskit_xtools.operators import TermSum

from ..support import dense_terms, expectation, random_terms


def contracted(circuit, observables, values=None):
    return MPSEstimator().run([(circuit, observables, values)]).result()[0].data.evs


def unusual_gates():
    a, b, c = map(Parameter, "abc")
    inner = QuantumCircuit(2)
    inner.rzx(a * b, 0, 1)
    circuit = QuantumCircuit(6)
    circuit.initialize(random_statevector(4, seed=1), [0, 1])
    circuit.u(a, 0.3, 2 * b + 1, 2)
    circuit.cu(a, b, c, a - c, 1, 2)
    circuit.unitary(random_unitary(8, seed=2), [3, 1, 2])
    circuit.append(inner.to_gate(), [3, 4])
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XY", "ZZ"], [1, 0.5]), c.sin()), [4, 5])
    circuit.barrier()
    circuit.p(b, 4)
    circuit.cry(a, 4, 5, ctrl_state=0)
    circuit.mcp(c, [3, 4], 5)
    circuit.append(PauliEvolutionGate(SparseObservable("1+"), b), [4, 5])
    circuit.h(4)
    return circuit


ANSATZES = {
    "open": mps_ansatz(8),
    "blueprint": MPSAnsatz(6, 2, block="complex"),
    "periodic": mps_ansatz(8, periodic=True),
    "complex periodic": mps_ansatz(7, 2, block="complex", periodic=True),
    "tied": mps_ansatz(6, tied=True),
    "wide": mps_ansatz(6, 8),
    "product": mps_ansatz(3, 1),
    "one qubit": mps_ansatz(1),
    "reversed": mps_ansatz(9).reverse_bits(),
    "shuffled": QuantumCircuit(9).compose(mps_ansatz(7), [5, 0, 8, 2, 3, 7, 1]),
    "transpiled": transpile(mps_ansatz(7), basis_gates=["rz", "sx", "ecr"], seed_transpiler=0),
    "no staircase": schwinger_variational_ansatz(9, 2),
    "unusual gates": unusual_gates(),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")  # From Statevector.
@pytest.mark.parametrize("name", ANSATZES)
def test_values_and_gradients_equal_dense_algebra(name):
    ansatz, rng = ANSATZES[name], np.random.default_rng(1)
    terms = random_terms(ansatz.num_qubits, 30, seed=1)
    observable, matrix = SparsePauliOp.from_list(terms.items()), dense_terms(terms)
    values = rng.uniform(-3, 3, ansatz.num_parameters)

    def dense(at):
        return expectation(ansatz.assign_parameters(at), matrix).real

    assert contracted(ansatz, observable, values) == pytest.approx(dense(values), abs=1e-10)
    result = MPSGradient().run([ansatz], [observable], [values]).result()
    assert result.metadata[0]["value"] == pytest.approx(dense(values), abs=1e-10)
    for step in 1e-6 * rng.normal(size=(3, len(values))):
        difference = (dense(values + step) - dense(values - step)) / 2
        assert result.gradients[0] @ step == pytest.approx(difference, abs=1e-12)


@given(st.integers(1, 6), st.integers(0, 2**31))
def test_any_small_circuit_and_any_terms(num_qubits, seed):
    circuit = random_circuit(num_qubits, 3, seed=seed)
    terms = random_terms(num_qubits, 6, seed, alphabet="IIIXYZ01+-rl", hermitian=seed % 2)
    assert contracted(circuit, terms) == pytest.approx(expectation(circuit, dense_terms(terms)))


def test_real_states_with_complex_observables():
    circuit = mps_ansatz(4).assign_parameters(np.arange(42))
    for alphabet in ("IXYZ", "IYrl"):
        terms = random_terms(4, 20, 3, alphabet, hermitian=False)
        assert contracted(circuit, terms) == pytest.approx(expectation(circuit, dense_terms(terms)))


def test_many_unstructured_terms_are_split():
    terms = random_terms(9, 600, seed=2, alphabet="XYZ")
    assert len(compress(TermSum.coerce(terms), range(9), real_states=False)) > 1
    circuit = mps_ansatz(9, block="complex").assign_parameters(np.arange(294))
    expected = Statevector(circuit).expectation_value(SparsePauliOp.from_list(terms.items()))
    assert contracted(circuit, terms) == pytest.approx(expected)


def test_a_long_chain_equals_the_closed_form_for_a_product_state():
    sites, angles = np.arange(200), np.random.default_rng(0).uniform(0, np.pi, 200)
    z, x = np.cos(angles), np.sin(angles)
    fields, variances = np.cumsum(z + (-1) ** sites)[:-1] / 2, np.cumsum(1 - z**2)[:-1] / 4
    expected = x[1:] @ x[:-1] / 2 + (-1) ** sites @ z / 2 + (fields**2 + variances).sum()
    hamiltonian = schwinger_hamiltonian(200)
    assert contracted(mps_ansatz(200, 1), hamiltonian, angles) == pytest.approx(expected, rel=1e-11)
    (operator,) = compress(TermSum.coerce(hamiltonian), sites, real_states=True)
    assert max(tensor.shape[1] for tensor in operator) == 5


def test_a_small_term_survives_beside_a_large_one():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    assert contracted(circuit, {"IZIZ": 1e4, "ZIIX": 1e-10, "ZIIZ": 0}) == pytest.approx(1e-10, 0.1)
    assert contracted(circuit, {"ZIIX": 1e-30}) == pytest.approx(1e-30, abs=1e-40)


def test_pubs_broadcast():
    ansatz, values = mps_ansatz(4), np.random.default_rng(0).normal(size=(3, 42))
    result = MPSEstimator().run([(ansatz, [["XXII"], ["IZIZ"]], values)], precision=0.1).result()[0]
    states = [ansatz.assign_parameters(row) for row in values]
    expected = [[expectation(s, dense_terms({p: 1})) for s in states] for p in ("XXII", "IZIZ")]
    assert result.data.evs.dtype == float
    assert np.allclose(result.data.evs, expected)
    assert not result.data.stds.any()
    assert (result.metadata["target_precision"], result.metadata["shots"]) == (0.1, 0)


def test_some_parameters_in_any_order():
    ansatz, hamiltonian, values = mps_ansatz(4), schwinger_hamiltonian(4), np.arange(42.0)
    wanted = [None, [ansatz.parameters[30], ansatz.parameters[2]]]
    job = MPSGradient().run([ansatz] * 2, [hamiltonian] * 2, [values] * 2, wanted)
    whole, some = job.result().gradients
    assert np.array_equal(some, whole[[30, 2]])
    with pytest.raises(ValueError, match="not in the circuit"):
        MPSGradient().run([ansatz], [hamiltonian], [values], [[Parameter("other")]])
    with pytest.raises(ValueError, match="that length"):
        MPSGradient().run([ansatz] * 2, [hamiltonian], [values])


def test_changes_in_place_are_noticed():
    estimator, circuit, observable = MPSEstimator(), QuantumCircuit(1), SparsePauliOp("Z")
    assert estimator.run([(circuit, observable)]).result()[0].data.evs == 1
    circuit.x(0)
    observable.coeffs[0] = 3
    assert estimator.run([(circuit, observable)]).result()[0].data.evs == -3


def test_a_circuit_laid_out_on_a_device():
    circuit, hamiltonian = mps_ansatz(6).assign_parameters(np.arange(84)), schwinger_hamiltonian(6)
    isa = transpile(circuit, coupling_map=CouplingMap.from_grid(5, 5), seed_transpiler=1)
    expected = Statevector(circuit).expectation_value(hamiltonian)
    assert contracted(isa, hamiltonian.apply_layout(isa.layout)) == pytest.approx(expected, 1e-6)


def test_what_cannot_be_contracted_is_refused_with_the_reason():
    deep = efficient_su2(30, reps=12)
    with pytest.raises(ValueError, match="13 of its 30 qubits"):
        MPSEstimator().run([(deep, "Z" * 30, np.zeros(deep.num_parameters))])
    resetting, evolving = QuantumCircuit(1), QuantumCircuit(1)
    resetting.h(0)
    resetting.reset(0)
    evolving.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"])), [0])
    for circuit, reason in [(resetting, "reset"), (evolving, "commute")]:
        with pytest.raises(ValueError, match=reason):
            MPSEstimator().run([(circuit, "Z")])
    turning = QuantumCircuit(1)
    turning.rv(Parameter("a"), 0.2, 0.1, 0)
    with pytest.raises(ValueError, match="'rv' has no definition"):
        MPSEstimator().run([(turning, "Z", [1])])
    with pytest.raises(TypeError, match="matrix"):
        MPSEstimator().run([(QuantumCircuit(1), np.eye(2))])
    with pytest.raises(ValueError, match="Hermitian"):
        MPSGradient().run([mps_ansatz(1)], [SparsePauliOp("X", 1j)], [[1]]).result()


def test_one_observable_on_circuits_that_run_in_opposite_directions():
    ansatz, estimator = mps_ansatz(6, 2), MPSEstimator()
    circuit = ansatz.assign_parameters(np.linspace(0, 3, ansatz.num_parameters))
    observable = SparsePauliOp(["IIIIXZ", "IIZIII"], [1, 2])
    for each in circuit, circuit.reverse_bits():
        value = estimator.run([(each, observable)]).result()[0].data.evs
        assert value == pytest.approx(Statevector(each).expectation_value(observable).real)
