"""Learning how to split shared terms among settings, without ever biasing the estimate.

Any split leaves the mean as it is, if it does not depend on the shots that it is used on. So it
comes from earlier rounds or, where those say too little, from the other half of the same round.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils import one_blas_thread
from ...execution import Histogram
from ..decoding import Split
from ..planning import Plan, Splits, Z
from ..settings import MeasurementCircuits
from ._covariances import SHOTS_A_PAIR, Moments, covariances
from ._least_squares import SplitSolver
from ._rounds import Round

_ALTERNATIONS = 3
# A split must be expected to leave no more than this share of the variance.
_WORTH_SHARING = 0.95
_FEWEST_TO_HALVE = 16
Z_SHARE_TO_LEARN, _SHARE_BY_RANGE = 0.04, 0.2
# Off the diagonal, a piece's mean may also be this share of its spread.
_OFF_DIAGONAL_MEAN = 0.25

Histograms = Mapping[int, Histogram]
Forecast = tuple[dict[int, np.ndarray], Splits]


class _Model(NamedTuple):
    solver: SplitSolver
    means: np.ndarray


class SplitLearner:
    """Finds the splits of one estimate.

    Args:
        plan: What is being measured.
        circuits: What the outcomes are read through.
        damping: The share of a mean that each setting is expected to lose, after any correction.
            Moving a term there adds that bias, which is weighed against the variance saved.
        shots: About how many the estimate takes.
        earlier: What the Z basis showed in earlier calls, if anything.
    """

    def __init__(
        self,
        plan: Plan,
        circuits: MeasurementCircuits,
        damping: np.ndarray,
        shots: int,
        earlier: Histogram | None,
    ) -> None:
        self._plan, self._circuits, self._damping, self._shots = plan, circuits, damping, shots
        self._size = len(plan.settings)
        self._moments = self._measured({})
        self._unread: list[Histograms] = []
        self._has_z = self._has_survey = False
        self._remembers = earlier is not None and not self.needs_coherences
        if earlier is not None and self._remembers:
            self._unread, self._has_z = [{Z: earlier}], True
        self._models: dict[int, _Model] = {}
        self._shots_fitted = 0
        self._forecast: Forecast = {}, {}
        self._forecast_from: Mapping[int, _Model] | None = None

    @cached_property
    def needs_coherences(self) -> bool:
        """Whether the gain depends on phases, which Z does not show, and may be any size."""
        return any((pieces.signed >= 0).any() for pieces in self._plan.pieces.values())

    @property
    def learns_within_round(self) -> bool:
        """Whether the next round's split will come from that round itself."""
        return not self._has_survey and (self.needs_coherences or not self._has_z)

    def learns_from(self, shots: float) -> bool:
        """Tell whether a round of so many shots says more than its Z basis alone."""
        pairs = sum(len(p.pairs[0]) if p.is_coupled else np.inf for p in self._plan.pieces.values())
        return self.needs_coherences or shots >= SHOTS_A_PAIR * pairs

    def least_shares(self) -> np.ndarray:
        """Return the share of the next round that each setting needs, whatever its variance."""
        shares = np.zeros(self._size)
        if self.learns_within_round and self.needs_coherences:
            # If the variance collapses, unseen outcomes of starved settings set the error bar.
            extremes = self._plan.bounds.max_deviation.max(axis=1)
            shares = _SHARE_BY_RANGE * extremes / (extremes.sum() + 1e-300)
        if self.learns_within_round or self._remembers:
            shares[Z] = Z_SHARE_TO_LEARN
        return shares

    @one_blas_thread()
    def forecast(self, weights: np.ndarray) -> Forecast:
        """Return, by column, the settings' variances under the best splits, and those that pay.

        ``weights`` is what each setting has left. Before any shot, both are empty.
        """
        if not (self._has_z or self._has_survey):
            return {}, {}
        if (models := self._latest()) is not self._forecast_from:
            weights = weights if weights.max() > 1e-9 else np.ones(self._size)
            self._forecast, self._forecast_from = self._alternate(models, weights), models
        return self._forecast

    def predicted_variance(self, rounds: Sequence[Round], column: int) -> float:
        """Return what the latest model expects of past rounds, leaving out their pools."""
        total, solver = 0.0, self._latest()[column].solver
        for round_ in rounds:
            split, is_outright = (
                round_.splits.get(column),
                (round_.expected == 0) & (round_.shots > 0),
            )
            weights = self._plan.pieces[column].unshared if split is None else split.weights
            costs = round_.weights**2 * is_outright / np.maximum(round_.shots, 1)
            total += costs @ solver.variances(weights, self._size)
        return total

    @one_blas_thread()
    def valued(
        self, round_: Round, as_read: Histograms, rng: np.random.Generator
    ) -> list[tuple[Round, Histograms]]:
        """Give a round that has run its splits, which may cut it in parts; and learn from it."""
        parts = [(round_, as_read)]
        if is_survey := bool(round_.weights[Z + 1 :].any()):
            if self.learns_within_round:
                parts = self._cross_fitted(round_, as_read, rng)
            else:
                parts = [(replace(round_, splits=self._splits(self._latest(), round_)), as_read)]
        self._unread.append(self._informative(as_read, round_))
        self._has_z |= Z in as_read
        self._has_survey |= is_survey
        return parts

    def _alternate(self, models: Mapping[int, _Model], weights: np.ndarray) -> Forecast:
        """Find the best splits for some shares of the shots, and the best shares for those."""
        pieces, is_usable = self._plan.pieces, np.zeros(self._size)
        is_usable[self._plan.usable] = 1

        def variances(column: int, split: np.ndarray) -> np.ndarray:
            return models[column].solver.variances(split, self._size) * is_usable

        plain = {column: variances(column, pieces[column].unshared) for column in models}
        floors = {column: weights @ np.sqrt(plain[column]) + 1e-150 for column in models}

        def shares(tables: dict[int, np.ndarray]) -> np.ndarray:
            costs = weights * np.sqrt(sum(tables[c] / floors[c] ** 2 for c in tables))
            return costs / (costs.sum() + 1e-300) + 1e-9 * is_usable

        # A setting that starts with no shots would never be given any.
        is_extra = is_usable * ~self._plan.varies
        shots = shares(plain) + is_usable / is_usable.sum() / 4 + is_extra / 2
        for _ in range(_ALTERNATIONS):
            found = {column: models[column].solver.solve(shots, weights) for column in models}
            shared = {column: variances(column, found[column]) for column in models}
            shots = shares(shared)
        pays = [
            c
            for c in models
            if (weights @ np.sqrt(shared[c])) ** 2 < _WORTH_SHARING * floors[c] ** 2
        ]
        splits = {column: self._split(column, models[column], found[column]) for column in pays}
        return plain | {column: shared[column] for column in pays}, splits

    def _cross_fitted(
        self, round_: Round, as_read: Histograms, rng: np.random.Generator
    ) -> list[tuple[Round, Histograms]]:
        """Value each half by what the other shows. Settings too small to halve take the mean."""
        is_large = (round_.expected == 0) & (round_.shots >= _FEWEST_TO_HALVE)
        read = self._informative(as_read, round_)
        cut = {s: pair for s in read if is_large[s] and (pair := read[s].halves(rng))}
        halves = [{setting: pair[side] for setting, pair in cut.items()} for side in (0, 1)]
        if not cut:
            return [(round_, as_read)]
        known = self._known()
        fits = [self._fitted(self._added(known, half)) for half in reversed(halves)]
        splits = [self._splits(models, round_) for models in fits]
        if not (columns := splits[0].keys() | splits[1].keys()):
            return [(round_, as_read)]
        for found, models in zip(splits, fits, strict=True):
            for column in columns - found.keys():
                unshared = self._plan.pieces[column].unshared
                found[column] = self._split(column, models[column], unshared)
        is_cut = np.isin(np.arange(self._size), list(cut))
        parts: list[tuple[Round, Histograms]] = []
        for half, found in zip(halves, splits, strict=True):
            shots = np.zeros_like(round_.shots)
            shots[list(half)] = [histogram.shots for histogram in half.values()]
            part = Round(shots, round_.weights * is_cut / 2, np.zeros(self._size), splits=found)
            parts.append((part, half))
        mean = {c: Split.mean([splits[0][c], splits[1][c]]) for c in columns}
        rest = replace(round_, shots=round_.shots * ~is_cut, weights=round_.weights * ~is_cut)
        return [
            *parts,
            (replace(rest, splits=mean), {s: as_read[s] for s in as_read if s not in cut}),
        ]

    def _splits(self, models: Mapping[int, _Model], round_: Round) -> dict[int, Split]:
        """Return the splits that pay with a round's shots."""
        shots, found = np.where(round_.expected > 0, round_.expected, round_.shots), {}
        costs = round_.weights**2 / np.where(shots > 0, shots, np.inf)
        for column, model in models.items():
            weights, unshared = (
                model.solver.solve(shots, round_.weights),
                self._plan.pieces[column].unshared,
            )
            shared, plain = (
                costs @ model.solver.variances(w, self._size) for w in (weights, unshared)
            )
            if shared < _WORTH_SHARING * plain:
                found[column] = self._split(column, model, weights)
        return found

    def _split(self, column: int, model: _Model, weights: np.ndarray) -> Split:
        plan = self._plan
        split = plan.pieces[column].split(weights, model.means, plan.bounds.centre[:, column])
        is_usable = np.isin(np.arange(self._size), plan.usable)
        return Split(weights, *(table * is_usable for table in split[1:]))

    def _fitted(self, moments: Mapping[int, Moments]) -> dict[int, _Model]:
        models = {}
        for column, pieces in self._plan.pieces.items():
            extremes = self._plan.bounds.max_deviation[:, column]
            table, means = covariances(pieces, moments[column], extremes)
            ids, spreads = pieces.decoder.columns, table[pieces.variances]
            sizes = abs(means[ids]) ** 2 + _OFF_DIAGONAL_MEAN**2 * spreads * (pieces.masks[ids] > 0)
            # Gates damp a mask's unsigned entries as they do the signed ones, so that adds no bias.
            lost = self._damping[pieces.rows] * (pieces.signed[ids] < 0)
            models[column] = _Model(
                SplitSolver(pieces, table, self._shots * lost**2 * sizes), means
            )
        return models

    def _informative(self, as_read: Histograms, round_: Round) -> Histograms:
        if self.learns_from(round_.shots.sum()):
            return as_read
        return {Z: as_read[Z]} if Z in as_read else {}

    def _latest(self) -> dict[int, _Model]:
        """Return the models of all shots so far, unless few have come since the last ones."""
        new = sum(histogram.shots for each in self._unread for histogram in each.values())
        if not self._models or new > self._shots_fitted:
            self._shots_fitted += new
            self._models = self._fitted(self._known())
        return self._models

    def _known(self) -> dict[int, Moments]:
        while self._unread:
            self._moments = self._added(self._moments, self._unread.pop(0))
        return self._moments

    def _added(self, moments: Mapping[int, Moments], as_read: Histograms) -> dict[int, Moments]:
        return {column: moments[column] + new for column, new in self._measured(as_read).items()}

    def _measured(self, as_read: Histograms) -> dict[int, Moments]:
        seen = {key: self._circuits.canonical(key, as_read[key]) for key in as_read}
        return {c: Moments.of(pieces, self._size, seen) for c, pieces in self._plan.pieces.items()}
