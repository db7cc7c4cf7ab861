"""What a plan needs from each kind of observable."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._utils import _bits
from ..settings import Setting
from ._correction import ReadoutCorrector

FEWEST_ROWS_TO_PREDICT = 256  # Outcomes in Z. They give a mean to 1 / sqrt(256) of its spread.
VALUES_AT_ONCE = 2**22  # Outcomes times parts: 32 MB of real values.


@dataclass(frozen=True)
class OutcomeBounds:
    """What is known of each part's values before any shot.

    A *part* is the share of one observable that one setting measures. All are in units of the
    observable's largest coefficient or entry.

    Attributes:
        centre: The middle of the values that an outcome can have.
        radius: How far from the centre they can be.
        max_deviation: How far from the others an outcome not yet seen is taken to be, at most.
        min_deviation: The same, however little the bits of a seen outcome turn out to matter.
        haar_variance: The variance on a random state.
    """

    centre: np.ndarray
    radius: np.ndarray
    max_deviation: np.ndarray
    min_deviation: np.ndarray
    haar_variance: np.ndarray


class Decoder(Protocol):
    """Turns outcomes into values, for the parts of one or more observables.

    Attributes:
        settings: The setting of each part.
        columns: The observable of each part.
        bounds: The range of each part.
    """

    settings: list[Setting]
    columns: np.ndarray
    bounds: OutcomeBounds

    def values(
        self, parts: slice, outcomes: _bits.Words, corrector: ReadoutCorrector | None = None
    ) -> np.ndarray:
        """Evaluate ``parts``, which are all those of one setting: one row an outcome.

        The outcomes are in canonical form or, with a corrector, as they were read.
        """


def spans_by_setting(rows: np.ndarray) -> dict[int, slice]:
    """Return the parts of each setting that has any, given the setting of each part."""
    starts = np.flatnonzero(_bits.opens_run(rows)).tolist()
    spans = map(slice, starts, [*starts[1:], len(rows)])
    return dict(zip(rows[starts].tolist(), spans, strict=True))
