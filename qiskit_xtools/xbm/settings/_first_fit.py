"""Greedy packing of masks, and of qubit-wise terms, into settings.

Each item goes to the first setting that it fits. Sets of masks or of settings are held as the bits
of one integer, so that a few operations rule out all that cannot fit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import or_, xor

import numpy as np

from ..._utils import _bits, progress
from ._setting import Groups, Setting, Term

# The Z-masks that are screened of each waiting mask. Few pass these and fail on a further one.
_SCREENED = 8
_TERMS_AT_ONCE = 1024  # Against all groups, in one table. It bears only on speed.
_OTHER_LETTERS = {1: (2, 3), 2: (1, 3), 3: (1, 2)}


@dataclass
class _CommutingGroup:
    """Terms that share a circuit, and what a further block must respect."""

    blocks: set[int]
    imaginary: int
    members: list[int]
    z_masks: set[int]
    projected: int
    rotated: int

    def fits(self, other: _CommutingGroup) -> bool:
        if overlap := self.rotated & other.rotated:
            same_kind = not (self.imaginary ^ other.imaginary) & overlap
            if not same_kind or sum(self.blocks & other.blocks) != overlap:
                return False
        return other.commutes_with(self.blocks) and self.commutes_with(other.blocks)

    def commutes_with(self, blocks: set[int]) -> bool:
        return not any(
            block & self.projected or any((z & block).bit_count() % 2 for z in self.z_masks)
            for block in blocks - self.blocks
        )

    def absorb(self, other: _CommutingGroup) -> None:
        self.blocks |= other.blocks
        self.imaginary |= other.imaginary
        self.members += other.members
        self.z_masks |= other.z_masks
        self.projected |= other.projected
        self.rotated |= other.rotated


class _Screen:
    """Finds groups that surely do not fit a given one. The rest must still be checked."""

    def __init__(self, groups: Sequence[_CommutingGroup]) -> None:
        # Commuting is linear in the Z-masks, and their differences have far fewer bits than they.
        self._z_masks = [
            [a ^ b for a, b in pairwise([0, *sorted(group.z_masks)])] for group in groups
        ]
        self._groups, self._with_block = groups, defaultdict(list)
        for index, group in enumerate(groups):
            for block in group.blocks:
                self._with_block[block].append(index)
        width = max((group.rotated | max(group.z_masks)).bit_length() for group in groups)
        self._rotating = _bits.transposed([group.rotated for group in groups], width)
        layers = zip(*([*z, *[0] * _SCREENED][:_SCREENED] for z in self._z_masks), strict=True)
        self._with_z = [_bits.transposed(layer, width) for layer in layers]

    def misfits(self, index: int) -> int:
        group = self._groups[index]
        qubits = list(_bits.positions(group.rotated))
        found = reduce(or_, map(self._rotating.__getitem__, qubits), 0)
        for layer in self._with_z:
            found |= reduce(xor, map(layer.__getitem__, qubits), 0)
        for z in self._z_masks[index]:
            found |= reduce(xor, map(self._rotating.__getitem__, _bits.positions(z)), 0)
        for other in {other for block in group.blocks for other in self._with_block[block]}:
            found &= ~(1 << other)  # A block that both have follows other rules.
        return found


def packed_masks(terms: Sequence[Term], by_mask: Groups) -> Groups:
    """Let masks that commute term by term share a circuit, the heaviest choosing first."""
    weight = {setting: sum(terms[m].weight for m in group) for setting, group in by_mask.items()}
    groups = []
    for setting in sorted(by_mask, key=weight.__getitem__, reverse=True):
        members = list(by_mask[setting])
        z_masks = {terms[member].z for member in members}
        projected = reduce(or_, (terms[member].projected for member in members))
        blocks, imaginary = set(setting.blocks), setting.imaginary
        groups.append(_CommutingGroup(blocks, imaginary, members, z_masks, projected, sum(blocks)))
    # Filling one pack after another comes to the same. The next mask is the highest bit left.
    groups.reverse()
    screen, waiting, packs = _Screen(groups), (1 << len(groups)) - 1, []
    with progress("Packing masks", len(groups)) as advance:
        while candidates := waiting:
            packs.append(pack := _CommutingGroup(set(), 0, [], set(), 0, 0))
            while candidates:
                first = 1 << (index := candidates.bit_length() - 1)
                candidates ^= first
                if pack.fits(groups[index]):
                    pack.absorb(groups[index])
                    waiting ^= first
                    candidates &= ~screen.misfits(index)
                    advance(1)
    packed: Groups = defaultdict(list)
    for pack in packs:
        packed[Setting(tuple(sorted(pack.blocks)), pack.imaginary)] += pack.members
    return packed


def qubit_wise_groups(
    terms: Sequence[Term], order: Sequence[int], most_settings: float
) -> Groups | None:
    """Place terms in ``order``, or give up once that takes more than ``most_settings``."""
    width = max(((term.x | term.z).bit_length() for term in terms), default=0)
    bases: list[set[int]] = []
    members: list[list[int]] = []
    # For each letter on each qubit, the settings that have another letter there.
    clashing = [0] * 4 * width
    with progress("Grouping terms", len(order)) as advance:
        for index, letters in zip(order, _letters(terms, order, width), strict=True):
            ruled_out = reduce(or_, map(clashing.__getitem__, letters), 0)
            chosen = (ruled_out + 1 | ruled_out) ^ ruled_out
            if (slot := chosen.bit_length() - 1) == len(bases):
                if slot >= most_settings:
                    return None
                bases.append(set())
                members.append([])
            for letter in set(letters) - bases[slot]:
                for other in _OTHER_LETTERS[letter & 3]:
                    clashing[letter & ~3 | other] |= chosen
            bases[slot].update(letters)
            members[slot].append(index)
            advance(1)
    xs = (reduce(or_, (terms[index].x for index in each)) for each in members)
    zs = (reduce(or_, (terms[index].z for index in each)) for each in members)
    settings = (Setting.qubit_wise(x, x & z) for x, z in zip(xs, zs, strict=True))
    return dict(zip(settings, members, strict=True))


def _letters(terms: Sequence[Term], order: Sequence[int], width: int) -> Iterator[list[int]]:
    """Yield each term's letters as ``4 * qubit + 2 * x + z``."""
    for start in range(0, len(order), _TERMS_AT_ONCE):
        some = [terms[index] for index in order[start : start + _TERMS_AT_ONCE]]
        masks = [term.x for term in some], [term.z for term in some]
        x, z = (_bits.unpack(_bits.from_ints(each, width), width) for each in masks)
        rows, qubits = np.nonzero(x | z)
        letters = (4 * qubits + 2 * x[rows, qubits] + z[rows, qubits]).tolist()
        ends = np.searchsorted(rows, np.arange(len(some) + 1)).tolist()
        yield from (letters[first:last] for first, last in pairwise(ends))
