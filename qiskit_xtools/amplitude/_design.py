"""Choosing the next circuits on the way to a target precision. Pure.

The constants here decide what a run costs. Its interval comes from the counts, however they were
chosen. Those with no stated source were chosen by hand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .analysis import Fit, information, multipliers, signal_deviance

# Tuned for the fewest oracle calls without noise: the shots of a circuit, the span of phases that a
# new depth may have over the safe interval, and how much deeper a round may go.
_FEWEST_SHOTS = 6
_PHASE_SPAN = 2 * np.pi
_MOST_DEPTH_GROWTH = 3
# Information per oracle call peaks where the contrast has fallen by exp(-1/2), and per shot at 1/e.
# This exponent lies between the two.
_BEST_DECAY_EXPONENT = 0.8
# Faster growth takes fewer rounds, but overshoots the target by more.
_MOST_SHOT_GROWTH = 3
# By this many shots near one depth, offsets are assumed to matter as much as shot noise.
_SHOTS_BEFORE_SPREADING = 200
# Shots go as 1 / contrast^2, so this keeps them within 100 times the fewest.
_LEAST_PLANNED_CONTRAST = 0.1
# The rise in deviance that counts as evidence of decay: Akaike's price of one parameter.
_DECAY_DEVIANCE = 2
# Where jobs have a price: the first depths, and their shots times epsilon^2 times the sum of their
# squared multipliers, which is several times what a noiseless device needs.
_OPENING_DEPTHS, _OPENING_SHOT_SCALE = (1, 2, 4), 4
# Where jobs have a price, this multiple of the forecast shots makes a further job unlikely.
_SHOT_SAFETY_FACTOR = 3
# Depth 0 calls no oracle, so it can have more shots: these give a to about 0.07.
_DEPTH_ZERO_SHOTS = 8 * _FEWEST_SHOTS
# Within this phase of a = 1/2 the signal is nearly linear, so it cannot show the contrast.
_ECHO_PHASE = 0.5
# A smaller step in depth adds more by its shots than by its depth.
_LEAST_DEPTH_GROWTH = 1.3
# Multiples of the best depth, about a factor of 2 apart, over which offsets change visibly.
_DEPTH_SPREAD = (0.3, 0.6, 1, 1.7)


@dataclass(frozen=True)
class PairShots:
    """Shots for each circuit of one pair, and for the echo circuit of its depth."""

    depth: int
    lag: int
    shots: int
    echo_shots: int = 0


@dataclass(frozen=True)
class Proposal:
    """The next round, and the shots that it would take to finish if going deeper is no use."""

    requests: list[PairShots]
    shots_to_finish: float | None


def opening_round(epsilon: float, max_depth: int, round_shots: int) -> list[PairShots]:
    """Return the first round. Depth 0 costs no oracle call, and tells a from 1 - a.

    If a round is worth ``round_shots``, it is a whole ladder of depths, with what may well finish.
    """
    depths = [depth for depth in _OPENING_DEPTHS if depth <= max_depth]
    reach = sum((2 * depth + 1) ** 2 for depth in depths)
    shots = 2 * int(
        min(_OPENING_SHOT_SCALE / epsilon**2 / reach, round_shots / (2 * len(depths) + 1)) / 2
    )
    if shots <= _FEWEST_SHOTS:
        return [PairShots(0, 0, _DEPTH_ZERO_SHOTS), PairShots(1, 1, _FEWEST_SHOTS)]
    return [
        PairShots(0, 0, max(shots, _DEPTH_ZERO_SHOTS)),
        *(PairShots(d, 1, shots) for d in depths),
    ]


def opening_echoes(opening: list[PairShots]) -> list[PairShots]:
    """Return echoes for the first round: at each depth of a ladder, or else at depth 0 alone."""
    if opening[-1].shots > _FEWEST_SHOTS:
        return [PairShots(pair.depth, pair.lag, 0, pair.shots) for pair in opening]
    # Half as many shots again, as with a schedule, and where they cost no oracle call.
    return [PairShots(0, 0, 0, _DEPTH_ZERO_SHOTS // 2 + _FEWEST_SHOTS)]


def half_width(fit: Fit) -> float:
    """Return half the width of the interval for the amplitude."""
    low, high = np.sin(fit.interval) ** 2
    return float(high - low) / 2


def propose(fit: Fit, epsilon: float, max_depth: float, round_shots: int = 0) -> Proposal:
    """Go as deep as is unambiguous, needed and worth the lost contrast.

    Up to ``round_shots`` are spent where they may spare a further round.
    """
    counts, (low, high) = fit.counts, fit.safe_interval
    shallow_contrast, decay = _decay(fit)
    worthwhile = min(max_depth, _BEST_DECAY_EXPONENT / decay)
    unambiguous = _PHASE_SPAN / (4 * (high - low))
    # The information that is missing, taking the interval to shrink as its inverse square root.
    present = 4 * fit.rise / (fit.interval[1] - fit.interval[0]) ** 2
    # Aiming 5% past the target avoids a last round of a few shots.
    shortfall = 1.05 * (half_width(fit) / epsilon) ** 2 - 1
    missing = present * shortfall
    # Without noise, a shot at depth m carries the information (4 m)^2.
    needed = math.sqrt(missing / (16 * _FEWEST_SHOTS))
    deepest = int(counts.depths.max())
    if counts.shots[counts.depths > deepest / 2, 0].sum() > 2 * _FEWEST_SHOTS:
        # More shots did not do it, so the phases there are poor. Half as deep again has others.
        needed = max(needed, 1.5 * deepest)
    wanted = min(max(needed, deepest / 2), _MOST_DEPTH_GROWTH * deepest)
    depth = max(1, int(min(wanted, worthwhile, unambiguous)))

    def request(near: int, at_least: float) -> PairShots:
        contrast = max(shallow_contrast * math.exp(-decay * near), _LEAST_PLANNED_CONTRAST)
        depth, lag = _best_pair(fit, near, contrast)
        shots = 2 * round(max(_FEWEST_SHOTS / contrast**2, at_least) / 2)
        # Within half a radian of the blind spot, the signal is too weak to show the contrast.
        needs_echo = fit.phase_from_half(depth) < _ECHO_PHASE
        return PairShots(depth, lag, shots, shots * needs_echo)

    if depth > _LEAST_DEPTH_GROWTH * deepest:
        enough = (
            _SHOT_SAFETY_FACTOR
            * missing
            / (4 * depth * shallow_contrast * math.exp(-decay * depth)) ** 2
        )
        return Proposal([request(depth, min(enough, round_shots / 2))], None)
    # No deeper, so only shots can help: those near this depth must grow by the shortfall.
    spent = int(counts.shots[counts.depths >= depth / 2, 0].sum())
    to_finish = spent * shortfall
    if spent < _SHOTS_BEFORE_SPREADING and worthwhile > min(unambiguous, wanted):
        shots = max(min(to_finish, spent), min(_SHOT_SAFETY_FACTOR * to_finish, round_shots / 2))
        return Proposal([request(depth, shots)], 2 * to_finish)
    # Noise is the limit, and it takes a spread of depths to tell its offsets from theta.
    spread = {int(min(max(1, round(factor * depth)), max_depth)) for factor in _DEPTH_SPREAD}
    shots = min(to_finish, _MOST_SHOT_GROWTH * spent)
    shots = max(shots, min(_SHOT_SAFETY_FACTOR * to_finish, round_shots / 2)) / len(spread)
    return Proposal([request(near, shots) for near in sorted(spread)], 2 * to_finish)


def _decay(fit: Fit) -> tuple[float, float]:
    """Return the most hopeful ``c`` and ``decay`` for which ``c exp(-decay * depth)`` fits.

    So deepening stops on evidence of noise, not for want of evidence. This guides the design only.
    """
    counts, grid = fit.corrected, fit.grid
    plausible = grid.within(fit.rise)
    # These grids are coarse, for speed. The decays start where the deepest circuit loses 10%.
    thetas = np.append(plausible[np.linspace(0, len(plausible) - 1, 12).astype(int)], fit.theta)
    levels = np.linspace(0.99, 0.09, 10)
    decays = np.append(1e-9, np.geomspace(0.1 / counts.depths.max(), 1, 24))
    contrasts = levels[:, None] * np.exp(-decays[:, None, None] * counts.depths)
    signals = contrasts[:, :, None, :, None] * counts.cosines(thetas)
    deviances = signal_deviance(counts, signals).min(axis=2)
    # On a coarse grid the best point is itself off, by an amount that grows with the shots:
    # allow it 20%.
    fits = deviances <= 1.2 * deviances.min() + _DECAY_DEVIANCE
    decay, level = np.unravel_index(fits.argmax(), fits.shape)
    return float(levels[level]), float(decays[decay])


def _best_pair(fit: Fit, depth: int, contrast: float) -> tuple[int, int]:
    """Choose a depth near ``depth``, and a lag, whose phases say most across the interval."""
    # Up to 15% of the depth is traded for better phases. The grids are coarse, for speed.
    depths = np.unique(np.linspace(0.85 * depth, depth, 8).round().astype(int))[:, None]
    near = np.unique(np.geomspace(1, max(1, depth / 2), 16).round().astype(int))
    lags = np.clip(np.hstack([near + 0 * depths, depths + 1 - near]), 1, depths)
    for known, lag in zip(fit.counts.depths, fit.counts.lags, strict=True):
        lags[depths[:, 0] == known] = lag
    depths, lags = (grid.ravel() for grid in np.broadcast_arrays(depths, lags))
    thetas = np.linspace(*fit.interval, 9)
    # At a contrast of 1, one angle with no variance would outweigh the rest, so take 10% off.
    gains = information(thetas, multipliers(depths, lags), 0.9 * contrast) / depths
    best = np.sqrt(gains).mean(axis=0).argmax()
    return int(depths[best]), int(lags[best])
