"""Choosing the cut and the method, and compiling their template."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from .._circuits import fingerprint, used_qubits
from .._utils import BoundedCache
from ..execution import Device, Partition, PlacementError, Preparation, Program, attach_partitioned
from ._inputs import Pair
from ._partition import promising_sides
from .verifiers import (
    Block,
    HadamardVerifier,
    SchmidtVerifier,
    Verifier,
    WideConeError,
    blocks_of,
    shots_for,
)

_CACHED_PLANS = 64


@dataclass(frozen=True, eq=False)
class CutChoice:
    """A method on a cut, whose sides list qubits of the ideal circuit."""

    method: str
    sides: tuple[tuple[int, ...], tuple[int, ...]]
    verifier: Verifier

    @cached_property
    def cost(self) -> float:
        """The shots for a typical guarantee, by which choices are ranked."""
        return shots_for(self.verifier.strata, 0.01, 0.05)


class Planner:
    """Finds the cheapest choice that the device has room for."""

    def __init__(self, device: Device, method: str, partition: tuple[int, ...] | None) -> None:
        self._device, self._method, self._partition = device, method, partition
        self._plans: BoundedCache[tuple[CutChoice, Program | None]] = BoundedCache(_CACHED_PLANS)

    def plan(self, pair: Pair) -> tuple[CutChoice, Program | None]:
        """Return the choice, and its program unless no number of shots could pay for it."""
        preparation = self._device.prepare(pair.prepared)
        key = preparation.key, preparation.fingerprint, fingerprint(pair.ideal), pair.places
        return self._plans.get(key, lambda: self._plan(pair, preparation))

    def _plan(self, pair: Pair, preparation: Preparation) -> tuple[CutChoice, Program | None]:
        blocks, choices = blocks_of(pair.ideal), []
        reasons: dict[str, ValueError] = {}
        for sides in self._cuts(pair, blocks, preparation):
            for method in ("schmidt", "hadamard") if self._method == "auto" else (self._method,):
                try:
                    choices.append(CutChoice(method, sides, _verifier(method, blocks, sides)))
                except WideConeError as error:
                    reasons.setdefault(method, error)
        for choice in sorted(choices, key=attrgetter("cost")):
            if choice.cost > 1e30:
                return choice, None
            try:
                return choice, self._attach(choice, pair, preparation, blocks)
            except PlacementError as error:
                reasons.setdefault(choice.method, error)
        why = "; ".join(f"for {method!r}, {reason}" for method, reason in reasons.items())
        fixes = ["method='auto'"] * (self._method != "auto") + ["another partition"]
        fixes += ["another layout"] * (preparation.distances is not None)
        raise ValueError(f"No verifier fits this circuit: {why}. Try {', or '.join(fixes)}.")

    def _cuts(
        self, pair: Pair, blocks: Sequence[Block], preparation: Preparation
    ) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        touched, width = used_qubits(pair.prepared), pair.ideal.num_qubits
        busy = {qubit for block in blocks for qubit in block.qubits}
        qubits = [q for q in range(width) if q in busy or pair.places[q] in touched] or [0]
        if self._partition is None:
            placed, distances = [pair.places[qubit] for qubit in qubits], preparation.distances
            coupled = None if distances is None else distances[np.ix_(placed, placed)] == 1
            firsts = promising_sides(blocks, qubits, coupled)
        elif self._partition[-1] >= width or len(self._partition) == width:
            raise ValueError(
                f"partition must list some but not all of the qubits 0 to {width - 1}; "
                f"got {list(self._partition)}."
            )
        else:
            firsts = [self._partition]
        for first in map(set, firsts):
            yield tuple(q for q in qubits if q in first), tuple(q for q in qubits if q not in first)

    def _attach(
        self, choice: CutChoice, pair: Pair, preparation: Preparation, blocks: Sequence[Block]
    ) -> Program:
        compiler, (parts, names) = self._device.compiler, choice.verifier.template()
        if taken := set(names).intersection(preparation.parameter_names):
            raise ValueError(f"The parameter name {min(taken)!r} is reserved. Rename it.")
        moved = [
            replace(p, qubits=tuple(pair.places[q] for q in p.qubits)) for p in parts if p.qubits
        ]
        try:
            return attach_partitioned(compiler, preparation, moved, names)
        except PlacementError:
            room = compiler.num_qubits or 0
            if not parts[0].num_ancillas or pair.prepared.num_qubits + 2 > room:
                raise
        # The layout took no account of ancillas. Ask for one with a free qubit beside each side.
        anchors = [pair.places[qubit] for qubit in _far_from_cut(blocks, parts)]
        return attach_partitioned(
            compiler, self._device.prepare(pair.prepared, anchors), moved, names
        )


def _verifier(method: str, blocks: Sequence[Block], sides: Sequence[tuple[int, ...]]) -> Verifier:
    first = frozenset(sides[0])
    if method == "schmidt" or not any(block.crosses(first) for block in blocks):
        return SchmidtVerifier(blocks, sides)  # With no crossing gate it just undoes each side.
    return HadamardVerifier(blocks, sides, published=method == "published")


def _far_from_cut(blocks: Sequence[Block], parts: Sequence[Partition]) -> list[int]:
    """Return each side's qubit with the fewest partners, which is the likeliest to have room."""
    partners = [
        qubit for pair in {frozenset(b.qubits) for b in blocks if b.qubits[1:]} for qubit in pair
    ]
    return [min(part.qubits, key=partners.count) for part in parts]
