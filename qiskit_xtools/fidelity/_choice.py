"""A method on a cut, and what it would take and give for a goal."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

from ..execution import Program
from ._extrapolation import VerifierNoise
from .verifiers import FEWEST_SHOTS, Verifier, check_draws, shots_for, worst_deviation

HOPELESS = 1e30  # Shots. A verifier that needs more is not even compiled.
_FEWEST_TO_SPLIT = 64  # With fewer shots, their noise dwarfs that of any verifier worth running.

Sides = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class PlanOptions:
    """The estimator's options, with each ``"auto"`` but the method's settled."""

    method: str
    partition: tuple[int, ...] | None
    mitigates: bool
    corrects: bool
    is_noisy: bool
    truncates: bool = True
    auto_methods: tuple[str, ...] = ("uncut", "schmidt", "hadamard", "direct")


@dataclass(frozen=True)
class Goal:
    """A budget of ``shots``, or else an error of ``epsilon`` with the chance ``1 - delta``."""

    shots: int = 0
    epsilon: float = 0.0
    delta: float = 0.0

    @property
    def is_guaranteed(self) -> bool:
        """Whether it is the second kind."""
        return not self.shots

    @property
    def tolerance(self) -> float:
        """The trace distance by which the ideal state may be truncated."""
        if self.is_guaranteed:
            return self.epsilon / 4
        return 2.0 ** round(math.log2(min(4 / math.sqrt(self.shots), 0.03)))


@dataclass(frozen=True, eq=False)
class CutChoice:
    """A method on a cut.

    Attributes:
        method: Its name.
        sides: The qubits of the ideal circuit on each.
        verifier: Its terms.
        is_noisy: Whether the device's gates have errors, so that no method has a proof.
        program: Its template, once compiled, unless no number of shots could pay for it.
        noise: That of the template's gates.
        corrects: Whether to extrapolate that noise away.
        misreading: The sum of the readout errors to be corrected.
    """

    method: str
    sides: Sides
    verifier: Verifier
    is_noisy: bool = False
    program: Program | None = None
    noise: VerifierNoise = field(default_factory=VerifierNoise)
    corrects: bool = False
    misreading: float = 0.0

    @cached_property
    def cost(self) -> float:
        """The shots for a typical guarantee, by which cuts are ranked."""
        return shots_for(self.verifier.strata, 0.01, 0.05)

    @property
    def extrapolates(self) -> bool:
        """Whether there is noise to correct."""
        return self.corrects and self.noise.decay > 0

    @property
    def is_bounded(self) -> bool:
        """Whether its variance is proved for any state."""
        return all(stratum.is_bounded for stratum in self.verifier.strata)

    @property
    def bias(self) -> float:
        """What is left of the verifier's noise at a fidelity of 1, and the truncation's bound."""
        left = self.noise.bias if self.corrects else -math.expm1(-self.noise.decay)
        return min(left + self.verifier.distance, 1.0)

    def rank(self, goal: Goal) -> tuple[float, ...]:
        """Lower is better: a budget's total error, or a guarantee's shots if its bias is small."""
        if not goal.is_guaranteed:
            return self._is_refused(goal.shots, goal), self.variance(goal.shots) + self.bias**2
        shots, bias = self.shots_for(goal), self.bias * (self.bias > goal.epsilon / 2)
        is_unproved = not (self.is_bounded or self.is_noisy)
        return is_unproved, self._is_refused(shots, goal), bias, shots

    def variance(self, shots: int) -> float:
        """Predict the variance of a budget."""
        plain = self._plain_variance(shots)
        return self.noise.best_split(plain)[1] if self.extrapolates else plain

    def shots_for(self, goal: Goal, *, with_noise: bool = True) -> float:
        """Return the shots of a guarantee, and as many more as the corrections should take."""
        strata = self.verifier.strata
        shots = shots_for(strata, goal.epsilon - self.verifier.distance, goal.delta)
        if not (with_noise and self.extrapolates) or shots > HOPELESS:
            return shots
        square = worst_deviation(strata) ** 2
        wanted, noisy = square / shots, square * self._readout_factor
        budgets = (math.ceil(shots * 1.05**step) for step in range(1000))
        enough = (n for n in budgets if self.noise.best_split(noisy / n)[1] <= wanted)
        return next(enough, math.inf)

    def split(self, shots: int) -> list[int]:
        """Return the shots of the verifier as it is and, if it is to run, of the tripled one."""
        if not self.extrapolates or shots < _FEWEST_TO_SPLIT:
            return [shots]
        tripled = round(shots * self.noise.best_split(self._plain_variance(shots))[0])
        is_enough = tripled >= FEWEST_SHOTS * len(self.verifier.strata)
        return [shots - tripled, tripled] if is_enough else [shots]

    def check(self, shots: int, goal: Goal) -> None:
        """Refuse shots that are too few, or too much work."""
        for part in self.split(shots):
            check_draws(self.verifier.strata, part, is_guaranteed=goal.is_guaranteed)

    def _is_refused(self, shots: float, goal: Goal) -> bool:
        try:
            if self.verifier.checks_quickly:
                self.check(int(min(shots, HOPELESS**0.5)), goal)
        except ValueError:
            return True
        return False

    @property
    def _readout_factor(self) -> float:
        return math.exp(self.verifier.readout_exponent * self.misreading)

    def _plain_variance(self, shots: int) -> float:
        deviation = min(worst_deviation(self.verifier.strata), HOPELESS)
        of_draws = self.verifier.variance_of_draws(shots, is_near_ideal=self.is_noisy)
        return deviation**2 / shots * self._readout_factor + of_draws
