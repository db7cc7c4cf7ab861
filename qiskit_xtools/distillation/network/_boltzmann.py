"""The restricted Boltzmann machines of Torlai and Melko, Phys. Rev. Lett. 120, 240503 (2018).

With spins ``s`` of +1 or -1, an amplitude machine and a phase machine give::

    log psi(s) = (F_amplitude(s) + i F_phase(s)) / 2,      F(s) = b.s + sum_j log cosh(W_j.s + c_j).

Tracing out auxiliary units, with fields ``z_k(s) = U_k.s + d_k`` for a complex ``U``, gives::

    rho(s, s') = psi(s) conj(psi(s')) prod_k cosh((z_k(s) + conj(z_k(s'))) / 2).

Nothing is normalised. A basis state is an integer, whose bit ``q`` is 1 where spin ``q`` is -1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import logsumexp

# Past this many elements times units, speed is bound by memory, and shot noise dwarfs rounding.
_MOST_IN_DOUBLE = 2**20

# Either is 2^24 complex numbers, or 256 MB.
MAX_VECTOR_QUBITS = 24
MAX_MATRIX_QUBITS = 12
# Chosen by hand: each element of a batch takes a number for every unit.
_ELEMENTS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Pairs:
    """Matrix elements: distinct basis states, and each element's row and column among them."""

    states: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray) -> Pairs:
        """Index the elements between basis states."""
        states, inverse = np.unique(np.concatenate([rows, columns]), return_inverse=True)
        return cls(states, inverse[: len(rows)], inverse[len(rows) :])

    @cached_property
    def incidence(self) -> tuple[Any, Any]:
        """Matrices that add up elements by their row, and by their column."""
        identity = scipy.sparse.eye_array(len(self.states), dtype=np.float32, format="csr")
        return identity[self.rows].T.tocsr(), identity[self.columns].T.tocsr()


class Elements(NamedTuple):
    """The logarithms of matrix elements, and their derivatives by the parameters.

    Attributes:
        logs: One an element.
        pull_back: From complex weights ``w``, the gradient of ``Re(sum(w * logs))``.
        jacobian: The whole complex matrix of derivatives, a row an element.
    """

    logs: np.ndarray
    pull_back: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class BoltzmannMachine:
    """A state, which is pure if there are no auxiliary units.

    Attributes:
        weights: A row a unit, and a column for each spin and then for the bias. The rows are the
            amplitude machine's ``b`` and hidden units, the same for the phase machine, and the
            real and imaginary parts of the auxiliary units.
        num_hidden: The hidden units of each machine.
    """

    weights: np.ndarray
    num_hidden: int

    @classmethod
    def random(
        cls, num_qubits: int, num_hidden: int, num_auxiliary: int, rng: np.random.Generator
    ) -> BoltzmannMachine:
        """Return a machine with small weights; at zero, every gradient by a unit would vanish."""
        shape = 2 * (1 + num_hidden + num_auxiliary), num_qubits + 1
        # A unit's field then spreads by about 0.3, chosen by hand to be far from saturation.
        return cls(rng.normal(scale=0.3 / np.sqrt(num_qubits), size=shape), num_hidden)

    @property
    def num_qubits(self) -> int:
        """The number of spins."""
        return self.weights.shape[1] - 1

    @property
    def num_auxiliary(self) -> int:
        """The number of auxiliary units."""
        return len(self.weights) // 2 - 1 - self.num_hidden

    @property
    def parameters(self) -> np.ndarray:
        """The weights as one vector."""
        return self.weights.ravel()

    def at(self, parameters: np.ndarray) -> BoltzmannMachine:
        """Return a machine of the same shape with other weights."""
        return replace(self, weights=parameters.reshape(self.weights.shape))

    def without_phases(self) -> BoltzmannMachine:
        """Return the machine with real, positive elements. Z-basis data leave it so."""
        weights = self.weights.copy()
        weights[self._rows[1]] = weights[self._rows[3]] = 0
        return replace(self, weights=weights)

    def elements(self, pairs: Pairs) -> Elements:
        """Evaluate matrix elements."""
        spins, rows, columns = self._spins(pairs.states), pairs.rows, pairs.columns
        fields = spins @ self.weights.T
        sizes, phases, real, imaginary = (fields[:, span] for span in self._rows)
        logs = (_free_energy(sizes) + 1j * _free_energy(phases)) / 2
        # In terms of exponentials of single states, an element takes no transcendental function.
        # The larger of the two is divided out, so that neither overflows.
        scales = abs(real) / 2
        up, down = (np.exp(sign * (real + 1j * imaginary) / 2 - scales) for sign in (1, -1))
        kind = np.complex64 if real.shape[1] * len(rows) > _MOST_IN_DOUBLE else np.complex128
        up, down = up.astype(kind), down.astype(kind)
        rising, falling = up[rows] * up.conj()[columns], down[rows] * down.conj()[columns]
        cosh = rising + falling + np.finfo(kind).tiny
        logs += scales.sum(axis=1) - real.shape[1] * np.log(2) / 2
        with np.errstate(divide="ignore"):
            joint = logs[rows] + logs.conj()[columns] + np.log(cosh.prod(axis=1, dtype=complex))

        def by_fields() -> tuple[np.ndarray, np.ndarray]:
            """Return the slopes of ``log psi`` by its fields, and twice an element's by ``z``."""
            single = np.hstack([_free_energy_slopes(sizes), 1j * _free_energy_slopes(phases)])
            return single / 2, (rising - falling) / cosh

        def pull_back(weights: np.ndarray) -> np.ndarray:
            single, shared = by_fields()
            shared *= (weights / 2).astype(kind)[:, None]
            as_row, as_column = (
                (adder @ shared.view(up.real.dtype)).view(kind) for adder in pairs.incidence
            )
            mixed = as_row + as_column.conj()
            total = pairs.incidence[0] @ weights + pairs.incidence[1] @ weights.conj()
            slopes = np.hstack([(total[:, None] * single).real, mixed.real, -mixed.imag])
            return (slopes.T @ spins).ravel()

        def jacobian() -> np.ndarray:
            single, shared = by_fields()
            shared = shared / 2
            as_row = np.hstack([single[rows], shared, 1j * shared])
            as_column = np.hstack([single.conj()[columns], shared, -1j * shared])
            both = np.stack([as_row, as_column], 2) @ np.stack([spins[rows], spins[columns]], 1)
            return both.reshape(len(rows), -1)

        return Elements(joint, pull_back, jacobian)

    def log_elements(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the logarithms of the elements between basis states."""
        every = Pairs.of(rows, columns)
        keys, inverse = np.unique(
            every.rows * len(every.states) + every.columns, return_inverse=True
        )
        return self.elements(Pairs(every.states, *divmod(keys, len(every.states)))).logs[inverse]

    def diagonal(self, states: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Return the logs of diagonal elements, and the gradient of a weighted sum of them."""
        spins = self._spins(states)
        fields = spins @ self._diagonal_weights.T

        def pull_back(weights: np.ndarray) -> np.ndarray:
            gradient = np.zeros_like(self.weights)
            slopes = _free_energy_slopes(fields).T @ (weights[:, None] * spins)
            gradient[np.r_[self._rows[0], self._rows[2]]] = slopes
            return gradient.ravel()

        return _free_energy(fields), pull_back

    def gibbs_sweep(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move each of some Markov chains on the diagonal, by drawing units and then spins."""
        weights = self._diagonal_weights.astype(np.float32)
        units = _drawn(self._spins(states).astype(np.float32) @ weights[1:].T, rng)
        spins = _drawn(weights[0, :-1] + units @ weights[1:, :-1], rng)
        return (spins < 0) @ (1 << np.arange(self.num_qubits))

    @cached_property
    def _rows(self) -> list[slice]:
        ends = np.cumsum([0, *[1 + self.num_hidden] * 2, *[self.num_auxiliary] * 2]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def _diagonal_weights(self) -> np.ndarray:
        """On the diagonal, auxiliary units are just further hidden ones."""
        return self.weights[np.r_[self._rows[0], self._rows[2]]]

    def _spins(self, states: np.ndarray) -> np.ndarray:
        """The bit above the last qubit is 0, and so gives the 1 that multiplies a bias."""
        return 1.0 - 2 * (states[:, None] >> np.arange(self.num_qubits + 1) & 1)


def _free_energy(fields: np.ndarray) -> np.ndarray:
    sizes = abs(fields[:, 1:])
    return fields[:, 0] + (sizes + np.log((1 + np.exp(-2 * sizes)) / 2)).sum(axis=1)


def _free_energy_slopes(fields: np.ndarray) -> np.ndarray:
    slopes = np.tanh(fields)
    slopes[:, 0] = 1
    return slopes


def _drawn(fields: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.copysign(1, np.tanh(fields) + 1 - 2 * rng.random(fields.shape, dtype=np.float32))


def check_dense(num_qubits: int, *, is_matrix: bool) -> None:
    """Refuse a state that is too large to write out."""
    limit = MAX_MATRIX_QUBITS if is_matrix else MAX_VECTOR_QUBITS
    if num_qubits > limit:
        raise ValueError(
            f"Writing out this state of {num_qubits} qubits would take "
            f"2**{num_qubits * (1 + is_matrix)} numbers; the limit is {limit} qubits. "
            "NeuralDistillationEstimator's sampled methods have no such limit."
        )


def state_vector(machine: BoltzmannMachine) -> np.ndarray:
    """Return the normalised amplitudes of a pure machine, the largest of them positive."""
    check_dense(machine.num_qubits, is_matrix=False)
    states = np.arange(2**machine.num_qubits)
    batches = np.array_split(states, -(-len(states) // _ELEMENTS_AT_ONCE))
    logs = np.concatenate([machine.log_elements(batch, 0 * batch) for batch in batches])
    amplitudes = np.exp(logs - logs[logs.real.argmax()])
    return amplitudes / np.linalg.norm(amplitudes)


def density_matrix(machine: BoltzmannMachine) -> np.ndarray:
    """Return the matrix, with trace 1."""
    check_dense(machine.num_qubits, is_matrix=True)
    states = np.arange(size := 2**machine.num_qubits)
    log_trace, matrix = logsumexp(machine.diagonal(states)[0]), np.empty((size, size), complex)
    for rows in np.array_split(states, -(-(size**2) // _ELEMENTS_AT_ONCE)):
        pairs = Pairs(states, rows.repeat(size), np.tile(states, len(rows)))
        matrix[rows] = np.exp(machine.elements(pairs).logs - log_trace).reshape(-1, size)
    return (matrix + matrix.conj().T) / 2
