"""Fidelity across a cut: variance, the guarantee, public circuits, and planning."""

import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit.quantum_info import (
    Kraus,
    Operator,
    SparsePauliOp,
    Statevector,
    random_unitary,
)
from qiskit_aer import AerSimulator

from qiskit_xtools import CutFidelityEstimator

from ..harness import Figure, median_seconds

METHODS = ("published", "hadamard", "schmidt", "direct")


def brickwork(num_qubits, layers, seed):
    """Alternating layers of CZ on a line, with Haar one-qubit gates before each."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(num_qubits)
    for layer in range(layers):
        for qubit in range(num_qubits):
            circuit.unitary(random_unitary(2, seed=rng), [qubit])
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return circuit


def ghz(num_qubits):
    """A chain of CNOTs."""
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    circuit.cx(range(num_qubits - 1), range(1, num_qubits))
    return circuit


def depolarised(circuit, fidelity):
    """The circuit, then a channel that acts on its state as global depolarising noise does."""
    unitary, size = Operator(circuit).data, 2**circuit.num_qubits
    chances = np.r_[fidelity, np.full(size - 1, (1 - fidelity) / (size - 1))]
    shifts = [unitary @ np.roll(np.eye(size), k, axis=0) @ unitary.conj().T for k in range(size)]
    channel = Kraus(list(np.sqrt(chances)[:, None, None] * shifts))
    return circuit.compose(channel.to_instruction())


def cut_variance():
    """Variance a shot on the 6-qubit brickwork at F = 0.9, cut 3:3; medians of 20 instances."""
    from qiskit_addon_cutting.qpd import QPDBasis

    for crossing, target in [(1, 10), (2, None), (3, 100)]:
        rows = []
        for seed in range(20):
            ideal = brickwork(6, 2 * crossing, seed)
            prepared, row = depolarised(ideal, 0.9), []
            for method in ("auto", *METHODS):
                estimator = CutFidelityEstimator(method=method, partition=range(3), seed=seed)
                result = estimator.run(prepared, ideal, shots=10**6).result()
                row.append(10**6 * result.metadata[0]["std"] ** 2)
            # Flammia and Liu's scheme, one shot a Pauli: its second moment counts the Paulis.
            paulis = SparsePauliOp.from_operator(Statevector(ideal).to_operator(), 1e-12, 1e-12)
            rows.append([*row, len(paulis) / 64 - 0.9**2])
        ratio = np.median([row[1] / row[0] for row in rows])
        names = ("auto", *METHODS, "one Pauli a shot")
        detail = ", ".join(f"{n} {v:.3g}" for n, v in zip(names, np.median(rows, 0), strict=True))
        detail += (
            f"; gate cutting overhead {QPDBasis.from_instruction(CZGate()).overhead ** crossing:g}"
        )
        yield Figure(f"D = {crossing}: published over default", ratio, target, None, detail)


def cut_guarantee():
    """Misses and coverage over 2000 runs of verify, on the brickwork with one crossing gate."""
    ideal = brickwork(6, 2, 0)
    for method in METHODS:
        for fidelity in (0.3, 0.9, 0.999):
            prepared = depolarised(ideal, fidelity)
            estimator = CutFidelityEstimator(method=method, partition=range(3), seed=1)
            runs = [
                estimator.verify(prepared, ideal, epsilon=0.05, delta=0.05) for _ in range(2000)
            ]
            missed = np.mean([abs(run.fidelity - fidelity) > 0.05 for run in runs])
            low, high = np.transpose([run.confidence_interval for run in runs])
            name = f"{method}, F = {fidelity}"
            yield Figure(f"{name}: misses", missed, None, 0.05, f"{runs[0].shots} shots")
            yield Figure(f"{name}: coverage", np.mean((low <= fidelity) & (fidelity <= high)), 0.93)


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
    """QASMBench circuits to epsilon = delta = 0.05, as they are and with an error inserted."""
    for path in sorted((data / "circuits").glob("*.qasm")):
        ideal = QuantumCircuit.from_qasm_file(path)
        for prepared, fidelity in [(ideal, 1), with_error(ideal)]:
            start = time.perf_counter()
            run = CutFidelityEstimator(seed=1).verify(prepared, ideal, epsilon=0.05, delta=0.05)
            seconds, name = time.perf_counter() - start, f"{path.stem}, F = {fidelity:.3f}"
            detail = (
                f"{run.plan.method}, {run.shots} shots, {run.raw_fidelity:.3f} +- {run.std:.3f}"
            )
            yield Figure(f"{name}: error", abs(run.raw_fidelity - fidelity), None, 0.05, detail)
            yield Figure(f"{name}: seconds", seconds, at_most=60)


def cut_planning():
    """Seconds to choose the cut and plan, for chains of 100 qubits."""
    chains = {"GHZ": ghz(100), **{f"{n} layers": brickwork(100, n, 0) for n in (4, 12)}}
    for name, chain in chains.items():
        seconds = median_seconds(
            lambda c=chain: CutFidelityEstimator().plan(c, epsilon=0.05, delta=0.05)
        )
        yield Figure(name, seconds, at_most=5)


ALL = [cut_variance, cut_guarantee, cut_circuits, cut_planning]
