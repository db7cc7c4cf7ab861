"""Drawing the terms of one estimate, and turning their histograms into a fidelity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._utils import _bits
from ..execution import Calibration, Experiment, Histogram, Program
from .verifiers import Stratum, allocate

# Extreme outcomes allowed for beyond those seen, so that a run with no miss still has an error bar.
_UNSEEN = 2
_OUTCOMES_FOR_JACOBIAN = 1024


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


class FidelityEstimate(NamedTuple):
    """A fidelity, its standard error, its value with no readout correction, and its shots."""

    value: float
    std: float
    uncorrected: float
    shots: int


def analyse(
    draws: Sequence[Draw], histograms: Iterator[Histogram], calibration: Calibration | None
) -> FidelityEstimate:
    """Take a histogram for each experiment, and correct its readout if there is a calibration."""
    fidelity, uncorrected, variance, spent, jacobian = 0.0, 0.0, 0.0, 0, []
    for draw in draws:
        stratum, by_term = draw.stratum, list(islice(histograms, len(draw.experiments)))
        program = draw.experiments[0].program
        rows = np.arange(len(by_term)).repeat([len(histogram.counts) for histogram in by_term])
        counts = np.concatenate([histogram.counts for histogram in by_term])
        outcomes, signs = np.concatenate([h.outcomes for h in by_term]), draw.signs[rows]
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
            seen = Histogram.from_samples(outcomes[alike], width, shares[alike]).thinned(
                _OUTCOMES_FOR_JACOBIAN
            )
            weight = sign * stratum.weight * shares[alike].sum()
            jacobian.append(weight * calibration.jacobian(program.measured_wires, seen, score))
    if calibration is not None:
        variance += calibration.variance_of(np.sum(jacobian, axis=0))[0]
    return FidelityEstimate(float(fidelity), float(np.sqrt(variance)), float(uncorrected), spent)


def _scores(
    program: Program, is_signed: bool, calibration: Calibration | None, outcomes: _bits.Words
) -> np.ndarray:
    """Return the test that the data are all 0, times the ancillas' parity, bit by bit."""
    width, split = program.readout.circuit.num_clbits, program.readout.num_projected
    factors = np.array([[1.0, 0.0]] * split + [[1.0, -1.0 if is_signed else 1.0]] * (width - split))
    if calibration is not None:
        factors = np.einsum("bt,bts->bs", factors, calibration.on(program.measured_wires).inverse)
    return np.where(_bits.unpack(outcomes, width), factors[:, 1], factors[:, 0]).prod(axis=1)
