"""Drawing the terms of one estimate, and turning their histograms into a fidelity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .. import _bits
from ..execution import Experiment, Histogram, Program
from ._strata import Stratum, allocate

# Extreme outcomes allowed for beyond those seen, so that a run with no miss still has an error bar.
_UNSEEN = 2


@dataclass(frozen=True, eq=False)
class Draw:
    """The distinct terms that a stratum drew: an experiment and a sign for each."""

    stratum: Stratum
    experiments: list[Experiment]
    signs: np.ndarray


def draw_terms(
    strata: Sequence[Stratum],
    program: Program,
    values: np.ndarray,
    shots: int,
    rng: np.random.Generator,
) -> list[Draw]:
    """Draw a term for every shot. ``values`` are those of the preparation."""
    draws = []
    for stratum, share in zip(strata, allocate(strata, shots), strict=True):
        terms, counts = stratum.draw(share, rng)
        angles, signs = stratum.rows(terms)
        rows = np.hstack([np.tile(values, (len(angles), 1)), angles])
        pairs = zip(rows, counts.tolist(), strict=True)
        draws.append(Draw(stratum, [Experiment(program, *pair) for pair in pairs], signs))
    return draws


def analyse(draws: Sequence[Draw], histograms: Iterator[Histogram]) -> tuple[float, float, int]:
    """Take a histogram an experiment; return the fidelity, its standard error and the shots."""
    fidelity, variance, spent = 0.0, 0.0, 0
    for draw in draws:
        stratum, own = draw.stratum, list(islice(histograms, len(draw.experiments)))
        rows = np.arange(len(own)).repeat([len(histogram.counts) for histogram in own])
        counts = np.concatenate([histogram.counts for histogram in own])
        scores = _scores(draw, np.concatenate([h.outcomes for h in own]), rows)
        # A sampler may add shots to a row, but the row still weighs what was drawn for it.
        drawn = np.array([experiment.shots for experiment in draw.experiments])
        total = float(drawn.sum())
        shares = counts * (drawn / total / np.bincount(rows, counts))[rows]
        mean = shares @ scores
        fidelity += stratum.weight * mean
        spread = shares @ (scores - mean) ** 2 / (total - 1) + _UNSEEN / total**2
        variance += stratum.weight**2 * spread
        spent += int(counts.sum())
    return float(fidelity), float(np.sqrt(variance)), spent


def _scores(draw: Draw, outcomes: _bits.Words, rows: np.ndarray) -> np.ndarray:
    readout = draw.experiments[0].program.readout
    bits = _bits.unpack(outcomes, readout.circuit.num_clbits)
    scores: Any = 1.0 - bits[:, : readout.num_sifted].any(axis=1)
    if draw.stratum.is_signed:
        scores *= draw.signs[rows] * (1 - 2 * (bits[:, readout.num_sifted :].sum(axis=1) % 2))
    return scores
