"""What IBM's service does besides running circuits, on fake backends and mocks."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_algorithms import EstimationProblem
from qiskit_ibm_runtime import Batch, Sampler, Session, fake_provider
from qiskit_ibm_runtime.exceptions import IBMRuntimeError
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2, FakeMiami
from qiskit_ibm_runtime.utils.default_session import get_cm_session

from qiskit_xtools import (
    CutFidelityEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    XBMShadow,
    mps_ansatz,
)
from qiskit_xtools.execution import Device, MeasurementCircuit
from qiskit_xtools.execution.samplers import _limits

from ..ibm_service import Queue
from ..support import entangled, ghz
from . import support
from .support import assert_right

BELL = ghz(2), "ZZ"


@pytest.fixture
def sent(monkeypatch):
    """Each job that Runtime's Sampler is given. Its shots are drawn without noise."""
    jobs, exact = [], Queue()

    def run(sampler, pubs, *, shots):
        sampler.pubs, sampler.context = (
            [SamplerPub.coerce(p, shots) for p in pubs],
            get_cm_session(),
        )
        jobs.append(sampler)
        return exact.run(pubs, shots=shots)

    monkeypatch.setattr(Sampler, "run", run)
    return jobs


@pytest.fixture(scope="module", params=["FakeFez", "FakeTorino"])
def heron(request):
    """A backend, and the readout errors of Qiskit's own layout for a line of some length."""
    backend = getattr(fake_provider, request.param)()

    def on_a_line(length):
        line = ghz(length).measure_all(inplace=False)
        compiled = generate_preset_pass_manager(2, backend, seed_transpiler=0).run(line)
        return misreading(backend, compiled.layout.final_index_layout())

    return backend, on_a_line


def misreading(backend, wires):
    return sum(backend.target["measure"][wire,].error for wire in wires)


def separate(groups, size):
    circuit = QuantumCircuit(groups * size)
    for start in range(0, groups * size, size):
        circuit.compose(ghz(size), range(start, start + size), inplace=True)
    return circuit


def native():
    circuit = QuantumCircuit(10)
    circuit.sx(range(10))
    circuit.cz([0, 0], [1, 1])
    return circuit


@pytest.mark.parametrize(
    "circuit", [ghz(10), separate(5, 2), separate(10, 1), separate(2, 5), native()]
)
def test_ten_qubits_are_read_as_well_as_on_qiskits_line(heron, circuit):
    backend, on_a_line = heron
    preparation = Device(backend).prepare(circuit)
    assert misreading(backend, preparation.wires) <= 1.2 * on_a_line(10)
    assert preparation.circuit.num_nonlocal_gates() == circuit.num_nonlocal_gates()


def test_amplitudes_fidelities_and_reuse_get_good_qubits_too(heron):
    backend, on_a_line = heron
    device, measured = Device(backend), MeasurementCircuit.measuring(range(10))
    repeated = device.prepare_blocks({"step": separate(5, 2)}).sequence([(("step",), 2)])
    assert misreading(backend, repeated.wires) <= 1.2 * on_a_line(10)
    template = CutFidelityEstimator(backend).create_fidelity_circuit(*[separate(5, 2)] * 2)
    read = [template.find_bit(s.qubits[0]).index for s in template.data if s.name == "measure"]
    assert misreading(backend, read) <= 1.2 * on_a_line(10)
    device = Device(backend, reuse_qubits=True)
    wires = device.compiler.attach(device.prepare(mps_ansatz(10, 2)), measured).measured_wires
    assert misreading(backend, wires) <= 1.2 * on_a_line(10)


def test_groups_that_cannot_lie_in_a_row_take_no_swap_for_that():
    backend = GenericBackendV2(
        13,
        coupling_map=[[0, q] for q in (1, 4, 7, 10)] + [[q, q + 1] for q in range(1, 12) if q % 3],
        seed=1,
    )
    assert Device(backend).prepare(separate(4, 3)).circuit.num_nonlocal_gates() == 8


def test_a_bad_qubit_is_routed_round_unless_the_user_chose_it():
    backend = GenericBackendV2(9, coupling_map=CouplingMap.from_grid(3, 3), seed=1)
    backend.target.update_instruction_properties("measure", (4,), InstructionProperties(1e-6, 0.4))
    star = QuantumCircuit(5)
    star.cx(0, range(1, 5))  # It fits without a swap only round the bad qubit.
    assert 4 not in Device(backend).prepare(star).wires
    assert Device(backend).prepare(QuantumCircuit(9)).wires == tuple(range(9))


def closing(batch, monkeypatch):
    monkeypatch.setattr(batch, "details", lambda: {"state": "closed", "accepting_jobs": False})


@pytest.mark.parametrize("family", [support.energy, support.amplitude])
def test_a_run_goes_on_when_the_service_closes_its_batch(family, sent, monkeypatch):
    run = Sampler.run

    def refusing(sampler, pubs, *, shots):
        if sampler.mode is not None:
            raise IBMRuntimeError("Failed to run program: Session has been closed.")
        return run(sampler, pubs, shots=shots)

    monkeypatch.setattr(Sampler, "run", refusing)
    with Batch(FakeManilaV2()) as batch:
        with pytest.raises(IBMRuntimeError):  # The batch is open, so the cause is another.
            family(batch)
        closing(batch, monkeypatch)
        with pytest.warns(UserWarning, match="service has closed the Batch"):
            assert_right(*family(batch, seed=1), bias=0.05)
    assert {(job.mode, job.context) for job in sent} == {(None, None)}


@pytest.mark.parametrize(("status", "usage"), [("ERROR", 0), ("ERROR", 3), ("CANCELLED", 0)])
def test_only_a_job_that_a_closing_batch_dropped_unrun_is_sent_again(
    status, usage, sent, monkeypatch
):
    run, batch = Sampler.run, Batch(FakeManilaV2())

    def dropping(sampler, pubs, *, shots):
        if sampler.mode is not None and sent:
            raise IBMRuntimeError("Session has been closed.")
        job = run(sampler, pubs, shots=shots)
        if sampler.mode is not None:
            closing(batch, monkeypatch)
            job.result, job.status, job.usage = lambda: 1 / 0, lambda: status, lambda: usage
        return job

    monkeypatch.setattr(Sampler, "run", dropping)
    job, is_dropped = XBMEstimator(batch).run([BELL]), (status, usage) == ("ERROR", 0)
    with (
        pytest.warns(UserWarning, match="has closed")
        if is_dropped
        else pytest.raises(ZeroDivisionError)
    ):
        assert job.result()[0].data.evs == 1
    assert len(sent) == 1 + is_dropped


@pytest.mark.parametrize("family", [support.energy, support.shadow, support.amplitude])
def test_running_outside_the_open_batch_warns(family, sent):
    sampler = Sampler(backend := FakeManilaV2())
    with Batch(backend), pytest.warns(UserWarning, match="run outside the open Batch"):
        family(sampler)
    assert {(job.mode, job.context) for job in sent} == {(None, None)}


def test_our_time_limit_is_not_the_services_and_the_users_own_is_kept(sent):
    XBMEstimator(FakeManilaV2(), {"max_execution_time": 7}).run([BELL]).result()
    assert [job.options.max_execution_time for job in sent] == [None]
    sampler = Sampler(FakeManilaV2(), {"max_execution_time": 3})
    XBMEstimator(sampler, {"max_execution_time": 60}).run([BELL]).result()
    assert {job.options.max_execution_time for job in sent[1:]} == {3}
    shots = [sum(pub.shots * pub.size for pub in job.pubs) for job in sent[1:]]
    assert sum(shots) == 16_384
    assert max(shots) * 250e-6 < 3 / 2


def test_job_limits_count_each_randomisation(sent, monkeypatch):
    monkeypatch.setattr(_limits, "_MAX_INSTRUCTIONS", limit := 20_000)
    problem = EstimationProblem(ghz(2), 1)
    OrthogonalizedAmplitudeEstimation([1], FakeManilaV2(), twirling=True, seed=1).estimate(problem)
    assert len(sent) > 1
    for job in sent:
        assert job.options.twirling.shots_per_randomization == 1
        each = [_limits.control_instructions(pub.circuit, is_twirled=True) for pub in job.pubs]
        assert np.dot(each, [pub.shots * pub.size for pub in job.pubs]) <= limit


def test_a_circuit_that_folding_makes_too_long_is_refused(sent, monkeypatch):
    monkeypatch.setattr(_limits, "_MAX_TWO_QUBIT_GATES", {False: 10, True: 1})
    with pytest.raises(ValueError, match=r"15 two-qubit gates.*smaller noise factors"):
        XBMEstimator(FakeManilaV2(), resilience_level=2).run([(ghz(4), "ZZZZ")])
    assert not sent


def test_a_verifiers_twirls_are_rows_of_one_circuit(sent):
    state, ideal = entangled(3), entangled(3, seed=1)
    options = {"method": "schmidt", "extrapolation": False, "readout_mitigation": False, "seed": 1}
    plain, twirled = (
        CutFidelityEstimator(FakeManilaV2(), shots=2048, twirling=flag, **options)
        .run([state, state], [state, ideal])
        .result()
        for flag in (False, True)
    )
    stds = np.hypot(*([each["std"] for each in found.metadata] for found in (plain, twirled)))
    assert_right(twirled.raw_fidelities, stds, plain.raw_fidelities)
    assert max(len(job.pubs) for job in sent) == 2
    rows = sent[1].pubs[0].parameter_values.as_array()
    assert 30 < len(np.unique(rows, axis=0)) < 2048 / 4


def test_a_forecast_takes_the_delay_between_shots_from_a_target():
    backend = FakeMiami()
    rehearsed, real = (
        XBMEstimator(**{name: backend}, default_shots=10**5).forecast([BELL]).seconds
        for name in ("target", "sampler")
    )
    assert rehearsed == real == pytest.approx(2 + 10**5 * 4e-3, rel=0.01)


def test_a_session_is_billed_between_rounds_too():
    def forecast(kind):
        return XBMEstimator(kind(FakeManilaV2())).forecast([BELL], precision=5e-4)

    batch, session = forecast(Batch), forecast(Session)
    assert batch.rounds > 1 < session.rounds
    assert session.rounds == batch.rounds
    extra = session.seconds - batch.seconds - 252e-6 * (session.shots - batch.shots)
    assert extra == pytest.approx(5 * (session.rounds - 1), abs=0.5)


def dynamic(*, resets=False, branches=False):
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    if resets:
        circuit.reset(0)
    if branches:
        with circuit.if_test((0, 0)):
            circuit.x(1)
    circuit.cx(0, 1)
    return circuit


def fractional():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.3, 0, 1)
    return circuit


GATES, MEASURES = {"enable_gates": True}, {"enable_measure": True}


@pytest.mark.parametrize(
    ("circuit", "theirs", "ours", "fix"),
    [
        (dynamic(branches=True), {}, {"resilience_level": 2}, "enable_gates=False"),
        (dynamic(branches=True), {"twirling": MEASURES}, {}, "enable_measure=False"),
        (dynamic(branches=True), {"dynamical_decoupling": {"enable": True}}, {}, "enable=False"),
        (dynamic(), {"twirling": MEASURES}, {}, "enable_measure=False"),
        (dynamic(resets=True), {"twirling": GATES | MEASURES}, {}, "enable_measure=False"),
        (ghz(2), {"twirling": MEASURES}, {"reuse_qubits": True}, "reuse_qubits=False"),
        (fractional(), {"twirling": GATES}, {}, "local_pauli"),
        (ghz(2), {"execution": {"meas_type": "kerneled"}}, {}, "classified"),
    ],
)
def test_what_runtime_cannot_combine_is_refused_with_the_fix(circuit, theirs, ours, fix, sent):
    with pytest.raises(ValueError, match=fix):
        XBMEstimator(Sampler(FakeFractionalBackend(), theirs), **ours).run([(circuit, "ZI")])
    assert not sent


@pytest.mark.parametrize(
    ("circuit", "twirling"),
    [(dynamic(branches=True), {"enable_gates": False}), (dynamic(), GATES | MEASURES)],
)
def test_what_it_can_combine_runs_at_level_2(circuit, twirling):
    options = {"twirling": twirling, "default_shots": 2000, "simulator": {"seed_simulator": 1}}
    job = XBMEstimator(FakeManilaV2(), options, resilience_level=2).run([(circuit, "IZ")])
    assert_right(job.result()[0].data.evs, job.result()[0].data.stds, 1)


def test_reuse_without_reset_and_analogue_results_are_refused(sent):
    with pytest.raises(ValueError, match=r"has no reset.*reuse_qubits=False"):
        XBMEstimator(FakeMiami(), reuse_qubits=True).run(
            [(real_amplitudes(4, reps=1).assign_parameters([1] * 8), "ZZZZ")]
        )
    analogue = BackendSamplerV2(backend=FakeManilaV2(), options={"run_options": {"meas_level": 1}})
    with pytest.raises(ValueError, match="meas_level"):
        XBMShadow.collect(ghz(2), 100, sampler=analogue)
    assert not sent


def test_ibms_own_translation_plugin_serves_every_family():
    backend = FakeManilaV2()
    backend.get_translation_stage_plugin = lambda: "ibm_dynamic_circuits"
    for family in (support.energy, support.reused, support.amplitude, support.fidelity):
        assert_right(*family(None, target=backend, seed=1))
