"""Jobs, rounds and the bill, on a sampler with a queue."""

import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import EstimationProblem

from qiskit_xtools import (
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    XBMShadow,
)
from qiskit_xtools.execution.samplers import _limits

from ..execution.checkpoints import cut_before
from ..ibm_service import Queue
from ..support import (
    SIGMAS,
    assert_calibrated,
    assert_close,
    dense_terms,
    entangled,
    expectation,
    ghz,
    random_terms,
    spin_chain,
)

FLIPS = 0.02, 0.06
DEVICE = GenericBackendV2(4, noise_info=False)
ANSATZ, TERMS = real_amplitudes(4, reps=1), random_terms(4, 60, seed=1)
CHAIN, DENSE = spin_chain(4, ["XX", "YY", "ZZ"]), dense_terms(TERMS)


def queued(seed=1, **options):
    sampler = Queue(seed, flips=FLIPS, backend=DEVICE)
    return sampler, XBMEstimator(sampler, readout_mitigation=True, seed=seed, **options)


def exact(values, matrix=DENSE):
    return expectation(ANSATZ.assign_parameters(values), matrix).real


@pytest.mark.parametrize(
    ("observable", "options", "jobs"),
    [
        (CHAIN, {}, 1),
        ([letter + "III" for letter in "XYZ"], {}, 1),
        (CHAIN, {"default_shots": 10**5}, 2),
        (TERMS, {}, 2),
        (TERMS, {"default_shots": 1000}, 1),
        (TERMS, {"default_shots": 10_000, "max_rounds": 1}, 1),
        (TERMS, {"default_shots": 200_000, "max_rounds": 3}, 3),
        (TERMS, {"allocation": "published"}, 1),
    ],
)
def test_a_budget_is_spent_in_few_jobs_as_forecast(observable, options, jobs):
    sampler, estimator = queued(**options)
    forecast = estimator.forecast([pub := (entangled(4), observable)])
    assert not sampler.jobs
    result = estimator.run([pub]).result()[0]
    assert len(sampler.jobs) == forecast.jobs == forecast.rounds == jobs
    assert sampler.shots == forecast.shots == result.metadata["shots"] == estimator.default_shots
    assert forecast.seconds == pytest.approx(2 * jobs + 250e-6 * sampler.shots, rel=0.05)
    assert_close(result.data, XBMEstimator().run([pub], precision=0).result()[0].data.evs)


def test_an_awkward_budget_is_never_exceeded():
    sampler, estimator = queued(default_shots=10_007)
    assert (
        9800
        <= estimator.run([(ghz(4), CHAIN)]).result()[0].metadata["shots"]
        == sampler.shots
        <= 10_007
    )
    assert sum(pub.size for pub in sampler.jobs[0]) < 200


@pytest.mark.parametrize(
    ("circuit", "observable", "precision"),
    [(entangled(4), TERMS, 0.1), (ghz(4), CHAIN, 0.02), (QuantumCircuit(4), "IIIZ", 0.005)],
)
def test_a_precision_is_met_in_three_jobs(circuit, observable, precision):
    sampler, estimator = queued()
    result = estimator.run([(circuit, observable)], precision=precision).result()[0]
    assert len(sampler.jobs) <= 3
    assert 0.6 * precision < result.data.stds < 1.1 * precision
    assert result.metadata["shots"] == sampler.shots


def test_pubs_and_rows_share_jobs_and_a_larger_calibration():
    sampler, estimator = queued(default_shots=2000)
    rows = np.random.default_rng(1).uniform(0, 6, (25, 8))
    sweep, single = estimator.run([(ANSATZ, CHAIN, rows), (ghz(2), "XX")]).result()
    assert len(sampler.jobs) <= 2
    assert (sweep.metadata["shots"], single.metadata["shots"]) == (50_000, 2000)
    assert 4 * 400 < sweep.metadata["calibration_shots"] < 7 * 400
    assert_close(sweep.data, [exact(row, CHAIN.to_matrix()) for row in rows])


@pytest.mark.full
@pytest.mark.parametrize("precision", [None, 0.1])
def test_earlier_calls_are_the_pilot_and_leave_no_bias(precision):
    """The built-in simulator rehearses the device, which makes 300 calls quick."""
    estimator = XBMEstimator(target=DEVICE, default_precision=precision, seed=1)
    points = 0.3 + np.random.default_rng(1).normal(0, 0.02, (300, 8)).cumsum(axis=0)
    runs, rounds = [], []
    for point in points:
        job = estimator.run([(ANSATZ, TERMS, point)])
        runs.append(job.result()[0].data)
        rounds.append(job._execution.num_jobs)
    assert rounds[0] > 1
    assert np.mean(rounds) < 1.05
    errors, stds = np.array(
        [(run.evs - exact(p), run.stds) for run, p in zip(runs, points, strict=True)]
    ).T
    assert_calibrated(errors, stds, 0)
    assert precision is None or stds.max() < 1.1 * precision


def test_a_pilot_lowers_the_variance_and_serves_only_its_own_kind_of_circuit():
    diagonal = SparsePauliOp(["ZZII", "IIZZ", "ZIIZ", "XXXX"], [9, 9, 9, 1])
    sampler, estimator = queued(max_rounds=1, grouping="qubit_wise")
    estimator.options.resilience.measure_mitigation = False
    sampler._flips *= 0
    stds = [
        estimator.run([(circuit, diagonal)]).result()[0].data.stds
        for circuit in (
            QuantumCircuit(4),
            QuantumCircuit(4),
            QuantumCircuit(4).compose(ghz(1)).compose(ghz(1)),
        )
    ]
    assert stds[1] < stds[0] / 2
    assert stds[2] == pytest.approx(stds[0], rel=0.05)


def test_a_resumed_run_has_the_same_pilots(tmp_path):
    def run():
        estimator = XBMEstimator(target=DEVICE, seed=1, checkpoint=tmp_path)
        return [
            float(estimator.run([(ANSATZ, TERMS, [k] * 8)]).result()[0].data.evs) for k in range(4)
        ]

    unbroken = run()
    cut_before(tmp_path, "result", 2)
    assert run() == unbroken


def test_a_costly_precision_warns_before_its_round_is_sent():
    sampler, estimator = queued(default_shots=1000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=r"precision=0.01 is about to take.*about \d+ s"):
            estimator.run([(entangled(4), CHAIN)], precision=0.01).result()
    assert 0 < sampler.shots < 2 * 20_000


def test_max_execution_time_caps_the_whole_call():
    sampler, estimator = queued(options={"max_execution_time": 20})
    with pytest.warns(UserWarning, match="Stopped at max_execution_time"):
        estimator.run([(entangled(4), CHAIN)], precision=0.001).result()
    assert 12 < 2 * len(sampler.jobs) + 250e-6 * sampler.shots <= 20
    sampler.jobs.clear()
    with pytest.raises(ValueError, match=r"needs over 2\d\.\d s, and max_execution_time is 20"):
        estimator.run([(ghz(4), CHAIN)] * 5)
    assert not sampler.jobs


@pytest.mark.parametrize(
    ("limit", "most"),
    [
        ("MAX_EXECUTIONS", 6000),
        ("_MAX_INSTRUCTIONS", 300),
        ("_MAX_BYTES", 100),
        ("_MAX_SECONDS", 1.5),
    ],
)
def test_a_job_is_split_at_each_limit(limit, most, monkeypatch):
    monkeypatch.setattr(_limits, limit, most)
    sampler, estimator = queued()
    forecast = estimator.forecast([pub := (ANSATZ, CHAIN, np.ones(8))])
    assert_close(estimator.run([pub]).result()[0].data, exact(np.ones(8), CHAIN.to_matrix()))
    assert len(sampler.jobs) == forecast.jobs > forecast.rounds
    assert sampler.shots == 16_384
    largest = max(sum(p.shots * p.size for p in job) for job in sampler.jobs)
    assert limit != "MAX_EXECUTIONS" or largest <= most


def test_a_calibration_ages_in_the_queue(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "time", lambda: clock.now)
    sampler = Queue(flips=FLIPS, clock=clock, wait=60)
    estimator = XBMEstimator(sampler, readout_mitigation=True, default_shots=1000)

    def pays():
        return estimator.run([(ghz(2), "ZZ")]).result()[0].metadata["calibration_shots"] > 0

    assert [pays(), pays()] == [True, False]
    sampler.wait = 3600
    with pytest.warns(UserWarning, match="61 minutes old when the job left the queue"):
        assert not pays()
    assert [pays(), pays()] == [True, True]
    sampler.wait = 60
    assert [pays(), pays()] == [True, False]


def test_a_fidelity_a_shadow_and_a_distillation_take_one_job_each():
    options = {"readout_mitigation": True, "seed": 1}
    sampler = Queue(flips=FLIPS, backend=DEVICE)
    fidelity = CutFidelityEstimator(sampler, **options).run(ghz(3), ghz(3)).result()
    assert abs(fidelity.raw_fidelities[0] - 1) < SIGMAS * fidelity.metadata[0]["std"]
    assert (len(sampler.jobs), sampler.shots) == (1, 16_384)
    verified = CutFidelityEstimator(sampler, **options).verify(ghz(3), epsilon=0.1, delta=0.1)
    assert verified.plan.shots <= verified.shots <= 1.02 * verified.plan.shots
    NeuralDistillationEstimator(sampler, resamples=4, **options).run([(ghz(1), "X")]).result()
    XBMShadow.collect(entangled(3), 3000, sampler=sampler)
    assert len(sampler.jobs) == 4


@pytest.mark.parametrize(("epsilon", "most"), [(0.01, 1), (3e-4, 4)])
@pytest.mark.parametrize("amplitude", [0.07, 0.3, 0.81])
def test_amplitude_estimation_takes_few_jobs(amplitude, epsilon, most):
    circuit, sampler = QuantumCircuit(1), Queue()
    circuit.ry(2 * np.arcsin(np.sqrt(amplitude)), 0)
    estimator = OrthogonalizedAmplitudeEstimation(None, sampler, epsilon_target=epsilon, seed=1)
    result = estimator.estimate(EstimationProblem(circuit, 0))
    assert len(sampler.jobs) <= most
    assert np.ptp(result.confidence_interval) <= 2 * epsilon
    assert abs(result.estimation - amplitude) < SIGMAS * result.std
