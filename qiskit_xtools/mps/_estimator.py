"""The Estimator V2 interface to tensor contraction."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult

from .._checks import check_precision
from .._spread import check_executor, spread
from ..execution import Job
from ..operators import Pub, coerce_pubs
from ._chain import Chain
from ._contraction import expectation
from ._problem import Compressed, Recogniser


class MPSEstimator(BaseEstimatorV2):
    """Exact expectation values of staircase circuits, at a cost linear in their length.

    The staircase is recognised from the gates, so the circuit may be bound, composed, transpiled
    or loaded from a file. An observable is compressed to a matrix product operator once.

    Args:
        executor: A ``concurrent.futures.Executor`` over which to spread parameter rows.

    Example:
        >>> from qiskit_xtools import mps_ansatz, schwinger_observables
        >>> ansatz = mps_ansatz(100)
        >>> charge = schwinger_observables(100)["total_charge"]
        >>> job = MPSEstimator().run([(ansatz, charge, np.zeros(ansatz.num_parameters))])
        >>> print(f"{job.result()[0].data.evs:.6f}")
        50.000000
    """

    def __init__(self, *, executor: Executor | None = None) -> None:
        self._recogniser, self._executor = Recogniser(), check_executor(executor)

    def __repr__(self) -> str:
        return "<MPSEstimator>"

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> PrimitiveJob[PrimitiveResult[PubResult]]:
        """Check every pub, then start contracting.

        Args:
            pubs: As for any Estimator V2.
            precision: Only reported back: exact values meet any precision.

        Returns:
            A job with one result a pub. ``data.stds`` is zero, and ``data.evs`` is complex only if
            an observable of the pub is not Hermitian.

        Raises:
            TypeError: If an observable is a matrix.
            ValueError: If a circuit cannot be contracted cheaply. The message says why.
        """
        work = []
        for pub in coerce_pubs(pubs, check_precision("precision", precision) or 0.0):
            chain = self._recogniser.chain(pub.circuit)
            operators = [self._recogniser.operator(own, chain) for own in pub.observables]
            work.append((pub, chain, operators, dict(pub.circuit.metadata)))
        return Job(_run, work, self._executor).start()


def _run(work: list[tuple[Any, ...]], executor: Executor | None) -> PrimitiveResult[PubResult]:
    return PrimitiveResult([_contract(executor, *item) for item in work], metadata={"version": 2})


def _contract(
    executor: Executor | None,
    pub: Pub,
    chain: Chain,
    operators: list[Compressed],
    circuit_metadata: Any,
) -> PubResult:
    def contract(row: tuple[np.ndarray, np.ndarray]) -> list[complex]:
        tensors, _ = chain.evaluate(row[0])
        return [expectation(operators[index].parts, tensors) for index in row[1]]

    evs, places = np.zeros(pub.row_index.shape, dtype=complex), pub.elements_by_row()
    rows = [(pub.rows[row], pub.observable_index.flat[own]) for row, own in places.items()]
    found = spread(contract, rows, executor, "Parameter rows")
    for elements, values in zip(places.values(), found, strict=True):
        evs.flat[elements] = values
    if all(operator.is_hermitian for operator in operators):
        evs = evs.real.copy()
    metadata = {"target_precision": pub.precision, "shots": 0, "circuit_metadata": circuit_metadata}
    return PubResult(DataBin(evs=evs, stds=np.zeros(evs.shape), shape=evs.shape), metadata)
