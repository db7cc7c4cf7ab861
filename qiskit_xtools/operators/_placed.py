"""A matrix on chosen qubits of a register, with the identity on the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import _bits
from .._cache import digest
from ._pairs import MAX_QUBITS, PairTable

# The most entries that may be made up by padding, or by widening with the identity.
MAX_ADDED_ENTRIES = 2**26


@dataclass(frozen=True, eq=False)
class PlacedMatrix:
    """A matrix whose index bit ``k`` belongs to qubit ``qubits[k]`` of ``num_qubits``."""

    table: PairTable
    qubits: tuple[int, ...]
    num_qubits: int

    @property
    def fingerprint(self) -> bytes:
        """A hash of the content."""
        return digest(self.table.fingerprint, self.qubits, self.num_qubits)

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
