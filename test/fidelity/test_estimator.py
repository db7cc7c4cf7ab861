import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate, real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQD, AlgorithmJob
from qiskit_algorithms.optimizers import NFT
from qiskit_algorithms.state_fidelities import BaseStateFidelity

from qiskit_xtools import CutFidelityEstimator

from ..support import SIGMAS, RecordingAer, ghz, spin_chain
from .support import METHODS, brickwork, true_fidelity

REQUEST = {"epsilon": 0.05, "delta": 0.05}


def plan_for(circuit, **options):
    return CutFidelityEstimator(**options).plan(circuit, **REQUEST)


def assert_near(result, truths):
    errors = abs(np.array(result.raw_fidelities) - truths)
    assert (errors <= SIGMAS * np.array([own["std"] for own in result.metadata])).all()


def test_batches_parameters_and_shots_for_each_pair():
    ansatz, rows = real_amplitudes(3, reps=1), np.random.default_rng(0).normal(size=(3, 6))
    estimator = CutFidelityEstimator(seed=1)
    job = estimator.run(
        [ansatz, ansatz, ghz(3)],
        [ansatz, ghz(3), ansatz],
        [rows[0], rows[1], []],
        [rows[2], [], rows[2]],
        shots=[10**4, 10**5, 10**6],
    )
    a, b, c = map(ansatz.assign_parameters, rows)
    assert isinstance(estimator, BaseStateFidelity)
    assert isinstance(job, AlgorithmJob)
    assert job.result().shots == [10**4, 10**5, 10**6]
    assert_near(job.result(), [true_fidelity(*pair) for pair in [(a, c), (b, ghz(3)), (ghz(3), c)]])
    assert_near(estimator.run(ansatz, ansatz, rows[0], rows[0]).result(), [1])


def test_gates_of_one_name_are_told_apart():
    flip, phase = QuantumCircuit(1), QuantumCircuit(1)
    flip.append(PauliEvolutionGate(SparsePauliOp("X"), np.pi / 2), [0])
    phase.append(PauliEvolutionGate(SparsePauliOp("Z"), np.pi / 2), [0])
    result = CutFidelityEstimator(seed=1).run([flip, flip, phase], [flip, phase, phase]).result()
    assert result.fidelities == [1, 0, 1]


def test_raw_fidelities_are_never_clipped():
    estimator = CutFidelityEstimator(partition=[0, 1], seed=1, shots=200)
    result = estimator.run([ghz(4)] * 20, [ghz(4)] * 20).result()
    assert max(result.raw_fidelities) > 1
    assert result.fidelities == np.clip(result.raw_fidelities, 0, 1).tolist()
    assert result.shots == 200


def test_vqd_finds_an_excited_state():
    hamiltonian, ansatz = spin_chain(2, ["ZZ"], "X"), real_amplitudes(2, reps=1)
    fidelity = CutFidelityEstimator(shots=10**6, seed=1)
    options = {"k": 2, "betas": [5], "initial_point": np.arange(4)}
    vqd = VQD(StatevectorEstimator(), fidelity, ansatz, NFT(maxiter=60), **options)
    found = vqd.compute_eigenvalues(hamiltonian).eigenvalues
    assert found == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix())[:2], abs=0.05)


def test_final_measurements_and_barriers_are_ignored():
    measured = ghz(4)
    measured.barrier()
    measured.measure_all()
    original = measured.copy()
    assert_near(CutFidelityEstimator(seed=1).run(measured, measured).result(), [1])
    assert measured == original


def test_a_measurement_that_a_condition_reads_is_not_final():
    prepared = QuantumCircuit(2, 1).compose(ghz(2))
    prepared.measure(0, 0)
    with prepared.if_test((0, 1)):
        prepared.x(1)
    assert_near(CutFidelityEstimator(seed=1).run(prepared, ghz(2)).result(), [0.25])


def test_a_gate_with_no_definition():
    ideal = brickwork(3, 2, 0)
    ideal.append(PermutationGate([2, 0, 1]), range(3))
    assert_near(CutFidelityEstimator(seed=1).run(ideal, ideal, shots=10**8).result(), [1])


def test_one_seed_gives_one_sequence():
    first, second = (CutFidelityEstimator(partition="auto", seed=3) for _ in range(2))
    results = [own.verify(ghz(4), **REQUEST) for own in (first, second, first)]
    assert results[0] == results[1] != results[2]


@pytest.mark.parametrize("method", METHODS)
def test_terms_are_rows_of_one_template_that_keeps_the_sides_apart(method):
    sampler, ideal = RecordingAer(seed=1), brickwork(4, 4, 0)
    estimator = CutFidelityEstimator(sampler, method=method, partition=[0, 1], shots=1100)
    assert_near(result := estimator.run(ideal, ideal).result(), [1])
    template = estimator.create_fidelity_circuit(ideal, ideal)
    assert result.shots == 1100
    assert all(circuit.count_ops() == template.count_ops() for circuit in sampler.circuits)
    assert template.num_qubits == (4 if method == "schmidt" else 6)
    for step in template.data[len(ideal) :]:
        assert len({template.find_bit(qubit).index in (0, 1, 4) for qubit in step.qubits}) == 1


def test_auto_is_the_cheapest_that_applies():
    circuit = brickwork(6, 6, 0)
    costs = [plan_for(circuit, method=method, partition=range(3)).shots for method in METHODS]
    assert costs == sorted(costs)
    assert plan_for(circuit, partition=range(3)).shots == costs[0]
    assert plan_for(ghz(30), partition="auto").method == "direct"
    assert plan_for(ghz(30)).method == "uncut"
    with pytest.raises(ValueError, match="light cone"):
        plan_for(ghz(60), method="schmidt")


@pytest.mark.parametrize("size", [4, 20])
@pytest.mark.parametrize("method", METHODS)
def test_a_scattered_cut_that_no_gate_crosses(size, method):
    qubits = np.random.default_rng(0).permutation(2 * size + 3).tolist()
    circuit = QuantumCircuit(len(qubits)).compose(brickwork(size, 4, 0), qubits[:size])
    circuit.compose(brickwork(size, 4, 1), qubits[size:-3], inplace=True)
    plan = plan_for(circuit, method=method)
    assert sorted(map(set, plan.sides), key=min) == sorted(
        [set(qubits[:size]), set(qubits[size:-3])], key=min
    )
    assert (plan.num_crossing_gates, plan.num_ancillas, plan.shots) == (0, 0, 740)


def test_the_weak_link_of_a_shuffled_chain_is_found():
    order, circuit = np.random.default_rng(1).permutation(60).tolist(), QuantumCircuit(60)
    circuit.h(range(60))
    for link in range(59):
        circuit.rzz({3: 0.001, 23: 0.1}.get(link, 1.0), order[link], order[link + 1])
    assert set(order[:24]) in map(set, plan_for(circuit, method="hadamard").sides)


def test_a_chain_is_undone_with_few_gates():
    estimator = CutFidelityEstimator(method="schmidt", partition=range(7))
    assert estimator.create_fidelity_circuit(ghz(14), ghz(14)).num_nonlocal_gates() == 13 + 12
    assert_near(estimator.run(ghz(14), ghz(14), shots=10**8).result(), [1])


def test_gates_that_cancel_do_not_cross():
    circuit = brickwork(2, 1, 0)
    circuit.cz(0, 1)
    assert plan_for(circuit, method="hadamard").num_ancillas == 0


def test_a_request_past_the_budget_is_refused_with_its_cost():
    sampler, circuit = RecordingAer(), ghz(4)
    estimator = CutFidelityEstimator(sampler, partition="auto", max_shots=1000)
    with pytest.raises(ValueError, match=f"{plan_for(circuit, partition='auto').shots:,} shots"):
        estimator.verify(circuit, **REQUEST)
    hopeless = QuantumCircuit(22)
    for _ in range(40):
        hopeless.compose(brickwork(22, 2, 0), np.roll(range(22), len(hopeless) % 7), inplace=True)
    for attempt in (
        lambda: estimator.verify(hopeless, **REQUEST),
        lambda: CutFidelityEstimator(sampler, partition=range(11)).run(hopeless, hopeless),
    ):
        with pytest.raises(ValueError, match=r"e\+.* shots"):
            attempt()
    assert not sampler.circuits


def test_a_useless_budget_warns():
    circuit = brickwork(4, 8, 0)
    with pytest.warns(UserWarning, match="says nothing"):
        CutFidelityEstimator(method="published", shots=100).run(circuit, circuit).result()


def resetting():
    circuit = ghz(3)
    circuit.reset(1)
    return circuit


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"ideal": resetting()}, "must be unitary"),
        ({}, {"circuit": resetting()}, "must be unitary"),
        ({}, {"ideal": ghz(4)}, "3 qubits but the ideal one has 4"),
        ({}, {"ideal": "ghz"}, "QuantumCircuit"),
        ({}, {"circuit": real_amplitudes(3)}, "unbound"),
        ({}, {"epsilon": 0}, "epsilon"),
        ({}, {"delta": 1}, "delta"),
        ({"partition": []}, {}, "partition"),
        ({"partition": [0, 0]}, {}, "partition"),
        ({"partition": [-1]}, {}, "partition"),
        ({"partition": [3]}, {}, "partition"),
        ({"partition": [0, 1, 2]}, {}, "partition"),
        ({"partition": [[0], [1, 2]]}, {}, "partition"),
        ({"partition": 1}, {}, "partition"),
        ({"method": "swap"}, {}, "method"),
    ],
)
def test_bad_input_is_refused_before_any_shot(options, arguments, message):
    sampler = RecordingAer()
    with pytest.raises((TypeError, ValueError), match=message):
        CutFidelityEstimator(sampler, **options).verify(
            **{"circuit": ghz(3), **REQUEST, **arguments}
        )
    assert not sampler.circuits


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"circuits_2": [ghz(2)]}, "lengths"),
        ({"shots": [100]}, "shots"),
        ({"shots": 1}, "at least 2"),
        ({"values_1": [1.0]}, "values_1"),
        ({"values_2": [[1.0], [2.0]]}, "values_2"),
    ],
)
def test_a_bad_batch(arguments, message):
    pairs = {"circuits_1": [ghz(2)] * 2, "circuits_2": [ghz(2)] * 2}
    with pytest.raises(ValueError, match=message):
        CutFidelityEstimator().run(**{**pairs, **arguments})
