"""The gates of one stage as an isometry, evaluated for many sets of angles at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._circuits import GateFactor
from ..._utils import _bits

PullBack = Callable[[np.ndarray], np.ndarray]

# The most qubits in use at once in a staircase. A wider stage is a whole state vector. Chosen
# by hand: each further qubit makes a contraction 8 times as slow.
MAX_WIDTH = 8
# Up to this size, multiplying whole matrices takes fewer NumPy calls than sparse gates do.
# Chosen by hand, to cover the blocks of the default bond dimension.
_MOST_DENSE_ROWS = 8
# Fixed gates are merged until their product is this full. Chosen by hand: calls against arithmetic.
_MOST_ENTRIES_A_ROW = 16


class _Layer(NamedTuple):
    """Fixed gates F, alone or followed by a rotation cos + K sin: then F stacked on K F."""

    forward: Any
    backward: Any
    rotates: bool


class _Phases(NamedTuple):
    """A run of rotations about Zs. On a state vector, one pass does them all."""

    masks: list[int]

    def signs(self, size: int) -> np.ndarray:
        """Return each rotation's eigenvalue in a column."""
        return _bits.signs(np.arange(size)[:, None] & self.masks)


class _Dense(NamedTuple):
    """For each rotation: F, K F and K. Then the fixed gates after the last."""

    fixed: np.ndarray
    turned: np.ndarray
    generators: np.ndarray
    tail: np.ndarray


class Isometry:
    """Takes the qubits in use before a stage, adds new ones in state 0, and applies gates.

    Matrices have the axes (batch, output, input), and qubit 0 is the lowest bit of an index.

    Args:
        width: The qubits in use after the stage.
        inputs: Which of them were in use before, in rising order.
        gates: The gates, on those qubits.
    """

    def __init__(self, width: int, inputs: Sequence[int], gates: Sequence[GateFactor]) -> None:
        self.shape = 2**width, 2 ** len(inputs)
        self._kept_rows = _bits.subsets([1 << qubit for qubit in inputs])
        self._layers: list[Any] = []
        identity = scipy.sparse.eye_array(2**width, format="csr")
        pending = identity
        # A deep circuit repeats itself, and on many qubits each layer is large.
        known: dict[Any, _Layer] = {}
        key: tuple[Any, ...] = ()
        for gate in gates:
            if not key and not inputs and width > MAX_WIDTH and _turns_about_z(gate):
                if not self._layers or not isinstance(self._layers[-1], _Phases):
                    self._layers.append(_Phases([]))
                self._layers[-1].masks.append(sum(1 << qubit for qubit in gate.qubits))
                continue
            key += (gate.matrix.tobytes(), gate.qubits)
            if gate.angle is not None:
                if key not in known:
                    known[key] = _layer(pending, _embedded(gate, width) @ pending)
                self._layers.append(known[key])
                pending, key = identity, ()
            elif (pending := _embedded(gate, width) @ pending).nnz > _MOST_ENTRIES_A_ROW << width:
                self._layers.append(_layer(pending))
                pending, key = identity, ()
        if key:
            self._layers.append(_layer(pending))
        runs = {tuple(layer.masks): layer for layer in self._layers if isinstance(layer, _Phases)}
        self._signs = {masks: run.signs(2**width) for masks, run in runs.items()}
        kinds = {layer.forward.dtype for layer in self._layers if isinstance(layer, _Layer)}
        self.dtype = np.result_type(complex if runs else float, *kinds)

    def evaluate(self, angles: np.ndarray) -> tuple[np.ndarray, PullBack]:
        """Return the isometry for each column of ``angles``, which has a row a rotation.

        Also returns a function that takes a real function's derivatives by the conjugates of those
        matrices, and gives its derivatives by the angles.
        """
        if self.shape[0] > _MOST_DENSE_ROWS:
            matrices = self._gate_by_gate(angles)
            return matrices, partial(self._undo_gate_by_gate, angles, matrices)
        whole, partial_products = self._products(angles)

        def pull_back(slopes: np.ndarray) -> np.ndarray:
            bras = partial_products @ (_adjoint(whole) @ slopes)
            kets = self._dense.generators @ partial_products[..., self._kept_rows]
            return np.einsum("gbij,gbij->gb", bras.conj(), kets).real

        return whole[..., self._kept_rows], pull_back

    def linearised(self, angles: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        """Return the isometry for one set of angles, and a way to get its derivative by each."""
        whole, partial_products = self._products(angles[:, None])

        def derivatives() -> np.ndarray:
            kets = self._dense.generators @ partial_products[..., self._kept_rows]
            return (whole @ (_adjoint(partial_products) @ kets))[:, 0] / 2

        return whole[0][:, self._kept_rows], derivatives

    def _products(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole unitary, and the product of the gates up to each rotation."""
        halves, dense = angles[:, :, None, None] / 2, self._dense
        layers = np.cos(halves) * dense.fixed + np.sin(halves) * dense.turned
        if not len(layers):
            return np.repeat(dense.tail[None], angles.shape[1], axis=0), layers
        products = np.empty_like(layers)
        products[0] = layers[0]
        # For a lone matrix, dot has half the overhead of matmul.
        multiply: Any
        at: Any
        multiply, at = (np.dot, 0) if angles.shape[1] == 1 else (np.matmul, slice(None))
        for layer, (done, out) in zip(layers[1:, at], pairwise(products[:, at]), strict=True):
            multiply(layer, done, out)
        return dense.tail @ products[-1], products

    @cached_property
    def _dense(self) -> _Dense:
        rows, stacks = self.shape[0], []
        pending = identity = np.eye(rows, dtype=self.dtype)
        for layer in self._layers:
            pending = layer.forward @ pending
            if layer.rotates:
                stacks.append(pending)
                pending = identity
        fixed, turned = np.reshape(stacks, (-1, 2, 1, rows, rows)).swapaxes(0, 1).copy()
        return _Dense(fixed, turned, turned @ _adjoint(fixed), pending)

    def _gate_by_gate(self, angles: np.ndarray) -> np.ndarray:
        state = np.zeros((*self.shape, angles.shape[1]), dtype=self.dtype)
        state[self._kept_rows, np.arange(self.shape[1])] = 1
        cosines, sines, row = np.cos(angles / 2), np.sin(angles / 2), 0
        for layer in self._layers:
            if isinstance(layer, _Phases):
                signs, first, row = self._signs[tuple(layer.masks)], row, row + len(layer.masks)
                state = state * np.exp(-0.5j * (signs @ angles[first:row]))[:, None]
                continue
            images = _times(layer.forward, state)
            state = _mixed(images, cosines[row], sines[row]) if layer.rotates else images[0]
            row += layer.rotates
        return state.transpose(2, 0, 1)

    def _undo_gate_by_gate(
        self, angles: np.ndarray, matrices: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Walk back through the gates with the matrices and slopes together, storing nothing."""
        both, split = np.concatenate([matrices, slopes], axis=2).transpose(1, 2, 0), self.shape[1]
        cosines, sines = np.cos(angles / 2), np.sin(angles / 2)
        gradient, row = np.empty(angles.shape), len(angles)
        for layer in reversed(self._layers):
            if isinstance(layer, _Phases):
                signs, row, last = self._signs[tuple(layer.masks)], row - len(layer.masks), row
                gradient[row:last] = signs.T @ (both[:, 1].conj() * both[:, 0]).imag
                both = both * np.exp(0.5j * (signs @ angles[row:last]))[:, None]
                continue
            images = _times(layer.backward, both)
            if not layer.rotates:
                both = images[0]
                continue
            row -= 1
            bra, ket = images[1, :, split:].conj(), images[0, :, :split]
            gradient[row] = np.einsum("ijb,ijb->b", bra, ket).real
            both = _mixed(images, cosines[row], sines[row])
        return gradient


def _turns_about_z(gate: GateFactor) -> bool:
    return gate.angle is not None and bool(gate.matrix[0, 0])


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _times(stacked: Any, state: np.ndarray) -> np.ndarray:
    return (stacked @ state.reshape(len(state), -1)).reshape(-1, *state.shape)


def _mixed(images: np.ndarray, cosines: np.ndarray, sines: np.ndarray) -> np.ndarray:
    return images[0] * cosines + images[1] * sines


def _layer(*parts: Any) -> _Layer:
    forward = scipy.sparse.vstack(parts, format="csr")
    backward = scipy.sparse.vstack([part.conj().T for part in parts], format="csr")
    return _Layer(forward, backward, rotates=len(parts) == 2)


def _embedded(gate: GateFactor, width: int) -> Any:
    matrix = gate.matrix if gate.matrix.imag.any() else gate.matrix.real
    offsets = _bits.subsets([1 << qubit for qubit in gate.qubits])
    others = _bits.subsets([1 << q for q in range(width) if q not in gate.qubits])[:, None]
    rows, columns = np.nonzero(matrix)
    places = (others + offsets[rows]).ravel(), (others + offsets[columns]).ravel()
    entries = np.tile(matrix[rows, columns], len(others))
    return scipy.sparse.csr_array((entries, places), shape=(2**width,) * 2)
