"""Analysis and planning that need no device."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._utils import check_choice
from ._arguments import check_fraction, check_schedule, numbers_within, whole_numbers
from ._result import OrthogonalizedAmplitudeEstimationResult, make_result, summarise_fit
from .analysis import METHODS, NARROW_BIAS, Counts, fit_counts, information, multipliers


def analyze_amplitude_counts(
    evaluation_schedule: int | Sequence[int],
    grover_hits: ArrayLike,
    ancillary_hits: ArrayLike,
    shots: ArrayLike,
    *,
    ancillary_shots: ArrayLike | None = None,
    contrast_floors: ArrayLike = 0.0,
    flag_bias: float = NARROW_BIAS,
    method: Literal["profile", "published"] = "profile",
    alpha: float = 0.05,
) -> OrthogonalizedAmplitudeEstimationResult:
    """Estimate an amplitude from counts that you already have.

    Args:
        evaluation_schedule: The Grover steps of each circuit, or ``n`` for 0, 1, 2, 4, ...,
            2^(n-1).
        grover_hits: The good outcomes after that many steps.
        ancillary_hits: The same where the last step has no oracle. Give 0 at depth 0.
        shots: The shots of every Grover circuit, or of each.
        ancillary_shots: The same for the ancillary circuits, if different.
        contrast_floors: Lower limits that you know for the contrasts. Without them an amplitude
            near 1/2 cannot be told from a dead device, and its interval is wide.
        flag_bias: How far from even the objective qubit may be left by noise, from 0 to 1. The
            estimator takes 0.02 for problems of up to two qubits, and 0.3 for wider ones.
        method: ``"profile"`` fits every contrast. ``"published"`` takes the estimate from the
            orthogonalised likelihood of Tanaka et al., except near ``a = 1/2``.
        alpha: One less the confidence of the interval.

    Returns:
        The estimate and its interval, with the fitted contrasts. There is a warning if the counts
        do not fit the noise model.

    Raises:
        ValueError: If a list has not one number for each depth, a depth has no shots or more hits
            than shots, or an option is out of range.

    Example:
        >>> from qiskit_xtools import analyze_amplitude_counts
        >>> hits = [71, 98, 10, 45], [11, 6, 93, 80]
        >>> result = analyze_amplitude_counts([1, 2, 4, 8], *hits, shots=100)
        >>> print(f"{result.estimation:.3f} +- {result.std:.3f}")
        0.103 +- 0.002
    """
    check_choice("method", method, METHODS)
    alpha = check_fraction("alpha", alpha, most=0.5)
    (bias,) = numbers_within("flag_bias", flag_bias, most=1, size=1)
    depths = np.array(check_schedule(evaluation_schedule))
    given = {
        "grover_hits": grover_hits,
        "ancillary_hits": ancillary_hits,
        "shots": shots,
        "ancillary_shots": shots if ancillary_shots is None else ancillary_shots,
    }
    table = np.array(
        [whole_numbers(name, value, size=len(depths)) for name, value in given.items()]
    )
    table[1::2, depths == 0] = 0
    if not table[2].all() or (table[:2] > table[2:]).any():
        raise ValueError(
            f"Every depth needs shots, and no more hits than shots; got hits {table[:2].tolist()} "
            f"in {table[2:].tolist()} shots."
        )
    floors = numbers_within("contrast_floors", contrast_floors, most=1, size=len(depths))

    counts = merged_counts(depths, table.T, floors)
    return make_result(summarise_fit(fit_counts(counts, method, alpha, bias), alpha))


def merged_counts(depths: np.ndarray, table: np.ndarray, floors: np.ndarray | float) -> Counts:
    """Add up rows of equal depth, each the hits of a pair's two circuits and then their shots."""
    distinct, rows = np.unique(depths, return_inverse=True)
    merged, highest = np.zeros((len(distinct), 4), dtype=np.int64), np.zeros(len(distinct))
    np.add.at(merged, rows, table)
    np.maximum.at(highest, rows, floors)
    return Counts(distinct, np.minimum(distinct, 1), merged[:, :2], merged[:, 2:], highest)


def amplitude_cramer_rao_bound(
    amplitude: float,
    evaluation_schedule: int | Sequence[int],
    shots: ArrayLike,
    contrasts: ArrayLike = 1.0,
) -> float:
    """Return the least standard error of an unbiased estimate that must also fit the contrasts.

    The bound on ``theta`` is this divided by ``sin(2 theta)``. It leaves out all that is known of
    the contrasts: that they lie between 0 and 1, and the lower limits that echo circuits give. So
    it is very large near the amplitudes 1/2, ``sin^2(pi/8)`` and ``cos^2(pi/8)``, and no forecast
    there: it can be a thousand times the estimator's error, and at 1/2 it is infinite.
    It also leaves out offsets, and rival peaks of the
    likelihood, which both add to the error.

    Args:
        amplitude: The true amplitude, strictly between 0 and 1.
        evaluation_schedule: The Grover steps of each circuit, or ``n`` for 0, 1, 2, 4, ...,
            2^(n-1).
        shots: The shots of every Grover and ancillary circuit, or of those at each depth.
        contrasts: The true contrast at every depth, or at each.

    Returns:
        The standard error of the amplitude, which may be infinite.

    Raises:
        ValueError: If a number is out of range, or a list has not one for each depth.

    Example:
        >>> import numpy as np
        >>> from qiskit_xtools import amplitude_cramer_rao_bound
        >>> depths = np.array([1, 2, 4, 8, 16, 32])
        >>> print(f"{amplitude_cramer_rao_bound(0.3, depths, 100, np.exp(-0.02 * depths)):.5f}")
        0.00103
    """
    if not 0 < amplitude < 1:
        raise ValueError(f"amplitude must lie strictly between 0 and 1; got {amplitude!r}.")
    depths = np.array(check_schedule(evaluation_schedule))
    counts = whole_numbers("shots", shots, size=len(depths))
    levels = numbers_within("contrasts", contrasts, most=1, size=len(depths))
    theta = np.arcsin(np.sqrt(amplitude))
    total = counts @ information(theta, multipliers(depths, np.minimum(depths, 1)), levels)
    if not total or abs(amplitude - 0.5) < 1e-12:  # One half, but for rounding.
        return np.inf
    return float(np.sin(2 * theta) / np.sqrt(total))
