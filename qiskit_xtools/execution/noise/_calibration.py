"""Readout error: measuring it on each wire, and the inverse that undoes it.

Errors are taken to be independent between wires, so the inverse is a product of 2 x 2 matrices.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils import _bits, warn
from .._histogram import Histogram

LIFETIME_SECONDS = 1800
# Below this contrast, the correction would more than triple the noise of every shot.
_LEAST_CONTRAST = 0.3
_SHOTS_FOR_A_CALIBRATION_SHOT = 5
_USEFUL_SHOTS = 128
# With fewer shots than this, their noise dwarfs any readout error.
_FEWEST_TO_MITIGATE = 64


@dataclass(frozen=True, eq=False)
class Calibration:
    """Readout errors, in a row for each wire. A wire that is left uncorrected has zeros.

    Attributes:
        flips: The chance of misreading a 0, and a 1.
        variances: The uncertainty of each.
    """

    flips: np.ndarray
    variances: np.ndarray

    @property
    def confusion(self) -> np.ndarray:
        """The chance of each reading, with the axes (wire, seen, true)."""
        zero, one = self.flips.T
        return np.array([[1 - zero, one], [zero, 1 - one]]).transpose(2, 0, 1)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The weight of each true value, with the axes (wire, true, seen)."""
        return np.linalg.inv(self.confusion)

    def on(self, wires: Sequence[int]) -> Calibration:
        """Return a row for each of ``wires``."""
        return Calibration(self.flips[list(wires)], self.variances[list(wires)])

    def redrawn(self, rng: np.random.Generator) -> Calibration:
        """Return errors that another calibration might have found."""
        return Calibration(abs(rng.normal(self.flips, np.sqrt(self.variances))), self.variances)

    def jacobian(
        self,
        wires: Sequence[int],
        histogram: Histogram,
        corrected: Callable[[_bits.Words], np.ndarray],
    ) -> np.ndarray:
        """Return how corrected means change with the errors, with the axes (wire, error, mean).

        Args:
            wires: The wire behind each bit.
            histogram: The outcomes as they were read.
            corrected: Gives the corrected values of outcomes, in a row each.
        """
        size, shares = len(wires), histogram.counts / histogram.counts.sum()
        moves = _bits.pack(np.eye(size + 1, size, -1, dtype=bool))
        values = corrected((moves[:, None] ^ histogram.outcomes).reshape(-1, moves.shape[1]))
        as_read, *flipped = values.reshape(size + 1, len(shares), -1)
        jacobian = np.zeros((len(self.flips), 2, as_read.shape[1]), dtype=as_read.dtype)
        seen = _bits.unpack(histogram.outcomes, size).T.astype(int)
        for wire, bits, other in zip(wires, seen, flipped, strict=True):
            rises = (other - as_read) * (1 - 2 * bits)[:, None]
            jacobian[wire] += (self.inverse[wire][:, bits] * shares * [[-1], [1]]) @ rises
        return jacobian

    def variance_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Return what the calibration's own shots add to the variance of each mean."""
        return np.einsum("wem,we->m", abs(jacobian) ** 2, self.variances[: len(jacobian)])


def calibration_share(total: int) -> int:
    """Return the part of a budget to spend on a calibration, if one is needed."""
    if total < _FEWEST_TO_MITIGATE:
        return 0
    return max(total // _SHOTS_FOR_A_CALIBRATION_SHOT, min(_USEFUL_SHOTS, total // 2))


def with_calibration(shots: int) -> int:
    """Return a budget that leaves at least ``shots`` after its calibration."""
    return max(shots + -(-shots // (_SHOTS_FOR_A_CALIBRATION_SHOT - 1)), shots + _USEFUL_SHOTS)


@dataclass(eq=False)
class CalibrationOrder:
    """A calibration of ``wires`` in ``shots`` shots, and what each estimate is charged for it."""

    wires: Collection[int]
    shots: int
    payer: int
    fees: list[int]


class Calibrator:
    """Keeps each wire's calibration shots until they are stale."""

    def __init__(self) -> None:
        # For each wire: when it was first measured, its shots on 0 and on 1, and the misreadings.
        self._wires: dict[int, tuple[float, np.ndarray]] = {}
        # Jobs on several threads would otherwise each pay for the same calibration.
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # A copy starts empty, or two would share one calibration's error.

    def saved(self) -> list[Any]:
        """Return what it holds as plain lists, for :meth:`restore`."""
        with self._lock:
            return [
                [int(wire), since, counts.tolist()] for wire, (since, counts) in self._wires.items()
            ]

    def restore(self, saved: list[Any]) -> None:
        """Go back to an earlier state."""
        self._wires = {wire: (since, np.array(counts)) for wire, since, counts in saved}

    def get(
        self,
        wires: Collection[int],
        shots: int,
        measure: Callable[[list[int], list[int]], list[Histogram]],
        now: float,
        *,
        top_up: bool,
    ) -> tuple[Calibration, int]:
        """Return a calibration, and the shots spent on it now.

        Args:
            wires: What it must cover.
            shots: What to spend if any wire has under half as many fresh shots.
            measure: Given wires and two shot counts, reads them in all zeros and in all ones.
            now: The time, in seconds.
            top_up: Spend the shots in any case.
        """
        with self._lock:
            spent = 0
            if self.lacks(wires, shots, now) or (wires and top_up):
                ordered = sorted(wires)
                histograms = measure(ordered, [shots - shots // 2, shots // 2])
                self._add(ordered, histograms, now)
                spent = sum(histogram.shots for histogram in histograms)
            return self._calibration(wires), spent

    def lacks(self, wires: Collection[int], shots: int, now: float) -> bool:
        """Drop what is stale, and tell whether any wire then has under half of ``shots``."""
        with self._lock:
            oldest = now - LIFETIME_SECONDS
            self._wires = {wire: held for wire, held in self._wires.items() if held[0] > oldest}
            return bool(wires) and 2 * self.shots_held(wires) < shots

    def shots_held(self, wires: Collection[int]) -> int:
        """Return the fewest shots that any of ``wires`` has."""
        shots = (self._wires[wire][1][0].sum() if wire in self._wires else 0 for wire in wires)
        return int(min(shots, default=0))

    def _add(self, wires: list[int], histograms: list[Histogram], now: float) -> None:
        shots = np.array([histogram.shots for histogram in histograms])
        zeros, ones = (h.counts @ _bits.unpack(h.outcomes, len(wires)) for h in histograms)
        for wire, misread in zip(wires, np.c_[zeros, shots[1] - ones], strict=True):
            since, counts = self._wires.get(wire, (now, 0))
            self._wires[wire] = since, counts + np.array([shots, misread])

    def _calibration(self, wires: Collection[int]) -> Calibration:
        flips, variances = np.zeros((2, max(wires, default=0) + 1, 2))
        for wire in sorted(self._wires.keys() & wires):
            shots, misread = self._wires[wire][1]
            if 1 - (rates := misread / shots).sum() < _LEAST_CONTRAST:
                warn(
                    f"Qubit {wire} misreads {rates[0]:.0%} of its 0s and {rates[1]:.0%} of its 1s, "
                    "which is too many to correct, so values that depend on it are biased. Choose "
                    "a layout without it."
                )
                continue
            # One misreading more than was seen, so that seeing none is no certainty.
            guarded = (misread + 1) / (shots + 2)
            flips[wire], variances[wire] = rates, guarded * (1 - guarded) / shots
        return Calibration(flips, variances)
