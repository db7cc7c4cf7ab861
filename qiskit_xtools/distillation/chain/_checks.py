"""Whether a fitted chain can be trusted: does it explain the shots, and do they determine it?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._fit import ChainTrainer
from ._likelihood import PAULIS, transfers
from ._purified import Purified

# Of the 45,000 pairs on 100 qubits, chance takes one past this many standard errors once in 600.
_SIGMAS = 5.5
# By hand: a miss that matters, for one correlation and for the root mean square of all near ones.
_LEAST_MISS, _LEAST_USUAL_MISS = 0.05, 0.015
_FEWEST_SHOTS = 30  # For a mean whose error is about normal.
# Only bases with X or Y on all sites between two can show the phase that links them. With this
# many, its sine or its cosine is missed once in a hundred times.
_ENOUGH_BASES = 8
# By hand: a shallow circuit seldom correlates sites so far apart by the second number. Its noise
# seldom does by the third, nor nearer ones by the last.
_FAR, _STRONG, _LEAST_LOST_FAR = 5, 0.3, 0.06
_NEAR, _LEAST_LOST_NEAR = 3, 0.12
_FEWEST_PATTERNS = 6  # Of 9. The fewest random bases miss four once in 100,000 times.
_CALIBRATED = 4  # At most, a mean feels this many times the variance of a site's readout errors.
_SHOTS_AT_ONCE = 2**13


class Verdict(NamedTuple):
    """What the checks found.

    Attributes:
        excess: The mean square by which the model misses local Paulis, beyond chance.
        doubt: How far off any Pauli may be, if there is a ``reason`` not to trust the model.
    """

    excess: float
    doubt: float = 0.0
    reason: str | None = None


def verdict(
    trainer: ChainTrainer, tensors: np.ndarray, chain: Purified, vector: Purified
) -> Verdict:
    """Judge fitted tensors, given them as a ``chain``, and its dominant eigenvector.

    They are held against the shots on every two sites, and on every three neighbours.
    """
    (pairs, triples), (seen, counts, squares) = _predicted(tensors), _measured(trainer)
    sites = np.arange(len(pairs)) // 4
    gaps = sites - sites[:, None]
    model = np.r_[pairs[gaps > 0], triples.ravel()]
    spans = np.r_[gaps[gaps > 0], np.full(triples.size, 2)]
    is_known = counts >= _FEWEST_SHOTS
    misses = (seen - model) * is_known
    chance = np.maximum(squares - model**2, 1 / np.maximum(counts, 1)) / np.maximum(counts, 1)
    chance += _CALIBRATED * trainer.readout.variances.sum(axis=1).mean()
    near = (misses**2 - chance)[is_near := is_known & (spans <= 2)]
    margin = 2 * np.sqrt(2 * (chance[is_near] ** 2).sum())
    excess = max(near.sum() - margin, 0) / max(len(near), 1)
    worst = abs(misses[misses**2 > _SIGMAS**2 * chance]).max(initial=0)
    if worst > _LEAST_MISS or excess > _LEAST_USUAL_MISS**2:
        doubt = max(worst, 3 * np.sqrt(excess))
        reason = (
            f"The fitted chain does not explain its data: it misses correlations by up to "
            f"{doubt:.2f}. The state may be too deep, or not lie along the chain's order"
        )
        return Verdict(excess, doubt, reason)
    if len(blind := _blind_sites(trainer)):
        qubits = np.array(trainer.order)[blind]
        reason = (
            f"The bases leave the state undetermined at the qubits {qubits}: they are too alike"
        )
        return Verdict(excess, 1.0, reason)
    if size := _unseen_phase(trainer, pairs, chain, vector):
        reason = (
            f"The state has distant correlations of {size:.2f}, as a GHZ state does. Random bases "
            "do not show the phase between its branches, so one of them may be taken for noise"
        )
        return Verdict(excess, 1.0, reason)
    return Verdict(excess)


def _blind_sites(trainer: ChainTrainer) -> np.ndarray:
    """Return those that, with the next, were measured in too few of the nine pairs of letters."""
    letters = trainer.codes // 2
    patterns = 3 * letters[:-1] + letters[1:] if len(letters) > 1 else 4 * letters
    seen = np.array([np.count_nonzero(np.bincount(row)) for row in patterns])
    return np.flatnonzero(seen < (_FEWEST_PATTERNS if len(letters) > 1 else 3))


def _unseen_phase(
    trainer: ChainTrainer, pairs: np.ndarray, chain: Purified, vector: Purified
) -> float:
    """Return the correlation between two sites that shows one, or 0."""
    sites = np.arange(len(pairs)) // 4
    gaps, linked = sites - sites[:, None], _connected(pairs)
    far = max(int(np.log(trainer.shots.num_bases / _ENOUGH_BASES) / np.log(1.5)), _FAR)
    if (size := linked[gaps >= far].max(initial=0)) > _STRONG:
        return size
    # A branch whose phase the fit has missed correlates sites in the state, and not in the vector.
    kept = _connected(_predicted(vector.padded(max(map(len, vector.tensors))))[0])
    least = np.select([gaps >= _FAR, gaps >= _NEAR], [_LEAST_LOST_FAR, _LEAST_LOST_NEAR], np.inf)
    first, second = np.unravel_index(((linked - kept) / least).argmax(), gaps.shape)
    if (size := linked[first, second] - kept[first, second]) < least[first, second]:
        return 0.0
    # So does white noise. But that is gone from the square, where a branch of weight p leaves
    # 4 p^2 of the 4 p that it had.
    codes = np.zeros((3, len(chain.tensors)), dtype=int)
    codes[:2, first // 4], codes[::2, second // 4] = first % 4, second % 4
    both, one, other = chain.squared.products(PAULIS, codes).real
    return size * (abs(both - one * other) - kept[first, second] > size**2 / 16)


def _connected(pairs: np.ndarray) -> np.ndarray:
    return abs(pairs - np.outer(pairs[0], pairs[0]))


def _predicted(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of two Paulis, each by 4 times its site plus its letter, and of triples."""
    matrices, bond = transfers(tensors.astype(complex)), tensors.shape[1]
    rights = [np.eye(bond).ravel()]
    for own in matrices[::-1]:  # Scaled, in place, so that the whole has a trace of 1.
        own /= np.linalg.norm(own[0] @ rights[-1])
        rights.append(own[0] @ rights[-1])
    left = np.eye(1, bond**2) / rights[-1][0]
    pairs, opened, recent = np.zeros((4 * len(matrices),) * 2), left[:0], left[:0]
    triples = []
    for site, (own, right) in enumerate(zip(matrices, rights[-2::-1], strict=True)):
        closing = (own @ right).T
        pairs[: 4 * site, 4 * site : 4 * site + 4] = opened @ closing
        triples.append(recent @ closing[:, 1:])
        if site:
            recent = (opened[-3:] @ own[1:]).swapaxes(0, 1).reshape(9, -1)
        else:
            pairs[0, :4] = left @ closing
        opened, left = np.vstack([opened @ own[0], (left @ own)[:, 0]]), left @ own[0]
    return pairs, np.concatenate(triples)


def _measured(trainer: ChainTrainer) -> tuple[np.ndarray, ...]:
    """Return the same from the shots, with the number of those behind each, and its mean square."""
    flips, width = trainer.readout.flips, len(trainer.order)
    offsets, contrasts = flips[:, 1:] - flips[:, :1], 1 - flips.sum(axis=1, keepdims=True)
    values = np.zeros((width, 6, 4), dtype=np.float32)
    values[:, :, 0] = 1
    values[:, range(6), np.arange(6) // 2 + 1] = (np.tile([1, -1], 3) - offsets) / contrasts
    sites, totals = np.arange(4 * width) // 4, []
    for table in values, np.sign(values) ** 2, values**2:
        pairs, triples = np.zeros((4 * width,) * 2), np.zeros((max(width - 2, 0), 9, 3))
        for start in range(0, trainer.codes.shape[1], _SHOTS_AT_ONCE):
            rows = slice(start, start + _SHOTS_AT_ONCE)
            own = table[np.arange(width)[:, None], trainer.codes[:, rows]].swapaxes(1, 2)
            weighed = own * trainer.shots.counts[rows].astype(np.float32)
            pairs += own.reshape(4 * width, -1) @ weighed.reshape(4 * width, -1).T
            both = (own[:-2, 1:, None] * own[1:-1, None, 1:]).reshape(len(triples), 9, own.shape[2])
            triples += both @ weighed[2:, 1:].swapaxes(1, 2)
        totals.append(np.r_[pairs[sites > sites[:, None]], triples.ravel()])
    sums, counts, squares = totals
    return sums / np.maximum(counts, 1), counts, squares / np.maximum(counts, 1)
