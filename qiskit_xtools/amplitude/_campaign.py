"""Spending shots: a fixed schedule, or rounds toward a target precision."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from .._warnings import warn
from ..execution import Histogram
from . import _design
from ._analysis import Fit, fit_counts
from ._counts import Counts
from ._design import Request

_ECHO_SIGMAS = ndtri(0.95)
# Enough shots to be sure of a forecast that the target is out of reach, and by how much.
_SHOTS_BEFORE_GIVING_UP = 5000
_HOPELESS = 3


@dataclass(frozen=True)
class Circuit:
    """One of a depth's circuits. The ancillary one has no oracle ``lag`` steps from the end."""

    depth: int
    lag: int
    kind: Literal["grover", "ancillary", "echo"]


# Runs circuits for their shots. Outcomes are the flag's bit, or for an echo all qubits.
Device = Callable[[Sequence[tuple[Circuit, int]]], list[Histogram]]


class Campaign:
    """Runs requests on a device, and keeps all that came back."""

    def __init__(
        self, device: Device, method: str, alpha: float, offsets: float, *, has_echo: bool
    ) -> None:
        self._histograms: dict[Circuit, Histogram] = {}
        self._lags: dict[int, int] = {}
        self._device, self._has_echo = device, has_echo
        self._options = method, alpha, offsets

    @property
    def shots(self) -> int:
        """The shots spent."""
        return sum(histogram.shots for histogram in self._histograms.values())

    @property
    def oracle_calls(self) -> int:
        """Steps times shots, over every circuit."""
        return sum(circuit.depth * seen.shots for circuit, seen in self._histograms.items())

    def echoes(self) -> list[Histogram]:
        """Return the outcomes of the echo circuits, by rising depth."""
        circuits = (Circuit(depth, lag, "echo") for depth, lag in sorted(self._lags.items()))
        return [self._histograms[circuit] for circuit in circuits if circuit in self._histograms]

    def follow_schedule(self, depths: Sequence[int], shots: int) -> Fit:
        """Run the paper's two circuits at each depth, and then echoes if a = 1/2 is plausible."""
        fit = self._run([Request(depth, min(depth, 1), shots) for depth in depths])
        if fit.may_be_blind and self._has_echo:
            fit = self._run([Request(depth, min(depth, 1), 0, shots) for depth in depths])
        return fit

    def pursue(self, epsilon: float, max_shots: int, max_depth: int) -> Fit:
        """Run rounds until the interval is narrow enough, or warn that it will not be."""
        fit = self._run(_design.opening(max_shots))
        if fit.may_be_blind and self._has_echo:
            fit = self._run([Request(0, 0, 0, min(self.shots // 2, max_shots - self.shots))])
        while _design.half_width(fit) > epsilon:
            proposal = _design.propose(fit, epsilon, max_depth)
            request = (
                proposal.request if self._has_echo else replace(proposal.request, echo_shots=0)
            )
            left = max_shots - self.shots
            shots = min(request.shots, left // (3 if request.echo_shots else 2))
            needed = proposal.shots_to_finish or 0
            is_hopeless = self.shots >= _SHOTS_BEFORE_GIVING_UP and needed > _HOPELESS * left
            if shots < 1 or is_hopeless:
                _warn_out_of_reach(fit, epsilon, max_shots, max_depth, proposal)
                break
            fit = self._run(
                [replace(request, shots=shots, echo_shots=min(request.echo_shots, shots))]
            )
        return fit

    def _run(self, requests: Sequence[Request]) -> Fit:
        wanted: dict[Circuit, int] = defaultdict(int)
        for request in requests:
            # A depth keeps its first lag, so that all its circuits form one pair.
            depth, lag = request.depth, self._lags.setdefault(request.depth, request.lag)
            wanted[Circuit(depth, lag, "grover")] += request.shots
            wanted[Circuit(depth, lag, "ancillary")] += request.shots if depth else 0
            wanted[Circuit(depth, lag, "echo")] += request.echo_shots
        work = [(circuit, shots) for circuit, shots in wanted.items() if shots]
        for (circuit, _), seen in zip(work, self._device(work), strict=True):
            earlier = [self._histograms[circuit]] if circuit in self._histograms else []
            self._histograms[circuit] = Histogram.merge([*earlier, seen])
        return fit_counts(self._counts(), *self._options)

    def _counts(self) -> Counts:
        depths, lags = np.array(sorted(self._lags.items())).T
        hits, shots = np.zeros((2, len(depths), 2), dtype=np.int64)
        floors = np.zeros(len(depths))
        for circuit, seen in self._histograms.items():
            row = np.searchsorted(depths, circuit.depth)
            if circuit.kind == "echo":
                floors[row] = _contrast_floor(seen)
            else:
                column = int(circuit.kind == "ancillary")
                hits[row, column] = seen.counts @ seen.outcomes.any(axis=1)
                shots[row, column] = seen.shots
        return Counts(depths, lags, hits, shots, floors)


def _contrast_floor(echo: Histogram) -> float:
    """Return a lower limit from the lead of all zeros over the next most frequent outcome.

    That lead is the contrast, however few or many of the qubits the noise scrambles.
    """
    is_zero = ~echo.outcomes.any(axis=1)
    zero, rival = echo.counts @ is_zero / echo.shots, (echo.counts * ~is_zero).max() / echo.shots
    variance = (zero + rival - (zero - rival) ** 2 + 2 / echo.shots) / echo.shots
    lead = max(0, zero - rival - _ECHO_SIGMAS * np.sqrt(variance))
    # The echo is another circuit, so allow the pair 40% less contrast, or else twice the noise.
    return max(0.6 * lead, 0.9 * lead**2)


def _warn_out_of_reach(
    fit: Fit, epsilon: float, max_shots: int, max_depth: int, proposal: _design.Proposal
) -> None:
    reason = f"max_shots={max_shots:,} is spent"
    if proposal.shots_to_finish is not None:
        depth = proposal.request.depth
        is_capped = 1.2 * depth >= max_depth
        limit = "max_depth allows" if is_capped else "the contrast repays"
        reason = (
            f"{limit} no more than about {depth:,} steps, where it would take about "
            f"{proposal.shots_to_finish:.1e} further shots and max_shots is {max_shots:,}"
        )
    warn(
        f"epsilon_target={epsilon:g} cannot be reached: {reason}. The interval holds, with a "
        f"half-width of {_design.half_width(fit):.2g}. Raise the limits or the target."
    )
