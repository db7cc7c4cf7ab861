"""Folders that the first release wrote."""

import shutil
import time

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import (
    OrthogonalizedAmplitudeEstimation,
    analyze_amplitude_counts,
    read_checkpoint,
)
from qiskit_xtools.execution.simulator import _simulator
from qiskit_xtools.xbm.shots import _allocator

from .. import programs
from ..amplitude.support import one_qubit
from ..stand_ins import ServedSampler, Service
from . import stored_programs
from .checkpoints import STORED, content, cut_before, records

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")

# For each folder: its program, and its sampler and options, given a service.
FOLDERS = {
    "mitigated": (stored_programs.mitigated, lambda service: (ServedSampler(service), {})),
    **{p.__name__: (p, lambda _: (None, {})) for p in programs.PROGRAMS if p is not programs.vqe},
    **{
        f"device-{p.__name__}": (p, lambda to: (ServedSampler(to, backend=FakeManilaV2()), {}))
        for p in stored_programs.ON_A_DEVICE
    },
    **{
        f"target-{p.__name__}": (p, lambda _: (None, {"target": FakeManilaV2(), "seed": 1}))
        for p in stored_programs.ON_THE_SIMULATOR
    },
    **{f"half-{p.__name__}": (p, lambda _: (None, {"seed": 1})) for p in stored_programs.NEAR_HALF},
}


def copied(name, tmp_path):
    return shutil.copytree(STORED / "checkpoint-1" / name, tmp_path / "run")


def run(name, folder, service):
    program, make = FOLDERS[name]
    sampler, options = make(service)
    return program(sampler, checkpoint=folder, **options)


def assert_as_stored(found, name, folder):
    # A neural fit ends a little differently on each machine.
    tolerance = 5e-3 if "distillation" in name else 1e-6
    np.testing.assert_allclose(found, np.loadtxt(folder / "result.txt", complex), atol=tolerance)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_finished_run_replays_and_is_left_alone(name, tmp_path, monkeypatch):
    before = content(folder := copied(name, tmp_path))
    monkeypatch.setattr(_simulator.Simulator, "run", None)
    assert_as_stored(run(name, folder, Service(crash_at=0)), name, folder)
    assert content(folder) == before


@pytest.mark.full
@pytest.mark.parametrize("name", FOLDERS)
def test_a_run_stopped_halfway_resumes(name, tmp_path, monkeypatch):
    total = len(records(folder := copied(name, tmp_path), "result"))
    first = records(folder, "call")[0]
    cut_before(folder, "result", total // 2 if first["seeds"] else -1)  # Unseeded, new calls vary.
    monkeypatch.setattr(time, "time", lambda: first["time"])  # Or later calls would calibrate anew.
    before, arrived, service = content(folder), len(records(folder, "result")), Service()
    assert arrived < total
    assert_as_stored(run(name, folder, service), name, folder)
    assert len(records(folder, "counts")) == total - arrived
    assert len(service.jobs) in (0, total - arrived)
    assert content(folder).items() >= before.items()
    assert_as_stored(run(name, folder, Service(crash_at=0)), name, folder)


def test_counts_are_never_given_to_other_circuits(tmp_path, monkeypatch):
    before = content(folder := copied("device-matrix", tmp_path))
    monkeypatch.setattr(_allocator, "_SURVEY_SHARE", 0.4)
    with pytest.raises(ValueError, match="round 3 has other circuits"):
        run("device-matrix", folder, Service(crash_at=0))
    assert content(folder) == before


def test_another_request_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"Call 1 differs.*not the same"):
        programs.sweep(None, checkpoint=copied("sweep", tmp_path), grouping="published")


def test_its_counts_can_be_read():
    calls = read_checkpoint(STORED / "checkpoint-1/device-vqe")
    assert len(calls) == len(records(STORED / "checkpoint-1/device-vqe", "call")) > 2
    for call in calls:
        assert call.shots == sum(sum(counts.values()) for counts in call.counts) == 160
        assert (call.request, call.result, set(call.circuits)) == (None, None, {None})


def test_an_amplitude_keeps_its_rounds_but_gets_the_corrected_interval(tmp_path):
    folder = copied("half-schedule", tmp_path)
    estimator = OrthogonalizedAmplitudeEstimation(3, shots=10_000, seed=1, checkpoint=folder)
    result = estimator.estimate(one_qubit(0.49))
    hits = [counts["1"] for counts in result.circuit_results]
    # Depth 0 has no ancillary circuit.
    grover, ancillary = [hits[0], *hits[1::2]], [0, *hits[2::2]]
    afresh = analyze_amplitude_counts([0, 1, 2, 4], grover, ancillary, 10_000)
    assert result.confidence_interval == pytest.approx(afresh.confidence_interval)
