"""The stage that chooses how many twirls to run, where they are made here and not by the sampler.

Each twirl is a circuit to build, to send and often to pay for. Only coherent errors make twirls
differ, so a few show how many more are needed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._rounds import Planned, Rounds, Seen
from ._stage import RoundsWrapper, Stage

# All are for one task. Three tasks or more make an extrapolation, so an error bar then rests on 21
# degrees of freedom. The most keeps the classical time to minutes.
_IN_A_SURVEY, _FEWEST, _MOST = 4, 8, 128
# What is believed before any is seen: about Runtime's 32, give or take far more.
_USUAL, _DOUBT = 24, 48
_TOLERATED = 1 / 4  # Of the shots' variance. It widens an error bar by 12%.


class Twirling(Stage):
    """Gives the last round so many twirls that their scatter hardly adds to the shot noise."""

    def wrap(self, rounds: Rounds) -> Rounds:
        return _TwirledRounds(rounds)


class _TwirledRounds(RoundsWrapper):
    """Shots that share a twirl have a correlation ``c``, so ``m`` of them add ``m * c`` as much."""

    def __init__(self, inner: Rounds) -> None:
        super().__init__(inner)
        self._information = self._weighted = 0.0  # Of c: its inverse variance, and c times that.
        for allocator in self.allocators:
            allocator.must_survey = not self.execution.carries_calibration

    def plan(self, *, wants_another: bool = False) -> Planned:
        planned = super().plan(wants_another=wants_another)
        for index, round_ in planned.items():
            shots = round_.shots.sum()
            number = self._needed(shots) if self.allocators[index].is_done else _IN_A_SURVEY
            planned[index] = replace(round_, twirls=np.ceil(number * round_.shots / shots))
        return planned

    def record(self, planned: Planned, seen: Seen) -> None:
        super().record(planned, seen)
        for index, histograms in seen.items():
            estimate, twirled = self.estimates[index], list(histograms.values())
            twirls = np.array([1 if h.clusters is None else h.clusters.shape[0] for h in twirled])
            independent = estimate.variance - estimate.twirl_variance
            if (varies := independent > 0).any():
                each = sum(histogram.shots for histogram in twirled) / twirls.sum()
                added = np.mean(estimate.twirl_variance[varies] / independent[varies])
                information = each**2 * (twirls - 1).sum() / 2
                self._information += information
                self._weighted += information * added / each

    def _needed(self, shots: int) -> float:
        unit = _TOLERATED / shots  # The correlation that one twirl could bear.
        weight = (_DOUBT * unit) ** -2
        correlation = (self._weighted + weight * _USUAL * unit) / (self._information + weight)
        return float(np.clip(correlation / unit, _FEWEST, _MOST))
