"""The brick wall, conserving blocks, growth from the centre, and tensors in and out."""

import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit_aer import AerSimulator

from qiskit_xtools import (
    MPSAnsatz,
    MPSEstimator,
    QubitReuse,
    XBMEstimator,
    brickwork_ansatz,
    circuit_to_mps,
    fit_mps,
    mps_ansatz,
    number_operator,
    schwinger_hamiltonian,
    train_mps,
)
from qiskit_xtools.mps.ansatz import first_layers
from qiskit_xtools.mps.fermions import FermionEnergy, GivensCircuit
from qiskit_xtools.mps.training._charge import conserves_charge
from qiskit_xtools.operators import coerce_observable

from ..support import assert_close, dense_terms, entangled, ghz, random_terms, spin_chain
from .support import heisenberg, lowest


def at_random(ansatz, seed=1):
    angles = np.random.default_rng(seed).uniform(-3, 3, ansatz.num_parameters)
    return ansatz.assign_parameters(angles)


def cnot_depth(circuit):
    return circuit.depth(lambda step: step.name == "cx")


def amplitudes(tensors):
    return reduce(lambda done, tensor: np.tensordot(done, tensor, 1), tensors).T.ravel()


@pytest.mark.parametrize(("block", "cnots"), [("conserving", 2), ("real", 2), ("complex", 3)])
def test_the_depth_is_constant_and_zero_angles_do_nothing(block, cnots):
    assert {cnot_depth(brickwork_ansatz(n, 3, block=block)) for n in (4, 41)} == {3 * cnots}
    ansatz = brickwork_ansatz(3, 2, block=block, initial_state="000")
    assert Operator(ansatz.assign_parameters(np.zeros(ansatz.num_parameters))).equiv(np.eye(8))


@pytest.mark.parametrize(("block", "dimension"), [("real", 6), ("complex", 15)])
def test_general_blocks_move_in_every_direction(block, dimension):
    ansatz = brickwork_ansatz(2, 3, block=block)
    point = np.random.default_rng(1).normal(size=ansatz.num_parameters)
    shifted = (
        Operator(ansatz.assign_parameters(point + np.pi * unit)).data for unit in np.eye(len(point))
    )
    assert np.linalg.matrix_rank([each.ravel().view(float) for each in shifted], 1e-9) == dimension


@pytest.mark.parametrize(
    ("ansatz", "ones"),
    [
        (brickwork_ansatz(7, 3), 4),
        (brickwork_ansatz(4, 2, initial_state="0010"), 1),
        (mps_ansatz(6, block="conserving"), 3),
        (mps_ansatz(8, 2, block="conserving", from_centre=True), 4),
        (MPSAnsatz(5, 8, block="conserving", initial_state="11011"), 4),
    ],
)
def test_conserving_blocks_keep_the_charge(ansatz, ones):
    chances = Statevector(at_random(ansatz)).probabilities()
    assert chances[np.bitwise_count(np.arange(len(chances))) == ones].sum() == pytest.approx(1)
    assert (chances > 1e-9).sum() > 1


def test_the_initial_state_follows_qiskits_order():
    circuit = QuantumCircuit(3)
    circuit.x([0, 1])
    for start in ("011", circuit):
        ansatz = brickwork_ansatz(3, 1, initial_state=start)
        assert Statevector(ansatz.assign_parameters([0])).equiv(Statevector.from_label("011"))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: brickwork_ansatz(1, 2), ValueError, "num_qubits"),
        (lambda: brickwork_ansatz(4, 0), ValueError, "layers"),
        (lambda: brickwork_ansatz(4, 2, block="thesis21"), ValueError, "block"),
        (lambda: brickwork_ansatz(4, 2, initial_state="01"), ValueError, "4 0s and 1s"),
        (lambda: brickwork_ansatz(4, 2, initial_state=[0, 1, 0, 1]), TypeError, "rightmost"),
        (lambda: brickwork_ansatz(4, 2, initial_state=ghz(3)), ValueError, "4 qubits"),
        (lambda: brickwork_ansatz(10**6, 10), ValueError, "gates"),
        (lambda: mps_ansatz(4, 1, block="conserving"), ValueError, "2 or more"),
        (lambda: mps_ansatz(8, periodic=True, from_centre=True), ValueError, "no centre"),
        (lambda: circuit_to_mps(mps_ansatz(4)), ValueError, "unbound"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()


@settings(max_examples=15)
@given(st.integers(0, 1000), st.booleans(), st.text("01", min_size=5, max_size=5))
def test_wicks_theorem_gives_the_state_vectors_energy_and_gradient(seed, is_wall, start):
    rng = np.random.default_rng(seed)
    labels = [
        "IIIII",
        "IZIII",
        "ZIIZI",
        "IIZZI",
        "IIIXX",
        "IYYII",
        "XZZXI",
        "IYZYI",
        "IIXYI",
        "ZIIIX",
    ]
    # Strings with even numbers of Xs and of Ys are those whose mean need not vanish.
    labels += ["IXIXI", "YIIIY", "XXYYZ", "XYZXY", "ZZZZZ", "IZZZI"]
    labels += map("".join, rng.choice(list("IXYZ"), (60, 5)))
    terms = SparsePauliOp(labels, rng.normal(size=len(labels)))
    stairs = mps_ansatz(
        5, block="conserving", from_centre=True, initial_state=start, tied=seed % 2 == 0
    )
    ansatz = brickwork_ansatz(5, 3, initial_state=start) if is_wall else stairs
    point, direction = rng.normal(size=(2, ansatz.num_parameters))
    value, gradient = FermionEnergy.of(
        GivensCircuit.of(ansatz), coerce_observable(terms).simplified()
    )(point)
    before, here, after = (
        Statevector(ansatz.assign_parameters(point + step * direction))
        .expectation_value(terms)
        .real
        for step in (-1e-5, 0, 1e-5)
    )
    assert value == pytest.approx(here, abs=1e-10)
    assert gradient @ direction == pytest.approx((after - before) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("label", ["IXIX", "IZZZ", "ZIXX", "II11", "10101"])
def test_terms_beyond_hopping(label):
    label = label.zfill(5)
    terms = {label: 0.7, label.translate(str.maketrans("XY", "YX")): 0.7, "IIIXX": 1, "IIIYY": 1}
    result = train_mps(
        brickwork_ansatz(5, 2, initial_state="00101"), terms, seed=1, max_iterations=3
    )
    state = Statevector(result.circuit).data
    assert result.energy == pytest.approx(np.vdot(state, dense_terms(terms) @ state).real)


def j1_j2(size):
    bonds = [(n, n + gap, j) for gap, j in [(1, 1), (2, 0.5)] for n in range(size - gap)]
    return heisenberg(size, bonds)


@pytest.mark.full
def test_a_wall_too_deep_to_contract_trains_on_a_j1_j2_chain():
    ansatz, hamiltonian = brickwork_ansatz(16, 8), j1_j2(16)
    with pytest.raises(ValueError, match=r"no narrow staircase.*train_mps takes any depth"):
        MPSEstimator().run([(ansatz, hamiltonian, np.zeros(ansatz.num_parameters))])
    result = train_mps(ansatz, hamiltonian, seed=1, max_iterations=30)
    assert result.energy == pytest.approx(
        Statevector(result.circuit).expectation_value(hamiltonian).real
    )
    assert result.energy == pytest.approx(lowest(hamiltonian, 8), rel=1e-4)


@pytest.mark.full
def test_forty_sites_reach_the_majumdar_ghosh_singlets():
    result = train_mps(brickwork_ansatz(40, 8), j1_j2(40), seed=1, max_iterations=30)
    assert result.energy == pytest.approx(-3 * 20, rel=1e-4)


@pytest.mark.parametrize("layers", [2, 8])
def test_long_strings_are_contracted_or_not_as_the_depth_allows(layers):
    hamiltonian = heisenberg(15, [(i, j, 1 / (j - i)) for j in range(15) for i in range(j)])
    ansatz = brickwork_ansatz(15, layers, initial_state="010" * 5)
    point = np.random.default_rng(1).normal(size=ansatz.num_parameters)
    result = train_mps(ansatz, hamiltonian, initial_point=point, max_iterations=1)
    assert result.energy == pytest.approx(
        Statevector(result.circuit).expectation_value(hamiltonian).real
    )


@given(st.integers(0, 1000), st.booleans())
def test_conservation_is_told_as_dense_algebra_tells_it(seed, projects):
    matrix, ones = dense_terms(random_terms(3, 4, seed)), np.bitwise_count(np.arange(8))
    matrix = matrix * ((ones[:, None] == ones) | (not projects)) + np.eye(8)
    terms = coerce_observable(SparsePauliOp.from_operator(matrix)).simplified()
    assert conserves_charge(terms) == np.allclose(matrix * ones, ones[:, None] * matrix)


@pytest.mark.parametrize("ansatz", [brickwork_ansatz(4, 1), mps_ansatz(4, block="conserving")])
def test_a_hamiltonian_that_changes_the_charge_warns(ansatz):
    with pytest.warns(UserWarning, match="conserves the number of 1s"):
        train_mps(ansatz, spin_chain(4, ["ZZ"], "X"), max_iterations=1)


@pytest.mark.parametrize("ansatz", [brickwork_ansatz(12, 5), mps_ansatz(12, block="conserving")])
def test_the_neutral_vacuum_needs_no_penalty(ansatz):
    hamiltonian = schwinger_hamiltonian(12, coupling=0.25, mass=0.1, theta=np.pi)
    exact, result = lowest(hamiltonian, 6), train_mps(ansatz, hamiltonian, seed=1)
    assert 0 < 1 - result.energy / exact < 2e-3
    assert result.errors[cnot_depth(ansatz)] == pytest.approx(1 - result.energy / exact, rel=0.01)


@pytest.mark.full
def test_a_long_wall_says_what_depth_an_error_needs():
    hamiltonian = schwinger_hamiltonian(30)
    result = pickle.loads(pickle.dumps(train_mps(brickwork_ansatz(30, 5), hamiltonian, seed=1)))
    assert 1 - result.energy / train_mps(mps_ansatz(30), hamiltonian, seed=1).energy < 1e-4
    assert [result.depth_for(error) for error in (0.5, 0.01, 1e-9)] == [2, 4, None]


@pytest.mark.full
def test_general_walls_improve_with_each_layer():
    hamiltonian = spin_chain(6, ["XX", "YY", "ZZ"])
    result = train_mps(brickwork_ansatz(6, 2, block="real"), hamiltonian, seed=1, max_iterations=60)
    assert result.errors[2] == pytest.approx(1 - -9 / lowest(hamiltonian), abs=1e-4)  # Singlets.
    assert result.errors[4] < 0.8 * result.errors[2]


@pytest.mark.parametrize("block", ["conserving", "complex"])
def test_a_wall_is_fitted_to_its_own_kind_of_state(block):
    ansatz = brickwork_ansatz(6, 2, block=block)
    angles = 0.4 * np.random.default_rng(2).normal(size=ansatz.num_parameters)
    result = fit_mps(ansatz, Statevector(ansatz.assign_parameters(angles)), seed=1, tolerance=1e-4)
    assert result.depth_for(1e-3) == cnot_depth(ansatz)


def test_a_wall_that_was_changed_is_not_taken_for_one():
    wall = brickwork_ansatz(4, 3, initial_state=ghz(4))
    assert list(first_layers(wall)) == [2, 4, 6]
    wall.cz(0, 1)
    assert first_layers(wall) == {}


@pytest.mark.parametrize("block", ["real", "conserving"])
def test_growing_from_the_centre_halves_the_depth_and_loses_nothing(block):
    centred, plain = (mps_ansatz(40, block=block, from_centre=each) for each in (True, False))
    assert cnot_depth(centred) < 0.56 * cnot_depth(plain)
    assert centred.count_ops() == plain.count_ops()
    hamiltonian = schwinger_hamiltonian(8)
    result = train_mps(mps_ansatz(8, block=block, from_centre=True), hamiltonian, seed=1)
    assert 1 - result.energy / lowest(hamiltonian) < 1e-5


@pytest.mark.parametrize(("from_centre", "width"), [(False, 3), (True, 5)])
def test_conserving_staircases_run_on_reused_qubits(from_centre, width):
    circuit, hamiltonian = (
        at_random(mps_ansatz(10, block="conserving", from_centre=from_centre)),
        schwinger_hamiltonian(10),
    )
    assert QubitReuse()(circuit.measure_all(inplace=False)).num_qubits <= width
    estimator = XBMEstimator(reuse_qubits=True, conserved=[(number_operator(10), 5)], seed=1)
    data = estimator.run([(circuit, hamiltonian)]).result()[0].data
    assert_close(data, Statevector(circuit).expectation_value(hamiltonian).real)


@pytest.mark.parametrize(
    "circuit",
    [
        at_random(mps_ansatz(9, from_centre=True)),
        at_random(brickwork_ansatz(6, 3, block="complex")).reverse_bits(),
        at_random(mps_ansatz(10, 16, block="conserving", periodic=True)),
        QuantumCircuit(1),
    ],
)
def test_a_circuit_gives_its_tensors_back(circuit):
    assert Statevector(amplitudes(circuit_to_mps(circuit))).equiv(Statevector(circuit))


def test_the_bonds_given_back_are_small():
    tensors = circuit_to_mps(at_random(mps_ansatz(30, from_centre=True)))
    assert max(tensor.shape[2] for tensor in tensors) == 4


def fits(state, vector):
    result = fit_mps(mps_ansatz(vector.num_qubits, block="complex"), state, seed=1)
    return Statevector(result.circuit).equiv(vector, atol=1e-3)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_aers_state(width):
    circuit = entangled(width)
    saving = circuit.copy()
    saving.save_matrix_product_state()
    result = AerSimulator(method="matrix_product_state").run(saving).result()
    assert fits(result.data()["matrix_product_state"], Statevector(circuit))


@pytest.mark.full
@pytest.mark.filterwarnings("ignore")
def test_quimbs_state():
    tensor = pytest.importorskip("quimb.tensor")
    vector = random_statevector(16, seed=1)
    assert fits(tensor.MatrixProductState.from_dense(vector.reverse_qargs().data), vector)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("conserve", [None, "Sz"])
def test_tenpys_state(conserve):
    networks = pytest.importorskip("tenpy.networks")
    site = networks.site.SpinHalfSite(conserve=conserve, sort_charge=True)
    state = networks.mps.MPS.from_singlets(site, 4, [(0, 2)], lonely=[1, 3], lonely_state="up")
    assert fits(state, Statevector((np.eye(16)[1] - np.eye(16)[4]) / np.sqrt(2)))


def test_a_complex_state_on_a_real_block_says_so():
    with pytest.warns(UserWarning, match="cannot exceed 0.64.*block='complex'"):
        result = fit_mps(mps_ansatz(2, 2), [0.8, 0, 0, 0.6j], seed=1)
    assert result.fidelity == pytest.approx(0.64)
    assert fit_mps(mps_ansatz(2, 2), [0.8j, 0, 0, 0.6j], seed=1).fidelity == pytest.approx(1)


def test_a_ground_energy_of_zero_has_absolute_errors():
    hops = [(label, [site, site + 1], 1) for site in range(7) for label in ("XX", "YY")]
    ansatz = brickwork_ansatz(8, 2, initial_state="0" * 8)
    result = train_mps(ansatz, SparsePauliOp.from_sparse_list(hops, 8), seed=1)
    assert max(result.errors.values()) < 1e-6
