"""From histograms to values and standard errors. Pure: it needs no device."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from ..._utils import _bits
from ...execution import Calibration, Histogram, with_each_flip
from ..decoding import ReadoutCorrector
from ..planning import NO_SPLITS, Plan, Splits, Z
from ..settings import MeasurementCircuits
from ._pilots import Pilot
from ._result import Result
from ._rounds import Round

# On more qubits than the first number, an outcome not yet seen is taken to differ from the
# commonest in as many bits as the second. Set by hand; a test checks it on 100 sites.
_LONG_CHAIN, UNSEEN_FLIPS = 16, 4

# Some observables, how often each outcome was seen, and their values there.
Reading = tuple[np.ndarray, np.ndarray, np.ndarray]
# Gives what corrects the outcomes of a setting.
Correctors = Callable[[int], ReadoutCorrector]


class RunningEstimate:
    """The running estimate of a plan's observables. A stage may put a subclass in its place.

    Tables have a row a setting and a column an observable, in the plan's units.

    Args:
        plan: What is being measured.
        circuits: What the outcomes are read through, unless they are canonical already.
        pilot: What earlier calls learnt.
        centred: Take each part's centre as known. This keeps a large offset out of the pool's
            variance, but is not part of the published method.
        unseen_flips: On a long chain, the flipped bits that an error bar allows for.

    Attributes:
        correctors: If set, outcomes are valued as they were read, through these.
        calibration: What those rest on, once the rounds are over.
        prior: The variances that were expected before any shot.
        rounds: The rounds so far, and ``history`` each with its histograms.
        shots: The shots that each setting really got.
        squares: The sums of their squared deviations.
        remaining: The weight that each setting has left for later rounds.
        variance: The unbiased estimate of each value's variance.
        outright_variance: The part of it from the settings that were not drawn at random.
        twirl_variance: The part that comes of shots sharing a twirl. By chance it may be negative.
        in_z: All outcomes in the Z basis that were kept.
    """

    def __init__(
        self,
        plan: Plan,
        circuits: MeasurementCircuits | None = None,
        pilot: Pilot | None = None,
        *,
        centred: bool,
        unseen_flips: int = UNSEEN_FLIPS,
    ) -> None:
        self.plan, self.circuits, self.pilot = plan, circuits, pilot
        self.prior = plan.bounds.haar_variance if pilot is None else pilot.prior(plan)
        self.correctors: Correctors | None = None
        self.calibration: Calibration | None = None
        self._baseline, self._unseen_flips = plan.bounds.centre * centred, unseen_flips
        self._forget()

    def _forget(self) -> None:
        self.history: list[tuple[Round, Mapping[int, Histogram]]] = []
        self.in_z: Histogram | None = None
        self._max_deviation = self.plan.bounds.max_deviation.copy()
        self._clear()

    def _clear(self) -> None:
        centre = self.plan.bounds.centre
        self.rounds: list[Round] = []
        self.shots = np.zeros(len(centre), dtype=np.int64)
        self.remaining = np.ones(len(centre))
        self.variance, self.twirl_variance = np.zeros((2, centre.shape[1]))
        self._value = self._baseline.sum(axis=0)
        self._means = centre.copy()
        self.squares = np.zeros(centre.shape)
        self._widest = np.zeros(centre.shape)
        self._shot_weight = np.zeros(centre.shape)
        self._unseen_shared, self.outright_variance = np.zeros((2, centre.shape[1]))

    def record(self, round_: Round, as_read: Mapping[int, Histogram]) -> None:
        """Add a round's histograms, keyed by setting."""
        canonical = as_read
        if self.circuits is not None:
            canonical = {key: self.circuits.canonical(key, as_read[key]) for key in as_read}
        if len(self.plan.qubits) > _LONG_CHAIN:
            for setting in canonical.keys() - set(np.flatnonzero(self.shots).tolist()):
                self._limit_deviation(setting, canonical[setting])
        self.history.append((round_, as_read))
        self._count(round_, as_read, canonical if self.correctors is None else as_read)
        if Z in canonical and (new := self.kept(Z, canonical[Z])) is not None:
            self.in_z = Histogram.merge([new] if self.in_z is None else [self.in_z, new])

    def kept(self, setting: int, seen: Histogram) -> Histogram | None:
        """Return the canonical outcomes that are not dropped, if there are any."""
        if not (kept := self._is_kept(setting, seen.outcomes)).any():
            return None
        return Histogram(seen.outcomes[kept], seen.counts[kept], seen.num_bits)

    def recounted(self, correctors: Correctors | None) -> RunningEstimate:
        """Return the estimate that the same rounds give with other correctors."""
        other = copy.copy(self)
        other._forget()
        other.correctors = correctors
        for round_, as_read in self.history:
            other.record(round_, as_read)
        return other

    def record_exact(self, distributions: Iterable[tuple[int, Histogram]]) -> None:
        """Take each needed setting's exact outcome probabilities, in place of any round."""
        for setting, exact in distributions:
            for columns, values in self.plan.values(setting, exact.outcomes):
                self._value[columns] += exact.counts @ values

    def assume(self, round_: Round) -> None:
        """Add a round that has not run, as if it had shown the variances that were expected."""
        squares = np.maximum(round_.shots - 1, 0)[:, None] * self.prior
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
        self.twirl_variance += round_.realised_weights**2 @ (excess / pairs)

        pool = round_.expected > 0
        outright = ~pool & (shots > 0)
        self._value += round_.weights[outright] @ offsets[outright]
        added = round_.weights[outright] ** 2 @ variances_of_means[outright]
        self.variance += added
        self.outright_variance += added
        shot_weight = round_.weights / np.where(pool, round_.expected, counts[:, 0])
        is_plain = np.ones(len(self._value), dtype=bool)
        for column, split in round_.splits.items():
            extremes = np.maximum(self.split_extremes(split.extremes, column), widest[:, column])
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
        self.squares += squares + abs(means - self._means) ** 2 * self.shots[:, None] * share
        self._means += (means - self._means) * share
        self.shots += shots
        self.remaining = self.remaining - round_.weights
        self.rounds.append(round_)

    @property
    def values(self) -> np.ndarray:
        """The values so far, in the observables' own units."""
        return self.plan.constants + self.plan.scales * self._value

    @property
    def stds(self) -> np.ndarray:
        """Their standard errors."""
        return self.plan.scales * np.sqrt(self.variance + self.unseen_variance())

    def result(self) -> Result:
        """Return those, in the form that stages combine."""
        independent = np.maximum(self.variance + self.unseen_variance() - self.twirl_variance, 0)
        ensemble, uncalibrated = np.sqrt(independent), np.zeros((0, len(independent)))
        details = {"raw_evs": self.values}
        return Result(self.values, self.stds, self.plan.scales * ensemble, uncalibrated, details)

    def outcome_values(
        self, setting: int, outcomes: _bits.Words, splits: Splits = NO_SPLITS
    ) -> np.ndarray:
        """Return what each outcome is worth, in a row for each."""
        corrector = None if self.correctors is None else self.correctors(setting)
        return self.plan.all_values(setting, outcomes, corrector, splits)

    def readings(self, setting: int, seen: Histogram, splits: Splits) -> Iterator[Reading]:
        """Do the same for a histogram, some observables at a time."""
        corrector = None if self.correctors is None else self.correctors(setting)
        is_wide = corrector is not None and self.plan.has_wide_matrix
        outcomes, counts = rows_to_correct(seen, is_wide=is_wide)
        for columns, values in self.plan.values(setting, outcomes, corrector, splits):
            yield columns, counts, values

    def mean_splits(self) -> Splits:
        """Return the splits under which all rounds together were valued, on average."""
        shares = np.array([round_.weights for round_ in self.rounds])
        shares = shares / (shares.sum(axis=0) + 1e-300)
        found = {column: split for each in self.rounds for column, split in each.splits.items()}
        for column, split in found.items():
            terms = self.plan.shared_terms[column]
            plain = split._replace(weights=terms.unshared, offsets=0 * split.offsets)
            used = [round_.splits.get(column, plain) for round_ in self.rounds]
            found[column] = split._replace(
                weights=(shares[:, terms.rows] * [each.weights for each in used]).sum(axis=0),
                offsets=(shares * [each.offsets for each in used]).sum(axis=0),
            )
        return found

    def unseen_variance(self) -> np.ndarray:
        """Return the variance that one more extreme outcome would add, where it counts most.

        A sample that missed a rare, large outcome shows no trace of it, and one that saw few
        understates it. This term keeps the error bar honest then, and fades as 1 / shots^2.
        """
        unshared = (self._shot_weight * self.extremes()).max(axis=0)
        return np.maximum(unshared, self._unseen_shared) ** 2

    @property
    def effective_shots(self) -> np.ndarray:
        """The shots that could have shown a setting's large outcomes: its own and those in Z."""
        effective_shots = self.shots + self.shots[Z]
        effective_shots[Z] = self.shots[Z]
        return effective_shots + (self.pilot.shots if self.pilot else 0) // 2

    @property
    def is_hopeless(self) -> bool:
        """Whether more shots would not help."""
        return False

    @property
    def gains(self) -> np.ndarray:
        """How much more than usual a shot counts in each setting."""
        return np.ones(len(self.shots))

    @property
    def leaks(self) -> np.ndarray:
        """The share of each setting's shots that it counts, though Z would drop them."""
        return np.zeros(len(self.shots))

    def floored(self, variances: np.ndarray) -> np.ndarray:
        """Raise predicted variances where a setting needs shots for another reason."""
        return variances

    def worst_cases(self) -> np.ndarray:
        """Return how far from its mean an outcome can lie."""
        bounds = self.plan.bounds
        return bounds.radius + abs(self._means - bounds.centre) * (bounds.radius > 0)

    def extremes(self) -> np.ndarray:
        """Return how far from its mean one is taken to lie, at most."""
        unseen = np.minimum(self.worst_cases(), self._max_deviation) * self.gains[:, None]
        return np.where(self.plan.bounds.radius > 0, np.maximum(unseen, self._widest), 0)

    def split_extremes(self, extremes: np.ndarray, column: int) -> np.ndarray:
        """Adjust a split's extremes as those without one have been."""
        limited, whole = self._max_deviation[:, column], self.plan.bounds.max_deviation[:, column]
        shares = np.divide(limited, whole, np.ones(len(whole)), where=whole > 0)
        return extremes * self.gains * shares

    def _limit_deviation(self, setting: int, histogram: Histogram) -> None:
        """Judge unseen outcomes by the neighbours of the commonest one.

        Long-range terms mostly cancel there, and their whole range would swamp the error bar.
        """
        least, max_deviation = self.plan.bounds.min_deviation[setting], self._max_deviation[setting]
        if (least >= max_deviation).all():
            return
        commonest = histogram.outcomes[[histogram.counts.argmax()]]
        neighbours = with_each_flip(commonest, histogram.num_bits)
        for columns, values in self.plan.values(setting, neighbours):
            local = np.maximum(
                self._unseen_flips * abs(values - values[0]).max(axis=0), least[columns]
            )
            max_deviation[columns] = np.minimum(max_deviation[columns], local)

    def _count(
        self, round_: Round, as_read: Mapping[int, Histogram], decoded: Mapping[int, Histogram]
    ) -> None:
        """Add a round, whose outcomes are ``decoded`` as far as they are before they are valued."""
        readings = {key: self.readings(key, decoded[key], round_.splits) for key in decoded}
        self._add(round_, *self._moments(as_read, readings))

    def _is_kept(self, setting: int, outcomes: _bits.Words) -> np.ndarray:
        return np.ones(len(outcomes), dtype=bool)

    def _moments(
        self, as_read: Mapping[int, Histogram], readings: Mapping[int, Iterable[Reading]]
    ) -> tuple[np.ndarray, ...]:
        """Return each setting's shots, means, sums of squared deviations, and widest one.

        Last comes the part of those sums that shared randomisations add.
        """
        shots = np.zeros_like(self.shots)
        means, squares = self._baseline.copy(), np.zeros_like(self.squares)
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


def rows_to_correct(seen: Histogram, *, is_wide: bool) -> tuple[_bits.Words, np.ndarray]:
    """Return outcomes and counts. A wide function is corrected at random, so shot by shot."""
    if not is_wide:
        return seen.outcomes, seen.counts
    return seen.outcomes.repeat(seen.counts, axis=0), np.ones(seen.shots)
