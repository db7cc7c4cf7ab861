"""The qiskit-algorithms interface to analytic gradients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult

from .._checks import coerce_point
from ._estimator import MPSEstimator
from ._problem import Recogniser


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
        self._recogniser = Recogniser()

    def _run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter]],
        *,
        precision: float | Sequence[float] | None,
    ) -> EstimatorGradientResult:
        gradients, metadata = [], []
        for circuit, observable, values, wanted in zip(
            circuits, observables, parameter_values, parameters, strict=True
        ):
            energy = self._recogniser.energy(circuit, observable)
            value, gradient = energy(
                coerce_point("parameter_values", values, circuit.num_parameters)
            )
            if (names := tuple(parameter.name for parameter in wanted)) != energy.chain.names:
                column = {name: index for index, name in enumerate(energy.chain.names)}
                gradient = gradient[np.array([column[name] for name in names], dtype=int)]
            gradients.append(gradient)
            metadata.append({"parameters": wanted, "value": value})
        return EstimatorGradientResult(gradients=gradients, metadata=metadata, precision=0.0)
