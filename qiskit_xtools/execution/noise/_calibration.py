"""Readout error: measuring it on each wire, and the inverse that undoes it.

Errors are taken to be independent between wires, so the inverse is a product of 2 x 2 matrices.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._utils import _bits, warn
from .._histogram import Histogram

LIFETIME_SECONDS = 1800  # Assumed: a longer life saves shots, and lets the errors drift further.
# Below this contrast, the correction would more than triple the noise of every shot.
_LEAST_CONTRAST = 0.3
# By hand: a fifth of a budget widens the error bar of the other shots by 12%.
_SHOTS_FOR_A_CALIBRATION_SHOT = 5
_USEFUL_SHOTS = 128  # 64 for each bit value, in which an error of 1.5% shows once.
# With fewer shots than this, their noise of 1/8 dwarfs any readout error.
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
        values = corrected(with_each_flip(histogram.outcomes, len(wires)))
        return self.jacobian_from(wires, histogram, values)

    def jacobian_from(
        self, wires: Sequence[int], histogram: Histogram, values: np.ndarray
    ) -> np.ndarray:
        """Do the same, given the corrected values of :func:`with_each_flip` of the outcomes."""
        size, shares = len(wires), histogram.counts / histogram.counts.sum()
        as_read, *flipped = values.reshape(size + 1, len(shares), -1)
        jacobian = np.zeros((len(self.flips), 2, as_read.shape[1]), dtype=as_read.dtype)
        seen = _bits.unpack(histogram.outcomes, size).T.astype(int)
        for wire, bits, other in zip(wires, seen, flipped, strict=True):
            rises = (other - as_read) * (1 - 2 * bits)[:, None]
            jacobian[wire] += (self.inverse[wire][:, bits] * shares * [[-1], [1]]) @ rises
        return jacobian

    def errors_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Return what each rate's standard error does to each mean, in a row for each rate."""
        errors = jacobian * np.sqrt(self.variances[: len(jacobian), :, None])
        return errors.reshape(-1, jacobian.shape[2])

    def variance_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Return what the calibration's own shots add to the variance of each mean."""
        return np.einsum("wem,we->m", abs(jacobian) ** 2, self.variances[: len(jacobian)])


def with_each_flip(outcomes: _bits.Words, num_bits: int) -> _bits.Words:
    """Return the outcomes, and then all of them again with each bit flipped in turn."""
    moves = _bits.pack(np.eye(num_bits + 1, num_bits, -1, dtype=bool))
    return (moves[:, None] ^ outcomes).reshape(-1, moves.shape[1])


def calibration_share(total: int, wanted: int | None = None) -> int:
    """Return the part of a budget to spend on a calibration: what is wanted, or the usual part."""
    if total < _FEWEST_TO_MITIGATE:
        return 0
    wanted = total // _SHOTS_FOR_A_CALIBRATION_SHOT if wanted is None else wanted
    return max(wanted, min(_USEFUL_SHOTS, total // 2))


def with_calibration(shots: int) -> int:
    """Return a budget that leaves at least ``shots`` after its calibration."""
    return max(shots + -(-shots // (_SHOTS_FOR_A_CALIBRATION_SHOT - 1)), shots + _USEFUL_SHOTS)


def shared_calibration(wanted: Sequence[int]) -> np.ndarray:
    """Return what each estimate pays for a calibration that all use, given what it would alone.

    The error is least if the calibration grows as the root of their number.
    """
    root = math.sqrt(sum(wanted) / max(*wanted, 1)) or 1
    factor = _SHOTS_FOR_A_CALIBRATION_SHOT / ((_SHOTS_FOR_A_CALIBRATION_SHOT - 1) * root + 1)
    return (factor * np.array(wanted) + 1e-9).astype(int)


class CalibrationStyle(NamedTuple):
    """How a calibration is measured.

    Attributes:
        share_of_ones: The share of its shots that prepare all ones.
        is_rotated: Whether a general rotation prepares each bit. That rotation's noise then counts
            as readout error, as it should where one turns each qubit before it is measured.
    """

    share_of_ones: float = 0.5
    is_rotated: bool = False

    def keys(self, wires: Collection[int]) -> list[int]:
        """Return the names of some wires in a calibrator, which keeps the two kinds apart."""
        return [-1 - wire if self.is_rotated else wire for wire in sorted(wires)]

    def split(self, shots: int) -> list[int]:
        """Return the shots of all zeros, and of all ones."""
        ones = max(int(shots * self.share_of_ones), min(shots, _USEFUL_SHOTS) // 2)
        return [shots - ones, ones]


PLAIN_CALIBRATION = CalibrationStyle()


@dataclass(eq=False)
class CalibrationOrder:
    """A round's need for a calibration.

    Attributes:
        wires: What it must cover.
        shots: What each estimate pays for it: all 0 if it is known already.
        calibration: The readout errors, once they are known.
        since: When the oldest shots behind them were taken.
        style: How to measure them.
    """

    wires: Collection[int]
    shots: list[int]
    calibration: Calibration | None = None
    since: float = np.inf
    style: CalibrationStyle = PLAIN_CALIBRATION

    @property
    def keys(self) -> list[int]:
        """The names of its wires in a calibrator, in the rising order of the wires."""
        return self.style.keys(self.wires)


class Calibrator:
    """Keeps each wire's calibration shots until they are stale.

    Attributes:
        lock: Held while calibrating in a round of its own, or two jobs would pay for the same.
        wait: The seconds that the latest round took to come back, which the next may take too.
    """

    def __init__(self) -> None:
        # For each wire: when it was first measured, and for 0 and for 1 its shots, its misreadings
        # and what twirling adds to their squared deviations.
        self._wires: dict[int, tuple[float, np.ndarray]] = {}
        self.lock, self.wait = threading.RLock(), 0.0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # A copy starts empty, or two would share one calibration's error.

    def saved(self) -> dict[str, Any]:
        """Return what it holds as plain data, for :meth:`restore`."""
        with self.lock:
            rows = [
                [int(wire), since, sums.tolist()] for wire, (since, sums) in self._wires.items()
            ]
            return {"wires": rows, "wait": self.wait}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go back to an earlier state."""
        self._wires = {wire: (since, np.array(sums, float)) for wire, since, sums in saved["wires"]}
        self.wait = saved["wait"]

    def lacks(self, wires: Collection[int], shots: int, when: float) -> bool:
        """Drop what is stale by ``when``, and tell whether a wire has under half of ``shots``."""
        with self.lock:
            oldest = when - LIFETIME_SECONDS
            self._wires = {wire: held for wire, held in self._wires.items() if held[0] > oldest}
            return bool(wires) and 2 * self.shots_held(wires) < shots

    def shots_held(self, wires: Collection[int]) -> int:
        """Return the fewest shots that any of ``wires`` has."""
        shots = (self._wires[wire][1][0].sum() if wire in self._wires else 0 for wire in wires)
        return int(min(shots, default=0))

    def add(self, wires: list[int], histograms: Sequence[Histogram], when: float) -> None:
        """Take in the shots that read ``wires`` in all zeros, and in all ones."""
        sums = np.zeros((len(wires), 3, 2))
        for bit, seen in enumerate(histograms):
            misread = (_bits.unpack(seen.outcomes, len(wires)) != bit).astype(float)
            excess = np.maximum(seen.excess_squares(misread), 0)
            sums[:, :, bit] = np.c_[np.full(len(wires), seen.shots), seen.counts @ misread, excess]
        with self.lock:
            self.lacks(wires, 0, when)
            for wire, added in zip(wires, sums, strict=True):
                since, earlier = self._wires.get(wire, (when, 0))
                self._wires[wire] = since, earlier + added

    def fill(self, order: CalibrationOrder) -> None:
        """Give an order the calibration as it stands."""
        flips, variances = np.zeros((2, max(order.wires, default=0) + 1, 2))
        with self.lock:
            named = zip(sorted(order.wires), order.keys, strict=True)
            held = {wire: self._wires[key] for wire, key in named if key in self._wires}
        for wire, (_, (shots, misread, excess)) in held.items():
            if 1 - (rates := misread / shots).sum() < _LEAST_CONTRAST:
                warn(
                    f"Qubit {wire} misreads {rates[0]:.0%} of its 0s and {rates[1]:.0%} of its 1s, "
                    "which is too many to correct, so values that depend on it are biased. Choose "
                    "a layout without it."
                )
                continue
            # One misreading more than was seen, so that seeing none is no certainty.
            guarded = (misread + 1) / (shots + 2)
            flips[wire] = rates
            variances[wire] = guarded * (1 - guarded) / shots + excess / shots**2
        order.calibration = Calibration(flips, variances)
        order.since = min((since for since, _ in held.values()), default=np.inf)


def warn_if_stale(order: CalibrationOrder, ran: float) -> None:
    """Warn if the calibration had aged too much by the time that a round ran."""
    if not any(order.shots) and (age := ran - order.since) > LIFETIME_SECONDS:
        warn(
            f"The readout calibration was {age / 60:.0f} minutes old when the job left the queue, "
            "and the error bars do not cover any drift since. Later jobs carry their own."
        )
