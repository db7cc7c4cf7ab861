"""Subclassing, copying, pickling and patching, on an instance of every public class."""

import copy
import dataclasses
import inspect
import pickle
import tempfile
from functools import cache
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import EstimationProblem

import qiskit_xtools as xt

from .support import entangled, ghz

CLASSES = [kind for name in xt.__all__ if inspect.isclass(kind := getattr(xt, name))]
CHAIN = SparsePauliOp(["ZZI", "IZZ", "XII"])
# What each constructor needs, for the classes that users construct.
ARGUMENTS = {
    xt.BandedOperator: (2, {0: 1, 1: 2}),
    xt.CutFidelityEstimator: (),
    xt.EvolutionFailed: ("stopped",),
    xt.MPSAnsatz: (3, 2),
    xt.MPSEstimator: (),
    xt.MPSGradient: (),
    xt.MatrixOperator: (np.diag([1.0, 2.0]),),
    xt.NeuralDistillationEstimator: (),
    xt.OrthogonalizedAmplitudeEstimation: (2,),
    xt.QubitReuse: (),
    xt.ReplyError: ("it is empty",),
    xt.SamplerJobError: ([OSError("lost")], []),
    xt.Service: (),
    xt.WidthError: ("too wide",),
    xt.XBMEstimator: (),
}


@cache
def instances():
    estimator, fidelity = xt.XBMEstimator(seed=1), xt.CutFidelityEstimator(seed=1)
    shadow, plan = xt.XBMShadow.collect(ghz(2), 100, seed=1), estimator.plan("XX")
    verified = fidelity.verify(ghz(2), epsilon=0.2, delta=0.2)
    amplitude = xt.OrthogonalizedAmplitudeEstimation(2, seed=1)
    data = xt.PauliMeasurements.from_counts(
        {"Z": {"0": 400}, "X": {"0": 200, "1": 200}, "Y": {"0": 200, "1": 200}}
    )
    models = [kind.fit(data, seed=1) for kind in (xt.NeuralDensityMatrix, xt.NeuralWavefunction)]
    models.append(xt.MatrixProductDensityMatrix.fit(data, max_bond=2, seed=1))
    with tempfile.TemporaryDirectory() as folder:
        xt.XBMEstimator(checkpoint=folder).run([(ghz(2), "ZZ")]).result()
        (call,) = xt.read_checkpoint(folder)
    found = [kind(*arguments) for kind, arguments in ARGUMENTS.items()]
    found += [estimator, fidelity, amplitude]  # These have run.
    found += [shadow, shadow.expectation("ZZ"), plan, plan.settings[0], verified, verified.plan]
    found += [fidelity.certify_entanglement(ghz(2))]
    found += [estimator.forecast([(ghz(2), "ZZ")]), call, data, *models, models[0].history]
    found += [
        amplitude.estimate(EstimationProblem(entangled(2), 0)),
        xt.train_mps(xt.mps_ansatz(3, 2), CHAIN, seed=1),
    ]
    found += [xt.extrapolate([1, 2], [0.9, 0.81], [0.01, 0.01])]
    found += [xt.fit_mps(xt.mps_ansatz(3, 2), xt.circuit_to_mps(ghz(3)), seed=1)]
    return {type(each): each for each in found}


def pickled(instance):
    return pickle.loads(pickle.dumps(instance))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("kind", CLASSES)
def test_copies(kind, clone):
    original = instances()[kind]
    other = clone(original)
    assert type(other) is kind
    assert other is not original
    assert repr(other).partition(" at 0x")[0] == repr(original).partition(" at 0x")[0]


@pytest.mark.parametrize("name", ["label", "shots", "default_shots", "target", "max_shots"])
@pytest.mark.parametrize("kind", ARGUMENTS)
def test_a_subclass_keeps_attributes_of_its_own(kind, name):
    class Labelled(kind):
        def __init__(self, label):
            super().__init__(*ARGUMENTS[kind])
            setattr(self, name, label)

    is_field = dataclasses.is_dataclass(kind) and name in vars(kind())
    if is_field or isinstance(getattr(kind, name, None), property):
        name = "label"
    assert getattr(Labelled(7), name) == 7
    assert getattr(copy.copy(Labelled(7)), name) == 7


@pytest.mark.parametrize("kind", CLASSES)
def test_patching(kind):
    instance = instances()[kind]
    methods = [n for n, m in inspect.getmembers(kind, inspect.isfunction) if not n.startswith("_")]
    for name in methods:
        for owner in (kind, instance):
            with mock.patch.object(owner, name, return_value=7):
                assert getattr(instance, name)() == 7
        assert not isinstance(getattr(instance, name), mock.Mock)
    with mock.patch(f"qiskit_xtools.{kind.__name__}", autospec=True) as stand_in:
        assert getattr(xt, kind.__name__) is stand_in
    assert getattr(xt, kind.__name__) is kind


def test_a_result_that_can_be_patched_keeps_its_fields():
    result = instances()[xt.MPSTrainingResult]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.energy = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        del result.energy


class Counting(xt.XBMEstimator):
    def __init__(self, seed_of_mine, sampler=None):
        self.sampler, self.calls = sampler, 0
        super().__init__(sampler, seed=seed_of_mine)

    def run(self, pubs, *, precision=None):
        self.calls += 1
        return super().run(pubs, precision=precision)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickled])
def test_a_copy_of_a_subclass_runs(clone):
    estimator = clone(Counting(1, StatevectorSampler()))
    assert estimator.run([(ghz(2), "XX")]).result()[0].data.evs == 1
    assert estimator.calls == 1


def test_a_shallow_copy_has_its_own_settings_and_draws():
    def value(estimator):
        return estimator.run([(entangled(2), ["XI", "ZZ"])]).result()[0].data.evs.tolist()

    original = xt.XBMEstimator(seed=1)
    first, second = copy.copy(original), copy.copy(original)
    assert value(first) != value(second) != value(original)
    first.default_shots = 5
    assert original.default_shots == 16384
    amplitude = xt.OrthogonalizedAmplitudeEstimation(2)
    copy.copy(amplitude).sampler = StatevectorSampler()
    assert amplitude.sampler is None
    ansatz = xt.MPSAnsatz(3, 2)
    copy.copy(ansatz).num_qubits = 5
    assert ansatz.num_qubits == 3


def test_class_methods_make_the_subclass():
    class Mine(xt.XBMShadow):
        pass

    first, second = (Mine.collect(QuantumCircuit(1), 10, seed=seed) for seed in (1, 2))
    assert type(first + second) is Mine
    assert type(type("Mine", (xt.XBMEstimator,), {}).from_backend(None)).__name__ == "Mine"
