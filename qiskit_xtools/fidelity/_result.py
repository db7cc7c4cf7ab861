"""What a verification will cost, and what it found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class CutFidelityPlan:
    """What :meth:`CutFidelityEstimator.verify` would run. Print it for a table of the methods.

    Attributes:
        method: ``"schmidt"``, ``"hadamard"``, ``"published"``, ``"direct"`` or ``"uncut"``.
        sides: The ideal circuit's qubits on each side of the cut, without idle ones.
        num_crossing_gates: The gates across the cut, a run of gates on one pair counting as one.
            For ``"published"``, the CZs that they come to.
        num_ancillas: 0, or 2 for one on each side.
        shots: What the guarantee takes, with any calibration. ``math.inf`` if beyond counting.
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
        unextrapolated_fidelity: The same with readout corrected, but not the verifier's gates.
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
