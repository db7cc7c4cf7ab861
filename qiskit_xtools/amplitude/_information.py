"""Fisher information on theta when every pair's contrast is unknown."""

from __future__ import annotations

import numpy as np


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
