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
from ._design import PairShots, Proposal, half_width, opening_echoes, opening_round, propose
from .analysis import NEAR_HALF, Counts, Fit, NearHalf, contrast_floor, fit_counts

# One-sided 95% limits. The allowance in ``contrast_floor`` absorbs most of the other 5%.
_ECHO_SIGMAS = ndtri(0.95)
# Chosen by hand: fewer would abandon a target on a noisy forecast, and more would waste shots.
_SHOTS_BEFORE_GIVING_UP = 5000
# About 1/e, the contrast past which a deeper circuit gives less information per shot.
_FADED_CONTRAST = 0.4
# Chosen by hand, and checked on the noise model at a = 0.49 and epsilon = 0.01. There the full
# alpha of 0.05 covered in 87% of runs.
_STOPPING_ALPHA_SHARE = 0.4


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

    An old checkpoint's ``steering`` gives it the rounds and the estimate of its release. It plays
    no part in the interval.
    """

    def __init__(
        self,
        run: RunCircuits,
        method: str,
        alpha: float,
        bias: float,
        *,
        has_echo: bool,
        steering: NearHalf = NEAR_HALF,
    ) -> None:
        self._histograms: dict[GroverCircuit, Histogram] = {}
        self._lags: dict[int, int] = {}
        self._run_circuits, self._has_echo = run, has_echo
        self._method, self._alpha, self._bias = method, alpha, bias
        self._steering = steering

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

    def run_to_precision(
        self, epsilon: float, max_shots: int, max_depth: int, job_shots: int = 0
    ) -> Fit:
        """Run rounds until the interval is narrow enough, or warn that it will not be.

        ``job_shots`` cost as much as a job. The more they are, the fewer and larger the rounds.
        """
        # Chosen by hand: spare shots cost at most half a job, and leave room for 8 rounds.
        round_shots = min(job_shots // 2, max_shots // 8)
        opening = opening_round(epsilon, max_depth, round_shots)
        fit = self._run(opening)
        if self._needs_echo(fit):
            fit = self._run(self._affordable(opening_echoes(opening), max_shots - self.shots))
        fit = self._allow_for_stopping(fit, epsilon)
        history: list[tuple[int, float]] = []
        while (reached := half_width(guide := self._guide(fit, self._method))) > epsilon:
            proposal = propose(guide, epsilon, min(max_depth, self._echo_limit()), round_shots)
            requests = self._affordable(proposal.requests, max_shots - self.shots)
            if reason := self._obstacle(proposal, history, reached, max_shots, max_depth):
                break
            if not requests:
                reason = f"max_shots={max_shots:,} is spent"
                break
            history.append((self.shots, reached))
            logger.info("Half-width %.2g after %d shots; going on.", reached, self.shots)
            fit = self._allow_for_stopping(self._run(requests), epsilon)
        else:
            reason = "the checkpoint's release stops here, and its intervals were too narrow"
        if half_width(fit) > epsilon:
            warn(
                f"epsilon_target={epsilon:g} cannot be reached: {reason}. The result has a "
                f"half-width of {half_width(fit):.2g}."
            )
        return self._final(fit)

    def _final(self, fit: Fit) -> Fit:
        return fit.trusting_echoes() if self._steering == NEAR_HALF else fit

    def _guide(self, fit: Fit, method: str) -> Fit:
        """Return the fit that chooses the next round.

        That is ``fit``, unless an old checkpoint must get the rounds that its release chose: by
        other limits, and with no allowance for stopping.
        """
        if fit.near_half == self._steering:
            return fit
        return fit_counts(fit.counts, method, self._alpha, self._bias, self._steering)

    def _needs_echo(self, fit: Fit) -> bool:
        # The answer is the same for either method, and this one is quicker.
        return self._has_echo and self._guide(fit, "profile").needs_echo

    def _allow_for_stopping(self, fit: Fit, epsilon: float) -> Fit:
        """Widen a last interval if no circuit has passed its first crest away from a = 1/2.

        There a signal that is too strong by chance also narrows the interval, so a run that stops
        on the width is likeliest to stop when it is wrong.
        """
        if half_width(fit) > epsilon or fit.phase_from_half(fit.counts.depths.max()) > np.pi / 2:
            return fit
        return fit_counts(fit.counts, self._method, self._alpha * _STOPPING_ALPHA_SHARE, self._bias)

    def _affordable(self, requests: list[PairShots], left: int) -> list[PairShots]:
        requests = [replace(r, echo_shots=r.echo_shots * self._has_echo) for r in requests]
        share = min(1, left / sum(2 * r.shots + r.echo_shots for r in requests))
        scaled = (
            PairShots(r.depth, r.lag, int(share * r.shots), int(share * r.echo_shots))
            for r in requests
        )
        return [request for request in scaled if request.shots or request.echo_shots]

    def _obstacle(
        self,
        proposal: Proposal,
        history: list[tuple[int, float]],
        reached: float,
        max_shots: int,
        max_depth: int,
    ) -> str | None:
        """Say why further shots would be wasted, if they would."""
        if proposal.shots_to_finish is None or self.shots < _SHOTS_BEFORE_GIVING_UP:
            return None
        depth = proposal.requests[-1].depth
        # The design may go 15% short of the depth that it wants.
        limit = "max_depth allows" if 1.2 * depth >= max_depth else "the contrast repays"
        limit += f" no depth much past {depth:,}"
        if proposal.shots_to_finish > max_shots - self.shots:
            return (
                f"{limit}, where it would take about {proposal.shots_to_finish:.1e} further shots, "
                f"and max_shots is {max_shots:,}"
            )
        # Ten times the shots should narrow the interval threefold, unless offsets set its width.
        # Stalled means half-way from that to no change, once the earlier width is reliable.
        earlier = [width for shots, width in history if 10 * shots <= self.shots]
        if earlier and reached > 0.65 * earlier[-1] and self.shots > 4 * _SHOTS_BEFORE_GIVING_UP:
            return f"{limit}, and more shots have stopped narrowing the interval"
        return None

    def _echo_limit(self) -> float:
        """Return half the depth at which the echoes show the contrast to be mostly gone."""
        echoes = ((c.depth, seen) for c, seen in self._histograms.items() if c.kind == "echo")
        faded = [depth for depth, seen in echoes if _echo_lead(seen, +1) < _FADED_CONTRAST]
        return max(1, min(faded, default=np.inf) / 2)

    def _run(self, requests: Sequence[PairShots]) -> Fit:
        wanted: dict[GroverCircuit, int] = defaultdict(int)
        for request in requests:
            # A depth keeps its first lag, so that all its circuits form one pair.
            depth, lag = request.depth, self._lags.setdefault(request.depth, request.lag)
            wanted[GroverCircuit(depth, lag, "grover")] += request.shots
            wanted[GroverCircuit(depth, lag, "ancillary")] += request.shots if depth else 0
            wanted[GroverCircuit(depth, lag, "echo")] += request.echo_shots
        work = [(circuit, shots) for circuit, shots in wanted.items() if shots]
        for (circuit, _), seen in zip(work, self._run_circuits(work), strict=True):
            earlier = [self._histograms[circuit]] if circuit in self._histograms else []
            self._histograms[circuit] = Histogram.merge([*earlier, seen])
        return fit_counts(self._counts(), self._method, self._alpha, self._bias)

    def _counts(self) -> Counts:
        depths, lags = np.array(sorted(self._lags.items())).T
        hits, shots = np.zeros((2, len(depths), 2), dtype=np.int64)
        floors = np.zeros(len(depths))
        for circuit, seen in self._histograms.items():
            row = np.searchsorted(depths, circuit.depth)
            if circuit.kind == "echo":
                floors[row] = contrast_floor(_echo_lead(seen, -1))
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


def _echo_lead(echo: Histogram, side: int) -> float:
    """Return a lower (-1) or upper (+1) limit of the lead of all zeros over the next outcome.

    That lead is the contrast, however few or many of the qubits the noise scrambles.
    """
    is_zero = ~echo.outcomes.any(axis=1)
    zero, rival = echo.counts @ is_zero / echo.shots, (echo.counts * ~is_zero).max() / echo.shots
    # Multinomial, with one count added to each outcome so that a perfect echo has an error too.
    variance = (zero + rival - (zero - rival) ** 2 + 2 / echo.shots) / echo.shots
    return max(0, zero - rival + side * _ECHO_SIGMAS * np.sqrt(variance))
