"""Circuits without what simulators and ``inverse`` cannot take: boxes, stretches and the like."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import StatePreparation

from ._decompose import definition_of


def without_scheduling(circuit: QuantumCircuit) -> QuantumCircuit:
    """Open each box, and drop each delay whose length only a device's scheduler could settle."""
    if not any(map(_needs_scheduler, circuit.data)):
        return circuit
    plain = circuit.copy_empty_like(vars_mode="drop")
    for variable in circuit.iter_declared_vars():
        plain.add_uninitialized_var(variable)
    for step in circuit.data:
        if step.name == "box":
            body = without_scheduling(step.operation.body)
            plain.compose(body, step.qubits, step.clbits, inplace=True, inline_captures=True)
        elif not _needs_scheduler(step):
            plain.append(step)
    return plain


def invertible(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the same gates, with each in a form that has an inverse if any form does."""
    plain = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
    for step in without_scheduling(circuit).data:
        if not step.is_standard_gate():
            step = step.replace(operation=_invertible(step.operation))
        plain.append(step)
    return plain


def _needs_scheduler(step: CircuitInstruction) -> bool:
    return step.name == "box" or (step.name == "delay" and isinstance(step.params[0], expr.Expr))


def _invertible(operation: Any) -> Any:
    if not isinstance(operation, Instruction):  # A Clifford, say.
        return definition_of(operation).to_gate()
    # Qiskit's inverse forgets normalize=True, and then refuses a norm that is off by 1e-10.
    if isinstance(operation, StatePreparation) and operation.name == "state_preparation":
        given = operation._params_arg
        if isinstance(given, list | np.ndarray) and abs(np.linalg.norm(given) - 1) > 1e-10:
            return StatePreparation(np.divide(given, np.linalg.norm(given)))
    return operation
