"""One seed gives one result, wherever the work is done."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import (
    BandedOperator,
    MPSEstimator,
    NeuralDensityMatrix,
    NeuralWavefunction,
    PauliMeasurements,
    XBMEstimator,
    XBMShadow,
    fit_mps,
    mps_ansatz,
    schwinger_hamiltonian,
    train_mps,
)
from qiskit_xtools._utils import parallel_map, warn

from .programs import PROGRAMS, distillation, sweep, vqe
from .support import Recorder, ghz

DATA = {"Z": {"0": 300, "1": 100}, "X": {"0": 350, "1": 50}, "Y": {"0": 200, "1": 200}}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def trained(**options):
    problem = mps_ansatz(4, 2), schwinger_hamiltonian(4)
    return train_mps(*problem, method="one_stage", restarts=3, seed=1, **options).history.tolist()


def fitted(**options):
    result = fit_mps(mps_ansatz(3, 2), np.arange(8), restarts=2, seed=1, **options)
    return result.parameters.tolist()


def contracted(**options):
    ansatz = mps_ansatz(4, 2)
    rows = np.arange(3 * ansatz.num_parameters).reshape(3, -1)
    job = MPSEstimator(**options).run([(ansatz, schwinger_hamiltonian(4), rows)])
    return job.result()[0].data.evs.tolist()


def learnt(kind, **options):
    return kind.fit(PauliMeasurements.from_counts(DATA), seed=1, **options).history


def wide_shadow(**options):
    return XBMShadow.collect(
        ghz(26), 60, observables=["X" * 26, "0" * 26], seed=1, **options
    ).expectation("0" * 26)


WORK = {
    **{
        own.__name__: partial(own, None, seed=1)
        for own in PROGRAMS
        if own.__name__ not in ("vqe", "shadow")
    },
    "aer": lambda **options: sweep(SamplerV2(seed=1), **options),
    "statevector": lambda **options: vqe(StatevectorSampler(seed=1), **options),
    "compiled": partial(sweep, None, target=FakeManilaV2(), seed=1),
    "reuse": partial(sweep, None, reuse_qubits=True, seed=1),
    "wavefunction": partial(learnt, NeuralWavefunction),
    "density matrix": partial(learnt, NeuralDensityMatrix),
    **{own.__name__: own for own in (trained, fitted, contracted, wide_shadow)},
}


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_work_is_spread_and_the_result_is_the_same(work):
    with Counting(2) as executor:
        assert work(executor=executor) == work()
    assert executor.submitted > 1


def test_a_fake_backend_is_spread_but_an_unknown_sampler_stays_here():
    def run(sampler, **options):
        estimator = XBMEstimator(sampler, default_shots=200, **options)
        return estimator.run([(ghz(2), ["XX", "ZZ"])]).result()[0].data.evs.tolist()

    runtime = Sampler(FakeManilaV2(), {"simulator": {"seed_simulator": 1}})
    with Counting(2) as executor:
        run(recorder := Recorder(SamplerV2()), executor=executor)
        assert (executor.submitted, recorder.shots) == (0, 200)
        assert run(runtime, executor=executor) == run(runtime)
        assert executor.submitted > 1


def test_a_checkpoint_serves_with_or_without_workers(tmp_path):
    unbroken = sweep(None, seed=1)
    with Counting(2) as executor:
        for own in (executor, None, executor):
            assert sweep(None, seed=1, checkpoint=tmp_path, executor=own) == unbroken
            paths = sorted(tmp_path.iterdir())
            assert len(paths) > 10
            for path in paths[8:]:
                path.unlink()


def test_warnings_and_errors_come_back():
    with Counting(2) as executor:
        with pytest.warns(UserWarning, match="from afar"):
            parallel_map(warn, ["from afar"] * 2, executor, "")
        kept = {}
        with pytest.raises(ZeroDivisionError):
            parallel_map(lambda own: 1 / own, [1, 0, 2], executor, "", kept.__setitem__)
    assert kept == {0: 1, 2: 0.5}
    with pytest.raises(TypeError, match=r"concurrent\.futures\.Executor"):
        XBMEstimator(executor=4)


def with_function(function, **options):
    pub = (
        real_amplitudes(3),
        BandedOperator(3, {0: function, 1: 1}),
        np.arange(144.0).reshape(12, 12),
    )
    return XBMEstimator(seed=1, **options).run([pub]).result()[0].data.evs.tolist()


@pytest.mark.full
def test_a_process_pool_takes_a_lambda():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert with_function(lambda rows: rows, executor=executor) == with_function(np.positive)


@pytest.mark.full
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_with_a_worker_lost_on_the_way(tmp_path):
    home, tombstone = os.getpid(), str(tmp_path / "lost")

    def fatal_once(rows):
        if os.getpid() != home and not Path(tombstone).exists():
            Path(tombstone).touch()
            os._exit(1)
        return rows

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        with pytest.raises(TypeError, match="get_executor"):
            XBMEstimator(executor=client)
        executor = client.get_executor()
        assert with_function(fatal_once, executor=executor) == with_function(np.positive)
        assert Path(tombstone).exists()
        assert trained(executor=executor) == trained()
        assert distillation(None, seed=1, executor=executor) == distillation(None, seed=1)
        # Equal calls must each run, or an unseeded sampler's jobs would share their shots.
        assert len(set(parallel_map(lambda _: os.urandom(8), [0] * 4, executor, ""))) == 4
