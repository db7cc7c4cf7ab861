"""Readout error in tomography data: part of the likelihood, or made even for distillation."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from ...execution import Calibration
from ._counts import BasisCounts

# Modelling the error takes a row for every outcome of every basis: up to 6^7 = 279,936 here.
MOST_QUBITS_MODELLED = 7


def with_every_outcome(records: BasisCounts) -> BasisCounts:
    """Add a row with no shots for each outcome that a basis did not give."""
    size, starts = 2**records.num_qubits, records.starts
    counts = np.zeros((len(starts), size), dtype=np.int64)
    counts[records.basis, records.outcomes] = records.counts
    rotated, in_y = (column[starts].repeat(size) for column in (records.rotated, records.in_y))
    return BasisCounts(
        records.num_qubits, rotated, in_y, np.tile(np.arange(size), len(starts)), counts.ravel()
    )


def confused(matrix: Any, calibration: Calibration) -> Any:
    """Turn rows for the true outcomes of each basis, all in order, into rows for those read."""
    whole = reduce(np.kron, calibration.confusion[::-1])
    blocks = scipy.sparse.eye_array(matrix.shape[0] // len(whole))
    return scipy.sparse.kron(blocks, whole, format="csr") @ matrix


def symmetrize_readout(
    records: BasisCounts, calibration: Calibration, rng: np.random.Generator
) -> BasisCounts:
    """Misread the better outcome of each qubit a little more, until both fare alike.

    Uneven error tilts the dominant eigenvector. Even error is depolarising noise, which
    distillation removes along with the rest.
    """
    zero, one = calibration.flips.T
    extra = np.maximum(np.c_[one - zero, zero - one], 0) / (1 + abs(zero - one))[:, None]
    for bit, chances in enumerate(extra):
        moved = rng.binomial(records.counts, chances[records.outcomes >> bit & 1])
        masks = (np.tile(column, 2) for column in (records.rotated, records.in_y))
        outcomes = np.r_[records.outcomes, records.outcomes ^ 1 << bit]
        records = BasisCounts.from_samples(
            records.num_qubits, *masks, outcomes, np.r_[records.counts - moved, moved]
        )
    return records
