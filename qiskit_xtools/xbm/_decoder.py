"""What a plan needs from each kind of observable."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import _bits
from ..execution import Histogram
from ._lens import Lens
from ._setting import Setting


@dataclass(frozen=True)
class Ranges:
    """What is known of each part's values before any shot.

    A *part* is the share of one observable that one setting measures. All are in units of the
    observable's largest coefficient or entry.

    Attributes:
        centre: The middle of the values that an outcome can have.
        radius: How far from the centre they can be.
        reach: How far from the others an outcome not yet seen is taken to be, at most.
        least_reach: The same, however little the bits of a seen outcome turn out to matter.
        typical: The variance on a random state.
    """

    centre: np.ndarray
    radius: np.ndarray
    reach: np.ndarray
    least_reach: np.ndarray
    typical: np.ndarray


class Decoder(Protocol):
    """Turns outcomes into values, for the parts of one or more observables.

    Attributes:
        settings: The setting of each part.
        columns: The observable of each part.
        ranges: The range of each part.
    """

    settings: list[Setting]
    columns: np.ndarray
    ranges: Ranges

    def values(self, parts: slice, outcomes: _bits.Words) -> np.ndarray:
        """Evaluate ``parts``, which are all those of one setting: one row an outcome."""

    def corrected(self, parts: slice, outcomes: _bits.Words, lens: Lens) -> np.ndarray:
        """Do the same for outcomes as they were read, with the device's errors undone."""

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Predict the variance of each part from outcomes in the Z basis."""
