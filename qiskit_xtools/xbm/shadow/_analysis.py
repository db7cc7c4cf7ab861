"""From a shadow's snapshots to values and a density matrix. Pure: it needs no device."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._utils import _bits
from ...execution import Histogram
from ..planning import NO_SPLITS, Plan
from ..settings import Setting
from ..shots import Correctors, Round, RunningEstimate, rows_to_correct
from ..stages import calibration_jacobian
from ._design import ShadowBatch
from ._readout import ShadowReadout

# With this many shots to a group, a setting is sure to have some in each.
_SHOTS_A_GROUP = 30


def _correctors(
    plan: Plan, readout: ShadowReadout | None, rng: np.random.Generator
) -> Correctors | None:
    return None if readout is None else lambda row: readout.corrector(plan.settings[row], rng)


def means(plan: Plan, collections: Sequence[ShadowBatch]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each observable over the snapshots, and its standard error."""
    estimate, added, rng = RunningEstimate(plan, centred=True), 0.0, np.random.default_rng(0)
    for round_, seen, readout in _rounds(plan.settings, collections):
        estimate.correctors = _correctors(plan, readout, rng)
        estimate.record(round_, seen)
        if readout is not None:
            wires, known = {r: readout.wires[plan.settings[r]] for r in seen}, readout.calibration
            slopes = calibration_jacobian(estimate, known, seen, wires, round_.realised_weights)
            added = added + known.variance_of(slopes)
    return estimate.values, np.hypot(estimate.stds, np.sqrt(added))


def medians_of_means(
    plan: Plan, collections: Sequence[ShadowBatch], groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Deal the shots into groups, and return the median of their means, and its standard error.

    The median's error is the mean's plus their difference, which holds any bias from skew.
    """
    rng, centre = np.random.default_rng(0), plan.bounds.centre
    sums, reader = np.tile(centre.sum(axis=0), (groups, 1)), RunningEstimate(plan, centred=True)
    for round_, histograms, readout in _rounds(plan.settings, collections):
        reader.correctors = _correctors(plan, readout, rng)
        for row, seen in histograms.items():
            _, counts = rows_to_correct(seen, is_wide=bool(readout) and plan.has_wide_matrix)
            dealt = rng.multinomial(counts.astype(np.int64), np.full(groups, 1 / groups)).T
            is_plenty = seen.shots >= _SHOTS_A_GROUP * groups
            sizes = dealt.sum(axis=1, keepdims=True) if is_plenty else seen.shots / groups
            for columns, _, values in reader.readings(row, seen, NO_SPLITS):
                offsets = (dealt / sizes) @ (values - centre[row, columns])
                sums[:, columns] += round_.realised_weights[row] * offsets
    median = np.median(sums.real, axis=0)
    if np.iscomplexobj(sums):
        median = median + 1j * np.median(sums.imag, axis=0)
    values, (mean, stds) = plan.constants + plan.scales * median, means(plan, collections)
    return values, np.hypot(stds, abs(values - mean))


def mean_snapshot(
    settings: Sequence[Setting], collections: Sequence[ShadowBatch], num_qubits: int
) -> np.ndarray:
    """Return the mean of the snapshots of Kondo et al., which is an unbiased density matrix."""
    upper = np.zeros((2**num_qubits,) * 2, dtype=complex)
    for round_, histograms, readout in _rounds(settings, collections):
        for row, stored in histograms.items():
            seen = stored if readout is None else readout.quasi_counts(settings[row], stored)
            setting, indices = settings[row], seen.outcomes[:, 0].view(np.int64)
            lows, signs = indices & ~setting.pivots, _bits.signs(indices & setting.pivots)
            factor = round_.realised_weights[row] / 2 * (-1j if setting.imaginary else 1)
            entries = factor * signs * seen.counts / stored.shots
            np.add.at(upper, (lows, lows ^ sum(setting.blocks)), entries)
    return upper + upper.conj().T


def nearest_state(matrix: np.ndarray) -> np.ndarray:
    """Return the density matrix nearest in Frobenius norm.

    Its eigenvalues are shifted together and cut off at 0: Smolin, Gambetta and Smith, Phys. Rev.
    Lett. 108, 070502 (2012).
    """
    values, vectors = np.linalg.eigh(matrix)
    shifts = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)
    return (vectors * np.maximum(values - shifts.max(), 0)) @ vectors.conj().T


def _rounds(
    settings: Sequence[Setting], collections: Sequence[ShadowBatch]
) -> Iterator[tuple[Round, dict[int, Histogram], ShadowReadout | None]]:
    """Yield each collection as a round on ``settings``, weighted by the shots that were due."""
    row_of = defaultdict(lambda: -1, {setting: row for row, setting in enumerate(settings)})
    # All other settings share the last row.
    tables = np.zeros((len(collections), 3, len(settings) + 1))
    for table, batch in zip(tables, collections, strict=True):
        rows = np.array([row_of[setting] for setting in batch.settings])
        counted = batch.shots * ((rows >= 0) | (batch.expected > 0))
        due = np.where(batch.expected > 0, batch.expected, batch.shots)  # No draw can change it.
        for line, numbers in zip(table, (counted, due, batch.expected), strict=True):
            np.add.at(line, rows, numbers)
    total = tables[:, 1].sum(axis=0) + 1e-300
    for (shots, due, expected), batch in zip(tables, collections, strict=True):
        round_ = Round(shots[:-1].astype(int), (due / total)[:-1], expected[:-1], int(shots[-1]))
        seen = {row_of[key]: each for key, each in batch.histograms.items() if row_of[key] >= 0}
        yield round_, seen, batch.readout
