"""Predicting a verifier's error, and dividing its shots so that the error is least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..execution import calibration_share
from ._extrapolation import MOST_DECAY, VerifierNoise
from .verifiers import Verifier, corrected_variances

# A weak decay shows best at a high factor. By hand, they end where the other qubits' wait matters.
_FACTORS = np.array([3, 5, 7, 9])
# In sixteenths, which keep rows large. Some shots are always folded, or a wrong report of the
# gates' errors could not show.
_FOLDED_SHARES, _CALIBRATION_SHARES = np.arange(2, 11) / 16, np.arange(1, 9) / 16
_USUAL_CALIBRATION_SHARE = 0.2  # About what calibration_share gives.
_UNSEEN = 4  # The squared weight of one shot, among the half of them that prepare its bit.


class Split(NamedTuple):
    """How to spend some shots, and what that should give.

    Attributes:
        calibration: The share for the readout calibration, or ``None`` for the usual one.
        folded: The share of the rest for the verifier with more noise.
        factor: How much more.
        variance: From all the shots.
        bias: The size of what the corrections should miss.
    """

    calibration: float | None
    folded: float
    factor: int
    variance: float
    bias: float


class Budget:
    """The error of one verifier, on the worst of some fidelities.

    Args:
        verifier: Its terms.
        noise: That of its gates, unless the calibration corrects it.
        misreadings: The error that the calibration should find in each bit, or zeros.
        fidelities: Those that the state may have, less the floor.
        floor: The fidelity that endless noise leaves.
        mitigates: Whether there is a calibration.
        extrapolates: Whether ``noise`` is corrected.
    """

    def __init__(
        self,
        verifier: Verifier,
        noise: VerifierNoise,
        misreadings: np.ndarray,
        fidelities: np.ndarray,
        floor: float,
        *,
        mitigates: bool,
        extrapolates: bool,
    ) -> None:
        # The axes are the fidelity, the share that calibrates, the share folded and the factor.
        self._fidelities, decay = fidelities[:, None, None, None], min(noise.decay, MOST_DECAY)
        self._is_tuned = bool(misreadings.any())
        usual = np.array([_USUAL_CALIBRATION_SHARE * mitigates])
        self._calibration = (_CALIBRATION_SHARES if self._is_tuned else usual)[:, None, None]
        self._folded = (_FOLDED_SHARES if extrapolates else np.zeros(1))[:, None]
        self._factors = _FACTORS if extrapolates else _FACTORS[:1]
        levels = (self._fidelities * np.exp(-decay * factor) for factor in (1, self._factors))
        # What one shot at each noise tells of the log of the value there.
        self._plain, self._noisier = (
            level**2 / np.maximum(verifier.variance(floor + level, misreadings), 1e-12)
            for level in levels
        )
        self._prior = 1 / noise.decay**2 if extrapolates else None
        self._heights = self._fidelities * (1 if extrapolates else np.exp(-decay))
        self._misread = verifier.calibration_variance * corrected_variances(misreadings).sum()
        self._whole = (1 + floor / self._fidelities) ** 2  # Readout error scales the floor too.
        self._unseen = _UNSEEN * len(misreadings)
        left = [*map(noise.model_error, _FACTORS)] if extrapolates else [-np.expm1(-noise.decay)]
        self._biases = fidelities.max() * np.array(left)

    def split(self, shots: float) -> Split:
        """Return the best."""
        least = calibration_share(int(shots), 0) / shots * self._is_tuned
        calibration = np.maximum(self._calibration, least)
        measuring, factor = shots * (1 - calibration), self._factors
        plain = measuring * (1 - self._folded) * self._plain
        if self._prior is None:
            relative = 1 / plain
        else:  # The height of a line through both logs, with a prior on its slope.
            noisier, prior = measuring * self._folded * self._noisier, self._prior
            relative = (plain + factor**2 * noisier + prior) / (
                (factor - 1) ** 2 * plain * noisier + prior * (plain + noisier)
            )
        if self._is_tuned:
            # A calibration allows each bit one misreading more than it saw.
            spent = shots * calibration
            relative = relative + self._whole * (self._misread + self._unseen / spent) / spent
        variances = (self._heights**2 * relative).max(axis=0)
        best = np.unravel_index((variances + self._biases**2).argmin(), variances.shape)
        return Split(
            self._calibration.item(best[0]) if self._is_tuned else None,
            self._folded.item(best[1]),
            factor.item(best[2]),
            variances.item(best),
            self._biases.item(best[2]),
        )
