import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, RZZGate, SwapGate, UnitaryGate
from qiskit.quantum_info import (
    DensityMatrix,
    Statevector,
    SuperOp,
    random_quantum_channel,
    random_unitary,
    state_fidelity,
)

from qiskit_xtools import CutFidelityEstimator
from qiskit_xtools.fidelity._choice import Goal
from qiskit_xtools.fidelity._inputs import coerce_pair

METHODS = ["schmidt", "hadamard", "published"]
GATES = {
    "cz": lambda rng: CZGate(),
    "cx": lambda rng: CXGate(),
    "rzz": lambda rng: RZZGate(rng.uniform(-3, 3)),
    "swap": lambda rng: SwapGate(),
    "random": lambda rng: UnitaryGate(random_unitary(4, seed=rng)),
}


def brickwork(num_qubits, layers, seed, gate="cz"):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(num_qubits)
    for layer in range(layers):
        for qubit in range(num_qubits):
            circuit.unitary(random_unitary(2, seed=rng), [qubit])
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.append(GATES[gate](rng), rng.permutation([qubit, qubit + 1]).tolist())
    return circuit


def ising(width, steps):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.6, range(width))
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(0.4, qubit, qubit + 1)
    return circuit


def noisy(circuit, seed, strength=0.2):
    """The circuit, then random channels on neighbouring qubits."""
    rng, circuit = np.random.default_rng(seed), circuit.copy()
    for qubit in range(circuit.num_qubits - 1):
        channel = SuperOp(random_quantum_channel(4, rank=3, seed=rng))
        mixed = strength * channel + (1 - strength) * SuperOp(np.eye(16))
        circuit.append(mixed.to_instruction(), [qubit, qubit + 1])
    return circuit


def true_fidelity(prepared, ideal):
    return state_fidelity(DensityMatrix(prepared), Statevector(ideal))


def without_sampling(prepared, ideal, **options):
    """Every term of the compiled template, at its exact outcome probabilities."""
    estimator = CutFidelityEstimator(**options)
    (choice, *_) = estimator._planner.choices(coerce_pair(prepared, ideal), Goal(10**15))
    return term_by_term(estimator, choice)


def term_by_term(estimator, choice):
    total, program = 0, choice.program
    for stratum in choice.verifier.strata:
        terms, chances = stratum.enumerate()
        rows, signs = stratum.angles(terms), 1 - 2 * terms[:, -1]
        hits = estimator._device.exact().projected_probabilities(program, rows)
        means = signs * (hits @ [1, -1, -1, 1]) if stratum.is_signed else hits.sum(axis=1)
        total += stratum.weight * chances @ means
    return total
