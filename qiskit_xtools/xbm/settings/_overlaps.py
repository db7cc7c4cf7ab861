"""Which settings can read a group of Pauli terms, besides the one that it was assigned to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._utils import _bits
from ._setting import Setting


def readable(
    masks: _bits.Words, z_masks: _bits.Words, sizes: np.ndarray, settings: Sequence[Setting]
) -> list[np.ndarray]:
    """Return, for each setting, the groups all of whose terms it can read.

    A term can be read if its mask is made of whole blocks, and it has an odd number of Z and Y on
    just those of them that are imaginary.

    Args:
        masks: The X-mask of each group.
        z_masks: The Z-mask of each term, group after group.
        sizes: The number of terms in each group.
        settings: The readers.
    """
    width, starts, found = 64 * masks.shape[1], sizes.cumsum() - sizes, []
    for setting in settings:
        blocks = _bits.from_ints(setting.blocks, width)
        is_imaginary = np.array([block & setting.imaginary > 0 for block in setting.blocks], bool)
        groups = np.flatnonzero(~(masks & ~np.bitwise_or.reduce(blocks)).any(axis=1))
        covered = _bits.count(masks[groups, None] & blocks)
        is_whole = (covered % _bits.count(blocks) == 0).all(axis=1)
        groups, is_odd = groups[is_whole], (covered[is_whole] > 0) & is_imaginary
        lengths = sizes[groups]
        parities = _bits.count(z_masks[_bits.ranges(starts[groups], lengths), None] & blocks) & 1
        fails = (parities != is_odd.repeat(lengths, axis=0)).any(axis=1)
        found.append(np.setdiff1d(groups, groups.repeat(lengths)[fails]))
    return found
