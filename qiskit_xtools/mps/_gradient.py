"""The qiskit-algorithms interface to analytic gradients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_algorithms import AlgorithmJob
from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult

from .._utils import coerce_point
from ..execution import Job
from ._estimator import MPSEstimator
from .tensors import Energy, MPSConverter


class _GradientJob(Job, AlgorithmJob):
    """The kind of job that ``BaseEstimatorGradient`` promises."""


class _Request(NamedTuple):
    energy: Energy
    point: np.ndarray
    parameters: Sequence[Parameter]
    columns: list[int] | slice


class MPSGradient(BaseEstimatorGradient):
    """Exact gradients for the circuits of :class:`MPSEstimator`, from one pass each way.

    The metadata of each gradient has its ``parameters``, and the expectation ``value`` there.

    Example:
        >>> from qiskit_xtools import mps_ansatz
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> job = MPSGradient().run([mps_ansatz(1)], [SparsePauliOp("Z")], [[np.pi / 2]])
        >>> job.result().gradients
        [array([-1.])]
    """

    def __init__(self) -> None:
        super().__init__(MPSEstimator())
        self._converter = MPSConverter()

    def __repr__(self) -> str:
        return "<MPSGradient>"

    def run(
        self,
        circuits: QuantumCircuit | Sequence[QuantumCircuit],
        observables: Any,
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter] | None] | None = None,
        *,
        precision: float | Sequence[float] | None = None,
    ) -> AlgorithmJob:
        """Check the arguments, then start differentiating.

        Args:
            circuits: The circuits.
            observables: A Hermitian sum of terms for each.
            parameter_values: A row of values for each.
            parameters: For each, the parameters to differentiate by; ``None`` means all.
            precision: Ignored: exact values meet any precision.

        Returns:
            A job whose ``EstimatorGradientResult`` has an array in ``gradients`` for each circuit.

        Raises:
            TypeError: If an observable is a matrix.
            ValueError: If the lengths differ, an observable is not Hermitian, a parameter is not in
                its circuit, or a circuit cannot be contracted cheaply.
        """
        if isinstance(circuits, QuantumCircuit):
            circuits = [circuits]
        if not isinstance(observables, list | tuple | np.ndarray):
            observables = [observables]
        columns = observables, parameter_values, parameters or [None] * len(circuits)
        if any(len(column) != len(circuits) for column in columns):
            raise ValueError(
                f"There are {len(circuits)} circuits, so observables, parameter_values and any "
                f"parameters must each have that length; got {[len(chosen) for chosen in columns]}."
            )
        return _GradientJob(_differentiate, list(map(self._request, circuits, *columns))).start()

    def _run(self, *arguments: Any, precision: Any) -> EstimatorGradientResult:
        return self.run(*arguments, precision=precision).result()

    def _request(
        self, circuit: QuantumCircuit, observable: Any, values: Any, wanted: Any
    ) -> _Request:
        energy = self._converter.energy(circuit, observable)
        point = coerce_point("parameter_values", values, circuit.num_parameters)
        if wanted is None:
            return _Request(energy, point, circuit.parameters, slice(None))
        column = {parameter: index for index, parameter in enumerate(circuit.parameters)}
        if strangers := [parameter for parameter in wanted if parameter not in column]:
            raise ValueError(f"parameters holds {strangers[0]!r}, which is not in the circuit.")
        return _Request(energy, point, wanted, [column[parameter] for parameter in wanted])


def _differentiate(requests: Sequence[_Request]) -> EstimatorGradientResult:
    gradients, metadata = [], []
    for energy, point, parameters, columns in requests:
        value, gradient = energy(point)
        gradients.append(gradient[columns])
        metadata.append({"parameters": parameters, "value": value})
    return EstimatorGradientResult(gradients=gradients, metadata=metadata, precision=0.0)
