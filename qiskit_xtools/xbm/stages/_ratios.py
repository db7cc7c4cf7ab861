"""Post-selection: each setting's mean is a ratio, which is made linear for the error bar.

Every outcome gets the value of the ratio plus its own first-order effect on it. The mean of those
values is the ratio itself, and their variance is the ratio's. So all that adds up plain values,
rounds and a calibration's error serves unchanged.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..planning import SectorPlan, Z
from ..shots import Round

# A setting that expects fewer kept shots could keep none, so it borrows its denominator from Z.
_ENOUGH_KEPT = 16


class Observed(NamedTuple):
    """A setting's outcomes in one round: how often each was seen, and its row of the table."""

    counts: np.ndarray
    table: np.ndarray


class Ratios:
    """The selected means of the rounds so far.

    Args:
        plan: What was measured.
        rounds: Each round, with what it saw by setting.

    Attributes:
        kept: The number of shots that were kept, and ``shots`` the number of all.
        share: The share of the state that lies in the sector, and ``share_error`` its error.
        is_starved: Whether so many were dropped that too few are left to judge by.
        unselected: The values that all shots give, in the plan's units.
    """

    def __init__(
        self, plan: SectorPlan, rounds: Sequence[tuple[Round, Mapping[int, Observed]]]
    ) -> None:
        centre, has_one_mask = plan.plan.bounds.centre, plan.plan.has_one_mask
        size, self._width = centre.shape
        shots, weights = np.zeros((2, size))
        sums, in_z = np.zeros((size, 2 * self._width + 1), dtype=centre.dtype), np.zeros(size)
        kept = np.zeros(size)
        for round_, seen in rounds:
            for setting, (counts, table) in seen.items():
                total, weight = counts @ table, round_.realised_weights[setting]
                shots[setting] += counts.sum()
                weights[setting] += weight
                kept[setting] += total[2 * self._width].real
                sums[setting] += weight / counts.sum() * total[: sums.shape[1]]
                if setting == Z:
                    in_z += weight / counts.sum() * total[sums.shape[1] :].real
        self.shots, self.kept = shots.sum(), kept.sum()
        floor = 0.5 / max(self.shots, 1)
        overall = max(self.kept / self.shots, floor) if self.shots else 1.0
        # Other settings also keep pairs that are only half inside, so Z has the last word.
        due_in_z = shots[Z] * overall * (shots[Z] * overall >= _ENOUGH_KEPT / 2)
        self.is_starved = bool(
            self.kept < min(_ENOUGH_KEPT, self.shots / 2)
            or kept[Z] < min(_ENOUGH_KEPT, due_in_z / 4)
        )
        plain, selected = sums[:, : self._width], sums[:, self._width : -1]
        self.unselected = (centre + plain - weights[:, None] * centre).sum(axis=0)
        self.unselected += sum(round_.offsets(self._width) for round_, _ in rounds)
        own = sums[:, -1].real / (weights + 1e-300)

        # From Z: the share of the state that each setting keeps, and the share that it counts.
        self._knows_z = bool(shots[Z] * overall >= _ENOUGH_KEPT)
        self._keeps = (
            np.maximum(in_z / weights[Z], floor) if self._knows_z else np.full(size, overall)
        )
        self._counted = np.where(has_one_mask, Z, np.arange(size))
        counted = self._keeps[self._counted]
        self.share = float(min(self._keeps[Z], 1))
        judged_by = shots[Z] if self._knows_z else max(self.shots, 1)
        self.share_error = float(np.sqrt((self.share * (1 - self.share) + floor) / judged_by))

        # A setting's own share of kept shots also takes out the errors of its own gates.
        self._is_own = (shots * self._keeps >= _ENOUGH_KEPT) & (own > self._keeps / 8)
        self._gains = np.where(self._is_own, self._keeps / np.maximum(own, floor), 1) / counted
        ratios = selected / (weights * np.maximum(own, floor) + 1e-300)[:, None]
        self._means = np.where(self._is_own[:, None], ratios, centre)
        self._offsets = self._means * np.where(self._is_own, self._keeps / counted, 1)[:, None]
        # What each setting adds to the value, in proportion to those shares.
        centred = (selected - centre * sums[:, -1:]) * self._gains[:, None]
        self._parts = np.where(self._is_own[:, None], self._offsets, centred)

    @property
    def gains(self) -> np.ndarray:
        """How much more a kept shot counts in each setting than with no selection."""
        return np.maximum(self._gains, 1)

    def values(self, setting: int, table: np.ndarray) -> np.ndarray:
        """Return each outcome's value of each observable, from its row of the table."""
        selected, kept = table[:, self._width : 2 * self._width], table[:, 2 * self._width, None]
        values = self._offsets[setting] + self._gains[setting] * (
            selected - self._means[setting] * kept
        )
        if setting != Z or not self._knows_z:
            return values
        changes = table[:, 2 * self._width + 1 :].real / self._keeps - 1
        return values + (changes * self._is_own - changes[:, self._counted]) @ self._parts
