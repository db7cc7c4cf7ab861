"""Joining circuits to observables, with the slow parts of each remembered by content."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import fingerprint
from ..._utils import BoundedCache
from ...operators import Observable, TermSum, coerce_observable
from ._circuit import CircuitMPS
from ._contraction import energy_and_slopes
from ._mpo import MPO, compress

# Chosen by hand: 128 MiB of real numbers for each cache.
_CACHED_NUMBERS = 2**24
# Assumed: what Python's objects take for a tensor, in units of a stored number.
_TENSOR_OVERHEAD = 100


@dataclass(frozen=True, eq=False)
class MPOSum:
    """An observable for one order of sites: the sum of ``parts``."""

    parts: list[MPO]
    is_hermitian: bool

    @property
    def size(self) -> int:
        """A measure of the memory held."""
        return sum(_TENSOR_OVERHEAD + site.size for part in self.parts for site in part)


@dataclass(frozen=True, eq=False)
class Energy:
    """The mean of a Hermitian observable, as a function of a circuit's parameters."""

    chain: CircuitMPS
    operator: MPOSum

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        tensors, gradient = self.chain.evaluate(values)
        energy, slopes = energy_and_slopes(self.operator.parts, tensors)
        return energy, gradient(slopes)


class MPSConverter:
    """Turns circuits into chains, and observables into matrix product operators."""

    def __init__(self) -> None:
        self._chains: BoundedCache[CircuitMPS] = BoundedCache(_CACHED_NUMBERS, attrgetter("size"))
        self._operators: BoundedCache[MPOSum] = BoundedCache(_CACHED_NUMBERS, attrgetter("size"))

    def chain(self, circuit: QuantumCircuit) -> CircuitMPS:
        """Recognise a circuit, or refuse it with the reason."""
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"The ansatz must be a QuantumCircuit; got {type(circuit).__name__}.")
        return self._chains.get(fingerprint(circuit), lambda: CircuitMPS(circuit))

    def operator(self, observable: Observable, chain: CircuitMPS) -> MPOSum:
        """Compress an observable for a chain."""
        if not isinstance(observable, TermSum):
            raise TypeError(
                "A matrix cannot be contracted with a matrix product state. Pass a SparsePauliOp, "
                "for instance from SparsePauliOp.from_operator, or use XBMEstimator."
            )
        if observable.num_qubits != len(chain.order):
            raise ValueError(
                f"The circuit has {len(chain.order)} qubits but the observable has "
                f"{observable.num_qubits}. Make the widths equal."
            )
        key = observable.fingerprint, tuple(chain.order), chain.is_real
        return self._operators.get(key, lambda: _compressed(observable.simplified(), chain))

    def energy(self, circuit: QuantumCircuit, observable: Any) -> Energy:
        """Join a circuit to a Hermitian observable."""
        chain = self.chain(circuit)
        operator = self.operator(coerce_observable(observable), chain)
        if not operator.is_hermitian:
            raise ValueError(
                "The observable is not Hermitian, so its mean is no energy. Give its terms real "
                "coefficients, or pass (observable + observable.adjoint()) / 2."
            )
        return Energy(chain, operator)


def _compressed(terms: TermSum, chain: CircuitMPS) -> MPOSum:
    parts = compress(terms, chain.order, real_states=chain.is_real)
    return MPOSum(parts, not np.iscomplexobj(terms.coeffs))
