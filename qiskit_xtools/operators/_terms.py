"""Sums of Pauli and projector strings, read without Qiskit's cut-off for small terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from .._utils import digest
from .stored import HERMITIAN_TOLERANCE, MAX_MASKS

TERM_TYPES = (str, Pauli, SparsePauliOp, SparseObservable, Mapping)


@dataclass(frozen=True, eq=False)
class TermSum:
    """A weighted sum of tensor products.

    Attributes:
        letters: One row a term and one column for each of ``qubits``, in the codes of
            ``SparseObservable.BitTerm`` with 0 for the identity.
        coeffs: The weight of each term.
        qubits: The qubits on which some term acts.
        num_qubits: The width of the register.
    """

    letters: NDArray[np.uint8]
    coeffs: np.ndarray
    qubits: tuple[int, ...]
    num_qubits: int

    # The flags that make up a letter. X and Z together mean Y; a projector has one of the others.
    Z, X, MINUS_ONE, PLUS_ONE = 1, 2, 4, 8

    @classmethod
    def coerce(cls, observable: Any) -> TermSum:
        """Read anything that Qiskit's estimators take as one observable."""
        if isinstance(observable, str):
            observable = {observable: 1}
        if isinstance(observable, Mapping | list | tuple):
            observable = _from_pairs(
                list(observable.items() if isinstance(observable, Mapping) else observable)
            )
        if isinstance(observable, Pauli):
            observable = SparsePauliOp(observable)
        if isinstance(observable, SparsePauliOp):
            paulis = observable.paulis
            letters = cls.X * paulis.x.astype(np.uint8)
            letters |= paulis.z
            qubits = np.flatnonzero(np.bitwise_or.reduce(letters))
            if len(qubits) < observable.num_qubits:
                letters = letters[:, qubits]
            coeffs = _as_finite(observable.coeffs) * np.array([1, -1j, -1, 1j])[paulis.phase]
        else:
            qubits, columns = np.unique(np.asarray(observable.indices), return_inverse=True)
            lengths = np.diff(observable.boundaries[:]).astype(int)
            letters = np.zeros((len(lengths), len(qubits)), dtype=np.uint8)
            letters[np.arange(len(lengths)).repeat(lengths), columns] = observable.bit_terms[:]
            coeffs = _as_finite(observable.coeffs[:])
        return cls(letters, coeffs, tuple(qubits.tolist()), observable.num_qubits)

    @property
    def fields(self) -> tuple[Any, ...]:
        """What a checkpoint knows it by, which must not change."""
        return self.letters, self.coeffs, self.qubits, self.num_qubits

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of the content."""
        return digest(*self.fields)

    def simplified(self) -> TermSum:
        """Merge equal terms and drop exact zeros. The weights come out real if Hermitian."""
        # The extra column keeps the rows comparable when the only term is the identity.
        rows = np.ascontiguousarray(np.pad(self.letters, ((0, 0), (0, 1))))
        keys = rows.view(f"V{rows.shape[1]}")[:, 0]
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        coeffs = np.zeros(len(firsts), dtype=complex)
        np.add.at(coeffs, inverse, self.coeffs)
        if abs(coeffs.imag).max(initial=0) <= HERMITIAN_TOLERANCE * abs(coeffs).max(initial=0):
            coeffs = coeffs.real
        kept = np.flatnonzero(coeffs)
        return TermSum(self.letters[firsts[kept]], coeffs[kept], self.qubits, self.num_qubits)

    def without_projectors(self, flag: int) -> TermSum:
        """Write each projector whose letter has ``flag`` as the mean of 1 and a signed Pauli."""
        letters, coeffs = self.letters, self.coeffs
        is_turned = (letters >= self.MINUS_ONE) & (letters & flag > 0)
        if (count := (2.0 ** is_turned.sum(axis=1)).sum()) > MAX_MASKS:
            raise ValueError(
                f"The observable's projectors come to {count:,.0f} terms; the limit is "
                f"{MAX_MASKS:,}."
            )
        for column in np.flatnonzero(is_turned.any(axis=0)):
            on_qubit = letters[:, column]
            is_split = (on_qubit >= self.MINUS_ONE) & (on_qubit & flag > 0)
            paulis, letters = letters[is_split], letters.copy()
            paulis[:, column] &= self.X | self.Z
            letters[is_split, column] = 0
            coeffs = coeffs / (1 + is_split)
            signs = np.where(on_qubit[is_split] & self.MINUS_ONE, -1, 1)
            letters, coeffs = np.r_[letters, paulis], np.r_[coeffs, signs * coeffs[is_split]]
        return TermSum(letters, coeffs, self.qubits, self.num_qubits)


def _from_pairs(terms: list[tuple[Any, Any]]) -> SparseObservable:
    pairs, labels = [], [label for label, _ in terms]
    for label, coeff in zip(labels, _as_finite([coeff for _, coeff in terms]), strict=True):
        if isinstance(label, Pauli):
            label, coeff = label[:].to_label(), coeff * (1, -1j, -1, 1j)[label.phase]
        pairs.append((label, coeff))
    try:
        return SparseObservable.from_list(pairs)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read the observable labels {labels[:4]}: {error}. Give one or more "
            "labels of equal length, made of I, X, Y, Z and the projectors 0, 1, +, -, r, l."
        ) from error


def _as_finite(coeffs: Any) -> np.ndarray:
    try:
        numbers = np.array(coeffs, dtype=complex)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"The observable's coefficients must be numbers ({error}). "
            "Bind any parameters in them with assign_parameters."
        ) from error
    if not (finite := np.isfinite(numbers)).all():
        raise ValueError(
            f"Term {np.argmin(finite)} of the observable has a coefficient of NaN or infinity. "
            "Every coefficient must be finite."
        )
    return numbers
