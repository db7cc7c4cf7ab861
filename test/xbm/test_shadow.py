import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    Statevector,
    random_density_matrix,
    state_fidelity,
)
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import BandedOperator, XBMShadow
from qiskit_xtools.xbm.shadow._analysis import nearest_state

from ..ibm_service import Queue
from ..support import (
    SIGMAS,
    CheckedRuntime,
    assert_calibrated,
    assert_unbiased,
    coverage,
    dense_terms,
    entangled,
    expectation,
    ghz,
    random_matrix,
    random_terms,
    tridiagonal,
)

STORED = Path(__file__).parent / "stored"
METHODS = ["mean", "median_of_means"]


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) <= SIGMAS * estimate.std + 1e-12


@given(st.integers(1, 4), st.integers(0, 2**32), st.sampled_from(METHODS))
def test_with_next_to_no_shot_noise(width, seed, method):
    circuit, terms = entangled(width, seed), random_terms(width, 5, seed, "IXYZ01+-rl", False)
    band, matrix = BandedOperator(width, {-1: np.cos, 2: 1}), random_matrix(width, seed, 0.5, True)
    shadow = XBMShadow.collect(circuit, 10**15, seed=seed)
    found = shadow.expectations([terms, band, matrix, "I" * width], method=method)
    dense = dense_terms(terms), band.to_matrix(), matrix, np.eye(2**width)
    exact = [expectation(circuit, own) for own in dense]
    np.testing.assert_allclose([own.value for own in found], exact, atol=2e-5)
    assert isinstance(found[2].value, float)
    np.testing.assert_allclose(shadow.density_matrix().data, DensityMatrix(circuit).data, atol=1e-5)


@pytest.mark.full
@pytest.mark.parametrize("shots", [6, 40, 2000])
def test_unbiased_however_few_the_shots(shots):
    circuit, matrix = entangled(4), tridiagonal(4)
    shadows = [XBMShadow.collect(circuit, shots, seed=seed) for seed in range(200)]
    found, exact = [own.expectation(matrix) for own in shadows], expectation(circuit, matrix).real
    values, stds = np.array([(own.value, own.std) for own in found]).T
    assert_unbiased(values, exact)
    assert coverage(values, stds, exact) >= 0.95 - SIGMAS * np.sqrt(0.95 * 0.05 / len(values))
    states = np.array([own.density_matrix().data for own in shadows])
    misses = abs(states.mean(axis=0) - DensityMatrix(circuit).data) ** 2
    assert misses.sum() < 1.5 * states.var(axis=0).sum() / len(states)
    np.testing.assert_allclose(np.einsum("sij,ji->s", states, matrix.toarray()), values, atol=1e-9)
    np.testing.assert_allclose(np.einsum("sii->s", states), 1)
    assert {own.shots for own in shadows} == {shots}


@pytest.mark.full
def test_error_bars_of_sums_of_unlike_shadows():
    circuit, matrix = entangled(3), tridiagonal(3)
    shadows = [
        XBMShadow.collect(circuit, 20, seed=seed)
        + XBMShadow.collect(circuit, 3000, seed=1000 + seed)
        + XBMShadow.collect(circuit, 500, observables="IIX", seed=2000 + seed)
        for seed in range(250)
    ]
    exact = expectation(circuit, matrix).real
    found = [shadow.expectation(matrix) for shadow in shadows]
    assert_calibrated([own.value for own in found], [own.std for own in found], exact)
    # Skew biases a median a little, which its error bar must cover too.
    found = [shadow.expectation(matrix, method="median_of_means") for shadow in shadows]
    squares, variances = np.mean([((own.value - exact) ** 2, own.std**2) for own in found], axis=0)
    assert abs(np.sqrt(squares / variances) - 1) < SIGMAS / np.sqrt(2 * len(found))


def test_the_median_ignores_a_rare_outcome_and_its_error_bar_says_so():
    circuit = QuantumCircuit(1)
    circuit.ry(2 * np.arcsin(0.02), 0)
    shadow = XBMShadow.collect(circuit, 10_000, bandwidth=0, seed=2)
    mean, median = (shadow.expectation("1", method=own, groups=41) for own in METHODS)
    assert median.value == pytest.approx(0)
    assert median.std > mean.value > 0


def test_the_nearest_physical_state():
    circuit = entangled(3)
    shadow, truth = XBMShadow.collect(circuit, 2000, seed=1), DensityMatrix(circuit).data
    raw, physical = shadow.density_matrix(), shadow.density_matrix(physical=True)
    assert physical.is_valid()
    assert not raw.is_valid()
    assert np.linalg.norm(physical.data - truth) < np.linalg.norm(raw.data - truth)
    # A projection makes an obtuse angle with every other point of a convex set.
    for other in [truth, *(random_density_matrix(8, 1, seed=seed).data for seed in range(50))]:
        assert np.vdot(raw.data - physical.data, other - physical.data).real < 1e-12
    np.testing.assert_allclose(nearest_state(np.diag([0.7, 0.5, -0.2])), np.diag([0.6, 0.4, 0]))


def test_only_the_settings_of_interest():
    circuit = entangled(5)
    banded = XBMShadow.collect(circuit, 20_000, bandwidth=2, seed=1)
    matrix = np.triu(np.tril(random_matrix(5, seed=1), 2), -2)
    assert_near(banded.expectation(matrix), expectation(circuit, matrix))
    named = XBMShadow.collect(circuit, 2000, observables=["IIXXI", "YIIII"], seed=2)
    assert repr(named) == "<XBMShadow: 5 qubits, 2,000 shots in 4 settings>"
    assert_near(named.expectation("ZIYYZ"), expectation(circuit, dense_terms({"ZIYYZ": 1})))
    for shadow, outside in [(banded, np.eye(32, k=3)), (named, "IXXXI"), (named, "IIIIZ")]:
        with pytest.raises(ValueError, match="did not draw from"):
            shadow.expectation(outside)
        with pytest.raises(ValueError, match="needs all 63 settings"):
            shadow.density_matrix()
    assert_near(
        (banded + named).expectation("IIIIZ"), expectation(circuit, dense_terms({"IIIIZ": 1}))
    )


def test_constants_need_no_setting():
    shadow = XBMShadow.collect(ghz(2), 10, observables=BandedOperator(2, {}))
    assert [own.value for own in shadow.expectations([BandedOperator(2, {}), "II"])] == [0, 1]


def test_70_qubits(tmp_path):
    shadow = XBMShadow.collect(ghz(70), 400, observables=["X" * 70, "ZZ" + "I" * 68], seed=1)
    shadow.save(tmp_path / "shadow.json")
    found = XBMShadow.load(tmp_path / "shadow.json").expectations(["X" * 68 + "YY", "0" * 70])
    assert found[0].value == -1
    assert_near(found[1], 0.5)


def test_on_samplers():
    circuit, backend = ghz(2), FakeManilaV2()
    circuit.ry(0.6, 0)
    shadow = XBMShadow.collect(circuit, 5000, sampler=SamplerV2(seed=1))
    assert_near(shadow.expectation("XZ"), expectation(circuit, dense_terms({"XZ": 1})))
    isa = transpile(circuit, backend, initial_layout=[3, 1], seed_transpiler=1)
    shadow = XBMShadow.collect(isa, 5000, sampler=CheckedRuntime(backend, 1))
    assert state_fidelity(shadow.density_matrix(physical=True), DensityMatrix(circuit)) > 0.75
    assert shadow.expectation(SparsePauliOp("ZZ").apply_layout(isa.layout)).value > 0.6
    with pytest.raises(ValueError, match="did not read"):
        shadow.expectation("ZZZZZ")


def test_what_cannot_be_added():
    first, second = (XBMShadow.collect(ghz(2), 100, seed=seed) for seed in (1, 2))
    assert sum([first, second]).shots == 200
    for other in (first, XBMShadow.collect(ghz(2), 300, seed=1), first + second):
        with pytest.raises(ValueError, match="share shots or a seed"):
            first + other
    with pytest.raises(ValueError, match="one circuit"):
        first + XBMShadow.collect(entangled(2), 100)


def test_saving_loses_nothing(tmp_path):
    shadow = XBMShadow.collect(entangled(3), 12, seed=1) + XBMShadow.collect(entangled(3), 900)
    shadow.save(path := tmp_path / "shadow.json")
    loaded = XBMShadow.load(path)
    assert loaded.density_matrix() == shadow.density_matrix()
    for method in METHODS:
        assert loaded.expectation("XYZ", method=method) == shadow.expectation("XYZ", method=method)
    document = json.loads(path.read_text())
    path.write_text(json.dumps({**document, "version": 3}))
    with pytest.raises(ValueError, match="format version 3"):
        XBMShadow.load(path)
    document["collections"][0]["histograms"][0]["counts"][0] += 1
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        XBMShadow.load(path)


def test_format_1_still_opens():
    shadow = XBMShadow.load(STORED / "shadow-1.json")
    assert shadow.shots == 1010
    assert [own.value for own in shadow.expectations(["XX", "ZZ"])] == pytest.approx([1, 1], 0.02)
    assert (shadow + XBMShadow.collect(ghz(2), 90)).shots == 1100


def test_format_2_still_opens():
    shadow = XBMShadow.load(STORED / "shadow-2.json")
    assert shadow.shots == 4000
    assert [own.value for own in shadow.expectations(["XXX", "ZZI"])] == pytest.approx([1, 1], 0.1)


def test_bad_input():
    measured, shadow = ghz(2), XBMShadow.collect(ghz(2), 8)
    measured.measure_all()
    wide = XBMShadow.collect(ghz(13), 8, bandwidth=0)
    for call, message in [
        (lambda: XBMShadow.collect(ghz(2), 1), "at least 4"),
        (lambda: XBMShadow.collect(efficient_su2(2), 100), "unbound"),
        (lambda: XBMShadow.collect(measured, 100), "ends in measurements"),
        (lambda: XBMShadow.collect(ghz(40), 100), "2,199,023,255,551 settings"),
        (lambda: XBMShadow.collect(ghz(2), 100, bandwidth=-1), "at least 0"),
        (lambda: XBMShadow.collect(QuantumCircuit(0), 100), "no qubit"),
        (lambda: XBMShadow.collect(ghz(2), 100, observables="ZZZ"), "an observable has 3"),
        (lambda: shadow.expectation("ZZZ"), "an observable has 3"),
        (lambda: shadow.expectation(["ZZ"]), "expectations"),
        (lambda: shadow.expectations("ZZ"), "flat list"),
        (lambda: shadow.expectation("ZZ", method="median"), "must be one of"),
        (lambda: shadow.expectation("ZZ", method="median_of_means"), "more than the shadow's 8"),
        (wide.density_matrix, "limit is 12"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_readout_is_corrected_in_every_analysis_and_survives_saving(tmp_path):
    def collect(seed, **options):
        sampler = Queue(seed, flips=(0.03, 0.1), backend=FakeManilaV2())
        return XBMShadow.collect(ghz(3), 6000, sampler=sampler, seed=seed, **options)

    shadows = [collect(seed, observables=["XXX", "ZZI"]) for seed in range(40)]
    assert shadows[0].shots == 6000
    for label in ("XXX", "ZZI"):
        found = [shadow.expectation(label) for shadow in shadows]
        errors, stds = np.array([(each.value - 1, each.std) for each in found]).T
        assert abs(errors.mean()) < SIGMAS * errors.std() / np.sqrt(40)
        assert abs(errors.std() / stds.mean() - 1) < SIGMAS / np.sqrt(80)
    (collect(50) + collect(51)).save(tmp_path / "shadow.json")
    both = XBMShadow.load(tmp_path / "shadow.json")
    value = both.expectation("XXX")
    assert abs(value.value - 1) < SIGMAS * value.std
    assert both.density_matrix().expectation_value(Pauli("XXX")) == pytest.approx(value.value)
    assert abs(both.expectation("ZZI", method="median_of_means").value - 1) < 0.15
    assert collect(1, readout_mitigation=False).expectation("ZZI").value < 0.85


@pytest.mark.parametrize("named", ["XXI", "XYI", "IIY", "YXX"])
def test_a_shadow_serves_every_pauli_with_the_same_mask(named):
    circuit = entangled(3)
    shadow = XBMShadow.collect(circuit, 20_000, observables=named, seed=1)
    labels = list(map("".join, product(*("IZ" if letter == "I" else "XY" for letter in named))))
    for label, found in zip(labels, shadow.expectations(labels), strict=True):
        exact = Statevector(circuit).expectation_value(SparsePauliOp(label)).real
        assert abs(found.value - exact) < SIGMAS * found.std < 0.12
