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

from ..harness import Target, rms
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
    """The paper's Bell state has 1% noise a gate, and its methods have 6 + 6 units.

    Errors of XX are medians of 10 runs of 10,000 shots.
    """
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    pub = with_noise(bell, {1: 0.01, 2: 0.01}), "XX"
    paper = {"num_hidden": 6, "num_auxiliary": 6}
    for method in ("auto", "eigenvector", "sampled", "pure", "pure_sampled"):
        options = {"method": method, "default_shots": 10_000, **(paper if method != "auto" else {})}
        estimator = NeuralDistillationEstimator(seed=1, resamples=4, **options)
        results = estimator.run([pub] * 10).result()
        raw = np.median([abs(1 - result.metadata["raw_evs"]) for result in results])
        error = np.median([abs(1 - result.data.evs) for result in results])
        gain = Target(raw / error, 10 if method == "auto" else None)
        yield {"Method": f'`"{method}"`', "Error": error, "Raw over it": gain}
    model = NeuralDistillationEstimator(
        method="sampled", copies=1, default_shots=10_000, seed=1, resamples=4, **paper
    )
    error = np.median([abs(1 - result.data.evs) for result in model.run([pub] * 10).result()])
    yield {"Method": "Fitted, not distilled", "Error": error, "Raw over it": raw / error}


def distilled_ising(seeds=range(8)):
    """The 4-qubit Ising ground state is 5% depolarised, and runs 8 times for a million shots."""
    hamiltonian = -spin_chain(4, ["ZZ"], "X")
    observables = [hamiltonian, SparsePauliOp("IIIX"), SparsePauliOp("IIZZ")]
    ground = Statevector(np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].copy())
    state = DensityMatrix(0.95 * DensityMatrix(ground).data + 0.05 * np.eye(16) / 16)
    rows = []
    for seed in seeds:
        counts = counts_in_all_bases(state, 10**6, np.random.default_rng(seed))
        data = PauliMeasurements.from_counts(counts)
        result = NeuralDistillationEstimator(seed=seed).analyze(data, observables)
        peer = values_of(inverted(counts), observables)
        rows.append([result.data.evs, result.metadata["raw_evs"], peer])
    exact = values_of(ground, observables)
    for column, name in enumerate(("Energy", "X0", "Z0Z1")):
        ours, raw, peer = (rms(own - exact[column]) for own in np.array(rows)[:, :, column].T)
        yield {
            "Observable": name,
            "Raw over ours": Target(raw / ours, 5),
            "Ours over inversion": Target(ours / peer, at_most=1),
        }


def distilled_12_qubits(seeds=(1,)):
    """The Boltzmann machine learns ``real_amplitudes(12, reps=1)`` from a million shots, once.

    CNOTs depolarise by 2.5%. The error is over all Z, X and neighbouring ZZ. This state served for
    tuning.
    """
    ansatz = real_amplitudes(12, reps=1)
    observables = list(spin_chain(12, ["ZZ"], "XZ"))
    for seed in seeds:
        angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ansatz.num_parameters)
        ideal = ansatz.assign_parameters(angles)
        noisy, state = with_noise(ideal, {2: 0.025}), Statevector(ideal)
        start = time.process_time()
        estimator = NeuralDistillationEstimator(default_shots=10**6, model="published", seed=seed)
        result = estimator.run([(noisy, observables)]).result()[0]
        minutes, exact = (time.process_time() - start) / 60, values_of(state, observables)
        errors, raw = result.data.evs - exact, rms(result.metadata["raw_evs"] - exact)
        yield {
            "Qubits": 12,
            "Raw": raw,
            "Distilled": rms(errors),
            "Gain": Target(raw / rms(errors), 3),
            "Covered, %": 100 * np.mean(abs(errors) <= 1.96 * result.data.stds),
            "Minutes": Target(minutes, at_most=10),
        }


def distilled_coverage(runs=15):
    """The Boltzmann machine runs 15 times for 16,384 shots, with 5% noise a CNOT.

    With three observables a run, each percentage is good to about 5 points.
    """
    rows = {}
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
        for name, ideal in {"Random": ansatz.assign_parameters(angles), "GHZ": ghz}.items():
            noisy = with_noise(ideal, {1: 0.01, 2: 0.05})
            power = np.linalg.matrix_power(density_of(noisy), 2 if method == "sampled" else 200)
            exact = values_of(DensityMatrix(power / power.trace()), observables)
            estimator = NeuralDistillationEstimator(method=method, model="published", seed=1)
            results = estimator.run([(noisy, observables)] * runs).result()
            errors = np.array([result.data.evs for result in results]) - exact
            stds = np.array([result.data.stds for result in results])
            label, covered = f"{name}, {width}", 100 * np.mean(abs(errors) <= 1.96 * stds)
            rows.setdefault(label, {"State, qubits": label})[f'`"{method}"`'] = Target(covered, 90)
    yield from rows.values()


def tomography_data(data):
    """On QuCumber's data, our median infidelity of 3 seeds stands beside its published one."""
    folder = data / "tomography"

    def vector(name):
        amplitudes = np.loadtxt(folder / name) @ [1, 1j]
        return Statevector(amplitudes / np.linalg.norm(amplitudes))

    real, imaginary = (np.loadtxt(folder / f"N2_W_state_target_{p}.txt") for p in ("real", "imag"))
    mixed = [f"N2_W_state_100_samples_{part}.txt" for part in ("data", "bases")]
    for label, files, target, stored in [
        ("Ising, 10 sites", ["tfim1d_data.txt"], vector("tfim1d_psi.txt"), 0.9898),
        (
            "Pure, 2 qubits",
            ["qubits_train.txt", "qubits_train_bases.txt"],
            vector("qubits_psi.txt"),
            0.9928,
        ),
        ("Mixed W state", mixed, DensityMatrix(real + 1j * imaginary), 0.9656),
    ]:
        fidelities, seconds = [], []
        for seed in range(3):
            start = time.process_time()
            shots = PauliMeasurements.from_files(*(folder / name for name in files))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The bases leave")  # The first set is all Z.
                if isinstance(target, Statevector):
                    state = NeuralWavefunction.fit(shots, seed=seed).to_statevector()
                else:
                    state = NeuralDensityMatrix.fit(shots, seed=seed).to_density_matrix()
            seconds.append(time.process_time() - start)
            fidelities.append(state_fidelity(state, target))
        yield {
            "Data": label,
            "QuCumber": 1 - stored,
            "Ours": Target(1 - np.median(fidelities), at_most=1.005 - stored),
            "Seconds": Target(max(seconds), at_most=20),
        }


ALL = [distilled_bell, distilled_ising, distilled_12_qubits, distilled_coverage, tomography_data]
