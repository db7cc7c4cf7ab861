"""From histograms to values and standard errors. Pure: it needs no device."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np

from ...execution import Histogram, with_each_flip
from ..planning import NO_SPLITS, Z_VARIANCE, Plan, SectorPlan, Splits, Z
from ..settings import MeasurementCircuits
from ._pilots import Pilot
from ._ratios import Observed, Ratios
from ._rounds import Round
from ._sharing import SplitLearner

# On more qubits than this, the allowance for an unseen outcome is for a few flipped bits; and for
# as many as old checkpoints were planned with.
_LONG_CHAIN, _FLIPS, _FLIPS_IN_FORMAT_1 = 16, 4, 16
_AS_GOOD_AS_EXACT = 1e12  # Shots.

# Some observables, how often each outcome was seen, and their values there.
Reading = tuple[np.ndarray, np.ndarray, np.ndarray]


class Outlook(NamedTuple):
    """What is expected of one shot of each part.

    Attributes:
        variances: Its variance.
        extremes: How far from its mean it is taken to lie, at most.
        worst_cases: How far it can lie.
    """

    variances: np.ndarray
    extremes: np.ndarray
    worst_cases: np.ndarray


class RunningEstimate:
    """The running estimate of a plan's observables, and what it has shown of each setting.

    Tables have a row a setting and a column an observable, in the plan's units.

    Args:
        plan: What is being measured.
        circuits: What the outcomes are read through, unless they are canonical already.
        pilot: What earlier calls learnt.
        selection: How its shots are selected, if they are.
        centred: Take each part's centre as known. This keeps a large offset out of the pool's
            variance, but is not part of the published method.

    Attributes:
        rounds: The rounds so far.
        shots: The shots that each setting really got.
        remaining: The weight that each setting has left for later rounds.
        variance: The unbiased estimate of each value's variance.
        clustered_variance: The part of it that is due to shots that share a randomisation.
        in_z: All outcomes in the Z basis that were kept.
        ratios: With a selection, what it has found.
        learner: What finds the splits of shared terms, which the owner sets if there are any.
    """

    def __init__(
        self,
        plan: Plan,
        circuits: MeasurementCircuits | None = None,
        pilot: Pilot | None = None,
        selection: SectorPlan | None = None,
        *,
        centred: bool,
    ) -> None:
        self.plan, self._circuits, self.pilot = plan, circuits, pilot
        self._prior = plan.bounds.haar_variance if pilot is None else pilot.prior(plan)
        self.selection, self.ratios = selection, Ratios(selection, []) if selection else None
        self._observed: list[tuple[Round, Mapping[int, Histogram], dict[int, Observed]]] = []
        self._baseline = plan.bounds.centre * centred
        self._max_deviation = plan.bounds.max_deviation.copy()
        self.in_z: Histogram | None = None
        self.learner: SplitLearner | None = None
        self._clear()

    def _clear(self) -> None:
        centre = self.plan.bounds.centre
        self.rounds: list[Round] = []
        self.shots = np.zeros(len(centre), dtype=np.int64)
        self.remaining = np.ones(len(centre))
        self.variance, self.clustered_variance = np.zeros((2, centre.shape[1]))
        self._value = self._baseline.sum(axis=0)
        self._means = centre.copy()
        self._squares = np.zeros(centre.shape)
        self._widest = np.zeros(centre.shape)
        self._shot_weight = np.zeros(centre.shape)
        self._unseen_shared, self._outright_variance = np.zeros((2, centre.shape[1]))

    def record(self, round_: Round, as_read: Mapping[int, Histogram]) -> None:
        """Add a round's histograms, keyed by setting."""
        histograms = as_read
        if self._circuits is not None:
            histograms = {key: self._circuits.canonical(key, as_read[key]) for key in as_read}
        if len(self.plan.qubits) > _LONG_CHAIN:
            for setting in histograms.keys() - set(np.flatnonzero(self.shots).tolist()):
                self._limit_deviation(setting, histograms[setting])
        arguments = {key: (key, as_read[key], histograms[key], round_.splits) for key in as_read}
        if self.selection is None:
            readings = {key: self._decode(*arguments[key]) for key in as_read}
            self._add(round_, *self._moments(as_read, readings))
        else:
            seen = {key: self._observe(*arguments[key]) for key in as_read}
            self._observed.append((round_, as_read, seen))
            self._select(self.selection)
        if (in_z := histograms.get(Z)) is not None:
            kept = self.selection.sector.contains(in_z.outcomes) if self.selection else slice(None)
            if len(counts := in_z.counts[kept]):
                earlier = [] if self.in_z is None else [self.in_z]
                new = Histogram(in_z.outcomes[kept], counts, in_z.num_bits)
                self.in_z = Histogram.merge([*earlier, new])

    def _select(self, selection: SectorPlan) -> None:
        """Add all rounds up anew, since each changes the ratios that every outcome is valued by."""
        self.ratios = Ratios(selection, [(round_, seen) for round_, _, seen in self._observed])
        self._clear()
        columns = np.arange(len(self.plan.scales))
        for round_, as_read, seen in self._observed:
            readings = {
                key: [(columns, counts, self.ratios.values(key, table))]
                for key, (counts, table) in seen.items()
            }
            self._add(round_, *self._moments(as_read, readings))

    def record_exact(self, distributions: Iterable[tuple[int, Histogram]]) -> None:
        """Take each needed setting's exact outcome probabilities, in place of any round."""
        if self.selection is None:
            for setting, exact in distributions:
                for columns, values in self.plan.values(setting, exact.outcomes):
                    self._value[columns] += exact.counts @ values
            return
        seen = {}
        for setting, exact in distributions:
            mean = exact.counts @ self.selection.table(setting, exact.outcomes)
            seen[setting] = Observed(np.array([_AS_GOOD_AS_EXACT]), mean[None])
        ones = np.ones(len(self.shots))
        self.ratios = ratios = Ratios(self.selection, [(Round(ones, ones, 0 * ones), seen)])
        self._value += sum(ratios.values(key, table)[0] for key, (_, table) in seen.items())

    def assume(self, round_: Round) -> None:
        """Add a round that has not run, as if it had shown the variances that were expected."""
        squares = np.maximum(round_.shots - 1, 0)[:, None] * self._prior
        self._add(round_, round_.shots, self._baseline, squares, self._widest)

    def _add(
        self,
        round_: Round,
        shots: np.ndarray,
        means: np.ndarray,
        squares: np.ndarray,
        widest: np.ndarray,
        excess: np.ndarray | float = 0.0,
    ) -> None:
        offsets = means - self._baseline
        self._value += round_.offsets(len(self._value))
        counts = np.maximum(shots, 1)[:, None]
        pairs = counts * np.maximum(counts - 1.0, 1)
        variances_of_means = squares / pairs
        self.clustered_variance += round_.realised_weights**2 @ (excess / pairs)

        pool = round_.expected > 0
        outright = ~pool & (shots > 0)
        self._value += round_.weights[outright] @ offsets[outright]
        added = round_.weights[outright] ** 2 @ variances_of_means[outright]
        self.variance += added
        self._outright_variance += added
        shot_weight = round_.weights / np.where(pool, round_.expected, counts[:, 0])
        is_plain = np.ones(len(self._value), dtype=bool)
        for column, split in round_.splits.items():
            extremes = np.maximum(self._unseen(split.extremes, column), widest[:, column])
            unseen = (shot_weight * extremes * (round_.shots + round_.expected > 0)).max()
            self._unseen_shared[column] = max(self._unseen_shared[column], unseen)
            is_plain[column] = False
        self._shot_weight = np.maximum(self._shot_weight, shot_weight[:, None] * is_plain)
        self._widest = np.maximum(self._widest, widest * is_plain)
        means = np.where(is_plain, means, self._means)
        if pool.any():
            drawn = round_.shots[pool], shot_weight[pool], offsets[pool], variances_of_means[pool]
            self._add_pool(*drawn, round_.other_draws)

        share = (shots / np.maximum(self.shots + shots, 1))[:, None]
        self._squares += squares + abs(means - self._means) ** 2 * self.shots[:, None] * share
        self._means += (means - self._means) * share
        self.shots += shots
        self.remaining = self.remaining - round_.weights
        self.rounds.append(round_)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and their standard errors, in the observables' own units."""
        plan = self.plan
        stds = np.sqrt(self.variance + self.unseen_variance())
        return plan.constants + plan.scales * self._value, plan.scales * stds

    def unseen_variance(self) -> np.ndarray:
        """Return the variance that one more extreme outcome would add, where it counts most.

        A sample that missed a rare, large outcome shows no trace of it, and one that saw few
        understates it. This term keeps the error bar honest then, and fades as 1 / shots^2.
        """
        unshared = (self._shot_weight * self._extremes()).max(axis=0)
        return np.maximum(unshared, self._unseen_shared) ** 2

    @property
    def effective_shots(self) -> np.ndarray:
        """The shots that could have shown a setting's large outcomes: its own and those in Z."""
        effective_shots = self.shots + self.shots[Z]
        effective_shots[Z] = self.shots[Z]
        return effective_shots + (self.pilot.shots if self.pilot else 0) // 2

    def outlook(self) -> Outlook:
        """Return what to expect of each part in the rounds to come, with terms shared."""
        learner, worst_cases, extremes = self.learner, self._worst_cases(), self._extremes()
        shared, splits = learner.forecast(self.remaining) if learner else ({}, NO_SPLITS)
        is_known = len(shared) == len(self._value)
        variances = np.zeros_like(extremes) if is_known else self._variances()
        for column, table in shared.items():
            variances[:, column] = table * self._excess(column, table)
        for column, split in splits.items():
            worst_cases[:, column] = split.worst_cases
            extremes[:, column] = self._unseen(split.extremes, column)
        if self.ratios is not None and self.ratios.share < 1 - 1e-9:
            least = Z_VARIANCE * np.sqrt(variances).sum(axis=0) ** 2
            variances[Z] = np.maximum(variances[Z], least * (self.plan.bounds.radius[Z] > 0))
        if learner:
            deviations = np.sqrt(variances[:, columns := list(self.plan.pieces)])
            least = learner.least_shares()[:, None] * deviations.sum(axis=0)
            variances[:, columns] = np.maximum(deviations, least) ** 2
        return Outlook(variances, extremes, worst_cases)

    def _excess(self, column: int, forecast: np.ndarray) -> float:
        """Return how much more variance has been seen than the learner predicts.

        It knows nothing of corrections, of selection, or of shots that come in groups.
        """
        if self.rounds:
            predicted = cast(SplitLearner, self.learner).predicted_variance(self.rounds, column)
            return max(1, self._outright_variance[column] / predicted) if predicted else 1
        earlier = cast(Pilot, self.pilot).variances[:, column]
        return max(1, np.sqrt(earlier).sum() / (np.sqrt(forecast).sum() + 1e-150)) ** 2

    def _worst_cases(self) -> np.ndarray:
        bounds = self.plan.bounds
        return bounds.radius + abs(self._means - bounds.centre) * (bounds.radius > 0)

    def _extremes(self) -> np.ndarray:
        unseen = np.minimum(self._worst_cases(), self._max_deviation)
        unseen *= 1 if self.ratios is None else self.ratios.gains[:, None]
        return np.where(self.plan.bounds.radius > 0, np.maximum(unseen, self._widest), 0)

    def _unseen(self, extremes: np.ndarray, column: int) -> np.ndarray:
        """Adjust a split's extremes as those without one have been."""
        limited, whole = self._max_deviation[:, column], self.plan.bounds.max_deviation[:, column]
        gains = 1 if self.ratios is None else self.ratios.gains
        return extremes * gains * np.divide(limited, whole, np.ones(len(whole)), where=whole > 0)

    def _variances(self) -> np.ndarray:
        """Estimate each part's variance, where no split has been learnt.

        The variance on a random state gives way to the Z-basis prediction, and that to the
        setting's own shots, each as soon as it has shots enough to have seen large outcomes.
        """
        prior = self._prior
        most_strength = 1
        if self.in_z is not None:
            most_strength += self.in_z.shots
            prior = (
                prior + self.in_z.shots * self.plan.predict_variances(self.in_z)
            ) / most_strength
        strength = np.clip(self._extremes() ** 2 / (prior + 1e-300), 1, most_strength)
        freedom = np.maximum(self.shots - 1, 0)[:, None]
        blended = (self._squares + strength * prior) / (freedom + strength)
        is_live = self.plan.bounds.radius > 0
        is_live[np.ix_(self.plan.usable, list(self.plan.pieces))] = True
        return np.where(is_live, blended, 0)

    def _limit_deviation(self, setting: int, histogram: Histogram) -> None:
        """Judge unseen outcomes by the neighbours of the commonest one.

        Long-range terms mostly cancel there, and their whole range would swamp the error bar.
        """
        least, max_deviation = self.plan.bounds.min_deviation[setting], self._max_deviation[setting]
        if (least >= max_deviation).all():
            return
        is_old = self._circuits is not None and not self._circuits.options.narrow_unseen_outcomes
        most = _FLIPS_IN_FORMAT_1 if is_old else _FLIPS
        commonest = histogram.outcomes[[histogram.counts.argmax()]]
        neighbours = with_each_flip(commonest, histogram.num_bits)
        for columns, values in self.plan.values(setting, neighbours):
            local = np.maximum(most * abs(values - values[0]).max(axis=0), least[columns])
            max_deviation[columns] = np.minimum(max_deviation[columns], local)

    def _decode(
        self, setting: int, as_read: Histogram, canonical: Histogram, splits: Splits
    ) -> Iterator[Reading]:
        for columns, values in self.plan.values(setting, canonical.outcomes, None, splits):
            yield columns, canonical.counts, values

    def _observe(
        self, setting: int, as_read: Histogram, canonical: Histogram, splits: Splits
    ) -> Observed:
        table = cast(SectorPlan, self.selection).table(setting, canonical.outcomes, splits)
        return Observed(canonical.counts, table)

    def _moments(
        self, as_read: Mapping[int, Histogram], readings: Mapping[int, Iterable[Reading]]
    ) -> tuple[np.ndarray, ...]:
        """Return each setting's shots, means, sums of squared deviations, and widest one.

        Last comes the part of those sums that shared randomisations add.
        """
        shots = np.zeros_like(self.shots)
        means, squares = self._baseline.copy(), np.zeros_like(self._squares)
        widest, excess = np.zeros_like(squares), np.zeros_like(squares)
        for setting, histogram in as_read.items():
            shots[setting] = histogram.shots
            for columns, counts, values in readings[setting]:
                mean = counts @ values / shots[setting]
                deviations = abs(values - mean)
                means[setting, columns] = mean
                squares[setting, columns] = counts @ deviations**2
                widest[setting, columns] = deviations.max(axis=0)
                if (seen := as_read[setting]).clusters is not None:
                    if len(values) > len(seen.counts):  # There is a value for each shot.
                        values = np.add.reduceat(values, seen.counts.cumsum() - seen.counts)
                        values = values / seen.counts[:, None]
                    excess[setting, columns] = seen.excess_squares(values)
        return shots, means, np.maximum(squares + excess, 0), widest, excess

    def _add_pool(
        self,
        draws: np.ndarray,
        shot_weight: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        other_draws: int,
    ) -> None:
        """Add independent draws of ``shot_weight * value``, and their sample variance.

        Written with the variances of the means, it also holds if a sampler adds shots.
        """
        total, draws = int(draws.sum()) + other_draws, draws.astype(float)
        value = shot_weight * draws @ means
        self._value += value
        if total > 1:
            between = draws @ abs(shot_weight[:, None] * means - value / total) ** 2
            between += other_draws * abs(value / total) ** 2
            within = shot_weight**2 * draws * (draws - 1) @ variances
            self.variance += (between + within) * total / (total - 1)
