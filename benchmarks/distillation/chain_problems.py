"""Shallow circuits on a line, and the exact values of their local observables."""

from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

from qiskit_xtools import brickwork_ansatz, train_mps

from ..problems import spin_chain
from ..stand_ins.noisy_chain import ChainSampler, evolve, gates_of, means


def _bonds(width):
    return [(first, first + 1) for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]]


def kicked_ising(width, steps, seed):
    """Kicks about X of 0.4 to 1.2, and couplings along Z."""
    circuit, angles = QuantumCircuit(width), np.random.default_rng(seed).uniform(0.4, 1.2, width)
    for _ in range(steps):
        for site in range(width):
            circuit.rx(angles[site], site)
        for pair in _bonds(width):
            circuit.rzz(1.1, *pair)
    return circuit


def random_bricks(width, layers, seed):
    """Layers of random turns of each qubit, and CZ gates on every second bond."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(seed)
    for layer in range(layers):
        for site in range(width):
            circuit.u(*rng.uniform(0, np.pi, 3), site)
        for first in range(layer % 2, width - 1, 2):
            circuit.cz(first, first + 1)
    return circuit


def trained_brickwork(width, layers, seed):
    """The ground state of an XXZ chain, as well as that ansatz holds it."""
    anisotropy = np.random.default_rng(seed).uniform(0.2, 0.8)
    hamiltonian = spin_chain(width, ["XX", "YY"]) + anisotropy * spin_chain(width, ["ZZ"])
    circuit = train_mps(brickwork_ansatz(width, layers), hamiltonian, seed=seed).circuit
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)


class NoisyChain:
    """A circuit whose two-qubit gates fail with some chance, read with errors of 1% to 2%."""

    def __init__(self, circuit, failure):
        self.circuit, self.failure, width = circuit, failure, circuit.num_qubits
        self.flips = np.outer(np.random.default_rng(width).uniform(0.01, 0.02, width), [0.6, 1.4])
        self.terms = [(letter, site) for site in range(width) for letter in "XYZ"]
        self.terms += [(2 * letter, site) for site in range(width - 1) for letter in "XYZ"]
        listed = (([(p, range(at, at + len(p)), 1)], width) for p, at in self.terms)
        self.observables = [SparsePauliOp.from_sparse_list(*each) for each in listed]

    def sampler(self, seed):
        """Return one with that noise."""
        return ChainSampler(self.failure, self.flips, seed)

    @cached_property
    def state(self):
        """The noisy state, by the means of its Pauli strings."""
        return evolve(gates_of(self.circuit), self.circuit.num_qubits, self.failure)

    @cached_property
    def ideal(self):
        """The values without noise."""
        return means(evolve(gates_of(self.circuit), self.circuit.num_qubits, 0), self.terms)

    @cached_property
    def two_copies(self):
        """The values in the noisy state's square."""
        return means(self.state, self.terms, copies=2)
