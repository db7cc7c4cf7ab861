"""A checkpoint outlives changes to the code, and gives up its data to anyone."""

import copy
import shutil
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import XBMEstimator, read_checkpoint
from qiskit_xtools._circuits import _fingerprint
from qiskit_xtools.execution import Execution, ExecutionContext, Experiment, Request
from qiskit_xtools.xbm.shots import _allocator

from ..programs import PROGRAMS
from ..stand_ins import Crash, ServedSampler, Service
from ..support import assert_calibrated, entangled, expectation, ghz, tridiagonal
from . import stored_programs
from .checkpoints import PUB, STORED, content, cut_before, records, value
from .support import as_vector, program_for
from .test_checkpoint_format1 import FOLDERS, assert_as_stored

DIVERGED = "was unfinished in the checkpoint.*read_checkpoint"


def reschedule(monkeypatch):
    monkeypatch.setattr(_allocator, "_SURVEY_SHARE", 0.4)
    monkeypatch.setattr(_allocator, "_Z_SURVEY_SHARE", 0.3)


def counts_of(folder):
    return [counts for call in read_checkpoint(folder) for counts in call.counts]


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_finished_call_replays_whatever_has_changed(program, tmp_path, monkeypatch):
    first, before = program(None, checkpoint=tmp_path), content(tmp_path)
    monkeypatch.setattr(Execution, "run", None)
    hashed = _fingerprint.digest
    monkeypatch.setattr(_fingerprint, "digest", lambda *parts: hashed("another way", *parts))
    assert program(None, checkpoint=tmp_path) == first
    assert content(tmp_path) == before


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("source", sorted(STORED.glob("checkpoint-2/*")), ids=lambda p: p.name)
def test_stored_folders_replay(source, tmp_path, monkeypatch):
    monkeypatch.setattr(Execution, "run", None)
    folder, (program, make) = shutil.copytree(source, tmp_path / "run"), FOLDERS[source.name]
    sampler, options = make(Service(crash_at=0))
    assert_as_stored(program(sampler, checkpoint=folder, **options), source.name, folder)


def test_a_vqe_resumes_after_the_schedule_has_changed(tmp_path, monkeypatch):
    stored_programs.vqe(ServedSampler(), checkpoint=tmp_path)
    cut_before(tmp_path, "result", 1)
    (finished, unfinished), old = read_checkpoint(tmp_path), counts_of(tmp_path)
    reschedule(monkeypatch)
    with pytest.warns(UserWarning, match="Call 2 " + DIVERGED):
        found = stored_programs.vqe(ServedSampler(), checkpoint=tmp_path)
    first, second, *later = read_checkpoint(tmp_path)
    assert (first.result, first.shots) == (finished.result, finished.shots)
    assert second.result[0]["shots"] == unfinished.shots == 160
    assert second.shots < 1.3 * unfinished.shots
    assert counts_of(tmp_path)[: len(old)] == old
    assert all(call.result for call in later)
    with pytest.warns(UserWarning, match=DIVERGED):
        assert stored_programs.vqe(ServedSampler(Service(crash_at=0)), checkpoint=tmp_path) == found


@pytest.mark.full
def test_reused_shots_leave_no_bias_and_true_error_bars(tmp_path, monkeypatch):
    ansatz, operator = real_amplitudes(3, reps=1), tridiagonal(3)
    pub = ansatz, operator, np.ones((400, 6))
    value(XBMEstimator(default_shots=2000, seed=1, checkpoint=tmp_path), pub)
    cut_before(tmp_path, "result")
    reschedule(monkeypatch)
    job = XBMEstimator(default_shots=2000, seed=1, checkpoint=tmp_path).run([pub])
    with pytest.warns(UserWarning, match=DIVERGED):
        data = job.result()[0].data
    exact = expectation(ansatz.assign_parameters(np.ones(6)), operator).real
    assert_calibrated(data.evs, data.stds, exact)
    assert 1 < read_checkpoint(tmp_path)[0].shots / (400 * 2000) < 1.1


def test_a_job_still_at_the_service_is_used_after_a_change(tmp_path, monkeypatch):
    service = Service({1: "queued"}, crash_at=2)
    with pytest.raises(Crash):
        value(XBMEstimator(ServedSampler(service, fetches=True), checkpoint=tmp_path))
    service.crash_at = None
    service.jobs[1].released.set()
    reschedule(monkeypatch)
    with pytest.warns(UserWarning, match=DIVERGED):
        value(XBMEstimator(ServedSampler(service, fetches=True), checkpoint=tmp_path))
    (call,) = read_checkpoint(tmp_path)
    paid = sum(pub.data.readout.array[..., 0].size for job in service.jobs for pub in job.result())
    assert call.shots == paid == 16_384
    assert call.job_ids == [job.job_id() for job in service.jobs]


def test_counts_of_another_circuit_are_kept_but_not_used(tmp_path):
    class Appending:
        def __init__(self, flips):
            self.flips = flips

        def run(self, circuit):
            compiled = circuit.copy()
            for _ in range(self.flips):
                compiled.x(0)
            return compiled

    def run(flips):
        estimator = XBMEstimator(transpiler=Appending(flips), checkpoint=tmp_path)
        return value(estimator, (QuantumCircuit(1), "Z"))

    assert run(0) == 1
    cut_before(tmp_path, "result")
    with pytest.warns(UserWarning, match=DIVERGED):
        assert run(1) == -1
    assert counts_of(tmp_path) == [{"0": 16_384}, {"1": 16_384}]


def test_a_replay_warns_as_the_call_did(tmp_path):
    for _ in range(2):
        with pytest.warns(UserWarning, match="Stopped at max_shots"):
            value(XBMEstimator(max_shots=100, checkpoint=tmp_path), (*PUB, None, 1e-3))


def test_a_renamed_class_is_the_same_gate(tmp_path):
    def run(name):
        gate = type(name, (Gate,), {})("mine", 2, [])
        gate.definition = ghz(2)
        circuit = QuantumCircuit(2)
        circuit.append(gate, [0, 1])
        return value(XBMEstimator(checkpoint=tmp_path), (circuit, "ZI"))

    assert run("Before") == run("After")


@pytest.mark.parametrize("options", [{}, {"target": FakeManilaV2()}, {"reuse_qubits": True}])
def test_read_checkpoint_gives_each_circuit_with_its_counts(options, tmp_path):
    ansatz, rows = real_amplitudes(2, reps=1), np.arange(8.0).reshape(2, 4)
    estimator = XBMEstimator(ServedSampler(fetches=True), checkpoint=tmp_path, **options)
    result, before = estimator.run([(ansatz, tridiagonal(2), rows)]).result()[0], content(tmp_path)
    (call,) = read_checkpoint(tmp_path)
    assert content(tmp_path) == before
    assert call.shots == result.metadata["shots"] == call.result[0]["shots"]
    assert call.result[0]["evs"].tolist() == result.data.evs.tolist()
    (pub,) = call.request["inputs"]
    assert (pub["circuit"], pub["parameter_values"].tolist()) == (ansatz, rows.tolist())
    exact = ServedSampler().run(call.circuits, shots=20_000).result()
    for counts, again in zip(call.counts, exact, strict=True):
        shots, expected = sum(counts.values()), Counter(again.data.readout.get_counts())
        margin = 2 * np.sqrt(1 / shots + 1 / 20_000)
        assert all(abs(n / shots - expected[key] / 20_000) < margin for key, n in counts.items())


def test_each_circuit_is_stored_once(tmp_path):
    estimator = XBMEstimator(checkpoint=tmp_path)
    for _ in range(3):
        value(estimator, (real_amplitudes(3), tridiagonal(3), np.ones((2, 12))))
    stored = [name for record in records(tmp_path, "circuits") for name in record["qpy"]]
    assert len(stored) == len(set(stored)) == 1 + estimator.plan(tridiagonal(3)).num_circuits


def test_a_circuit_that_qpy_cannot_hold_still_runs_and_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(qpy, "dump", None)
    assert value(XBMEstimator(checkpoint=tmp_path)) == value(XBMEstimator(checkpoint=tmp_path))
    (call,) = read_checkpoint(tmp_path)
    assert call.circuits == [None] * len(call.counts) != []


def test_a_circuit_that_qpy_changes_is_not_taken_for_what_it_became(tmp_path, monkeypatch):
    dump, other = qpy.dump, entangled(3, seed=1)
    assert not Statevector(other).equiv(PUB[0])
    monkeypatch.setattr(qpy, "dump", lambda _, file: dump(copy.copy(other), file))
    value(XBMEstimator(checkpoint=tmp_path))
    with pytest.raises(ValueError, match="in its circuit"):
        value(XBMEstimator(checkpoint=tmp_path), (other, PUB[1]))


def test_a_missing_folder_is_not_an_empty_one(tmp_path):
    assert read_checkpoint(tmp_path) == []
    with pytest.raises(FileNotFoundError, match="typo"):
        read_checkpoint(tmp_path / "typo")


def test_added_shots_do_not_repeat_the_recorded_ones_seed(tmp_path, monkeypatch):
    seeds = []

    class Logging(ServedSampler):
        def run(self, pubs, *, shots=None):
            seeds.append(self.seed)
            return super().run(pubs, shots=shots)

    value(XBMEstimator(Logging(), checkpoint=tmp_path))
    cut_before(tmp_path, "result")
    reschedule(monkeypatch)
    before = len(seeds)
    monkeypatch.setattr(_allocator.AdaptiveAllocator, "_survey_fractions", lambda *_: None)
    monkeypatch.setattr(_allocator.AdaptiveAllocator, "has_pilot", lambda *_: False)
    with pytest.warns(UserWarning, match=DIVERGED):
        value(XBMEstimator(Logging(), checkpoint=tmp_path))
    assert before < len(seeds) == len(set(seeds))


def test_each_recorded_shot_is_used_once_however_the_rounds_divide_them(tmp_path):
    def run(*rounds):
        context = ExecutionContext(checkpoint=tmp_path)
        execution = context.begin(Request("run", {}, [], {}))
        program = program_for(context.device, entangled(3))
        found = [execution.run([Experiment(program, np.zeros(0), n)])[0] for n in rounds]
        return sum(map(as_vector, found)).tolist()

    recorded = run(10_000)
    with pytest.warns(UserWarning, match=DIVERGED):
        assert run(3000, 5000, 2000) == recorded
