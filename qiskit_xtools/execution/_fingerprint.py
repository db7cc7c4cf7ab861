"""A content hash of a circuit.

Names do not identify gates: two custom gates may share one, and all Pauli evolutions do. So the
hash follows definitions, except where parameters say everything and synthesis would be slow.
"""

from __future__ import annotations

import pickle
import uuid
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, Delay, Measure, QuantumCircuit, Reset
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
)

from .._cache import digest
from ._unroll import available_definition

_GIVEN_BY_NUMBERS = (DiagonalGate, Initialize, StatePreparation, UnitaryGate)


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
        if step.is_standard_gate() and step.label is None:
            words += map(str, step.params)
        else:
            content = (
                list(map(str, step.params))
                if step.is_standard_gate()
                else _describe(step.operation)
            )
            clbits = [index[bit] for bit in step.clbits]
            others.append((len(words), len(qubits), clbits, step.label, content))
    words += [parameter.name for parameter in circuit.parameters]
    registers = circuit.num_qubits, circuit.clbits, circuit.cregs, circuit.num_parameters
    places = np.fromiter(map(index.__getitem__, qubits), dtype=np.int32)
    return digest(registers, str(circuit.global_phase), "\0".join(words).encode(), places, others)


def _describe(operation: Any) -> Any:
    if isinstance(operation, Barrier | Measure | Reset):
        return None
    if isinstance(operation, Delay):
        return str(operation.duration), operation.unit
    if type(operation) in _GIVEN_BY_NUMBERS:
        return digest(np.array(operation.params))
    if isinstance(operation, PauliEvolutionGate):
        return _serialised((operation.operator, operation.synthesis)), str(operation.time)
    if isinstance(operation, HamiltonianGate):
        return digest(operation.params[0]), str(operation.params[1])
    if (definition := available_definition(operation)) is not None:
        return type(operation), fingerprint(definition)
    return _serialised(operation)


def _serialised(content: Any) -> bytes:
    """Equal pickles mean equal content. They are only hashed: never stored, never loaded."""
    try:
        return digest(pickle.dumps(content))
    except (AttributeError, TypeError, pickle.PicklingError):
        return uuid.uuid4().bytes
