"""Which settings a shadow draws, and how often."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..operators import Observable, TermSum, band_masks
from ._plan import Plan, make_plan
from ._rounds import Round, draw_stratified
from ._setting import Z_SETTING, Setting

MAX_SETTINGS = 2**17
# A snapshot in Z has twice the squared norm of the others, so this is best for tomography.
_Z_WEIGHT = np.sqrt(2)
# Other observables than those named may be asked of the same settings, so none may starve.
_EVEN_SHARE = 0.2
_FEWEST_IN_Z = 2


def plan_by_masks(observables: Sequence[Observable], qubits: Sequence[int]) -> Plan:
    """Plan with settings of one block each, which are the only kind that a shadow has."""
    plain = [o.with_one_mask_a_term() if isinstance(o, TermSum) else o for o in observables]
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
    for spreads in (plan.ranges.radius[plan.needed], np.sqrt(plan.ranges.typical[plan.needed])):
        own = np.linalg.norm(spreads / (spreads.sum(axis=0) + 1e-300), axis=1)
        shares += (1 - _EVEN_SHARE) / 2 * own / (own.sum() or 1)
    return {
        plan.settings[row]: float(share) for row, share in zip(plan.needed, shares, strict=True)
    }


def draw_shots(
    wishes: Sequence[dict[Setting, float]], shots: int, rng: np.random.Generator, *, coarse: bool
) -> tuple[list[Setting], Round]:
    """Share out the shots. Z gets some outright, so that the trace of the estimate is 1."""
    merged: dict[Setting, float] = defaultdict(float)
    for setting, share in (item for wish in wishes for item in wish.items()):
        merged[setting] += share
    settings = sorted(merged)
    shares = np.array([merged[setting] for setting in settings])
    shares /= shares.sum()
    weights = np.ones(len(settings))
    if settings[0] != Z_SETTING or shares[0] * shots > 2 * _FEWEST_IN_Z or len(settings) == 1:
        return settings, draw_stratified(shares, shots, weights, rng, coarse=coarse)
    rest = draw_stratified(shares[1:], shots - _FEWEST_IN_Z, weights[1:], rng, coarse=False)
    return settings, Round(np.r_[_FEWEST_IN_Z, rest.shots], weights, np.r_[0, rest.expected])
