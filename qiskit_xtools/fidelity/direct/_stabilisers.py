"""The state of a Clifford circuit, whose fidelity is the mean of its stabilisers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Clifford, PauliList

from ..verifiers import Block, log_gains
from ._bases import LETTERS, BasisStratum, readings

_TRIAL_DRAWS = 256  # They predict the variance to a few percent.


class Stabilisers(BasisStratum):
    """A term is a stabiliser, and last its sign. A shot scores its value, which is 1 or -1."""

    deviation = 1.0

    def __init__(self, generators: PauliList) -> None:
        self.generators = generators
        self._x, self._z = generators.x.astype(float), generators.z.astype(float)
        # A generator is i to this power, times its Xs, times its Zs.
        self._powers = generators.phase + (self._x * self._z).sum(axis=1)
        self.frames = np.tile(np.eye(3), (generators.num_qubits, 1, 1))

    @classmethod
    def of(cls, blocks: Sequence[Block], num_qubits: int) -> Stabilisers | None:
        """Follow the stabilisers through a circuit, if all of its gates are Cliffords."""
        circuit = QuantumCircuit(num_qubits)
        for block in blocks:
            if (gates := block.clifford) is None:
                return None
            circuit.compose(gates, block.qubits, inplace=True)
        table = Clifford(circuit)
        return cls(PauliList.from_symplectic(table.stab_z, table.stab_x, 2 * table.stab_phase))

    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        sizes = self.amplification(self._trial_terms, misreadings)
        return sizes.mean() * (sizes.mean() - fidelity**2 * np.mean(1 / sizes))

    def amplification(self, terms: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        return np.exp((terms[:, :-1] > 0) @ log_gains(misreadings))

    @cached_property
    def _trial_terms(self) -> np.ndarray:
        return self.sample(_TRIAL_DRAWS, np.random.default_rng(0))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.products(rng.integers(2, size=(count, len(self._x))))

    def distinct(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        width = len(self._x)
        if count < 2**width:
            return super().distinct(count, rng)
        counts = rng.multinomial(count, np.full(2**width, 0.5**width))
        picks = np.flatnonzero(counts)[:, None] >> np.arange(width) & 1
        return self.products(picks), counts[counts > 0]

    def products(self, picks: np.ndarray) -> np.ndarray:
        """Multiply the generators that each row picks."""
        x, z = (picks @ self._x).astype(int) % 2, (picks @ self._z).astype(int) % 2
        exchanges = (picks @ np.triu(self._z @ self._x.T, 1) * picks).sum(axis=1)
        powers = picks @ self._powers + 2 * exchanges - (x * z).sum(axis=1)
        return np.column_stack([LETTERS[x, z], (1 - powers % 4).astype(np.int8)])

    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        signs = readings(inverses)[:, None]
        factors = np.where(bits, signs[..., 1], signs[..., 0])
        return terms[owners, -1] * factors.prod(axis=2, where=terms[owners, :-1] > 0)
