"""The content hash of a circuit.

Names do not identify gates: two custom gates may share one, and all Pauli evolutions do. So the
hash follows definitions, except where a few fields say everything and synthesis would be slow.
Checkpoints store it, so it uses no class's name and none of the names that Qiskit makes up.
"""

from __future__ import annotations

import re
import uuid
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    ClassicalRegister,
    Clbit,
    ControlFlowOp,
    Delay,
    Duration,
    Gate,
    Measure,
    Operation,
    ParameterExpression,
    QuantumCircuit,
    Reset,
    SwitchCaseOp,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
)
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from .._utils import digest
from ._decompose import available_definition

_GIVEN_BY_NUMBERS = (DiagonalGate, Initialize, StatePreparation, UnitaryGate)
_EXPRESSION_FIELDS = ("value", "op", "operand", "left", "right", "target", "index", "name")
_MADE_UP_NAME = re.compile(r"circuit-\d+(-\d+)?")


def fingerprint(circuit: QuantumCircuit) -> bytes:
    """Hash what a circuit does. Parameters count by name and order, and its own name does not."""
    index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    # Flat lists, since this runs on every call of an optimiser's loop.
    words: list[str] = []
    qubits: list[Any] = []
    others = []
    for step in circuit.data:
        words.append(step.name)
        qubits += step.qubits
        if is_standard := step.is_standard_gate():
            words += map(str, step.params)
        if not is_standard or step.label is not None:
            content = None if is_standard else _operation_fields(step.operation, index)
            clbits = [index[bit] for bit in step.clbits]
            others.append((len(words), len(qubits), clbits, step.label, content))
    words += [parameter.name for parameter in circuit.parameters]
    registers = _fields(circuit.cregs, index)
    sizes = circuit.num_qubits, circuit.num_clbits, registers, circuit.num_parameters
    text = _MADE_UP_NAME.sub("circuit", "\0".join(words)).encode()
    places = np.fromiter(map(index.__getitem__, qubits), dtype=np.int32)
    return digest(sizes, str(circuit.global_phase), text, places, others)


def _operation_fields(operation: Any, index: dict[Any, int]) -> Any:
    if isinstance(operation, Barrier | Measure | Reset):
        return None
    if type(operation) in _GIVEN_BY_NUMBERS:
        return np.array(operation.params)
    fields: Any
    if isinstance(operation, Delay):
        fields = operation.duration, operation.unit
    elif isinstance(operation, SwitchCaseOp):
        fields = operation.target, list(operation.cases_specifier())
    elif isinstance(operation, ControlFlowOp):
        names = "params", "condition", "duration", "annotations"
        fields = [getattr(operation, name, None) for name in names]
    elif isinstance(operation, PauliEvolutionGate) and _is_trotterised(operation):
        fields = operation.operator, operation.time, operation.synthesis.settings
    elif isinstance(operation, HamiltonianGate):
        fields = operation.params
    elif (fields := available_definition(operation)) is None:
        has_matrix = isinstance(operation, Gate) and not operation.is_parameterized()
        matrix = operation.to_matrix() if has_matrix and hasattr(operation, "__array__") else None
        attributes = getattr(operation, "__dict__", {})
        fields = matrix, {key: attributes[key] for key in attributes.keys() - {"_name"}}
    return _fields(fields, index)


def _is_trotterised(gate: PauliEvolutionGate) -> bool:
    """Tell whether a Pauli evolution's synthesis is all in its settings."""
    if type(gate.synthesis) not in (LieTrotter, SuzukiTrotter):
        return False
    try:
        return bool(gate.synthesis.settings)
    except NotImplementedError:  # It holds a function of the user's.
        return False


def _fields(value: Any, index: dict[Any, int]) -> Any:
    """Reduce a value to what :func:`digest` takes. One that hides its content equals nothing."""
    if value is None or isinstance(value, str | int | float | complex | np.number):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value
    if isinstance(value, Duration):
        return value.value(), value.unit()
    if isinstance(value, ParameterExpression | Enum | range) or value is CASE_DEFAULT:
        return str(value)
    if isinstance(value, list | tuple | np.ndarray | ClassicalRegister):
        return [_fields(item, index) for item in value]
    if isinstance(value, Mapping):
        return _fields(sorted(value.items(), key=lambda item: str(item[0])), index)
    if isinstance(value, Clbit):
        return index[value]
    if isinstance(value, QuantumCircuit):
        return fingerprint(value)
    if isinstance(value, SparsePauliOp):
        return _fields((value.paulis.x, value.paulis.z, value.paulis.phase, value.coeffs), index)
    if isinstance(value, SparseObservable):
        return value.to_sparse_list()
    if isinstance(value, expr.Expr):
        parts = {name: getattr(value, name, None) for name in _EXPRESSION_FIELDS}
        parts |= {"op": str(parts["op"]), "type": str(value.type)}
        return _fields((parts, None if parts["name"] else getattr(value, "var", None)), index)
    if isinstance(value, Operation):
        alone = QuantumCircuit(value.num_qubits, value.num_clbits)
        alone.append(value, alone.qubits, alone.clbits)
        return fingerprint(alone)
    if hasattr(value, "__dict__") and not callable(value):
        return _fields(vars(value), index)
    return uuid.uuid4().hex
