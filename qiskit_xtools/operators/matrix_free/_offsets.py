"""The masks ``row XOR column`` along a diagonal, in closed form.

Adding an offset to a row flips the bits of ``offset XOR carries``. Where the offset's bit equals
the carry into it, that carry goes on; elsewhere the row's own bit decides. So each sequence of
carries that ends in 0 gives one mask, and two running lists, or counts, find them all.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def count_masks(offset: int, num_qubits: int) -> int:
    """Return the number of masks on a diagonal, without listing them."""
    plain, carrying = 1, 0
    for bit in range(num_qubits):
        if abs(offset) >> bit & 1:
            carrying += plain
        else:
            plain += carrying
    return plain


def list_masks(offset: int, num_qubits: int) -> NDArray[np.int64]:
    """Return the masks on a diagonal."""
    plain, carrying = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
    for bit in range(num_qubits):
        if abs(offset) >> bit & 1:
            plain = plain | 1 << bit
            carrying = np.concatenate([carrying, plain])
        else:
            carrying = carrying | 1 << bit
            plain = np.concatenate([plain, carrying])
    return plain


def row_pattern(offset: int, mask: int) -> int:
    """Return ``row & mask`` for every row of a diagonal that has this mask."""
    return (mask - offset) // 2


def band_masks(bandwidth: int, num_qubits: int) -> list[int]:
    """Return the masks of all entries within ``bandwidth`` of the diagonal, but for 0.

    The nearest pair under a mask has its top bit rise and all its others fall.
    """
    tops = (1 << bit for bit in range(num_qubits))
    return [2 * top - gap for top in tops for gap in range(min(bandwidth, top), 0, -1)]
