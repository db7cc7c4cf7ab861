"""Three ways to assign Pauli and projector terms to settings, and the choice among them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ._setting import Setting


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

# Entangling settings add CNOTs, and on spin chains their small lead on random states turns into a
# large loss on ground states. So they must lead by this factor in standard deviation.
_QUBIT_WISE_ALLOWANCE = 1.05


def choose_groups(
    terms: Sequence[Term], grouping: str, shared: Mapping[Setting, float]
) -> tuple[str, Groups]:
    """Group ``terms``, and name the way chosen.

    Args:
        terms: The terms of all observables.
        grouping: ``"published"``, ``"qubit_wise"``, or ``"auto"`` for the lowest predicted error.
        shared: The settings that matrices need anyway, with their weights.
    """

    def cost(groups: Groups) -> float:
        weights = defaultdict(float, shared)
        for setting, members in groups.items():
            weights[setting] += sum(terms[member].weight for member in members)
        return sum(map(math.sqrt, weights.values()))

    if grouping == "qubit_wise":
        return grouping, min(_qubit_wise_candidates(terms, math.inf), key=cost)
    name, best = "masks", _by_mask(terms)
    if grouping == "published" or not terms:
        return name, best
    if cost(packed := _packed(terms, best)) < cost(best):
        name, best = "packed", packed
    # The same settings count as qubit-wise, so only give up when there are clearly more.
    most_settings = 2 * len(best) + 8
    plain = min(_qubit_wise_candidates(terms, most_settings), key=cost, default=None)
    if plain is not None:
        allowance = (
            _QUBIT_WISE_ALLOWANCE if len(plain) <= len(best) + 1 else 1 / _QUBIT_WISE_ALLOWANCE
        )
        if cost(plain) <= allowance * cost(best):
            return "qubit_wise", plain
    return name, best


def _by_mask(terms: Sequence[Term]) -> Groups:
    """One setting for each X-mask and Y-parity. A projector on X or Y is a block of its own."""
    groups = defaultdict(list)
    for index, (x, z, projected, _) in enumerate(terms):
        block = x & ~projected
        blocks, imaginary = Setting.qubit_wise(x & projected, x & z & projected)
        if block:
            blocks = tuple(sorted((*blocks, block)))
            imaginary |= block * ((block & z).bit_count() % 2)
        groups[Setting(blocks, imaginary)].append(index)
    return groups


@dataclass
class _CommutingGroup:
    """Terms that share a circuit, and what a further block must respect."""

    blocks: set[int]
    imaginary: int
    members: list[int]
    z_masks: set[int]
    projected: int
    rotated: int = field(init=False)

    def __post_init__(self) -> None:
        self.rotated = sum(self.blocks)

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


def _packed(terms: Sequence[Term], by_mask: Groups) -> Groups:
    """Let masks that commute term by term share a circuit, the heaviest choosing first."""
    packs: list[_CommutingGroup] = []
    weight = {setting: sum(terms[m].weight for m in group) for setting, group in by_mask.items()}
    for setting in sorted(by_mask, key=weight.__getitem__, reverse=True):
        members, projected = by_mask[setting], 0
        for member in members:
            projected |= terms[member].projected
        z_masks = {terms[member].z for member in members}
        new = _CommutingGroup(
            set(setting.blocks), setting.imaginary, list(members), z_masks, projected
        )
        if host := next((pack for pack in packs if pack.fits(new)), None):
            host.absorb(new)
        else:
            packs.append(new)
    return _joined((Setting(tuple(sorted(p.blocks)), p.imaginary), p.members) for p in packs)


def _qubit_wise_candidates(terms: Sequence[Term], most_settings: float) -> Iterable[Groups]:
    """First fit in two orders: by weight, and by letters, which finds a lattice's few bases."""

    def letters(index: int) -> tuple[bool, bool, bool, int]:
        x, z, *_ = terms[index]
        return bool(x & z), bool(x & ~z), bool(z & ~x), x | z

    for key in (letters, lambda index: -terms[index].weight):
        if (
            groups := _first_fit(terms, sorted(range(len(terms)), key=key), most_settings)
        ) is not None:
            yield groups


def _first_fit(terms: Sequence[Term], order: list[int], most_settings: float) -> Groups | None:
    bases: list[tuple[int, int]] = []
    members: list[list[int]] = []
    for index in order:
        x, z, *_ = terms[index]
        for slot, (base_x, base_z) in enumerate(bases):
            if not (x | z) & (base_x | base_z) & (x ^ base_x | z ^ base_z):
                bases[slot] = base_x | x, base_z | z
                members[slot].append(index)
                break
        else:
            if len(bases) >= most_settings:
                return None
            bases.append((x, z))
            members.append([index])
    return _joined(zip((Setting.qubit_wise(x, x & z) for x, z in bases), members, strict=True))


def _joined(groups: Iterable[tuple[Setting, list[int]]]) -> Groups:
    joined: Groups = defaultdict(list)
    for setting, members in groups:
        joined[setting] += members
    return joined
