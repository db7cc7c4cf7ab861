"""The fidelity as a weighted sum of means, each over terms that are drawn afresh for every shot.

Shots that drew the same term run together, as one parameter row. They stay independent, so their
plain sample variance includes the variance between terms, and concentration bounds apply to them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...execution import Partition

MAX_ROWS = 250_000
# A stratum needs two shots to show its own variance.
FEWEST_SHOTS = 2

# The share of a stratum's draws, and the chances of each of the independent choices in a term.
Branch = tuple[float, Sequence[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Stratum:
    """Terms whose mean outcome, times ``weight``, is one part of the fidelity.

    A shot's outcome is 0 unless all data qubits read 0. Then it is 1; or, if ``is_signed``, the
    parity of the ancillas times the term's sign.

    Attributes:
        weight: The factor on the mean.
        deviation: The largest standard deviation that an outcome can have, on any state.
        is_signed: Whether the ancillas are read.
        branches: Gives the distribution of the terms.
        rows: From terms, a row of choices each, to parameter values and signs.
    """

    weight: float
    deviation: float
    is_signed: bool
    branches: Callable[[], Iterable[Branch]]
    rows: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    @property
    def span(self) -> float:
        """The width of the range of ``weight * outcome``."""
        return abs(self.weight) * (1 + self.is_signed)

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct terms of ``shots`` draws, and how often each came up."""
        return self._split(shots, rng.multinomial)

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
                if len(terms) + sum(len(done) for done, _ in found) > MAX_ROWS:
                    raise ValueError(
                        f"{total:,} shots would fall on over {MAX_ROWS:,} different terms, each a "
                        "row of parameter values. Ask for fewer shots, or choose a cheaper cut or "
                        "method."
                    )
            found.append((terms, amounts))
        terms, amounts = map(np.concatenate, zip(*found, strict=True))
        return terms, amounts


class Verifier(Protocol):
    """One way to check a state across one cut.

    Attributes:
        strata: What to draw.
        num_crossing: The gates of the ideal circuit that it cuts.
    """

    strata: list[Stratum]
    num_crossing: int

    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the circuit of each side, and the names of their parameters in a row's order."""


def worst_deviation(strata: Sequence[Stratum]) -> float:
    """Return the largest standard error that one shot can leave, with the best allocation."""
    return sum(abs(stratum.weight) * stratum.deviation for stratum in strata)


def check_draws(strata: Sequence[Stratum], shots: int) -> None:
    """Refuse shots that are too few for an error bar, or that would draw too many terms."""
    if shots < (fewest := FEWEST_SHOTS * len(strata)):
        raise ValueError(f"shots must be at least {fewest} for an error bar; got {shots}.")
    if shots > MAX_ROWS:
        for stratum, share in zip(strata, allocate(strata, shots), strict=True):
            stratum.draw(share, np.random.default_rng(0))


def allocate(strata: Sequence[Stratum], shots: int) -> list[int]:
    """Share out shots, in proportion to the worst that each stratum can add to the error."""
    spare = shots - FEWEST_SHOTS * len(strata)
    reached = np.rint(spare * np.cumsum(_shares(strata))).astype(np.int64)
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


def _shares(strata: Sequence[Stratum]) -> np.ndarray:
    sizes = np.array([abs(stratum.weight) * stratum.deviation for stratum in strata])
    return sizes / sizes.sum()
