"""The circuits whose fidelities are measured."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary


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


def cluster(num_qubits):
    """The graph state of a line."""
    circuit = QuantumCircuit(num_qubits)
    circuit.h(range(num_qubits))
    for qubit in _links(num_qubits):
        circuit.cz(qubit, qubit + 1)
    return circuit


def trotter(num_qubits, steps, kind="Ising"):
    """An Ising chain from all zeros, or a Heisenberg chain from alternating ones."""
    circuit = QuantumCircuit(num_qubits)
    if kind == "Heisenberg":
        circuit.x(range(0, num_qubits, 2))
    for _ in range(steps):
        if kind == "Ising":
            circuit.rx(0.6, range(num_qubits))
        for qubit in _links(num_qubits):
            for gate in [circuit.rxx, circuit.ryy] * (kind == "Heisenberg") + [circuit.rzz]:
                gate(0.4, qubit, qubit + 1)
    return circuit


def two_modules(size, angle, layers=4):
    """Two brickworks of ``size`` qubits each, after one ``rxx`` between them."""
    circuit = QuantumCircuit(2 * size)
    circuit.rxx(angle, size - 1, size)
    return circuit.compose(brickwork(size, layers, 1).tensor(brickwork(size, layers, 2)))


def _links(num_qubits):
    return [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]
