"""Measurement settings, the terms that they read, and the form of outcome that is decoded."""

from __future__ import annotations

from typing import NamedTuple

from ..._utils import _bits


class Setting(NamedTuple):
    """Disjoint blocks of qubits, each measured in a real or an imaginary Bell basis; the rest in Z.

    A block's *pivot* is its highest qubit. An outcome holds a sign ``s`` on the pivot and a basis
    state ``b``, whose own pivot is 0, on the block's other qubits. It stands for the state
    ``|b> + (-1)^s |b ^ block>``, with a factor ``i`` on the second term if the block is imaginary.
    So a block of one qubit is a measurement of X, or of Y.

    Attributes:
        blocks: The bit mask of each block, in rising order.
        imaginary: The union of the imaginary blocks.
    """

    blocks: tuple[int, ...]
    imaginary: int

    @classmethod
    def qubit_wise(cls, rotated: int, in_y: int) -> Setting:
        """Measure the qubits ``rotated`` in X, except for those ``in_y``."""
        return cls(tuple(1 << bit for bit in _bits.positions(rotated)), in_y)

    @property
    def pivots(self) -> int:
        """The union of the blocks' highest bits."""
        return sum(map(_bits.highest, self.blocks))

    @property
    def num_cnots(self) -> int:
        """The CNOTs that the setting takes before any routing."""
        return sum(block.bit_count() - 1 for block in self.blocks)


Z_SETTING = Setting((), 0)


class Term(NamedTuple):
    """A term's letters as bit masks, and its squared weight.

    Attributes:
        x: The qubits measured in X or Y.
        z: The qubits measured in Z or Y.
        projected: The qubits that hold a projector rather than a Pauli.
        weight: The square of the coefficient, which is the term's variance on a random state.
    """

    x: int
    z: int
    projected: int
    weight: float


# The indices of the terms that each setting measures.
Groups = dict[Setting, list[int]]
