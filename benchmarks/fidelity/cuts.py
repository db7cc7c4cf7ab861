"""Without noise in the verifier: each method's variance, the guarantee, and public circuits."""

from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator
from qiskit_aer import AerSimulator

from qiskit_xtools import CutFidelityEstimator

from ..harness import Target
from .problems import brickwork

METHODS = ("published", "hadamard", "schmidt", "direct", "uncut")


def estimator_of(method, seed):
    """An estimator that cuts 6 qubits in half, if its method cuts."""
    return CutFidelityEstimator(
        method=method, partition=None if method == "uncut" else range(3), seed=seed
    )


def depolarised(circuit, fidelity):
    """The circuit, then a channel that acts on its state as global depolarising noise does."""
    unitary, size = Operator(circuit).data, 2**circuit.num_qubits
    chances = np.r_[fidelity, np.full(size - 1, (1 - fidelity) / (size - 1))]
    shifts = [unitary @ np.roll(np.eye(size), k, axis=0) @ unitary.conj().T for k in range(size)]
    channel = Kraus(list(np.sqrt(chances)[:, None, None] * shifts))
    return circuit.compose(channel.to_instruction())


def cut_variance():
    """Variance a shot for a 6-qubit brickwork at a fidelity of 0.9; medians of 20 instances."""
    for crossing, target in [(1, 10), (2, None), (3, 100)]:
        found = []
        for seed in range(20):
            ideal = brickwork(6, 2 * crossing, seed)
            pair = depolarised(ideal, 0.9), ideal
            jobs = (estimator_of(method, seed).run(*pair, shots=10**6) for method in METHODS)
            found.append([10**6 * job.result().metadata[0]["std"] ** 2 for job in jobs])
        yield {
            "CZs across the cut": str(crossing),
            **dict(zip(METHODS, np.median(found, axis=0), strict=True)),
            "published over schmidt": Target(np.median([row[0] / row[2] for row in found]), target),
        }


def cut_guarantee(runs=300):
    """`verify` at epsilon = delta = 0.05, on that brickwork with one CZ across the cut.

    Each method has 300 runs at each of the fidelities 0.3, 0.9 and 0.999.
    """
    ideal = brickwork(6, 2, 0)
    states = {fidelity: depolarised(ideal, fidelity) for fidelity in (0.3, 0.9, 0.999)}
    for method in METHODS:
        estimator, missed, covered = estimator_of(method, 1), [], []
        for fidelity, _ in product(states, range(runs)):
            result = estimator.verify(states[fidelity], ideal, epsilon=0.05, delta=0.05)
            low, high = result.confidence_interval
            missed.append(abs(result.fidelity - fidelity) > 0.05)
            covered.append(low <= fidelity <= high)
        yield {
            "Method": method,
            "Shots": result.shots,
            "Share that miss": Target(np.mean(missed), at_most=0.05),
            "Share that cover": Target(np.mean(covered), 0.93),
        }


def with_error(circuit):
    """Insert an RX halfway that takes the fidelity below 0.9; Aer computes that fidelity."""
    gates = circuit.remove_final_measurements(inplace=False)
    half = len(gates) // 2
    for qubit in range(gates.num_qubits):
        faulty = gates.copy()
        faulty.rx(1.3, qubit)
        faulty.data.insert(half, faulty.data.pop())
        echo = faulty.compose(gates.inverse())
        echo.save_amplitudes_squared([0])
        result = AerSimulator(method="matrix_product_state").run(echo).result()
        if (fidelity := result.data()["amplitudes_squared"][0]) < 0.9:
            return faulty, fidelity
    raise RuntimeError("No qubit feels the error.")


def cut_circuits(data):
    """QASMBench circuits with a rotation inserted halfway, at epsilon = delta = 0.05.

    The estimator has `partition="auto"`, and Aer computes the truth.
    """
    for path in sorted((data / "circuits").glob("*.qasm")):
        prepared, fidelity = with_error(ideal := QuantumCircuit.from_qasm_file(path))
        estimator = CutFidelityEstimator(partition="auto", seed=1)
        result = estimator.verify(prepared, ideal, epsilon=0.05, delta=0.05)
        yield {
            "Circuit": path.stem,
            "Method": result.plan.method,
            "Shots": result.shots,
            "Error": Target(abs(result.raw_fidelity - fidelity), at_most=0.05),
        }


ALL = [cut_variance, cut_guarantee, cut_circuits]
