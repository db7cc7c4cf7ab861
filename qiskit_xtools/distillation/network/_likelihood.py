"""The likelihood of records under a machine, its gradient, and its Fisher information."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ...execution import Calibration
from ..data import BasisCounts, confused
from ._boltzmann import BoltzmannMachine, Pairs
from ._normalisers import ExactTrace
from ._paulis import Product, through_paulis
from ._projectors import projectors

# Chosen by hand: about three for each parameter of the largest default machine.
_MOST_SCORES = 6000
# Complex numbers in one batch of scores: 64 MB.
_MOST_NUMBERS = 2**22
# Rounding can take an impossible outcome's probability below zero.
_TINY = 1e-100


class Likelihood:
    """The rows of some records. Counts are given apart, so that subsets and resamples share it."""

    def __init__(self, records: BasisCounts, *, by_paulis: bool = False) -> None:
        self._true: Any
        self._pairs, self._true = (through_paulis if by_paulis else projectors)(records)
        self._use(self._true)

    def misread(self, calibration: Calibration | None) -> Likelihood:
        """Return the likelihood under readout error. The records must hold every outcome."""
        if calibration is None:
            return self
        other = copy.copy(self)
        if isinstance(true := self._true, Product):
            other._use(Product(confused(true.left, calibration), true.right))
        else:
            other._use(confused(true, calibration))
        return other

    def _use(self, matrix: Any) -> None:
        # A dense product is assumed to be the faster one once an eighth of the entries are filled.
        is_dense = not isinstance(matrix, Product) and matrix.nnz > np.prod(matrix.shape) / 8
        self._matrix = matrix.toarray() if is_dense else matrix
        self._transposed = self._matrix.transpose()

    @property
    def states(self) -> np.ndarray:
        """The basis states that the records involve."""
        return self._pairs.states

    def log_probabilities(self, machine: BoltzmannMachine, trace: ExactTrace) -> np.ndarray:
        """Return one for each row."""
        logs = machine.elements(self._pairs).logs
        shift = logs.real.max()
        sums = _sums(self._matrix, np.exp(logs - shift))
        return np.log(sums) + shift - trace.logarithm(machine)[0]

    def loss(
        self, machine: BoltzmannMachine, trace: ExactTrace, counts: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood, and its gradient."""
        elements = machine.elements(self._pairs)
        shift, shots = elements.logs.real.max(), counts.sum()
        values = np.exp(elements.logs - shift)
        sums = _sums(self._matrix, values)
        by_real, by_imaginary = (self._transposed @ (counts / sums)).reshape(2, -1)
        log_trace, trace_gradient = trace.logarithm(machine)
        gradient = shots * trace_gradient - elements.pull_back(
            values * (by_real - 1j * by_imaginary)
        )
        return float(shots * (log_trace - shift) - counts @ np.log(sums)), gradient

    def information(
        self, machine: BoltzmannMachine, counts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the covariance of the shots' scores, times their number, from enough of them."""
        shares, size = counts / counts.sum(), len(machine.parameters)
        if len(shares) > 2 * _MOST_SCORES:
            shares = rng.multinomial(_MOST_SCORES, shares) / _MOST_SCORES
        rows = np.flatnonzero(shares)
        if len(self._pairs.rows) * size <= _MOST_NUMBERS or isinstance(self._matrix, Product):
            scores = _scores(machine, self._pairs, self._matrix[rows])
        else:
            numbers = size * self._matrix.size * len(rows) // len(counts)
            batches = np.array_split(rows, min(numbers // _MOST_NUMBERS + 1, len(rows)))
            scores = np.vstack([self._scores_of(machine, batch) for batch in batches])
        scores -= shares[rows] @ scores
        scores *= np.sqrt(shares[rows] * counts.sum())[:, None]
        return scores.T @ scores

    def _scores_of(self, machine: BoltzmannMachine, rows: np.ndarray) -> np.ndarray:
        matrix, states = self._matrix[rows], self._pairs.states
        first, second = self._pairs.rows, self._pairs.columns
        used = np.unique(matrix.nonzero()[1] % len(first))
        pairs = Pairs.of(states[first[used]], states[second[used]])
        return _scores(machine, pairs, matrix[:, np.r_[used, used + len(first)]])


def _sums(matrix: Any, values: np.ndarray) -> np.ndarray:
    return np.maximum(matrix @ np.concatenate([values.real, values.imag]), _TINY)


def _scores(machine: BoltzmannMachine, pairs: Pairs, matrix: Any) -> np.ndarray:
    """Return the gradient of each row's log-probability, but for the trace."""
    elements = machine.elements(pairs)
    values = np.exp(elements.logs - elements.logs.real.max())
    slopes = elements.jacobian() * values[:, None]
    return matrix @ np.vstack([slopes.real, slopes.imag]) / _sums(matrix, values)[:, None]
