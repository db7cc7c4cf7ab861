"""Settings that share terms: no bias, true error bars, and less variance."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector

from qiskit_xtools import BandedOperator, XBMEstimator, number_operator
from qiskit_xtools._utils import _bits
from qiskit_xtools.execution import Histogram
from qiskit_xtools.operators import coerce_observable
from qiskit_xtools.xbm.decoding import _shared_paulis
from qiskit_xtools.xbm.planning import make_plan
from qiskit_xtools.xbm.stages.sharing import Sharing, _least_squares
from qiskit_xtools.xbm.stages.sharing._covariances import Moments, covariances

from ..ibm_service import Queue
from ..support import (
    RUNS,
    SIGMAS,
    assert_calibrated,
    assert_close,
    assert_unbiased,
    coverage,
    dense_terms,
    estimate,
    expectation,
    loading,
    random_matrix,
    random_terms,
    repeated,
    tridiagonal,
)


def fermions(modes=6):
    """A two-body Hamiltonian whose ground state is close to one determinant of two fermions."""
    rng = np.random.default_rng(1)
    lowering = [
        SparsePauliOp.from_sparse_list(
            [("Z" * mode + p, range(mode + 1), c) for p, c in (("X", 0.5), ("Y", 0.5j))], modes
        ).to_matrix()
        for mode in range(modes)
    ]
    pairs = [a @ b for i, a in enumerate(lowering) for b in lowering[:i]]
    couplings = 0.03 * rng.normal(size=(len(pairs),) * 2)
    matrix = sum(
        a.conj().T @ np.tensordot(row, pairs, 1)
        for a, row in zip(pairs, couplings + couplings.T, strict=True)
    )
    matrix += sum((mode - 1.5) * a.conj().T @ a for mode, a in enumerate(lowering))
    return SparsePauliOp.from_operator(matrix), np.linalg.eigh(matrix)


MOLECULE, (LEVELS, STATES) = fermions()
GROUND = loading(STATES[:, 0])
STIFFNESS = tridiagonal(5)
SMOOTH = loading(scipy.sparse.linalg.spsolve(STIFFNESS.tocsc(), np.ones(32)))
SMOOTH_ENERGY = expectation(SMOOTH, STIFFNESS).real


def gain(circuit, observable, **options):
    ours, before = (estimate(circuit, observable, share_terms=s, **options) for s in (True, False))
    assert ours.metadata["shots"] <= 1.02 * before.metadata["shots"]
    return (before.data.stds / ours.data.stds) ** 2, ours.data


def distributions(plan, state):
    found, width = {}, len(plan.qubits)
    for row, setting in enumerate(plan.settings):
        circuit = QuantumCircuit(state.num_qubits)
        for block in setting.blocks:
            *others, pivot = (plan.qubits[bit] for bit in _bits.positions(block))
            for other in others:
                circuit.cx(pivot, other)
            circuit.p(-np.pi / 2 * bool(block & setting.imaginary), pivot)
            circuit.h(pivot)
        chances = state.evolve(circuit).probabilities(plan.qubits)
        found[row] = Histogram(np.arange(2**width, dtype=np.uint64)[:, None], 1000 * chances, width)
    return found


def observable_of(kind, seed):
    if kind == "matrix":
        return [random_matrix(3, seed, 0.6, hermitian=seed % 2)] * 2
    if kind == "banded":
        banded = BandedOperator(4, {-1: 1j, 0: lambda rows: rows % 3, 3: lambda rows: rows / 9})
        return banded, banded.to_matrix()
    if kind == "expansion":
        matrix = random_matrix(3, seed, hermitian=True)
        return SparsePauliOp.from_operator(matrix), matrix
    terms = random_terms(4, 40, seed, "IIIXYZZ" + "0+" * (kind == "projectors"), seed % 2)
    return terms, dense_terms(terms)


@settings(max_examples=30)
@given(
    st.sampled_from(["matrix", "banded", "expansion", "terms", "projectors"]),
    st.sampled_from(["auto", "published", "qubit_wise"]),
    st.integers(0, 1000),
)
def test_any_split_that_is_solved_for_keeps_the_exact_mean(kind, grouping, seed):
    observable, matrix = observable_of(kind, seed)
    plan = make_plan([coerce_observable(observable)], grouping, shares_terms=True)
    if not plan.shared_terms:
        assert grouping == "qubit_wise"
        return
    rng, pieces, size = np.random.default_rng(seed), plan.shared_terms[0], len(plan.settings)
    learnt_on, state = (random_statevector(len(matrix), seed + other) for other in (0, 1))
    moments = Moments.of(pieces, size, distributions(plan, learnt_on))
    table, means = covariances(pieces, moments, plan.bounds.max_deviation[:, 0])
    solver = _least_squares.SplitSolver(
        pieces, table, rng.random(len(pieces.rows)) * (seed % 3 == 0)
    )
    weights = solver.solve(rng.integers(0, 9, size), np.ones(size))
    split, total = pieces.split(weights, means, plan.bounds.centre[:, 0]), 0
    for row, seen in distributions(plan, state).items():
        values = plan.all_values(row, seen.outcomes, None, {0: split})[:, 0]
        total += seen.counts @ values / 1000 + split.offsets[row]
        assert (abs(values - plan.bounds.centre[row]) <= split.worst_cases[row] + 1e-9).all()
    found = plan.constants[0] + plan.scales[0] * total
    assert found == pytest.approx(np.vdot(state.data, matrix @ state.data), abs=1e-9)


@pytest.mark.parametrize("most_coupled", [10**4, 0])
def test_the_solver_finds_the_least_variance(most_coupled, monkeypatch):
    monkeypatch.setattr(_shared_paulis, "_MOST_COUPLED", most_coupled)
    plan = make_plan([coerce_observable(MOLECULE)], "auto", shares_terms=True)
    pieces, size = plan.shared_terms[0], len(plan.settings)
    moments = Moments.of(pieces, size, distributions(plan, Statevector(GROUND)))
    table, shots = covariances(pieces, moments, np.ones(size))[0], np.arange(1.0, size + 1)
    costs = pieces.matrix(table).toarray() / shots[pieces.rows, None]
    free = scipy.linalg.null_space(np.eye(len(pieces.masks))[pieces.decoder.columns].T)
    step = np.linalg.solve(free.T @ costs @ free, free.T @ costs @ pieces.unshared)
    found = _least_squares.SplitSolver(pieces, table, 0 * pieces.unshared).solve(shots, shots > 0)
    assert found == pytest.approx(pieces.unshared - free @ step, abs=1e-6)
    ratio, data = gain(GROUND, MOLECULE, default_shots=10**5)
    assert_close(data, LEVELS[0])
    assert ratio > 1.5


@pytest.mark.parametrize(
    "observable",
    [
        STIFFNESS,
        BandedOperator(5, {-1: -1, 0: 2, 1: -1}),
        SparsePauliOp.from_operator(STIFFNESS.toarray()),
    ],
    ids=["stored", "matrix-free", "Pauli"],
)
@pytest.mark.parametrize("max_rounds", [None, 1])
def test_a_smooth_state_reaches_the_variance_of_squared_differences(observable, max_rounds):
    state, rows = Statevector(SMOOTH).data.real, np.arange(31)
    energies = np.bincount(np.bitwise_count(rows ^ rows + 1), np.diff(state) ** 2)
    floor = (np.sqrt(2 * energies).sum() + np.hypot(state[0], state[-1])) ** 2
    data = estimate(SMOOTH, observable, default_shots=10**6, max_rounds=max_rounds).data
    assert_close(data, SMOOTH_ENERGY)
    assert 0.7 < 10**6 * data.stds**2 / floor < 1.5


@pytest.mark.full
def test_intervals_cover_where_the_variance_comes_from_rare_outcomes():
    data = repeated(SMOOTH, STIFFNESS, 300, default_shots=10_000, max_rounds=1).data
    assert_unbiased(data.evs, SMOOTH_ENERGY)
    assert coverage(data.evs, data.stds, SMOOTH_ENERGY) > 0.95 - SIGMAS * np.sqrt(0.05 / 300)
    assert 10_000 * data.evs.var() < 0.2


@pytest.mark.full
def test_fermions_keep_their_error_bars():
    data = repeated(GROUND, MOLECULE, RUNS, default_shots=50_000).data
    assert_calibrated(data.evs, data.stds, LEVELS[0])


def test_a_random_state_loses_nothing():
    assert gain(loading(random_statevector(32, seed=1).data), STIFFNESS)[0] > 1 / 1.1


def test_earlier_calls_teach_the_split_of_a_single_job():
    variances = []
    for shares in (True, False):
        estimator = XBMEstimator(max_rounds=1, seed=1, share_terms=shares)
        data = [estimator.run([(GROUND, MOLECULE)]).result()[0].data for _ in range(6)]
        assert_close(data[-1], LEVELS[0])
        variances.append(np.mean([each.stds**2 for each in data[3:]]))
    assert variances[0] < variances[1] / 1.4


def test_what_earlier_calls_taught_survives_a_checkpoint(tmp_path):
    def values(calls, **options):
        estimator = XBMEstimator(max_rounds=1, seed=1, **options)
        return [estimator.run([(GROUND, MOLECULE)]).result()[0].data.evs for _ in range(calls)]

    values(2, checkpoint=tmp_path)
    assert values(3, checkpoint=tmp_path) == values(3)


def test_a_precision_takes_far_fewer_shots():
    result = estimate(SMOOTH, STIFFNESS, precision=5e-4)
    assert_close(result.data, SMOOTH_ENERGY)
    assert result.data.stds < 5.5e-4
    assert result.metadata["shots"] < 3.6 / 5e-4**2 / 10


def test_each_observable_has_its_own_split():
    ratios, data = gain(SMOOTH, [STIFFNESS, -2 * STIFFNESS, "IIIIZ"], default_shots=10**5)
    assert_close(data, [SMOOTH_ENERGY, -2 * SMOOTH_ENERGY, 0])
    assert min(ratios[:2]) > 5


@pytest.mark.parametrize("grouping", ["auto", "published"])
def test_with_a_sector_that_the_state_keeps(grouping):
    options = {"conserved": [(number_operator(6), 2)], "grouping": grouping, "default_shots": 10**5}
    ratio, data = gain(GROUND, MOLECULE, **options)
    assert_close(data, LEVELS[0])
    assert ratio > 1.1


def test_nothing_is_shared_where_the_circuit_leaves_the_sector():
    leaky = GROUND.copy()
    leaky.ry(0.4, 3)
    with pytest.warns(UserWarning, match="does not keep"):
        assert gain(leaky, MOLECULE, conserved=[(number_operator(6), 2)])[0] == 1


@pytest.mark.full
def test_with_readout_correction_and_with_extrapolation():
    circuit, matrix = QuantumCircuit(3), tridiagonal(3)
    circuit.ry(1.5, range(3))
    exact, sampler = expectation(circuit, matrix).real, Queue(flips=(0.01, 0.02))
    options = {"sampler": sampler, "readout_mitigation": True, "grouping": "published"}
    # The rows of one pub would share a calibration, and with it an error.
    runs = [estimate(circuit, matrix, seed=seed, **options).data for seed in range(RUNS)]
    assert_calibrated([run.evs for run in runs], [run.stds for run in runs], exact)
    extrapolated = {"resilience": {"zne_mitigation": True}, "default_shots": 10**5}
    ratio, data = gain(circuit, matrix, options=extrapolated)
    assert_close(data, exact)
    assert ratio > 2


def test_terms_stay_out_of_settings_whose_gates_would_bias_them(monkeypatch):
    def damping(_, task):
        return 0.05 * np.array([setting.num_cnots for setting in task.plan.settings])

    free = gain(GROUND, MOLECULE, default_shots=10**6)[0]
    monkeypatch.setattr(Sharing, "_damping", damping)
    assert 0.9 < gain(GROUND, MOLECULE, default_shots=10**6)[0] < 0.75 * free


def test_shots_of_one_randomisation_stay_in_one_half():
    outcomes, labels = np.arange(12, dtype=np.uint64)[:, None], np.arange(12) // 2
    halves = Histogram.from_clusters(outcomes, 4, labels, np.ones(12, dtype=int)).halves(None)
    assert [set(half.outcomes[:, 0] // 2) for half in halves] == [{0, 2, 4}, {1, 3, 5}]


def test_tiny_entries_are_not_blown_up_into_controls():
    rng, offsets = np.random.default_rng(0), [1, 2, 3, 5]
    bands = [10 ** rng.uniform(-12, 0, 1024 - k) * (rng.random(1024 - k) < 0.05) for k in offsets]
    upper = scipy.sparse.diags(bands, offsets)
    matrix = upper + upper.T + scipy.sparse.diags(20.0 * (rng.random(1024) < 0.01))
    circuit, options = loading(random_statevector(1024, seed=1).data), {"default_shots": 30_000}
    shared, unshared = (
        np.mean(repeated(circuit, matrix, 6, share_terms=shares, **options).data.stds ** 2)
        for shares in (True, False)
    )
    assert shared <= 1.3 * unshared
