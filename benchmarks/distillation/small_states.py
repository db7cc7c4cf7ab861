"""Distillation of 2 to 6 qubits whose states have full rank and uneven spectra."""

import warnings
from functools import reduce
from itertools import product

import numpy as np
from qiskit.circuit.library import CXGate, RXGate, RZZGate, UGate
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SparsePauliOp

from qiskit_xtools import NeuralDistillationEstimator, PauliMeasurements

from ..harness import Target, rms

SHOTS = 1000, 10_000, 100_000
BRAS = {"Z": np.eye(2), "X": [[1, 1], [1, -1]] / np.sqrt(2), "Y": [[1, -1j], [1, 1j]] / np.sqrt(2)}


def uneven_state(width, seed):
    """One or two layers of CNOTs, with over-rotations, ZZ crosstalk, relaxation and dephasing.

    Every third seed makes a GHZ state, and the others turn each qubit at random before a layer.
    """
    rng, state = np.random.default_rng([width, seed]), DensityMatrix.from_int(0, 2**width)
    is_ghz, strength = seed % 3 == 0, rng.uniform(1, 3) * min(1, 4 / width)
    for _ in range(1 if is_ghz else seed % 3):
        for qubit in range(1 if is_ghz else width):
            angles = (np.pi / 2, 0, np.pi) if is_ghz else rng.uniform(0, 2 * np.pi, 3)
            state = state.evolve(Operator(UGate(*angles)), [qubit])
        for qubit in range(width - 1):
            for gate in (CXGate(), RZZGate(rng.normal(0, 0.1))):
                state = state.evolve(Operator(gate), [qubit, qubit + 1])
        for qubit in range(width):
            decay, dephasing, heating = strength * rng.uniform(0.2, 1, 3) * [0.06, 0.03, 0.005]
            channels = [
                [np.diag([1, np.sqrt(1 - decay)]), np.diag([np.sqrt(decay)], 1)],
                [np.diag([np.sqrt(1 - heating), 1]), np.diag([np.sqrt(heating)], -1)],
                [np.sqrt(1 - dephasing) * np.eye(2), np.sqrt(dephasing) * np.diag([1, -1])],
            ]
            for step in (Operator(RXGate(rng.normal(0, 0.05))), *map(Kraus, channels)):
                state = state.evolve(step, [qubit])
    return state.data


def local_paulis(width):
    """Every Pauli on one qubit, or on two neighbours."""
    terms = [(letter, [qubit], 1) for qubit in range(width) for letter in "XYZ"]
    terms += [(a + b, [q, q + 1], 1) for q in range(width - 1) for a, b in product("XYZ", "XYZ")]
    return list(SparsePauliOp.from_sparse_list(terms, width))


def sampled(matrix, shots, rng):
    """Draw ``shots`` in each basis. Return them, and the matrix that linear inversion gives."""
    width, counts, inverse = len(matrix).bit_length() - 1, {}, 0
    # The mean of 3 |s><s| - 1 on each qubit, which averages a Pauli over all bases that hold it.
    spread = reduce(np.kron, [[[2, -1], [-1, 2]]] * width)
    for basis in product("XYZ", repeat=width):
        bras = reduce(np.kron, map(BRAS.get, basis))
        chances = abs((bras @ matrix * bras.conj()).sum(axis=1))
        seen = rng.multinomial(shots, chances / chances.sum())
        counts["".join(basis)] = dict(enumerate(seen.tolist()))
        inverse = inverse + bras.conj().T * (spread @ seen) @ bras / (shots * 3**width)
    return PauliMeasurements.from_counts(counts), inverse


def distilled(matrix, observables):
    """The values in the dominant eigenvector."""
    top = np.linalg.eigh(matrix)[1][:, -1]
    return np.array([(top.conj() @ each.to_matrix() @ top).real for each in observables])


def instances(width, shots, count):
    """Yield the data, the exact values and inversion's. Seeds 100 to 111 served for tuning."""
    for seed in range(2000 + shots, 2000 + shots + count):
        state, observables = uneven_state(width, seed), local_paulis(width)
        data, inverse = sampled(state, shots, np.random.default_rng(seed))
        yield data, distilled(state, observables), distilled(inverse, observables)


def analysed(data, model, seed):
    """Return the values, their error bars and the model's name."""
    estimator = NeuralDistillationEstimator(model=model, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = estimator.analyze(data, local_paulis(data.num_qubits))
    return result.data.evs, result.data.stds, result.metadata["model"][0]


def coverage(errors, stds):
    """The percentage of 95% intervals that cover."""
    return Target(100 * np.mean(abs(np.array(errors)) <= 1.96 * np.array(stds)), 90, 98)


def uneven_spectra(counts=((2, 6), (3, 6), (4, 6), (5, 2), (6, 1))):
    """The default model meets ``"published"`` and inversion on the same shots, counted a basis."""
    for width, count in counts:
        pooled, stds = [], []
        for shots in SHOTS:
            misses = []
            for seed, (data, exact, peer) in enumerate(instances(width, shots, count)):
                auto = analysed(data, "auto", seed)
                # With one seed, both fit the same machine.
                machine = auto if auto[2] == "published" else analysed(data, "published", seed)
                misses.append([auto[0] - exact, machine[0] - exact, peer - exact])
                pooled.append(auto[0] - exact)
                stds.append(auto[1])
            ours, published, inversion = map(rms, np.array(misses).transpose(1, 0, 2))
            yield {
                "Qubits, shots": f"{width}, {shots:,}",
                "States": count,
                "Over inversion": Target(ours / inversion, at_most=1.1),
                'Over `"published"`': Target(ours / published, at_most=1),
                "Covered at that width, %": coverage(pooled, stds) if shots == SHOTS[-1] else None,
            }


def unrestricted_matrix(counts=((2, 30), (4, 9), (6, 3))):
    """``model="unrestricted"`` is also tried at the default total of shots."""
    for width, count in counts:
        for shots in (16_384 // 3**width, 1000):
            errors, stds, peers = [], [], []
            for seed, (data, exact, peer) in enumerate(instances(width, shots, count)):
                values, bars, _ = analysed(data, "unrestricted", seed)
                errors.append(values - exact)
                stds.append(bars)
                peers.append(peer - exact)
            yield {
                "Qubits, shots": f"{width}, {shots:,}",
                "States": count,
                "Over inversion": Target(rms(errors) / rms(peers), at_most=1.1),
                "Covered, %": coverage(errors, stds),
            }


ALL = [uneven_spectra, unrestricted_matrix]
