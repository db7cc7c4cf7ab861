"""Gate folding, twirling and zero-noise extrapolation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import (
    CutFidelityEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    number_operator,
    plot_extrapolation,
)
from qiskit_xtools.execution import Folding
from qiskit_xtools.execution.compile._folding import folded
from qiskit_xtools.xbm.stages.extrapolation._fits import NoiseDesign, Series

from ..ibm_service import Queue
from ..support import (
    RUNS,
    SIGMAS,
    CheckedRuntime,
    Recorder,
    assert_calibrated,
    estimate,
    ghz,
    spin_chain,
    tridiagonal,
)

UNTWIRLED = {"twirling": {"enable_gates": False}}


def noisy(error, gates=("cx",)):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, list(gates))
    return SamplerV2(seed=1, options={"backend_options": {"noise_model": model}})


def long_bell(cnots):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx([0] * cnots, [1] * cnots)
    return circuit


def series(values, mixed=0.0, kept=None):
    values = np.array(values)[:, None]
    kept = np.ones(len(values)) if kept is None else kept
    return Series(values, np.full(values.shape, 1e-6), kept, 0 * kept + 1e-6, np.array([mixed]))


@given(st.integers(0, 2**31), st.sampled_from([1.5, 2, 3, 4, 5]))
def test_folding_keeps_the_unitary_and_multiplies_the_gates(seed, factor):
    circuit = random_circuit(3, 3, max_operands=3, seed=seed)
    circuit.rzz(0.3, 0, 2)
    variants = [
        folded(circuit, folding, None, fenced=False) for folding in Folding.variants(factor)
    ]
    assert all(Operator(variant).equiv(circuit) for variant in variants)
    gates = np.mean([variant.num_nonlocal_gates() for variant in variants])
    assert gates == factor * circuit.num_nonlocal_gates()
    assert all(step.params == [0.3] for step in variants[0].data[-1:])


@given(st.integers(10, 60))
def test_any_factor_is_right_on_average_for_every_single_gate(tenths):
    folds = [[each.folds(gate) for gate in range(50)] for each in Folding.variants(tenths / 10)]
    np.testing.assert_allclose(1 + 2 * np.mean(folds, axis=0), tenths / 10)


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("linear", lambda x: 2 - 0.1 * x),
        ("polynomial_degree_2", lambda x: 2 - 0.1 * x + 0.03 * x**2),
        ("exponential", lambda x: 0.5 + 1.5 * np.exp(-0.37 * x)),
    ],
)
def test_each_fit_is_exact_on_its_model_and_knows_its_slopes(name, curve):
    design = NoiseDesign.of([1, 2, 3, 5], [name], 0.3, selects=False)
    fit, names = design.fit(series(values := curve(design.factors), 0.5))
    assert (fit.values[0], names[0]) == (pytest.approx(2), name)
    moved = [design.fit(series(values + step, 0.5))[0].values[0] for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose((np.array(moved) - fit.values) / 1e-6, fit.slopes[:, 0], atol=1e-4)


def test_selected_values_are_followed_to_where_no_shot_is_dropped():
    design = NoiseDesign.of(None, ["exponential"], 0.3, selects=True)
    survival = 0.98 * np.exp(-0.1 * design.factors)  # Some of the noise is not amplified.
    kept = survival + (1 - survival) * 0.25
    fit, _ = design.fit(series(3 * survival / kept - 1, -1, kept))
    assert fit.values[0] == pytest.approx(2)
    bent = design.fit(series(2 * np.exp(-4 * (1 / kept - 1)), kept=kept))[0]
    assert bent.values[0] == pytest.approx(2, abs=1e-4)
    dephased = design.fit(series(2 * np.exp(-0.2 * design.factors)))[0]
    assert dephased.values[0] == pytest.approx(2)


def test_shots_are_shared_for_the_least_variance():
    design = NoiseDesign.of([1, 3], ["linear"], 0, selects=False)
    assert design.weights == pytest.approx([1.5, -0.5])
    assert (design.weights**2 / design.shares).sum() <= 1.04 * abs(design.weights).sum() ** 2


def test_an_exponential_that_fails_gives_way_to_the_next():
    design = NoiseDesign.of([1, 3, 5], ["exponential", "linear"], 0.3, selects=False)
    fit, names = design.fit(series([0.1, -0.1, -0.3]))
    assert (fit.values[0], names[0]) == (pytest.approx(0.2), "linear")


@pytest.mark.full
def test_depolarising_noise_is_removed_with_true_error_bars():
    """Each CNOT scales ZZ by 0.97, so the exponential is exact."""
    sampler, angles = noisy(depolarizing_error(0.03, 2)), np.zeros((RUNS, 1))
    circuit = long_bell(7)
    circuit.rz(Parameter("unused"), 0)
    circuit.ry(np.arccos(0.7), 0)  # Away from the edge of its range, where values are clipped.
    options = {"options": UNTWIRLED, "resilience_level": 2, "default_shots": 2048}
    result = estimate(circuit, {"ZZ": 1, "II": 5}, angles, sampler=sampler, **options)
    assert_calibrated(result.data.evs, result.data.stds, 5.7)
    expected = 5 + 0.7 * 0.97 ** (7 * result.metadata["noise_factors"])
    np.testing.assert_allclose(result.data.evs_noise_factors.mean(axis=0), expected, atol=0.02)
    assert result.data.stds_noise_factors.shape == (RUNS, 3)
    assert result.metadata["shots"] == RUNS * 2048
    assert len(plot_extrapolation(result, exact=5.7).axes) == 1


def test_the_gates_of_a_matrix_setting_are_amplified_too():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    options = {"sampler": noisy(depolarizing_error(0.1, 2)), "options": UNTWIRLED}
    result = estimate(circuit, tridiagonal(3), resilience_level=2, default_shots=10**5, **options)
    assert result.data.evs_noise_factors[0] - 0.25 > 0.07
    assert abs(result.data.evs - 0.25) < 0.025


def test_twirling_makes_a_coherent_error_one_that_can_be_extrapolated():
    sampler = noisy(coherent_unitary_error(RZZGate(0.12).to_matrix()), ["cz"])
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz([0] * 8, [1] * 8)
    plain = estimate(circuit, "XI", sampler=sampler)
    assert abs(plain.data.evs - np.cos(8 * 0.12)) < SIGMAS * plain.data.stds
    twirled = estimate(circuit, "XI", sampler=sampler, options={"twirling": {"enable_gates": True}})
    assert abs(twirled.data.evs - np.cos(0.12) ** 8) < SIGMAS * twirled.data.stds < 0.1
    both = estimate(circuit, "XI", sampler=sampler, resilience_level=2)
    assert abs(both.data.evs - 1) < SIGMAS * both.data.stds < 0.2


def test_with_a_sector():
    circuit = long_bell(9)
    circuit.x(0)
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    options |= {"conserved": [(number_operator(2), 1)], "default_shots": 10**5}
    result = estimate(circuit, spin_chain(2, ["XX", "YY"]), resilience_level=2, **options)
    assert result.metadata["unselected_evs"] < result.data.evs_noise_factors[0] < 1.8
    assert abs(result.data.evs - 2) < SIGMAS * result.data.stds < 0.12


def test_observables_that_are_constant_in_the_sector_give_no_warning():
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    result = estimate(
        long_bell(5), ["II", "ZZ"], conserved=[("ZZ", 1)], resilience_level=2, **options
    )
    np.testing.assert_allclose(result.data.evs, 1)


def test_all_factors_share_one_job_and_one_calibration():
    sampler = Queue(flips=(0.05, 0.1), backend=FakeManilaV2())
    estimator = XBMEstimator(sampler, resilience_level=2, default_shots=4096, seed=1)
    estimator.options.resilience.zne.update(noise_factors=[1, 2, 3], extrapolator="linear")
    result = estimator.run([(ghz(3), "ZZI")]).result()[0]
    assert len(sampler.jobs) == 1
    assert 4000 < sampler.shots <= 4096
    assert {pub.circuit.num_nonlocal_gates() for pub in sampler.jobs[0]} >= {0, 2, 6}
    assert abs(result.data.evs - 1) < SIGMAS * result.data.stds
    assert result.metadata["extrapolator"] == "linear"


def test_a_precision_is_that_of_the_extrapolated_value():
    options = {"sampler": noisy(depolarizing_error(0.02, 2)), "options": UNTWIRLED}
    result = estimate(long_bell(7), "XX", precision=0.01, resilience_level=2, **options)
    assert 0.007 < result.data.stds < 0.012


def test_runtime_does_the_twirling_itself():
    sampler = CheckedRuntime(FakeManilaV2(), seed=1)
    sent, run = [], type(sampler).run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            type(sampler),
            "run",
            lambda self, *a, **k: (
                sent.append(self.options.twirling.enable_gates) or run(self, *a, **k)
            ),
        )
        result = estimate(ghz(2), "ZZ", sampler=sampler, resilience_level=2, default_shots=1024)
    assert set(sent) == {True}
    assert not sampler.options.twirling.enable_gates
    assert abs(result.data.evs - 1) < SIGMAS * result.data.stds


def test_fractional_gates_on_runtime():
    circuit, backend = QuantumCircuit(2), AerSimulator(basis_gates=["rz", "sx", "x", "cz", "rzz"])
    circuit.h([0, 1])
    circuit.rzz(0.7, 0, 1)
    circuit.cz(0, 1)
    options = {"sampler": CheckedRuntime(backend, seed=1), "default_shots": 1024}
    result = estimate(circuit, "ZX", resilience_level=2, **options)
    assert (
        abs(result.data.evs - Statevector(circuit).expectation_value(Operator.from_label("ZX")))
        < SIGMAS * result.data.stds
    )


def test_a_signal_too_far_gone_warns():
    options = {"sampler": noisy(depolarizing_error(0.15, 2)), "options": UNTWIRLED}
    with pytest.warns(UserWarning, match="too far gone"):
        result = estimate(long_bell(11), "ZZ", resilience_level=2, **options)
    assert result.metadata["remaining_bias"] > 0.02


def test_noise_channels_in_the_circuit_warn():
    circuit = ghz(2)
    circuit.append(depolarizing_error(0.1, 1).to_quantumchannel(), [0])
    with pytest.warns(UserWarning, match="does not amplify"):
        estimate(circuit, "ZZ", resilience_level=2)


def test_a_checkpoint_replays_an_extrapolation(tmp_path):
    options = {"resilience_level": 2, "checkpoint": tmp_path, "default_shots": 512}
    first, again = (
        estimate(ghz(2), ["ZZ", "XX"], sampler=noisy(depolarizing_error(0.1, 2)), **options)
        for _ in range(2)
    )
    np.testing.assert_array_equal(first.data.evs_noise_factors, again.data.evs_noise_factors)
    np.testing.assert_array_equal(first.metadata["extrapolator"], again.metadata["extrapolator"])


@pytest.mark.parametrize(
    ("zne", "message"),
    [
        ({"noise_factors": [1]}, "two or more"),
        ({"noise_factors": [0.5, 1]}, "from 1"),
        ({"noise_factors": [1, 3, 3]}, "distinct"),
        ({"extrapolator": "double_exponential"}, "double_exponential"),
        ({"extrapolator": "polynomial_degree_3"}, "needs 4 noise factors"),
        ({"amplifier": "pea"}, "pea"),
    ],
)
def test_bad_options_are_refused_before_a_shot(zne, message):
    sampler = Recorder(SamplerV2())
    with pytest.raises(ValueError, match=message):
        estimate(
            ghz(2), "ZZ", sampler=sampler, resilience_level=2, options={"resilience": {"zne": zne}}
        )
    assert not sampler.jobs


def test_twirled_amplitude_estimation_is_not_shifted_by_a_coherent_error():
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    turn = (
        Operator.from_label("II").data * np.cos(0.04)
        - 1j * np.sin(0.04) * Operator.from_label("IY").data
    )
    problem, errors = EstimationProblem(circuit, [1]), []
    for twirling in (False, True):
        estimator = OrthogonalizedAmplitudeEstimation(
            [1, 2], noisy(coherent_unitary_error(turn)), shots=150, twirling=twirling
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("warnings.warn", lambda *_, **__: None)
            errors.append(estimator.estimate(problem).estimation - np.sin(0.4) ** 2)
    assert abs(errors[1]) < abs(errors[0]) / 2


def test_a_twirled_verifier_leaves_the_state_alone():
    sampler = Queue()
    estimator = CutFidelityEstimator(sampler, method="hadamard", shots=200, twirling=True, seed=1)
    assert estimator.run(ghz(2), ghz(2)).result().fidelities[0] > 0.7
    circuits = [pub.circuit for job in sampler.jobs for pub in job]
    assert 8 <= len({str(circuit.data) for circuit in circuits}) <= len(circuits) <= 50
    assert all(circuit.data[:2] == circuits[0].data[:2] for circuit in circuits)
