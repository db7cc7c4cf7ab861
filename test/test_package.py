"""What holds for the package as a whole."""

import inspect
import re
import subprocess
import sys
from collections import Counter
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pytest

import qiskit_xtools as xt

from .limits import CASES
from .support import ghz

ROOT = Path(__file__).parents[1]
PACKAGE = Path(xt.__file__).parent
RUNNING = [
    xt.XBMEstimator,
    xt.XBMShadow.collect,
    xt.OrthogonalizedAmplitudeEstimation,
    xt.CutFidelityEstimator,
    xt.NeuralDistillationEstimator,
]


def python(*arguments):
    return subprocess.check_output([sys.executable, *arguments], cwd=ROOT, text=True)


def test_every_public_name_exists_and_is_in_the_manual():
    assert all(callable(getattr(xt, name)) for name in xt.__all__)
    assert sorted(" ".join(xt._HOMES.values()).split()) == sorted(xt.__all__)
    assert not hasattr(xt, "Missing")
    manual = (ROOT / "docs" / "api.rst").read_text()
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", manual)) == sorted(xt.__all__)


def test_the_citation_and_the_release_notes_have_this_version():
    assert f"\nversion: {xt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    notes = (ROOT / "docs" / "release-notes.md").read_text(encoding="utf-8")
    assert xt.__version__ in re.findall(r"^## (.+)", notes, re.MULTILINE)


def test_no_folder_holds_more_than_twelve_modules():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert max(sizes.values()) <= 12


def test_heavy_packages_load_on_first_use():
    script = (
        "import sys; from qiskit_xtools import XBMEstimator, plot_estimates; from qiskit import *;"
        "XBMEstimator().run([(QuantumCircuit(1), 'X')]).result(); print(*sys.modules)"
    )
    heavy = {"distributed", "matplotlib", "qiskit_aer", "qiskit_algorithms", "tqdm"}
    assert not heavy.intersection(python("-c", script).split())


def test_the_benchmarks_start():
    assert "--data" in python("-m", "benchmarks", "--help")


@pytest.mark.parametrize("runs", RUNNING)
def test_shared_arguments_have_one_name_order_and_default(runs):
    shared = ["sampler", "transpiler", "target", "service", "seed", "checkpoint", "executor"]
    parameters = inspect.signature(runs).parameters
    assert [name for name in parameters if name in shared] == shared
    assert list(parameters)[-3:] == shared[-3:]
    assert all(parameters[name].default is None for name in shared)


def test_reprs_are_short_and_say_what_it_is(tmp_path):
    data = xt.PauliMeasurements.from_counts({basis: {"0": 300, "1": 100} for basis in "XYZ"})
    model, ansatz = xt.NeuralDensityMatrix.fit(data, seed=1), xt.mps_ansatz(3, 2)
    fidelity = xt.CutFidelityEstimator().verify(ghz(2), epsilon=0.1, delta=0.1)
    shadow, plan = xt.XBMShadow.collect(ghz(2), 100), xt.XBMEstimator().plan(np.eye(4)[::-1])
    xt.XBMShadow.collect(ghz(2), 100, checkpoint=tmp_path / "shadow")
    objects = [
        xt.CutFidelityEstimator().certify_entanglement(ghz(2)),
        xt.XBMEstimator().service,
        xt.MatrixProductDensityMatrix.fit(data, max_bond=2, seed=1),
        xt.extrapolate([1, 2], [0.9, 0.81]),
        xt.XBMEstimator().forecast([(ghz(2), "XX")]),
        *xt.read_checkpoint(tmp_path / "shadow"),
        *(own() for own in RUNNING if isinstance(own, type)),
        *(data, model, model.history, xt.NeuralWavefunction.fit(data, seed=1)),
        *(fidelity, fidelity.plan, shadow, shadow.expectation("XX"), plan, plan.settings[0]),
        *(xt.MPSEstimator(), xt.MPSGradient(), xt.MPSAnsatz(3), xt.QubitReuse()),
        *(xt.train_mps(ansatz, "ZZZ"), xt.fit_mps(ansatz, np.ones(8))),
        *(xt.MatrixOperator(np.eye(2)), xt.BandedOperator(9, {1: 1})),
        xt.analyze_amplitude_counts([1, 2, 4, 8], [71, 98, 10, 45], [11, 6, 93, 80], shots=100),
    ]
    classes = {getattr(xt, name) for name in xt.__all__ if name[0].isupper()}
    assert set(map(type, objects)) == {own for own in classes if not issubclass(own, BaseException)}
    assert [own for own in map(repr, objects) if len(own) > 120 or " at 0x" in own] == []
    assert repr(xt.XBMEstimator(checkpoint=tmp_path / "run")) == (
        "<XBMEstimator: the built-in simulator, 16,384 shots, checkpoint 'run'>"
    )


def test_one_of_a_thing_is_singular():
    objects = [
        xt.MatrixOperator(np.diag([1, 0])),
        xt.BandedOperator(1, {0: 1}),
        xt.PauliMeasurements.from_counts({"Z": {"0": 1}}),
    ]
    assert list(map(repr, objects)) == [
        "<MatrixOperator: 1 qubit, 1 entry, Hermitian>",
        "<BandedOperator: 1 qubit, 1 term, Hermitian>",
        "<PauliMeasurements: 1 qubit, 1 shot in 1 basis>",
    ]


@pytest.mark.full
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_past_each_limit_the_refusal_is_clear_and_needs_little_memory():
    lines = [line.split("\t") for line in python("-m", "test.limits").splitlines()]
    assert [name for name, *_ in lines] == list(CASES)
    says_the_limit = re.compile(r"limit|at most|up to|over|room for|from 0 to")
    assert [line for line in lines if not says_the_limit.search(line[2])] == []


def test_the_oldest_environment_pins_what_setup_allows():
    setup, tox = ConfigParser(), ConfigParser()
    setup.read(ROOT / "setup.cfg")
    tox.read(ROOT / "tox.ini")
    needs = setup["options"]["install_requires"] + setup["options.extras_require"]["test"]
    pins = {need.split(",")[0].replace(">=", "==") for need in needs.split()}
    assert pins == set(tox["testenv:oldest"]["deps"].split())
