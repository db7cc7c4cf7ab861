"""Spending shots: a fixed schedule, or rounds toward a target precision."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from .._utils import logger, warn
from ..execution import Histogram
from ._design import Echoes, Goal, PairShots, Proposal, half_width, opening_round, propose
from .analysis import Counts, Fit, contrast_floor, fit_counts

# One-sided 95% limits. The allowance in ``contrast_floor`` absorbs most of the other 5%.
_ECHO_SIGMAS = ndtri(0.95)
# Chosen by hand: fewer would abandon a target on a noisy forecast, and more would waste shots.
_SHOTS_BEFORE_GIVING_UP = 5000
# A signal that is too strong by chance also narrows the interval, so a run that stops on the width
# is likeliest to stop when it is wrong. Tuned on the noise model, for a coverage of 95%.
_STOPPING_ALPHA_SHARE = 0.7


@dataclass(frozen=True)
class GroverCircuit:
    """One of a depth's circuits. The ancillary one has no oracle ``lag`` steps from the end."""

    depth: int
    lag: int
    kind: Literal["grover", "ancillary", "echo"]


# Runs circuits for their shots. Outcomes are the flag's bit, or for an echo all qubits.
RunCircuits = Callable[[Sequence[tuple[GroverCircuit, int]]], list[Histogram]]


class AmplitudeExperiment:
    """Runs circuits, and keeps all that came back.

    Args:
        run: Where they run.
        method: The likelihood whose maximum is the estimate.
        alpha: One less the confidence.
        bias: The size of the offsets to expect, or ``None`` if there is known to be no noise.
        has_echo: Whether echo circuits can be made.
    """

    def __init__(
        self, run: RunCircuits, method: str, alpha: float, bias: float | None, *, has_echo: bool
    ) -> None:
        self._histograms: dict[GroverCircuit, Histogram] = {}
        self._lags: dict[int, int] = {}
        self._run_circuits, self._has_echo = run, has_echo
        self._method, self._alpha, self._bias = method, alpha, bias
        self.rounds = 0

    @property
    def shots(self) -> int:
        """The shots spent."""
        return sum(histogram.shots for histogram in self._histograms.values())

    @property
    def oracle_calls(self) -> int:
        """Steps times shots, over every circuit."""
        return sum(circuit.depth * seen.shots for circuit, seen in self._histograms.items())

    def circuit_results(self) -> list[dict[str, int]]:
        """Return the counts of each pair by rising depth, and then those of the echoes."""
        ran = sorted(
            self._histograms, key=lambda c: (c.kind == "echo", c.depth, c.kind != "grover")
        )
        flag = {"0": 0, "1": 0}
        return [(flag if c.kind != "echo" else {}) | self._histograms[c].to_counts() for c in ran]

    def follow_schedule(self, depths: Sequence[int], shots: int) -> Fit:
        """Run the paper's two circuits at each depth, and then echoes if the signal is in doubt."""
        fit = self._run([PairShots(depth, min(depth, 1), shots) for depth in depths])
        if self._needs_echo(fit):
            fit = self._run([PairShots(depth, min(depth, 1), 0, shots) for depth in depths])
        return self._final(fit)

    def run_to_precision(self, goal: Goal) -> Fit:
        """Run rounds until the interval is narrow enough, or warn that it will not be."""
        fit = self._open(goal)
        history: list[tuple[int, float]] = []
        reason: str | None
        while (reached := half_width(guide := self._guide(fit))) > goal.epsilon:
            if self.rounds >= goal.max_rounds:
                reason = f"max_rounds={goal.max_rounds} is spent, so allow more"
                break
            proposal = self._propose(guide, replace(goal, max_rounds=goal.max_rounds - self.rounds))
            if reason := self._obstacle(proposal, history, reached, goal):
                break
            if not (requests := self._affordable(proposal.requests, goal)):
                reason = f"max_shots={goal.max_shots:,} is spent, so allow more"
                break
            history.append((self.shots, reached))
            logger.info("Half-width %.2g after %d shots; going on.", reached, self.shots)
            fit = self._advance(requests, goal)
        else:
            reason = "the checkpoint's release stops here, and its intervals were too narrow"
        if half_width(fit) > goal.epsilon:
            warn(
                f"epsilon_target={goal.epsilon:g} cannot be reached: {reason}. The result has a "
                f"half-width of {half_width(fit):.2g}."
            )
        return self._final(fit)

    def _open(self, goal: Goal) -> Fit:
        requests = opening_round(goal, fits_contrast=self._bias is not None)
        if self._method == "published":  # Its estimate cannot use echoes, so wait for a need.
            requests = [replace(request, echo_shots=0) for request in requests]
        return self._advance(self._affordable(requests, goal), goal)

    def _advance(self, requests: list[PairShots], goal: Goal) -> Fit:
        """Run a round after which the run may stop."""
        return self._run(requests, 1 if self._bias is None else _STOPPING_ALPHA_SHARE)

    def _propose(self, fit: Fit, goal: Goal) -> Proposal:
        echoes = ((c.depth, seen) for c, seen in self._histograms.items() if c.kind == "echo")
        rows = [(depth, echo_lead(seen, 0), seen.shots) for depth, seen in echoes]
        return propose(fit, Echoes(*np.reshape(rows, (-1, 3)).T), goal)

    def _guide(self, fit: Fit) -> Fit:
        """Return the fit that chooses the next round."""
        return fit

    def _final(self, fit: Fit) -> Fit:
        return fit.trusting_echoes()

    def _needs_echo(self, fit: Fit) -> bool:
        return self._has_echo and fit.needs_echo

    def _affordable(self, requests: list[PairShots], goal: Goal) -> list[PairShots]:
        requests = [replace(r, echo_shots=r.echo_shots * self._has_echo) for r in requests]
        share = min(1, (goal.max_shots - self.shots) / sum(r.total_shots for r in requests))
        scaled = (
            PairShots(r.depth, r.lag, int(share * r.shots), int(share * r.echo_shots))
            for r in requests
        )
        return [request for request in scaled if request.shots or request.echo_shots]

    def _obstacle(
        self, proposal: Proposal, history: list[tuple[int, float]], reached: float, goal: Goal
    ) -> str | None:
        """Say why further shots would be wasted, if they would."""
        if proposal.shots_to_finish is None or self.shots < _SHOTS_BEFORE_GIVING_UP:
            return None
        depth = proposal.requests[-1].depth
        # The design may go 15% short of the depth that it wants.
        limit = "max_depth allows" if 1.2 * depth >= goal.max_depth else "the contrast repays"
        limit += f" no depth much past {depth:,}"
        if proposal.shots_to_finish > goal.max_shots - self.shots:
            return (
                f"{limit}, where it would take about {proposal.shots_to_finish:.1e} further shots, "
                f"and max_shots is {goal.max_shots:,}"
            )
        # Ten times the shots should narrow the interval threefold, unless offsets set its width.
        # Stalled means half-way from that to no change, once the earlier width is reliable.
        earlier = [width for shots, width in history if 10 * shots <= self.shots]
        if earlier and reached > 0.65 * earlier[-1] and self.shots > 4 * _SHOTS_BEFORE_GIVING_UP:
            return f"{limit}, and more shots have stopped narrowing the interval"
        return None

    def _run(self, requests: Sequence[PairShots], alpha_share: float = 1) -> Fit:
        wanted: dict[GroverCircuit, int] = defaultdict(int)
        for request in requests:
            # A depth keeps its first lag, so that all its circuits form one pair.
            depth, lag = request.depth, self._lags.setdefault(request.depth, request.lag)
            wanted[GroverCircuit(depth, lag, "grover")] += request.shots
            wanted[GroverCircuit(depth, lag, "ancillary")] += request.shots if lag else 0
            wanted[GroverCircuit(depth, lag, "echo")] += request.echo_shots
        work = [(circuit, shots) for circuit, shots in wanted.items() if shots]
        for (circuit, _), seen in zip(work, self._run_circuits(work), strict=True):
            earlier = [self._histograms[circuit]] if circuit in self._histograms else []
            self._histograms[circuit] = Histogram.merge([*earlier, seen])
        self.rounds += 1
        return fit_counts(self._counts(), self._method, self._alpha * alpha_share, self._bias)

    def _counts(self) -> Counts:
        depths, lags = np.array(sorted(self._lags.items())).T
        hits, shots = np.zeros((2, len(depths), 2), dtype=np.int64)
        floors = np.full(len(depths), float(self._bias is None))
        for circuit, seen in self._histograms.items():
            row = np.searchsorted(depths, circuit.depth)
            if circuit.kind == "echo":
                floors[row] = contrast_floor(echo_lead(seen, -1))
            else:
                column = int(circuit.kind == "ancillary")
                hits[row, column], shots[row, column] = _independent_counts(seen)
        return Counts(depths, lags, hits, shots, floors)


def _independent_counts(seen: Histogram) -> tuple[int, int]:
    """Return hits and shots, both lowered by the design effect if shots share randomisations."""
    is_hit = seen.outcomes.any(axis=1)
    hits = int(seen.counts @ is_hit)
    binomial = hits * (1 - hits / seen.shots)
    excess = seen.excess_squares(np.c_[is_hit].astype(float))[0]
    if excess <= 0 or not binomial:
        return hits, seen.shots
    shots = max(round(seen.shots / (1 + excess / binomial)), 1)
    return round(hits * shots / seen.shots), shots


def echo_lead(echo: Histogram, side: int) -> float:
    """Return the lead of all zeros over the next outcome (0), or a lower (-1) or upper limit.

    That lead is the contrast, however few or many of the qubits the noise scrambles.
    """
    is_zero = ~echo.outcomes.any(axis=1)
    zero, rival = echo.counts @ is_zero / echo.shots, (echo.counts * ~is_zero).max() / echo.shots
    # Multinomial, with one count added to each outcome so that a perfect echo has an error too.
    variance = (zero + rival - (zero - rival) ** 2 + 2 / echo.shots) / echo.shots
    return max(0, zero - rival + side * _ECHO_SIGMAS * np.sqrt(variance))
