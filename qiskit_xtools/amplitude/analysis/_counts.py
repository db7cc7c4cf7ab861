"""The data of an experiment: hits and shots for a pair of circuits at each depth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

TINY = 1e-300  # Turns 0 / 0 into 0, and is too small to change any other quotient.
ECHO_ALLOWANCE = 0.9  # The least contrast of a pair whose echo is perfect.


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

    def contrast_stds(self, theta: float, contrasts: np.ndarray) -> np.ndarray:
        """Return the standard errors of fitted ``contrasts``, given ``theta``."""
        cosines = self.cosines(theta)
        measured = self.shots * cosines**2 / self.variances(contrasts[:, None] * cosines)
        # With no signal, a contrast is still known to half the range from its floor to 1, which
        # the 0.001 keeps from being empty.
        return (4 / (1.001 - self.floors) ** 2 + measured.sum(axis=1)) ** -0.5

    def share_of_information(self, theta: float, contrasts: np.ndarray) -> float:
        """Return the share of the Fisher information on theta that fitting the contrasts leaves."""
        cosines = self.cosines(theta)
        slopes = contrasts[:, None] * self.multipliers * np.sin(2 * self.multipliers * theta)
        weights = self.shots / self.variances(contrasts[:, None] * cosines)
        cross, by_contrast = ((weights * cosines * x).sum(axis=1) for x in (slopes, cosines))
        lost = (cross**2 / (by_contrast + TINY)).sum()
        return float(1 - lost / ((weights * slopes**2).sum() + TINY))


def multipliers(depths: np.ndarray, lags: np.ndarray | int) -> np.ndarray:
    """Return the multipliers of the Grover and ancillary circuits, along a new last axis."""
    return np.stack([2 * depths + 1, abs(2 * depths + 1 - 4 * lags)], axis=-1)


def contrast_floor(echo_contrast: np.ndarray | float) -> np.ndarray:
    """Return the least contrast that a pair may have, given that of the echo at its depth.

    The echo is another circuit, so allow the pair 40% less contrast, or else twice the noise and
    10% less. Both allowances are assumed: a higher floor is more precise but may exclude the truth.
    """
    return np.maximum(0.6 * echo_contrast, ECHO_ALLOWANCE * echo_contrast**2)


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
    return (contrasts * determinant) ** 2 / (spread + 1e-20)  # Above the rounding of 0 / 0.
