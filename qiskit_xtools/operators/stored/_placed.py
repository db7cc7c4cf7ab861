"""A matrix on chosen qubits of a register, with the identity on the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._utils import _bits, digest
from ._pairs import MAX_QUBITS, PairTable

# The most entries that may be made up by padding, or by widening with the identity.
# Chosen by hand: their complex values alone take 1 GB.
MAX_ADDED_ENTRIES = 2**26


@dataclass(frozen=True, eq=False)
class PlacedMatrix:
    """A matrix whose index bit ``k`` belongs to qubit ``qubits[k]`` of ``num_qubits``."""

    table: PairTable
    qubits: tuple[int, ...]
    num_qubits: int

    @property
    def fields(self) -> tuple[Any, ...]:
        """What a checkpoint knows it by, which must not change."""
        return self.table.fingerprint, self.qubits, self.num_qubits

    @property
    def fingerprint(self) -> bytes:
        """A hash of the content."""
        return digest(*self.fields)

    @property
    def is_hermitian(self) -> bool:
        """Whether the matrix equals its adjoint, up to rounding error."""
        return self.table.is_hermitian

    @property
    def is_zero(self) -> bool:
        """Whether it has no entry."""
        return not len(self.table.masks)

    @property
    def scale(self) -> float:
        """The largest magnitude."""
        return float(self.table.largest_by_mask.max(initial=0))

    def moved(self, places: Sequence[int], num_qubits: int) -> PlacedMatrix:
        """Put each qubit in its new place."""
        return PlacedMatrix(self.table, tuple(places[qubit] for qubit in self.qubits), num_qubits)

    def adjoint(self) -> PlacedMatrix:
        """Return the conjugate transpose."""
        return replace(self, table=self.table.adjoint())

    def scaled(self, factor: complex) -> PlacedMatrix:
        """Multiply by a number."""
        rows, columns, values = self.table.entries()
        with np.errstate(over="ignore"):  # Reported with its fix by from_entries.
            values = values * (factor if factor.imag else factor.real)
        return replace(self, table=PairTable.from_entries(rows, columns, values))

    def plus(self, other: PlacedMatrix) -> PlacedMatrix:
        """Add a matrix on a register of the same width."""
        qubits = tuple(dict.fromkeys(self.qubits + other.qubits))
        ours, theirs = (term.table_on(qubits).entries() for term in (self, other))
        joined = map(np.concatenate, zip(ours, theirs, strict=True))
        return PlacedMatrix(PairTable.from_entries(*joined), qubits, self.num_qubits)

    def table_on(self, qubits: Sequence[int]) -> PairTable:
        """Rewrite the matrix so that index bit ``k`` belongs to ``qubits[k]``.

        ``qubits`` must hold all of the matrix's own; each further one doubles the entries.
        """
        if tuple(qubits) == self.qubits:
            return self.table
        rows, columns, values = self.table.entries()
        spare = [1 << bit for bit, qubit in enumerate(qubits) if qubit not in self.qubits]
        size = max(len(values), 1) << len(spare)
        if len(qubits) > MAX_QUBITS or size - len(values) > MAX_ADDED_ENTRIES:
            raise ValueError(
                f"Writing this {len(self.qubits)}-qubit matrix out on {len(qubits)} qubits would "
                f"take {size:,} entries. Work with the operator before apply_layout instead."
            )
        bits = range(len(self.qubits)), [qubits.index(qubit) for qubit in self.qubits]
        offsets = _bits.subsets(spare)
        return PairTable.from_entries(
            (_bits.move(rows, *bits)[:, None] | offsets).ravel(),
            (_bits.move(columns, *bits)[:, None] | offsets).ravel(),
            values.repeat(len(offsets)),
        )
