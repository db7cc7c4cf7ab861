"""Reading a circuit as fixed matrices and Pauli rotations, up to a global phase."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation
from qiskit.quantum_info import Pauli

from ._decompose import definition_of, is_gate, leaves

# For each gate: the axis of each rotation in it, and which of its parameters is the angle.
_AS_ROTATIONS = {
    **{f"r{axis}": [(axis.upper(), 0)] for axis in ("x", "y", "z", "xx", "yy", "zz")},
    "rzx": [("XZ", 0)],
    **{name: [("Z", 0)] for name in ("p", "u1")},
    **{name: [("Z", 2), ("Y", 0), ("Z", 1)] for name in ("u", "u3")},
}
_GENERATORS = {
    axis: -1j * Pauli(axis).to_matrix() for parts in _AS_ROTATIONS.values() for axis, _ in parts
}


class GateFactor(NamedTuple):
    """A fixed gate ``matrix``, or with an angle the rotation ``exp(matrix * angle / 2)``."""

    matrix: np.ndarray
    qubits: tuple[int, ...]
    angle: Any = None


def gate_factors(circuit: QuantumCircuit, *, widest: float = np.inf) -> list[GateFactor]:
    """Open a unitary circuit, and each of its gates on more than ``widest`` qubits."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    return list(_gate_factors(circuit, index, set(circuit.qubits), None, widest))


def gate_matrices(circuit: QuantumCircuit) -> list[tuple[np.ndarray, tuple[int, ...]]]:
    """Open a unitary circuit without parameters into matrices on one or two qubits."""
    gates = []
    for matrix, qubits, angle in gate_factors(circuit, widest=2):
        if angle is not None:
            half = float(angle) / 2
            matrix = np.cos(half) * np.eye(len(matrix)) + np.sin(half) * matrix
        if not np.isfinite(matrix).all():
            raise ValueError("The circuit has an angle of NaN or infinity.")
        gates.append((matrix, qubits))
    return gates


def _gate_factors(
    circuit: QuantumCircuit,
    index: dict[Any, int],
    fresh: set[Any],
    bits: Sequence[Any] | None,
    widest: float,
) -> Iterator[GateFactor]:
    for step in leaves(circuit, fresh, bits):
        qubits = tuple(index[qubit] for qubit in step.qubits)
        if not is_gate(step):
            raise ValueError(
                f"The circuit has a {step.name!r}, but only a circuit of gates can be contracted. "
                "Pass it as it was before measurement or qubit reuse, and use prepare_state "
                "rather than initialize."
            )
        is_fixed = not step.is_parameterized() and len(qubits) <= widest
        if step.is_standard_gate() and step.name in _AS_ROTATIONS:
            for axis, position in _AS_ROTATIONS[step.name]:
                yield GateFactor(_GENERATORS[axis], qubits, step.params[position])
        elif step.is_standard_gate() and is_fixed:
            yield GateFactor(step.matrix, qubits)
        elif isinstance(gate := step.operation, PauliEvolutionGate):
            raise ValueError(
                "The circuit evolves by terms that do not commute, which is a different state "
                "before and after synthesis. Pass circuit.decompose('PauliEvolution')."
            )
        elif is_fixed and not isinstance(gate, StatePreparation):
            yield GateFactor(gate.to_matrix(), qubits)
        else:
            yield from _gate_factors(definition_of(gate), index, set(), step.qubits, widest)


class Angles:
    """The angles of a circuit's rotations, as functions of its parameters.

    Attributes:
        slopes: A row an angle, a column a parameter.
        offsets: The angles when all parameters are 0.
        is_linear: Whether those two say everything.
    """

    def __init__(self, expressions: Sequence[Any], parameters: Sequence[Parameter]) -> None:
        self._column = {parameter: column for column, parameter in enumerate(parameters)}
        self._nonlinear: dict[int, ParameterExpression] = {}
        self.offsets = np.zeros(len(expressions))
        entries: list[tuple[int, int, float]] = []
        for row, angle in enumerate(expressions):
            if isinstance(angle, Parameter):
                entries.append((row, self._column[angle], 1.0))
            elif not getattr(angle, "parameters", None):
                self.offsets[row] = float(angle)
            elif (slopes := _constant_slopes(angle)) is None:
                self._nonlinear[row] = angle
            else:
                self.offsets[row] = float(angle.bind(dict.fromkeys(slopes, 0.0)))
                entries += [(row, self._column[name], slope) for name, slope in slopes.items()]
        rows, columns, numbers = np.reshape(entries, (-1, 3)).T
        self.slopes = scipy.sparse.csr_array(
            (numbers, (rows.astype(int), columns.astype(int))), (len(expressions), len(parameters))
        )
        self._transposed = self.slopes.T.tocsr()
        self.is_linear = not self._nonlinear

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the angles."""
        angles = self.offsets + self.slopes @ values
        for row, angle in self._nonlinear.items():
            angles[row] = self._evaluate(angle, values)
        if not np.isfinite(angles).all():
            raise ValueError("The circuit has an angle of NaN or infinity.")
        return angles

    def pull_back(self, values: np.ndarray, by_angle: np.ndarray) -> np.ndarray:
        """Turn derivatives by the angles into derivatives by the parameters."""
        gradient = self._transposed @ by_angle
        for row, angle in self._nonlinear.items():
            for parameter in angle.parameters:
                try:
                    slope = self._evaluate(angle.gradient(parameter), values)
                except (RuntimeError, ZeroDivisionError) as error:
                    raise ValueError(
                        f"The angle {angle} has no derivative by {parameter} at these values."
                    ) from error
                gradient[self._column[parameter]] += by_angle[row] * slope
        return gradient

    def _evaluate(self, expression: Any, values: np.ndarray) -> float:
        if names := getattr(expression, "parameters", None):
            expression = expression.bind({name: values[self._column[name]] for name in names})
        return float(expression)


def _constant_slopes(angle: ParameterExpression) -> dict[Parameter, float] | None:
    try:
        return {parameter: float(angle.gradient(parameter)) for parameter in angle.parameters}
    except (TypeError, RuntimeError):
        return None
