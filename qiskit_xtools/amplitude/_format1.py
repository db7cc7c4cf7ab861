"""FROZEN: the rounds of the release that wrote format-1 checkpoints.

Such a checkpoint resumes only if exactly its rounds are asked for again. Its counts get today's
interval, but that release's estimate.
"""

from __future__ import annotations

import math

import numpy as np

from ._design import Goal, PairShots, Proposal, half_width
from ._experiment import AmplitudeExperiment, echo_lead
from .analysis import Fit, NearHalf, fit_counts, information, multipliers, signal_deviance

_NOTHING_NEAR_HALF = NearHalf(phase=-np.inf, confounded_share=-np.inf)


class Format1Experiment(AmplitudeExperiment):
    """Decides by the fit that the release made."""

    def _open(self, goal: Goal) -> Fit:
        fit = self._advance([PairShots(0, 0, 48), PairShots(1, 1, 6)], goal)
        if self._needs_echo(fit):
            fit = self._advance(self._affordable([PairShots(0, 0, 0, 30)], goal), goal)
        return fit

    def _advance(self, requests: list[PairShots], goal: Goal) -> Fit:
        """Allow for stopping only if no circuit has passed its first crest away from a = 1/2."""
        fit = self._run(requests)
        is_linear = fit.phase_from_half(fit.counts.depths.max()) <= np.pi / 2
        if is_linear and half_width(fit) <= goal.epsilon:
            return fit_counts(fit.counts, self._method, 0.4 * self._alpha, self._bias)
        return fit

    def _guide(self, fit: Fit) -> Fit:
        return fit_counts(fit.counts, self._method, self._alpha, self._bias, _NOTHING_NEAR_HALF)

    def _needs_echo(self, fit: Fit) -> bool:
        guide = fit_counts(fit.counts, "profile", self._alpha, self._bias, _NOTHING_NEAR_HALF)
        return super()._needs_echo(guide)

    def _final(self, fit: Fit) -> Fit:
        return fit

    def _propose(self, fit: Fit, goal: Goal) -> Proposal:
        echoes = ((c.depth, seen) for c, seen in self._histograms.items() if c.kind == "echo")
        faded = [depth for depth, seen in echoes if echo_lead(seen, +1) < 0.4]
        max_depth = min(goal.max_depth, max(1, min(faded, default=np.inf) / 2))
        return _propose(fit, goal.epsilon, max_depth)


def _propose(fit: Fit, epsilon: float, max_depth: float) -> Proposal:
    counts, (low, high) = fit.counts, fit.safe_interval
    shallow_contrast, decay = _decay(fit)
    worthwhile, unambiguous = min(max_depth, 0.8 / decay), 2 * np.pi / (4 * (high - low))
    present = 4 * fit.rise / (fit.interval[1] - fit.interval[0]) ** 2
    shortfall = 1.05 * (half_width(fit) / epsilon) ** 2 - 1
    needed, deepest = math.sqrt(present * shortfall / 96), int(counts.depths.max())
    if counts.shots[counts.depths > deepest / 2, 0].sum() > 12:
        needed = max(needed, 1.5 * deepest)
    wanted = min(max(needed, deepest / 2), 3 * deepest)
    depth = max(1, int(min(wanted, worthwhile, unambiguous)))

    def request(near: int, at_least: float) -> PairShots:
        contrast = max(shallow_contrast * math.exp(-decay * near), 0.1)
        depth, lag = _best_pair(fit, near, contrast)
        shots = 2 * round(max(6 / contrast**2, at_least) / 2)
        return PairShots(depth, lag, shots, shots * (fit.phase_from_half(depth) < 0.5))

    if depth > 1.3 * deepest:
        return Proposal([request(depth, 0)], None)
    spent = int(counts.shots[counts.depths >= depth / 2, 0].sum())
    to_finish = spent * shortfall
    if spent < 200 and worthwhile > min(unambiguous, wanted):
        return Proposal([request(depth, min(to_finish, spent))], 2 * to_finish)
    spread = {int(min(max(1, round(factor * depth)), max_depth)) for factor in (0.3, 0.6, 1, 1.7)}
    shots = min(to_finish, 3 * spent) / len(spread)
    return Proposal([request(near, shots) for near in sorted(spread)], 2 * to_finish)


def _decay(fit: Fit) -> tuple[float, float]:
    counts, grid = fit.corrected, fit.grid
    plausible = grid.within(fit.rise)
    thetas = np.append(plausible[np.linspace(0, len(plausible) - 1, 12).astype(int)], fit.theta)
    levels = np.linspace(0.99, 0.09, 10)
    decays = np.append(1e-9, np.geomspace(0.1 / counts.depths.max(), 1, 24))
    contrasts = levels[:, None] * np.exp(-decays[:, None, None] * counts.depths)
    signals = contrasts[:, :, None, :, None] * counts.cosines(thetas)
    deviances = signal_deviance(counts, signals).min(axis=2)
    fits = deviances <= 1.2 * deviances.min() + 2
    decay, level = np.unravel_index(fits.argmax(), fits.shape)
    return float(levels[level]), float(decays[decay])


def _best_pair(fit: Fit, depth: int, contrast: float) -> tuple[int, int]:
    depths = np.unique(np.linspace(0.85 * depth, depth, 8).round().astype(int))[:, None]
    near = np.unique(np.geomspace(1, max(1, depth / 2), 16).round().astype(int))
    lags = np.clip(np.hstack([near + 0 * depths, depths + 1 - near]), 1, depths)
    for known, lag in zip(fit.counts.depths, fit.counts.lags, strict=True):
        lags[depths[:, 0] == known] = lag
    depths, lags = (grid.ravel() for grid in np.broadcast_arrays(depths, lags))
    thetas = np.linspace(*fit.interval, 9)
    gains = information(thetas, multipliers(depths, lags), 0.9 * contrast) / depths
    best = np.sqrt(gains).mean(axis=0).argmax()
    return int(depths[best]), int(lags[best])
