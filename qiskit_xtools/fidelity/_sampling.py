"""Drawing the terms of one estimate, and turning their histograms into a fidelity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._utils import _bits, one_blas_thread
from ..execution import Calibration, Experiment, Histogram, Program, with_each_flip
from .verifiers import Stratum, Terms, allocate

# Extreme scores allowed for beyond those seen, so that a run with no miss still has an error bar.
_UNSEEN = 2
_OUTCOMES_FOR_JACOBIAN = 1024  # They give the calibration's error to about 3%.
_SCORED_AT_ONCE = 2**15  # On 100 qubits, each table then takes 26 MB.


@dataclass(frozen=True, eq=False)
class Draw:
    """The distinct terms that a stratum drew, and an experiment for each."""

    stratum: Stratum
    terms: Terms
    experiments: list[Experiment]


def draw_terms(
    strata: Sequence[Stratum],
    program: Program,
    values: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    least_draws: float,
    misreadings: np.ndarray,
) -> list[Draw]:
    """Draw the terms of some shots. ``values`` are those of the preparation."""
    draws = []
    for stratum, share in zip(strata, allocate(strata, shots, misreadings), strict=True):
        terms = stratum.draw(share, rng, least_draws, misreadings)
        angles = stratum.angles(terms.choices)
        rows = np.hstack([np.tile(values, (len(angles), 1)), angles])
        pairs = zip(rows, terms.shots.tolist(), strict=True)
        draws.append(Draw(stratum, terms, [Experiment(program, *pair) for pair in pairs]))
    return draws


class Measured(NamedTuple):
    """The fidelity as one template shows it.

    Attributes:
        value: With any readout correction.
        uncorrected: Without.
        variance: From the shots and the draws.
        jacobian: How the value changes with the calibration, or 0 if there is none.
        shots: Those spent.
    """

    value: float
    uncorrected: float
    variance: float
    jacobian: Any
    shots: int


@one_blas_thread()
def analyse(
    draws: Sequence[Draw], histograms: Iterator[Histogram], calibration: Calibration | None
) -> Measured:
    """Take a histogram for each experiment, and correct its readout if there is a calibration."""
    parts = [_part(d, list(islice(histograms, len(d.experiments))), calibration) for d in draws]
    return Measured(*map(sum, zip(*parts, strict=True)))


def _part(draw: Draw, by_term: list[Histogram], calibration: Calibration | None) -> Measured:
    stratum, wires = draw.stratum, draw.experiments[0].program.measured_wires
    owners = np.arange(len(by_term)).repeat([len(histogram.counts) for histogram in by_term])
    counts = np.concatenate([histogram.counts for histogram in by_term])
    outcomes = np.concatenate([histogram.outcomes for histogram in by_term])
    # A sampler may add shots to a row, but the row still weighs what was drawn for it.
    drawn, shots = draw.terms.draws, np.bincount(owners, counts)
    total = float(drawn.sum())
    shares = counts * (drawn / total / shots)[owners]
    perfect = np.tile(np.eye(2), (len(wires), 1, 1))
    jacobian: np.ndarray | float = 0.0
    of_scoring = 0.0
    if calibration is None:
        scores = _scores(draw, owners, outcomes, perfect[None])
    else:
        picks, weights = _thinned(shares)
        probes = with_each_flip(outcomes[picks], len(wires))
        everyone = np.r_[owners, np.tile(owners[picks], len(wires) + 1)]
        inverses = np.array([calibration.on(wires).inverse, perfect])
        scored = _scores(draw, everyone, np.vstack([outcomes, probes]), inverses)
        scores, probed = np.split(scored, [len(owners)], axis=1)
        seen = Histogram(outcomes[picks], weights, len(wires))
        jacobian = calibration.jacobian_from(wires, seen, probed[0])
        bits = _bits.unpack(outcomes, len(wires))
        of_scoring = stratum.scoring_variance(draw.terms.choices, bits, shares, inverses[0])
    mean, row_means = shares @ scores[0], np.bincount(owners, counts * scores[0]) / shots
    within = np.bincount(owners, counts * (scores[0] - row_means[owners]) ** 2)
    if any(histogram.clusters is not None for histogram in by_term):
        by_row = np.split(scores[0][:, None], np.flatnonzero(np.diff(owners)) + 1)
        excess = [seen.excess_squares(row)[0] for seen, row in zip(by_term, by_row, strict=True)]
        within += np.maximum(excess, 0)  # Shots of one twirling randomisation share its error.
    # The scatter of the draws' means. Those of one term ran as one row, which hides part of it.
    hidden = (drawn - 1) * within / np.maximum(shots - 1, 1) / shots
    variance = drawn @ ((row_means - mean) ** 2 + hidden) / total / (total - 1)
    variance += of_scoring + _UNSEEN * (stratum.extreme / draw.terms.shots.sum()) ** 2
    value, uncorrected = (stratum.weight * scores[[0, -1]] @ shares).tolist()
    return Measured(
        value,
        uncorrected,
        float(stratum.weight**2 * variance),
        stratum.weight * jacobian,
        int(counts.sum()),
    )


def _thinned(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pick outcomes at even steps through the shots, and return what each then weighs."""
    if len(shares) <= _OUTCOMES_FOR_JACOBIAN:
        return np.arange(len(shares)), shares
    points = (np.arange(_OUTCOMES_FOR_JACOBIAN) + 0.5) / _OUTCOMES_FOR_JACOBIAN
    return np.unique(np.searchsorted(shares.cumsum(), points), return_counts=True)


def _scores(
    draw: Draw, owners: np.ndarray, outcomes: _bits.Words, inverses: np.ndarray
) -> np.ndarray:
    order, scores = np.argsort(owners, kind="stable"), np.empty((len(inverses), len(owners)))
    for start in range(0, len(order), _SCORED_AT_ONCE):
        some = order[start : start + _SCORED_AT_ONCE]
        bits = _bits.unpack(outcomes[some], inverses.shape[1])
        scores[:, some] = draw.stratum.scores(draw.terms.choices, owners[some], bits, inverses)
    return scores
