"""Three ways to assign Pauli and projector terms to settings, and the choice among them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ._first_fit import packed_masks, qubit_wise_groups
from ._setting import Z_SETTING, Groups, Setting, Term

# Entangling settings add CNOTs, and on spin chains their small lead on random states turns into a
# large loss on ground states. So they must lead by this factor, by hand, in standard deviation.
_QUBIT_WISE_ALLOWANCE = 1.05


def choose_groups(
    terms: Sequence[Term], grouping: str, matrix_weights: Mapping[Setting, float]
) -> tuple[str, Groups]:
    """Group ``terms``, and name the way chosen.

    Args:
        terms: The terms of all observables.
        grouping: ``"published"``, ``"qubit_wise"``, or ``"auto"`` for the lowest predicted error.
            ``"packed"`` is the last without qubit-wise groups.
        matrix_weights: The settings that matrices need anyway, with their weights.
    """

    def cost(groups: Groups) -> float:
        weights = defaultdict(float, matrix_weights)
        for setting, members in groups.items():
            weights[setting] += sum(terms[member].weight for member in members)
        return sum(map(math.sqrt, weights.values()))

    if grouping == "qubit_wise":
        return grouping, min(_qubit_wise_candidates(terms, math.inf), key=cost)
    name, best = "masks", _by_mask(terms)
    if grouping == "published" or not terms:
        return name, best
    if cost(packed := packed_masks(terms, best)) < cost(best):
        name, best = "packed", packed
    if grouping == "packed":
        return name, best
    # The same settings count as qubit-wise, so only give up when there are clearly more.
    # The limit is by hand: a higher one takes longer, for groupings that would hardly win.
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
        blocks, imaginary = (
            Setting.qubit_wise(x & projected, x & z & projected) if projected else Z_SETTING
        )
        if block:
            blocks = tuple(sorted((*blocks, block)))
            imaginary |= block * ((block & z).bit_count() % 2)
        groups[Setting(blocks, imaginary)].append(index)
    return groups


def _qubit_wise_candidates(terms: Sequence[Term], most_settings: float) -> Iterable[Groups]:
    """First fit in two orders: by weight, and by letters, which finds a lattice's few bases."""

    def letters(index: int) -> tuple[bool, bool, bool, int]:
        x, z, *_ = terms[index]
        return bool(x & z), bool(x & ~z), bool(z & ~x), x | z

    for key in (letters, lambda index: -terms[index].weight):
        order = sorted(range(len(terms)), key=key)
        if (groups := qubit_wise_groups(terms, order, most_settings)) is not None:
            yield groups
