"""Each method: the verifier that it makes, the cuts that it tries, and when it is worth trying."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ..execution import SHOTS_A_CIRCUIT, Service
from ._choice import CutChoice, Goal, PlanOptions, Sides
from .direct import MOST_DRAWS, DirectVerifier, WitnessVerifier
from .verifiers import Block, HadamardVerifier, SchmidtVerifier, UncutVerifier, Verifier

_CUTS_TRUNCATED = 2  # By hand: truncating takes up to seconds a cut.


class Search(Protocol):
    """What a method may ask about one pair of circuits."""

    options: PlanOptions
    service: Service
    blocks: Sequence[Block]

    @property
    def qubits(self) -> tuple[int, ...]:
        """Those of the ideal circuit that either circuit touches."""

    @property
    def cuts(self) -> list[Sides]:
        """The promising ones, the cheapest first."""

    def drafts(self, method: Method, tolerance: float) -> list[CutChoice]:
        """Return a method on each of its cuts, not yet compiled, and the cheapest first."""

    def placed(self, method: Method, tolerance: float) -> list[CutChoice]:
        """Return the cheapest of those that fits the device, if any does."""


@dataclass(frozen=True)
class Method(ABC):
    """One way to check a state, such as a value of the estimator's ``method``."""

    name: str

    @abstractmethod
    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        """Make its verifier, which may move the ideal state by the trace distance ``tolerance``."""

    @abstractmethod
    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        """Return what it offers, or nothing if it cannot beat its rivals."""

    def cuts(self, search: Search, tolerance: float) -> list[Sides]:
        """Return those that it tries."""
        return search.cuts

    def has_no_rival(self, search: Search) -> bool:
        """Tell whether no other method can win, once this has a choice."""
        return False


class _Schmidt(Method):
    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        return SchmidtVerifier(search.blocks, sides, tolerance)

    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        exact, options = search.placed(self, 0), search.options
        is_wanted = options.truncates and (options.is_noisy or not exact)
        return exact + (search.placed(self, goal.tolerance) if is_wanted else [])

    def cuts(self, search: Search, tolerance: float) -> list[Sides]:
        return search.cuts[: _CUTS_TRUNCATED if tolerance else None]


class _Uncut(Method):
    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        return UncutVerifier(search.blocks, sides[0])

    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        return [] if search.options.partition else search.placed(self, 0)

    def has_no_rival(self, search: Search) -> bool:
        """Without gate noise a cut only adds variance, and most of all near a fidelity of 1."""
        return not search.options.is_noisy

    def cuts(self, search: Search, tolerance: float) -> list[Sides]:
        return [(search.qubits, ())]


@dataclass(frozen=True)
class _Hadamard(Method):
    is_published: bool = False

    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        if not any(block.crosses(frozenset(sides[0])) for block in search.blocks):
            return SchmidtVerifier(search.blocks, sides)  # It just undoes each side.
        return HadamardVerifier(search.blocks, sides, published=self.is_published)

    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        at_best = search.drafts(self, 0)[0].rank(goal)
        return search.placed(self, 0) if all(at_best < r.rank(goal) for r in rivals) else []


class _Direct(Method):
    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        draw_price = SHOTS_A_CIRCUIT * ("circuit" in search.service.billed)
        return DirectVerifier(search.blocks, sides, tolerance, draw_price)

    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        is_beaten = goal.shots and any(
            r.variance(goal.shots, goal) < 1 / MOST_DRAWS for r in rivals
        )
        is_wanted = search.options.is_noisy or not is_beaten
        return search.placed(self, goal.tolerance) if is_wanted else []

    def cuts(self, search: Search, tolerance: float) -> list[Sides]:
        return search.cuts[:1]  # It has no gate to cut.


class _Witness(_Uncut):
    def verifier(self, search: Search, sides: Sides, tolerance: float) -> Verifier:
        return WitnessVerifier(search.blocks, sides)

    def choices(self, search: Search, goal: Goal, rivals: Sequence[CutChoice]) -> list[CutChoice]:
        if not search.drafts(self, 0):
            raise ValueError(
                "Entanglement can be certified only for a GHZ, graph or other stabiliser state, "
                "and the ideal circuit is not made of Clifford gates. Use run or verify."
            )
        # It needs no extrapolation to be a bound, since noise that is left in only lowers it.
        placed = search.placed(self, 0)
        return [
            replace(choice, corrects=False) if choice.extrapolates else choice for choice in placed
        ]


WITNESS = _Witness("witness")
METHODS = {
    method.name: method
    for method in (
        _Schmidt("schmidt"),
        _Hadamard("hadamard"),
        _Hadamard("published", is_published=True),
        _Direct("direct"),
        _Uncut("uncut"),
    )
}
