"""The lower bound from a few settings, and what it certifies."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Pauli,
    Statevector,
    entropy,
    partial_trace,
    random_clifford,
)

from benchmarks.stand_ins.devices import Misreading
from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity.direct._stabilisers import Stabilisers
from qiskit_xtools.fidelity.direct._witness import _Setting
from qiskit_xtools.fidelity.verifiers import blocks_of

from ..support import RUNS, SIGMAS, RecordingAer, assert_calibrated, ghz
from .support import brickwork, noisy, true_fidelity


def graph_state(width, edges):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for edge in edges:
        circuit.cz(*edge)
    return circuit


def ring(width):
    return graph_state(width, [(qubit, (qubit + 1) % width) for qubit in range(width)])


def exact_bound(prepared, ideal, groups):
    rho, generators = DensityMatrix(prepared).data, Clifford(ideal).to_labels(mode="S")
    halves = [(np.eye(len(rho)) + Pauli(label).to_matrix()) / 2 for label in generators]
    chances = [np.trace(reduce(np.matmul, [halves[g] for g in group]) @ rho) for group in groups]
    return sum(chances).real - (len(groups) - 1)


def turned_ghz():
    circuit = ghz(4)
    circuit.sx(range(4))
    return circuit


@pytest.mark.parametrize(
    ("ideal", "groups"),
    [
        (ghz(4), [[0], [1, 2, 3]]),
        (turned_ghz(), [[0], [1, 2, 3]]),
        (ring(4), [[0, 2], [1, 3]]),
        (ring(3), [[0], [1], [2]]),
    ],
    ids=["GHZ", "turned GHZ", "square", "triangle"],
)
def test_it_is_the_published_bound(ideal, groups):
    prepared = noisy(ideal, 0, 0.1)
    found = CutFidelityEstimator(seed=1).certify_entanglement(prepared, ideal, shots=10**8)
    assert (found.num_settings, found.shots) == (len(groups), 10**8)
    assert (
        abs(found.lower_bound - exact_bound(prepared, ideal, groups)) <= SIGMAS * found.std < 1e-3
    )
    assert found.is_certified


@given(st.integers(1, 4), st.integers(0, 2**31))
def test_no_state_is_below_its_bound_and_only_entanglement_is_certified(width, seed):
    ideal = QuantumCircuit(width).compose(random_clifford(width, seed=seed).to_circuit())
    ideal.x(range(width))  # So that no qubit is idle.
    prepared, estimator = noisy(ideal, seed, 0.05), CutFidelityEstimator(seed=1, shots=10**8)
    found = estimator.certify_entanglement(prepared, ideal)
    assert found.lower_bound <= true_fidelity(prepared, ideal) + SIGMAS * found.std
    sides = [side for size in range(1, width) for side in combinations(range(width), size)]
    least = min((entropy(partial_trace(Statevector(ideal), side)) for side in sides), default=0)
    assert found.is_ideal_entangled == found.is_certified == (least > 0.5)


def test_two_circuits_are_sent():
    sampler = RecordingAer(seed=1)
    found = CutFidelityEstimator(sampler).certify_entanglement(ghz(5), shots=1000)
    assert (found.lower_bound, found.num_qubits, found.num_settings) == (1, 5, 2)
    assert "Genuine 5-qubit entanglement is certified" in str(found)
    assert {circuit.count_ops()["cx"] for circuit in sampler.circuits} == {4}


def test_a_mixture_at_the_threshold_is_certified_no_more_often_than_allowed():
    prepared, estimator, delta = ghz(3), CutFidelityEstimator(seed=1, shots=1000), 0.1
    prepared.s(0)  # The fidelity is exactly 1/2.
    found = [estimator.certify_entanglement(prepared, ghz(3), delta=delta) for _ in range(400)]
    share = np.mean([each.is_certified for each in found])
    assert abs(share - delta) <= SIGMAS * np.sqrt(delta * (1 - delta) / len(found))
    assert "not certified" in str(min(found, key=lambda each: each.lower_bound))


def test_two_pairs_are_perfect_but_not_genuinely_entangled():
    found = CutFidelityEstimator(seed=1).certify_entanglement(ghz(2).tensor(ghz(2)))
    assert (found.lower_bound, found.is_certified) == (1, False)
    assert "the ideal state has none" in str(found)


@pytest.mark.full
def test_readout_is_corrected_with_an_honest_error_bar():
    prepared, known = ring(4), {}
    prepared.ry(0.5, 1)
    flips = np.array([[0.02, 0.06], [0.01, 0.08], [0.05, 0.03], [0.04, 0.1]])
    found = [
        CutFidelityEstimator(
            Misreading(flips, known, seed), 4000, readout_mitigation=True, seed=seed
        ).certify_entanglement(prepared, ring(4))
        for seed in range(RUNS)
    ]
    truth = exact_bound(prepared, ring(4), [[0, 2], [1, 3]])
    assert_calibrated([each.lower_bound for each in found], [each.std for each in found], truth)
    assert np.mean([each.unmitigated_lower_bound for each in found]) < truth - 0.2


def test_a_sample_of_a_large_group_corrects_readout_with_an_honest_error_bar():
    width, rng = 13, np.random.default_rng(0)
    setting = _Setting(Stabilisers.of(blocks_of(ghz(width)), width).generators[1:])
    zero, one = rng.uniform(0.01, 0.05, (2, width))
    inverse = np.linalg.inv(np.transpose([[1 - zero, one], [zero, 1 - one]], (2, 0, 1)))
    bits, shares = rng.random((20, width)) < 0.1, np.full(20, 1 / 20)
    # All generators read +1 on two true outcomes: all zeros, and all ones.
    truth = shares @ inverse[np.arange(width), :, bits.astype(int)].prod(axis=1).sum(axis=1)
    terms = [setting.draw(20, rng, 0, 0 * zero).choices for _ in range(RUNS)]
    values = [
        setting.scores(term, np.zeros(20, int), bits, inverse[None])[0] @ shares for term in terms
    ]
    stds = np.sqrt([setting.scoring_variance(term, bits, shares, inverse) for term in terms])
    assert_calibrated(values, stds, truth)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ideal": brickwork(3, 2, 0)}, "Clifford"),
        ({"delta": 0}, "delta"),
        ({"shots": 3}, "at least 4"),
        ({"ideal": ghz(4)}, "widths"),
    ],
)
def test_bad_input_is_refused_before_any_shot(arguments, message):
    sampler = RecordingAer()
    with pytest.raises(ValueError, match=message):
        CutFidelityEstimator(sampler).certify_entanglement(ghz(3), **arguments)
    assert not sampler.circuits


def test_a_checkpoint_replays_it(tmp_path):
    first, second = RecordingAer(seed=1), RecordingAer(seed=1)
    found = [
        CutFidelityEstimator(each, checkpoint=tmp_path).certify_entanglement(ring(3), ghz(3))
        for each in (first, second)
    ]
    assert found[0] == found[1]
    assert first.circuits
    assert not second.circuits
