"""Matrix elements between two states."""

from __future__ import annotations

from itertools import count
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..._circuits import WidthError, used_qubits
from ..._estimate import Estimate
from ..._utils import check_bound_circuit, check_precision
from ...operators import coerce_observable, off_diagonal
from .._estimator import XBMEstimator
from ._superposition import superposition


def transition_element(
    estimator: XBMEstimator,
    bra: QuantumCircuit,
    operator: Any,
    ket: QuantumCircuit,
    *,
    precision: float | None = None,
) -> Estimate:
    """Estimate the complex number ``<bra|operator|ket>``, global phases included.

    It is the mean of ``2 |0><1|`` times the operator on ``(|0>|bra> + |1>|ket>) / sqrt(2)``, so
    it takes one more qubit. That qubit controls only the gates that the circuits do not share.

    Args:
        estimator: Says where to run, and with what options.
        bra: A unitary circuit with no unbound parameter.
        operator: One observable of any kind that the estimator takes.
        ket: Another such circuit.
        precision: The standard error wanted. By default the estimator's.

    Returns:
        An :class:`Estimate` with a complex value.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If it cannot be run. No shot has been spent.
        WidthError: If the circuits, with the added qubit, are too wide to run.

    Example:
        >>> zero, one = QuantumCircuit(1), QuantumCircuit(1)
        >>> _ = one.x(0)
        >>> element = transition_element(XBMEstimator(seed=1), zero, "Y", one)
        >>> print(f"{element.value.imag:.1f}")
        -1.0
    """
    if not isinstance(estimator, XBMEstimator):
        raise TypeError(
            "estimator must be an XBMEstimator, such as XBMEstimator(sampler); got "
            f"{type(estimator).__name__}."
        )
    check_bound_circuit("bra", bra)
    check_bound_circuit("ket", ket)
    check_precision("precision", precision)
    observable = coerce_observable(operator)
    if not bra.num_qubits == observable.num_qubits == ket.num_qubits:
        raise ValueError(
            f"bra, operator and ket must be equally wide; got {bra.num_qubits}, "
            f"{observable.num_qubits} and {ket.num_qubits} qubits."
        )
    layouts = (side.layout.final_index_layout() for side in (bra, ket) if side.layout is not None)
    if len(set(map(tuple, layouts))) > 1:
        raise ValueError(
            "bra and ket were transpiled to different layouts, so their qubits do not match. Pass "
            "them as they were before; the estimator compiles them together."
        )
    busy = used_qubits(bra).union(used_qubits(ket), observable.qubits)
    ancilla = next(qubit for qubit in count() if qubit not in busy)
    pub = superposition(bra, ket, ancilla), off_diagonal(observable, ancilla)
    try:
        job = estimator.run([pub], precision=precision)
    except WidthError as error:
        if ancilla < bra.num_qubits:
            raise
        raise WidthError(f"{error} One qubit was added to tell bra from ket.") from error
    try:
        result = job.result()[0]
    except KeyboardInterrupt:
        job.cancel()  # The caller has no handle on it.
        raise
    return Estimate(complex(result.data.evs), float(result.data.stds), result.metadata["shots"])
