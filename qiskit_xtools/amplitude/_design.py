"""Choosing the next circuits on the way to a target precision. Pure.

Each candidate is scored by how much it is expected to narrow the likelihood, at the contrast that
the fitted decay predicts, for what it costs. A noiseless service is the case in which that contrast
is 1 and is not fitted. Where rounds must be few, the winner grows into a ladder of depths.

The constants here decide what a run costs. Its interval comes from the counts, however they were
chosen. Those with no stated source were tuned on the noise model for the fewest oracle calls.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .analysis import Fit, contrast_floor, multipliers, signal_deviance

# The shots of a circuit alone, and of each of a pair, which must show their contrast too.
_FEWEST_ALONE, _FEWEST_PAIRED = 2, 8
_DEPTH_ZERO_ALONE, _DEPTH_ZERO_PAIRED = 16, 48
_MOST_DEPTH_GROWTH = 3
# The sizes of round that are tried, as shares of what has been spent.
_ROUND_SIZES = 1 / 9, 1 / 3, 1
# Even a free job takes time, so a round is charged a share of what has been spent, and at least
# this many state preparations over epsilon, of which a noiseless run needs about 4.
_ROUND_PRICE, _LEAST_ROUND_PRICE = 0.05, 0.1
# Aiming past the target avoids a last round of a few shots.
_AIM = 0.8
# Information per oracle call peaks where the contrast has fallen by exp(-1/2), and per shot at 1/e.
# A ladder ends between the two.
_BEST_DECAY_EXPONENT = 0.8
# Shots go as 1 / contrast^2, so this keeps them within 100 times the fewest.
_LEAST_PLANNED_CONTRAST = 0.1
# Within this phase of a = 1/2 the signal is nearly linear, so it cannot show the contrast.
_ECHO_PHASE = 0.75
# Chosen by hand: by this many shots, offsets matter as much as shot noise. It takes a spread of
# depths, about a factor of 2 apart, to tell them from theta.
_SHOTS_BEFORE_SPREADING, _DEPTH_SPREAD = 200, np.array([0.3, 0.6, 1, 1.7])
# Chosen by hand: this multiple of the forecast information makes a further round unlikely.
_SAFETY_FACTOR = 3
# The step in depth from rung to rung, and the power by which shots grow down a ladder.
_RUNG_RATIO, _RUNG_POWER = 1.5, 0.7
_QUEUED_REACH = (
    5  # Chosen by hand: how much deeper than is safe a ladder goes to spare a queued job.
)
# For speed: the angles that stand for the likelihood, and the depths that are tried.
_NUM_ANGLES, _NUM_DEPTHS = 32, 32


@dataclass(frozen=True)
class Goal:
    """The half-width that is wanted, and what may be spent on it.

    Attributes:
        job_shots: The shots that cost as much as a job; 0 where jobs are free.
    """

    epsilon: float
    max_shots: int = 10**6
    max_depth: int = 10**4
    max_rounds: float = np.inf
    job_shots: int = 0


@dataclass(frozen=True)
class PairShots:
    """Shots for each circuit of one pair, and for its echo. Lag 0 is a Grover circuit alone."""

    depth: int
    lag: int
    shots: int
    echo_shots: int = 0

    @property
    def total_shots(self) -> int:
        """The shots of all its circuits."""
        return self.shots * (2 if self.lag else 1) + self.echo_shots


@dataclass(frozen=True)
class Proposal:
    """The next round, and the shots that it would take to finish if going deeper is no use."""

    requests: list[PairShots]
    shots_to_finish: float | None


class Echoes(NamedTuple):
    """The depth of each echo circuit, the contrast that it showed, and its shots."""

    depths: np.ndarray
    contrasts: np.ndarray
    shots: np.ndarray


@dataclass(frozen=True)
class _Decay:
    """The forecast contrast, ``level * exp(-rate * depth)``, and whether each must be fitted."""

    level: float
    rate: float
    is_fitted: bool

    def contrasts(self, depths: np.ndarray) -> np.ndarray:
        return np.maximum(self.level * np.exp(-self.rate * depths), _LEAST_PLANNED_CONTRAST)

    def fewest_shots(self, depths: np.ndarray) -> np.ndarray:
        return (_FEWEST_PAIRED if self.is_fitted else _FEWEST_ALONE) / self.contrasts(depths) ** 2

    def information(self, depths: np.ndarray) -> np.ndarray:
        """Return that of one shot. A pair's second circuit is taken to go to its contrast."""
        return (2 * (2 * depths + 1) * self.contrasts(depths)) ** 2

    def deepest(self, goal: Goal, stretch: float = 1) -> int:
        """Return the depth past which the contrast repays no more, or a multiple of it."""
        worthwhile = stretch * _BEST_DECAY_EXPONENT / max(self.rate, 1e-9)
        return max(1, int(min(goal.max_depth, worthwhile)))


def half_width(fit: Fit) -> float:
    """Return half the width of the interval for the amplitude."""
    low, high = np.sin(fit.interval) ** 2
    return float(high - low) / 2


def opening_round(goal: Goal, *, fits_contrast: bool) -> list[PairShots]:
    """Return the first round. Depth 0 costs no oracle call, and tells a from 1 - a."""
    decay = _Decay(1, 0, fits_contrast)
    shots = _DEPTH_ZERO_PAIRED if fits_contrast else _DEPTH_ZERO_ALONE
    first = PairShots(1, int(fits_contrast), int(decay.fewest_shots(np.array(0))))
    # At first the half-width is 1/2, as the information 16 would leave it.
    depths, counts = _ladder(first, 16, (0.5 / goal.epsilon) ** 2, decay, goal)
    has_echoes = fits_contrast and len(depths) > 1
    rungs = [
        PairShots(d, first.lag, n, n * has_echoes) for d, n in zip(depths, counts, strict=True)
    ]
    shots = max(shots, counts[0])
    return [PairShots(0, 0, shots, shots * fits_contrast), *rungs]


def propose(fit: Fit, echoes: Echoes, goal: Goal) -> Proposal:
    """Return the next round. ``goal.max_rounds`` counts those that are left."""
    decay = _fitted_decay(fit, echoes)
    excess = (half_width(fit) / goal.epsilon) ** 2
    best = _best_request(fit, decay, _candidate_depths(fit, decay, goal), goal)
    # The information so far, taking the interval to shrink as its inverse square root.
    present = 4 * fit.rise / np.ptp(fit.interval) ** 2
    requests = [best]
    depths, shots = _ladder(best, present, excess, decay, goal)
    if (depths, shots) != ([best.depth], [best.shots]):
        requests = [_rung(fit, decay, *rung) for rung in zip(depths, shots, strict=True)]
    limit = decay.deepest(goal)
    if depths[-1] < limit / 2:
        return Proposal(requests, None)
    to_finish = present * (excess - 1) / float(decay.information(np.array(limit)))
    return Proposal(requests, to_finish * (1 + decay.is_fitted))


def _candidate_depths(fit: Fit, decay: _Decay, goal: Goal) -> np.ndarray:
    known, limit = fit.counts.depths, decay.deepest(goal)
    top = min(_MOST_DEPTH_GROWTH * known.max(), decay.deepest(goal, 2))
    least = 0.0
    if decay.is_fitted:
        # Depth 0 has no ancillary circuit. Nor does it pay to go back below a depth with many
        # shots: near a = 1/2 that always promises a little, and the run would never go deeper.
        is_full = fit.counts.shots[:, 0] > _SHOTS_BEFORE_SPREADING
        least = max(1, min(known[is_full].max(initial=0), limit // 2))
    new = np.geomspace(max(top / 24, least, 1), top + 0.999, _NUM_DEPTHS).astype(int)
    return np.union1d(new, known[(least <= known) & (known <= top)])


def _fitted_decay(fit: Fit, echoes: Echoes) -> _Decay:
    """Average an exponential decay over its likelihood. This guides the design only."""
    counts = fit.corrected
    if fit.bias is None:
        return _Decay(1, 0, is_fitted=False)
    # These grids are coarse, for speed. The rates start where the deepest circuit loses 2%.
    levels = np.linspace(0.99, 0.09, 10)
    rates = np.geomspace(0.02 / counts.depths.max(), 1, 24)[:, None, None]
    contrasts = levels[:, None] * np.exp(-rates * counts.depths)
    thetas = np.append(_angles(fit, 11)[0], fit.theta)
    signals = contrasts[:, :, None, :, None] * counts.cosines(thetas)
    deviances = signal_deviance(counts, signals).min(axis=2)
    expected = levels[:, None] * np.exp(-rates * echoes.depths)
    variances = (1 - expected**2 + 1 / echoes.shots) / echoes.shots
    deviances += ((echoes.contrasts - expected) ** 2 / variances).sum(axis=2)
    weights = np.exp((deviances.min() - deviances) / 2)
    level = np.average(levels, weights=weights.sum(axis=0))
    rate = np.exp(np.average(np.log(rates.ravel()), weights=weights.sum(axis=1)))
    return _Decay(float(level), float(rate), is_fitted=True)


def _angles(fit: Fit, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return angles and weights that stand for the likelihood, with its faint far peaks."""
    thetas, chances = fit.grid.centres, fit.grid.posterior
    squares = (thetas - chances @ thetas) ** 2
    emphasis = 1 + squares / (chances @ squares)
    marks = (2 * np.arange(size) + 1) / size  # The emphasised chances add up to 2.
    picked = np.searchsorted((chances * emphasis).cumsum(), marks)
    return thetas[picked], 1 / emphasis[picked] / (1 / emphasis[picked]).sum()


def _best_request(
    fit: Fit, decay: _Decay, depths: np.ndarray, goal: Goal | None, shots: int = 0
) -> PairShots:
    """Choose among ``depths``, their lags and, given a goal, sizes of round."""
    counts = fit.counts
    depths, lags = _with_lags(fit, depths) if decay.is_fitted else (depths, 0 * depths)
    contrasts = decay.contrasts(depths)
    has_echo = decay.is_fitted & (depths * fit.phase_from_half(1) < _ECHO_PHASE)
    # An echo of few shots vouches for about 70% of its contrast.
    floors = contrast_floor(0.7 * contrasts) * has_echo if decay.is_fitted else contrasts
    # Cost is in state preparations, so that depth 0 is not free.
    costs = (2 * depths + 1) * (1 + (lags > 0) + has_echo)
    spent = (2 * counts.depths + 1) @ counts.shots.sum(axis=1)
    sizes = np.full((1, len(depths)), shots)
    if goal is not None:
        sizes = np.outer(_ROUND_SIZES, np.minimum(spent / costs, counts.shots.sum()))
        sizes = 2 * np.round(np.maximum(sizes, decay.fewest_shots(depths)) / 2)
    thetas, weights = _angles(fit, _NUM_ANGLES)
    separations = _separations(thetas, depths, lags, contrasts, floors)
    # For each angle taken as the truth, the weight that its rivals are expected to keep.
    kept = np.exp(-sizes[..., None, None] * separations)
    squares = np.subtract.outer(*2 * [np.sin(thetas) ** 2]) ** 2
    left = ((kept * squares) @ weights / (kept @ weights)) @ weights / (weights @ squares @ weights)
    price = 0.0
    if goal is not None:
        left = np.maximum(left, _AIM * (goal.epsilon / half_width(fit)) ** 2)
        price = max(_ROUND_PRICE * spent, _LEAST_ROUND_PRICE / goal.epsilon)
    # The cost of a run goes as 1 / error, so that is the measure of progress.
    scores = ((left + 1e-9) ** -0.5 - 1) / (sizes * costs + price)
    size, best = np.unravel_index(scores.argmax(), scores.shape)
    chosen = int(sizes[size, best])
    return PairShots(int(depths[best]), int(lags[best]), chosen, chosen * bool(has_echo[best]))


def _with_lags(fit: Fit, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each depth lags that put the pair's phases at several distances, or its earlier one."""
    lags = np.array([depths, depths - 1, depths // 4, depths // 8, depths**0])
    lags = np.minimum(np.maximum(lags, 1), depths)
    for depth, lag in zip(fit.counts.depths, fit.counts.lags, strict=True):
        lags[:, depths == depth] = lag
    depths, lags = np.unique([np.tile(depths, len(lags)), lags.ravel()], axis=1)
    return depths, lags


def _separations(
    thetas: np.ndarray,
    depths: np.ndarray,
    lags: np.ndarray,
    contrasts: np.ndarray,
    floors: np.ndarray,
) -> np.ndarray:
    """Return how well one shot of each pair tells each true angle from each rival.

    This is about the expected log-likelihood ratio (four Bhattacharyya distances), once the rival
    has picked the contrast that suits it.
    """
    turns = multipliers(depths, lags).T[: 1 + lags.any()]
    cosines = np.cos(2 * turns[..., None] * thetas)[..., None, :]
    true = contrasts[:, None, None] * cosines.swapaxes(2, 3)
    rival = cosines
    if floors.min() < 1:
        fitted = (true * cosines).sum(axis=0) / ((cosines**2).sum(axis=0) + 1e-12)
        rival = cosines * np.clip(fitted, floors[:, None, None], 1)
    overlaps = (1 + true * rival + np.sqrt((1 - true**2) * (1 - rival**2))) / 2
    return -2 * np.log(overlaps.prod(axis=0) + 1e-12)


def _rung(fit: Fit, decay: _Decay, depth: int, shots: int) -> PairShots:
    """Trade up to 15% of a depth for better phases."""
    depths = np.unique(np.linspace(0.85 * depth, depth, 6).round().astype(int))
    return _best_request(fit, decay, depths, None, shots)


def _ladder(
    first: PairShots, present: float, excess: float, decay: _Decay, goal: Goal
) -> tuple[list[int], list[int]]:
    """Grow a request into the depths and shots that the limit on rounds, or their price, asks for.

    Args:
        first: What would be best if rounds were free.
        present: The information so far.
        excess: The factor by which that must still grow.
        decay: The forecast contrast.
        goal: With the rounds that are left.
    """
    # Every round but a spare one takes an equal step. One that should finish gets a margin.
    growth = excess ** (1 / max(goal.max_rounds - 1, 1))
    to_finish = _SAFETY_FACTOR * present * excess
    due = to_finish if goal.max_rounds == 1 else present * (growth - 1)
    # Chosen by hand: spare shots cost at most half a job, and leave room for 8 rounds.
    spare = min(goal.job_shots // 2, goal.max_shots // 8)
    depths, shots = np.array([first.depth]), np.array([float(first.shots)])
    while (deeper := int(np.ceil(_RUNG_RATIO * depths[-1])) or 1) <= decay.deepest(goal):
        is_in_reach = spare > 0 and deeper <= _QUEUED_REACH * max(first.depth, 1)
        if shots @ decay.information(depths) >= (to_finish if is_in_reach else due):
            break
        # A slip on a lower rung makes a larger error, so those get more shots.
        depths = np.append(depths, deeper)
        shots = decay.fewest_shots(depths) * np.arange(len(depths), 0, -1) ** _RUNG_POWER
        shots *= 1 if decay.is_fitted else 2  # As many as a pair has.
        shots[0] = max(shots[0], first.shots)
    planned = shots @ decay.information(depths)
    affordable = spare / (shots.sum() * (3 if decay.is_fitted else 1))
    shots = shots * max(1, due / planned, min(to_finish / planned, affordable))
    # A last round cannot be followed up, so it must not rest on the phase of one depth either.
    is_spread = goal.max_rounds == 1 or (decay.is_fitted and shots[0] > _SHOTS_BEFORE_SPREADING)
    if is_spread and len(depths) == 1:
        depths = np.unique(np.clip(np.round(_DEPTH_SPREAD * depths), 1, decay.deepest(goal, 2)))
        shots = np.maximum(shots / len(depths), 2 * decay.fewest_shots(depths))
    shots = np.minimum(shots, 1e15)  # Whole in a float. max_shots is applied later.
    return depths.astype(int).tolist(), (2 * np.round(shots / 2)).astype(int).tolist()
