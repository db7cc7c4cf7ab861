"""The order of the qubits along the chain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap

from ..._circuits import chain_order, indexed_steps
from ..._utils import is_integer


def order_of(order: Any, qubits: Sequence[int]) -> list[int]:
    """Return the place in ``qubits`` of each site, from a circuit, a coupling map or a list."""
    if isinstance(order, QuantumCircuit | CouplingMap):
        if isinstance(order, CouplingMap):
            links = list(order.get_edges())
        else:
            links = [on for step, on in indexed_steps(order) if not step.is_directive()]
        place = {qubit: at for at, qubit in enumerate(qubits)}
        pairs = [(a, b) for on in links for a in on for b in on if a in place and b in place]
        return [place[qubit] for qubit in chain_order(qubits, (p for p in pairs if p[0] != p[1]))]
    listed = list(range(len(qubits))) if order is None else order
    if not isinstance(listed, Iterable) or not all(map(is_integer, listed := list(listed))):
        raise TypeError(
            f"order must be a circuit, a CouplingMap or a list of qubits; got {order!r}."
        )
    if sorted(listed) != list(range(len(qubits))):
        raise ValueError(f"order must list each of the {len(qubits)} qubits once; got {order!r}.")
    return list(map(int, listed))


def check_order(order: Any, width: int) -> Any:
    """Return the user's order, unless it cannot be one for data of that width."""
    if isinstance(order, QuantumCircuit | CouplingMap):
        size = order.size() if isinstance(order, CouplingMap) else order.num_qubits
        if size != width:
            raise ValueError(f"order has {size} qubits, and the data have {width}.")
        return order
    return order_of(order, range(width))
