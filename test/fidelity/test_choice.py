"""Which verifier is chosen under noise, how its shots are divided, and what a plan predicts."""

from statistics import NormalDist

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import RZZGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_algorithms.state_fidelities import ComputeUncompute

from benchmarks.distillation.fits import with_warnings
from benchmarks.fidelity.noise import on_a_line, repeated
from benchmarks.fidelity.problems import cluster, trotter, two_modules
from benchmarks.fidelity.wide import drawn_stabilisers, on_the_line
from benchmarks.stand_ins.wide import WideDevice, WideSampler
from benchmarks.stand_ins.wide_bases import BasisSampler
from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity._extrapolation import VerifierNoise

from ..support import SIGMAS, RecordingAer, assert_calibrated, ghz
from .support import brickwork, true_fidelity, without_sampling
from .test_gate_noise import line

REQUEST = {"epsilon": 0.05, "delta": 0.05}
Z_95 = NormalDist().inv_cdf(0.975)


def found_by(estimator, prepared, ideal):
    result = estimator.run(prepared, ideal).result()
    return result.metadata[0] | {"fidelity": result.raw_fidelities[0]}


@pytest.mark.parametrize("gate", ["cx", "random"])
def test_the_uncut_verifier_is_exact(gate):
    ideal = brickwork(3, 3, 0, gate).compose(ghz(3))
    prepared = brickwork(3, 2, 1)
    found = without_sampling(prepared, ideal, method="uncut", target=line(3, 0))
    assert found == pytest.approx(true_fidelity(prepared, ideal), abs=1e-10)


@pytest.mark.parametrize(("link_error", "method"), [(None, "uncut"), (0.15, "schmidt")])
def test_only_a_poor_link_is_cut(link_error, method):
    sampler, isa = on_a_line(ideal := two_modules(3, 0.5), link_error)
    found = found_by(CutFidelityEstimator(sampler, 10**5, seed=1), isa, ideal)
    assert found["method"] == method
    assert abs(found["fidelity"] - sampler.fidelity(isa)) <= SIGMAS * found["std"] < 0.03


def test_unknown_noise_gets_the_fewest_gates_and_no_promise():
    estimator = CutFidelityEstimator(StatevectorSampler(), service={"noisy_gates": None})
    plan = estimator.plan(brickwork(4, 6, 0), **REQUEST)
    assert (plan.method, plan.is_guaranteed) == ("direct", False)


def aer_model(gate_error=None, readout_error=0.0):
    model = NoiseModel(["rz", "sx", "x", "cz"])
    if gate_error is not None:
        model.add_all_qubit_quantum_error(gate_error, "cz")
    if readout_error:
        model.add_all_qubit_readout_error(ReadoutError(abs(np.eye(2) - readout_error)))
    return model


def compiled_with_truth(ideal, model):
    isa = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cz"]).run(ideal)
    saving = isa.copy()
    saving.save_density_matrix()
    state = AerSimulator(noise_model=model).run(saving).result().data()["density_matrix"]
    return isa, state_fidelity(state, Statevector(ideal))


def test_a_sweep_of_noise_models_is_followed():
    backend = AerSimulator(noise_model=aer_model(), seed_simulator=1)
    estimator = CutFidelityEstimator(backend, seed=1)
    for error in (0.02, 0.08):
        backend.set_options(noise_model=(model := aer_model(depolarizing_error(0.03, 2), error)))
        isa, truth = compiled_with_truth(ghz(3), model)
        found = found_by(estimator, isa, ghz(3))
        assert abs(found["fidelity"] - truth) <= SIGMAS * found["std"] < 0.1


def test_a_plan_counts_the_readout_errors_of_a_noise_model():
    backend = AerSimulator(noise_model=aer_model(readout_error=0.08), seed_simulator=1)
    result = CutFidelityEstimator(backend, seed=1).verify(ghz(4), epsilon=0.02, delta=0.05)
    assert 1 <= (0.02 / Z_95 / result.std) ** 2 <= 1.5


def test_the_predicted_error_allows_for_the_floor_of_two_qubits():
    model, ideal = aer_model(depolarizing_error(0.1, 2)), brickwork(2, 1, 0, "random")
    isa, _ = compiled_with_truth(ideal, model)
    backend = AerSimulator(noise_model=model, seed_simulator=1)
    default, *each = (
        found_by(CutFidelityEstimator(backend, method=method, seed=1), isa, ideal)["std"]
        for method in ("auto", "uncut", "direct")
    )
    assert default <= 1.1 * min(each)


@pytest.mark.parametrize("factor", [3, 7])
@pytest.mark.parametrize("reported", [0.02, 0.04])
def test_the_bend_of_one_noisy_link_is_corrected(factor, reported):
    """On 30 qubits, only one pair is depolarised: by the state's gate and by the verifier's."""
    factors, error = np.array([0, 1, factor]), 0.04
    truth, *values = (1 + 3 * np.exp(-4 / 3 * error * (1 + factors))) / 4
    loads = dict.fromkeys(range(30), 0.0) | {0: reported, 1: reported}
    noise = VerifierNoise(1, reported, loads)
    found = noise.extrapolate(
        factors[1:], np.array(values), np.full(2, 1e-12), 30, is_rehearsal=False
    )
    plain = values[0] * (values[0] / values[1]) ** (1 / (factor - 1))
    assert abs(found.value - truth) < abs(plain - truth) / 20


def test_direct_estimation_calibrates_its_own_pulses():
    model = aer_model(readout_error=0.02)
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), ["sx", "x"])
    (isa, truth), backend = (
        compiled_with_truth(ghz(4), model),
        AerSimulator(noise_model=model, seed_simulator=1),
    )
    on, off = (
        found_by(
            CutFidelityEstimator(backend, 10**5, method="direct", extrapolation=flag, seed=1),
            isa,
            ghz(4),
        )
        for flag in ("auto", False)
    )
    assert on["fidelity"] == on["unextrapolated_fidelity"]
    assert abs(on["fidelity"] - truth) <= SIGMAS * on["std"]
    assert off["fidelity"] < truth - 2 * SIGMAS * off["std"]


def test_the_two_kinds_of_calibration_are_kept_apart():
    sampler, isa = on_a_line(ghz(4))
    estimator = CutFidelityEstimator(sampler, method="uncut", seed=1)

    def spent():
        certificate = estimator.certify_entanglement(isa, ghz(4))
        return certificate.std, found_by(estimator, isa, ghz(4))["calibration_shots"]

    (first_std, first), (second_std, second) = spent(), spent()
    assert first > second == 0
    assert second_std < first_std  # Its calibration was known, so all its shots measured.


@pytest.mark.full
@pytest.mark.parametrize("method", ["uncut", "direct"])
def test_error_bars_under_a_fake_backends_noise(method):
    sampler, isa = on_a_line(ideal := trotter(4, 2))
    estimator = CutFidelityEstimator(sampler, 4000, method=method, seed=1)
    found, warned = repeated(estimator, lambda: found_by(estimator, isa, ideal), 300)
    assert not any(warned)
    assert_calibrated(
        [f["fidelity"] for f in found], [f["std"] for f in found], sampler.fidelity(isa)
    )


@pytest.mark.full
def test_twirling_leaves_no_pulse_unfolded():
    sampler, isa = on_a_line(ideal := trotter(4, 4))
    estimator = CutFidelityEstimator(sampler, 10**6, method="uncut", twirling=True, seed=1)
    found = found_by(estimator, isa, ideal)
    assert abs(found["fidelity"] - sampler.fidelity(isa)) <= SIGMAS * found["std"] < 0.009


@pytest.mark.full
def test_a_coherent_error_is_twirled():
    angle, model = 0.25, NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(angle).to_matrix()), "cz")
    sampler = RecordingAer(seed=1, options={"backend_options": {"noise_model": model}})
    target, truth = line(2, 0.8 * np.sin(angle / 2) ** 2), np.cos(angle / 2) ** 2
    isa = generate_preset_pass_manager(1, target=target).run(cluster(2))
    twirled, plain = (
        with_warnings(
            found_by,
            CutFidelityEstimator(
                sampler, 10**5, target=target, method="uncut", twirling=flag, seed=1
            ),
            isa,
            cluster(2),
        )
        for flag in ("auto", False)
    )
    (found, warns), (wrong, warns_of_it) = twirled, plain
    assert abs(found["fidelity"] - truth) <= SIGMAS * found["std"]
    assert wrong["fidelity"] > 1
    assert (warns, warns_of_it) == (False, True)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("state", [ghz, cluster])
def test_a_plan_for_fifty_qubits_is_what_verify_needs(state, method):
    ideal, device = state(50), WideDevice()
    isa = on_the_line(ideal, device)
    estimator = CutFidelityEstimator(BasisSampler(device), method=method, twirling=False, seed=1)
    result = estimator.verify(isa, ideal, epsilon=0.1, delta=0.05)
    truth = drawn_stabilisers(isa, device, 5000)[1].mean()
    assert abs(result.raw_fidelity - truth) <= SIGMAS * result.std
    assert 1 <= (0.1 / Z_95 / result.std) ** 2 <= 2  # One run's error bar scatters.
    assert result.shots == pytest.approx(result.plan.shots, rel=0.02)
    assert not result.plan.is_guaranteed


def test_the_quick_stand_in_agrees_with_the_plain_one():
    ideal, device = cluster(6), WideDevice(gate_error=0.05)
    isa = on_the_line(ideal, device)
    options = {"method": "direct", "readout_mitigation": False, "extrapolation": False, "seed": 1}
    quick, plain = (
        found_by(CutFidelityEstimator(kind(device), 10**5, **options), isa, ideal)
        for kind in (BasisSampler, WideSampler)
    )
    assert abs(quick["fidelity"] - plain["fidelity"]) <= SIGMAS * np.hypot(
        quick["std"], plain["std"]
    )


def test_a_plan_tells_what_corrections_take_past_the_ceiling():
    ideal, device = ghz(50), WideDevice()
    isa, sampler = on_the_line(ideal, device), BasisSampler(device)
    estimator = CutFidelityEstimator(sampler, max_shots=2000)
    assert estimator.plan(isa, ideal, **REQUEST).shots > 10_000
    with pytest.raises(UserWarning, match="about to be spent"):
        estimator.verify(isa, ideal, **REQUEST)
    assert sampler.shots == 0


def test_the_arguments_of_compute_uncompute():
    class Transpiler:
        def run(self, circuit, *, basis):
            return generate_preset_pass_manager(1, basis_gates=basis).run(circuit)

    first, second = (QuantumCircuit(2).compose(brickwork(2, 1, seed)) for seed in (0, 1))
    options = {"transpiler": Transpiler(), "transpiler_options": {"basis": ["u", "cx"]}}
    sampler = RecordingAer(seed=1)
    ours = CutFidelityEstimator(sampler, 20_000, False, **options).run(first, second).result()
    theirs = ComputeUncompute(StatevectorSampler(seed=1), 20_000).run(first, second).result()
    assert ours.shots == theirs.shots
    assert (
        abs(ours.fidelities[0] - theirs.fidelities[0]) <= SIGMAS * 2**0.5 * ours.metadata[0]["std"]
    )
    assert {"u", "cx", "measure", "barrier"}.issuperset(sampler.circuits[0].count_ops())
    with pytest.raises(ValueError, match="local=True"):
        CutFidelityEstimator(sampler, None, True)
    with pytest.raises(ValueError, match="pass a transpiler"):
        CutFidelityEstimator(transpiler_options={"basis": []})
