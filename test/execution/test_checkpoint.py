import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.primitives import BackendSamplerV2, PrimitiveJob, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeJobV2, Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import BandedOperator, SamplerJobError, XBMEstimator, read_checkpoint
from qiskit_xtools._circuits import fingerprint
from qiskit_xtools.execution.simulator import _simulator

from ..programs import PROGRAMS, amplitude, sweep, vqe
from ..stand_ins import Crash, ServedSampler, Service
from ..support import CheckedRuntime, Recorder, entangled, ghz
from .checkpoints import PUB, STORED, content, cut, cut_before, records, value


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("make", [lambda: None, ServedSampler], ids=["built-in", "sampler"])
def test_resuming_from_any_point_gives_the_unbroken_result(program, make, tmp_path):
    unbroken = program(first := make(), seed=1)
    assert program(make(), seed=1, checkpoint=tmp_path) == unbroken
    length = len(content(tmp_path))
    for kept in (length, length - 1, 2 * length // 3, 3):
        cut(tmp_path, kept)
        arrived = len(records(tmp_path, "counts"))
        sampler = make()
        assert program(sampler, seed=1, checkpoint=tmp_path) == unbroken
        if sampler is not None:
            assert len(sampler.log.jobs) == len(first.log.jobs) - arrived


@pytest.mark.parametrize("program", PROGRAMS)
def test_an_unseeded_run_is_replayed_without_simulating(program, tmp_path, monkeypatch):
    first, before = program(None, checkpoint=tmp_path), content(tmp_path)
    monkeypatch.setattr(_simulator.Simulator, "run", None)
    assert program(None, checkpoint=tmp_path) == first
    assert content(tmp_path) == before


@pytest.mark.full
def test_another_process_resumes(tmp_path):
    unbroken = [own(None, seed=1, checkpoint=tmp_path / own.__name__) for own in (vqe, amplitude)]
    for folder in tmp_path.iterdir():
        cut(folder, 5)
    script = (
        "import sys; from test.programs import vqe, amplitude; print([own(None, seed=1, "
        "checkpoint=f'{sys.argv[1]}/{own.__name__}') for own in (vqe, amplitude)])"
    )
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root, text=True)
    assert printed.strip() == str(unbroken)


def test_circuits_built_again_are_known_despite_made_up_names():
    def build():
        bits = ClassicalRegister(2)
        circuit = QuantumCircuit(QuantumRegister(2), bits)
        circuit.append(ghz(2).to_gate(), [0, 1])
        circuit.append(ghz(1).to_gate().control(1, annotated=False), [0, 1])
        circuit.append(PauliEvolutionGate(SparsePauliOp(["XX", "ZI"]), Parameter("t")), [0, 1])
        circuit.append(depolarizing_error(0.1, 1), [0])
        circuit.measure(0, 0)
        for condition in [(bits, 1), (bits[0], True), expr.logic_not(bits[1])]:
            with circuit.if_test(condition):
                circuit.x(1)
        with circuit.switch(bits) as case, case(1, case.DEFAULT):
            circuit.x(1)
        with circuit.for_loop(range(2)):
            circuit.h(1)
        return circuit

    assert fingerprint(build()) == fingerprint(build())


def test_submitted_jobs_are_fetched_again(tmp_path):
    unbroken, service = sweep(whole := ServedSampler()), Service({2: "queued"}, crash_at=3)
    with pytest.raises(Crash):
        sweep(ServedSampler(service, fetches=True), checkpoint=tmp_path)
    assert [own["id"] for own in records(tmp_path, "submitted")] == [
        job.job_id() for job in service.jobs
    ]
    assert len(records(tmp_path, "counts")) < 3
    service.crash_at = None
    service.jobs[2].released.set()
    assert sweep(ServedSampler(service, fetches=True), checkpoint=tmp_path) == unbroken
    assert len(service.jobs) == len(whole.log.jobs)


def test_ids_are_kept_unless_the_jobs_end_with_the_process(tmp_path):
    value(XBMEstimator(SamplerV2(), checkpoint=tmp_path / "simulator"))
    value(XBMEstimator(device := Recorder(SamplerV2()), checkpoint=tmp_path / "device"))
    assert not records(tmp_path / "simulator", "submitted")
    assert len(records(tmp_path / "device", "submitted")) == len(device.jobs)


def test_a_result_is_kept_while_later_jobs_are_still_being_submitted(tmp_path):
    class Blocking(ServedSampler):
        def run(self, pubs, *, shots=None):
            deadline = time.monotonic() + 10
            while len(records(tmp_path, "counts")) < len(self.log.jobs):
                assert time.monotonic() < deadline
                time.sleep(0.01)
            return super().run(pubs, shots=shots)

    unbroken = sweep(whole := ServedSampler())
    with pytest.raises(Crash):
        sweep(Blocking(Service(crash_at=3)), checkpoint=tmp_path)
    assert sweep(resumed := ServedSampler(), checkpoint=tmp_path) == unbroken
    assert len(resumed.log.jobs) == len(whole.log.jobs) - 3


@pytest.mark.parametrize(
    ("fault", "repeats"),
    [(RuntimeError("failed"), 1), (OSError("no network"), 0), ("empty", 0), ("private", 1)],
)
def test_trying_again_repeats_only_what_failed(fault, repeats, tmp_path):
    options = {"readout_mitigation": True, "default_shots": 2000}
    unbroken = XBMEstimator(whole := ServedSampler(), **options)
    expected, service = [value(unbroken), value(unbroken)], Service({3: fault})
    estimator = XBMEstimator(ServedSampler(service, fetches=True), checkpoint=tmp_path, **options)
    with pytest.raises(SamplerJobError):
        value(estimator)
    if not repeats:
        service.jobs[3].fault = None
    if fault == "private":
        service.job = lambda _: pytest.fail("A result that is handed out once was fetched again.")
    assert [value(estimator), value(estimator)] == expected
    assert len(service.jobs) == len(whole.log.jobs) + repeats
    again = XBMEstimator(ServedSampler(Service(crash_at=0)), checkpoint=tmp_path, **options)
    assert [value(again), value(again)] == expected


@pytest.mark.parametrize("retries", [False, True])
@pytest.mark.parametrize("failing", [0, 3], ids=["calibration", "later round"])
def test_other_calls_may_come_between_a_failure_and_its_retry(failing, retries, tmp_path):
    def program(service):
        options = {"readout_mitigation": True, "default_shots": 2000, "checkpoint": tmp_path}
        estimator, values = XBMEstimator(ServedSampler(service), **options), {}
        for seed in [0, 1, *[0] * retries, 2]:
            with suppress(RuntimeError):
                if seed not in values:
                    values[seed] = value(estimator, (entangled(3, seed=seed), PUB[1]))
        return values

    first = program(service := Service({failing: RuntimeError()}))
    assert len(first) == 2 + retries
    assert len(records(tmp_path, "call")) == 3
    assert len(service.jobs) == len(records(tmp_path, "counts")) + 1
    again = program(Service(crash_at=0 if retries else None))
    assert len(again) == 3
    assert again.items() >= first.items()


@pytest.mark.parametrize("is_new", [False, True], ids=["same estimator", "new estimator"])
def test_a_call_whose_wait_was_interrupted_is_not_paid_again(is_new, tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    unbroken = XBMEstimator(whole := ServedSampler())
    sampler = ServedSampler(Service({0: "queued"}))
    estimator = XBMEstimator(sampler, checkpoint=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(PrimitiveJob, "result", interrupted)
        with pytest.raises(KeyboardInterrupt):
            value(estimator)
    assert sampler.log.submitted.acquire(timeout=60)
    if is_new:
        estimator = XBMEstimator(sampler, checkpoint=tmp_path)
    threading.Timer(0.2, sampler.log.jobs[0].released.set).start()
    assert [value(estimator), value(estimator)] == [value(unbroken), value(unbroken)]
    assert len(sampler.log.jobs) == len(whole.log.jobs)


@pytest.mark.parametrize("is_new", [False, True], ids=["same estimator", "new estimator"])
@pytest.mark.parametrize("blocked", [0, 1])
def test_resuming_at_once_after_cancelling_in_mid_submission(blocked, is_new, tmp_path):
    submitted, is_inside, may_return = [], threading.Event(), threading.Event()

    class Blocking(SamplerV2):
        def run(self, pubs, *, shots=None):
            submitted.append(job := super().run(pubs, shots=shots))
            job.result()
            if len(submitted) == blocked + 1:
                is_inside.set()
                assert may_return.wait(60)
            return job

    unbroken = value(XBMEstimator(whole := ServedSampler()))
    estimator = XBMEstimator(Blocking(seed=1), checkpoint=tmp_path)
    job = estimator.run([PUB])
    assert is_inside.wait(60)
    assert job.cancel()
    if is_new:
        estimator = XBMEstimator(Blocking(seed=1), checkpoint=tmp_path)
    threading.Timer(0.2, may_return.set).start()
    assert value(estimator) == unbroken
    assert len(submitted) == len(whole.log.jobs)
    assert len(records(tmp_path, "call")) == 1


def test_starting_a_broken_run_again_on_its_estimator_is_refused_once(tmp_path):
    service, first, second = Service({1: KeyError()}), (ghz(1), "Z"), (ghz(1), "X")
    estimator = XBMEstimator(ServedSampler(service), checkpoint=tmp_path)
    value(estimator, first)
    with pytest.raises(KeyError):
        value(estimator, second)
    before = content(tmp_path)
    with pytest.raises(ValueError, match="make a new estimator"):
        value(estimator, first)
    assert content(tmp_path) == before
    value(estimator, first)
    assert len(service.jobs) == 3


def test_another_sampler_or_noise_model_is_noticed(tmp_path):
    def noisy(rate):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(thermal_relaxation_error(1, 1, rate), "h")
        model.add_readout_error([[0.9, 0.1], [0.1, 0.9]], [0])
        return SamplerV2(options={"backend_options": {"noise_model": model}})

    def run(sampler, folder):
        return value(XBMEstimator(sampler, checkpoint=tmp_path / folder), (ghz(2), "ZZ"))

    assert run(noisy(0.1), "aer") == run(noisy(0.1), "aer")
    for other in (noisy(0.2), SamplerV2()):
        with pytest.raises(
            ValueError, match=r"ran on aer_simulator with noise model \w+, and this one on aer"
        ):
            run(other, "aer")
    run(StatevectorSampler(), "plain")
    with pytest.raises(ValueError, match="ran on StatevectorSampler"):
        run(type("Device", (StatevectorSampler,), {})(), "plain")


def runtime_with(**options):
    return lambda: Sampler(FakeManilaV2(), options)


def layer_noise(rate):
    circuit = QuantumCircuit(2)
    with circuit.box():
        circuit.cx(0, 1)
    return [(circuit.data[0], PauliLindbladMap.from_list([("XX", rate)]))]


def aer_with(**options):
    return lambda: SamplerV2(options=options)


TRUNCATED = {"matrix_product_state_max_bond_dimension": 4}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            runtime_with(),
            runtime_with(twirling={"enable_measure": True}),
            "twirling.enable_measure was its default and is now True",
        ),
        (
            runtime_with(execution={"rep_delay": 1e-4}),
            runtime_with(),
            "execution.rep_delay was 0.0001 and is now its default",
        ),
        (runtime_with(), runtime_with(dynamical_decoupling={"enable": True}), "decoupling.enable"),
        (runtime_with(), runtime_with(experimental={"a": {"b": 1}}), "experimental"),
        (
            lambda: Sampler(FakeManilaV2(), {"simulator": {"layer_noise_model": layer_noise(0.1)}}),
            runtime_with(simulator={"layer_noise_model": layer_noise(0.2)}),
            "layer_noise_model",
        ),
        (aer_with(backend_options=TRUNCATED), aer_with(), "bond_dimension was 4"),
        (aer_with(), aer_with(run_options=TRUNCATED), "bond_dimension was its default"),
        (
            lambda: BackendSamplerV2(backend=BasicSimulator()),
            lambda: BackendSamplerV2(
                backend=BasicSimulator(), options={"run_options": {"initial_statevector": [0, 1]}}
            ),
            "initial_statevector",
        ),
    ],
)
def test_an_option_that_changes_the_shots_is_noticed(first, second, message, tmp_path):
    def run(make):
        options = {"default_shots": 100, "readout_mitigation": False, "checkpoint": tmp_path}
        return value(XBMEstimator(make(), **options), (ghz(2), "ZI"))

    found, before = run(first), content(tmp_path)
    with pytest.raises(ValueError, match=f"Call 1 differs.*{message}"):
        run(second)
    assert run(first) == found
    assert content(tmp_path) == before


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (runtime_with(), runtime_with(max_execution_time=60, environment={"job_tags": ["again"]})),
        (aer_with(), aer_with(backend_options={"max_parallel_threads": 1, "max_memory_mb": 900})),
        (aer_with(backend_options=TRUNCATED), aer_with(run_options=TRUNCATED)),
        (aer_with(), aer_with(backend_options={"method": "density_matrix"})),
    ],
)
def test_other_options_may_change_before_resuming(first, second, tmp_path):
    found = value(XBMEstimator(first(), default_shots=100, checkpoint=tmp_path))
    before = content(tmp_path)
    assert value(XBMEstimator(second(), default_shots=100, checkpoint=tmp_path)) == found
    assert content(tmp_path) == before


def test_a_service_that_has_lost_a_job_or_cannot_be_reached(tmp_path):
    unbroken = value(XBMEstimator(ServedSampler(fetches=True), checkpoint=tmp_path))
    cut_before(tmp_path, "counts")
    sampler = ServedSampler(fetches=True)
    sampler.service.job = lambda _: {}["a fault in the client"]
    with pytest.raises(KeyError):
        value(XBMEstimator(sampler, checkpoint=tmp_path))
    assert not sampler.log.jobs
    assert value(XBMEstimator(ServedSampler(fetches=True), checkpoint=tmp_path)) == unbroken
    cut_before(tmp_path, "counts")
    sampler.service.job = lambda _: None
    assert value(XBMEstimator(sampler, checkpoint=tmp_path)) == unbroken


def test_what_is_assumed_of_runtime():
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService

    assert set(RuntimeJobV2.JOB_FINAL_STATES) == {"DONE", "CANCELLED", "ERROR"}
    assert isinstance(IBMBackend.service, property)
    assert all(map(callable, [QiskitRuntimeService.job, RuntimeJobV2.cancel, RuntimeJobV2.job_id]))


@pytest.mark.full
def test_runtime_resumes_after_the_device_has_drifted(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path, "default_shots": 200}
    pub = ghz(3), np.eye(8)[::-1]
    first = value(XBMEstimator(CheckedRuntime(FakeManilaV2(), 1), **options), pub)
    drifted = FakeManilaV2()
    for rank, wires in enumerate(drifted.target["cx"]):
        drifted.target.update_instruction_properties(
            "cx", wires, InstructionProperties(1e-7, 0.3 / (1 + rank) ** 3)
        )
    sampler, tomorrow = CheckedRuntime(drifted, 1), time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    estimator = XBMEstimator(sampler, **options)
    assert value(estimator, pub) == first
    assert not sampler.circuits
    assert estimator.run([pub]).result()[0].metadata["calibration_shots"] > 0


def test_calibrations_are_replayed_when_they_happened(tmp_path, monkeypatch):
    def run(clock):
        estimator = XBMEstimator(ServedSampler(), readout_mitigation=True, checkpoint=tmp_path)
        jobs = []
        for now in clock:
            monkeypatch.setattr(time, "time", lambda now=now: now)
            jobs.append(estimator.run([(ghz(2), "ZZ")]))
        return [job.result()[0].metadata["calibration_shots"] > 0 for job in jobs]

    assert run([0, 60, 4000, 4060]) == run([9000] * 4) == [True, False, True, False]


@pytest.mark.parametrize(
    ("options", "pub", "message"),
    [
        ({"seed": 2}, PUB, "another seed"),
        ({"seed": None}, PUB, "another seed"),
        ({"default_shots": 999}, PUB, "in its default_shots"),
        ({"allocation": "published"}, PUB, "in its allocation"),
        ({"target": FakeManilaV2()}, PUB, "in its target_width"),
        ({"sampler": ServedSampler(seed=None)}, PUB, "ran on the built-in simulator"),
        ({}, (entangled(3, seed=1), PUB[1]), "in its circuit"),
        ({}, (PUB[0], 2 * PUB[1]), "in its observables"),
        ({}, (*PUB, None, 0.1), "in its precision"),
    ],
)
def test_a_different_call_is_refused_and_changes_nothing(options, pub, message, tmp_path):
    first, before = value(XBMEstimator(seed=1, checkpoint=tmp_path)), content(tmp_path)
    estimator = XBMEstimator(**{"seed": 1, **options}, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"Call 1 differs.*{message}"):
        value(estimator, pub)
    assert content(tmp_path) == before
    assert options or value(estimator) == first


def test_other_values_and_other_functions_are_noticed(tmp_path):
    def run(function, angle):
        pub = real_amplitudes(1, reps=0), BandedOperator(1, {0: function}), [angle]
        return value(XBMEstimator(checkpoint=tmp_path), pub)

    assert run(np.cos, 1.0) == run(lambda rows: np.cos(rows), 1.0)
    for arguments in [(np.sin, 1.0), (np.cos, 1.0 + 1e-15)]:
        with pytest.raises(ValueError, match="differs"):
            run(*arguments)


def test_refused_input_takes_no_place(tmp_path):
    estimator = XBMEstimator(checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="qubits"):
        estimator.run([(ghz(2), "ZZZ")])
    assert not (tmp_path / "run").exists()
    assert value(estimator) == value(XBMEstimator(checkpoint=tmp_path / "run"))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(b"\x80\x04\xff"),
        lambda path: path.write_text("[]"),
        lambda path: path.write_text(path.read_text().replace('"seeds": [', '"seeds": [1')),
        lambda path: path.write_text(path.read_text().replace('"version": 2', '"version": 3')),
        lambda path: path.write_text(path.read_text().replace('"version": 2', '"version": 1')),
        lambda path: shutil.copy(path.with_name("00000002.json"), path),
    ],
)
def test_a_damaged_folder_is_refused_and_left_alone(damage, tmp_path):
    value(XBMEstimator(checkpoint=tmp_path))
    damage(tmp_path / "00000001.json")
    before = content(tmp_path)
    for opens in (read_checkpoint, lambda folder: XBMEstimator(checkpoint=folder)):
        with pytest.raises(ValueError, match=r"cannot be used.*00000001\.json"):
            opens(tmp_path)
    assert content(tmp_path) == before


@pytest.mark.parametrize(
    ("version", "advice"), [("3", "Upgrade"), ('"1"', "damaged"), ("0", "damaged")]
)
def test_only_a_later_version_is_told_to_upgrade(version, advice, tmp_path):
    path = shutil.copytree(STORED / "checkpoint-1/shadow", tmp_path / "run") / "00000000.json"
    path.write_text(path.read_text().replace('"version": 1', f'"version": {version}'))
    with pytest.raises(ValueError, match=advice):
        XBMEstimator(checkpoint=path.parent)


def test_a_half_written_draft_and_other_files_do_no_harm(tmp_path):
    first = value(XBMEstimator(checkpoint=tmp_path))
    (tmp_path / ".0123.tmp").write_text('{"kind": "qis')
    (tmp_path / "notes.json").write_text("{}")
    assert value(XBMEstimator(checkpoint=tmp_path)) == first


def test_two_writers_and_bad_folders(tmp_path):
    sampler = ServedSampler()
    first, second = (XBMEstimator(own, checkpoint=tmp_path) for own in (None, sampler))
    value(first)
    before = content(tmp_path)
    with pytest.raises(ValueError, match="folder of its own"):
        value(second)
    assert content(tmp_path) == before
    with pytest.raises(ValueError, match="is a file"):
        XBMEstimator(checkpoint=tmp_path / "00000000.json")
    with pytest.raises(TypeError, match="path of a folder"):
        XBMEstimator(checkpoint=True)
    with pytest.raises(NotADirectoryError):
        value(XBMEstimator(sampler, checkpoint=tmp_path / "00000000.json" / "inside"))
    assert not sampler.log.jobs


def test_a_replayed_call_leaves_its_calibration_to_the_next(tmp_path):
    def calibration_shots(calls):
        estimator = XBMEstimator(readout_mitigation=True, checkpoint=tmp_path)
        jobs = [estimator.run([(ghz(2), "ZZ")]) for _ in range(calls)]
        return [job.result()[0].metadata["calibration_shots"] > 0 for job in jobs]

    assert calibration_shots(1) == [True]
    assert calibration_shots(2) == [True, False]


def test_calls_that_calibrate_take_turns(tmp_path):
    service = Service({2: "queued"})  # The first call's measurement, after its calibration.
    estimator = XBMEstimator(
        ServedSampler(service), readout_mitigation=True, default_shots=30_000, checkpoint=tmp_path
    )
    jobs = [estimator.run([(ghz(2), "ZZ")]) for _ in range(2)]
    assert all(service.submitted.acquire(timeout=60) for _ in range(3))
    assert not service.submitted.acquire(timeout=0.5)
    service.jobs[2].released.set()
    assert [job.result()[0].metadata["calibration_shots"] > 0 for job in jobs] == [True, False]


def test_a_call_whose_result_was_taken_after_all_is_not_resumed(tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    job = (estimator := XBMEstimator(checkpoint=tmp_path)).run([PUB])
    with monkeypatch.context() as patch:
        patch.setattr(PrimitiveJob, "result", interrupted)
        with pytest.raises(KeyboardInterrupt):
            job.result()
    assert job.result()[0].data.evs != value(estimator)
