"""Every family on services that differ in each field: the right value, or the cause."""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import CutFidelityEstimator, Service, XBMEstimator, XBMShadow
from qiskit_xtools._circuits import fingerprint
from qiskit_xtools.execution.samplers._packing import into_jobs, pack

from ..support import entangled, ghz, spin_chain, tridiagonal
from . import support
from .support import FAMILIES, OpaqueSampler, OwnBackendSampler, StandIn, assert_right

BOTH = "hex counts memory"
QUIET = {"noisy_gates": False}


def own(backend):
    return BackendSamplerV2(backend=backend)


# For each case: the backend's arguments, what is passed as the sampler, and the user's corrections.
CASES = {
    "counts alone": ({}, None, QUIET),
    "counts as bits": ({"reply": "bits counts"}, own, QUIET),
    "memory as bits": ({"reply": "bits counts memory"}, own, QUIET),
    "memory alone": ({"reply": "bits memory"}, None, QUIET),
    "a subclass on counts": ({}, lambda b: OwnBackendSampler(backend=b), QUIET),
    "a subclass on bits": ({"reply": "bits memory"}, lambda b: OwnBackendSampler(backend=b), QUIET),
    "stated limits": ({"max_shots": 300, "max_circuits": 2}, None, QUIET),
    "hidden limits": (
        {"reply": BOTH, "max_shots": 500},
        OpaqueSampler,
        {"max_shots": 500, "max_circuits": 3, **QUIET},
    ),
    "sorted shots": ({"reply": BOTH}, lambda b: OpaqueSampler(b, sorts=True), QUIET),
    "ordered shots": ({"reply": BOTH}, OpaqueSampler, {"ordered_shots": True, **QUIET}),
    "unequal shots": ({"reply": BOTH}, OpaqueSampler, {"equal_shots": False, **QUIET}),
    "billed by job": ({"max_shots": 900}, None, {"billed": ["job", "shot"], **QUIET}),
    "billed by the clock": ({}, None, {"billed": "wall_clock", **QUIET}),
    "free": ({}, None, {"billed": [], "queues": False, "recompiles": False, **QUIET}),
    "reported misreading": ({"reply": BOTH, "misreads": 0.1}, OpaqueSampler, QUIET),
    "unreported misreading": (
        {"misreads": 0.1, "reports": False},
        None,
        {"noisy_readout": True, **QUIET},
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", CASES)
def test_every_family_gives_the_right_value(case, family):
    arguments, wrap, service = CASES[case]
    sampler = backend = StandIn(**arguments)
    sampler = wrap(backend) if wrap else backend
    assert_right(*family(sampler, target=backend, service=service, seed=1))
    if isinstance(sampler, OwnBackendSampler):
        assert any(not job.circuits for job in backend.jobs)
    if isinstance(sampler, OpaqueSampler):
        assert max(sum(pub.size for pub in job) for job in sampler.jobs) <= service.get(
            "max_circuits", 50
        )
        if service.get("equal_shots", True):
            assert all(len({pub.shots for pub in job}) == 1 for job in sampler.jobs)


@pytest.mark.full
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_behind_an_optimiser_that_keeps_barriers(family):
    """Only extrapolation removes the gates' noise from a state, so the others may keep it."""
    backend = StandIn(optimises="between barriers", gate_error=0.01)
    bias = {support.extrapolated: 0, support.amplitude: 0, support.reused: 0.15}.get(family, 0.04)
    assert_right(*family(backend, seed=1), bias)


@pytest.mark.filterwarnings("ignore:.*move them to other qubits")
@pytest.mark.parametrize(
    ("family", "outcome"),
    [
        (support.extrapolated, pytest.raises(ValueError, match="ignores barriers")),
        (support.amplitude, pytest.warns(UserWarning, match="biases the fit.*ignores barriers")),
        (support.fidelity, pytest.warns(UserWarning, match="lower the fidelity.*ignores barriers")),
    ],
)
def test_an_optimiser_known_to_ignore_barriers_is_named(family, outcome):
    backend = StandIn(optimises="everything", gate_error=0.01)
    with outcome:
        family(backend, service={"keeps_barriers": False}, seed=1)
    assert bool(backend.jobs) == (family is not support.extrapolated)


def test_folds_that_an_optimiser_removes_unannounced_are_noticed():
    backend = StandIn(optimises="everything", gate_error=0.05)
    with pytest.warns(UserWarning, match="No value changed with the noise factor"):
        result = XBMEstimator(backend, resilience_level=2).run([(ghz(2), "ZZ")]).result()[0]
    assert 0.03 < 1 - result.data.evs < 2 * result.metadata["remaining_bias"]
    estimator = CutFidelityEstimator(backend, method="hadamard", seed=1, shots=40_000)
    with pytest.warns(UserWarning, match="compiled them away"):
        estimator.run(ghz(2), ghz(2)).result()


def test_a_fall_too_small_to_see_is_not_taken_for_lost_folds():
    backend = StandIn(reply=BOTH, gate_error=0.002)
    estimator = XBMEstimator(OpaqueSampler(backend), target=backend, resilience_level=2, seed=1)
    result = estimator.run([(ghz(2), {"ZZ": 1, "XI": 1})]).result()[0]
    assert_right(result.data.evs, result.data.stds, 1)
    assert result.metadata["remaining_bias"] < result.data.stds


def test_the_limits_of_a_target_hold_for_a_sampler_that_hides_its_backend():
    backend = StandIn(reply=BOTH, max_shots=300, max_circuits=2)
    assert_right(*support.energy(OpaqueSampler(backend), target=backend, seed=1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda results: results.reverse(), "another order"),
        (lambda results: [vars(r.data).update(counts={"0x0": r.shots}) for r in results], "zeros"),
    ],
)
def test_results_that_are_swapped_or_blank(spoil, message):
    backend = StandIn()
    backend.spoil = lambda result: (spoil(result.results), result)[1]
    with pytest.raises(RuntimeError, match=message):
        XBMEstimator(backend).run([(ghz(2), {"ZI": 1, "XI": 1})]).result()


def test_calibrating_qubits_that_may_be_moved_warns():
    with pytest.warns(UserWarning, match="move them to other qubits"):
        XBMEstimator(StandIn(misreads=0.1), service={"keeps_barriers": False})


def change_counts(change):
    def spoil(result):
        data = result.results[0].data
        data.counts = change(data.counts)

    return spoil


@pytest.mark.parametrize("wrap", [lambda b: b, lambda b: OwnBackendSampler(backend=b)])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (change_counts(lambda c: {k: n // 2 for k, n in c.items()}), "shots, not.*max_shots"),
        (change_counts(lambda c: {k: 2 * n for k, n in c.items()}), "shots, not"),
        (change_counts(lambda c: {k: n / sum(c.values()) for k, n in c.items()}), "not a number"),
        (change_counts(lambda c: {"0x7": sum(c.values())}), "does not fit"),
        (change_counts(lambda c: {"000": sum(c.values())}), "does not fit"),
        (change_counts(lambda c: {"3": sum(c.values())}), "neither hex nor"),
        (change_counts(lambda c: {}), "neither counts nor"),
        (lambda result: result.results.pop(), "0 results for 1"),
        (lambda result: setattr(result.results[0], "success", False), "job failed"),
    ],
)
def test_a_backend_that_contradicts_the_request(spoil, message, wrap):
    backend = StandIn()
    backend.spoil = lambda result: (spoil(result), result)[1]
    with pytest.raises(RuntimeError, match=message):
        XBMEstimator(wrap(backend), default_shots=100).run([(ghz(2), "ZZ")]).result()


def test_results_need_no_header():
    backend = StandIn()
    backend.spoil = lambda result: ([vars(r).pop("header") for r in result.results], result)[1]
    assert_right(*support.energy(backend, seed=1))


def test_counts_rounded_from_probabilities_are_taken():
    backend, spoil = StandIn(), change_counts(lambda c: {"0x0": 50, "0x3": 51})
    backend.spoil = lambda result: (spoil(result), result)[1]
    assert XBMEstimator(backend, default_shots=100).run([(ghz(2), "ZZ")]).result()[0].data.evs == 1


def narrowed(pubs, shots):
    circuit = QuantumCircuit(1)
    circuit.add_register(type(pubs[0][0].cregs[0])(1, "readout"))
    circuit.measure(0, 0)
    return [circuit], shots


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pubs, shots: (pubs, shots // 2), "50 shots, not 100"),
        (lambda pubs, shots: (pubs * 2, shots), "more results"),
        (lambda pubs, shots: ([], shots), "fewer results"),
        (lambda pubs, shots: ([ghz(2).measure_all(inplace=False)], shots), "no bits for"),
        (narrowed, "1 bits, not 2"),
    ],
)
def test_a_sampler_that_contradicts_the_request(change, message):
    class Changing(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            pubs, shots = change(pubs, shots)
            return super().run(pubs, shots=shots)

    with pytest.raises(RuntimeError, match=message):
        XBMEstimator(Changing(), default_shots=100).run([(ghz(2), "ZZ")]).result()


@pytest.mark.parametrize("family", FAMILIES)
def test_zeros_made_up_by_a_hidden_backend_sampler_are_refused(family):
    backend = StandIn(misreads=0.01 * (family is support.reused))
    with pytest.raises(RuntimeError, match="counts but no memory"):
        family(OpaqueSampler(backend), target=backend)


def test_true_zeros_from_an_unknown_sampler_are_taken():
    estimator = XBMEstimator(OpaqueSampler(StandIn(BOTH)))
    assert estimator.run([(QuantumCircuit(2), "ZZ")]).result()[0].data.evs == 1


@pytest.mark.parametrize("misreads", [0, 0.05])
@pytest.mark.parametrize(
    "observable", ["ZZZZ", spin_chain(4, ["XX", "YY", "ZZ"]), tridiagonal(4), np.ones((16, 16))]
)
def test_few_circuits_are_billed_and_the_forecast_counts_them(observable, misreads):
    backend, pub = StandIn(misreads=misreads), (entangled(4), observable)
    estimator = XBMEstimator(backend, seed=1)
    forecast, job = estimator.forecast([pub]), estimator.run([pub])
    metadata = job.result()[0].metadata
    times_sent = Counter(map(fingerprint, backend.circuits))
    assert len(times_sent) == metadata["num_circuits"] + 2 * bool(misreads)
    assert max(times_sent.values()) <= 3
    assert forecast.shots == backend.shots == metadata["shots"] == 16_384
    assert abs(forecast.circuits - len(backend.circuits)) <= 1
    assert job.job_ids() == [each.job_id() for each in backend.jobs]


def test_a_rehearsal_forecasts_the_service_that_it_is_told_of():
    pub, service = (ghz(2), "ZZ"), Service(max_shots=1000, max_circuits=4)
    forecast = XBMEstimator(service=service).forecast([pub])
    assert (forecast.jobs, forecast.circuits) == (4 + 1, 16 + 1)


def test_a_direct_fidelity_draws_fewer_bases_where_each_is_billed():
    backend, state = StandIn(width=6), entangled(6)
    result = CutFidelityEstimator(backend, method="direct", seed=1).run(state, state).result()
    assert_right(result.raw_fidelities, result.metadata[0]["std"], 1)
    assert len(backend.circuits) <= 128


def test_a_great_many_billed_circuits_are_announced():
    class Stop(Exception):
        pass

    class Unpaid(OpaqueSampler):
        def run(self, pubs, *, shots=None):
            raise Stop

    with pytest.warns(UserWarning, match="is taken to bill each"), pytest.raises(Stop):
        XBMShadow.collect(ghz(10), 4000, sampler=Unpaid(StandIn()))


def test_a_backends_job_is_fetched_again_by_its_id(tmp_path):
    def run():
        return XBMEstimator(backend, checkpoint=tmp_path).run([(ghz(2), "ZZ")]).result()[0].data.evs

    backend = StandIn()
    backend.retrieve_job = lambda name: backend.jobs[int(name[4:])]
    backend.spoil = lambda _: 1 / 0
    with pytest.raises(ZeroDivisionError):
        run()
    del backend.spoil
    assert run() == 1
    assert backend.shots == 16_384


@given(
    st.lists(st.integers(1, 20_000), min_size=1, max_size=20),
    st.builds(
        Service,
        max_shots=st.none() | st.integers(500, 5000),
        max_circuits=st.none() | st.integers(1, 9),
        equal_shots=st.booleans(),
        queues=st.booleans(),
        billed=st.sets(st.sampled_from(["job", "circuit", "shot", "wall_clock"])),
    ),
)
def test_any_service_gets_every_shot_within_its_limits(shots, service):
    jobs = into_jobs(parts := pack(shots, service), service)
    sizes = [sum(len(part.members) for part in job) for job in jobs]
    delivered = sum(p.shots * np.bincount(p.members, minlength=len(shots)) for j in jobs for p in j)
    assert delivered.tolist() == shots
    assert max(part.shots for part in parts) <= (service.max_shots or np.inf)
    assert max(sizes) <= (service.max_circuits or np.inf)
    assert not service.equal_shots or max(map(len, jobs)) == 1
    if "circuit" in service.billed:
        assert sum(sizes) == sum(-(-count // (service.max_shots or count)) for count in shots)


def test_an_unknown_sampler_gets_the_cautious_description():
    service = XBMEstimator(OpaqueSampler(StandIn())).service
    assert service == Service()
    assert XBMEstimator(service=service).service == service
    with pytest.raises(dataclasses.FrozenInstanceError):
        service.queues = False


@pytest.mark.parametrize(
    ("service", "error", "message"),
    [
        ({"max_shot": 5}, ValueError, "'max_shots'.*got 'max_shot'"),
        ({"max_shots": 0}, ValueError, "at least 1"),
        ({"queues": "no"}, TypeError, "queues must be True or False"),
        ({"billed": "task"}, ValueError, "'circuit'.*got 'task'"),
        ({"equal_shots": False}, ValueError, "cannot hold"),
        (StandIn(), TypeError, "goes in the sampler argument"),
    ],
)
def test_a_bad_description_is_refused(service, error, message):
    with pytest.raises(error, match=message):
        XBMEstimator(SamplerV2(), service=service)
