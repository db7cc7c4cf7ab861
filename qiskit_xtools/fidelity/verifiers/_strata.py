"""The fidelity as a weighted sum of means, each over terms that are drawn at random.

Shots that drew the same term run together, as one parameter row. Where every shot has a draw of its
own they stay independent, and concentration bounds apply to them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...execution import Partition

MAX_ROWS = 250_000  # Each is a circuit to bind and to run, so this many take minutes.
# A stratum needs two shots to show its own variance.
FEWEST_SHOTS = 2
# A target reports the mean of a qubit's two readout errors. That of a 0 is about this share of it:
# the medians of five of IBM's fake backends lie between 0.5 and 1.2.
_MISREAD_ZEROS = 0.85
# To tell whether all bits are 0, the error of a 1 hardly matters. By hand, it still gets this share
# of a calibration, for states with a fidelity near 0.
SHARE_OF_ONES = 0.2
_MOST_CORRECTED = 0.35  # A calibration leaves out any qubit that misreads more.

# The share of a stratum's draws, and the chances of each of the independent choices in a term.
Branch = tuple[float, Sequence[np.ndarray]]


class Terms(NamedTuple):
    """Distinct terms, a row of choices each, with how often each was drawn and its shots."""

    choices: np.ndarray
    draws: np.ndarray
    shots: np.ndarray


class Stratum(ABC):
    """Terms whose mean score, times ``weight``, is one part of the fidelity.

    Attributes:
        weight: The factor on the mean.
        deviation: The largest standard deviation that a score can have.
        is_signed: Whether a score can be negative.
        extreme: The largest size of a score.
        is_bounded: Whether those two are proved for any state, rather than predicted.
    """

    weight: float
    deviation: float
    is_signed: bool
    extreme = 1.0
    is_bounded = True

    @property
    def span(self) -> float:
        """The width of the range of ``weight * score``."""
        return abs(self.weight) * self.extreme * (1 + self.is_signed)

    @abstractmethod
    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        """Predict the variance of a score, once the readout error of each bit is corrected."""

    @abstractmethod
    def check(self, shots: int, least_draws: float) -> None:
        """Refuse shots that would be too much work."""

    @abstractmethod
    def draw(
        self, shots: int, rng: np.random.Generator, least_draws: float, misreadings: np.ndarray
    ) -> Terms:
        """Draw the terms of some shots: one for each shot, or at least ``least_draws``."""

    def scoring_variance(
        self, terms: np.ndarray, bits: np.ndarray, shares: np.ndarray, inverse: np.ndarray
    ) -> float:
        """Return what is added to the variance of the mean, where scores are only estimated."""
        return 0.0

    @abstractmethod
    def angles(self, terms: np.ndarray) -> np.ndarray:
        """Return the parameter values of each term."""

    @abstractmethod
    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        """Return the scores of outcomes, in a row for each readout correction.

        Args:
            terms: Some terms.
            owners: The one behind each outcome, in rising order.
            bits: The outcomes, a row each.
            inverses: The corrections, with the axes (correction, bit, true value, value seen).
        """


def log_gains(misreadings: np.ndarray) -> np.ndarray:
    """Return the log of the factor by which correcting each qubit's readout multiplies its sign."""
    return -np.log1p(-2 * np.minimum(misreadings, _MOST_CORRECTED))


def corrected_variances(misreadings: np.ndarray) -> np.ndarray:
    """Return the variance of each bit of a known value, once its readout is corrected."""
    return np.expm1(2 * log_gains(misreadings)) / 4


def check_rows(rows: float, shots: float) -> None:
    """Refuse too many different terms."""
    if rows > MAX_ROWS:
        raise ValueError(
            f"{shots:,} shots would fall on over {MAX_ROWS:,} different terms, each a row of "
            "parameter values. Ask for fewer shots, or choose a cheaper cut or method."
        )


@dataclass(frozen=True, eq=False)
class CutStratum(Stratum):
    """A shot scores 0 unless all data qubits read 0.

    Then it scores 1; or, if ``is_signed``, the parity of the two ancillas, negated if the term's
    last choice is 1.

    Attributes:
        most_chance: The largest chance of such a shot, on any state.
        branches: Gives the distribution of the terms.
        rows: From terms to parameter values.
        num_ancillas: The last bits of an outcome.
    """

    weight: float
    most_chance: float
    is_signed: bool
    branches: Callable[[], Iterable[Branch]]
    rows: Callable[[np.ndarray], np.ndarray]
    num_ancillas: int = 0

    @property
    def deviation(self) -> float:  # type: ignore[override]
        chance = min(self.most_chance, 1 / 2)
        return math.sqrt(self.most_chance if self.is_signed else chance * (1 - chance))

    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        hits = self.most_chance * fidelity
        gain = np.prod(1 + _MISREAD_ZEROS * corrected_variances(misreadings))
        return hits * (gain - hits * (not self.is_signed))

    def check(self, shots: int, least_draws: float) -> None:
        if shots > MAX_ROWS:
            self._split(shots, np.random.default_rng(0).multinomial)

    def draw(
        self, shots: int, rng: np.random.Generator, least_draws: float, misreadings: np.ndarray
    ) -> Terms:
        terms, counts = self._split(shots, rng.multinomial)
        return Terms(terms, counts, counts)

    def angles(self, terms: np.ndarray) -> np.ndarray:
        return self.rows(terms)

    def scores(
        self, terms: np.ndarray, owners: np.ndarray, bits: np.ndarray, inverses: np.ndarray
    ) -> np.ndarray:
        ancillas = [[1.0, -1.0 if self.is_signed else 1.0]] * self.num_ancillas
        factors = np.array([[1.0, 0.0]] * (bits.shape[1] - self.num_ancillas) + ancillas)
        factors = np.einsum("bt,cbts->scb", factors, inverses)[:, :, None]
        signs = 1 - 2 * terms[owners, -1] if self.is_signed else 1
        return signs * np.where(bits, factors[1], factors[0]).prod(axis=2)

    def enumerate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every term, and its probability."""
        return self._split(1.0, np.multiply.outer)

    def _split(
        self, total: float, share: Callable[..., np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make one choice at a time, so that the work follows the distinct terms, not the shots."""
        shares, choices = zip(*self.branches(), strict=True)
        found: list[tuple[np.ndarray, np.ndarray]] = []
        for amount, branch in zip(
            share(total, np.divide(shares, sum(shares))), choices, strict=True
        ):
            terms, amounts = np.zeros((1, 0), dtype=np.int32), np.array([amount])
            for chances in branch:
                split = share(amounts, chances / chances.sum())
                parents, picks = np.nonzero(split)
                terms, amounts = np.c_[terms[parents], picks], split[parents, picks]
                check_rows(len(terms) + sum(len(done) for done, _ in found), total)
            found.append((terms, amounts))
        terms, amounts = map(np.concatenate, zip(*found, strict=True))
        return terms, amounts


class Verifier(ABC):
    """One way to check a state across one cut.

    Attributes:
        strata: What to draw.
        offset: What to take from their sum.
        num_crossing: The gates of the ideal circuit that it cuts.
        distance: A bound on what truncating the ideal state does to the fidelity.
        num_ancillas: Those of both sides.
        projects: Whether a shot scores only if all data qubits read 0.
            If not, each qubit is only turned by itself.
        calibration_variance: The relative variance that one shot of calibration would leave, for
            each unit of readout error.
        checks_quickly: Whether it can tell at once that some shots would be refused.
    """

    strata: Sequence[Stratum]
    num_crossing: int
    distance, offset = 0.0, 0
    num_ancillas, projects, checks_quickly = 0, True, False
    calibration_variance = _MISREAD_ZEROS / (1 - SHARE_OF_ONES)

    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        """Predict the variance of one shot, for each fidelity that the verifier may see."""
        pairs = zip(self.strata, _shares(self.strata, misreadings), strict=True)
        parts = [s.weight**2 * s.variance(fidelity, misreadings) / share for s, share in pairs]
        return np.sum(parts, axis=0)

    def variance_of_draws(self, shots: int, least_draws: float, *, is_near_ideal: bool) -> float:
        """Return what is added to the variance by shots that share the draw of their term."""
        return 0.0

    @abstractmethod
    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the circuit of each side, and the names of their parameters in a row's order."""


def worst_deviation(strata: Sequence[Stratum]) -> float:
    """Return the largest standard error that one shot can leave, with the best allocation."""
    return sum(abs(stratum.weight) * stratum.deviation for stratum in strata)


def check_draws(strata: Sequence[Stratum], shots: int, least_draws: float) -> None:
    """Refuse shots that are too few for an error bar, or that would draw too many terms."""
    if shots < (fewest := FEWEST_SHOTS * len(strata)):
        raise ValueError(f"shots must be at least {fewest} for an error bar; got {shots}.")
    for stratum, share in zip(strata, allocate(strata, shots), strict=True):
        stratum.check(share, least_draws)


def allocate(
    strata: Sequence[Stratum], shots: int, misreadings: np.ndarray | None = None
) -> list[int]:
    """Share out shots, in proportion to the worst that each stratum can add to the error."""
    spare = shots - FEWEST_SHOTS * len(strata)
    reached = np.rint(spare * np.cumsum(_shares(strata, misreadings))).astype(np.int64)
    return (FEWEST_SHOTS + np.diff(reached, prepend=0)).tolist()


def shots_for(strata: Sequence[Stratum], epsilon: float, delta: float) -> float:
    """Return shots that miss by over ``epsilon`` with a chance of at most ``delta``, on any state.

    This is the smaller of what Hoeffding's and Bernstein's inequalities ask for.
    """
    if (deviation := worst_deviation(strata)) / epsilon > 1e150:
        return math.inf
    spans, shares = np.array([stratum.span for stratum in strata]), _shares(strata)
    hoeffding = (spans**2 / shares).sum() / 2
    bernstein = 2 * deviation**2 + 2 / 3 * epsilon * (spans / shares).max()
    needed = min(hoeffding, bernstein) * (math.log(2) - math.log(delta)) / epsilon**2
    return math.ceil(needed) + FEWEST_SHOTS * len(strata)  # So that none is rounded down.


def _shares(strata: Sequence[Stratum], misreadings: np.ndarray | None = None) -> np.ndarray:
    sizes = np.array([abs(stratum.weight) * stratum.deviation for stratum in strata])
    if misreadings is not None and misreadings.any():  # Correcting them may widen some far more.
        half = np.array(0.5)
        sizes *= np.sqrt(
            [s.variance(half, misreadings) / s.variance(half, 0 * misreadings) for s in strata]
        )
    return sizes / sizes.sum()
