"""The pieces of a sum of terms: each mask's terms, each diagonal term, and controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._utils import _bits
from ...operators import TermSum
from ..settings import Z_SETTING, Setting
from ._shared_terms import SharedTerms
from ._terms import UNSEEN_SHARE_OF_RANGE, TermDecoder, TermTable

_PROJECTOR = TermSum.PLUS_ONE | TermSum.MINUS_ONE
# Past this many settings times diagonal terms, the diagonal is kept whole. By hand, for time.
_MOST_DIAGONAL_PARTS = 2**20
# Past this many pieces, those of different masks are taken to be independent. By hand, for time.
_MOST_COUPLED, _MOST_COVARIANCES = 1500, 2**22


def shared_paulis(
    table: TermTable, homes: np.ndarray, settings: Sequence[Setting], *, unsigned: bool
) -> SharedTerms | None:
    """Return the pieces of one observable, or ``None`` if no two settings can share any.

    Args:
        table: Its terms.
        homes: The index of each term's setting.
        settings: All that may be measured.
        unsigned: Add a control for each mask from its unsigned entries, as a matrix has.
    """
    is_diagonal = ~(table.letters & TermSum.X).any(axis=1)
    if is_diagonal.sum() * len(settings) <= _MOST_DIAGONAL_PARTS:
        # Those that no other setting reads are better handled as one piece.
        readers = _readers(table[is_diagonal], np.arange(is_diagonal.sum()), settings)
        is_alone = np.zeros(len(homes), dtype=bool)
        is_alone[is_diagonal] = (
            np.bincount(np.concatenate(readers), minlength=is_diagonal.sum()) > 1
        )
        if shared := _cut(table, homes, settings, is_alone, unsigned):
            return shared
    return _cut(table, homes, settings, np.zeros(len(homes), dtype=bool), unsigned)


def _cut(
    table: TermTable,
    homes: np.ndarray,
    settings: Sequence[Setting],
    is_alone: np.ndarray,
    unsigned: bool,
) -> SharedTerms | None:
    order = np.lexsort((is_alone, *table.having(TermSum.X).T, homes))
    table, homes = table[order], homes[order]
    opens = _bits.opens_run(homes, *table.having(TermSum.X).T) | is_alone[order]
    own = TermTable(table.letters, table.coeffs, opens.cumsum() - 1)
    unsigned &= 3 * opens.sum() <= _MOST_COUPLED  # Each piece may bring two controls.
    originals = _with_real_entries(own) if unsigned else np.zeros(0, dtype=int)
    sources = [own, _bare_strings(own), _unsigned(own, originals)]
    firsts = np.cumsum([0, *(source.columns.max(initial=-1) + 1 for source in sources)])
    table = TermTable(
        np.concatenate([source.letters for source in sources]),
        np.concatenate([source.coeffs for source in sources]),
        np.concatenate([s.columns + first for s, first in zip(sources, firsts, strict=False)]),
    )

    readers, count = _readers(table, table.columns, settings), firsts[-1]
    rows = np.arange(len(settings)).repeat(list(map(len, readers)))
    at_home = homes[opens] * count + np.arange(firsts[1])
    parts = np.union1d(rows * count + np.concatenate(readers), at_home)
    unshared = np.isin(parts, at_home)
    is_shared = np.bincount(parts % count)[parts % count] > 1
    if not is_shared.any():
        return None
    kept = unshared | is_shared
    rows, pieces = np.divmod(parts[kept], count)
    control_of = np.r_[np.full(firsts[2], -1), originals]
    return _assembled(table, settings, rows, pieces, unshared[kept], control_of)


def _assembled(
    table: TermTable,
    settings: Sequence[Setting],
    rows: np.ndarray,
    pieces: np.ndarray,
    unshared: np.ndarray,
    control_of: np.ndarray,
) -> SharedTerms | None:
    """Number the pieces that are read anew, in the order of their masks, and build the decoders."""
    sizes = np.bincount(table.columns)
    starts = sizes.cumsum() - sizes
    with_diagonal = np.pad(table.having(TermSum.X)[starts], ((1, 0), (0, 0)))
    masks = np.unique(with_diagonal, axis=0, return_inverse=True)[1].ravel()[1:]
    used = np.unique(pieces)
    used = used[np.argsort(masks[used], kind="stable")]
    numbers = np.full(len(sizes) + 1, -1)
    numbers[used] = np.arange(len(used))
    order = np.lexsort((numbers[pieces], rows))
    is_coupled = len(used) <= _MOST_COUPLED
    block_sizes = np.unique(
        rows * len(with_diagonal) + masks[pieces] * (not is_coupled), return_counts=True
    )[1]
    if (block_sizes**2).sum() > _MOST_COVARIANCES:
        return None

    def decoder(of: np.ndarray, at: np.ndarray) -> TermDecoder:
        terms = table[_bits.ranges(starts[of], sizes[of])]
        return TermDecoder(
            replace(terms, columns=numbers[terms.columns]), settings, at.repeat(sizes[of])
        )

    return SharedTerms(
        decoder=decoder(pieces, rows),
        rows=rows[order],
        unshared=unshared[order].astype(float),
        masks=masks[used],
        control_of=numbers[control_of[used]],
        entries=decoder(used, np.full(len(used), settings.index(Z_SETTING))).entries,
        unseen_span=UNSEEN_SHARE_OF_RANGE,
        is_coupled=is_coupled,
    )


def _readers(table: TermTable, pieces: np.ndarray, settings: Sequence[Setting]) -> list[np.ndarray]:
    """Return the pieces, given that of each term, all of whose terms each setting can read.

    A term can be read if its mask is made of whole blocks, and it has an odd number of Z and Y on
    just those of them that are imaginary. A piece with a projector stays where it is.
    """
    has_projector = np.bincount(pieces, (table.letters & _PROJECTOR).any(axis=1)) > 0
    masks, z_masks = table.having(TermSum.X)[_bits.opens_run(pieces)], table.having(TermSum.Z)
    sizes = np.bincount(pieces)
    width, starts, found = 64 * masks.shape[1], sizes.cumsum() - sizes, []
    for setting in settings:
        blocks = _bits.from_ints(setting.blocks, width)
        is_imaginary = np.array([block & setting.imaginary > 0 for block in setting.blocks], bool)
        some = np.flatnonzero(~(masks & ~np.bitwise_or.reduce(blocks)).any(axis=1))
        covered = _bits.count(masks[some, None] & blocks)
        is_whole = (covered % _bits.count(blocks) == 0).all(axis=1)
        some, is_odd = some[is_whole], (covered[is_whole] > 0) & is_imaginary
        lengths = sizes[some]
        parities = _bits.count(z_masks[_bits.ranges(starts[some], lengths), None] & blocks) & 1
        fails = (parities != is_odd.repeat(lengths, axis=0)).any(axis=1)
        found.append(np.setdiff1d(some[~has_projector[some]], some.repeat(lengths)[fails]))
    return found


def _bare_strings(own: TermTable) -> TermTable:
    """Return X on every qubit of each mask, unless that is a piece already.

    Near one basis state, a mask's terms act as a multiple of it, so their difference is quiet.
    """
    firsts = own.letters[_bits.opens_run(own.columns)]
    is_bare = (np.bincount(own.columns) == 1) & ((firsts | TermSum.X) == TermSum.X).all(axis=1)
    _, places, masks = np.unique(
        _bits.pack(firsts & TermSum.X), axis=0, return_index=True, return_inverse=True
    )
    letters = firsts[places[np.bincount(masks.ravel(), is_bare) == 0]] & TermSum.X
    letters = letters[letters.any(axis=1)]
    return TermTable(letters, np.ones(len(letters)), np.arange(len(letters)))


def _with_real_entries(own: TermTable) -> np.ndarray:
    """Return the real pieces off the diagonal whose entries differ in size from row to row."""
    x, z = own.having(TermSum.X), own.having(TermSum.Z)
    is_unfit = (_bits.count(x & z) % 2 == 1) | (own.letters & _PROJECTOR).any(axis=1)
    is_unfit |= ~x.any(axis=1)
    return np.flatnonzero(
        (np.bincount(own.columns, is_unfit) == 0) & (np.bincount(own.columns) > 1)
    )


def _unsigned(own: TermTable, pieces: np.ndarray) -> TermTable:
    """Return, for some pieces, the diagonal that has their entry in each row."""
    terms = own[np.isin(own.columns, pieces)]
    signs = (-1) ** (_bits.count(terms.having(TermSum.X) & terms.having(TermSum.Z)) // 2)
    return TermTable(
        terms.letters & TermSum.Z, terms.coeffs * signs, np.searchsorted(pieces, terms.columns)
    )
