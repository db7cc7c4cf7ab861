"""Content hashes of circuits and of noise models.

Names do not identify gates: two custom gates may share one, and all Pauli evolutions do. So the
hash follows definitions, except where parameters say everything and synthesis would be slow.

Checkpoints and shadows store these hashes, so none may depend on the names and ids that Qiskit
makes up, and changing one needs a new format version.
"""

from __future__ import annotations

import json
import pickle
import re
import uuid
from typing import Any

import numpy as np
from qiskit.circuit import (
    Barrier,
    ClassicalRegister,
    Delay,
    ForLoopOp,
    IfElseOp,
    Measure,
    QuantumCircuit,
    Reset,
    SwitchCaseOp,
    WhileLoopOp,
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

from .._cache import digest
from ._unroll import available_definition

_GIVEN_BY_NUMBERS = (DiagonalGate, Initialize, StatePreparation, UnitaryGate)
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
        if step.is_standard_gate() and step.label is None:
            words += map(str, step.params)
        else:
            content = (
                list(map(str, step.params))
                if step.is_standard_gate()
                else _describe(step.operation, index)
            )
            clbits = [index[bit] for bit in step.clbits]
            others.append((len(words), len(qubits), clbits, step.label, content))
    words += [parameter.name for parameter in circuit.parameters]
    registers = [_bits_of(register, index) for register in circuit.cregs]
    sizes = circuit.num_qubits, circuit.num_clbits, registers, circuit.num_parameters
    text = _MADE_UP_NAME.sub("circuit", "\0".join(words)).encode()
    places = np.fromiter(map(index.__getitem__, qubits), dtype=np.int32)
    return digest(sizes, str(circuit.global_phase), text, places, others)


def noise_fingerprint(model: Any) -> bytes:
    """Hash an Aer noise model, to 9 places so that another machine's rounding makes no change."""
    text = json.dumps(model.to_dict(serializable=True)["errors"])
    errors = json.loads(text, parse_float=lambda number: round(float(number), 9) + 0.0)
    return digest(sorted(json.dumps({**error, "id": None}, sort_keys=True) for error in errors))


def _describe(operation: Any, index: dict[Any, int]) -> Any:
    if isinstance(operation, Barrier | Measure | Reset):
        return None
    if isinstance(operation, Delay):
        return str(operation.duration), operation.unit
    if isinstance(operation, ForLoopOp | IfElseOp | SwitchCaseOp | WhileLoopOp):
        return _control_of(operation, index), list(map(fingerprint, operation.blocks))
    if type(operation) in _GIVEN_BY_NUMBERS:
        return digest(np.array(operation.params))
    if isinstance(operation, PauliEvolutionGate):
        return _serialised((operation.operator, operation.synthesis)), str(operation.time)
    if isinstance(operation, HamiltonianGate):
        return digest(operation.params[0]), str(operation.params[1])
    if (definition := available_definition(operation)) is not None:
        return type(operation).__name__, fingerprint(definition)
    return _serialised(operation)


def _control_of(operation: Any, index: dict[Any, int]) -> Any:
    """Describe what decides which blocks run."""
    if isinstance(operation, ForLoopOp):
        return str(operation.params[:2])
    if isinstance(operation, SwitchCaseOp):
        cases = [values for values, _ in operation.cases_specifier()]
        return _bits_of(operation.target, index), cases
    if isinstance(operation.condition, tuple):
        return _bits_of(operation.condition[0], index), int(operation.condition[1])
    return _bits_of(operation.condition, index)


def _bits_of(source: Any, index: dict[Any, int]) -> Any:
    """Describe a bit, a register or an expression in them by the bits' positions."""
    if not isinstance(source, expr.Expr):
        return [
            index[bit] for bit in (source if isinstance(source, ClassicalRegister) else [source])
        ]
    text = repr(source)
    for variable in expr.iter_vars(source):
        text = text.replace(repr(variable), str(variable.name or _bits_of(variable.var, index)))
    return text


def _serialised(content: Any) -> bytes:
    """Equal pickles mean equal content. They are only hashed: never stored, never loaded."""
    try:
        return digest(pickle.dumps(content))
    except (AttributeError, TypeError, pickle.PicklingError):
        return uuid.uuid4().bytes
