"""The likeliest of all density matrices, for a few qubits that were measured in every basis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..._utils import one_blas_thread, stop_if_cancelled
from ...execution import Calibration
from ..data import BasisCounts

# Chosen by hand: 7 qubits would take 2,187 circuits, and a chain describes them with far fewer.
MOST_QUBITS_UNRESTRICTED = 6
# I, Z, X and Y, each as a row of its entries.
_PAULIS = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1j, 1j, 0]])
# Chosen by hand for speed. An epoch's steps share one scaling; the last number is in nats.
_STEPS_AN_EPOCH, _MOST_EPOCHS, _LEAST_GAIN = 25, 100, 0.02
# Rounding can take an impossible outcome's probability below zero.
_TINY = 1e-100


def is_complete(records: BasisCounts) -> bool:
    """Tell whether the records are narrow enough, and hold every basis."""
    width = records.num_qubits
    return width <= MOST_QUBITS_UNRESTRICTED and len(records.starts) == 3**width


@dataclass(frozen=True, eq=False)
class MatrixFitter:
    """Fits density matrices to one set of records, through the readout error if that is given.

    The chances of all ``6^n`` results follow from the matrix by one small map on each qubit.
    """

    records: BasisCounts
    calibration: Calibration | None = None

    def log_probabilities(self, matrix: np.ndarray) -> np.ndarray:
        """Return one for each row of the records."""
        return np.log(_chances(matrix, self._effects())[self._places()])

    @one_blas_thread()
    def fit(self, counts: np.ndarray | None = None, start: np.ndarray | None = None) -> np.ndarray:
        """Maximise the likelihood of the records, or of other counts in their rows.

        It is concave in the matrix, so ``start`` changes only the time that this takes.
        """
        counts = self.records.counts if counts is None else counts
        width, size, shots = self.records.num_qubits, 2**self.records.num_qubits, counts.sum()
        table, effects = np.bincount(self._places(), counts, 6**width), self._effects()
        # About what shot noise does to an eigenvalue.
        noise = np.sqrt(size / shots) / 10
        # A step cannot revive an eigenvalue of 0, so none starts there.
        matrix = np.eye(size) / size if start is None else start + noise * np.eye(size) / size
        loss = np.inf
        for _ in range(_MOST_EPOCHS):
            stop_if_cancelled()
            last, (matrix, loss) = loss, _epoch(matrix, table, effects, noise)
            if last - loss < _LEAST_GAIN:
                break
        return matrix / matrix.trace().real

    def refit(self, fitted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the matrix that a resample of the shots and of the calibration leads to."""
        calibration = self.calibration and self.calibration.redrawn(rng)
        return MatrixFitter(self.records.resampled(rng), calibration).fit(start=fitted)

    def _places(self) -> np.ndarray:
        """Return each row's result, with a digit in base 6 for each qubit's letter and outcome."""
        records, qubits = self.records, np.arange(self.records.num_qubits)
        rotated, in_y, outcomes = (
            masks[:, None] >> qubits & 1
            for masks in (records.rotated, records.in_y, records.outcomes)
        )
        return (2 * (rotated + in_y) + outcomes) @ 6**qubits

    def _effects(self) -> np.ndarray:
        """Return each result's chance from the means of I, Z, X and Y, the highest qubit first."""
        ideal = np.tile(np.eye(2), (self.records.num_qubits, 1, 1))
        confusion = ideal if self.calibration is None else self.calibration.confusion[::-1]
        true = np.c_[np.ones(6), np.kron(np.eye(3), [[1], [-1]])] / 2
        return np.kron(np.eye(3), confusion) @ true


def _epoch(
    matrix: np.ndarray, table: np.ndarray, effects: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Take L-BFGS steps in ``T``, where the matrix is ``T T^dagger``. Return it, and its loss."""
    weights, vectors = np.linalg.eigh(matrix.astype(complex))
    weights, shots = np.maximum(weights, 0), table.sum()
    # A column of T matters as the root of its eigenvalue. This scaling evens that out.
    origin, scales = vectors * np.sqrt(weights), 1 / np.sqrt(shots * (weights + noise))

    def factor_at(step: np.ndarray) -> np.ndarray:
        return origin + step.view(complex).reshape(origin.shape) * scales

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        factor = factor_at(step)
        moved = factor @ factor.conj().T
        chances = _chances(moved, effects)
        slopes = 2 * (shots * factor - _pulled_back(table / chances, effects) @ factor) * scales
        # With the trace in place of its logarithm, the least loss is at a trace of 1.
        value = shots * moved.trace().real - table @ np.log(chances)
        return value, slopes.ravel().view(float)

    options = {"maxiter": _STEPS_AN_EPOCH, "ftol": 1e-15, "gtol": 1e-4}
    found = minimize(loss, np.zeros(2 * origin.size), jac=True, method="L-BFGS-B", options=options)
    factor = factor_at(found.x)
    return factor @ factor.conj().T, found.fun


def _chances(matrix: np.ndarray, effects: np.ndarray) -> np.ndarray:
    width = len(effects)
    by_qubit = matrix.reshape((2,) * 2 * width).transpose(_paired_axes(width))
    means = _on_each_qubit([_PAULIS.conj()] * width, by_qubit).real
    return np.maximum(_on_each_qubit(effects, means), _TINY)


def _pulled_back(weights: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return the sum of each result's operator, times its weight."""
    width = len(effects)
    by_qubit = _on_each_qubit([_PAULIS.T] * width, _on_each_qubit(effects.mT, weights))
    order = np.argsort(_paired_axes(width))
    return by_qubit.reshape((2,) * 2 * width).transpose(order).reshape(2**width, -1)


def _paired_axes(width: int) -> np.ndarray:
    """Return the order of a matrix's bits that puts each qubit's row and column side by side."""
    return np.arange(2 * width).reshape(2, -1).T.ravel()


def _on_each_qubit(maps: Iterable[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a Kronecker product. Each factor takes the first axis, and makes it the last."""
    for each in maps:
        values = values.reshape(each.shape[1], -1).T @ each.T
    return values.ravel()
