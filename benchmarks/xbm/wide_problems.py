"""Circuits of 30 to 120 qubits with known answers. Most are chains cut into tiles of six."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import SparsePauliOp, StabilizerState, Statevector

from qiskit_xtools import number_operator, schwinger_hamiltonian

from ..stand_ins.wide import LINE

TILE = 6


class WideProblem(NamedTuple):
    """A circuit, its observables, their noiseless values, and what it conserves."""

    circuit: QuantumCircuit
    observables: list
    exact: np.ndarray
    conserved: list | None = None

    def on(self, device):
        """Compile it along the device's line, keeping all its two-qubit gates."""
        layout = LINE[: self.circuit.num_qubits]
        isa = generate_preset_pass_manager(1, device, initial_layout=layout).run(self.circuit)
        observables = [each.apply_layout(isa.layout) for each in self.observables]
        conserved = [(each.apply_layout(isa.layout), n) for each, n in self.conserved or ()]
        return WideProblem(isa, observables, self.exact, conserved or None)


def bonds(width, tile=TILE):
    """The even bonds and then the odd ones, but for those between tiles."""
    firsts = [*range(0, width - 1, 2), *range(1, width - 1, 2)]
    return [(first, first + 1) for first in firsts if (first + 1) % tile]


def paulis(width, terms):
    """A sum of ``(letters, qubits, weight)``."""
    return SparsePauliOp.from_sparse_list(terms, width)


def solved(circuit, observables, conserved=None):
    """Find the noiseless values, from a state vector for each tile."""
    starts = range(0, circuit.num_qubits, TILE)
    parts = [QuantumCircuit(circuit.qubits[start : start + TILE]) for start in starts]
    for step in circuit.data:
        parts[circuit.find_bit(step.qubits[0]).index // TILE].append(step)
    states, known = list(map(Statevector, parts)), {}

    def mean(letters, qubits):
        value = 1
        for tile in {qubit // TILE for qubit in qubits}:
            own = [(p, q % TILE) for p, q in zip(letters, qubits, strict=True) if q // TILE == tile]
            if (key := (tile, *own)) not in known:
                term = ("".join(p for p, _ in own), [q for _, q in own], 1)
                known[key] = states[tile].expectation_value(paulis(TILE, [term]))
            value *= known[key]
        return value

    exact = [sum(c * mean(p, q) for p, q, c in each.to_sparse_list()) for each in observables]
    return WideProblem(circuit, observables, np.real(exact), conserved)


def kicked_ising(width, steps, angle, *, energy=False, seed=0):
    """Kicks about X that vary by 20% between sites. It asks for each site's Z, or for an energy."""
    circuit = QuantumCircuit(width)
    angles = angle * np.random.default_rng(seed).uniform(0.8, 1.2, width)
    for _ in range(steps):
        for site in range(width):
            circuit.rx(angles[site], site)
        for pair in bonds(width):
            circuit.rzz(-0.9, *pair)
    if not energy:
        return solved(circuit, [paulis(width, [("Z", [site], 1)]) for site in range(width)])
    terms = [("ZZ", [site, site + 1], -1) for site in range(width - 1)]
    return solved(circuit, [paulis(width, terms + [("X", [s], -0.6) for s in range(width)])])


def clifford_chain(width, steps):
    """One unbroken chain of Clifford kicks, and the mean of its stabilisers of lowest weight."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(steps):
        for pair in bonds(width, width):
            circuit.rzz(-np.pi / 2, *pair)
    state = StabilizerState(circuit)
    terms = [paulis(width, [("X", [site], 1)]) for site in range(1, width - 1)]
    return WideProblem(
        circuit, terms, np.real([state.expectation_value(t.paulis[0]) for t in terms])
    )


def _hopping(width, layers, hop, interaction, seed):
    """Trotter steps of an XXZ chain from a Néel state, with couplings that vary by 20%."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(seed)
    circuit.x(range(0, width, 2))
    strengths = hop * rng.uniform(0.8, 1.2, width)
    for _ in range(layers):
        for first, second in bonds(width):
            # exp(-i (a XX + a YY + b ZZ) / 2) in three CNOTs, after Vatan and Williams (2004).
            circuit.rz(-np.pi / 2, second)
            circuit.cx(second, first)
            circuit.rz(interaction - np.pi / 2, first)
            circuit.ry(np.pi / 2 - strengths[first], second)
            circuit.cx(first, second)
            circuit.ry(strengths[first] - np.pi / 2, second)
            circuit.cx(second, first)
            circuit.rz(np.pi / 2, first)
    return circuit, [(number_operator(width), width // 2)]


def heisenberg(width, layers, hop=0.3, *, energy=True, seed=0):
    """A number-conserving chain. It asks for the energy within the tiles, or for each site's Z."""
    circuit, conserved = _hopping(width, layers, hop, hop, seed)
    terms = [(letters, pair, 1) for pair in bonds(width) for letters in ("XX", "YY", "ZZ")]
    sites = [paulis(width, [("Z", [site], 1)]) for site in range(width)]
    return solved(circuit, [paulis(width, terms)] if energy else sites, conserved)


def schwinger(width, layers, hop=0.25, *, seed=0):
    """The Schwinger energy, with its whole long-range field but no hopping between tiles."""
    circuit, conserved = _hopping(width, layers, hop, 0.6, seed)
    terms = schwinger_hamiltonian(width, coupling=0.1, mass=0.5).to_sparse_list()
    kept = [t for t in terms if set(t[0]) <= {"Z"} or t[1][0] // TILE == t[1][1] // TILE]
    return solved(circuit, [paulis(width, kept)], conserved)
