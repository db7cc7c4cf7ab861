"""Whether some bases can determine a state."""

from __future__ import annotations

import numpy as np

from ..._circuits import linked_groups
from ._counts import BasisCounts

# Chosen by hand: an outcome seen less often may be a peak by chance.
_FEWEST_SIGHTINGS = 5
# Chosen by hand: every pair of peaks is compared in every basis.
_MOST_PEAKS = 512


def missing_bases(records: BasisCounts, *, is_pure: bool) -> str | None:
    """Say what the bases lack for a general state, if anything."""
    width, rotated, in_y = records.num_qubits, records.rotated, records.in_y
    if not rotated.any():
        return "all shots are in Z, so the model has no phases and every element of it is positive"
    if not is_pure:
        count = len(records.starts)
        return (
            None if count == 3**width else f"a mixed state takes all {3**width} bases, not {count}"
        )
    for letter, masks in {"X": rotated & ~in_y, "Y": in_y, "Z": ~rotated}.items():
        seen = int(np.bitwise_or.reduce(masks))
        if qubits := [qubit for qubit in range(width) if not seen >> qubit & 1]:
            return f"no basis has {letter} on qubits {qubits}"
    return unlinked_peaks(records)


def unlinked_peaks(records: BasisCounts) -> str | None:
    """Say so if the likely outcomes in Z fall into sets that no basis interferes, as GHZ's do."""
    in_z = records.rotated == 0
    states, counts = records.outcomes[in_z], records.counts[in_z]
    if counts.max(initial=0) < _FEWEST_SIGHTINGS:
        return None
    # A twentieth is chosen by hand, so that stray errors do not count as peaks.
    likely = np.flatnonzero(counts >= counts.max() / 20)
    if len(likely) > _MOST_PEAKS:
        return None
    differences = states[likely, None] ^ states[likely]
    linked = np.zeros(differences.shape, dtype=bool)
    for rotated in np.unique(records.rotated):
        linked |= differences & ~rotated == 0
    groups = linked_groups(len(likely), np.argwhere(linked).tolist())
    shares = sorted(counts[likely[group]].sum() / counts.sum() for group in groups)
    # A set with under a tenth of the shots is assumed to be noise.
    if len(shares) < 2 or shares[-2] < 0.1:
        return None
    return "the state has peaks that differ on more sites than any basis turns, as a GHZ state does"
