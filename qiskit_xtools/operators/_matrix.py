"""The matrix observable."""

from __future__ import annotations

import os
from typing import Any, Literal

from .._feedback import counted
from ._base import OperatorBase
from ._entries import check_padding, place_matrix
from ._files import read_matrix
from ._placed import PlacedMatrix


class MatrixOperator(OperatorBase):
    """A matrix as an observable, kept sparse and never expanded into Pauli terms.

    Qubit 0 is the least significant bit of a row or column index, as everywhere in Qiskit. The
    operator is immutable and keeps its own copy of the entries.

    Args:
        matrix: A square array, SciPy sparse matrix of any format, or ``Operator``. It may be
            complex and need not be Hermitian. Duplicate entries are summed.
        padding: The diagonal value of the rows added to reach a power of two: a number, or
            ``"auto"`` for one above the spectrum. ``None`` adds zeros and warns, because VQE
            may then find the added eigenvalue 0.

    Raises:
        TypeError: If ``matrix`` is not a matrix of numbers.
        ValueError: If it is not square, or holds NaN or infinity.

    Example:
        >>> operator = MatrixOperator([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], padding=9)
        >>> operator
        <MatrixOperator: 2 qubits, 8 entries, Hermitian>
        >>> (2 * operator).to_matrix().diagonal()
        array([ 4.,  4.,  4., 18.])
    """

    _form: PlacedMatrix

    def __init__(self, matrix: Any, *, padding: complex | Literal["auto"] | None = None) -> None:
        if isinstance(matrix, MatrixOperator):
            check_padding(padding)
            self._form = matrix._form
        else:
            self._form = place_matrix(matrix, padding)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, padding: complex | Literal["auto"] | None = None
    ) -> MatrixOperator:
        """Read a Matrix Market (plain or gzipped), ``.npz`` or ``.npy`` file.

        The format is told from the content, not the name. Nothing is ever unpickled.

        Args:
            path: The file.
            padding: As in the constructor.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, truncated, or not one square matrix of finite numbers.
        """
        check_padding(padding)
        matrix = read_matrix(path)
        try:
            return cls(matrix, padding=padding)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot use {os.fspath(path)!r}: {error}") from error

    def __repr__(self) -> str:
        kind = "Hermitian" if self.is_hermitian else "not Hermitian"
        entries = counted(self._form.table.num_entries, "entry", "entries")
        return f"<MatrixOperator: {counted(self.num_qubits, 'qubit')}, {entries}, {kind}>"
