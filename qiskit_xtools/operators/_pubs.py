"""Estimator pubs that may hold matrices, which Qiskit's own container refuses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.primitives import DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from .._utils import check_limit, check_precision
from ._observables import Observable, coerce_observables

# Chosen by hand: each complex array of the result is then 64 MB.
_MAX_VALUES = 2**22
_PASSIVE = ("barrier", "delay")
_PUB_FORM = (
    "run takes a list of pubs, each (circuit, observables[, parameter_values[, precision]]). "
    "Wrap even a single pub in a list: run([(circuit, observable)])."
)


class PubState(NamedTuple):
    """One set of a pub's parameter values, with the observables that broadcast onto it.

    Attributes:
        values: The parameter values.
        observables: Indices of the pub's observables.
        elements: The flat indices of the result that it fills.
        columns: The place in ``observables`` behind each element.
    """

    values: np.ndarray
    observables: tuple[int, ...]
    elements: list[int]
    columns: np.ndarray


@dataclass(frozen=True)
class Pub:
    """A checked pub, broadcast to the shape of its result.

    Attributes:
        circuit: The state preparation.
        observables: The distinct observables.
        rows: The sets of parameter values, one a row, in the order of ``circuit.parameters``.
        observable_index: The observable behind each element of the result.
        row_index: The row behind each element of the result.
        precision: The standard error wanted, if any.
    """

    circuit: QuantumCircuit
    observables: list[Observable]
    rows: np.ndarray
    observable_index: np.ndarray
    row_index: np.ndarray
    precision: float | None

    def describe(self) -> dict[str, Any]:
        """Return the pub as a checkpoint records it."""
        names = "circuit", "observables", "observable_index", "row_index", "precision"
        return {"parameter_values": self.rows, **{name: getattr(self, name) for name in names}}

    @cached_property
    def states(self) -> list[PubState]:
        """The pub, one set of parameter values at a time."""
        by_row = defaultdict(list)
        for element, row in enumerate(self.row_index.ravel().tolist()):
            by_row[row].append(element)
        index, states = self.observable_index.ravel(), []
        for row, elements in by_row.items():
            wanted, columns = np.unique(index[elements], return_inverse=True)
            states.append(PubState(self.rows[row], tuple(wanted.tolist()), elements, columns))
        return states

    def gather(self, values: Iterable[np.ndarray], *, is_complex: bool = False) -> np.ndarray:
        """Return an array of the result's shape, given each state's row for each observable."""
        rows = [row[state.columns] for state, row in zip(self.states, values, strict=True)]
        joined = np.concatenate(rows or [np.zeros(0)])
        table = (
            joined[np.argsort([element for state in self.states for element in state.elements])]
            if rows
            else joined
        )
        if table.dtype.kind not in "Ub":
            table = table.astype(complex) if is_complex else table.real.astype(float)
        return table.reshape(self.row_index.shape + joined.shape[1:])


def coerce_pubs(pubs: Iterable[Any], precision: float | None) -> list[Pub]:
    """Check and convert every pub; ``precision`` serves those that state none."""
    if isinstance(pubs, QuantumCircuit | EstimatorPub) or not isinstance(pubs, Iterable):
        raise ValueError(_PUB_FORM)
    return [_coerce_pub(pub, precision) for pub in pubs]


def pub_result(evs: np.ndarray, stds: np.ndarray, **metadata: Any) -> PubResult:
    """Wrap values as Qiskit returns them. What Runtime gives as data is data here too."""
    endings = "_noise_factors", "_extrapolated", "ensemble_standard_error"
    more = {name: metadata.pop(name) for name in list(metadata) if name.endswith(endings)}
    return PubResult(DataBin(evs=evs, stds=stds, **more, shape=evs.shape), metadata)


def result_builder(pubs: Iterable[Pub]) -> Callable[[Any], PrimitiveResult[PubResult]]:
    """Return the way from each pub's arguments for :func:`pub_result` to the estimator's result."""
    metadata = [dict(pub.circuit.metadata) for pub in pubs]  # As it is now, when run is called.

    def build(found: Sequence[Mapping[str, Any]]) -> PrimitiveResult[PubResult]:
        pairs = zip(found, metadata, strict=True)
        results = [pub_result(**fields, circuit_metadata=given) for fields, given in pairs]
        return PrimitiveResult(results, metadata={"version": 2})

    return build


def _coerce_pub(pub: Any, default_precision: float | None) -> Pub:
    if isinstance(pub, EstimatorPub):
        pub = pub.circuit, pub.observables, pub.parameter_values, pub.precision
    if not isinstance(pub, tuple | list) or not 2 <= len(pub) <= 4:
        raise ValueError(_PUB_FORM)
    circuit, given_observables, given_values, precision = [*pub, None, None][:4]
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"A pub must start with a QuantumCircuit; got {type(circuit).__name__}.")
    precision = default_precision if precision is None else check_precision("precision", precision)
    observables, observable_index = coerce_observables(given_observables)
    for observable in observables:
        if observable.num_qubits != circuit.num_qubits:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits but an observable has "
                f"{observable.num_qubits}. Make the widths equal; for a transpiled circuit, use "
                "observable.apply_layout(circuit.layout), wrapping a matrix in MatrixOperator."
            )
    _check_no_final_measurement(circuit, observables)
    values = _coerce_values(circuit, given_values)
    try:
        shape = np.broadcast_shapes(observable_index.shape, values.shape[:-1])
    except ValueError as error:
        raise ValueError(
            f"Observables of shape {observable_index.shape} and parameter values of shape "
            f"{values.shape[:-1]} are not broadcastable. For every combination, put each "
            "observable in a list of its own."
        ) from error
    check_limit("values in one pub", math.prod(shape), _MAX_VALUES, "Split it up.")
    row_index = np.arange(math.prod(values.shape[:-1])).reshape(values.shape[:-1])
    rows = values.reshape(row_index.size, circuit.num_parameters).copy()
    observable_index, row_index = np.broadcast_arrays(observable_index, row_index)
    return Pub(circuit, observables, rows, observable_index, row_index, precision)


def _check_no_final_measurement(circuit: QuantumCircuit, observables: list[Observable]) -> None:
    """An ancilla may be measured and left while the circuit goes on; an observed qubit may not."""
    if "measure" not in circuit.count_ops():
        return
    observed = {qubit for observable in observables for qubit in observable.qubits}
    goes_on = next(s for s in reversed(circuit.data) if s.name not in _PASSIVE).name != "measure"
    dag = circuit_to_dag(circuit, copy_operations=False)
    for node in dag.named_nodes("measure"):
        qubit = circuit.find_bit(node.qargs[0]).index
        later = {getattr(other, "name", "barrier") for other in dag.descendants(node)}
        if later <= {"measure", *_PASSIVE} and (qubit in observed or not goes_on):
            raise ValueError(
                f"The circuit ends in measurements, on qubit {qubit} for one, but an estimator "
                "adds its own. Pass circuit.remove_final_measurements(inplace=False)."
            )


def _coerce_values(circuit: QuantumCircuit, values: Any) -> np.ndarray:
    """Return the parameter values as an array whose last axis follows ``circuit.parameters``."""
    parameters = tuple(circuit.parameters)
    names = ", ".join(parameter.name for parameter in parameters[:3])
    names += ", ..." if len(parameters) > 3 else ""
    if values is None and parameters:
        raise ValueError(
            f"The circuit has {len(parameters)} unbound parameters ({names}). Give their values as "
            "the pub's third item, or bind them with assign_parameters."
        )
    if isinstance(values, Real) and not parameters:
        raise ValueError(
            f"The circuit has no parameters, but the pub gives the value {values}. A precision is "
            f"the fourth item: (circuit, observables, None, {values})."
        )
    is_plain = isinstance(values, np.ndarray) and values.dtype == float
    if is_plain and parameters and values.shape[-1:] == (len(parameters),):
        return _finite(values)  # Qiskit's container would look at every parameter three times.
    try:
        if not isinstance(values, BindingsArray | Mapping | None):
            values = {parameters: values}
        if isinstance(values, Mapping):
            if any(np.iscomplexobj(value) for value in values.values()):
                raise TypeError("they are complex")
            values = {
                tuple(key) if isinstance(key, ParameterVector) else key: value
                for key, value in values.items()
            }
        bindings = BindingsArray.coerce(values)
        given = [name for key in bindings.data for name in key]
        if len(set(given)) < len(given):
            raise ValueError("a parameter is named twice")
        array = bindings.as_array(parameters)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"The parameter values do not fit the circuit's {len(parameters)} parameters ({names})."
            f" Give real numbers with a last axis of that length. The cause: {str(error)[:200]}"
        ) from error
    return _finite(array)


def _finite(array: np.ndarray) -> np.ndarray:
    if not np.isfinite(array).all():
        raise ValueError("The parameter values hold NaN or infinity. Every value must be finite.")
    return array
