"""Expectation values straight from the shots, with no model and no distillation."""

from __future__ import annotations

import numpy as np

from .. import _bits
from ._action import Action, Piece
from ._records import Records


def direct_value(action: Action, records: Records) -> tuple[complex, float] | None:
    """Return a value and its standard error, or ``None`` if the bases do not cover it."""
    # What one shot of each row adds to the value.
    shares = np.zeros(len(records.counts), dtype=complex)
    basis, rotated = records.basis, records.rotated[records.starts]
    for piece in action.pieces:
        rows = np.flatnonzero((rotated & piece.support == piece.mask)[basis])
        in_y = records.in_y[rows] & piece.mask
        patterns, which = np.unique(in_y, return_inverse=True)
        if len(patterns) < 2 ** piece.mask.bit_count():
            return None
        shots = np.bincount(which, records.counts[rows])[which]
        shares[rows] += _scores(piece, records.outcomes[rows], in_y) / shots
    shots = np.add.reduceat(records.counts, records.starts)[basis]
    means = np.add.reduceat(records.counts * shares, records.starts)[basis] / shots
    variance = (records.counts * shots / np.maximum(shots - 1, 1)) @ abs(shares - means) ** 2
    return action.constant + records.counts @ shares, float(np.sqrt(variance))


def _scores(piece: Piece, outcomes: np.ndarray, in_y: np.ndarray) -> np.ndarray:
    """Return ``<s|piece|s>`` for each outcome ``s``: only its own Xs and Ys leave a trace."""
    flips = _bits.submasks(piece.mask)
    rows = (outcomes & ~piece.mask)[:, None] | flips
    turns = 1j ** np.bitwise_count(in_y)[:, None] * _bits.signs(rows & in_y[:, None])
    return _bits.signs(outcomes & piece.mask) * (piece.entries(rows) * turns).mean(axis=1)
