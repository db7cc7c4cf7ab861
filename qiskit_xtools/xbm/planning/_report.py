"""A plan as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._utils import _bits, pluralize
from ...execution import ErrorRates
from ._choice import estimated_bias, losses
from ._plan import Plan, Z


@dataclass(frozen=True)
class XBMSetting:
    """One measurement circuit. Qubits in no block are measured in Z.

    Attributes:
        real_blocks: Sets of qubits measured in a real Bell basis; one qubit alone means X.
        imaginary_blocks: The same in an imaginary Bell basis; one qubit alone means Y.
        num_cnots: The CNOTs appended, before any routing.
        num_one_qubit_gates: The H and S-dagger gates appended.
        bound: No outcome of this setting has a value of larger magnitude.
        loss: The share of its mean that the CNOTs lose, by the target's error rates.
    """

    real_blocks: tuple[tuple[int, ...], ...]
    imaginary_blocks: tuple[tuple[int, ...], ...]
    num_cnots: int
    num_one_qubit_gates: int
    bound: float
    loss: float = field(default=0.0, repr=False)


@dataclass(frozen=True, repr=False)
class XBMPlan:
    """What :class:`XBMEstimator` would run for an observable.

    Attributes:
        grouping: How the settings were formed: ``"masks"``, ``"packed"`` or ``"qubit_wise"``.
        settings: The measurement circuits. With few shots, some may never be run.
        gate_bias: An estimate of the bias that the CNOTs add on the target, before any correction.
    """

    grouping: str
    settings: tuple[XBMSetting, ...]
    gate_bias: float = 0.0

    @property
    def num_circuits(self) -> int:
        """The number of settings."""
        return len(self.settings)

    @property
    def max_cnots(self) -> int:
        """The most CNOTs that any setting appends."""
        return max((setting.num_cnots for setting in self.settings), default=0)

    @property
    def variance_bound(self) -> float:
        """The variance of one shot under the published allocation, at most, on any state."""
        total = sum(setting.bound for setting in self.settings)
        return float(total * total)

    def __repr__(self) -> str:
        bias = f", gate bias {self.gate_bias:.2g}" if self.gate_bias else ""
        circuits, cnots = pluralize(self.num_circuits, "circuit"), pluralize(self.max_cnots, "CNOT")
        return (
            f"<XBMPlan: {circuits} ({self.grouping}), at most {cnots} each, "
            f"variance bound {self.variance_bound:.4g}{bias}>"
        )


def report(plan: Plan, rates: ErrorRates | None, *, has_pilot: bool) -> XBMPlan:
    """Describe the plan of one observable."""
    bounds = (abs(plan.bounds.centre) + plan.bounds.radius)[:, 0] * plan.scales[0]
    pilot = [Z] * has_pilot
    lost = np.zeros(len(bounds)) if rates is None else losses(plan, rates)
    settings = []
    for index in dict.fromkeys(pilot + plan.usable):
        setting = plan.settings[index]
        real: list[tuple[int, ...]] = []
        imaginary: list[tuple[int, ...]] = []
        for block in setting.blocks:
            qubits = tuple(sorted(plan.qubits[bit] for bit in _bits.positions(block)))
            (imaginary if block & setting.imaginary else real).append(qubits)
        gates = setting.num_cnots, len(real) + 2 * len(imaginary)
        settings.append(
            XBMSetting(
                tuple(real), tuple(imaginary), *gates, float(bounds[index]), float(lost[index])
            )
        )
    bias = 0.0 if rates is None else float(estimated_bias(plan, lost)[0])
    return XBMPlan(plan.grouping, tuple(settings), bias)
