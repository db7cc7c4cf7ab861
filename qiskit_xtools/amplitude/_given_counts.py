"""Fitting the counts of circuits that the user ran, as Qiskit's ``compute_mle`` does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit_algorithms import EstimationProblem

from .._utils import warn
from ..execution import Histogram
from ._arguments import whole_numbers
from ._experiment import AmplitudeExperiment
from ._offline import merged_counts
from .analysis import Fit, fit_counts


def fit_given_counts(
    given: Any,
    problem: EstimationProblem,
    depths: list[int],
    method: str,
    alpha: float,
    bias: float,
) -> Fit:
    """Tell from their number whether counts are of our circuits or of Qiskit's, and fit them."""
    if not isinstance(given, Sequence) or not all(isinstance(each, Mapping) for each in given):
        raise TypeError("circuit_results must be a list of counts, such as [{'0': 70, '1': 30}].")
    histograms, distinct = list(map(_histogram, given)), sorted(set(depths))
    num_ours = 2 * len(distinct) - (0 in distinct)
    is_ours = len(given) in (num_ours, num_ours + len(distinct))
    if len(given) == len(depths):
        # Depth 0 alone is the same circuit either way, unless a predicate reads it.
        if is_ours and (len(depths) > 1 or problem.has_good_state):
            raise ValueError(
                f"With evaluation_schedule={depths}, these could be the counts of Qiskit's "
                "circuits or of ours. Use analyze_amplitude_counts."
            )
        return _fit_grover_circuits(histograms, problem, depths, alpha)
    if not is_ours or any(seen.num_bits != 1 for seen in histograms[:num_ours]):
        raise ValueError(
            f"circuit_results must hold the counts of one bit for each of the {num_ours} circuits "
            f"of construct_circuits, or counts for each of {len(depths)} depths; got {len(given)}."
        )
    unread = iter(histograms)
    experiment = AmplitudeExperiment(
        lambda work: [next(unread) for _ in work],
        method,
        alpha,
        bias,
        has_echo=len(given) > num_ours,
    )
    fit = experiment.follow_schedule(distinct, 1)
    if len(given) == num_ours and fit.needs_echo:
        low, high = np.sin(fit.interval) ** 2
        warn(
            f"These counts only place the amplitude from {low:.3g} to {high:.3g}, as they cannot "
            "tell it from the noise. estimate would add echo circuits."
        )
    return fit


def _fit_grover_circuits(
    histograms: list[Histogram], problem: EstimationProblem, depths: list[int], alpha: float
) -> Fit:
    """With no ancillary circuit the contrast cannot be fitted, so take it as 1, as Qiskit does."""
    width = len(problem.objective_qubits)
    if any(seen.num_bits != width for seen in histograms):
        raise ValueError(f"circuit_results must be counts of the {width} objective qubits alone.")
    table = np.zeros((len(depths), 4), dtype=np.int64)
    for row, seen in zip(table, histograms, strict=True):
        hits = sum(n for bits, n in seen.to_counts().items() if problem.is_good_state(bits))
        row[::2] = hits, seen.shots
    return fit_counts(merged_counts(np.array(depths), table, 1.0), "profile", alpha, None)


def _histogram(counts: Mapping[Any, Any]) -> Histogram:
    numbers = whole_numbers("Each of circuit_results", list(counts.values()))
    is_bits = all(isinstance(key, str) and key and not key.strip("01") for key in counts)
    if not is_bits or len(widths := set(map(len, counts))) > 1 or not numbers.any():
        raise ValueError(
            f"Each of circuit_results must count shots by bit strings of one length; got {counts}."
        )
    (width,) = widths
    outcomes = (int(key, 2) for key in counts)
    return Histogram.from_counts(dict(zip(outcomes, numbers.tolist(), strict=True)), width, width)
