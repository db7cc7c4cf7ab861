"""Whether neural fits find the state, own up when they do not, and give true error bars."""

import multiprocessing
import os
import time
import warnings
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import (
    DensityMatrix,
    SparsePauliOp,
    Statevector,
    random_unitary,
    state_fidelity,
)
from qiskit_aer.noise import depolarizing_error
from threadpoolctl import threadpool_limits

from qiskit_xtools import (
    NeuralDensityMatrix,
    NeuralDistillationEstimator,
    NeuralWavefunction,
    PauliMeasurements,
    mps_ansatz,
    schwinger_hamiltonian,
    train_mps,
)

from ..harness import Figure, median_seconds
from ..problems import ground_state, loading, spin_chain
from .accuracy import TURNS


def circuit_of(kind, width, seed=0):
    """A named state."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(seed)
    if kind == "GHZ":
        circuit.h(0)
        circuit.cx(range(width - 1), range(1, width))
    elif kind in ("cluster", "ring"):
        circuit.h(range(width))
        for site in range(width - (kind == "cluster")):
            circuit.cz(site, (site + 1) % width)
    elif kind in ("W", "Dicke"):
        return loading(1.0 * (np.bitwise_count(np.arange(2**width)) == 1 + (kind == "Dicke")))
    elif kind == "random":
        for site in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.unitary(random_unitary(4, rng), [site, site + 1])
    elif kind == "Heisenberg":
        return loading(ground_state(spin_chain(width, ["XX", "YY", "ZZ"]))[1])
    elif kind == "Ising":
        return loading(ground_state(-spin_chain(width, ["ZZ"], "X"))[1])
    elif kind == "Schwinger":
        return loading(ground_state(schwinger_hamiltonian(width))[1])
    elif kind == "Trotter":
        for _ in range(2):
            circuit.rx(0.5, range(width))
            circuit.rzz(0.6, range(width - 1), range(1, width))
    else:
        ansatz = {"real": real_amplitudes, "su2": efficient_su2}[kind](width, reps=1)
        return ansatz.assign_parameters(rng.uniform(0, 1.5, ansatz.num_parameters))
    return circuit


def complete_data(matrix, shots, rng):
    """So many shots in each of all bases."""
    width = len(matrix).bit_length() - 1
    turns = np.array([turn / np.linalg.norm(turn[0]) for turn in TURNS.values()])
    table = matrix.reshape([2] * 2 * width)
    for done in range(width):
        table = np.tensordot(
            table, np.einsum("boi,boj->boij", turns, turns.conj()), ([0, width - done], [2, 3])
        )
    order = [*range(0, 2 * width, 2), *range(1, 2 * width, 2)]
    chances = np.maximum(table.real.transpose(order).reshape(3**width, -1), 0)
    counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True)).tolist()
    bases = map("".join, product(TURNS, repeat=width))
    return PauliMeasurements.from_counts(
        {basis: dict(enumerate(row)) for basis, row in zip(bases, counts, strict=True)}
    )


def with_warnings(function, *arguments, **options):
    """Return a result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), any(each.category is UserWarning for each in caught)


def complete_fits(widths=(3, 4, 5, 6)):
    """GHZ, W, cluster and random states of 3 to 6 qubits are fitted once each.

    They are pure or 10% depolarised, with 1,000 shots in every basis.
    """
    fidelities, warned = [], []
    cases = product(widths, ("GHZ", "W", "cluster", "random"), (0, 0.1))
    for seed, (width, kind, noise) in enumerate(cases):
        pure = DensityMatrix(Statevector(circuit_of(kind, width, seed))).data
        matrix = (1 - noise) * pure + noise * np.eye(2**width) / 2**width
        data = complete_data(matrix, 1000, np.random.default_rng(seed))
        model, warns = with_warnings(NeuralDensityMatrix.fit, data, seed=seed)
        fidelities.append(state_fidelity(model.to_density_matrix(), matrix, validate=False))
        warned.append(warns)
    yield Figure("Least fidelity, %", 100 * min(fidelities), 98)
    yield Figure("Fits that warn, %", 100 * np.mean(warned), at_most=5)


def coverage_of(kind, width, shots, model, seed):
    """Return which intervals cover, whether there was a warning, and the purity's error in bars."""
    circuit = circuit_of(kind, width, seed)
    for qubit in range(width):
        circuit.append(depolarizing_error(0.02, 1), [qubit])
    noisy = DensityMatrix(circuit)
    state = Statevector(np.linalg.eigh(noisy.data)[1][:, -1].copy())
    terms = [("Z" * width, range(width), 1)]
    for label in ("X", "Z", "ZZ", "XX", "YY", "ZXZ"):
        terms += [(label, range(at, at + len(label)), 1) for at in range(width - len(label) + 1)]
    observables = list(SparsePauliOp.from_sparse_list(terms, width))
    estimator = NeuralDistillationEstimator(default_shots=shots, model=model, seed=seed)
    job = estimator.run([(circuit, observables)])
    (result,), warns = with_warnings(job.result)
    exact = [state.expectation_value(observable).real for observable in observables]
    purity = (result.metadata["purity"][0] - noisy.purity().real) / result.metadata["purity_stds"][
        0
    ]
    return abs(result.data.evs - exact) / result.data.stds, warns, purity


def wide_coverage():
    """These states did not serve for tuning. Each runs once, with 2% noise on each qubit.

    The cells are the percentage covered, and the error of ``purity`` in its error bars.
    """
    models = {"Machine": "published", "Chain": "chain"}
    quiet = {name: [] for name in models}
    cases = [
        ("Dicke", 6, 16_384),
        ("ring", 7, 16_384),
        ("Trotter", 7, 10**5),
        ("su2", 6, 16_384),
        ("random", 6, 10**5),
        ("Ising", 8, 16_384),
        ("real", 8, 10**5),
        ("Schwinger", 10, 16_384),
    ]
    for kind, width, shots in cases:
        row = {"State, qubits": f"{kind}, {width}", "Shots": shots}
        for name, model in models.items():
            distances, warns, purity = coverage_of(kind, width, shots, model, seed=1)
            quiet[name] += [] if warns else [distances <= 1.96]
            row[name], row[f"{name}'s purity"] = 100 * np.mean(distances <= 1.96), abs(purity)
        yield row
    for name, runs in quiet.items():
        yield Figure(f"{name}: runs with no warning", len(runs), 6)
        yield Figure(f"{name}: covered in those, %", 100 * np.concatenate(runs).mean(), 90)


def spin():
    """Keep a core busy."""
    while True:
        pass


def busy_machine():
    """Threads are timed by the wall clock, while every core is busy."""
    chances = Statevector(circuit_of("Ising", 10)).probabilities()
    counts = np.random.default_rng(1).multinomial(10_000, chances / chances.sum()).tolist()
    data, chain = (
        PauliMeasurements.from_counts({"Z" * 10: dict(enumerate(counts))}),
        schwinger_hamiltonian(30),
    )
    works = {
        "neural fit": lambda: with_warnings(NeuralWavefunction.fit, data, restarts=1, seed=1),
        "train_mps": lambda: train_mps(mps_ansatz(30), chain, seed=1),
    }
    spinners = [multiprocessing.Process(target=spin, daemon=True) for _ in range(os.cpu_count())]
    for spinner in spinners:
        spinner.start()
    for name, work in works.items():
        seconds = []
        for threads in (os.cpu_count(), 1):
            with threadpool_limits(threads, "blas"):
                seconds.append(median_seconds(work, clock=time.perf_counter))
        yield Figure(f"All threads / one, {name}", seconds[0] / seconds[1], at_most=1.3)
    for spinner in spinners:
        spinner.terminate()


ALL = [complete_fits, wide_coverage, busy_machine]
