"""Choosing depths round by round: with and without noise, and within a limit on rounds."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem
from scipy.stats import binom

from benchmarks.amplitude.problems import decay, model_experiment, model_runs
from qiskit_xtools import OrthogonalizedAmplitudeEstimation as Estimation
from qiskit_xtools import read_checkpoint
from qiskit_xtools.amplitude._design import Goal, half_width
from qiskit_xtools.amplitude.analysis import Counts, fit_counts

from ..execution.checkpoints import cut_before, records
from ..support import SIGMAS, Recorder
from .support import angle, assert_covers_at, one_qubit

pytestmark = pytest.mark.filterwarnings("ignore:The counts do not fit")


def uniform(size):
    return np.random.default_rng(2).random(size)


@pytest.mark.parametrize("seed", range(8))
def test_the_noiseless_fit_matches_a_fine_grid(seed):
    rng, depths = np.random.default_rng(seed), np.array([0, 1, 3, 10, 24])
    shots = rng.integers(1, 12, 5)
    hits = rng.binomial(shots, np.sin((2 * depths + 1) * rng.uniform(0, np.pi / 2)) ** 2)
    none = 0 * depths
    counts = Counts(depths, none, np.c_[hits, none], np.c_[shots, none], none + 1.0)
    fit, grid = fit_counts(counts, "profile", 0.05, None), np.linspace(0, 1, 100_001)
    chances = binom.pmf(hits, shots, np.sin(np.outer(angle(grid), 2 * depths + 1)) ** 2).prod(1)
    estimate, (low, high) = np.sin(fit.theta) ** 2, np.sin(fit.interval) ** 2
    assert np.interp(estimate, grid, chances) > 0.95 * chances.max()
    chances /= chances.sum()
    reach = 1.96 * np.sqrt(chances @ (grid - estimate) ** 2)
    lower, upper = grid[np.searchsorted(chances.cumsum(), [0.025, 0.975])]
    expected = np.clip([min(lower, estimate - reach), max(upper, estimate + reach)], 0, 1)
    assert (low, high) == pytest.approx(expected, abs=0.05 * reach)


@pytest.mark.full
@pytest.mark.parametrize("epsilon", [1e-2, 1e-4])
def test_without_noise_it_is_calibrated_and_frugal(epsilon):
    runs = model_runs(uniform(400), Goal(epsilon))
    assert abs(runs.covered.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)
    assert_covers_at(0.95, abs(runs.errors) <= epsilon)
    # ChebPE, at the settings of its paper, takes 3 or more.
    assert runs.calls.mean() < 2.3 / epsilon


@pytest.mark.full
@pytest.mark.parametrize("amplitude", [0, 0.001, 0.022, 0.25, 0.49, 0.5, 0.98, 1])
def test_without_noise_it_covers_at_the_awkward_amplitudes(amplitude):
    assert_covers_at(0.95, model_runs(np.full(200, amplitude), Goal(0.01)).covered)


@pytest.mark.full
def test_under_noise_it_covers_and_keeps_to_the_depths_that_pay():
    runs = model_runs(uniform(120), Goal(0.01), decay(0.05))
    assert_covers_at(0.95, runs.covered)
    # The best depth is 1 / (2 kappa), and a pair's shot there informs about 16 m^2 / e.
    least = 2 * 10 * (1.96 / 0.01) ** 2 / (16 * 10**2 / np.e)
    assert np.median(runs.calls) < 1.5 * least


@pytest.mark.parametrize("contrast", [None, decay(0.01)])
@pytest.mark.parametrize("max_rounds", [1, 2, 4])
def test_a_limit_on_rounds_is_kept_and_the_target_mostly_met(max_rounds, contrast):
    runs = model_runs(uniform(12), Goal(0.01, max_rounds=max_rounds), contrast)
    assert runs.rounds.max() <= max_rounds
    assert runs.reached.sum() >= 10
    assert_covers_at(0.95, runs.covered)


@pytest.mark.parametrize("bias", [None, 0.02])
@pytest.mark.parametrize("max_rounds", [1, 2])
def test_the_least_shots_are_kept_to_on_the_longest_ladder(max_rounds, bias):
    experiment = model_experiment(0.5, decay(0), np.random.default_rng(1), bias=bias)
    with pytest.warns(UserWarning, match="cannot be reached"):
        fit = experiment.run_to_precision(Goal(1e-9, 100, 1000, max_rounds))
    assert experiment.shots <= 100
    assert half_width(fit) > 1e-9


def test_rounds_are_jobs_and_running_out_of_them_is_said():
    sampler = Recorder(SamplerV2(seed=1))
    options = {"max_rounds": 2, "service": {"max_circuits": None, "billed": ["shot"]}, "seed": 1}
    result = Estimation(None, sampler, epsilon_target=0.003, **options).estimate(one_qubit(0.3))
    assert len(sampler.jobs) <= 2
    assert abs(result.estimation - 0.3) < SIGMAS * result.std <= SIGMAS * 0.003 / 1.96
    with pytest.warns(UserWarning, match="max_rounds=1 is spent"):
        Estimation(epsilon_target=1e-6, max_rounds=1, max_depth=5).estimate(one_qubit(0.3))


def with_operator(amplitude, *extra):
    operator = QuantumCircuit(1)
    operator.ry(4 * angle(amplitude), 0)
    for step in extra:
        operator.append(step, [0])
    return one_qubit(0.3, grover_operator=operator)


def noisy_transpiler():
    class Noisy:
        def run(self, circuit):
            noisy = circuit.copy()
            noisy.append(depolarizing_error(0.01, 1), [0])
            return noisy

    return Noisy()


@pytest.mark.filterwarnings("ignore:The grover_operator does not quite fit")
@pytest.mark.parametrize(
    ("options", "problem", "is_fitted"),
    [
        ({}, one_qubit(0.3), False),
        ({"sampler": StatevectorSampler(seed=1)}, one_qubit(0.3), False),
        ({"sampler": SamplerV2(seed=1)}, with_operator(0.3), False),
        ({"service": {"noisy_gates": None}}, one_qubit(0.3), True),
        ({"service": {"noisy_readout": True}}, one_qubit(0.3), True),
        ({"method": "published"}, one_qubit(0.3), True),
        ({"sampler": SamplerV2(seed=1), "transpiler": noisy_transpiler()}, one_qubit(0.3), True),
        ({}, with_operator(0.3, depolarizing_error(0.01, 1)), True),
        ({}, with_operator(0.301), True),
    ],
)
def test_the_contrast_is_fitted_unless_it_is_known_to_be_one(options, problem, is_fitted):
    result = Estimation(**options, seed=1).estimate(problem)
    assert result.contrast_stds.any() == is_fitted
    assert (len(result.circuit_results) > len(result.evaluation_schedule)) == is_fitted
    assert abs(result.estimation - 0.3) < SIGMAS * result.std


def test_a_wide_custom_operator_is_not_taken_on_trust():
    circuit, operator = QuantumCircuit(13), QuantumCircuit(13)
    circuit.ry(2 * angle(0.3), 0)
    operator.ry(4 * angle(0.3), 0)
    problem = EstimationProblem(circuit, 0, operator)
    assert Estimation(epsilon_target=0.1, seed=1).estimate(problem).contrast_stds.any()


@pytest.mark.parametrize("options", [{}, {"service": {"noisy_gates": None}, "max_rounds": 4}])
def test_a_stopped_run_resumes_to_the_same_result(options, tmp_path):
    def estimate():
        estimator = Estimation(epsilon_target=1e-3, seed=1, checkpoint=tmp_path, **options)
        return estimator.estimate(one_qubit(0.3))

    whole = estimate()
    cut_before(tmp_path, "counts", len(records(tmp_path, "counts")) // 2)
    resumed = estimate()
    assert resumed.circuit_results == whole.circuit_results
    assert resumed.confidence_interval == whole.confidence_interval
    assert read_checkpoint(tmp_path)[0].shots == whole.total_shots
