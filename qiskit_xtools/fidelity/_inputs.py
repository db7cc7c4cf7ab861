"""Checking a prepared circuit against an ideal one, and batches of such pairs."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.converters import circuit_to_dag, dag_to_circuit

from .._circuits import is_gate, leaves
from .._utils import check_shots, coerce_point, warn


@dataclass(frozen=True, eq=False)
class Pair:
    """Two circuits without their final measurements.

    Attributes:
        prepared: What the device runs.
        values: Its parameter values.
        ideal: The unitary circuit that it should match, bound.
        places: The qubit of ``prepared`` that matches each of ``ideal``.
    """

    prepared: QuantumCircuit
    values: np.ndarray
    ideal: QuantumCircuit
    places: tuple[int, ...]


def coerce_pair(prepared: Any, ideal: Any, values_1: Any = None, values_2: Any = None) -> Pair:
    """Check one pair."""
    _check_circuits(prepared, ideal)
    places = _places(prepared, ideal)
    values, ideal_values = (
        _values("values_1", values_1, prepared),
        _values("values_2", values_2, ideal),
    )
    is_compared = prepared is not ideal
    prepared = _unmeasured(prepared, is_compared=is_compared)
    ideal = _unmeasured(ideal.assign_parameters(ideal_values), is_compared=is_compared)
    if (missing := ideal.num_qubits - prepared.num_qubits) > 0:
        prepared = prepared.copy()
        prepared.add_register(QuantumRegister(missing))
    if other := next((s.name for s in leaves(ideal, set(ideal.qubits)) if not is_gate(s)), None):
        raise ValueError(
            f"The ideal circuit must be unitary, but it has a {other!r}. Only the prepared "
            "circuit may hold noise, resets, control flow or measurements before its end: pass "
            "plain gates, with any loop unrolled, as the second one."
        )
    return Pair(prepared, values, ideal, places)


def coerce_batch(circuits_1: Any, circuits_2: Any, values_1: Any, values_2: Any) -> list[Pair]:
    """Check the arguments of ``BaseStateFidelity.run``."""
    firsts, seconds = (
        list(c) if isinstance(c, list | tuple) else [c] for c in (circuits_1, circuits_2)
    )
    _check_circuits(*firsts, *seconds)
    if len(firsts) != len(seconds):
        raise ValueError(
            f"circuits_1 has {len(firsts)} circuits but circuits_2 has {len(seconds)}. They are "
            "compared in pairs, so the lengths must be equal."
        )
    rows = _rows("values_1", values_1, len(firsts)), _rows("values_2", values_2, len(firsts))
    return list(map(coerce_pair, firsts, seconds, *rows))


def coerce_shots(shots: Any, count: int) -> list[int]:
    """Return the shots of each of ``count`` pairs."""
    if np.ndim(shots) == 0:
        return [check_shots("shots", shots)] * count
    if len(shots) != count:
        raise ValueError(
            f"shots must be one number, or one for each of {count} pairs; got {shots}."
        )
    return [check_shots("shots", budget) for budget in shots]


def _check_circuits(*circuits: Any) -> None:
    for circuit in circuits:
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"A fidelity takes QuantumCircuits; got a {type(circuit).__name__}.")


def _rows(name: str, values: Any, count: int) -> Any:
    if values is None:
        return [None] * count
    if not isinstance(values, list | tuple | np.ndarray) or getattr(values, "ndim", 1) == 0:
        raise TypeError(f"{name} must be a sequence of parameter values; got {values!r}.")
    if not len(values):
        return [None] * count
    rows = [values] if isinstance(values[0], Number) else values
    if len(rows) != count:
        raise ValueError(f"{name} must have a row for each of {count} pairs; got {len(rows)}.")
    return rows


def _values(name: str, values: Any, circuit: QuantumCircuit) -> np.ndarray:
    if values is None and circuit.num_parameters:
        raise ValueError(
            f"The circuit {circuit.name!r} has {circuit.num_parameters} unbound parameters. Bind "
            f"them with assign_parameters, or give run their {name}."
        )
    return coerce_point(name, [] if values is None else values, circuit.num_parameters)


def _places(prepared: QuantumCircuit, ideal: QuantumCircuit) -> tuple[int, ...]:
    """Match the qubits, following the layout of a circuit that has been compiled."""
    ours, theirs = (
        circuit.layout.final_index_layout() if circuit.layout else list(range(circuit.num_qubits))
        for circuit in (prepared, ideal)
    )
    if not theirs:
        raise ValueError("The ideal circuit has no qubits.")
    is_equal = prepared.num_qubits == ideal.num_qubits
    if len(ours) != len(theirs) or (prepared.layout and ideal.layout and not is_equal):
        if is_equal:  # One was written for the device's own qubits.
            return tuple(range(ideal.num_qubits))
        raise ValueError(
            f"The prepared circuit has {prepared.num_qubits} qubits but the ideal one has "
            f"{ideal.num_qubits}. Make the widths equal."
        )
    places = np.arange(ideal.num_qubits)
    spare = np.setdiff1d(places, theirs)
    places[spare] = np.setdiff1d(np.arange(max(prepared.num_qubits, len(places))), ours)[
        : len(spare)
    ]
    places[theirs] = ours
    return tuple(places.tolist())


def _unmeasured(circuit: QuantumCircuit, *, is_compared: bool) -> QuantumCircuit:
    """Drop final measurements. Qiskit's own method also drops those that a condition reads."""
    if "measure" not in circuit.count_ops():
        return circuit
    dag, is_fenced = circuit_to_dag(circuit), True
    for node in reversed(list(dag.topological_op_nodes())):
        if node.name in ("barrier", "measure") and not any(dag.op_successors(node)):
            before = {other.name for other in dag.op_predecessors(node)}
            is_fenced &= node.name == "barrier" or before <= {"barrier", "measure"}
            dag.remove_op_node(node)
    if is_compared and circuit.layout and not is_fenced:
        warn(
            f"The circuit {circuit.name!r} was compiled with final measurements, so it may have "
            "lost the phase gates before them, which changes its state. Compile it without them, "
            "or put a barrier first."
        )
    return dag_to_circuit(dag, copy_operations=False)
