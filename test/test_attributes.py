"""Copies, and attributes that are read or set after construction, on every public class."""

import copy
import inspect
import multiprocessing
import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_algorithms import EstimationProblem
from threadpoolctl import threadpool_info, threadpool_limits

import qiskit_xtools as xt
from qiskit_xtools._utils import one_blas_thread

from .support import RecordingAer, entangled, ghz

TURN = QuantumCircuit(1)
TURN.ry(1, 0)
DRAWS = {
    xt.XBMEstimator: lambda e: e.run([(entangled(2), ["XX", "ZI"])]).result()[0].data.evs.tolist(),
    xt.CutFidelityEstimator: lambda e: (
        e.run([ghz(2)] * 2, [entangled(2)] * 2).result().raw_fidelities
    ),
    xt.OrthogonalizedAmplitudeEstimation: lambda e: (
        e.estimate(EstimationProblem(TURN, 0)).estimation
    ),
    xt.NeuralDistillationEstimator: lambda e: e.run([(TURN, "X")]).result()[0].data.evs.tolist(),
}
ARGUMENTS = {
    xt.NeuralDistillationEstimator: {"resamples": 4, "restarts": 1},
    xt.OrthogonalizedAmplitudeEstimation: {"evaluation_schedule": 2, "shots": 10**4},
}


def draw(estimator):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return DRAWS[type(estimator)](estimator)


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_only_seeded_copies_repeat_their_samples(kind, clone):
    unseeded, seeded = (kind(seed=seed, **ARGUMENTS.get(kind, {})) for seed in (None, 1))
    assert draw(clone(unseeded)) != draw(clone(unseeded))
    assert draw(clone(seeded)) == draw(seeded)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="It needs fork.")
def test_forks_draw_anew():
    context, estimator = multiprocessing.get_context("fork"), xt.XBMEstimator()
    results = context.SimpleQueue()
    for _ in range(2):
        child = context.Process(target=lambda: results.put(estimator._context.spawn().random()))
        child.start()
        child.join()
    assert results.get() != results.get()


@pytest.mark.parametrize(
    "instance",
    [
        *(kind() for kind in DRAWS),
        xt.MPSEstimator(),
        xt.MatrixOperator(np.eye(2)),
        xt.BandedOperator(1, {0: 1}),
        xt.PauliMeasurements.from_counts({"Z": {"0": 1}}),
    ],
    ids=lambda instance: type(instance).__name__,
)
def test_no_argument_can_be_set_without_effect(instance):
    for name in inspect.signature(type(instance)).parameters:
        with pytest.raises((AttributeError, TypeError, ValueError)):
            setattr(instance, name, object())


def test_the_shots_of_a_fidelity_can_be_set():
    estimator = xt.CutFidelityEstimator(seed=1)
    estimator.shots = 100
    assert estimator.run(ghz(2), ghz(2)).result().shots == estimator.shots == 100
    for second in (None, [ghz(2)] * 2):
        with pytest.raises(TypeError, match="QuantumCircuits"):
            estimator.run(None, second, None)


def test_the_sampler_and_target_of_amplitude_estimation_can_be_set():
    estimator, sampler = xt.OrthogonalizedAmplitudeEstimation(1, seed=1), RecordingAer(seed=1)
    estimator.sampler, estimator.epsilon_target = sampler, 0.02
    low, high = estimator.estimate(EstimationProblem(TURN, 0)).confidence_interval
    assert high - low <= 0.04
    assert estimator.sampler is sampler
    assert sampler.circuits


def test_the_attributes_of_stock_estimators():
    backend = AerSimulator()
    for kind in (xt.XBMEstimator, xt.NeuralDistillationEstimator):
        estimator = kind.from_backend(backend, seed=3)
        assert (estimator.seed, estimator.default_precision) == (3, None)
        assert estimator.backend().name == backend.name
    estimator = xt.NeuralDistillationEstimator(default_shots=300, resamples=4, seed=1)
    estimator.default_precision = 0.02
    assert estimator.run([(TURN, "X")]).result()[0].metadata["shots"] > 300


def test_the_users_blas_threads_come_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        for action in (first.__enter__, second.__enter__, lambda: first.__exit__(None, None, None)):
            action()
            assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before


@pytest.mark.parametrize(
    ("kind", "name", "meant"),
    [
        (xt.XBMEstimator, "shots", "default_shots"),
        (xt.XBMEstimator, "precision", "default_precision"),
        (xt.CutFidelityEstimator, "default_shots", "shots"),
    ],
)
def test_another_class_s_name_for_a_setting_warns(kind, name, meant):
    with pytest.warns(UserWarning, match=f"mean {meant}"):
        setattr(kind(), name, 100)
