"""Offsets: what the model leaves out when noise does not drive the hits to exactly one half.

If noise scrambles the other qubits sooner than the flag, the flag keeps a bias, and both circuits
of a pair gain about ``bias * (1 - contrast)``. The bias changes slowly with depth and fades once
the flag is scrambled too. One pair cannot tell that from a change of theta, but several depths can.
So offsets get a normal prior that is smooth in depth, and are fitted in the linearised model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from ._counts import Counts

# The bias to expect, from exact simulations under local noise. On two qubits any noisy gate reaches
# the flag; on more, biases up to 0.3 were seen.
NARROW_BIAS = 0.02
WIDE_BIAS = 0.3

# Shares of the bias that vary from depth to depth, and between the circuits of a pair.
# Assumed: larger shares forgive rougher offsets, and widen every interval under noise.
_DEPTH_SCATTER, _CIRCUIT_SCATTER = 0.15, 0.08


@dataclass(frozen=True, eq=False)
class Offsets:
    """What the data say of the offsets, one for each circuit.

    Attributes:
        means: Their expected values, of shape (pairs, 2).
        spread: Multiplies independent unit normals, along its last axis, into their errors.
        penalty: The deviance that the prior charges for ``means``.
    """

    means: np.ndarray
    spread: np.ndarray
    penalty: float

    def removed_from(self, counts: Counts) -> Counts:
        """Return the counts that the same shots would be expected to give with no offsets."""
        hits = np.clip(counts.hits + counts.shots * self.means / 2, 0, counts.shots)
        return replace(counts, hits=hits)


def fit_offsets(counts: Counts, theta: float, contrasts: np.ndarray, bias: float) -> Offsets:
    """Fit offsets of about ``bias``, letting theta and the contrasts move from these values."""
    cosines = counts.cosines(theta)
    means = contrasts[:, None] * cosines
    weights = np.sqrt(counts.shots / counts.variances(means)).ravel()
    slopes = -2 * counts.multipliers * np.sin(2 * counts.multipliers * theta) * contrasts[:, None]
    by_pair = np.eye(len(contrasts)).repeat(2, axis=0)
    shapes = bias * _shapes(counts, cosines, contrasts)
    # Every column has a unit normal prior, which leaves theta and the contrasts all but free.
    columns = np.column_stack([shapes, slopes.ravel(), by_pair * cosines.reshape(-1, 1)])
    design = np.vstack([weights[:, None] * columns, np.eye(columns.shape[1])])
    rotation, triangle = np.linalg.qr(design)
    root = np.linalg.inv(triangle)[: shapes.shape[1]]
    sizes = root @ (rotation[: len(weights)].T @ (weights * (counts.signals - means).ravel()))
    return Offsets(
        (shapes @ sizes).reshape(-1, 2), (shapes @ root).reshape(*means.shape, -1), sizes @ sizes
    )


def scrambled_share(contrasts: np.ndarray) -> np.ndarray:
    """Return the share of the state that noise has reached, which alone can carry an offset."""
    return 1.002 - contrasts  # Assumed: a contrast fitted as 1 may still hide 0.2% of noise.


def _shapes(counts: Counts, cosines: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    # A contrast fitted at weak cosines is mostly noise, so borrow from the neighbouring depths.
    certainty = (counts.shots * cosines**2).sum(axis=1) * (counts.depths > 0) + 1e-9  # Never 0.
    smooth = isotonic_regression(contrasts, weights=certainty, increasing=False).x
    # Assumed shapes: the bias fades as a low or a high power of the contrast, and a trace stays
    # at a contrast of 0. Each has half the prior variance, hence 0.7.
    lasting, fading = (scrambled_share(smooth) * (smooth + 0.01) ** power for power in (0.2, 0.8))
    by_depth = np.column_stack([0.7 * lasting, 0.7 * fading, _DEPTH_SCATTER * np.diag(lasting)])
    return np.hstack([by_depth.repeat(2, axis=0), _CIRCUIT_SCATTER * np.diag(lasting.repeat(2))])
