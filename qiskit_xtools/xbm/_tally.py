"""From histograms to values and standard errors. Pure: it needs no device."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from .. import _bits
from ..execution import Histogram
from ._plan import Plan, Z
from ._rounds import Round

# On a long chain, the allowance for an unseen outcome is for this many flipped bits.
_FLIPS = 16

# Some observables, how often each outcome was seen, and their values there.
Reading = tuple[np.ndarray, np.ndarray, np.ndarray]
Reader = Callable[[int], Iterator[Reading]]


def exact_values(plan: Plan, distributions: Iterable[tuple[int, Histogram]]) -> np.ndarray:
    """Return the expectation values, given each needed setting's exact outcome probabilities."""
    total = np.zeros_like(plan.constants)
    for setting, distribution in distributions:
        for columns, values in plan.values(setting, distribution.outcomes):
            total[columns] += distribution.counts @ values
    return plan.constants + plan.scales * total


class Tally:
    """The running estimate of a plan's observables, and what it has shown of each setting.

    Tables have a row a setting and a column an observable, in the plan's units.

    Args:
        plan: What is being measured.
        centred: Take each part's centre as known. This keeps a large offset out of the pool's
            variance, but is not part of the published method.

    Attributes:
        rounds: The rounds so far.
        shots: The shots that each setting really got.
        remaining: The weight that each setting has left for later rounds.
        variance: The unbiased estimate of each value's variance.
        in_z: All outcomes in the Z basis.
    """

    def __init__(self, plan: Plan, *, centred: bool) -> None:
        self.plan = plan
        centre = plan.ranges.centre
        self.rounds: list[Round] = []
        self.shots = np.zeros(len(centre), dtype=np.int64)
        self.remaining = np.ones(len(centre))
        self.variance = np.zeros(centre.shape[1])
        self.in_z: Histogram | None = None
        self._baseline = centre if centred else np.zeros_like(centre)
        self._value = self._baseline.sum(axis=0)
        self._means = centre.copy()
        self._squares = np.zeros(centre.shape)
        self._widest = np.zeros(centre.shape)
        self._reach = plan.ranges.reach.copy()
        self._leverage = np.zeros(len(centre))

    def record(
        self, round_: Round, histograms: Mapping[int, Histogram], read: Reader | None = None
    ) -> None:
        """Add a round's histograms, keyed by setting and in standard form.

        ``read`` gives each setting's values, if they are not to be the plain ones.
        """
        if len(self.plan.qubits) > _FLIPS:
            for setting in histograms.keys() - set(np.flatnonzero(self.shots).tolist()):
                self._limit_reach(setting, histograms[setting])
        shots, means, squares = self._moments(histograms, read or partial(self._plain, histograms))
        offsets = means - self._baseline
        counts = np.maximum(shots, 1)[:, None]
        variances_of_means = squares / (counts * np.maximum(counts - 1.0, 1))

        pool = round_.expected > 0
        own = ~pool & (shots > 0)
        self._value += round_.weights[own] @ offsets[own]
        self.variance += round_.weights[own] ** 2 @ variances_of_means[own]
        leverage = round_.weights / np.where(pool, round_.expected, counts[:, 0])
        self._leverage = np.maximum(self._leverage, leverage)
        if pool.any():
            drawn = round_.shots[pool], leverage[pool], offsets[pool], variances_of_means[pool]
            self._add_pool(*drawn, round_.elsewhere)

        share = (shots / np.maximum(self.shots + shots, 1))[:, None]
        self._squares += squares + abs(means - self._means) ** 2 * self.shots[:, None] * share
        self._means += (means - self._means) * share
        self.shots += shots
        self.remaining = self.remaining - round_.weights
        self.rounds.append(round_)
        if Z in histograms:
            earlier = [] if self.in_z is None else [self.in_z]
            self.in_z = Histogram.merge([*earlier, histograms[Z]])

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and their standard errors, in the observables' own units."""
        plan = self.plan
        errors = np.sqrt(self.variance + self.guard())
        return plan.constants + plan.scales * self._value, plan.scales * errors

    def guard(self) -> np.ndarray:
        """Return the variance that one more extreme outcome would add, where it counts most.

        A sample that missed a rare, large outcome shows no trace of it, and one that saw few
        understates it. This term keeps the error bar honest then, and fades as 1 / shots^2.
        """
        return (self._leverage[:, None] * self.extremes()).max(axis=0) ** 2

    @property
    def looks(self) -> np.ndarray:
        """The shots that could have shown a setting's large outcomes: its own and those in Z."""
        looks = self.shots + self.shots[Z]
        looks[Z] = self.shots[Z]
        return looks

    def worst_cases(self) -> np.ndarray:
        """Return how far from its mean an outcome of each part can lie."""
        ranges = self.plan.ranges
        return ranges.radius + abs(self._means - ranges.centre) * (ranges.radius > 0)

    def extremes(self) -> np.ndarray:
        """Return how far from its mean an outcome of each part is taken to lie, at most."""
        ranges = self.plan.ranges
        return np.where(
            ranges.radius > 0,
            np.maximum(np.minimum(self.worst_cases(), self._reach), self._widest),
            0,
        )

    def variances(self) -> np.ndarray:
        """Estimate each part's variance, to steer later rounds by.

        The variance on a random state gives way to the Z-basis prediction, and that to the
        setting's own shots, each as soon as it has shots enough to have seen large outcomes.
        """
        prior = self.plan.ranges.typical
        most_strength = 1
        if self.in_z is not None:
            most_strength += self.in_z.shots
            prior = (
                prior + self.in_z.shots * self.plan.predict_variances(self.in_z)
            ) / most_strength
        strength = np.clip(self.extremes() ** 2 / (prior + 1e-300), 1, most_strength)
        freedom = np.maximum(self.shots - 1, 0)[:, None]
        blended = (self._squares + strength * prior) / (freedom + strength)
        return np.where(self.plan.ranges.radius > 0, blended, 0)

    def _limit_reach(self, setting: int, histogram: Histogram) -> None:
        """Judge unseen outcomes by the neighbours of the commonest one.

        Long-range terms mostly cancel there, and their whole range would swamp the error bar.
        """
        least, reach = self.plan.ranges.least_reach[setting], self._reach[setting]
        if (least >= reach).all():
            return
        flips = _bits.pack(np.eye(histogram.num_bits + 1, histogram.num_bits, -1, dtype=bool))
        neighbours = histogram.outcomes[histogram.counts.argmax()] ^ flips
        for columns, values in self.plan.values(setting, neighbours):
            local = np.maximum(_FLIPS * abs(values - values[0]).max(axis=0), least[columns])
            reach[columns] = np.minimum(reach[columns], local)

    def _plain(self, histograms: Mapping[int, Histogram], setting: int) -> Iterator[Reading]:
        for columns, values in self.plan.values(setting, histograms[setting].outcomes):
            yield columns, histograms[setting].counts, values

    def _moments(self, histograms: Mapping[int, Histogram], read: Reader) -> tuple[np.ndarray, ...]:
        """Return each setting's shots, means, and sums of squared deviations."""
        shots = np.zeros_like(self.shots)
        means, squares = self._baseline.copy(), np.zeros_like(self._squares)
        widest = np.zeros_like(squares)
        for setting, histogram in histograms.items():
            shots[setting] = histogram.shots
            for columns, counts, values in read(setting):
                mean = counts @ values / shots[setting]
                deviations = abs(values - mean)
                means[setting, columns] = mean
                squares[setting, columns] = counts @ deviations**2
                widest[setting, columns] = deviations.max(axis=0)
        self._widest = np.maximum(self._widest, widest)
        return shots, means, squares

    def _add_pool(
        self,
        draws: np.ndarray,
        leverage: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        elsewhere: int,
    ) -> None:
        """Add independent draws of ``leverage * value``, and their sample variance.

        Written with the variances of the means, it also holds if a sampler adds shots.
        """
        total, draws = int(draws.sum()) + elsewhere, draws.astype(float)
        value = leverage * draws @ means
        self._value += value
        if total > 1:
            between = draws @ abs(leverage[:, None] * means - value / total) ** 2
            between += elsewhere * abs(value / total) ** 2
            within = leverage**2 * draws * (draws - 1) @ variances
            self.variance += (between + within) * total / (total - 1)
