"""The Estimator V2 interface to tensor contraction."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, PrimitiveJob, PrimitiveResult, PubResult

from .._utils import FixedAttributes, check_executor, check_precision, parallel_map
from ..execution import Job
from ..operators import Pub, PubState, coerce_pubs, result_builder
from .tensors import CircuitMPS, MPOSum, MPSConverter, expectation


class MPSEstimator(FixedAttributes, BaseEstimatorV2):
    """Exact expectation values of staircase circuits, at a cost linear in their length.

    The staircase is recognised from the gates, so the circuit may be bound, composed, transpiled
    or loaded from a file. An observable is compressed to a matrix product operator once.

    Args:
        executor: A ``concurrent.futures.Executor`` over which to spread parameter rows.

    Raises:
        TypeError: If ``executor`` is not one.

    Example:
        >>> from qiskit_xtools import mps_ansatz, schwinger_observables
        >>> ansatz = mps_ansatz(100)
        >>> charge = schwinger_observables(100)["total_charge"]
        >>> job = MPSEstimator().run([(ansatz, charge, np.zeros(ansatz.num_parameters))])
        >>> print(f"{job.result()[0].data.evs:.6f}")
        50.000000
    """

    default_precision, seed = 0.0, None

    def __init__(self, *, executor: Executor | None = None) -> None:
        self._converter, self._executor = MPSConverter(), check_executor(executor)

    def __repr__(self) -> str:
        return "<MPSEstimator>"

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> PrimitiveJob[PrimitiveResult[PubResult]]:
        """Check every pub, then start contracting.

        Args:
            pubs: Each ``(circuit, observables[, parameter_values[, precision]])``, broadcast as in
                any Estimator V2. An observable is a sum of terms, such as a ``SparsePauliOp``.
            precision: Only reported back: exact values meet any precision.

        Returns:
            A job with one result a pub. ``data.stds`` is zero, and ``data.evs`` is complex only if
            an observable of the pub is not Hermitian.

        Raises:
            TypeError: If an observable is a matrix.
            ValueError: If a circuit cannot be contracted cheaply. The message says why.
        """
        checked, work = coerce_pubs(pubs, check_precision("precision", precision) or 0.0), []
        for pub in checked:
            chain = self._converter.chain(pub.circuit)
            operators = [self._converter.operator(each, chain) for each in pub.observables]
            work.append((pub, chain, operators))
        build = result_builder(checked)
        return Job(lambda: build([_contract(self._executor, *item) for item in work])).start()


def _contract(
    executor: Executor | None, pub: Pub, chain: CircuitMPS, operators: list[MPOSum]
) -> dict[str, Any]:
    def contract(state: PubState) -> np.ndarray:
        tensors, _ = chain.evaluate(state.values)
        return np.array([expectation(operators[i].parts, tensors) for i in state.observables])

    found = parallel_map(contract, pub.states, executor, "Parameter rows")
    evs = pub.gather(found, is_complex=not all(operator.is_hermitian for operator in operators))
    return {"evs": evs, "stds": np.zeros(evs.shape), "target_precision": pub.precision, "shots": 0}
