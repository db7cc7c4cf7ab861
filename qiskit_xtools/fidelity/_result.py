"""What a verification will cost, and what it found."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class CutFidelityPlan:
    """What :meth:`CutFidelityEstimator.verify` would run.

    Attributes:
        method: ``"schmidt"``, ``"hadamard"`` or ``"published"``.
        sides: The ideal circuit's qubits on each side of the cut, without idle ones.
        num_crossing_gates: The gates across the cut, a run of gates on one pair counting as one.
            For ``"published"``, the CZs that they come to.
        num_ancillas: 0, or 2 for one on each side.
        shots: What the guarantee takes, with any calibration. ``math.inf`` if beyond counting.
    """

    method: str
    sides: tuple[tuple[int, ...], tuple[int, ...]]
    num_crossing_gates: int
    num_ancillas: int
    shots: int | float


@dataclass(frozen=True, repr=False)
class CutFidelityResult:
    """The outcome of :meth:`CutFidelityEstimator.verify`.

    Attributes:
        fidelity: The estimate, clipped to [0, 1].
        raw_fidelity: The estimate before clipping, which is unbiased.
        std: Its standard error, from shots and from the draw of terms.
        confidence_interval: A 95% interval around ``fidelity``, within [0, 1].
        shots: The shots really spent.
        plan: The cut and the method.
        unmitigated_fidelity: ``raw_fidelity`` as it would be with no readout correction.
    """

    fidelity: float
    raw_fidelity: float
    std: float
    confidence_interval: tuple[float, float]
    shots: int
    plan: CutFidelityPlan
    unmitigated_fidelity: float

    def __repr__(self) -> str:
        low, high = self.confidence_interval
        return (
            f"<fidelity {self.fidelity:.4g} +- {self.std:.2g}, 95% in [{low:.4g}, {high:.4g}]; "
            f"{self.shots:,} shots, method {self.plan.method!r}>"
        )
