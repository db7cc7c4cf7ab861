"""Undoing a gate with one more gate of its kind, so that the two have the same noise.

Devices lack most inverses, and take no negative angle. But one-qubit gates on either side turn
nearly every native gate into its inverse. The gate itself is then kept, and with it its label.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import RZGate, UnitaryGate, XGate, YGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitWeylDecomposition
from qiskit.transpiler import Target, generate_preset_pass_manager

from ..._circuits import fingerprint
from ..._utils import MANY_ENTRIES, BoundedCache
from ._passes import run_transpiler

# Gates, each with its places among the qubits of the gate to undo.
Steps = list[tuple[Gate, Sequence[int]]]

# That of a Toffoli gate. Devices have none wider, and a candidate is checked by its matrix.
_MOST_QUBITS_CHECKED = 3
_known: BoundedCache[Steps] = BoundedCache(MANY_ENTRIES)


def inverse_steps(gate: Gate, target: Target | None) -> Steps:
    """Return gates of the target that undo one, of which only one is as wide as it."""
    names = None if target is None else frozenset(target.operation_names)
    circuit = _circuit([(gate, range(gate.num_qubits))], gate.num_qubits)
    key = fingerprint(circuit), tuple(circuit.parameters), gate.label, names
    return _known.get(key, lambda: _search(gate, circuit, target))


def _search(gate: Gate, forward: QuantumCircuit, target: Target | None) -> Steps:
    width = gate.num_qubits
    for steps in _cheap_candidates(gate) if width <= _MOST_QUBITS_CHECKED else ():
        if _undoes(steps, forward):
            return _translated(steps, target)
    inverse = gate.inverse()
    if target is None or inverse.name in target.operation_names or gate.name not in target:
        inverse = inverse.to_mutable()
        inverse.label = gate.label
        return [(inverse, range(width))]
    for steps in _weyl_candidates(gate) if width == 2 and not gate.is_parameterized() else ():
        if _undoes(steps, forward):
            return _translated(steps, target)
    raise ValueError(
        f"Extrapolation has to undo the gate {gate.name}, and no single gate of the target can. "
        "Compile the circuit without that gate, or turn extrapolation off."
    )


def _cheap_candidates(gate: Gate) -> Iterator[Steps]:
    """Yield what might undo a gate, with the fewest added pulses first."""
    itself: Any = gate, range(gate.num_qubits)
    yield [itself]
    if gate.name in ("gpi2", "ms"):  # IonQ's, whose first parameter is a phase in whole turns.
        yield [(type(gate)(gate.params[0] + 0.5, *gate.params[1:], label=gate.label), itself[1])]
    for pauli in (RZGate(np.pi), XGate())[: gate.num_qubits]:
        for place in range(gate.num_qubits):
            yield [(pauli, [place]), itself, (pauli, [place])]


def _weyl_candidates(gate: Gate) -> Iterator[Steps]:
    """With ``G = L exp(i(a XX + b YY + c ZZ)) R``, Paulis negate the core if c = 0 or a = pi/4."""
    weyl = TwoQubitWeylDecomposition(Operator(gate).data, fidelity=None)
    x, y, z, one = XGate().to_matrix(), YGate().to_matrix(), np.diag([1, -1]), np.eye(2)
    sides = (weyl.K1r, weyl.K2r), (weyl.K1l, weyl.K2l)
    for before, after in (((z, one), (z, one)), ((x, one), (one, x)), ((y, one), (one, y))):
        first, last = (
            [
                (UnitaryGate(right.conj().T @ pauli @ left.conj().T), [place])
                for place, ((left, right), pauli) in enumerate(zip(sides, paulis, strict=True))
            ]
            for paulis in (before, after)
        )
        yield [*first, (gate, [0, 1]), *last]


def _undoes(steps: Steps, forward: QuantumCircuit) -> bool:
    both = forward.compose(_circuit(steps, forward.num_qubits))
    # What holds at angles with no special value holds at all of them.
    both.assign_parameters(np.sqrt(2 + np.arange(both.num_parameters)) / np.e, inplace=True)
    with suppress(QiskitError, TypeError):
        matrix = Operator(both).data
        return np.allclose(matrix, matrix[0, 0] * np.eye(len(matrix)), rtol=0, atol=1e-9)
    return False


def _translated(steps: Steps, target: Target | None) -> Steps:
    """Put the added gates into the target's own. A simulator with no width runs them anyway."""
    if target is None or not target.num_qubits:
        return steps
    native: Steps = []
    for gate, places in steps:
        if gate.name in target.operation_names or gate.num_qubits > 1 or gate.label:
            native.append((gate, places))
            continue
        alone = Target(num_qubits=1)
        for name in sorted(target.operation_names):
            other = target.operation_from_name(name)
            if isinstance(other, Gate) and other.num_qubits == 1:
                alone.add_instruction(other, name=name)
        compiled = run_transpiler(
            generate_preset_pass_manager(1, target=alone), _circuit([(gate, [0])], 1)
        )
        native += [(step.operation, places) for step in compiled.data]
    return native


def _circuit(steps: Steps, width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for gate, places in steps:
        circuit.append(gate, places)
    return circuit
