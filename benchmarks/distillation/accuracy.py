"""Neural tomography and distillation: the paper's experiment, larger states, and public data."""

import time
import warnings
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Pauli,
    SparsePauliOp,
    Statevector,
    state_fidelity,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_xtools import (
    NeuralDensityMatrix,
    NeuralDistillationEstimator,
    NeuralWavefunction,
    PauliMeasurements,
)

from ..harness import Figure, rms
from ..problems import spin_chain

TURNS = {"Z": np.eye(2), "X": np.array([[1, 1], [1, -1]]), "Y": np.array([[1, -1j], [1, 1j]])}


def with_noise(circuit, strengths):
    """Follow each gate by depolarising noise; ``strengths`` is keyed by the gate's width."""
    noisy = circuit.copy_empty_like()
    for step in circuit.data:
        noisy.append(step)
        if strength := strengths.get(len(step.qubits)):
            noisy.append(depolarizing_error(strength, len(step.qubits)), step.qubits)
    return noisy


def density_of(circuit):
    """The exact state of a noisy circuit."""
    saving = circuit.copy()
    saving.save_density_matrix()
    return AerSimulator(method="density_matrix").run(saving).result().data()["density_matrix"]


def counts_in_all_bases(state, shots, rng):
    """Draw an equal share of the shots in each basis."""
    counts = {}
    for basis in product("XYZ", repeat=state.num_qubits):
        turned = state
        for qubit, letter in enumerate(reversed(basis)):
            turned = turned.evolve(Kraus(TURNS[letter] / np.linalg.norm(TURNS[letter][0])), [qubit])
        chances = np.maximum(turned.probabilities(), 0)
        drawn = rng.multinomial(shots // 3**state.num_qubits, chances / chances.sum())
        counts["".join(basis)] = dict(enumerate(drawn.tolist()))
    return counts


def inverted(counts):
    """Linear inversion, each Pauli averaged over all bases that hold it; its top eigenvector."""
    width = len(next(iter(counts)))
    outcomes, means = np.arange(2**width), {}
    for basis, seen in counts.items():
        shares = np.array(list(seen.values())) / sum(seen.values())
        for mask in range(2**width):
            label = "".join(p if mask >> (width - 1 - i) & 1 else "I" for i, p in enumerate(basis))
            signs = (-1.0) ** np.bitwise_count(outcomes & mask)
            means.setdefault(label, []).append(shares @ signs)
    matrix = sum(np.mean(values) * Pauli(label).to_matrix() for label, values in means.items())
    return Statevector(np.linalg.eigh(matrix)[1][:, -1].copy())


def values_of(state, observables):
    """Exact expectation values."""
    return np.array([state.expectation_value(observable).real for observable in observables])


def distilled_bell():
    """Section 4.1 of the paper: median error of XX over 20 seeds, at 10,000 shots and 1% noise."""
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    pub = with_noise(bell, {1: 0.01, 2: 0.01}), "XX"
    paper = {"num_hidden": 6, "num_auxiliary": 6}
    for method in ("auto", "eigenvector", "sampled", "pure", "pure_sampled"):
        options = {"method": method, "default_shots": 10_000, **(paper if method != "auto" else {})}
        estimator = NeuralDistillationEstimator(seed=1, resamples=4, **options)
        results = estimator.run([pub] * 20).result()
        raw = np.median([abs(1 - result.metadata["raw_evs"]) for result in results])
        error = np.median([abs(1 - result.data.evs) for result in results])
        target = 10 if method == "auto" else None
        yield Figure(
            f"{method}: raw error over ours", raw / error, target, None, f"{raw:.4f}, {error:.5f}"
        )
    model = NeuralDistillationEstimator(
        method="sampled", copies=1, default_shots=10_000, seed=1, resamples=4, **paper
    )
    errors = [abs(1 - result.data.evs) for result in model.run([pub] * 20).result()]
    yield Figure("the fitted density matrix, undistilled", np.median(errors))


def distilled_ising(seeds=range(20)):
    """The 4-qubit Ising ground state, 5% depolarised: RMS error over 20 seeds at 1e6 shots."""
    hamiltonian = -spin_chain(4, ["ZZ"], "X")
    observables = [hamiltonian, SparsePauliOp("IIIX"), SparsePauliOp("IIZZ")]
    ground = Statevector(np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].copy())
    state = DensityMatrix(0.95 * DensityMatrix(ground).data + 0.05 * np.eye(16) / 16)
    rows, start = [], time.perf_counter()
    for seed in seeds:
        counts = counts_in_all_bases(state, 10**6, np.random.default_rng(seed))
        data = PauliMeasurements.from_counts(counts)
        result = NeuralDistillationEstimator(seed=seed).analyze(data, observables)
        peer = values_of(inverted(counts), observables)
        rows.append([result.data.evs, result.metadata["raw_evs"], peer, result.data.stds])
    seconds, exact = (time.perf_counter() - start) / len(rows), values_of(ground, observables)
    for column, name in enumerate(("energy", "X0", "Z0Z1")):
        *found, bars = np.array(rows)[:, :, column].T
        ours, raw, peer = (rms(own - exact[column]) for own in found)
        detail = f"ours {ours:.5f}, error bar {rms(bars):.5f}, {seconds:.0f} s a run"
        yield Figure(f"{name}: raw error over ours", raw / ours, 5, None, detail)
        yield Figure(f"{name}: our error over inversion's", ours / peer, at_most=1)


def distilled_12_qubits(seeds=(0, 1)):
    """real_amplitudes(12, reps=1) at fidelity 0.8 and 1e6 shots: all Z, X and neighbouring ZZ."""
    ansatz = real_amplitudes(12, reps=1)
    observables = list(spin_chain(12, ["ZZ"], "XZ"))
    for seed in seeds:
        angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ansatz.num_parameters)
        ideal = ansatz.assign_parameters(angles)
        noisy, state = with_noise(ideal, {2: 0.025}), Statevector(ideal)
        fidelity = np.vdot(state.data, np.asarray(density_of(noisy)) @ state.data).real
        start = time.perf_counter()
        estimator = NeuralDistillationEstimator(default_shots=10**6, model="published", seed=seed)
        result = estimator.run([(noisy, observables)]).result()[0]
        minutes, exact = (time.perf_counter() - start) / 60, values_of(state, observables)
        errors, raw = result.data.evs - exact, rms(result.metadata["raw_evs"] - exact)
        detail = (
            f"fidelity {fidelity:.3f}, {result.metadata['method']}: {rms(errors):.4f} for {raw:.4f}"
        )
        yield Figure(f"seed {seed}: raw error over ours", raw / rms(errors), 3, None, detail)
        yield Figure(f"seed {seed}: minutes", minutes, at_most=10)
        covered = f"{np.mean(abs(errors) <= 1.96 * result.data.stds):.0%} covered"
        yield Figure(
            f"seed {seed}: error bar / scatter", rms(result.data.stds) / rms(errors), detail=covered
        )


def distilled_coverage(runs=60):
    """How often 95% intervals hold the exactly distilled value, at 16,384 shots."""
    for width, method in product((2, 3), ("eigenvector", "sampled")):
        ansatz = real_amplitudes(width, reps=1)
        angles = np.random.default_rng(width).uniform(0, 2 * np.pi, ansatz.num_parameters)
        ghz = QuantumCircuit(width)
        ghz.h(0)
        ghz.cx(range(width - 1), range(1, width))
        observables = [
            Pauli("X" * width),
            Pauli("Z".rjust(width, "I")),
            Pauli("ZZ".rjust(width, "I")),
        ]
        for name, ideal in {"random": ansatz.assign_parameters(angles), "GHZ": ghz}.items():
            noisy = with_noise(ideal, {1: 0.01, 2: 0.05})
            power = np.linalg.matrix_power(density_of(noisy), 2 if method == "sampled" else 200)
            exact = values_of(DensityMatrix(power / power.trace()), observables)
            estimator = NeuralDistillationEstimator(method=method, model="published", seed=1)
            results = estimator.run([(noisy, observables)] * runs).result()
            errors = np.array([result.data.evs for result in results]) - exact
            stds = np.array([result.data.stds for result in results])
            covered = (abs(errors) <= 1.96 * stds).mean(axis=0)
            ratios = np.sqrt((stds**2).mean(axis=0) / (errors**2).mean(axis=0))
            detail = f"{covered.round(2)}; error bar / scatter {ratios.round(2)}"
            yield Figure(f"{width} qubits, {name}, {method}", covered.mean(), 0.9, None, detail)


def tomography_data(data):
    """QuCumber's tutorial data: median fidelity of 5 seeds, against the one stored there."""
    folder = data / "tomography"

    def vector(name):
        amplitudes = np.loadtxt(folder / name) @ [1, 1j]
        return Statevector(amplitudes / np.linalg.norm(amplitudes))

    real, imaginary = (np.loadtxt(folder / f"N2_W_state_target_{p}.txt") for p in ("real", "imag"))
    mixed = [f"N2_W_state_100_samples_{part}.txt" for part in ("data", "bases")]
    for files, target, stored in [
        (["tfim1d_data.txt"], vector("tfim1d_psi.txt"), 0.9898),
        (["qubits_train.txt", "qubits_train_bases.txt"], vector("qubits_psi.txt"), 0.9928),
        (mixed, DensityMatrix(real + 1j * imaginary), 0.9656),
    ]:
        fidelities, seconds = [], []
        for seed in range(5):
            start = time.perf_counter()
            shots = PauliMeasurements.from_files(*(folder / name for name in files))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The bases leave")  # The first set is all Z.
                if isinstance(target, Statevector):
                    state = NeuralWavefunction.fit(shots, seed=seed).to_statevector()
                else:
                    state = NeuralDensityMatrix.fit(shots, seed=seed).to_density_matrix()
            seconds.append(time.perf_counter() - start)
            fidelities.append(state_fidelity(state, target))
        detail = f"QuCumber {stored}; ours {np.round(fidelities, 4)}"
        yield Figure(f"{files[0]}: fidelity", np.median(fidelities), stored - 0.005, None, detail)
        yield Figure(f"{files[0]}: seconds, at most", max(seconds), at_most=20)


ALL = [distilled_bell, distilled_ising, distilled_12_qubits, distilled_coverage, tomography_data]
