"""A circuit as the simulator takes it: flat, and without its idle qubits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import StatePreparation
from qiskit.converters import circuit_to_dag, dag_to_circuit

from ..._circuits import is_gate, leaves


@dataclass(frozen=True, eq=False)
class Unrolled:
    """A circuit without its idle qubits, with the states that it loads taken out in front.

    Attributes:
        circuit: What follows the loads.
        wires: The original qubit behind each of the circuit's.
        initial_states: Amplitudes to set on the given qubits of ``circuit``, with no synthesis.
        is_unitary: Whether ``circuit`` holds only gates.
    """

    circuit: QuantumCircuit
    wires: tuple[int, ...]
    initial_states: list[tuple[np.ndarray, list[int]]]
    is_unitary: bool


def unroll(circuit: QuantumCircuit) -> Unrolled:
    """Unroll a circuit that starts from all zeros."""
    flat, initial_states, is_unitary = circuit.copy_empty_like(), [], True
    fresh = set(circuit.qubits)
    for step in leaves(circuit, fresh):
        if step.name == "state_preparation" and isinstance(step.operation, StatePreparation):
            amplitudes = np.array(step.params, dtype=complex)
            initial_states.append((amplitudes / np.linalg.norm(amplitudes), step.qubits))
        else:
            flat.append(step, copy=False)
            is_unitary &= is_gate(step)
    wires = tuple(index for index, qubit in enumerate(circuit.qubits) if qubit not in fresh)
    if fresh:
        dag = circuit_to_dag(flat, copy_operations=False)
        dag.remove_qubits(*fresh)
        flat = dag_to_circuit(dag, copy_operations=False)
    placed = [(state, [flat.find_bit(qubit).index for qubit in on]) for state, on in initial_states]
    return Unrolled(flat, wires, placed, is_unitary)
