"""Drawing the terms of one estimate, and turning their histograms into a fidelity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _bits
from ..execution import Calibration, Experiment, Histogram, Program
from ._strata import Stratum, allocate

# Extreme outcomes allowed for beyond those seen, so that a run with no miss still has an error bar.
_UNSEEN = 2
_OUTCOMES_FOR_SLOPES = 1024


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


class Finding(NamedTuple):
    """A fidelity, its standard error, its value with no readout correction, and its shots."""

    value: float
    std: float
    uncorrected: float
    shots: int
    calibration_shots: int = 0


def analyse(
    draws: Sequence[Draw], histograms: Iterator[Histogram], calibration: Calibration | None
) -> Finding:
    """Take a histogram for each experiment, and correct its readout if there is a calibration."""
    fidelity, uncorrected, variance, spent, slopes = 0.0, 0.0, 0.0, 0, []
    for draw in draws:
        stratum, own = draw.stratum, list(islice(histograms, len(draw.experiments)))
        program = draw.experiments[0].program
        rows = np.arange(len(own)).repeat([len(histogram.counts) for histogram in own])
        counts = np.concatenate([histogram.counts for histogram in own])
        outcomes, signs = np.concatenate([h.outcomes for h in own]), draw.signs[rows]
        # A sampler may add shots to a row, but the row still weighs what was drawn for it.
        drawn = np.array([experiment.shots for experiment in draw.experiments])
        total = float(drawn.sum())
        shares = counts * (drawn / total / np.bincount(rows, counts))[rows]
        score = partial(_scores, program, stratum.is_signed, calibration)
        if not stratum.is_signed:
            signs = np.ones(len(rows))
        scores = signs * score(outcomes)
        mean = shares @ scores
        fidelity += stratum.weight * mean
        uncorrected += (
            stratum.weight * (shares * signs) @ _scores(program, stratum.is_signed, None, outcomes)
        )
        spread = shares @ (scores - mean) ** 2 / (total - 1) + _UNSEEN / total**2
        variance += stratum.weight**2 * spread
        spent += int(counts.sum())
        if calibration is None:
            continue
        for sign in np.unique(signs):
            alike, width = signs == sign, len(program.measured_wires)
            seen = Histogram.tally(outcomes[alike], width, shares[alike]).thinned(
                _OUTCOMES_FOR_SLOPES
            )
            weight = sign * stratum.weight * shares[alike].sum()
            slopes.append(weight * calibration.slopes(program.measured_wires, seen, score))
    if calibration is not None:
        variance += calibration.variance_of(np.sum(slopes, axis=0))[0]
    return Finding(float(fidelity), float(np.sqrt(variance)), float(uncorrected), spent)


def _scores(
    program: Program, is_signed: bool, calibration: Calibration | None, outcomes: _bits.Words
) -> np.ndarray:
    """Return the test that the data are all 0, times the ancillas' parity, bit by bit."""
    width, split = program.readout.circuit.num_clbits, program.readout.num_sifted
    factors = np.array([[1.0, 0.0]] * split + [[1.0, -1.0 if is_signed else 1.0]] * (width - split))
    if calibration is not None:
        factors = np.einsum("bt,bts->bs", factors, calibration.on(program.measured_wires).inverse)
    return np.where(_bits.unpack(outcomes, width), factors[:, 1], factors[:, 0]).prod(axis=1)
