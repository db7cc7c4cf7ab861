"""Extrapolating each term of a sum by itself, and adding them up with their covariances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._utils import warn
from ....extrapolation import LEAST_SIGNAL, Ratio, TermFit, over_reference
from ...planning import Plan
from ...shots import Result
from ._cones import LightCones
from ._fits import SIGNIFICANT
from ._measured import MeasuredTerms, Terms

_QUBITS_NAMED = 12
_FEWEST_IN_A_SUM = 8  # By hand: with fewer terms, borrowing gains more than its biases add up to.

# For each noise factor, the tasks of its foldings.
ByFactor = Sequence[Sequence[MeasuredTerms]]


@dataclass(frozen=True, eq=False)
class TermCurves:
    """The fitted terms of one estimate.

    Attributes:
        sources: The measured terms, then those of any twin, each with the slopes of the signals
            that were fitted. Those have the axes (factor, term).
    """

    plan: Plan
    terms: Terms
    cones: LightCones
    factors: np.ndarray
    fit: TermFit
    sources: list[tuple[ByFactor, np.ndarray]]

    @classmethod
    def of(
        cls,
        plan: Plan,
        terms: Terms,
        cones: LightCones,
        factors: np.ndarray,
        measured: ByFactor,
        twins: ByFactor,
        on_twin: np.ndarray,
    ) -> TermCurves | None:
        """Fit the terms, or return ``None`` if they show no rate of decay.

        Where ``twins`` were measured, and a term has a sign ``on_twin``, the ratio is fitted.
        """
        values, stds = _means(measured)
        ratio, noise = Ratio.plain(values - terms.mixed, stds), cones.noise(factors)
        if twins:
            seen, errors = _means(twins)
            ratio = over_reference(noise, ratio.signals, stds, seen * on_twin, errors)
        sources = [(measured, 1 / ratio.divisor), (twins, ratio.by_reference * on_twin)]
        fit = TermFit.of(noise, ratio, cones.decays, terms.kinds)
        return cls(plan, terms, cones, factors, fit, sources) if fit.is_resolved else None

    def result(self, factor: float) -> Result:
        """Return the observables at a noise factor, where 0 stands for no noise at all."""
        plan, coefficients = self.plan, self.terms.coefficients.toarray()
        noise, own = self.cones.noise(factor) * (factor > 0), coefficients * self._twin_at(factor)
        is_sum = np.count_nonzero(coefficients, axis=0) >= min(_FEWEST_IN_A_SUM, len(coefficients))
        parts = [
            (self.fit.at(noise, for_a_sum=kind), own * (is_sum == kind)) for kind in set(is_sum)
        ]
        values = self.terms.mixed @ coefficients + sum(fit.values @ each for fit, each in parts)
        variances = ensemble = sum(fit.borrowed_errors**2 @ abs(each) ** 2 for fit, each in parts)
        shared: Any = 0
        for by_factor, slopes in self.sources:
            for row, tasks in enumerate(by_factor):
                weights = sum(fit.weights(row, each) for fit, each in parts)
                weights = weights * slopes[row][:, None] / len(tasks)
                for task in tasks:
                    variances = variances + (variance := task.variance_of(weights))
                    ensemble = ensemble + variance / task.design_effect
                    shared = shared + task.calibration_errors @ weights
        shot_errors, ensemble_errors = plan.scales * np.sqrt([variances, ensemble])
        values = plan.constants + plan.scales * values
        return Result(values, shot_errors, ensemble_errors, plan.scales * shared, {})

    def remaining_bias(self) -> np.ndarray:
        """Estimate what the fit misses in each observable."""
        together, apart = self.fit.biases(self._decays(), counts_pulses=self.cones.pulses > 0)
        coefficients = self.terms.coefficients
        squares = abs(together @ coefficients) ** 2 + apart**2 @ abs(coefficients) ** 2
        return self.plan.scales * np.sqrt(squares)

    def reference_shares(self) -> np.ndarray:
        """Return the share of each observable's coefficients whose terms went over a twin's."""
        sizes = abs(self.terms.coefficients)
        return self.fit.has_twin @ sizes / np.maximum(sizes.sum(axis=0), 1)

    def warn_if_gone(self) -> None:
        """Name the qubits of the terms that keep too little of their signal."""
        if (is_gone := np.exp(-self._decays()) < LEAST_SIGNAL).any():
            qubits = np.sort(np.array(self.plan.qubits)[self.terms.letters[is_gone].any(axis=0)])
            named = ", ".join(map(str, qubits[:_QUBITS_NAMED]))
            more = ", ..." * (len(qubits) > _QUBITS_NAMED)
            warn(
                f"The signal of the terms on qubits {named}{more} is too far gone to extrapolate: "
                f"under {LEAST_SIGNAL:.0%} of it is left. Their values may be off by many error "
                "bars. Shorten the circuit, or avoid those qubits."
            )

    def _decays(self) -> np.ndarray:
        """Return those that were fitted or, where the signal is too soon lost, those expected."""
        signals, stds, _, _ = self.fit.ratio
        expected = self.cones.decays * self.factors[0]
        is_lost = abs(signals[1]) < SIGNIFICANT * stds[1]
        return np.maximum(self.fit.decays, np.where(is_lost, expected, -np.inf))

    def _twin_at(self, factor: float) -> np.ndarray:
        """Return the twin's share of its signal, by its decay between the factors that ran."""
        points, logs = (
            np.r_[0, self.factors],
            np.log(np.r_[self.fit.ratio.divisor[:1] ** 0, self.fit.ratio.divisor]),
        )
        low = min(max(int(np.searchsorted(points, factor)) - 1, 0), len(points) - 2)
        share = (factor - points[low]) / (points[low + 1] - points[low])
        return np.exp(logs[low] + share * (logs[low + 1] - logs[low]))[:, None]


def _means(by_factor: ByFactor) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's value at each factor, and its standard error."""
    values = [np.mean([task.means for task in tasks], axis=0) for tasks in by_factor]
    variances = [
        sum(task.variances * task.design_effect for task in tasks) / len(tasks) ** 2
        for tasks in by_factor
    ]
    return np.array(values), np.sqrt(variances)
