from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_density_matrix

from qiskit_xtools import MatrixOperator
from qiskit_xtools.distillation.analysis import ObservableEntries
from qiskit_xtools.distillation.analysis._distil import DenseDistiller, SampledDistiller
from qiskit_xtools.distillation.analysis._observables import direct_value
from qiskit_xtools.distillation.network import (
    BoltzmannMachine,
    ExactTrace,
    density_matrix,
    state_vector,
)
from qiskit_xtools.distillation.network._boltzmann import Pairs
from qiskit_xtools.distillation.network._likelihood import Likelihood
from qiskit_xtools.distillation.network._normalisers import SampledTrace
from qiskit_xtools.operators import coerce_observable

from ..support import SIGMAS, assert_calibrated, dense_terms, random_matrix, random_terms
from .support import all_bases, chances, measured


def machine_with(num_qubits, num_auxiliary, seed=0, scale=2.0):
    small = BoltzmannMachine.random(num_qubits, 2, num_auxiliary, np.random.default_rng(seed))
    return small.at(scale * small.parameters)


def purified(machine):
    """The state as the paper defines it: every unit summed by brute force, then a partial trace."""
    n, hidden, auxiliary = machine.num_qubits, machine.num_hidden, machine.num_auxiliary
    sizes, phases, real, imaginary = np.split(
        machine.weights, np.cumsum([1 + hidden, 1 + hidden, auxiliary])
    )
    spins = np.array([[*own[::-1], 1] for own in product([1, -1], repeat=n)])
    units = np.array([[1, *own] for own in product([1, -1], repeat=hidden)])
    size, phase = (np.exp(spins @ own.T @ units.T).sum(axis=1) for own in (sizes, phases))
    others = np.array(list(product([1, -1], repeat=auxiliary)))
    joint = np.exp(spins @ (real + 1j * imaginary).T @ others.T / 2)
    joint *= (np.sqrt(size) * np.exp(0.5j * np.log(phase)))[:, None]
    return joint @ joint.conj().T / np.linalg.norm(joint) ** 2


@given(st.integers(1, 3), st.integers(0, 3), st.integers(0, 2**31))
def test_the_closed_form_equals_the_sum_over_all_units(num_qubits, num_auxiliary, seed):
    machine = machine_with(num_qubits, num_auxiliary, seed)
    assert np.allclose(density_matrix(machine), purified(machine))
    if not num_auxiliary:
        vector = state_vector(machine)
        assert np.allclose(np.outer(vector, vector.conj()), purified(machine))


def test_huge_weights_do_not_overflow():
    matrix = density_matrix(machine_with(3, 3, scale=1e4))
    assert np.trace(matrix) == pytest.approx(1)


@pytest.mark.parametrize(("num_qubits", "most_turned"), [(1, 1), (3, 3), (5, 1)])
@pytest.mark.parametrize("num_auxiliary", [0, 3])
def test_likelihood_gradient_and_information(num_qubits, most_turned, num_auxiliary):
    machine, rng = machine_with(num_qubits, num_auxiliary), np.random.default_rng(1)
    bases = all_bases(num_qubits, most_turned)
    data = measured(random_density_matrix(2**num_qubits, seed=1), 500, bases=bases)
    counts, likelihood = data._shots.as_masks().counts, Likelihood(data._shots.as_masks())

    def dense_logs(parameters):
        matrix = purified(machine.at(parameters))
        seen = data.to_counts().items()
        return np.log([chances(matrix, b)[int(key, 2)] for b, own in seen for key in own])

    trace, step = ExactTrace.of(num_qubits), 1e-6 * rng.normal(size=len(machine.parameters))
    logs = dense_logs(machine.parameters)
    changes = (dense_logs(machine.parameters + step) - dense_logs(machine.parameters - step)) / 2
    loss, gradient = likelihood.loss(machine, trace, counts)
    assert np.allclose(likelihood.log_probabilities(machine, trace), logs)
    assert (loss, gradient @ step) == pytest.approx((-counts @ logs, -counts @ changes))
    spread = counts @ (changes - np.average(changes, weights=counts)) ** 2
    information = likelihood.information(machine, counts, rng)
    assert step @ information @ step == pytest.approx(spread, rel=1e-5, abs=0)


def test_information_in_batches_equals_that_in_one(monkeypatch):
    machine = machine_with(4, 2)
    records = measured(np.eye(16) / 16, 900, bases=all_bases(4, 2))._shots.as_masks()
    whole = Likelihood(records).information(machine, records.counts, None)
    monkeypatch.setattr("qiskit_xtools.distillation.network._likelihood._MOST_NUMBERS", 2000)
    assert np.allclose(Likelihood(records).information(machine, records.counts, None), whole)


def sampled_trace(machine, rng, num_touched=1):
    small = machine.at(0.1 * machine.parameters)
    trace = SampledTrace.near_uniform(small, np.arange(num_touched), 2**17, rng)
    for share in (0.3, 0.6, 1):
        trace = trace.moved_to(machine.at(share * machine.parameters), rng)
    return trace


@pytest.mark.parametrize("num_touched", [1, 128, 256])
def test_the_sampled_trace_follows_a_moving_machine(num_touched):
    machine = machine_with(8, 3)
    value, gradient = sampled_trace(machine, np.random.default_rng(0), num_touched).logarithm(
        machine
    )
    exact, exact_gradient = ExactTrace.of(8).logarithm(machine)
    # Each mean is of at least 4096 draws of a number that varies by about 1.
    assert abs(value - exact) < SIGMAS / np.sqrt(4096)
    assert abs(gradient - exact_gradient).max() < SIGMAS / np.sqrt(2**17 / 4)
    states = np.arange(256)
    assert np.allclose(machine.diagonal(states)[0], machine.elements(Pairs.of(states, states)).logs)


def some_observables(num_qubits):
    """Observables of every kind, with their matrices."""
    terms = random_terms(num_qubits, 8, 0, alphabet="IXYZ01+-rl", hermitian=False)
    paulis, matrix = random_terms(num_qubits, 8, 1), random_matrix(num_qubits, 2, density=0.3)
    small = random_matrix(1, 3, hermitian=True)
    placed = MatrixOperator(small).apply_layout([1], num_qubits)
    matrices = [dense_terms(terms), dense_terms(paulis), matrix, placed.to_matrix()]
    observables = map(coerce_observable, [terms, paulis, matrix, placed])
    return [ObservableEntries.of(own, range(num_qubits)) for own in observables], matrices


def test_the_eigenvector_method_equals_dense_algebra():
    machine, (actions, matrices) = machine_with(3, 3), some_observables(3)
    state = purified(machine)
    top, distiller = np.linalg.eigh(state)[1][:, -1], DenseDistiller(machine)
    assert np.allclose(distiller.distilled(actions).means, [top.conj() @ m @ top for m in matrices])
    assert np.allclose(
        distiller.undistilled(actions).means, [np.trace(state @ m) for m in matrices]
    )


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("by_chains", [False, True])
def test_monte_carlo_gives_the_power_of_the_state(copies, by_chains):
    machine, (actions, matrices) = machine_with(3, 3), some_observables(3)
    rng, state = np.random.default_rng(0), purified(machine)
    trace = sampled_trace(machine, rng) if by_chains else ExactTrace.of(3)
    distiller, power = SampledDistiller(machine, trace, copies, 2**16, rng), np.linalg.matrix_power
    exact = [np.trace(power(state, copies) @ m) / np.trace(power(state, copies)) for m in matrices]
    values = distiller.distilled(actions)
    assert (abs(values.means - exact) <= SIGMAS * np.sqrt(values.variances)).all()
    moments = [np.trace(power(state, order)).real for order in (2, 3)]
    assert distiller.moments() == pytest.approx(moments, abs=SIGMAS / np.sqrt(2**16))


@pytest.mark.full
def test_monte_carlo_error_bars():
    machine, rng = machine_with(2, 3), np.random.default_rng(0)
    action, square = (
        ObservableEntries.of(coerce_observable("XY"), range(2)),
        purified(machine) @ purified(machine),
    )
    runs = [
        SampledDistiller(machine, ExactTrace.of(2), 2, 2**10, rng).distilled([action])
        for _ in range(200)
    ]
    exact = np.trace(square @ dense_terms({"XY": 1})).real / np.trace(square).real
    assert_calibrated([r.means[0].real for r in runs], [r.variances[0] ** 0.5 for r in runs], exact)


def test_direct_values_and_their_error_bars():
    state, (actions, matrices) = random_density_matrix(4, seed=0).data, some_observables(2)
    data = [measured(state, 2000, seed)._shots.as_masks() for seed in range(200)]
    for action, matrix in zip(actions, matrices, strict=True):
        values, errors = zip(*(direct_value(action, records) for records in data), strict=True)
        assert_calibrated(values, errors, np.trace(state @ matrix))
    partial = measured(state, 2000, bases=["ZZ", "XZ", "YZ"])._shots.as_masks()
    assert direct_value(ObservableEntries.of(coerce_observable("IX"), range(2)), partial) is None
