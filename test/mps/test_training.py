import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector, state_fidelity

from qiskit_xtools import (
    MPSEstimator,
    fit_mps,
    hardware_efficient_ansatz,
    mps_ansatz,
    schwinger_hamiltonian,
    schwinger_observables,
    train_mps,
)

from ..support import spin_chain

WEAK = {"coupling": 0.25, "mass": 0.1}


def ground_energy(hamiltonian):
    return np.linalg.eigvalsh(hamiltonian.to_matrix())[0]


def random_tensors(num_sites, bond, seed, is_complex=False):
    rng, bonds = np.random.default_rng(seed), [1, *[bond] * (num_sites - 1), 1]
    shapes = [(bonds[n], 2, bonds[n + 1]) for n in range(num_sites)]
    return [rng.normal(size=s) + is_complex * 1j * rng.normal(size=s) for s in shapes]


def as_vector(tensors):
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.einsum("ia,asb->sib", vector, tensor).reshape(-1, tensor.shape[2])
    return vector[:, 0] / np.linalg.norm(vector)


@pytest.mark.parametrize(
    ("num_sites", "bond", "couplings", "exact", "limit"),
    [
        (12, 4, {}, -8.9509302455, 1e-5),
        (12, 4, WEAK, -6.6935879382, 4e-4),
        (12, 8, WEAK, -6.6935879382, 2e-5),
        (100, 4, {}, -76.303553889, 1e-4),
    ],
)
def test_the_default_reaches_the_ground_state(num_sites, bond, couplings, exact, limit):
    hamiltonian = schwinger_hamiltonian(num_sites, **couplings)
    result = train_mps(mps_ansatz(num_sites, bond), hamiltonian, seed=0)
    assert 0 < 1 - result.energy / exact <= limit
    assert result.converged


def test_the_neutral_energy_at_theta_pi():
    hamiltonian = schwinger_hamiltonian(12, **WEAK, theta=np.pi, charge_penalty=2)
    result = train_mps(mps_ansatz(12, 8), hamiltonian, seed=0)
    charge = schwinger_observables(12)["total_charge"]
    assert result.energy == pytest.approx(-6.01724, abs=2e-4)
    assert abs(MPSEstimator().run([(result.circuit, charge)]).result()[0].data.evs) < 1e-4


@pytest.mark.parametrize(
    ("ansatz", "method"),
    [
        (mps_ansatz(6), "auto"),
        (mps_ansatz(6), "published"),
        (mps_ansatz(6), "one_stage"),
        (mps_ansatz(6, periodic=True), "auto"),
        (mps_ansatz(6, periodic=True), "published"),
        (mps_ansatz(6).reverse_bits(), "auto"),
        (hardware_efficient_ansatz(6, 84), "auto"),
    ],
)
def test_the_result_describes_its_circuit(ansatz, method):
    hamiltonian = schwinger_hamiltonian(6)
    result = train_mps(ansatz, hamiltonian, method=method, max_iterations=300, seed=1)
    assert result.circuit == ansatz.assign_parameters(result.parameters)
    assert result.energy == pytest.approx(
        Statevector(result.circuit).expectation_value(hamiltonian)
    )
    assert result.energy == result.history[-1]
    assert (np.diff(result.history) <= 1e-12).all()
    assert result.energy == pytest.approx(ground_energy(hamiltonian), rel=2e-3)


def test_the_first_of_two_stages_is_the_tied_ansatz():
    hamiltonian, options = schwinger_hamiltonian(6), {"max_iterations": 5, "seed": 2}
    both = train_mps(mps_ansatz(6), hamiltonian, method="published", **options)
    tied = train_mps(mps_ansatz(6, tied=True), hamiltonian, method="one_stage", **options)
    assert np.allclose(both.history[:6], tied.history)
    assert both.energy < tied.energy
    assert not both.converged


def test_a_complex_hamiltonian():
    hamiltonian = spin_chain(4, ["XY", "ZZ"], "YX")
    result = train_mps(mps_ansatz(4, block="complex"), hamiltonian, seed=0)
    assert result.energy == pytest.approx(ground_energy(hamiltonian), rel=1e-5)
    with pytest.warns(UserWarning, match="block='complex'"):
        real = train_mps(mps_ansatz(4), hamiltonian, seed=0)
    assert real.energy == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix().real)[0], 1e-5)


@pytest.mark.parametrize("method", ["auto", "one_stage"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e9, 0), (1, 1e6)])
def test_units_and_offsets_do_not_matter(method, unit, offset):
    hamiltonian = unit * schwinger_hamiltonian(4) + SparsePauliOp("IIII", offset)
    energy = train_mps(mps_ansatz(4), hamiltonian, method=method, seed=0).energy
    assert (energy - offset) / unit == pytest.approx(-2.8281623215, rel=1e-5)


def test_a_start_near_a_stationary_point_goes_on():
    result = train_mps(mps_ansatz(4), schwinger_hamiltonian(4), initial_point=np.zeros(42))
    assert result.energy == pytest.approx(-2.8281623215, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("axis", "XZ")
def test_a_ferromagnet_finds_its_true_vacuum(axis, seed):
    hamiltonian = 0.01 * spin_chain(8, [], axis) - spin_chain(8, [2 * axis])
    assert train_mps(mps_ansatz(8), hamiltonian, seed=seed).energy == pytest.approx(-7.08, 1e-5)


def test_trivial_problems():
    assert train_mps(mps_ansatz(1), "X", seed=0).energy == pytest.approx(-1)
    assert train_mps(mps_ansatz(9, 16), {"I" * 9: 0}, seed=0).energy == 0


def test_seeds_and_starting_points():
    ansatz, hamiltonian = mps_ansatz(6), schwinger_hamiltonian(6)
    first, second = (train_mps(ansatz, hamiltonian, seed=3) for _ in range(2))
    assert np.array_equal(first.parameters, second.parameters)
    again = train_mps(ansatz, hamiltonian, initial_point=first.parameters)
    assert again.history[0] == pytest.approx(first.energy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dmrg"}, "method"),
        ({"restarts": 0}, "restarts"),
        ({"tolerance": -1}, "tolerance"),
        ({"initial_point": [1, 2]}, "42 real numbers"),
        ({"initial_point": np.ones(42), "restarts": 2}, "initial_point"),
        ({"hamiltonian": "ZZ"}, "widths"),
        ({"hamiltonian": {"ZZZZ": 1j}}, "Hermitian"),
        ({"ansatz": QuantumCircuit(4)}, "no parameters"),
        ({"ansatz": hardware_efficient_ansatz(4, 11), "method": "published"}, "like blocks"),
    ],
)
def test_bad_training_input(options, message):
    with pytest.raises(ValueError, match=message):
        train_mps(**{"ansatz": mps_ansatz(4), "hamiltonian": "ZZZZ", **options})


@pytest.mark.parametrize(
    ("ansatz", "bond", "is_complex"),
    [
        (mps_ansatz(7), 4, False),
        (mps_ansatz(7, block="complex"), 4, True),
        (mps_ansatz(7, 2).reverse_bits(), 2, False),
    ],
)
@pytest.mark.parametrize("form", [list, as_vector])
def test_any_state_of_the_bond_dimension_is_reached(ansatz, bond, is_complex, form):
    tensors = random_tensors(7, bond, 0, is_complex)
    result = fit_mps(ansatz, form(tensors), seed=0)
    assert state_fidelity(Statevector(result.circuit), as_vector(tensors)) > 1 - 1e-5


@pytest.mark.parametrize(
    "ansatz",
    [
        mps_ansatz(9, 2),
        mps_ansatz(9, 2, periodic=True),
        mps_ansatz(9, 2, tied=True),
        QuantumCircuit(9).compose(mps_ansatz(9, 2), [4, 0, 8, 2, 3, 7, 1, 6, 5]),
        hardware_efficient_ansatz(9, 120),
    ],
)
@pytest.mark.filterwarnings("ignore:The state is complex")
def test_the_fidelity_reported_is_the_true_one(ansatz):
    tensors = random_tensors(9, 3, 1, is_complex=True)
    result = fit_mps(ansatz, tensors, restarts=1, max_iterations=20, seed=0)
    true = state_fidelity(Statevector(result.circuit), as_vector(tensors))
    assert result.fidelity == pytest.approx(true)
    assert 2**-9 < true < 1


def test_a_global_phase_does_not_matter():
    target = Statevector(np.exp(0.7j) * as_vector(random_tensors(5, 2, 0)))
    assert fit_mps(mps_ansatz(5, 2), target, seed=0).fidelity == pytest.approx(1)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (random_statevector(8, seed=0), "length 2..4"),
        (np.zeros(16), "zero vector"),
        (np.full(16, np.nan), "NaN"),
        (random_tensors(3, 2, 0), "3 tensors"),
        ([tensor.swapaxes(0, 1) for tensor in random_tensors(4, 2, 0)], "Tensor 0"),
        (QuantumCircuit(4), "got a QuantumCircuit"),
    ],
)
def test_a_bad_target(target, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_mps(mps_ansatz(4), target)
