"""The tensors of a circuit's state."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import coerce_state, compressed, reordered
from ._converter import MPSConverter


def circuit_to_mps(circuit: QuantumCircuit) -> list[np.ndarray]:
    """Return the state of a bound circuit as a tensor for each qubit, up to a global phase.

    Args:
        circuit: Any that :class:`MPSEstimator` takes, with no unbound parameter.

    Returns:
        Left-canonical tensors from qubit 0 on, with the axes (left bond, qubit, right bond). The
        bonds are as small as rounding allows.

    Raises:
        TypeError: If it is not a circuit.
        ValueError: If it has unbound parameters, or cannot be contracted cheaply.

    Example:
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> [tensor.shape for tensor in circuit_to_mps(bell)]
        [(1, 2, 2), (2, 2, 1)]
    """
    chain = MPSConverter().chain(circuit)
    if circuit.num_parameters:
        raise ValueError("The circuit has unbound parameters. Pass the circuit of a result.")
    tensors, _ = chain.evaluate(np.zeros(0))
    if chain.is_one_tensor:
        return coerce_state(tensors[0].ravel(), chain.order[::-1])
    return compressed(reordered(compressed(tensors), np.argsort(chain.order).tolist()))
