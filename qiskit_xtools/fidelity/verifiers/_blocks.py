"""The ideal circuit as one- and two-qubit matrices, with runs on a pair of qubits merged."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import TwoQubitWeylDecomposition

from ..._circuits import apply_matrix, gate_matrices

NEGLIGIBLE = 1e-12  # The rounding error of some thousand gates.
_CLIFFORD_TOLERANCE = 1e-8  # Qiskit's own is 1e-5, which would hide a small rotation.
PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True, eq=False)
class Expansion:
    """A two-qubit gate as the sum of ``sizes[k] * kron(unitaries[1, k], unitaries[0, k])``."""

    sizes: np.ndarray
    unitaries: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """A unitary, whose first qubit is the low bit of its index."""

    matrix: np.ndarray
    qubits: tuple[int, ...]

    @cached_property
    def expansion(self) -> Expansion:
        """The KAK form of a two-qubit block: terms ``P (x) P`` between local gates."""
        weyl = TwoQubitWeylDecomposition(self.matrix, fidelity=None)
        core = np.kron(weyl.K1l, weyl.K1r).conj().T @ self.matrix
        core = core @ np.kron(weyl.K2l, weyl.K2r).conj().T
        coeffs = np.array([np.vdot(np.kron(pauli, pauli), core) for pauli in PAULIS]) / 4
        kept = abs(coeffs) > NEGLIGIBLE
        phases = np.exp(1j * np.angle(coeffs[kept]))[:, None, None]
        sides = phases * (weyl.K1r @ PAULIS[kept] @ weyl.K2r), weyl.K1l @ PAULIS[kept] @ weyl.K2l
        return Expansion(abs(coeffs[kept]), np.array(sides))

    @property
    def inverse(self) -> Block:
        """The block that undoes it."""
        return Block(self.matrix.conj().T, self.qubits)

    @property
    def clifford(self) -> QuantumCircuit | None:
        """The same in Clifford gates, if it is one. The circuit is shared, and must not change."""
        quarters = 4 * abs(self.matrix) ** 2  # A quick test, which nearly all other gates fail.
        is_possible = abs(quarters - quarters.round()).max() < _CLIFFORD_TOLERANCE
        return _in_cliffords(self.matrix.astype(complex).tobytes()) if is_possible else None

    @property
    def num_cnots(self) -> int:
        """The CNOTs that it takes, or for a few gates one more."""
        if len(self.qubits) == 1:
            return 0
        sizes = self.expansion.sizes
        return 3 if len(sizes) > 2 else 2 - bool(np.isclose(sizes[0], sizes[-1]))

    def crosses(self, side: frozenset[int]) -> bool:
        """Tell whether the block has one qubit in ``side`` and one outside."""
        return len({qubit in side for qubit in self.qubits}) > 1


def blocks_of(circuit: QuantumCircuit) -> list[Block]:
    """Read a unitary circuit without parameters. Every two-qubit block entangles."""
    blocks = _merged(opened(circuit))
    while any(len(b.qubits) == 2 and len(b.expansion.sizes) == 1 for b in blocks):
        blocks = _merged(part for block in blocks for part in _separated(block))
    return blocks


def opened(circuit: QuantumCircuit) -> list[Block]:
    """Return a block for each gate, with wider gates decomposed."""
    return [Block(*gate) for gate in gate_matrices(circuit)]


def undo(circuit: QuantumCircuit, block: Block, qubits: Sequence[int]) -> None:
    """Append a block's inverse to a circuit whose qubits are ``qubits``."""
    gate = UnitaryGate(block.inverse.matrix, check_input=False)
    circuit.append(gate, [qubits.index(qubit) for qubit in block.qubits], copy=False)


@lru_cache(1024)
def _in_cliffords(entries: bytes) -> QuantumCircuit | None:
    flat = np.frombuffer(entries, complex)
    matrix = flat.reshape(math.isqrt(len(flat)), -1)
    try:
        gate = Clifford.from_matrix(matrix)
    except QiskitError:
        return None
    circuit = gate.to_circuit()
    return circuit if Operator(circuit).equiv(matrix, rtol=0, atol=_CLIFFORD_TOLERANCE) else None


def _merged(gates: Iterable[Block]) -> list[Block]:
    blocks: dict[int, Block] = {}
    latest: dict[int, int] = {}
    for position, gate in enumerate(gates):
        before = {latest.get(qubit, -1) for qubit in gate.qubits}
        if len(before) == 1 and -1 not in before:
            host = blocks[index := before.pop()]
            places = [host.qubits.index(qubit) for qubit in gate.qubits]
            blocks[index] = Block(apply_matrix(host.matrix.T, gate.matrix, places).T, host.qubits)
        else:
            blocks[position] = gate
            latest.update(dict.fromkeys(gate.qubits, position))
    return list(blocks.values())


def _separated(block: Block) -> list[Block]:
    if len(block.qubits) == 1 or len(block.expansion.sizes) > 1:
        return [block]
    return [Block(u[0], (q,)) for u, q in zip(block.expansion.unitaries, block.qubits, strict=True)]
