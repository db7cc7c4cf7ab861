"""Values and error bars under shot noise."""

import numpy as np
import pytest
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import XBMEstimator

from ..support import (
    ALLOCATIONS,
    RUNS,
    SIGMAS,
    CheckedRuntime,
    assert_calibrated,
    assert_unbiased,
    coverage,
    dense_terms,
    entangled,
    estimate,
    expectation,
    loading,
    random_matrix,
    random_terms,
    repeated,
    spin_chain,
    tridiagonal,
)

every_allocation = pytest.mark.parametrize("allocation", ALLOCATIONS)


@pytest.mark.full
@pytest.mark.parametrize(
    ("observable", "options"),
    [
        (tridiagonal(3), {"default_shots": 2000}),
        (tridiagonal(3), {"default_shots": 2000, "allocation": "published"}),
        (tridiagonal(3), {"default_precision": 0.05}),
        (random_terms(3, 8, seed=1), {"default_shots": 2000}),
    ],
    ids=["adaptive", "published", "precision", "terms"],
)
def test_intervals_cover_and_match_the_scatter(observable, options):
    state = random_statevector(8, seed=1).data
    dense = dense_terms(observable) if isinstance(observable, dict) else observable
    circuit, exact = loading(state), np.vdot(state, dense @ state).real
    data = repeated(circuit, observable, 2000, **options).data
    assert 0.93 <= coverage(data.evs, data.stds, exact) <= 0.97
    assert_calibrated(data.evs, data.stds, exact)


@pytest.mark.full
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: StatevectorSampler(seed=seed),
        lambda seed: SamplerV2(seed=seed),
        lambda seed: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": seed}),
        lambda seed: CheckedRuntime(AerSimulator(), seed),
    ],
    ids=["statevector", "aer", "backend", "runtime"],
)
def test_intervals_on_an_integer_seeded_sampler(make):
    # Every setting has the same outcome distribution, so a shared stream would triple the variance.
    circuit = loading(np.array([np.cos(0.4777), np.sin(0.4777) * np.exp(0.25j * np.pi)]))
    circuit = circuit.decompose(reps=6)
    circuit.data = [step for step in circuit.data if step.name != "reset"]
    observable = SparsePauliOp(["X", "Y", "Z"])
    results = [
        estimate(circuit, observable, sampler=make(seed), default_shots=600, seed=None).data
        for seed in range(RUNS)
    ]
    exact = expectation(circuit, observable.to_matrix()).real
    assert_calibrated([run.evs for run in results], [run.stds for run in results], exact)


def rare_diagonal(chance):
    return [np.sqrt(1 - chance), 0, 0, np.sqrt(chance)], np.diag([0, 0, 0, 1e4])


def rare_beside_noise(chance):
    state, matrix = rare_diagonal(chance)
    return state, matrix + dense_terms({"IX": 1, "XI": 1})


def rare_pair(chance):
    state = np.sqrt([1 - chance, 0, chance / 2, chance / 2])
    return state, dense_terms({"1X": 1e4, "ZI": 1})


def rare_projector(chance):
    return rare_diagonal(chance)[0], {"11": 1e4}


def rare_flip_of_every_spin(chance):
    state = np.sqrt([1 - chance, *[0] * 62, chance])
    return state, spin_chain(6, [], "Z")


@pytest.mark.full
@pytest.mark.parametrize("sightings", [0.3, 3, 30])
@pytest.mark.parametrize(
    ("problem", "allocation"),
    [
        (rare_diagonal, "adaptive"),
        (rare_beside_noise, "adaptive"),
        (rare_pair, "adaptive"),
        (rare_pair, "published"),
        (rare_projector, "adaptive"),
        (rare_flip_of_every_spin, "adaptive"),
    ],
)
def test_a_rare_large_outcome(problem, allocation, sightings):
    state, observable = problem(sightings / 1000)
    circuit = loading(np.array(state))
    exact = estimate(circuit, observable, precision=0).data.evs
    data = repeated(circuit, observable, 2000, default_shots=1000, allocation=allocation).data
    assert coverage(data.evs, data.stds, exact) >= 0.92
    assert_unbiased(data.evs, exact)


@pytest.mark.full
@every_allocation
@pytest.mark.parametrize("shots", [1, 5, 20, 100])
def test_fewer_shots_than_settings(allocation, shots):
    # A positive matrix on a positive state, so that leaving any setting out would show.
    matrix = np.random.default_rng(1).uniform(0, 1, (128, 128)) ** 2
    matrix, circuit = matrix + matrix.T, loading(np.linspace(1, 2, 128))
    state = np.linspace(1, 2, 128) / np.linalg.norm(np.linspace(1, 2, 128))
    runs = 2000 // int(np.sqrt(shots))
    result = repeated(circuit, matrix, runs, default_shots=shots, allocation=allocation)
    assert result.metadata["shots"] == runs * shots
    assert_unbiased(result.data.evs, state @ matrix @ state)
    assert coverage(result.data.evs, result.data.stds, state @ matrix @ state) >= 0.92


@pytest.mark.full
@every_allocation
def test_the_error_of_a_complex_value_is_its_rms_modulus(allocation):
    matrix, circuit = random_matrix(2, seed=1), entangled(2)
    data = repeated(circuit, matrix, 600, default_shots=2000, allocation=allocation).data
    errors = data.evs - expectation(circuit, matrix)
    assert_unbiased(errors, 0)
    ratio = np.sqrt(np.mean(abs(errors) ** 2) / np.mean(data.stds**2))
    assert abs(ratio - 1) < SIGMAS / np.sqrt(2 * 600)


def parts_by_mask(matrix):
    entries = scipy.sparse.coo_array(matrix)
    masks = entries.row ^ entries.col
    for mask in np.unique(masks):
        yield scipy.sparse.coo_array((entries.data * (masks == mask), entries.coords), matrix.shape)


def floor_of(parts, state):
    deviations = [
        np.sqrt(max(0, np.linalg.norm(part @ state) ** 2 - abs(np.vdot(state, part @ state)) ** 2))
        for part in parts
    ]
    return sum(deviations) ** 2


def test_each_allocation_has_the_variance_that_theory_gives():
    matrix, state = tridiagonal(6), random_statevector(64, seed=1).data
    parts = list(parts_by_mask(matrix))
    largest = [abs(part).max() for part in parts]
    moments = [np.linalg.norm(part @ state) ** 2 for part in parts]
    published = (
        sum(largest) * sum(np.divide(moments, largest)) - np.vdot(state, matrix @ state).real ** 2
    )

    def variance(allocation):
        result = estimate(loading(state), matrix, default_shots=10**6, allocation=allocation)
        return 10**6 * result.data.stds**2

    assert variance("published") == pytest.approx(published, rel=0.01)
    assert 0.99 < variance("adaptive") / floor_of(parts, state) < 1.03


@pytest.mark.parametrize("terms", [(["ZZ"], "X"), (["XX", "YY", "ZZ"], ""), (["XX", "YY"], "Z")])
def test_spin_chains_lose_nothing_to_equal_shots_on_qubit_wise_groups(terms):
    hamiltonian = spin_chain(8, *terms)
    state = Statevector(np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].copy())
    groups = hamiltonian.group_commuting(qubit_wise=True)
    stock = len(groups) * sum(
        (state.expectation_value(group @ group) - state.expectation_value(group) ** 2).real
        for group in groups
    )
    ours = estimate(loading(state.data), hamiltonian, default_shots=10**6).data.stds
    assert 10**6 * ours**2 < 1.02 * stock


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("precision", [0.03, 0.003])
def test_precision_spends_what_it_takes_and_no_more(precision, unit):
    matrix, state = tridiagonal(5), random_statevector(32, seed=2).data
    result = repeated(loading(state), unit * matrix, 20, precision=unit * precision)
    least = floor_of(parts_by_mask(matrix), state) / precision**2
    assert np.all(result.data.stds < 1.04 * unit * precision)
    assert 0.95 < result.metadata["shots"] / 20 / least < 1.2


@every_allocation
def test_every_observable_of_a_pub_reaches_the_precision(allocation):
    observables = [tridiagonal(3), {"YYI": 5}, {"IZX": 0.01}, np.eye(8)]
    stds = estimate(entangled(3), observables, precision=0.02, allocation=allocation).data.stds
    assert 0.018 < stds.max() < 0.0208


def test_an_eigenstate_needs_few_shots():
    result = estimate(QuantumCircuit(3), "ZZI", precision=1e-3)
    assert (result.data.evs, result.data.stds < 1e-3) == (1, True)
    assert result.metadata["shots"] < 10_000  # A random state would need a million.


@every_allocation
def test_max_shots_stops_the_run_and_warns_with_the_precision_reached(allocation):
    estimator = XBMEstimator(max_shots=5000, seed=1, allocation=allocation)
    job = estimator.run([(entangled(3), tridiagonal(3))], precision=1e-4)
    with pytest.warns(UserWarning, match="max_shots=5,000") as caught:
        result = job.result()[0]
    assert f"{float(result.data.stds):.3g}" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert result.metadata["shots"] == 5000


def test_a_warning_made_an_error_loses_no_result():
    job = XBMEstimator(max_shots=100, seed=1).run([(entangled(2), "XX")], precision=1e-4)
    with pytest.raises(UserWarning, match="max_shots"):
        job.result()
    assert job.result()[0].metadata["shots"] == 100


def test_a_large_offset_costs_no_accuracy():
    circuit, matrix = entangled(3), tridiagonal(3) + scipy.sparse.diags(np.arange(8.0))
    plain = estimate(circuit, matrix).data
    shifted = estimate(circuit, matrix + 2**36 * scipy.sparse.eye(8)).data
    assert shifted.stds == pytest.approx(plain.stds, rel=0.05)
    assert abs(shifted.evs - 2**36 - expectation(circuit, matrix)) < SIGMAS * shifted.stds
