"""A fitted machine, judged against the unrestricted density matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..network import TrainingState
from ._unrestricted import MatrixFitter

# Chosen by hand, in nats: held-out likelihoods nearer than this tie. The machine then wins, as
# its prior made it a few percent more precise on ties of 2 to 4 qubits.
_TIE = 1
# Chosen by hand, so that a machine that is right is seldom warned of.
_SIGMAS, _FALSE_ALARMS = 4, 0.001


@dataclass(frozen=True, eq=False)
class Comparison:
    """Both models of one set of records.

    Attributes:
        matrix: The unrestricted matrix of all shots.
        keeps_machine: Whether the machine is sound, and makes the held-out shots as likely.
        is_worse: Whether it fits worse, beyond chance.
    """

    matrix: np.ndarray
    keeps_machine: bool
    is_worse: bool

    @classmethod
    def of(cls, fitted: TrainingState, fitter: MatrixFitter) -> Comparison:
        """Fit the matrix, with and without the shots that the machine held out."""
        counts, (held, logs), matrix = fitter.records.counts, fitted.held_out, fitter.fit()
        gains = logs - fitter.log_probabilities(fitter.fit(counts - held, matrix))
        gain = held @ gains
        error = np.sqrt(held @ (gains - gain / max(held.sum(), 1)) ** 2)
        # A tenth of the shots misses much. On all of them, the true state would trail the matrix
        # by half a chi-squared at most (Wilks), and a good machine by less.
        deficit = 2 * counts @ (fitter.log_probabilities(matrix) - fitted.logs)
        is_worse = (
            deficit > chdtri(matrix.size - 1, _FALSE_ALARMS) or gain < -_SIGMAS * error - _TIE
        )
        return cls(matrix, bool(gain > -_TIE and fitted.converged and not is_worse), bool(is_worse))
