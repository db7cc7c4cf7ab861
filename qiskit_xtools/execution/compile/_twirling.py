"""Pauli twirling for a sampler that has none: each experiment becomes several random circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._histogram import Histogram
from .._program import Experiment
from ._compiler import Compiler
from ._rewriting import rewritten, rewritten_preparation, twirled

_SHOTS_A_RANDOMISATION, _MOST_RANDOMISATIONS = 128, 32


def randomisations(
    experiment: Experiment,
    compiler: Compiler,
    rng: np.random.Generator,
    *,
    whole: bool,
    reads_clusters: bool,
) -> list[Experiment]:
    """Share an experiment's shots among twirled copies of it.

    Args:
        experiment: What to run.
        compiler: What compiled it.
        rng: For the Paulis.
        whole: Twirl the preparation, and not only the readout.
        reads_clusters: Whether the analysis allows for shots that share a randomisation. If it
            does not, each shot gets its own.
    """
    program, shots = experiment.program, experiment.shots
    circuit = program.circuit() if whole else program.readout.circuit
    if not circuit.num_nonlocal_gates():
        return [experiment]
    enough = min(max(shots // _SHOTS_A_RANDOMISATION, 2), _MOST_RANDOMISATIONS)
    number, copies = min(enough, shots) if reads_clusters else shots, []
    for index, (first, second) in enumerate(rng.integers(2**31, size=(number, 2)).tolist()):
        before, after = (partial(twirled, seed=s, target=compiler.target) for s in (first, second))
        if whole:
            copy = rewritten(
                program, after, rewritten_preparation(program.preparation, before, first)
            )
        else:
            readout = replace(program.readout, circuit=after(program.readout.circuit))
            copy = compiler.join(program.preparation, readout)
        copies.append(Experiment(copy, experiment.values, (shots + index) // number))
    return copies


def gathered(histograms: Sequence[Histogram], *, reads_clusters: bool) -> Histogram:
    """Merge the histograms of an experiment's copies, remembering which each shot is from."""
    if len(histograms) == 1 or not reads_clusters:
        return Histogram.merge(histograms)
    outcomes = np.concatenate([histogram.outcomes for histogram in histograms])
    counts = np.concatenate([histogram.counts for histogram in histograms])
    labels = np.arange(len(histograms)).repeat([len(each.counts) for each in histograms])
    return Histogram.from_clusters(outcomes, histograms[0].num_bits, labels, counts)
