"""Reference circuits: twins with the same two-qubit gates as a circuit, and known values.

After Urbanek et al., Phys. Rev. Lett. 127, 270502 (2021), and Farrell et al., arXiv:2308.04481.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...._circuits import fingerprint, indexed_steps, nearest_clifford, propagate
from ....execution import Device, Preparation
from ....operators import TermSum

# Automatic, on or off, or the user's twin and a Clifford circuit that prepares the same state.
Reference = bool | tuple[QuantumCircuit, QuantumCircuit] | None


class Twin(NamedTuple):
    """What to run, and each term's noiseless value there where that is 1 or -1, and otherwise 0."""

    preparation: Preparation
    signs: np.ndarray


def check_reference(name: str, value: Any) -> Reference:
    """Return the option in its plain form, or refuse it."""
    if isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto"):
        return None if isinstance(value, str) else bool(value)
    pair = tuple(value) if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2 or not all(isinstance(each, QuantumCircuit) for each in pair):
        raise TypeError(
            f"{name} must be 'auto', True, False, a twin circuit, or a pair of a twin and a "
            f"Clifford circuit that prepares the same state; got {type(value).__name__}."
        )
    if any(each.num_parameters for each in pair):
        raise ValueError(f"{name} has unbound parameters. Bind them with assign_parameters.")
    twin, ideal = pair
    if twin.num_qubits != ideal.num_qubits:
        raise ValueError(f"The two circuits of {name} must have the same number of qubits.")
    if (clifford := nearest_clifford(ideal, exactly=True)) is None:
        raise ValueError(
            f"The values of {name} cannot be worked out, since it is not made of standard Clifford "
            "gates. Pass a pair: the twin, and a Clifford circuit that prepares the same state, "
            "such as an empty one for all zeros."
        )
    return twin.copy(), clifford


def rounded_twin(preparation: Preparation, clifford: QuantumCircuit, letters: np.ndarray) -> Twin:
    """Return a circuit's nearest Clifford as its twin. ``letters`` has a column for each wire."""
    twin = preparation.rewritten(lambda _: clifford, fingerprint(clifford))
    return Twin(twin, _signs(clifford, letters))


def given_twin(
    preparation: Preparation,
    reference: tuple[QuantumCircuit, QuantumCircuit],
    letters: np.ndarray,
    device: Device,
) -> Twin:
    """Return the user's twin, if it compiles to the same two-qubit gates on the same wires."""
    circuit, ideal = reference
    if circuit.num_qubits != (width := len(preparation.wires)):
        raise ValueError(
            f"The reference circuit has {circuit.num_qubits} qubits, and the pub's has {width}."
        )
    twin = device.prepare(circuit)
    if twin.wires != preparation.wires or _links(twin.circuit) != _links(preparation.circuit):
        raise ValueError(
            "Once compiled, the reference circuit must have the same two-qubit gates as the pub's, "
            "on the same qubits. Transpile one circuit with parameters, and bind it twice."
        )
    return Twin(twin, _signs(ideal, letters[:, list(preparation.wires)]))


def _signs(clifford: QuantumCircuit, letters: np.ndarray) -> np.ndarray:
    is_pauli = (letters < TermSum.MINUS_ONE).all(axis=1)
    return propagate(clifford, letters & (TermSum.X | TermSum.Z)).values * is_pauli


def _links(circuit: QuantumCircuit) -> list[tuple[str, list[int]]]:
    steps = indexed_steps(circuit)
    return sorted((s.name, sorted(on)) for s, on in steps if len(on) > 1 and not s.is_directive())
