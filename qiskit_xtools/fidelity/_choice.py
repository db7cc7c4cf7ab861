"""A method on a cut, and what it would take and give for a goal."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..execution import CalibrationStyle, Program, with_calibration
from ._budget import Budget, Split
from ._extrapolation import VerifierNoise
from .verifiers import SHARE_OF_ONES, Verifier, check_draws, shots_for

HOPELESS = 1e30  # Shots. A verifier that needs more is not even compiled.
# A guarantee must hold for a faulty state too, so it is tried on these shares of the best fidelity.
_SHARES_OF_FIDELITY = np.array([0.01, 0.25, 0.5, 0.75, 1])
# By hand: a predicted number of shots is found to 1%, and is raised so that it is seldom short.
# Shots that share the draw of their term may take a part of that margin.
_STEP, _MARGIN, _SHARE_FOR_DRAWS = 1.01, 1.23, 0.1
_LEAST_ROOM = 0.25  # By hand: a bias may cost up to four times the shots.

Sides = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class PlanOptions:
    """The estimator's options, with each ``"auto"`` but the method's settled."""

    method: str
    partition: tuple[int, ...] | str | None
    mitigates: bool
    corrects: bool
    is_noisy: bool
    truncates: bool = True
    weighs_readout: bool = True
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
    def variance(self) -> float:
        """That of a normal error which just meets the second kind."""
        return (self.epsilon / NormalDist().inv_cdf(self.delta / 2)) ** 2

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
        is_noisy: Whether the device's gates may have errors, so that no method has a proof.
        program: Its template, once compiled, unless no number of shots could pay for it.
        noise: That of the template's gates.
        corrects: Whether to take that noise out.
        mitigates: Whether to correct the readout.
        readout_errors: Those that are reported for each bit, if they are to be corrected.
        fidelity: The most that the reported errors of the state's own gates allow.
    """

    method: str
    sides: Sides
    verifier: Verifier
    is_noisy: bool = False
    program: Program | None = None
    noise: VerifierNoise = field(default_factory=VerifierNoise)
    corrects: bool = False
    mitigates: bool = False
    readout_errors: np.ndarray | float = 0.0
    fidelity: float = 1.0

    @cached_property
    def cost(self) -> float:
        """The shots for a typical guarantee, by which cuts are ranked."""
        return shots_for(self.verifier.strata, 0.01, 0.05)

    @property
    def calibration_style(self) -> CalibrationStyle:
        """A verifier that only turns each qubit is calibrated with its turns, and needs no fold."""
        if self.verifier.projects:
            return CalibrationStyle(SHARE_OF_ONES) if self.misreadings.any() else CalibrationStyle()
        return CalibrationStyle(is_rotated=self._calibrates_gates)

    @property
    def extrapolates(self) -> bool:
        """Whether there is noise to correct by folding."""
        return self.corrects and self.noise.decay > 0 and not self._calibrates_gates

    @property
    def is_bounded(self) -> bool:
        """Whether its variance is proved for any state, before any correction."""
        return all(stratum.is_bounded for stratum in self.verifier.strata)

    @property
    def is_proved(self) -> bool:
        """Whether the shots of a guarantee come from that proof, and not from a prediction."""
        return self.is_bounded and not self._is_corrected

    @cached_property
    def misreadings(self) -> np.ndarray:
        """The error that the calibration should find in each bit, as far as that is known."""
        errors = np.zeros(sum(map(len, self.sides)) + self.verifier.num_ancillas)
        if self.program is not None and self._calibrates_gates:
            errors += [self.noise.loads.get(wire, 0) for wire in self.program.measured_wires]
        return errors + self.readout_errors

    def rank(self, goal: Goal) -> tuple[float, ...]:
        """Lower is better: a budget's total error, or a guarantee's shots if its bias is small."""
        shots = self.shots_for(goal)
        is_refused, bias = self._is_refused(shots, goal), self.bias(shots, goal)
        if not goal.is_guaranteed:
            return is_refused, self.variance(shots, goal) + bias**2
        is_unproved = not (self.is_bounded or self.is_noisy)
        return is_unproved, is_refused, bias * self.is_too_biased(shots, goal), shots

    def is_too_biased(self, shots: float, goal: Goal) -> bool:
        """Tell whether its bias alone takes nearly all the error that a guarantee allows."""
        allowed = min(goal.variance, goal.epsilon**2)
        return self.split(shots, goal).bias ** 2 > (1 - _LEAST_ROOM) * allowed

    def split(self, shots: float, goal: Goal) -> Split:
        """Return the best way to spend some shots."""
        if self.cost > HOPELESS or shots > HOPELESS:
            return Split(None, 0, 1, self.cost, 0)
        is_typical = self.is_noisy and not goal.is_guaranteed
        return (self._typical if is_typical else self._worst).split(shots)

    def variance(self, shots: float, goal: Goal) -> float:
        """Predict the variance that some shots leave."""
        is_near_ideal = self.is_noisy and not (goal.is_guaranteed and self.is_bounded)
        of_draws = self.verifier.variance_of_draws(
            int(shots), self.least_draws(goal), is_near_ideal=is_near_ideal
        )
        return self.split(shots, goal).variance + of_draws

    def bias(self, shots: float, goal: Goal) -> float:
        """Predict what is left of the verifier's noise, and add the bound on truncation."""
        return min(self.split(shots, goal).bias + self.verifier.distance, 1.0)

    def least_draws(self, goal: Goal) -> float:
        """Return the draws of a term that a goal takes. A proof takes one for each shot."""
        if not goal.is_guaranteed:
            return 0
        return math.inf if self.is_proved else 1 / (_SHARE_FOR_DRAWS * goal.variance)

    def shots_for(self, goal: Goal) -> float:
        """Return the shots of a goal, with any calibration."""
        if not goal.is_guaranteed:
            return goal.shots
        shots = self.uncorrected_shots(goal)
        if not self._is_corrected or shots > HOPELESS:
            return shots
        allowed = goal.variance * (1 - self.verifier.distance / goal.epsilon) ** 2

        def is_enough(step: int) -> bool:
            # A bias that leaves no room cannot be paid away, and verify warns of it afterwards.
            split = self.split(fewest * _STEP**step, goal)
            return _MARGIN * split.variance <= max(allowed - split.bias**2, _LEAST_ROOM * allowed)

        # Below Bernstein's term for the range of a score, errors are far from normal.
        fewest = 4 * math.log(2 / goal.delta) / goal.epsilon
        steps = range(int(math.log(HOPELESS / fewest, _STEP)))
        return math.ceil(fewest * _STEP ** bisect_left(steps, True, key=is_enough))

    def uncorrected_shots(self, goal: Goal) -> float:
        """Return the shots of a guarantee, if correcting the verifier were to widen nothing."""
        shots = shots_for(self.verifier.strata, goal.epsilon - self.verifier.distance, goal.delta)
        return with_calibration(int(shots)) if self.mitigates and math.isfinite(shots) else shots

    def check(self, shots: int, goal: Goal) -> None:
        """Refuse shots that are too few, or too much work."""
        check_draws(self.verifier.strata, shots, self.least_draws(goal))

    def _is_refused(self, shots: float, goal: Goal) -> bool:
        try:
            if self.verifier.checks_quickly:
                self.check(int(min(shots, HOPELESS**0.5)), goal)
        except ValueError:
            return True
        return False

    @property
    def _is_corrected(self) -> bool:
        return self.extrapolates or bool(self.misreadings.any())

    @property
    def _calibrates_gates(self) -> bool:
        # The user's transpiler alone may turn a rotation into any pulses.
        is_known = self.program is not None and self.program.compiled is None
        is_wanted = self.corrects and self.mitigates and self.noise.decay > 0
        return is_known and is_wanted and not self.verifier.projects

    @cached_property
    def _typical(self) -> Budget:
        return self._budget(np.ones(1))

    @cached_property
    def _worst(self) -> Budget:
        return self._budget(_SHARES_OF_FIDELITY)

    def _budget(self, shares: np.ndarray) -> Budget:
        floor = 0.5 ** sum(map(len, self.sides)) * self.extrapolates
        return Budget(
            self.verifier,
            VerifierNoise() if self._calibrates_gates else self.noise,
            self.misreadings,
            (1 - floor) * self.fidelity * shares,
            floor,
            mitigates=self.mitigates,
            extrapolates=self.extrapolates,
        )
