"""Learning how to split shared terms among settings, without ever biasing the estimate.

Any split leaves the mean as it is, if it does not depend on the shots that it is used on. So it
comes from earlier rounds or, where those say too little, from the other half of the same round.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...._utils import one_blas_thread
from ...decoding import CoefficientSplit
from ...planning import Splits, Z
from ...settings import MeasurementCircuits
from ...shots import (
    Z_SHARE_TO_LEARN,
    Histograms,
    Learner,
    Pilot,
    Prediction,
    Round,
    RunningEstimate,
)
from ._covariances import SHOTS_A_PAIR, Moments, covariances
from ._least_squares import SplitSolver

# These were set by hand, on LiH, H2O and discrete Laplacians.
_ALTERNATIONS = 3  # Between the best split and the best shots.
_WORTH_SHARING = 0.95  # A split must be expected to leave no more than this share of the variance.
_FEWEST_TO_HALVE = 16  # A setting's shots.
_SHARE_BY_RANGE = 0.2  # Of the shots, which go by each setting's range and not by its variance.
_OFF_DIAGONAL_MEAN = 0.25  # Off the diagonal, a piece's mean may also be this share of its spread.
# The leaks of a setting's pieces add up. This keeps their bias well under the error bar.
_LEAK_MARGIN = 2

# By column, the settings' variances under the best splits; and the splits that pay.
_BestSplits = tuple[dict[int, np.ndarray], Splits]


class _Model(NamedTuple):
    solver: SplitSolver
    means: np.ndarray


class SplitLearner(Learner):
    """Finds the splits of one estimate.

    Args:
        estimate: What is being measured.
        damping: The share of a mean that each setting is expected to lose, after any correction.
            Moving a term there adds that bias, which is weighed against the variance saved.
        shots: About how many the estimate takes.
    """

    def __init__(self, estimate: RunningEstimate, damping: np.ndarray, shots: int) -> None:
        super().__init__(estimate)
        plan, pilot = estimate.plan, estimate.pilot
        earlier = pilot.in_z(plan) if pilot else None
        self._plan, self._damping, self._shots = plan, damping, shots
        self.needs_coherences = any((t.control_of >= 0).any() for t in plan.shared_terms.values())
        self._terms, self._size = plan.shared_terms, len(plan.settings)
        self._is_usable = np.isin(np.arange(self._size), plan.usable).astype(float)
        self._moments = {c: Moments.of(terms, self._size, {}) for c, terms in self._terms.items()}
        self._unread: list[Histograms] = []
        self._has_z = self._has_survey = False
        self._starts_from_pilot = earlier is not None and not self.needs_coherences
        if earlier is not None and self._starts_from_pilot:
            self._unread, self._has_z = [{Z: earlier}], True
        self._models: dict[int, _Model] = {}
        self._shots_fitted = 0
        self._best: _BestSplits = {}, {}
        self._best_from: Mapping[int, _Model] | None = None

    def predict(self) -> Prediction:
        estimate, (shared, splits) = self.estimate, self._best_splits()
        worst_cases, extremes = estimate.worst_cases(), estimate.extremes()
        is_known = len(shared) == extremes.shape[1]
        variances = np.zeros_like(extremes) if is_known else self._variances()
        for column, table in shared.items():
            variances[:, column] = table * self._excess(column, table)
        for column, split in splits.items():
            worst_cases[:, column] = split.worst_cases
            extremes[:, column] = estimate.split_extremes(split.extremes, column)
        variances, columns = estimate.floored(variances), list(self._terms)
        deviations = np.sqrt(variances[:, columns])
        least = self._least_shares()[:, None] * deviations.sum(axis=0)
        variances[:, columns] = np.maximum(deviations, least) ** 2
        return Prediction(variances, extremes, worst_cases)

    def joint_survey(self, shots: float) -> bool | None:
        moves_terms = self.needs_coherences or self._best_splits()[1]
        return self._learns_from(shots) if moves_terms else None

    def lessons(self) -> dict[str, Any]:
        return super().lessons() | {"in_z": self.estimate.in_z}

    @property
    def _learns_within_round(self) -> bool:
        """Whether the next round's split will come from that round itself."""
        return not self._has_survey and (self.needs_coherences or not self._has_z)

    def _learns_from(self, shots: float) -> bool:
        """Tell whether a round of so many shots says more than its Z basis alone."""
        pairs = sum(len(t.pairs[0]) if t.is_coupled else np.inf for t in self._terms.values())
        return self.needs_coherences or shots >= SHOTS_A_PAIR * pairs

    def _least_shares(self) -> np.ndarray:
        """Return the share of the next round that each setting needs, whatever its variance."""
        shares = np.zeros(self._size)
        if self._learns_within_round and self.needs_coherences:
            # If the variance collapses, unseen outcomes of starved settings set the error bar.
            extremes = self._plan.bounds.max_deviation.max(axis=1)
            shares = _SHARE_BY_RANGE * extremes / (extremes.sum() + 1e-300)
        if self._learns_within_round or self._starts_from_pilot:
            shares[Z] = Z_SHARE_TO_LEARN
        return shares

    @one_blas_thread()
    def _best_splits(self) -> _BestSplits:
        """Before any shot, there are none."""
        if not (self._has_z or self._has_survey):
            return {}, {}
        if (models := self._latest()) is not self._best_from:
            weights = self.estimate.remaining
            weights = weights if weights.max() > 1e-9 else np.ones(self._size)
            self._best, self._best_from = self._alternate(models, weights), models
        return self._best

    def _excess(self, column: int, predicted_variances: np.ndarray) -> float:
        """Return how much more variance has been seen than the model predicts.

        It knows nothing of corrections, of selection, or of shots that come in groups.
        """
        if not self.estimate.rounds:
            earlier = cast(Pilot, self.estimate.pilot).variances[:, column]
            return (
                max(1, np.sqrt(earlier).sum() / (np.sqrt(predicted_variances).sum() + 1e-150)) ** 2
            )
        predicted, solver = 0.0, self._latest()[column].solver
        for round_ in self.estimate.rounds:
            split = round_.splits.get(column)
            weights = self._terms[column].unshared if split is None else split.weights
            is_outright = (round_.expected == 0) & (round_.shots > 0)
            costs = round_.weights**2 * is_outright / np.maximum(round_.shots, 1)
            predicted += costs @ solver.variances(weights, self._size)
        return max(1, self.estimate.outright_variance[column] / predicted) if predicted else 1

    @one_blas_thread()
    def learn(
        self, round_: Round, as_read: Histograms, rng: np.random.Generator
    ) -> list[tuple[Round, Histograms]]:
        """Give a round that has run its splits, which may cut it in parts; and learn from it."""
        parts = [(round_, as_read)]
        if is_survey := bool(round_.weights[Z + 1 :].any()):
            if self._learns_within_round:
                parts = self._cross_fitted(round_, as_read, rng)
            else:
                parts = [(replace(round_, splits=self._splits(self._latest(), round_)), as_read)]
        self._unread.append(self._informative(as_read, round_))
        self._has_z |= Z in as_read
        self._has_survey |= is_survey
        return parts

    def _alternate(self, models: Mapping[int, _Model], weights: np.ndarray) -> _BestSplits:
        """Find the best splits for some shares of the shots, and the best shares for those."""
        is_usable = self._is_usable

        def variances(column: int, split: np.ndarray) -> np.ndarray:
            return models[column].solver.variances(split, self._size) * is_usable

        plain = {column: variances(column, self._terms[column].unshared) for column in models}
        floors = {column: weights @ np.sqrt(plain[column]) + 1e-150 for column in models}

        def shares(tables: dict[int, np.ndarray]) -> np.ndarray:
            costs = weights * np.sqrt(sum(tables[c] / floors[c] ** 2 for c in tables))
            return costs / (costs.sum() + 1e-300) + 1e-9 * is_usable

        # A setting that starts with no shots would never be given any. The amounts are by hand.
        is_extra = is_usable * ~self._plan.varies
        shots = shares(plain) + is_usable / is_usable.sum() / 4 + is_extra / 2
        for _ in range(_ALTERNATIONS):
            found = {column: models[column].solver.solve(shots, weights) for column in models}
            shared = {column: variances(column, found[column]) for column in models}
            shots = shares(shared)
        needs = {column: (weights @ np.sqrt(shared[column])) ** 2 for column in models}
        pays = [c for c in models if needs[c] < _WORTH_SHARING * floors[c] ** 2]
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
        fits = [self._fitted(self._added(self._known(), half)) for half in reversed(halves)]
        splits = [self._splits(models, round_) for models in fits]
        if not (columns := splits[0].keys() | splits[1].keys()):
            return [(round_, as_read)]
        for found, models in zip(splits, fits, strict=True):
            for column in columns - found.keys():
                unshared = self._terms[column].unshared
                found[column] = self._split(column, models[column], unshared)
        is_cut = np.isin(np.arange(self._size), list(cut))
        parts: list[tuple[Round, Histograms]] = []
        for half, found in zip(halves, splits, strict=True):
            shots = np.zeros_like(round_.shots)
            shots[list(half)] = [histogram.shots for histogram in half.values()]
            part = Round(shots, round_.weights * is_cut / 2, np.zeros(self._size), splits=found)
            parts.append((part, half))
        # The ranges of two splits, averaged, hold for their mean too.
        both = {c: zip(splits[0][c], splits[1][c], strict=True) for c in columns}
        mean = {c: CoefficientSplit(*((a + b) / 2 for a, b in both[c])) for c in columns}
        rest = replace(round_, shots=round_.shots * ~is_cut, weights=round_.weights * ~is_cut)
        uncut = {s: as_read[s] for s in as_read if s not in cut}
        return [*parts, (replace(rest, splits=mean), uncut)]

    def _splits(self, models: Mapping[int, _Model], round_: Round) -> dict[int, CoefficientSplit]:
        """Return the splits that pay with a round's shots."""
        shots, found = np.where(round_.expected > 0, round_.expected, round_.shots), {}
        costs = round_.weights**2 / np.where(shots > 0, shots, np.inf)
        for column, model in models.items():
            weights = model.solver.solve(shots, round_.weights)
            shared = costs @ model.solver.variances(weights, self._size)
            plain = costs @ model.solver.variances(self._terms[column].unshared, self._size)
            if shared < _WORTH_SHARING * plain:
                found[column] = self._split(column, model, weights)
        return found

    def _split(self, column: int, model: _Model, weights: np.ndarray) -> CoefficientSplit:
        split = self._terms[column].split(weights, model.means, self._plan.bounds.centre[:, column])
        return CoefficientSplit(weights, *(table * self._is_usable for table in split[1:]))

    def _fitted(self, moments: Mapping[int, Moments]) -> dict[int, _Model]:
        models, leaks = {}, self.estimate.leaks
        for column, terms in self._terms.items():
            extremes = self._plan.bounds.max_deviation[:, column]
            table, means = covariances(terms, moments[column], extremes)
            ids, spreads = terms.decoder.columns, table[terms.variances]
            sizes = abs(means[ids]) ** 2 + _OFF_DIAGONAL_MEAN**2 * spreads * (terms.masks[ids] > 0)
            # Gates damp a mask's unsigned entries as they do the signed ones, so that adds no bias.
            lost = self._damping[terms.rows] * (terms.control_of[ids] < 0)
            # A faulty shot can be worth anything, so it shifts even a piece whose mean is 0.
            shifts = abs(means[ids]) ** 2 + terms.decoder.bounds.haar_variance
            biases = lost**2 * sizes + (_LEAK_MARGIN * leaks[terms.rows]) ** 2 * shifts
            solver = SplitSolver(terms, table, self._shots * biases)
            models[column] = _Model(solver, means)
        return models

    def _informative(self, as_read: Histograms, round_: Round) -> Histograms:
        if self._learns_from(round_.shots.sum()):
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
        circuits = cast(MeasurementCircuits, self.estimate.circuits)
        kept = {s: self.estimate.kept(s, circuits.canonical(s, as_read[s])) for s in as_read}
        seen = {setting: each for setting, each in kept.items() if each is not None}
        return {c: moments[c] + Moments.of(self._terms[c], self._size, seen) for c in moments}
