"""A matrix as Pauli terms, for the parts of Qiskit that take nothing else."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from .._utils import _bits, never_swallowed
from .matrix_free import ProductSum
from .stored import PlacedMatrix

# Chosen by hand: at two bytes a letter, the result stays within a few hundred MB.
_MOST_TERMS = 2**22
# A few times a double's precision, as a share of the largest coefficient with the same mask.
_ROUNDING = 1e-15


class PauliView:
    """What lets Qiskit read a matrix as Pauli terms, or else tell the user how."""

    _form: PlacedMatrix | ProductSum

    def to_pauli_op(self) -> SparsePauliOp:
        """Return the matrix as Pauli terms: up to ``2**n`` for each mask ``row XOR column``.

        :class:`XBMEstimator` needs no such thing. ``AdaptVQE`` and ``LinCombEstimatorGradient`` do.

        Returns:
            A ``SparsePauliOp``.

        Raises:
            ValueError: If there could be more than 4,194,304 terms.
        """
        form = self._form
        if isinstance(form, ProductSum):
            _check_size(form.num_masks, len(form.qubits))
            form = form.to_sparse()
        (rows, columns, values), width = form.table.entries(), len(form.qubits)
        masks, places = np.unique(rows ^ columns, return_inverse=True)
        _check_size(len(masks), width)
        if not len(masks):
            return SparsePauliOp("I" * form.num_qubits, 0)
        # A Pauli is i^(number of Ys) X^x Z^z, so a mask's entries are the Walsh transform in z.
        table = np.zeros((2**width, len(masks)), dtype=complex)
        table[columns, places] = values
        table = _bits.bitwise(table, [np.array([[1, 1], [1, -1]]) / 2] * width)
        z, places = np.nonzero(abs(table) > _ROUNDING * abs(table).max(axis=0))
        coeffs = (
            table[z, places] * np.array([1, -1j, -1, 1j])[np.bitwise_count(masks[places] & z) % 4]
        )
        letters = np.zeros((2, len(z), form.num_qubits), dtype=bool)
        letters[..., list(form.qubits)] = (
            np.array([z, masks[places]])[..., None] >> np.arange(width) & 1
        )
        paulis = PauliList.from_symplectic(*letters)
        return SparsePauliOp(paulis, coeffs.real if form.is_hermitian else coeffs)

    def to_list(self) -> list[tuple[str, complex]]:
        """List the terms of :meth:`to_pauli_op`, as ``VarQRTE`` asks.

        Returns:
            A ``(label, coefficient)`` pair for each term.

        Raises:
            ValueError: If there could be more than 4,194,304 terms.
        """
        with never_swallowed():
            return self.to_pauli_op().to_list()

    def items(self) -> list[tuple[str, complex]]:
        """Do as :meth:`to_list` does. This is how Qiskit's own estimators read the operator.

        Returns:
            A ``(label, coefficient)`` pair for each term.

        Raises:
            ValueError: If there could be more than 4,194,304 terms.
        """
        return self.to_list()

    def copy(self) -> Any:
        """Serve code that copies its operators.

        Returns:
            The operator itself, since it is immutable.
        """
        # SparsePauliOp(matrix) cannot be made to work, and calls nothing else before it fails.
        frame = inspect.currentframe()
        if frame and frame.f_back and frame.f_back.f_code is SparsePauliOp.__init__.__code__:
            self._refuse()
        return self

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, SparsePauliOp):
            self._refuse()
        return NotImplemented

    def _refuse(self) -> None:
        with never_swallowed():
            raise TypeError(
                f"This part of Qiskit needs Pauli terms, and was given a {type(self).__name__}. "
                "Pass operator.to_pauli_op() in its place. For a gradient, or for VarQITE's "
                "ImaginaryMcLachlanPrinciple, ParamShiftEstimatorGradient(XBMEstimator()) also "
                "takes the matrix as it is."
            )


# Qiskit's estimators take any Mapping, and use only its items().
Mapping.register(PauliView)


def _check_size(num_masks: int, width: int) -> None:
    if num_masks << width > _MOST_TERMS:
        raise ValueError(
            f"As Pauli terms, this {width}-qubit matrix could take {num_masks << width:,}; the "
            f"limit is {_MOST_TERMS:,}. XBMEstimator measures it as it is, in VQE and VQD, and in "
            "VarQITE with ParamShiftEstimatorGradient."
        )
