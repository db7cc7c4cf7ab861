"""Finding the best cut for each method, compiling its template, and ranking the methods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from .._circuits import fingerprint, used_qubits
from .._utils import BoundedCache
from ..execution import (
    SHOTS_A_CIRCUIT,
    Device,
    Partition,
    PlacementError,
    Preparation,
    Program,
    Service,
    attach_partitioned,
)
from ._choice import HOPELESS, CutChoice, Goal
from ._extrapolation import VerifierNoise
from ._inputs import Pair
from ._partition import promising_sides
from .direct import MOST_DRAWS, DirectVerifier, UnsimulableError
from .verifiers import Block, HadamardVerifier, SchmidtVerifier, Verifier, WideConeError, blocks_of

METHODS = ("auto", "schmidt", "hadamard", "published", "direct", "uncut")
_CACHED_PLANS = 64
_CUTS_TRUNCATED = 2

Sides = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class PlanOptions:
    """The estimator's options, with each ``"auto"`` but the method's settled."""

    method: str
    partition: tuple[int, ...] | None
    mitigates: bool
    corrects: bool
    is_noisy: bool


class Planner:
    """Finds the choices that the device has room for, and remembers them."""

    def __init__(self, device: Device, options: PlanOptions) -> None:
        self._device, self._options = device, options
        self._searches: BoundedCache[_Search] = BoundedCache(_CACHED_PLANS)

    def choices(self, pair: Pair, goal: Goal, *, every: bool = False) -> list[CutChoice]:
        """Return the best choice, and then one for each other method that was worked out.

        Unless ``every`` method is wanted, one that cannot win is left out.
        """
        device, method = self._device, self._options.method
        preparation = device.prepare(pair.prepared)
        if taken := [name for name in preparation.parameter_names if name.startswith("cut_term[")]:
            raise ValueError(f"The parameter name {taken[0]!r} is reserved. Rename it.")
        key = preparation.key, preparation.fingerprint, fingerprint(pair.ideal), pair.places
        search = self._searches.get(key, lambda: _Search(device, self._options, pair, preparation))
        is_noisy, is_new = self._options.is_noisy, device.options.weigh_verifiers
        found: list[CutChoice] = []

        def could_win(draft: CutChoice) -> bool:
            return every or all(draft.rank(goal) < choice.rank(goal) for choice in found)

        # Without gate noise a cut only adds variance, and most of all near a fidelity of 1.
        needs_no_cut = (
            is_new and device.service.noisy_gates is False and not self._options.partition
        )
        is_uncut = method == "uncut" or (method == "auto" and needs_no_cut and goal.shots)
        if is_uncut and (uncut := search.placed("uncut", 0)):
            return uncut
        if method in ("auto", "schmidt"):
            found += search.placed("schmidt", 0)
            if is_new and (is_noisy or not found):
                found += search.placed("schmidt", goal.tolerance)
        gates = "hadamard" if method == "auto" else method
        if gates in ("hadamard", "published") and could_win(search.drafts(gates, 0)[0]):
            found += search.placed(gates, 0)
        if method == "direct" or (method == "auto" and is_new):
            is_beaten = goal.shots and any(c.variance(goal.shots) < 1 / MOST_DRAWS for c in found)
            if every or is_noisy or not is_beaten:
                found += search.placed("direct", goal.tolerance)
        if not found:
            raise search.refusal()
        found.sort(key=lambda choice: choice.rank(goal))
        return [c for at, c in enumerate(found) if all(c.method != b.method for b in found[:at])]


class _Search:
    """The cuts and verifiers of one pair of circuits, each worked out when first wanted."""

    def __init__(
        self, device: Device, options: PlanOptions, pair: Pair, preparation: Preparation
    ) -> None:
        self._device, self._options = device, options
        self._pair, self._preparation, self._blocks = pair, preparation, blocks_of(pair.ideal)
        self._drafts: dict[tuple[str, float], list[CutChoice]] = {}
        self._placed: dict[tuple[str, float], list[CutChoice]] = {}
        self._reasons: dict[str, str] = {}

    def drafts(self, method: str, tolerance: float) -> list[CutChoice]:
        """Return a method on each promising cut, not yet compiled, and the cheapest first."""
        if (method, tolerance) not in self._drafts:
            most = 1 if method == "direct" else _CUTS_TRUNCATED if tolerance else None
            drafts = []
            for sides in [(self._qubits, ())] if method == "uncut" else self._cuts[:most]:
                try:
                    verifier = _verifier(
                        method, self._blocks, sides, tolerance, self._device.service
                    )
                except (WideConeError, UnsimulableError) as error:
                    self._reasons.setdefault(method, str(error))
                else:
                    drafts.append(CutChoice(method, sides, verifier, self._options.is_noisy))
            self._drafts[method, tolerance] = sorted(drafts, key=attrgetter("cost"))
        return self._drafts[method, tolerance]

    def placed(self, method: str, tolerance: float) -> list[CutChoice]:
        """Return the cheapest of those that fits the device, if any does."""
        if (method, tolerance) not in self._placed:
            found = []
            for draft in self.drafts(method, tolerance):
                try:
                    found.append(draft if draft.cost > HOPELESS else self._compiled(draft))
                    break
                except ValueError as error:  # A transpiler alone shows no target to check by.
                    self._reasons.setdefault(method, str(error))
            self._placed[method, tolerance] = found
        return self._placed[method, tolerance]

    def refusal(self) -> ValueError:
        """Say why nothing fits."""
        why = "; ".join(f"for {method!r}, {reason}" for method, reason in self._reasons.items())
        fixes = ["method='auto'"] * (self._options.method != "auto") + ["another partition"]
        fixes += ["another layout"] * (self._preparation.distances is not None)
        return ValueError(f"No verifier fits this circuit: {why}. Try {', or '.join(fixes)}.")

    def _compiled(self, draft: CutChoice) -> CutChoice:
        device, options, program = self._device, self._options, self._attach(draft)
        noise = VerifierNoise.of(program, device, is_noisy=options.is_noisy)
        wires = program.measured_wires if options.mitigates else ()
        misreading = sum(device.reported_error("measure", (wire,)) or 0 for wire in wires)
        return replace(
            draft, program=program, noise=noise, corrects=options.corrects, misreading=misreading
        )

    @cached_property
    def _qubits(self) -> tuple[int, ...]:
        """Those of the ideal circuit that either circuit touches."""
        places, touched = self._pair.places, used_qubits(self._pair.prepared)
        busy = {qubit for block in self._blocks for qubit in block.qubits}
        width = self._pair.ideal.num_qubits
        return tuple(q for q in range(width) if q in busy or places[q] in touched) or (0,)

    @cached_property
    def _cuts(self) -> list[Sides]:
        pair, blocks, partition = self._pair, self._blocks, self._options.partition
        qubits, width = self._qubits, pair.ideal.num_qubits
        if partition is None:
            placed, distances = (
                [pair.places[qubit] for qubit in qubits],
                self._preparation.distances,
            )
            coupled = None if distances is None else distances[np.ix_(placed, placed)] == 1
            firsts = promising_sides(blocks, qubits, coupled)
        elif partition[-1] >= width or len(partition) == width:
            raise ValueError(
                f"partition must list some but not all of the qubits 0 to {width - 1}; "
                f"got {list(partition)}."
            )
        else:
            firsts = [partition]
        return [
            (tuple(q for q in qubits if q in first), tuple(q for q in qubits if q not in first))
            for first in map(set, firsts)
        ]

    def _attach(self, choice: CutChoice) -> Program:
        pair, preparation, projects = self._pair, self._preparation, choice.method != "direct"
        compiler, (parts, names) = self._device.compiler, choice.verifier.template()
        moved = [
            replace(p, qubits=tuple(pair.places[q] for q in p.qubits)) for p in parts if p.qubits
        ]
        try:
            return attach_partitioned(compiler, preparation, moved, names, projects=projects)
        except PlacementError:
            room = compiler.num_qubits or 0
            if not parts[0].num_ancillas or pair.prepared.num_qubits + 2 > room:
                raise
        # The layout took no account of ancillas. Ask for one with a free qubit beside each side.
        anchors = [pair.places[qubit] for qubit in _far_from_cut(self._blocks, parts)]
        return attach_partitioned(
            compiler, self._device.prepare(pair.prepared, anchors), moved, names
        )


def _verifier(
    method: str, blocks: Sequence[Block], sides: Sides, tolerance: float, service: Service
) -> Verifier:
    first = frozenset(sides[0])
    if method == "direct":
        return DirectVerifier(
            blocks, sides, tolerance, SHOTS_A_CIRCUIT * ("circuit" in service.billed)
        )
    if method == "schmidt" or not any(block.crosses(first) for block in blocks):
        # With no crossing gate it just undoes each side.
        return SchmidtVerifier(blocks, sides, tolerance)
    return HadamardVerifier(blocks, sides, published=method == "published")


def _far_from_cut(blocks: Sequence[Block], parts: Sequence[Partition]) -> list[int]:
    """Return each side's qubit with the fewest partners, which is the likeliest to have room."""
    partners = [
        qubit for pair in {frozenset(b.qubits) for b in blocks if b.qubits[1:]} for qubit in pair
    ]
    return [min(part.qubits, key=partners.count) for part in parts]
