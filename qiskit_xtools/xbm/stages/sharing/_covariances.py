"""The covariances of the pieces in each setting, as far as the shots so far show them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....execution import Histogram
from ...decoding import SharedTerms
from ...planning import Z

# A random state counts for this many shots, so that no piece is taken to be constant.
_RANDOM_STATE_SHOTS = 2
# A setting's own shots outweigh the prediction only once there are this many a pair of pieces.
SHOTS_A_PAIR = 0.5
# The outcomes in Z that a prediction reads: they give it to 6% or 9%, in a table of 64 MB.
_MOST_ROWS_READ, _FEWEST_ROWS_READ, _ENTRIES_READ = 256, 128, 2**23
_ROUNDING = 1e-12  # Added to variances, as a share, so that no block is singular.


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over some shots.

    Attributes:
        shots: Their number in each setting.
        sums: Of each part's values, less any constant.
        products: Of the real products of each pair of parts.
        in_z: Those in the Z basis.
    """

    shots: np.ndarray
    sums: np.ndarray
    products: np.ndarray
    in_z: tuple[Histogram, ...]

    @classmethod
    def of(cls, terms: SharedTerms, size: int, histograms: Mapping[int, Histogram]) -> Moments:
        """Add up canonical outcomes, keyed by their setting among ``size``."""
        shots, sums = np.zeros(size), np.zeros_like(terms.decoder.bounds.centre)
        products = np.zeros(len(terms.pairs[0]))
        for row in histograms.keys() & terms.spans.keys():
            if row != Z and not terms.is_coupled:
                continue
            seen, span = histograms[row], terms.spans[row]
            shots[row], diagonal = seen.shots, terms.variances[span]
            pairs = slice(diagonal[0], diagonal[-1] + 1)
            for some in terms.batches(row, len(seen.counts)):
                values = terms.decoder.values(span, seen.outcomes[some])
                if row == Z:  # A large offset would swamp the squares.
                    values = values - terms.decoder.bounds.centre[span]
                weighted = seen.counts[some, None] * values
                sums[span] += weighted.sum(axis=0)
                products[pairs] += (weighted.T @ values.conj()).real.ravel()
        return cls(shots, sums, products, (histograms[Z],) if Z in histograms else ())

    def __add__(self, other: Moments) -> Moments:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Moments(*(ours + theirs for ours, theirs in pairs))


def covariances(
    terms: SharedTerms, moments: Moments, extremes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of each of ``terms.pairs``, and the mean expected of each piece.

    Those of a random state give way to those that the Z basis predicts, and those to each
    setting's own, once it has had shots enough to see its ``extremes``.
    """
    rows, shots, variances = terms.rows, moments.shots, terms.variances
    num_pairs = np.bincount(rows, terms.block_sizes.repeat(terms.block_sizes), len(shots))
    num_pairs = num_pairs.astype(int)
    prior_shots = np.full(len(shots), float(sum(histogram.shots for histogram in moments.in_z)))
    prior, means = np.zeros(len(moments.products)), np.zeros(len(terms.masks))
    if moments.in_z:
        in_z = Histogram.merge(moments.in_z)
        prior, means = _predicted(terms, in_z, _coherence(terms, moments))
    prior_shots[Z] = 0  # There the same shots are its own.
    prior *= prior_shots.repeat(num_pairs)
    prior[variances] += _RANDOM_STATE_SHOTS * terms.decoder.bounds.haar_variance
    prior_shots += _RANDOM_STATE_SHOTS

    unshared = terms.unshared * (terms.matrix(prior) @ terms.unshared)
    expected = np.bincount(rows, unshared, len(shots)) / prior_shots
    strength = np.minimum(extremes**2 / (abs(expected) + 1e-300), prior_shots)
    strength = np.maximum(strength, SHOTS_A_PAIR * num_pairs + 1)
    strength[Z] = _RANDOM_STATE_SHOTS
    squares = moments.products + (strength / prior_shots).repeat(num_pairs) * prior
    squares -= _outer(terms, moments.sums / np.sqrt(np.maximum(shots, 1))[rows])
    squares[variances] += _ROUNDING * moments.products[variances] + 1e-100
    return squares / (np.maximum(shots - 1, 0) + strength).repeat(num_pairs), means


def _outer(terms: SharedTerms, values: np.ndarray) -> np.ndarray:
    """Multiply the values of the two parts of each pair."""
    return (values[terms.pairs[0]] * values.conj()[terms.pairs[1]]).real


def _coherence(terms: SharedTerms, moments: Moments) -> float:
    """Return the mean sign over all masks, so that a rare mask can learn from the common ones."""
    if (terms.control_of < 0).all():
        return 0.0
    first, second = terms.paired
    squares = moments.products[(first == second) & np.isin(first, terms.control_of)].sum()
    shots = moments.shots.sum() - moments.shots[Z]
    agreeing = moments.products[terms.control_of[second] == first].sum()
    return float(agreeing / (squares + 1e-300) * shots / (shots + _RANDOM_STATE_SHOTS))


def _predicted(
    terms: SharedTerms, in_z: Histogram, coherence: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take each outcome to be a row from Z, with an independent sign for each mask."""
    most = np.clip(_ENTRIES_READ // len(terms.masks), _FEWEST_ROWS_READ, _MOST_ROWS_READ)
    in_z = in_z.thinned(int(most))
    shares, entries = in_z.counts / in_z.counts.sum(), terms.entries(in_z.outcomes)
    signs, ids = np.where(terms.masks, coherence, 1), terms.decoder.columns
    means = shares @ entries * signs
    weighted = np.ascontiguousarray((entries * np.sqrt(shares)[:, None]).T)
    products = np.empty(len(terms.pairs[0]))
    for parts, pairs in terms.blocks:
        block = weighted[ids[parts]]
        products[pairs] = (block @ block.conj().swapaxes(1, 2)).real
    products *= np.where(terms.is_same_mask, 1, _outer(terms, signs[ids]))
    products[terms.variances] *= 1 + _ROUNDING
    return products - _outer(terms, means[ids]), means
