"""Jobs that fail, and jobs that are cancelled."""

import pickle
import sys
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.providers import JobStatus
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_xtools import (
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    SamplerJobError,
    XBMEstimator,
    transition_element,
)
from qiskit_xtools.execution import Job
from qiskit_xtools.execution.samplers import _pending
from qiskit_xtools.execution.simulator import Simulator

from ..programs import amplitude, shadow, sweep
from ..stand_ins import Crash, ServedSampler, Service
from ..support import entangled, ghz, tridiagonal

STARTS = [
    lambda sampler, **options: XBMEstimator(sampler, **options).run([(ghz(2), tridiagonal(2))]),
    lambda sampler, **options: CutFidelityEstimator(sampler, **options).run(ghz(2), ghz(2)),
    lambda sampler, **own: NeuralDistillationEstimator(sampler, **own).run([(ghz(2), "XX")]),
]


def verification(sampler):
    CutFidelityEstimator(sampler, partition="auto").verify(ghz(2), epsilon=0.3, delta=0.1)


@pytest.mark.parametrize("program", [sweep, amplitude, verification, shadow])
def test_the_error_holds_all_that_came_back(program):
    """Each program is one call of several jobs."""
    service = Service({1: (fault := RuntimeError("the fridge warmed up"))})
    with pytest.raises(SamplerJobError, match="the fridge warmed up") as caught:
        program(ServedSampler(service))
    error = pickle.loads(pickle.dumps(caught.value))
    assert caught.value.errors == [fault] == [caught.value.__cause__]
    results = [own for job in service.jobs if not job.fault for own in job.result()]
    paid = sum(own.data.readout.num_shots * own.data.size for own in results)
    assert sum(sum(counts.values()) for _, counts in error.results) == paid > 0


def test_each_circuit_comes_with_its_own_counts():
    pub = real_amplitudes(2, reps=1), tridiagonal(2), np.arange(8.0).reshape(2, 4)
    with pytest.raises(SamplerJobError) as caught:
        XBMEstimator(ServedSampler(Service({3: RuntimeError()}))).run([pub]).result()
    for circuit, counts in caught.value.results:
        exact = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities_dict()
        shots = sum(counts.values())
        assert all(abs(n / shots - exact[key]) < 2 / np.sqrt(shots) for key, n in counts.items())


def test_if_nothing_came_back_the_error_is_the_samplers_own():
    with pytest.raises(KeyError):
        XBMEstimator(ServedSampler(Service({0: KeyError()}))).run([(ghz(2), "ZZ")]).result()


def test_a_whole_round_is_submitted_while_its_first_job_is_queued():
    service = Service({1: "queued"})  # Job 0 is the first round, and jobs 1 and 2 in the second.
    job = XBMEstimator(ServedSampler(service)).run([(entangled(3), tridiagonal(3))])
    assert all(service.submitted.acquire(timeout=30) for _ in range(3))
    assert job.cancel()


@pytest.mark.parametrize("start", STARTS)
def test_cancel_reaches_the_jobs_underneath(start):
    service = Service(dict.fromkeys(range(99), "queued"))
    job = start(ServedSampler(service))
    assert service.submitted.acquire(timeout=60)
    assert job.running()
    assert job.cancel()
    assert job.status() == JobStatus.CANCELLED
    with pytest.raises(CancelledError):
        job.result()
    assert {own.status() for own in service.jobs} == {"CANCELLED"}


def test_a_cancelled_call_resumes(tmp_path):
    service = Service({1: "queued"})
    job = STARTS[0](ServedSampler(service, fetches=True), checkpoint=tmp_path)
    assert service.submitted.acquire(timeout=60)
    assert service.submitted.acquire(timeout=60)
    job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    resumed = STARTS[0](ServedSampler(service, fetches=True), checkpoint=tmp_path)
    assert resumed.result()[0].data.evs == STARTS[0](ServedSampler()).result()[0].data.evs


def test_cancel_stops_the_built_in_simulator_but_not_a_finished_job():
    job = XBMEstimator().run([(real_amplitudes(3), tridiagonal(3), np.ones((50_000, 12)))])
    assert job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    job = XBMEstimator().run([(entangled(2), "ZZ")])
    result = job.result()
    assert not job.cancel()
    assert job.done()
    assert job.result() is result


@pytest.mark.parametrize("fetches", [False, True])
@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_an_interruption_cancels_jobs_that_nothing_could_fetch(has_checkpoint, fetches, tmp_path):
    service, folder = Service({0: "queued"}, crash_at=1), tmp_path if has_checkpoint else None
    with pytest.raises(Crash):
        amplitude(ServedSampler(service, fetches=fetches), checkpoint=folder)
    assert service.jobs[0].status() == ("DONE" if has_checkpoint and fetches else "CANCELLED")
    service.jobs[0].released.set()


def test_an_interrupted_transition_element_cancels_its_jobs(monkeypatch):
    service, jobs = Service(dict.fromkeys(range(99), "queued")), []

    def interrupted(job):
        jobs.append(job)
        assert service.submitted.acquire(timeout=60)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Job, "result", interrupted)
        with pytest.raises(KeyboardInterrupt):
            transition_element(XBMEstimator(ServedSampler(service)), ghz(2), "XX", entangled(2))
    with pytest.raises(CancelledError):
        jobs[0].result()
    assert {own.status() for own in service.jobs} == {"CANCELLED"}


def test_cancel_has_reached_the_service_when_it_returns(monkeypatch):
    service, may_wait = Service({0: "queued"}), threading.Event()
    waiting = _pending.as_completed
    monkeypatch.setattr(_pending, "as_completed", lambda *a: may_wait.wait(60) and waiting(*a))
    job = XBMEstimator(ServedSampler(service)).run([(ghz(2), "ZZ")])
    assert job._execution.status.submitted.wait(60)
    assert job.cancel()
    assert service.jobs[0].status() == "CANCELLED"
    may_wait.set()


def test_no_job_is_submitted_after_a_cancellation():
    jobs, is_known = [], threading.Event()

    class Cancelling(ServedSampler):
        def run(self, pubs, *, shots=None):
            assert is_known.wait(60)
            if len(self.log.jobs) == 1:  # The first of the second round's jobs.
                jobs[0].cancel()
            return super().run(pubs, shots=shots)

    jobs.append(
        XBMEstimator(sampler := Cancelling(Service({1: "queued"})), share_terms=False).run(
            [(entangled(3), tridiagonal(3))]
        )
    )
    is_known.set()
    with pytest.raises(CancelledError):
        jobs[0].result()
    assert [job.status() for job in sampler.log.jobs] == ["DONE", "CANCELLED"]


@pytest.mark.parametrize(("observable", "rounds"), [(tridiagonal(2), 2), ("ZZ", 1)])
def test_a_cancellation_during_a_round_ends_the_call(observable, rounds, monkeypatch):
    jobs, is_known, run, simulated = [], threading.Event(), Simulator.run, []

    def cancelling(*arguments):
        assert is_known.wait(60)
        simulated.append(jobs[0].cancel())
        return run(*arguments)

    assert XBMEstimator().forecast([(ghz(2), observable)]).rounds == rounds
    monkeypatch.setattr(Simulator, "run", cancelling)
    jobs.append(XBMEstimator().run([(ghz(2), observable)]))
    is_known.set()
    with pytest.raises(CancelledError):
        jobs[0].result()
    assert simulated == [True]


class Flaky(Service):
    """Its jobs lose their connection for some polls, but answer after each ``streak`` of them."""

    def __init__(self, polls, error, streak=1000):
        super().__init__()
        self.streak = streak
        self.polls, self.error = polls, error

    def attach(self, job):
        def result(inner=job.result):
            if self.polls:
                self.polls -= 1
                raise self.error
            return inner()

        def status():
            if self.polls % self.streak:
                raise self.error
            return "RUNNING"

        job.result, job.status = result, status
        return job


def flaky_sampler(service):
    class Sampler(ServedSampler):
        def run(self, pubs, *, shots=None):
            return service.attach(super().run(pubs, shots=shots))

    return Sampler(service)


@pytest.mark.parametrize("error", [OSError("reset"), RuntimeError("502 Bad Gateway")])
def test_a_failed_poll_is_tried_again(error):
    job = XBMEstimator(flaky_sampler(service := Flaky(2, error))).run([(ghz(2), "ZZ")])
    assert job.result()[0].data.evs == 1
    assert [job.fault for job in service.jobs] == [None]


def test_an_answer_between_two_breaks_starts_the_count_of_retries_anew():
    job = XBMEstimator(flaky_sampler(Flaky(20, OSError(), streak=2))).run([(ghz(2), "ZZ")])
    assert job.result()[0].data.evs == 1


def test_a_job_that_cannot_be_reached_is_named_and_not_cancelled():
    job = XBMEstimator(flaky_sampler(service := Flaky(99, OSError()))).run([(ghz(2), "ZZ")])
    with pytest.raises(ConnectionError, match="not cancelled") as caught:
        job.result()
    assert service.jobs[0].job_id() in str(caught.value)
    assert service.jobs[0].fault is None


def test_a_timeout_leaves_the_job_running():
    job = XBMEstimator(ServedSampler(service := Service({0: "queued"}))).run([(ghz(2), "ZZ")])
    with pytest.raises(TimeoutError):
        job.result(timeout=0.01)
    assert service.submitted.acquire(timeout=60)
    service.jobs[0].released.set()
    assert job.result(timeout=60)[0].data.evs == 1


@pytest.mark.skipif(sys.version_info < (3, 11), reason="An exception has no notes before 3.11.")
def test_a_circuit_too_wide_for_aer_points_to_a_rehearsal():
    circuit = real_amplitudes(60, reps=1)
    estimator = XBMEstimator(AerSimulator(method="statevector"), default_shots=100)
    pub = circuit, "Z" * 60, np.ones(circuit.num_parameters)
    with pytest.raises(Exception, match="Insufficient memory") as caught:
        estimator.run([pub]).result()
    assert "as target" in caught.value.__notes__[0]
