"""Matrix product states as lists of tensors with the axes (left bond, qubit, right bond)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector

from ._chains import left_canonical, mirrored, normalised
from ._mps_foreign import foreign_tensors

# Schmidt values below this are rounding: it is 45 times a double's precision.
_ROUNDING = 1e-14
_ACCEPTED_STATES = (
    "state must be a Statevector, an array of amplitudes, a list of tensors, or a matrix product "
    "state of TeNPy, quimb or Aer"
)


def coerce_state(state: Any, order: Sequence[int]) -> list[np.ndarray]:
    """Read a state vector, or a tensor a qubit, as left-canonical tensors in ``order``."""
    num_qubits = len(order)
    if isinstance(state, QuantumCircuit | str):
        raise TypeError(
            f"{_ACCEPTED_STATES}; got a {type(state).__name__}. Pass Statevector(...) of it."
        )
    state = foreign_tensors(state) or state
    if isinstance(state, list | tuple) and len(state) and not np.isscalar(state[0]):
        return reordered(left_canonical(_checked_tensors(state, num_qubits)), order)
    vector = _numbers(state.data if isinstance(state, Statevector) else state)
    if vector.shape != (2**num_qubits,):
        raise ValueError(
            f"state must be a state vector of length 2**{num_qubits}, or a list of {num_qubits} "
            f"tensors; got an array of shape {vector.shape}."
        )
    rest = vector.reshape([2] * num_qubits).T.transpose(order).reshape(1, -1)
    tensors = []
    for _ in order:
        tensor, rest = _factorised(rest.reshape(len(rest), 2, -1))
        tensors.append(tensor)
    return tensors


def as_one_tensor(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Multiply a chain out."""
    return [reduce(lambda done, tensor: np.tensordot(done, tensor, 1), tensors).reshape(1, -1, 1)]


def compressed(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the state left-canonical, without the Schmidt values that are rounding error."""
    rest, kept = np.ones((1, 1)), []
    for tensor in mirrored(left_canonical(mirrored(tensors))):
        isometry, rest = _factorised(np.tensordot(rest, tensor, 1))
        kept.append(isometry)
    return kept


def reordered(tensors: list[np.ndarray], order: Sequence[int]) -> list[np.ndarray]:
    """Bring tensors into ``order``, by exchanging neighbours."""
    ranks = np.argsort(order).tolist()
    if ranks == sorted(ranks, reverse=True):
        return left_canonical(mirrored(tensors))
    while ranks != sorted(ranks):
        # With the rest of the chain orthonormal, the singular values are Schmidt values.
        tensors = mirrored(left_canonical(mirrored(tensors)))
        for at in range(len(ranks) - 1):
            pair = np.tensordot(tensors[at], tensors[at + 1], 1)
            if ranks[at] > ranks[at + 1]:
                pair, ranks[at : at + 2] = pair.swapaxes(1, 2), (ranks[at + 1], ranks[at])
            tensors[at], rest = _factorised(pair.reshape(len(pair), 2, -1))
            tensors[at + 1] = rest.reshape(len(rest), 2, -1)
    return tensors


def _factorised(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split off an isometry whose right bond is as small as can be, and the normalised rest."""
    rows, weights, rest = np.linalg.svd(normalised(tensor).reshape(2 * len(tensor), -1), False)
    kept = weights > _ROUNDING
    return rows[:, kept].reshape(len(tensor), 2, -1), weights[kept, None] * rest[kept]


def _checked_tensors(state: Sequence[Any], num_qubits: int) -> list[np.ndarray]:
    if len(state) != num_qubits:
        raise ValueError(f"state has {len(state)} tensors for {num_qubits} qubits.")
    tensors, bond = [_numbers(tensor) for tensor in state], 1
    for site, tensor in enumerate(tensors):
        is_last = site == num_qubits - 1
        if tensor.ndim != 3 or tensor.shape[:2] != (bond, 2) or (is_last and tensor.shape[2] != 1):
            raise ValueError(
                f"Tensor {site} of state must have the shape ({bond}, 2, {1 if is_last else 'D'}),"
                f" for (left bond, qubit, right bond); got {tensor.shape}."
            )
        bond = tensor.shape[2]
    return tensors


def _numbers(given: Any) -> np.ndarray:
    try:
        array = np.array(given, dtype=complex)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{_ACCEPTED_STATES}; got a {type(given).__name__}.") from error
    if not np.isfinite(array).all():
        raise ValueError("state holds NaN or infinity.")
    return array if array.imag.any() else array.real
