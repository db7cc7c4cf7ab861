"""The verifier with no two-qubit gate, for each way that it holds the ideal state."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector, random_clifford
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity.direct._dense import DenseBases
from qiskit_xtools.fidelity.direct._shallow import ShallowBases
from qiskit_xtools.fidelity.direct._stabilisers import Stabilisers
from qiskit_xtools.fidelity.verifiers import PAULIS, blocks_of

from ..support import SIGMAS, assert_calibrated, ghz
from .support import brickwork, ising, noisy, true_fidelity

HOLDERS = [DenseBases, lambda blocks, width: ShallowBases.of(blocks, width, 0)]


def axes_of(stratum, term):
    """Each qubit's measured observable."""
    pairs = zip(stratum.frames, term, strict=False)
    return [np.tensordot(frame[letter - 1], PAULIS[1:], 1) for frame, letter in pairs]


def tensor(matrices):
    return reduce(np.kron, matrices[::-1])


def mean_score(stratum, term, rho):
    width = len(stratum.frames)
    bits = np.arange(2**width)[:, None] >> np.arange(width) & 1 == 1
    halves = [
        [(PAULIS[0] + sign * axis) / 2 for sign in (1, -1)] for axis in axes_of(stratum, term)
    ]
    projectors = [tensor([halves[q][int(bit)] for q, bit in enumerate(row)]) for row in bits]
    perfect = np.tile(np.eye(2), (1, width, 1, 1))
    (scores,) = stratum.scores(np.array([term]), np.zeros(len(bits), int), bits, perfect)
    return np.einsum("oij,ji,o->", projectors, rho, scores).real


def chance_of_basis(stratum, term, state):
    axes, total = axes_of(stratum, term), 0
    for used in product([0, 1], repeat=len(axes)):
        pauli = tensor([axis if on else PAULIS[0] for axis, on in zip(axes, used, strict=True)])
        total += 3 ** sum(used) * np.vdot(state, pauli @ state).real ** 2
    return total / 6 ** len(axes)


@pytest.mark.parametrize("holder", HOLDERS, ids=["vector", "chain"])
@pytest.mark.parametrize("seed", range(3))
def test_bases_are_drawn_and_scored_without_bias(holder, seed):
    ideal = brickwork(3, 3, seed, "random")
    ideal.cry(0.8, 2, 0)
    prepared, stratum = noisy(ideal, seed), holder(blocks_of(ideal), 3)
    terms, state = list(product([1, 2, 3], repeat=3)), Statevector(ideal).data
    chances = np.array([chance_of_basis(stratum, term, state) for term in terms])
    rho = DensityMatrix(prepared).data
    means = [mean_score(stratum, term, rho) for term in terms]
    assert chances @ means == pytest.approx(true_fidelity(prepared, ideal), abs=1e-10)
    drawn = stratum.sample(size := 50_000, np.random.default_rng(seed))
    counts = np.bincount((drawn - 1) @ [9, 3, 1], minlength=27)
    assert (abs(counts - size * chances) <= SIGMAS * np.sqrt(size * chances)).all()


@given(st.integers(1, 4), st.integers(0, 2**31))
def test_the_mean_of_the_stabilisers_is_the_fidelity(width, seed):
    ideal = random_clifford(width, seed=seed).to_circuit()
    prepared, stratum = (
        noisy(brickwork(width, 1, seed), seed),
        Stabilisers.of(blocks_of(ideal), width),
    )
    terms = stratum.products(np.array(list(product([0, 1], repeat=width))))
    for *letters, sign in terms:
        label = "".join("IXYZ"[letter] for letter in reversed(letters))
        assert Statevector(ideal).expectation_value(Pauli(label)) == pytest.approx(sign)
    rho = DensityMatrix(prepared).data
    found = np.mean([mean_score(stratum, term, rho) for term in terms])
    assert found == pytest.approx(true_fidelity(prepared, ideal), abs=1e-10)


def test_a_nearly_clifford_gate_is_not_rounded():
    ideal = ghz(3)
    ideal.rz(1e-4, 1)
    assert Stabilisers.of(blocks_of(ideal), 3) is None


def test_fifty_qubits_with_no_two_qubit_gate():
    faulty, estimator = ghz(50), CutFidelityEstimator(partition="auto", seed=1)
    faulty.rz(1.0, 20)
    template = CutFidelityEstimator(method="direct").create_fidelity_circuit(faulty, ghz(50))
    assert template.num_nonlocal_gates() == 49
    assert estimator.plan(faulty, ghz(50), epsilon=0.02, delta=0.05).shots < 20_000
    result = estimator.verify(faulty, ghz(50), epsilon=0.05, delta=0.05)
    assert (result.plan.num_two_qubit_gates, result.plan.is_guaranteed) == (0, True)
    assert abs(result.raw_fidelity - np.cos(0.5) ** 2) <= SIGMAS * result.std


@pytest.mark.parametrize(
    ("width", "is_noisy", "sampler"),
    [(5, True, None), (3, False, SamplerV2), (15, False, None), (26, False, None)],
    ids=["density matrix", "Aer", "vector", "chain"],
)
def test_a_stray_rotation_is_measured(width, is_noisy, sampler):
    ideal = ising(width, 1)
    faulty = ideal.copy_empty_like()
    faulty.ry(1.2, 1)
    faulty.compose(ideal, inplace=True)
    faulty = noisy(faulty, 0) if is_noisy else faulty
    truth = true_fidelity(faulty, ideal) if is_noisy else np.cos(0.6) ** 2
    estimator = CutFidelityEstimator(
        sampler and sampler(seed=1), method="direct", shots=40_000, seed=1
    )
    result = estimator.run(faulty, ideal).result()
    assert abs(result.raw_fidelities[0] - truth) <= SIGMAS * result.metadata[0]["std"] < 0.25


@pytest.mark.full
def test_error_bars_hold_the_draw_of_the_bases():
    ideal, runs = brickwork(4, 3, 0), 200
    prepared = noisy(ideal, 0)
    estimator = CutFidelityEstimator(method="direct", shots=4000, seed=1)
    result = estimator.run([prepared] * runs, [ideal] * runs).result()
    stds = [row["std"] for row in result.metadata]
    assert_calibrated(result.raw_fidelities, stds, true_fidelity(prepared, ideal))


def test_a_state_that_cannot_be_simulated_is_refused():
    with pytest.raises(ValueError, match="bond dimension"):
        CutFidelityEstimator(method="direct").run(*[brickwork(22, 8, 0, "random")] * 2)


@pytest.mark.parametrize("shots", [2, 20, 16_384])
def test_fewer_rows_than_parameters(shots):
    ansatz, values = real_amplitudes(2, reps=4), [0.1] * 10
    estimator = CutFidelityEstimator(method="direct", seed=1, shots=shots)
    result = estimator.run(ansatz, ansatz, values, [0] * 10).result()
    truth = abs(Statevector(ansatz.assign_parameters(values))[0]) ** 2
    assert abs(result.raw_fidelities[0] - truth) <= SIGMAS * result.metadata[0]["std"]


def test_few_stabilisers_leave_no_floor_under_the_error():
    faulty = ghz(4)
    faulty.z(0)
    result = CutFidelityEstimator(method="direct", seed=1).run(faulty, ghz(4), shots=10**8).result()
    assert result.metadata[0]["std"] == pytest.approx(1e-4, rel=0.01)
    assert abs(result.raw_fidelities[0]) <= SIGMAS * 1e-4
