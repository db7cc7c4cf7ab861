"""What code written for Qiskit's maximum-likelihood estimator relies on, against that class."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import EstimationProblem
from qiskit_algorithms import MaximumLikelihoodAmplitudeEstimation as Stock
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import OrthogonalizedAmplitudeEstimation as Estimation
from qiskit_xtools import analyze_amplitude_counts

from ..execution.checkpoints import STORED
from ..stand_ins import ServedSampler, Service
from ..support import SIGMAS, entangled
from .support import angle, one_qubit, two_qubits

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:qiskit")
interval = Estimation.compute_confidence_interval


def sampled(circuits, shots=1000):
    results = StatevectorSampler(seed=np.random.default_rng(1)).run(circuits, shots=shots).result()
    return [result.join_data().get_counts() for result in results]


@pytest.fixture(scope="module")
def stock_result():
    sampler = StatevectorSampler(default_shots=1000, seed=np.random.default_rng(1))
    return Stock(2, sampler=sampler).estimate(two_qubits(0.3))


def test_the_grover_circuits_are_qiskits_and_the_others_lack_an_oracle():
    problem = two_qubits(0.3)
    ours, theirs = (kind(3).construct_circuits(problem) for kind in (Estimation, Stock))
    for own, other in zip([ours[0], *ours[1::2]], theirs, strict=True):
        assert Statevector(own).equiv(Statevector(other))
    chances = [Statevector(circuit).probabilities([1])[1] for circuit in ours[2::2]]
    assert chances == pytest.approx(np.sin(np.array([-1, 1, 5]) * angle(0.3)) ** 2)


def test_circuits_are_compiled_with_the_transpilers_options():
    manager, calls = generate_preset_pass_manager(1, backend := FakeManilaV2()), []
    options = {
        "transpiler": manager,
        "transpiler_options": {"callback": lambda **_: calls.append(1)},
    }
    circuits = Estimation([2], **options).construct_circuits(two_qubits(0.3), measurement=True)
    assert calls
    assert {name for c in circuits for name in c.count_ops()} <= {*backend.target, "barrier"}
    assert circuits[0].count_ops()["cx"] == circuits[1].count_ops()["cx"]


@pytest.mark.parametrize("is_good", [None, lambda bits: bits != "00"])
def test_circuits_run_by_hand_give_the_amplitude(is_good):
    problem = EstimationProblem(entangled(2), [0, 1], is_good_state=is_good)
    chances = Statevector(entangled(2)).probabilities()
    estimator, exact = Estimation([4, 0, 1, 2]), chances[1:].sum() if is_good else chances[3]
    counts = sampled(estimator.construct_circuits(problem, measurement=True))
    theta, good = estimator.compute_mle(counts, problem, return_counts=True)
    hits = [each.get("1", 0) for each in counts]
    assert good == [hits[0], *hits[1::2]]
    analysed = analyze_amplitude_counts([0, 1, 2, 4], good, [0, *hits[2::2]], 1000, flag_bias=0.3)
    assert theta == analysed.theta
    assert abs(np.sin(theta) ** 2 - exact) < SIGMAS * analysed.std


def test_qiskits_counts_give_qiskits_angle(stock_result):
    found = Estimation(2).compute_mle(stock_result.circuit_results, two_qubits(0.3), 2, True)
    sigma = 1 / np.sqrt(4 * 1000 * (1 + 9 + 25))
    assert found[0] == pytest.approx(stock_result.theta, abs=sigma / 6)
    assert found[1] == stock_result.good_counts


def test_qiskits_counts_with_noise_in_them_get_a_warning():
    hits = 500 - 350 * np.cos(2 * np.array([1, 3, 5]) * angle(0.3))
    counts = [{"1": int(good), "0": 1000 - int(good)} for good in hits]
    with pytest.warns(UserWarning, match="noise where none was assumed"):
        Estimation(2).compute_mle(counts, one_qubit(0.3))


@pytest.mark.parametrize("amplitude", [0.3, 0.5])
def test_a_results_own_counts_give_its_angle(amplitude):
    estimator, problem = Estimation(3, seed=1), one_qubit(amplitude)
    result = estimator.estimate(problem)
    found = estimator.compute_mle(result.circuit_results, problem, return_counts=True)
    assert found == (result.theta, result.good_counts)
    if amplitude == 0.5:
        with pytest.warns(UserWarning, match="would add echo circuits"):
            estimator.compute_mle(result.circuit_results[:7], problem)


@pytest.mark.parametrize(
    ("schedule", "counts", "message"),
    [
        (None, [{"0": 1}], "needs an evaluation_schedule"),
        (1, {"0": 1}, "list of counts"),
        (1, [{"0": 1}] * 4, "each of the 3 circuits"),
        (1, [{"00": 1}] * 3, "one bit"),
        (1, [{"00": 1}] * 2, "objective qubits alone"),
        (1, [{0: 1}] * 3, "bit strings"),
        (1, [{"0": 0}] * 3, "count shots"),
        (1, [{"0": 0.5}] * 3, "whole numbers"),
        ([1, 1], [{"0": 1}] * 2, "Qiskit's circuits or of ours"),
    ],
)
def test_bad_counts_are_refused(schedule, counts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Estimation(schedule).compute_mle(counts, one_qubit(0.3))


def test_the_result_has_qiskits_fields_and_a_like_interval(stock_result):
    result = Estimation(2, StatevectorSampler(default_shots=1000, seed=1)).estimate(two_qubits(0.3))
    public = {name for name in dir(stock_result) if not name.startswith("_")}
    assert {name for name in public if not hasattr(result, name)} == {"minimizer"}
    assert (result.shots, result.evaluation_schedule) == (1000, stock_result.evaluation_schedule)
    assert result.good_counts == pytest.approx(stock_result.good_counts, abs=SIGMAS * np.sqrt(500))
    # Twice the circuits, less what the contrasts take.
    assert 0.3 < result.fisher_information / stock_result.fisher_information < 2
    for kind in ("fisher", "lr"):
        theirs = Stock.compute_confidence_interval(stock_result, 0.01, kind)
        assert 0.7 < np.ptp(interval(result, 0.01, kind)) / np.ptp(theirs) < 2


def test_an_interval_is_that_of_a_run_at_its_confidence():
    problem = one_qubit(0.3, post_processing=lambda a: 1 - 2 * a)
    usual, strict = (Estimation(3, alpha=a, seed=1).estimate(problem) for a in (0.05, 0.001))
    assert interval(usual, 0.001) == pytest.approx(strict.confidence_interval)
    assert interval(usual, 0.001, "lr", True) == pytest.approx(strict.confidence_interval_processed)
    with pytest.raises(NotImplementedError, match="kind"):
        interval(usual, 0.1, "bayes")
    with pytest.raises(ValueError, match="alpha"):
        interval(usual, 0.95)
    with pytest.raises(TypeError, match="SimpleNamespace"):
        interval(SimpleNamespace(), 0.1)


@pytest.mark.parametrize("service", [None, {"noisy_gates": None}])
def test_the_interval_of_an_adaptive_run_changes_smoothly_with_alpha(service):
    result = Estimation(service=service, seed=1).estimate(one_qubit(0.3))
    assert interval(result, 0.05 + 1e-9) == pytest.approx(result.confidence_interval)


def test_a_result_stored_by_an_earlier_release_has_the_new_fields(tmp_path):
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.cry(1.4, 0, 1)
    folder = shutil.copytree(STORED / "checkpoint-2/device-amplitude", tmp_path / "run")
    sampler = ServedSampler(Service(crash_at=0), backend=FakeManilaV2())
    estimator = Estimation([0, 1], sampler, shots=41, checkpoint=folder)
    result = estimator.estimate(EstimationProblem(circuit, 1))
    assert result.good_counts == [counts["1"] for counts in result.circuit_results[:2]]
    assert np.ptp(interval(result, 0.001)) > np.ptp(result.confidence_interval)


def test_a_samplers_default_shots_are_followed():
    samplers = [
        StatevectorSampler(default_shots=37),
        BackendSamplerV2(backend=AerSimulator(), options={"default_shots": 37}),
        Sampler(FakeManilaV2(), {"default_shots": 37}),
    ]
    assert [Estimation(1, sampler).shots for sampler in samplers] == [37] * 3
    assert Estimation(1, samplers[0], shots=5).shots == 5
    assert Estimation(1).shots == Estimation(1, AerSimulator()).shots == 100


def test_a_checkpoint_of_100_shots_replays_on_a_sampler_with_another_default(tmp_path):
    first, again = (
        Estimation(2, StatevectorSampler(seed=1), shots=shots, checkpoint=tmp_path).estimate(
            one_qubit(0.3)
        )
        for shots in (100, None)
    )
    assert again.circuit_results == first.circuit_results
