"""The same circuit with 0 and 1 exchanged on every qubit.

Relaxation and readout both favour 0. In the mirror image they favour what is logically 1, so the
average of a circuit and its image sees neither bias.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

_X, _Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
_PAULIS = {"": np.eye(2), "z": _Z, "x": _X, "xz": _X @ _Z}
_GATES = get_standard_gate_name_mapping()


def mirror(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``X circuit X``, with X on every qubit, from the same gates and a few Paulis.

    A gate whose image is no gate of its kind is wrapped in X gates, and so runs unmirrored.
    """
    image = circuit.copy_empty_like()
    owed: dict[Any, set[str]] = {qubit: set() for qubit in circuit.qubits}

    def settle(qubit: Any) -> None:
        if "z" in owed[qubit]:
            image.rz(np.pi, qubit)
        if "x" in owed[qubit]:
            image.x(qubit)
        owed[qubit] = set()

    for step in circuit.data:
        if step.name in ("barrier", "delay"):
            image.append(step)
            continue
        rule = _rule(step.name, tuple(step.params)) if _is_small_gate(step) else None
        sign, paulis = rule or (1, ("x",) * len(step.qubits))
        for qubit, pauli in zip(step.qubits, paulis, strict=True):
            owed[qubit] ^= set(pauli)
            settle(qubit)
            owed[qubit] = set() if rule else {"x"}
        if sign < 0:
            negated = _GATES[step.name].base_class(*(-angle for angle in step.params))
            negated.label = step.label
            step = step.replace(operation=negated)
        image.append(step)
    for qubit in circuit.qubits:
        settle(qubit)
    return image


def _is_small_gate(step: CircuitInstruction) -> bool:
    return step.is_standard_gate() and 1 <= len(step.qubits) <= 2 and not step.is_parameterized()


@lru_cache(maxsize=4096)
def _rule(name: str, angles: tuple[float, ...]) -> tuple[int, tuple[str, ...]] | None:
    """Find the sign of a standard gate's angles, and Paulis before it, that give its image."""
    kind, width = _GATES[name].base_class, _GATES[name].num_qubits
    flips = reduce(np.kron, [_X] * width)
    wanted = flips @ kind(*angles).to_matrix() @ flips
    for paulis in sorted(product(_PAULIS, repeat=width), key=lambda p: "".join(p).count("x")):
        before = reduce(np.kron, [_PAULIS[pauli] for pauli in reversed(paulis)])
        for sign in (1, -1) if angles else (1,):
            found = kind(*(sign * angle for angle in angles)).to_matrix() @ before
            phase = np.vdot(found, wanted) / 2**width
            if np.allclose(phase * found, wanted, rtol=0, atol=1e-13):
                return sign, paulis
    return None
