import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import CutFidelityEstimator

from ..support import SIGMAS, assert_calibrated, assert_unbiased, ghz
from .support import METHODS, brickwork, noisy, true_fidelity


def repeat(estimator, prepared, ideal, runs, shots):
    result = estimator.run([prepared] * runs, [ideal] * runs, shots=shots).result()
    return result.raw_fidelities, [own["std"] for own in result.metadata]


@pytest.mark.full
@pytest.mark.parametrize("method", METHODS)
def test_values_and_error_bars(method):
    ideal = brickwork(4, 4, 1, "rzz" if method == "hadamard" else "cz")
    prepared = noisy(ideal, 0, 0.1)
    estimator = CutFidelityEstimator(method=method, partition=[0, 1], seed=1)
    assert_calibrated(
        *repeat(estimator, prepared, ideal, 300, 2000), true_fidelity(prepared, ideal)
    )


@pytest.mark.full
@pytest.mark.parametrize("method", METHODS)
def test_the_guarantee_and_the_interval(method):
    ideal = brickwork(3, 2, 2)
    prepared, runs, delta = noisy(ideal, 0), 300, 0.2
    truth = true_fidelity(prepared, ideal)
    estimator = CutFidelityEstimator(method=method, seed=1)
    results = [estimator.verify(prepared, ideal, epsilon=0.1, delta=delta) for _ in range(runs)]
    assert np.mean([abs(result.fidelity - truth) > 0.1 for result in results]) <= delta
    low, high = np.transpose([result.confidence_interval for result in results])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_no_state_varies_more_than_the_guarantee_assumes(method, seed):
    ideal = brickwork(4, 4, seed)
    estimator = CutFidelityEstimator(method=method, partition=[0, 1], seed=1)
    shots = estimator.plan(ideal, epsilon=0.01, delta=0.05).shots
    for prepared in ideal, noisy(ideal, seed, 0.5), brickwork(4, 4, seed + 5):
        (std,) = repeat(estimator, prepared, ideal, 1, shots)[1]
        assert std * np.sqrt(2 * np.log(2 / 0.05)) <= 0.01 * 1.02


@pytest.mark.full
@pytest.mark.parametrize("misses", [0.3, 2, 3, 5])
def test_a_nearly_perfect_state_is_covered(misses):
    ideal, prepared, truth = QuantumCircuit(2), QuantumCircuit(2), 1 - misses / 1000
    prepared.ry(2 * np.arccos(np.sqrt(truth)), 0)
    values, stds = repeat(CutFidelityEstimator(seed=1), prepared, ideal, 2000, 1000)
    assert np.mean(abs(np.array(values) - truth) <= 1.96 * np.array(stds)) >= 0.93


@pytest.mark.full
@pytest.mark.parametrize("method", ["schmidt", "hadamard"])
@pytest.mark.parametrize("kind", [SamplerV2, StatevectorSampler])
def test_seeded_samplers_give_independent_rows(kind, method):
    prepared = ghz(2)
    prepared.ry(1.0, 0)
    estimator = CutFidelityEstimator(kind(seed=1), method=method)
    assert_calibrated(*repeat(estimator, prepared, ghz(2), 200, 400), np.cos(0.5) ** 2)


def test_wide_and_dynamic_circuits_go_to_aer():
    wide = ghz(40)
    wide.rz(1.0, 3)
    dynamic = QuantumCircuit(3, 1).compose(ghz(3))
    dynamic.measure(0, 0)
    with dynamic.if_test((0, 1)):
        dynamic.x(range(3))
    for prepared, ideal, truth in [(wide, ghz(40), np.cos(0.5) ** 2), (dynamic, ghz(3), 0.5)]:
        result = CutFidelityEstimator(seed=1).verify(prepared, ideal, epsilon=0.1, delta=0.05)
        assert abs(result.raw_fidelity - truth) <= SIGMAS * result.std


@pytest.mark.full
@pytest.mark.parametrize("width", [2, 5])
def test_a_fidelity_near_one_is_as_precise_as_by_compute_uncompute(width):
    ideal = brickwork(width, 3, 1)
    prepared = ideal.copy()
    prepared.ry(0.05, 0)
    truth, runs, shots = true_fidelity(prepared, ideal), 300, 16_384
    values, stds = repeat(CutFidelityEstimator(seed=1), prepared, ideal, runs, shots)
    binomial = np.sqrt(truth * (1 - truth) / shots)
    assert np.std(values) == pytest.approx(binomial, rel=SIGMAS / np.sqrt(2 * runs))
    assert_unbiased(values, truth)
    # So few shots miss that the allowance for two unseen misses shows.
    expected = binomial**2 + 2 / shots**2
    assert_unbiased(np.square(stds), expected)


def test_a_partition_keeps_the_cut():
    ideal = brickwork(4, 3, 1)
    (found,) = CutFidelityEstimator(partition=[0, 1]).run(ideal, ideal).result().metadata
    assert found["sides"] == ((0, 1), (2, 3))
    assert all(CutFidelityEstimator(partition="auto").plan(ideal, epsilon=0.1, delta=0.1).sides)
    with pytest.raises(ValueError, match="takes no partition"):
        CutFidelityEstimator(method="uncut", partition=[0])
