"""The verifier's noise is taken out, and the state's is left in."""

import numpy as np
import pytest
from qiskit import generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, Measure, RZGate, SXGate, XGate
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity._extrapolation import VerifierNoise

from ..support import SIGMAS, RecordingAer, ghz
from .support import brickwork

REQUEST = {"epsilon": 0.05, "delta": 0.05}
FACTORS = np.array([1, 3])


def line(width, error, pulse_error=0):
    """A target that reports ``error`` for each CZ, and ``pulse_error`` for each X and SX."""
    target = Target(num_qubits=width)
    for gate in (RZGate(Parameter("angle")), SXGate(), XGate(), Measure()):
        own = InstructionProperties(error=pulse_error * (gate.name in ("x", "sx")))
        target.add_instruction(gate, {(qubit,): own for qubit in range(width)})
    links = [pair for q in range(width - 1) for pair in [(q, q + 1), (q + 1, q)]]
    target.add_instruction(CZGate(), dict.fromkeys(links, InstructionProperties(error=error)))
    return target


def on_a_noisy_line(ideal, error):
    """Return a sampler whose CZs have that error, the compiled circuit, and its true fidelity."""
    width, model = ideal.num_qubits, NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * error, 2), "cz")
    options = {"target": line(width, error), "initial_layout": range(width), "seed_transpiler": 0}
    isa = generate_preset_pass_manager(1, **options).run(ideal)
    saving = isa.copy()
    saving.save_density_matrix()
    rho = AerSimulator(noise_model=model).run(saving).result().data()["density_matrix"]
    sampler = RecordingAer(seed=1, options={"backend_options": {"noise_model": model}})
    return sampler, isa, state_fidelity(rho, Statevector(ideal))


@pytest.mark.parametrize("reported", [0.002, 0.02], ids=["too little", "right"])
def test_the_noise_of_the_verifier_alone_is_removed(reported):
    ideal = brickwork(4, 3, 0)
    sampler, isa, truth = on_a_noisy_line(ideal, 0.02)
    options = {"target": line(4, reported), "method": "schmidt", "shots": 200_000, "seed": 1}
    result = CutFidelityEstimator(sampler, **options).run(isa, ideal).result()
    (metadata,) = result.metadata
    assert abs(result.raw_fidelities[0] - truth) <= SIGMAS * metadata["std"]
    assert metadata["unextrapolated_fidelity"] < truth - 2 * SIGMAS * metadata["std"]
    assert truth < 1 - 2 * SIGMAS * metadata["std"]
    assert metadata["shots"] <= 1.02 * 200_000


@pytest.mark.parametrize("extrapolation", ["auto", False])
def test_it_can_be_turned_off(extrapolation):
    sampler, isa, _ = on_a_noisy_line(ideal := brickwork(4, 3, 0), 0.02)
    options = {"target": line(4, 0.02), "method": "schmidt", "extrapolation": extrapolation}
    result = CutFidelityEstimator(sampler, **options).run(isa, ideal).result()
    is_raw = result.raw_fidelities[0] == result.metadata[0]["unextrapolated_fidelity"]
    sizes = {circuit.count_ops().get("cz") for circuit in sampler.circuits} - {None}
    assert (is_raw, len(sizes)) == ((False, 2) if extrapolation else (True, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"target": line(3, 0.02)},
        {"target": line(3, 0.02), "twirling": True},
        {"transpiler": generate_preset_pass_manager(1, basis_gates=["u", "cx"])},
        {},
    ],
    ids=["target", "twirled", "transpiler", "plain"],
)
@pytest.mark.parametrize("method", ["schmidt", "direct"])
def test_tripled_gates_change_nothing_without_noise(options, method):
    ideal = brickwork(3, 3, 0)
    faulty = ideal.copy_empty_like()
    faulty.ry(1.2, 1)
    faulty.compose(ideal, inplace=True)
    estimator = CutFidelityEstimator(**options, method=method, extrapolation=True, seed=1)
    result = estimator.run(faulty, ideal, shots=20_000).result()
    assert abs(result.raw_fidelities[0] - np.cos(0.6) ** 2) <= SIGMAS * result.metadata[0]["std"]


@pytest.mark.parametrize("decay", [0.02, 0.1, 0.4])
def test_an_exact_exponential_is_undone(decay):
    values = 1 / 16 + (0.8 - 1 / 16) * np.exp(-decay * FACTORS)
    found = VerifierNoise(0, 0.1).extrapolate(
        FACTORS, values, np.full(2, 1e-12), 4, is_rehearsal=False
    )
    assert found.value == pytest.approx(0.8, abs=1e-4)
    assert found.decay == pytest.approx(decay, abs=1e-3)  # The drift takes a little of it.


@pytest.mark.full
def test_intervals_cover_when_the_reported_errors_are_off():
    rng, noise, runs, pulls = np.random.default_rng(0), VerifierNoise(0, 0.1), 200, []
    for decay in 0.1 * rng.uniform(0.5, 2, runs):
        values = 0.9 * np.exp(-decay * FACTORS) + 0.02 * rng.normal(size=2)
        found = noise.extrapolate(FACTORS, values, np.full(2, 0.02**2), 20, is_rehearsal=False)
        pulls.append((found.value - 0.9) / np.sqrt(found.variance + 4e-4 * (found.slopes**2).sum()))
    assert abs(np.std(pulls) - 1) <= SIGMAS / np.sqrt(2 * runs)
    assert abs(np.mean(pulls)) <= SIGMAS / np.sqrt(runs)


def test_noise_moves_the_choice_to_fewer_gates():
    ideal = brickwork(6, 8, 0)
    quiet, loud = (
        CutFidelityEstimator(target=line(6, error), partition="auto").plan(ideal, **REQUEST)
        for error in (0, 0.02)
    )
    assert (quiet.method, quiet.signal, quiet.bias) == ("schmidt", 1, 0)
    assert (loud.method, loud.num_two_qubit_gates) == ("direct", 0)
    (schmidt,) = loud.alternatives
    assert schmidt.signal == pytest.approx(0.98**schmidt.num_two_qubit_gates, rel=0.1)
    header, first, second = str(loud).splitlines()
    assert header.split()[-3:] == ["signal", "bias", "shots"]
    assert first.split()[:2] == ["direct", "0"]
    assert second.split()[:2] == ["schmidt", str(schmidt.num_two_qubit_gates)]


def test_too_little_signal_warns_before_any_shot():
    sampler, _, _ = on_a_noisy_line(ideal := brickwork(4, 6, 0), 0.4)
    estimator = CutFidelityEstimator(sampler, target=line(4, 0.4), method="schmidt")
    with pytest.raises(UserWarning, match="of the signal"):
        estimator.run(ideal, ideal)
    assert not sampler.circuits


def test_too_little_signal_warns_when_the_device_reported_better():
    sampler, isa, _ = on_a_noisy_line(ideal := brickwork(6, 6, 0), 0.05)
    estimator = CutFidelityEstimator(sampler, target=line(6, 0.02), method="schmidt", seed=1)
    with pytest.warns(UserWarning, match="may have left only"):
        estimator.run(isa, ideal).result()


@pytest.mark.parametrize("target", [None, line(4, 0.01, 3e-4)], ids=["model", "misreported"])
def test_one_qubit_noise_is_removed_from_a_direct_verifier(target):
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), ["sx", "x"])
    isa = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cz"]).run(ghz(4))
    saving, backend = isa.copy(), AerSimulator(noise_model=model, seed_simulator=1)
    saving.save_density_matrix()
    truth = state_fidelity(backend.run(saving).result().data()["density_matrix"], Statevector(isa))
    estimator = CutFidelityEstimator(backend, target=target, method="direct", seed=1)
    result = estimator.run(isa, ghz(4), shots=10**5).result()
    (metadata,) = result.metadata
    assert abs(result.raw_fidelities[0] - truth) <= SIGMAS * metadata["std"]
    assert metadata["unextrapolated_fidelity"] < truth - 2 * SIGMAS * metadata["std"]
