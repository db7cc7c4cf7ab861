"""Which settings a shadow draws and how often, and what it keeps of each collection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...execution import Histogram
from ...operators import Observable, TermSum, band_masks
from ..planning import Plan, make_plan
from ..settings import Z_SETTING, Setting
from ..shots import Round, draw_stratified
from ._readout import ShadowReadout

MAX_SETTINGS = 2**17  # All those of 16 qubits. Each takes about 1 ms to build.
# A snapshot in Z has twice the squared norm of the others, so this is best for tomography.
_Z_WEIGHT = np.sqrt(2)
# Other observables than those named may be asked of the same settings, so none may starve. By hand.
_EVEN_SHARE = 0.2
_FEWEST_IN_Z = 2  # For an error bar.


def plan_by_masks(observables: Sequence[Observable], qubits: Sequence[int]) -> Plan:
    """Plan with settings of one block each, which are the only kind that a shadow has."""
    plain = [o.without_projectors(TermSum.X) if isinstance(o, TermSum) else o for o in observables]
    return make_plan(plain, "published", qubits)


def band_shares(bandwidth: int, num_qubits: int) -> dict[Setting, float]:
    """Return the settings for all matrices within a band, with shares that add up to 1."""
    count = 1 + 2 * sum(min(bandwidth, 1 << bit) for bit in range(num_qubits))
    if count > MAX_SETTINGS:
        raise ValueError(
            f"This shadow of {num_qubits} qubits would draw from {count:,} settings, each a "
            f"circuit; the limit is {MAX_SETTINGS:,}. Name the observables of interest, or a "
            "smaller bandwidth."
        )
    share = 1 / (count - 1 + _Z_WEIGHT)
    masks = band_masks(bandwidth, num_qubits)
    others = {Setting((mask,), imaginary): share for mask in masks for imaginary in (0, mask)}
    return {Z_SETTING: _Z_WEIGHT * share, **others}


def plan_shares(plan: Plan) -> dict[Setting, float]:
    """Return a plan's settings, with shares between the best for the worst and a typical state."""
    if len(plan.needed) > MAX_SETTINGS:
        raise ValueError(
            f"The observables need {len(plan.needed):,} settings, each a circuit; the limit for a "
            f"shadow is {MAX_SETTINGS:,}."
        )
    shares = np.full(len(plan.needed), _EVEN_SHARE / max(len(plan.needed), 1))
    for table in (plan.bounds.radius, np.sqrt(plan.bounds.haar_variance)):
        spreads = table[plan.needed]
        sizes = np.linalg.norm(spreads / (spreads.sum(axis=0) + 1e-300), axis=1)
        shares += (1 - _EVEN_SHARE) / 2 * sizes / (sizes.sum() or 1)
    return {
        plan.settings[row]: float(share) for row, share in zip(plan.needed, shares, strict=True)
    }


def with_both_parts(shares: dict[Setting, float]) -> dict[Setting, float]:
    """Add the imaginary setting of each mask that has only its real one, and the reverse."""
    others = {Setting(s.blocks, sum(s.blocks) - s.imaginary) for s in shares} - shares.keys()
    return shares | dict.fromkeys(others, _EVEN_SHARE / 2 / max(len(shares), 1))


def merged_shares(groups: Sequence[dict[Setting, float]]) -> tuple[list[Setting], np.ndarray]:
    """Return the settings of several groups in order, with shares that add up to 1."""
    merged: dict[Setting, float] = defaultdict(float)
    for setting, share in (item for group in groups for item in group.items()):
        merged[setting] += share
    shares = np.array([share for _, share in sorted(merged.items())])
    return sorted(merged), shares / shares.sum()


def draw_shots(
    settings: Sequence[Setting],
    shares: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    *,
    round_shots: bool,
) -> Round:
    """Share out the shots. Z gets some outright, so that the trace of the estimate is 1."""
    weights = np.ones(len(settings))
    if settings[0] != Z_SETTING or shares[0] * shots > 2 * _FEWEST_IN_Z or len(settings) == 1:
        return draw_stratified(shares, shots, weights, rng, round_shots=round_shots)
    rest = draw_stratified(shares[1:], shots - _FEWEST_IN_Z, weights[1:], rng, round_shots=False)
    return Round(np.r_[_FEWEST_IN_Z, rest.shots], weights, np.r_[0, rest.expected])


@dataclass(frozen=True, eq=False)
class ShadowBatch:
    """The shots of one collection.

    Attributes:
        stream: Names the random stream behind them, so that none is counted twice.
        settings: Every setting that could have been drawn.
        shots: The shots asked of each.
        expected: As in :class:`Round`.
        histograms: The outcomes of those that were drawn: in canonical form or, with ``readout``,
            as they were read.
        readout: What corrects them, if anything.
    """

    stream: str
    settings: list[Setting]
    shots: np.ndarray
    expected: np.ndarray
    histograms: Mapping[Setting, Histogram]
    readout: ShadowReadout | None = None

    def to_document(self) -> dict[str, Any]:
        """Return what JSON can hold."""
        return {
            **({"readout": self.readout.to_document()} if self.readout else {}),
            "stream": self.stream,
            "masks": [f"{sum(setting.blocks):x}" for setting in self.settings],
            "imaginary": [int(setting.imaginary > 0) for setting in self.settings],
            "shots": self.shots.tolist(),
            "expected": self.expected.tolist(),
            "histograms": [histogram.to_document() for histogram in self.histograms.values()],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> ShadowBatch:
        """Undo :meth:`to_document`."""
        masks = [int(mask, 16) for mask in document["masks"]]
        settings = [
            Setting((mask,), mask * imaginary) if mask else Z_SETTING
            for mask, imaginary in zip(masks, document["imaginary"], strict=True)
        ]
        shots = np.array(document["shots"], dtype=np.int64)
        drawn = [setting for setting, count in zip(settings, shots, strict=True) if count]
        seen = zip(drawn, map(Histogram.from_document, document["histograms"]), strict=True)
        expected = np.array(document["expected"], dtype=float)
        readout = None
        if "readout" in document:
            readout = ShadowReadout.from_document(document["readout"], drawn)
        return cls(str(document["stream"]), settings, shots, expected, dict(seen), readout)
