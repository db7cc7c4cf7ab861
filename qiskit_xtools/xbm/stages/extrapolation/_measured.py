"""The distinct terms of a plan, and what a task's shots say of each, with their covariances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ...._utils import _bits
from ....execution import Histogram
from ....operators import TermSum
from ...decoding import VALUES_AT_ONCE, TermDecoder, TermTable
from ...planning import Plan
from ...shots import RunningEstimate

# More independent errors than this are mixed at random into so many. That keeps the variance of
# any sum of terms to 12%, and far better over all settings, rounds and factors together.
_ERROR_ROWS = 128
_FEWEST_OF_A_KIND = 8  # By hand: fewer terms cannot show a common rate of their own.
_OUTCOMES_FOR_SLOPES = 1024  # They give the calibration's error to about 3%.


class Terms:
    """The distinct terms of a plan's observables, in the order of their settings.

    Attributes:
        letters: A row for each, as in :class:`TermSum`, on the plan's qubits.
        coefficients: With a column for each observable, in the plan's units.
        mixed: Their values on the fully mixed state.
        kinds: Terms that act on as many qubits, and flip as many, are likely to decay alike.
        spans: Those of each setting.
    """

    def __init__(self, plan: Plan, table: TermTable, homes: np.ndarray) -> None:
        _, firsts, owners = np.unique(table.letters, True, True, axis=0)
        order = np.argsort(homes[firsts], kind="stable")
        self.letters, homes = table.letters[firsts[order]], homes[firsts[order]]
        places = np.argsort(order)[owners.ravel()], table.columns
        self.coefficients = scipy.sparse.csr_array(
            (table.coeffs, places), (len(homes), len(plan.scales))
        )
        is_projector = self.letters >= TermSum.MINUS_ONE
        self.mixed = np.where(is_projector, 0.5, self.letters == 0).prod(axis=1)
        flips = np.count_nonzero(self.letters & TermSum.X, axis=1)
        kinds = flips * (len(plan.qubits) + 1) + np.count_nonzero(self.letters, axis=1)
        _, kinds, sizes = np.unique(kinds, return_inverse=True, return_counts=True)
        self.kinds = np.where(sizes[kinds] < _FEWEST_OF_A_KIND, -1, kinds)
        own = TermTable(self.letters, np.ones(len(homes)), np.arange(len(homes)))
        self._decoder = TermDecoder(own, plan.settings, homes)
        self.spans = {
            setting: slice(*np.searchsorted(homes, [setting, setting + 1]).tolist())
            for setting in np.unique(homes).tolist()
        }

    def values(
        self, estimate: RunningEstimate, setting: int, outcomes: _bits.Words
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some outcomes as they were read, and the value there of each term of a setting."""
        span, circuits = self.spans[setting], estimate.circuits
        step = max(1, VALUES_AT_ONCE // (span.stop - span.start))
        corrector = None if estimate.correctors is None else estimate.correctors(setting)
        if corrector is None and circuits is not None:
            outcomes = circuits.circuit(setting).canonical_outcomes(outcomes)
        for some in (slice(start, start + step) for start in range(0, len(outcomes), step)):
            yield some, self._decoder.values(span, outcomes[some], corrector)

    def calibration_errors(self, estimate: RunningEstimate) -> np.ndarray:
        """Return what each calibrated rate adds to each term's error, as in :class:`Result`."""
        calibration, circuits = estimate.calibration, estimate.circuits
        if calibration is None or circuits is None or estimate.correctors is None:
            return np.zeros((0, len(self.mixed)))
        jacobian = np.zeros((len(calibration.flips), 2, len(self.mixed)))
        for setting, span in self.spans.items():
            runs = [as_read[setting] for _, as_read in estimate.history if setting in as_read]
            seen = max(runs, key=lambda run: run.shots).thinned(_OUTCOMES_FOR_SLOPES)
            slopes = self._decoder.slopes(span, seen, estimate.correctors(setting))
            np.add.at(jacobian[:, :, span], list(circuits.program(setting).measured_wires), slopes)
        return calibration.errors_of(jacobian)


@dataclass(frozen=True, eq=False)
class MeasuredTerms:
    """Each term's mean in one task.

    Attributes:
        means: One for each term.
        variances: Theirs, were all shots independent, with an allowance for an unseen outcome.
        unseen: That allowance.
        errors: For some terms, rows of independent errors whose products are their covariances.
        calibration_errors: As in :class:`Result`, with a column for each term.
    """

    means: np.ndarray
    variances: np.ndarray
    unseen: np.ndarray
    errors: list[tuple[slice, np.ndarray]]
    calibration_errors: scipy.sparse.csr_array

    @staticmethod
    def can_read(estimate: RunningEstimate | None) -> bool:
        """Tell whether every setting had shots of its own, and none was drawn at random."""
        return estimate is not None and not any(each.expected.any() for each in estimate.rounds)

    @classmethod
    def of(cls, terms: Terms, estimate: Any) -> MeasuredTerms:
        """Read the terms from such an estimate's rounds."""
        (means, variances, unseen), errors = np.zeros((3, len(terms.mixed))), []
        rng = np.random.default_rng(0)
        for round_, as_read in estimate.history:
            for setting in sorted(as_read.keys() & terms.spans.keys()):
                seen, span, weight = as_read[setting], terms.spans[setting], round_.weights[setting]
                mixing = _mixing(seen, rng)
                table = np.vstack([seen.counts / seen.shots, mixing])
                sums, squares = np.zeros((len(table), span.stop - span.start)), 0.0
                for some, values in terms.values(estimate, setting, seen.outcomes):
                    sums += table[:, some] @ values
                    squares += table[0, some] @ values**2
                means[span] += weight * sums[0]
                spread = np.maximum(squares - sums[0] ** 2, 0)
                variances[span] += weight**2 * spread / max(seen.shots - 1, 1)
                unseen[span] = np.maximum(unseen[span], (2 * weight / seen.shots) ** 2)
                errors.append((span, weight * (sums[1:] - np.outer(mixing.sum(axis=1), sums[0]))))
        shared = scipy.sparse.csr_array(terms.calibration_errors(estimate))
        return cls(means, variances + unseen, unseen, errors, shared)

    def variance_of(self, weights: np.ndarray) -> np.ndarray:
        """Return that of each column's weighted sum of the terms."""
        seen = sum((abs(rows @ weights[span]) ** 2).sum(axis=0) for span, rows in self.errors)
        return seen + (self.unseen[:, None] * abs(weights) ** 2).max(axis=0)

    @property
    def design_effect(self) -> float:
        """The factor by which shots that share a randomisation raise the variances, on average."""
        seen = sum((rows**2).sum() for _, rows in self.errors)
        return max(1.0, seen / self.variances.sum())


def _mixing(seen: Histogram, rng: np.random.Generator) -> np.ndarray:
    """Return the matrix that takes the deviation of each outcome to rows of independent errors."""
    if seen.clusters is not None and seen.clusters.shape[0] > 1:
        units, count = seen.clusters, seen.clusters.shape[0]
    else:
        units, count = scipy.sparse.diags_array(np.sqrt(seen.counts)), seen.shots
    size, scale = units.shape[0], np.sqrt(count / max(count - 1, 1)) / seen.shots
    if size <= _ERROR_ROWS:
        return scale * units.toarray()
    signs = 1.0 - 2 * rng.integers(2, size=(_ERROR_ROWS, size), dtype=np.int8)
    return scale / np.sqrt(_ERROR_ROWS) * (signs @ units)
