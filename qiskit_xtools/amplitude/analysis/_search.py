"""Finding the global minimum of a deviance, and all that comes near it, by branch and bound.

A fixed grid would have to grow with both depth and shots. This splits only the cells of theta whose
lower bound leaves them in the running, so it can miss no narrow peak.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Deviance = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Chosen by hand, for speed alone: more cells a pass mean fewer passes, but more wasted cells.
_FIRST_CELLS = 64
_BRANCHES = 4
_NARROWEST = 1e-13  # A few hundred roundings of theta.
_CELLS_AT_ONCE = 2048  # Keeps each array below a megabyte with up to 32 depths.


@dataclass(frozen=True, eq=False)
class LikelihoodGrid:
    """Cells, in rising order, that hold every theta within some margin of the minimum."""

    centres: np.ndarray
    widths: np.ndarray
    deviances: np.ndarray

    @property
    def minimum(self) -> float:
        """The least deviance."""
        return float(self.deviances.min())

    @property
    def posterior(self) -> np.ndarray:
        """The probability of each cell, if all amplitudes were equally likely beforehand."""
        prior = np.sin(2 * self.centres) * self.widths
        masses = prior * np.exp((self.minimum - self.deviances) / 2)
        return masses / masses.sum()

    def within(self, rise: float) -> np.ndarray:
        """Return the centres of the cells at most ``rise`` above the minimum."""
        return self.centres[self.deviances <= self.minimum + rise]

    def hull(self, rise: float) -> tuple[float, float]:
        """Return the interval around all cells at most ``rise`` above the minimum."""
        inside = self.deviances <= self.minimum + rise
        centres, reach = self.centres[inside], self.widths[inside] / 2
        return float((centres - reach).min()), float((centres + reach).max())

    def sample(self, size: int) -> np.ndarray:
        """Pick thetas, half evenly by width and half evenly by cell, so narrow peaks are in."""
        marks = (np.arange(size // 2) + 0.5) / (size // 2)
        reached = self.widths.cumsum()
        by_width = np.searchsorted(reached, marks * reached[-1])
        return self.centres[np.union1d(by_width, (marks * len(reached)).astype(int))]


def explore(deviance: Deviance, margin: float) -> LikelihoodGrid:
    """Map the thetas from 0 to pi/2 whose deviance is within ``margin`` of the least."""
    ends = np.array([0, np.pi / 2])
    found = [(ends, np.zeros(2), deviance(ends, ends))]
    best = found[0][2].min()
    width = np.pi / 2 / _FIRST_CELLS
    starts = width * np.arange(_FIRST_CELLS)
    while len(starts):
        bounds = in_batches(deviance, starts, starts + width)
        starts, bounds = (kept[bounds <= best + margin] for kept in (starts, bounds))
        centres = starts + width / 2
        values = in_batches(deviance, centres, centres)
        best = values.min(initial=best)
        # Finest where the minimum may lie, and coarser with height, where only the outline counts.
        # A deviance of 0.02 is a seventh of a standard error. The rest was chosen by hand.
        tolerance = np.where(bounds < best, 0.02, 0.1 + margin / 100 + (bounds - best) / 8)
        is_near = bounds <= best + margin
        is_open = is_near & (values - bounds > tolerance) & (width > _NARROWEST)
        done = is_near & ~is_open
        found.append((centres[done], np.full(done.sum(), width), values[done]))
        width /= _BRANCHES
        starts = (starts[is_open, None] + width * np.arange(_BRANCHES)).ravel()
    centres, widths, values = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(centres)
    return LikelihoodGrid(centres[order], widths[order], values[order])


def in_batches(deviance: Deviance, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Evaluate ``deviance`` on any number of intervals, in bounded memory."""
    batches = (slice(at, at + _CELLS_AT_ONCE) for at in range(0, len(starts), _CELLS_AT_ONCE))
    return np.concatenate([np.empty(0), *(deviance(starts[b], stops[b]) for b in batches)])
