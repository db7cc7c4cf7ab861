"""The estimator from end to end."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import AmplitudeEstimator, AmplitudeEstimatorResult, EstimationProblem
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import OrthogonalizedAmplitudeEstimation as Estimation

from ..support import SIGMAS, CheckedRuntime, Recorder, ghz
from .support import angle, assert_covers_at, covers, one_qubit, two_qubits


def noisy(error, gate, readout=None):
    model = NoiseModel(basis_gates=["cx", "h", "ry", "rz", "sx", "x", "z"])
    model.add_all_qubit_quantum_error(error, gate)
    if readout:
        model.add_all_qubit_readout_error(ReadoutError(readout))
    options = {"noise_model": model, "method": "density_matrix"}
    return SamplerV2(seed=1, options={"backend_options": options})


def decaying(kappa):
    """A one-qubit problem has two RY gates a step, so its contrast is exp(-kappa (depth + 1/2))."""
    return noisy(depolarizing_error(1 - np.exp(-kappa / 2), 1), "ry")


def many(estimator, problem, runs):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The counts do not fit")
        return [estimator.estimate(problem) for _ in range(runs)]


def assert_near(result, amplitude):
    assert abs(result.estimation - amplitude) <= SIGMAS * result.std


def test_every_field_of_the_result():
    sampler, problem = Recorder(SamplerV2()), one_qubit(0.3, post_processing=lambda a: 5 - 10 * a)
    estimator = Estimation(3, sampler, shots=201)
    (result,) = many(estimator, problem, 1)
    assert isinstance(estimator, AmplitudeEstimator)
    assert isinstance(result, AmplitudeEstimatorResult)
    low, high = result.confidence_interval
    assert low < result.estimation == pytest.approx(np.sin(result.theta) ** 2)
    assert result.estimation_processed == result.post_processing(result.estimation)
    assert result.confidence_interval_processed == pytest.approx((5 - 10 * high, 5 - 10 * low))
    assert (result.evaluation_schedule, len(result.contrasts)) == ([0, 1, 2, 4], 4)
    assert (result.shots, result.num_oracle_queries) == (201, 2 * 7 * 201)
    assert result.total_shots == sampler.shots == 7 * 201
    assert [sum(counts.values()) for counts in result.circuit_results] == [201] * 7
    assert "2,814 oracle calls" in str(result)


@pytest.mark.parametrize("method", ["profile", "published"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: None,
        lambda: StatevectorSampler(seed=1),
        lambda: SamplerV2(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
)
def test_every_sampler(make, method):
    problem = EstimationProblem(two_qubits(0.5).state_preparation, [0, 1])
    first, second = (
        Estimation(4, make(), method=method, seed=1).estimate(problem) for _ in range(2)
    )
    assert_near(first, 0.35)
    assert first.std < 0.01
    assert (first.estimation, first.method) == (second.estimation, method)


def test_the_contrast_of_known_noise_is_recovered():
    result = Estimation(6, decaying(0.04), shots=2000).estimate(one_qubit(0.3))
    assert_near(result, 0.3)
    expected = np.exp(-0.04 * (np.array(result.evaluation_schedule) + 0.5))
    assert np.all(abs(result.contrasts - expected) <= SIGMAS * result.contrast_stds)


@pytest.mark.parametrize("method", ["profile", "published"])
@pytest.mark.parametrize("amplitude", [0, 0.5, 1])
def test_the_special_amplitudes(amplitude, method):
    estimator = Estimation(8, decaying(0.01), shots=50, method=method)
    results = many(estimator, one_qubit(amplitude), 10)
    assert np.sqrt(np.mean([(result.theta - angle(amplitude)) ** 2 for result in results])) < 0.005
    assert_covers_at(0.95, [covers(result, amplitude) for result in results])
    # Echo circuits are paid for only at the blind spot.
    assert results[0].total_shots == 50 * (26 if amplitude == 0.5 else 17)


def test_a_dead_device_is_not_taken_for_one_half():
    result = Estimation(5, noisy(depolarizing_error(1, 1), "ry")).estimate(one_qubit(0.1))
    assert result.confidence_interval[1] - result.confidence_interval[0] > 0.9


def test_asymmetric_readout_and_relaxation():
    damping = amplitude_damping_error(0.01)
    sampler = noisy(damping.tensor(damping), "cx", readout=[[0.99, 0.01], [0.12, 0.88]])
    result = Estimation(5, sampler, shots=20_000).estimate(two_qubits(0.3))
    assert_near(result, 0.3)
    assert result.std < 5e-4


def test_a_coherent_error_on_the_device_gives_a_warning():
    circuit, model = QuantumCircuit(1), NoiseModel(basis_gates=["rx", "rz", "x", "z"])
    circuit.rx(2 * angle(0.3), 0)
    model.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(0.1).to_matrix()), "rx")
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": model}})
    with pytest.warns(UserWarning, match="do not fit the noise model.*coherent error"):
        Estimation(5, sampler, shots=1000).estimate(EstimationProblem(circuit, 0))


def test_a_flag_that_noise_leaves_biased():
    circuit = QuantumCircuit(3)
    circuit.ry(0.9, [0, 1])
    circuit.ccx(0, 1, 2)
    sampler = noisy(depolarizing_error(0.01, 2), "cx")
    result = Estimation(5, sampler, shots=20_000).estimate(EstimationProblem(circuit, 2))
    assert covers(result, np.sin(0.45) ** 4)
    assert result.std < 1e-3


def test_near_one_half_a_weak_signal_is_not_taken_for_noise():
    results = many(Estimation(4, seed=1), one_qubit(0.48), 40)
    assert max(abs(result.estimation - 0.48) for result in results) < 0.05


def test_a_post_processing_that_fails_late_loses_no_result():
    with pytest.warns(UserWarning, match="post_processing failed at amplitude 0"):
        result = Estimation(3, seed=1).estimate(one_qubit(0, post_processing=lambda a: 1 / a))
    assert result.estimation == 0


def test_through_the_runtime_sampler_on_a_fake_backend():
    sampler = CheckedRuntime(FakeManilaV2(), seed=1)
    result = Estimation([1, 2, 4, 8], sampler, shots=1000).estimate(two_qubits(0.3))
    assert_near(result, 0.3)
    assert result.std < 0.003
    assert 0.5 < result.contrasts[-1] < result.contrasts[0] < 1


@pytest.mark.parametrize("knows_target", [True, False])
def test_depth_stays_depth_and_both_circuits_have_the_same_gates(knows_target):
    backend = FakeManilaV2()
    sampler = Recorder(SamplerV2(), backend.target)
    transpiler = generate_preset_pass_manager(3, backend, seed_transpiler=1)
    options = {"target": backend} if knows_target else {"transpiler": transpiler}
    many(Estimation([2, 4, 8], sampler, shots=400, **options), two_qubits(0.2), 1)
    # The two circuits of a pair are one compiled circuit, with the oracle's angle as its parameter.
    pubs = [pub for job in sampler.jobs for pub in job]
    assert [pub.parameter_values.as_array().tolist() for pub in pubs] == [[[np.pi], [0]]] * 6
    two, four, eight = sorted({circuit.num_nonlocal_gates() for circuit in sampler.circuits})
    assert eight - four == 2 * (four - two) >= 8


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4])
def test_a_target_precision_without_noise(epsilon):
    estimator = Estimation(epsilon_target=epsilon, seed=1)
    amplitudes = [0, 0.5, 1, np.sin(np.pi / 8) ** 2, *np.random.default_rng(1).random(8)]
    results = [many(estimator, one_qubit(amplitude), 1)[0] for amplitude in amplitudes]
    assert all(np.ptp(result.confidence_interval) <= 2 * epsilon for result in results)
    assert_covers_at(0.95, list(map(covers, results, amplitudes)))
    # Sampling with no Grover step would take 1 / epsilon^2 shots.
    assert np.median([result.num_oracle_queries for result in results]) < 6 / epsilon


def test_deepening_stops_where_the_contrast_no_longer_pays():
    result = Estimation(sampler=decaying(0.1), epsilon_target=1e-3).estimate(one_qubit(0.3))
    assert_near(result, 0.3)
    assert np.ptp(result.confidence_interval) <= 2e-3
    assert max(result.evaluation_schedule) < 60  # Without noise it would go past 100.


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sampler": decaying(0.1)}, "the contrast repays"),
        ({"sampler": decaying(50)}, "the contrast repays"),
        ({"max_depth": 20, "seed": 1}, "max_depth allows"),
        ({"max_shots": 150, "seed": 1}, "max_shots=150 is spent"),
    ],
)
def test_a_target_out_of_reach_is_said_to_be_and_costs_little(options, reason):
    with pytest.warns(UserWarning, match=f"cannot be reached: {reason}"):
        result = Estimation(epsilon_target=1e-6, **options).estimate(one_qubit(0.3))
    assert_near(result, 0.3)
    assert result.total_shots <= options.get("max_shots", 50_000)


def holding(method, *arguments):
    circuit = QuantumCircuit(1, 1)
    getattr(circuit, method)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (ghz(2), "takes an EstimationProblem"),
        (EstimationProblem(None, 0), "state_preparation must be a QuantumCircuit"),
        (EstimationProblem(ghz(2), 2), "from 0 to 1.*got \\[2\\]"),
        (EstimationProblem(ghz(2), -1), "objective_qubits"),
        (EstimationProblem(ghz(2), [0, 0]), "different"),
        (EstimationProblem(ghz(2), []), "one or more"),
        (EstimationProblem(ghz(2), 0.5), "objective_qubits"),
        (EstimationProblem(ghz(17), list(range(17)), is_good_state=bool), "2\\*\\*17"),
        (EstimationProblem(holding("ry", Parameter("a"), 0), 0), "unbound"),
        (EstimationProblem(holding("measure", 0, 0), 0), "must not measure"),
        (EstimationProblem(holding("initialize", [0.6, 0.8]), 0), "prepare_state"),
        (one_qubit(0.3, post_processing=len), "len"),
    ],
)
def test_a_bad_problem_is_refused_before_any_shot(problem, message):
    sampler = Recorder(SamplerV2())
    with pytest.raises((TypeError, ValueError), match=message):
        Estimation(3, sampler).estimate(problem)
    assert not sampler.jobs


def test_a_circuit_too_long_to_build_is_refused():
    with pytest.raises(ValueError, match="1,000,000 Grover steps"):
        Estimation([10**6], SamplerV2()).estimate(two_qubits(0.3))


@pytest.mark.parametrize(
    "options",
    [
        {"evaluation_schedule": -1},
        {"evaluation_schedule": 100},
        {"evaluation_schedule": []},
        {"evaluation_schedule": [1, -2]},
        {"evaluation_schedule": [1.5]},
        {"evaluation_schedule": 2.0},
        {"evaluation_schedule": "123"},
        {"evaluation_schedule": [[1], [2, 3]]},
        {"evaluation_schedule": 3, "epsilon_target": 0.1},
        {"shots": 0},
        {"shots": 1.5},
        {"epsilon_target": 0},
        {"epsilon_target": 0.6},
        {"alpha": np.nan},
        {"method": "iterative"},
        {"max_shots": 10},
        {"max_depth": 0},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Estimation(**options)
