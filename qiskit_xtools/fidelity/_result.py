"""What a verification will cost, and what it found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any


@dataclass(frozen=True)
class CutFidelityPlan:
    """What :meth:`CutFidelityEstimator.verify` would run. Print it for a table of the methods.

    Attributes:
        method: ``"schmidt"``, ``"hadamard"``, ``"published"``, ``"direct"`` or ``"uncut"``.
        sides: The ideal circuit's qubits on each side of the cut, without idle ones. For
            ``"uncut"``, the second side is empty.
        num_crossing_gates: The gates across the cut, a run of gates on one pair counting as one.
            For ``"published"``, the CZs that they come to.
        num_ancillas: 0, or 2 for one on each side.
        shots: What the request takes, with every correction. ``math.inf`` if beyond counting.
        num_two_qubit_gates: Those of the verifier, as compiled for the target if there is one.
        signal: The share of the fidelity that the verifier's noise should leave.
        bias: The size of the bias to expect after any correction, with the bound on truncation.
        is_guaranteed: Whether ``shots`` is proved to be enough for any state, and not predicted.
        alternatives: The same for each other method that was weighed, the best first.
    """

    method: str
    sides: tuple[tuple[int, ...], tuple[int, ...]]
    num_crossing_gates: int
    num_ancillas: int
    shots: int | float
    num_two_qubit_gates: int = field(default=0, repr=False)
    signal: float = field(default=1.0, repr=False)
    bias: float = field(default=0.0, repr=False)
    is_guaranteed: bool = field(default=True, repr=False)
    alternatives: tuple[CutFidelityPlan, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        rows = [
            f"{plan.method:10}{plan.num_two_qubit_gates:>16,}{plan.signal:8.2f}{plan.bias:8.3f}"
            f"{shot_count(plan.shots):>14}{'' if plan.is_guaranteed else ', predicted'}"
            for plan in (self, *self.alternatives)
        ]
        return "\n".join(["method     two-qubit gates  signal    bias         shots", *rows])


def restored_plan(fields: Mapping[str, Any]) -> CutFidelityPlan:
    """Undo ``dataclasses.asdict``, after any trip through JSON."""
    others = tuple(map(restored_plan, fields.get("alternatives", ())))
    sides = tuple(map(tuple, fields["sides"]))
    return CutFidelityPlan(**{**fields, "sides": sides, "alternatives": others})


def shot_count(shots: float) -> str:
    """Write a number of shots, however large."""
    return f"{shots:,}" if shots < 1e15 else f"{shots:.1e}" if shots < 1e300 else "over 1e300"


@dataclass(frozen=True, repr=False)
class CutFidelityResult:
    """The outcome of :meth:`CutFidelityEstimator.verify`.

    Attributes:
        fidelity: The estimate, clipped to [0, 1].
        raw_fidelity: The estimate before clipping.
        std: Its standard error, from the shots, the draw of terms and each correction.
        confidence_interval: A 95% interval around ``fidelity``, within [0, 1].
        shots: The shots really spent.
        plan: The cut and the method.
        unmitigated_fidelity: ``raw_fidelity`` as it would be with no correction at all.
        unextrapolated_fidelity: The same with the calibration applied, but no extrapolation.
    """

    fidelity: float
    raw_fidelity: float
    std: float
    confidence_interval: tuple[float, float]
    shots: int
    plan: CutFidelityPlan
    unmitigated_fidelity: float
    unextrapolated_fidelity: float | None = None

    def __repr__(self) -> str:
        low, high = self.confidence_interval
        return (
            f"<fidelity {self.fidelity:.4g} +- {self.std:.2g}, 95% in [{low:.4g}, {high:.4g}]; "
            f"{self.shots:,} shots, method {self.plan.method!r}>"
        )


@dataclass(frozen=True, repr=False)
class EntanglementCertificate:
    """The outcome of :meth:`CutFidelityEstimator.certify_entanglement`. Print it for a sentence.

    Attributes:
        lower_bound: The estimate of a number that the fidelity is never below. It may be negative.
        std: Its standard error, with that of any readout correction.
        unmitigated_lower_bound: The same estimate with no readout correction.
        delta: The chance allowed of claiming more than is true.
        num_qubits: Those measured: all that either circuit touches.
        num_settings: The measurement bases that were used.
        shots: The shots really spent.
        is_ideal_entangled: Whether the ideal state itself is entangled across every cut.
    """

    lower_bound: float
    std: float
    unmitigated_lower_bound: float
    delta: float
    num_qubits: int
    num_settings: int
    shots: int
    is_ideal_entangled: bool

    @property
    def fidelity_at_least(self) -> float:
        """What the fidelity exceeds with the confidence ``1 - delta``, within [0, 1]."""
        return min(max(self.lower_bound + NormalDist().inv_cdf(self.delta) * self.std, 0.0), 1.0)

    @property
    def is_certified(self) -> bool:
        """Whether that shows genuine multipartite entanglement of all the qubits."""
        return self.is_ideal_entangled and self.fidelity_at_least > 1 / 2

    def __repr__(self) -> str:
        verdict = "certified" if self.is_certified else "not certified"
        return (
            f"<fidelity bound {self.lower_bound:.4g} +- {self.std:.2g}; {self.num_qubits}-qubit "
            f"entanglement {verdict}; {self.shots:,} shots>"
        )

    def __str__(self) -> str:
        verdict = "is certified"
        if not self.is_ideal_entangled:
            verdict = "is not certified, since the ideal state has none"
        elif not self.is_certified:
            verdict = "is not certified, which takes a bound over 0.5. Nor is it ruled out"
        least, percent = math.floor(1000 * self.fidelity_at_least) / 1000, 100 * (1 - self.delta)
        return (
            f"The fidelity is at least {least:.3f}, with {percent:.12g}% confidence.\n"
            f"Genuine {self.num_qubits}-qubit entanglement {verdict}."
        )
