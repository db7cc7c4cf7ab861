"""Schmidt circuits that are shortened within a stated distance."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity._choice import Goal
from qiskit_xtools.fidelity._inputs import coerce_pair
from qiskit_xtools.fidelity.verifiers import _cones

from ..support import SIGMAS, ghz
from .support import ising, noisy, term_by_term, true_fidelity


@pytest.mark.parametrize("epsilon", [0.02, 0.2])
def test_the_bias_is_within_its_bound_and_gates_are_saved(epsilon):
    ideal = ising(8, 4)
    prepared, options = noisy(ideal, 0, 0.05), {"method": "schmidt", "partition": range(4)}
    whole = CutFidelityEstimator(**options).plan(ideal, epsilon=epsilon, delta=0.05)
    estimator = CutFidelityEstimator(**options, extrapolation=True)
    (choice,) = estimator._planner.choices(coerce_pair(prepared, ideal), Goal(0, epsilon, 0.05))
    error = term_by_term(estimator, choice) - true_fidelity(prepared, ideal)
    assert 0 < abs(error) <= choice.verifier.distance <= epsilon / 4
    assert choice.noise.num_two_qubit_gates < whole.num_two_qubit_gates


def test_a_cone_past_the_exact_limit_keeps_a_guarantee():
    ideal = ising(16, 8)
    plan = CutFidelityEstimator(partition=range(8)).plan(ideal, epsilon=0.05, delta=0.05)
    (hadamard,) = (other for other in plan.alternatives if other.method == "hadamard")
    assert (plan.method, plan.is_guaranteed) == ("schmidt", True)
    assert 0 < plan.bias <= 0.05 / 4
    assert plan.shots < hadamard.shots / 10
    faulty = ideal.copy_empty_like()
    faulty.ry(1.2, 7)
    faulty.compose(ideal, inplace=True)
    result = CutFidelityEstimator(seed=1, partition=range(8)).verify(
        faulty, ideal, epsilon=0.05, delta=0.05
    )
    assert abs(result.raw_fidelity - np.cos(0.6) ** 2) <= 0.05


def test_the_error_bar_holds_a_truncation_far_above_the_shot_noise(monkeypatch):
    monkeypatch.setattr(_cones, "MAX_CONE_QUBITS", 0)  # As if too wide to hold exactly.
    ideal, shots = QuantumCircuit(2), 10**5
    ideal.ry(0.024, 0)
    ideal.cx(0, 1)
    estimator = CutFidelityEstimator(method="schmidt", shots=shots, seed=1)
    result = estimator.run(ghz(2), ideal).result()
    error = abs(result.raw_fidelities[0] - true_fidelity(ghz(2), ideal))
    assert SIGMAS * 0.5 / np.sqrt(shots) < error < SIGMAS * result.metadata[0]["std"]
