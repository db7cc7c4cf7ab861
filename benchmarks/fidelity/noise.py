"""Fidelities under a Heron fake backend's noise, against compute-uncompute and the truth."""

import time

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.execution.compile._folding import tripled

from ..distillation.fits import with_warnings
from ..harness import Figure, rms
from ..stand_ins.noisy_line import NoisyLine
from .cuts import brickwork, ghz

LINE = list(range(2, 14))


def trotter(num_qubits, steps, kind="Ising"):
    """An Ising chain from all zeros, or a Heisenberg chain from alternating ones."""
    circuit = QuantumCircuit(num_qubits)
    if kind == "Heisenberg":
        circuit.x(range(0, num_qubits, 2))
    for _ in range(steps):
        if kind == "Ising":
            circuit.rx(0.6, range(num_qubits))
        for qubit in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
            for gate in [circuit.rxx, circuit.ryy] * (kind == "Heisenberg") + [circuit.rzz]:
                gate(0.4, qubit, qubit + 1)
    return circuit


def on_a_line(ideal, spare=0):
    """Return a sampler for a line of FakeMarrakesh, and the circuit compiled for it."""
    from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

    sampler = NoisyLine(FakeMarrakesh(), LINE[: ideal.num_qubits + 2 * spare])
    layout = list(range(spare, spare + ideal.num_qubits))
    compiler = generate_preset_pass_manager(
        2, sampler.backend, initial_layout=layout, seed_transpiler=0
    )
    return sampler, compiler.run(ideal)


def compute_uncompute(sampler, isa, shots, runs):
    """Its values with readout corrected, and those with the inverse's gates extrapolated too.

    The inverse is the compiled circuit's own, which has no more gates than the state.
    """
    width, target = isa.num_qubits, sampler.backend.target
    whole = QuantumCircuit(width).compose(isa)
    whole.barrier()
    translator = generate_preset_pass_manager(1, target=target, initial_layout=range(width))
    whole.compose(translator.run(QuantumCircuit(width).compose(isa.inverse())), inplace=True)
    pulses = {at for at in range(len(isa) + 1, len(whole)) if whole.data[at].name != "rz"}
    ones = QuantumCircuit(width)
    ones.x(range(width))
    circuits = QuantumCircuit(width), ones, whole, tripled(whole, pulses, target, fenced=False)

    def chances(index, share):
        pub = circuits[index].measure_all(inplace=False), None, int(share * shots)
        bits = sampler.run([pub]).result()[0].data.meas
        return bits.to_bool_array("little")

    def all_zeros(index, share, zero, one):
        weights = np.where(chances(index, share), -one, 1 - one) / (1 - zero - one)
        return weights.prod(axis=1).mean()

    found = []
    for _ in range(runs):
        flips = chances(0, 0.1).mean(axis=0), 1 - chances(1, 0.1).mean(axis=0)
        plain, part, noisier = (all_zeros(*each, *flips) for each in [(2, 0.8), (2, 0.5), (3, 0.3)])
        floor = 0.5**width
        found.append([plain, floor + (part - floor) ** 1.5 / (noisier - floor) ** 0.5])
    return np.transpose(found)


def our_runs(sampler, isa, ideal, shots, runs, **options):
    """Return the values, their error bars, the last one's metadata, and which runs warned."""
    found = []
    for seed in range(runs):
        estimator = CutFidelityEstimator(sampler, shots=shots, seed=seed, **options)
        result, warns = with_warnings(lambda e=estimator: e.run(isa, ideal).result())
        found.append((result.raw_fidelities[0], result.metadata[0]["std"], warns))
    values, stds, warned = np.transpose(found)
    return values, stds, result.metadata[0], warned > 0


def fidelity_on_heron(widths=(6, 9, 12), budgets=(10**6, 10**5), runs=10):
    """RMS errors against the density-matrix truth, at equal total shots."""
    covered = []
    for width in widths:
        circuits = {"Ising": trotter(width, 4), "brickwork": brickwork(width, 8, 1)}
        circuits |= {"GHZ": ghz(width), "Heisenberg": trotter(width, 3, "Heisenberg")}
        for name, ideal in circuits.items():
            sampler, isa = on_a_line(ideal)
            truth = sampler.fidelity(isa)
            for shots in budgets:
                values, stds, metadata, warned = our_runs(sampler, isa, ideal, shots, runs)
                plain, extrapolated = map(rms, compute_uncompute(sampler, isa, shots, 4) - truth)
                covered += list(warned | (abs(values - truth) <= 1.96 * stds))
                error = rms(values - truth)
                detail = (
                    f"F {truth:.3f}; {metadata['method']} {error:.4f}, bar {rms(stds):.4f}; peer "
                    f"{plain:.4f}, extrapolated {extrapolated:.4f}; {warned.sum()} warned"
                )
                label = f"{name}, {width} qubits, {shots:.0e} shots: ours / peer"
                yield Figure(label, error / plain, None, 1 / 3, detail)
    yield Figure("share that cover or warn", np.mean(covered), 0.9, detail=f"of {len(covered)}")


def fidelity_by_method(circuits=None, shots=10**6, runs=6):
    """Each method's mean error on 6 qubits with room for ancillas, and before extrapolation."""
    circuits = circuits or {"Ising": trotter(6, 4), "brickwork": brickwork(6, 4, 1), "GHZ": ghz(6)}
    for name, ideal in circuits.items():
        sampler, isa = on_a_line(ideal, spare=1)
        truth, saving = sampler.fidelity(isa), isa.copy()
        saving.save_density_matrix(range(1, 7))
        noisy = sampler.backend.run(saving).result().data()["density_matrix"]
        by_aer = state_fidelity(noisy, Statevector(ideal), validate=False)
        yield Figure(f"{name}: our truth less Aer's", abs(truth - by_aer), None, 1e-6)
        for method in ("schmidt", "hadamard", "direct"):
            values, stds, metadata, _ = our_runs(sampler, isa, ideal, shots, runs, method=method)
            estimator = CutFidelityEstimator(sampler, method=method)
            plan = estimator.plan(isa, ideal, epsilon=0.016, delta=0.05)
            detail = (
                f"bar {rms(stds):.4f}, RMS {rms(values - truth):.4f}; before "
                f"{metadata['unextrapolated_fidelity'] - truth:.3f}; {plan.num_two_qubit_gates} "
                f"gates; signal {metadata['signal']:.2f} for {plan.signal:.2f}"
            )
            yield Figure(f"  {method}", np.mean(values) - truth, detail=detail)


def fidelity_on_aer(runs=4):
    """efficient_su2(8, reps=3) with 0.5% CZ noise in an Aer model, at 100,000 shots."""
    ansatz, model = efficient_su2(8, reps=3), NoiseModel()
    ideal = ansatz.assign_parameters(np.random.default_rng(0).uniform(0, 6, ansatz.num_parameters))
    model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cz")
    compiler = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cz"])
    isa = compiler.run(ideal)
    saving = isa.copy()
    saving.save_density_matrix()
    noisy = AerSimulator(noise_model=model).run(saving).result().data()["density_matrix"]
    truth = state_fidelity(noisy, Statevector(ideal))
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": model}})
    values, stds, metadata, _ = our_runs(sampler, isa, ideal, 10**5, runs, transpiler=compiler)
    detail = f"F {truth:.3f}; {metadata['method']}, bar {rms(stds):.4f}"
    yield Figure("RMS error", rms(values - truth), detail=detail)


def fidelity_of_wide_states():
    """Without noise: a GHZ state of 50 qubits, and the shots of a guarantee on 20."""
    faulty = ghz(50)
    faulty.rz(1.0, 20)
    start = time.perf_counter()
    result = CutFidelityEstimator(seed=1).verify(faulty, ghz(50), epsilon=0.02, delta=0.05)
    detail = f"{result.plan.num_two_qubit_gates} gates; {time.perf_counter() - start:.1f} s"
    yield Figure("GHZ: shots", result.shots, None, 20_000, detail)
    yield Figure("GHZ: error", abs(result.fidelity - np.cos(0.5) ** 2), None, 0.02)
    for steps in (4, 5, 6):
        plan = CutFidelityEstimator().plan(
            trotter(20, steps, "Heisenberg"), epsilon=0.05, delta=0.05
        )
        others = ", ".join(f"{each.method} {each.shots:.2g}" for each in plan.alternatives)
        detail = f"{plan.method}, bias {plan.bias:.3f}; {others}"
        yield Figure(f"Heisenberg, {steps} steps: shots", plan.shots, detail=detail)


def noisy_rehearsal():
    """Seconds on the built-in simulator, for 10 qubits with a channel after each rzz."""
    ideal = trotter(10, 4)
    noisy = ideal.copy_empty_like()
    for step in ideal.data:
        noisy.append(step)
        if step.name == "rzz":
            noisy.append(depolarizing_error(0.005, 2), step.qubits)
    for method in ("schmidt", "hadamard", "direct"):
        seconds = []
        for prepared in (noisy, ideal):
            start = time.perf_counter()
            CutFidelityEstimator(method=method, seed=1).run(prepared, ideal).result()
            seconds.append(time.perf_counter() - start)
        yield Figure(method, seconds[0], detail=f"{seconds[1]:.2f} s without the channels")


ALL = [
    fidelity_on_heron,
    fidelity_by_method,
    fidelity_on_aer,
    fidelity_of_wide_states,
    noisy_rehearsal,
]
