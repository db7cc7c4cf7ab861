"""The data of an experiment: hits and shots for a pair of circuits at each depth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Counts:
    """One row a pair of circuits that share a contrast: the Grover circuit, then the ancillary one.

    A circuit with multiplier ``k`` gives a hit with probability
    ``1/2 - (contrast / 2) cos(2 k theta)``.

    Attributes:
        depths: The Grover steps in each circuit of the pair.
        lags: Which step from the end lacks its oracle in the ancillary circuit; 1 in the paper.
        hits: Of shape (pairs, 2).
        shots: The same. Depth 0 has no ancillary circuit, and so no shots there.
        floors: A known lower limit of each contrast, or 0.
    """

    depths: np.ndarray
    lags: np.ndarray
    hits: np.ndarray
    shots: np.ndarray
    floors: np.ndarray

    @property
    def multipliers(self) -> np.ndarray:
        """The ``k`` of each circuit."""
        return multipliers(self.depths, self.lags)

    @property
    def signals(self) -> np.ndarray:
        """The observed ``contrast * cos(2 k theta)`` of each circuit."""
        return (self.shots - 2 * self.hits) / np.maximum(self.shots, 1)

    def variances(self, signals: np.ndarray) -> np.ndarray:
        """Return the variance of one shot at fitted ``signals``, kept above 0 for few shots."""
        return 1 - signals**2 + 1 / np.maximum(self.shots, 1)

    def cosines(self, thetas: np.ndarray | float) -> np.ndarray:
        """Return ``cos(2 k theta)``, with the axes of ``thetas`` in front."""
        return np.cos(2 * np.multiply.outer(thetas, self.multipliers))


def multipliers(depths: np.ndarray, lags: np.ndarray | int) -> np.ndarray:
    """Return the multipliers of the Grover and ancillary circuits, along a new last axis."""
    return np.stack([2 * depths + 1, abs(2 * depths + 1 - 4 * lags)], axis=-1)


def information(
    theta: np.ndarray | float, multipliers: np.ndarray, contrasts: np.ndarray | float
) -> np.ndarray:
    """Return the information in one shot of each circuit of a pair, once the contrast is fitted.

    Args:
        theta: The angles, whose axes come first in the result.
        multipliers: Of shape (pairs, 2).
        contrasts: One a pair.
    """
    phases = 2 * np.multiply.outer(theta, multipliers)
    cosines, slopes = np.cos(phases), 2 * multipliers * np.sin(phases)
    variances = 1 - (np.asarray(contrasts)[..., None] * cosines) ** 2
    # The Schur complement of the 2 by 2 information matrix, in a form with no cancellation.
    determinant = slopes[..., 0] * cosines[..., 1] - slopes[..., 1] * cosines[..., 0]
    spread = (cosines**2 * variances[..., ::-1]).sum(axis=-1)
    return (contrasts * determinant) ** 2 / (spread + 1e-20)
