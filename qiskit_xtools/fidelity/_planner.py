"""Finding the best cut for each method, compiling its template, and ranking the methods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from .._circuits import fingerprint, used_qubits
from .._utils import BoundedCache
from ..execution import (
    Device,
    Partition,
    PlacementError,
    Preparation,
    Program,
    attach_partitioned,
)
from ._choice import HOPELESS, CutChoice, Goal, PlanOptions, Sides
from ._extrapolation import VerifierNoise, best_fidelity
from ._inputs import Pair
from ._methods import METHODS, Method
from ._partition import promising_sides
from .direct import UnsimulableError
from .verifiers import Block, WideConeError, blocks_of

_CACHED_PLANS = 64  # Each holds compiled templates. VQD needs one for each earlier state.


class Planner:
    """Finds the choices that the device has room for, and remembers them."""

    def __init__(self, device: Device, options: PlanOptions) -> None:
        self._device, self._options = device, options
        self._searches: BoundedCache[_Search] = BoundedCache(_CACHED_PLANS)

    def choices(
        self, pair: Pair, goal: Goal, *, every: bool = False, only: Method | None = None
    ) -> list[CutChoice]:
        """Return the best choice, and then one for each other method that was worked out.

        Unless ``every`` method is wanted, one that cannot win is left out.
        """
        device, options = self._device, self._options
        preparation = device.prepare(pair.prepared)
        if taken := [name for name in preparation.parameter_names if name.startswith("cut_term[")]:
            raise ValueError(f"The parameter name {taken[0]!r} is reserved. Rename it.")
        key = preparation.key, preparation.fingerprint, fingerprint(pair.ideal), pair.places
        search = self._searches.get(key, lambda: _Search(device, options, pair, preparation))
        names = options.auto_methods if options.method == "auto" else [options.method]
        found: list[CutChoice] = []
        for method in [only] if only else [METHODS[name] for name in names]:
            found += method.choices(search, goal, [] if every else found)
            if found and method.has_no_rival(search) and not every:
                break
        if not found:
            raise search.refusal()
        found.sort(key=lambda choice: choice.rank(goal))
        return [c for at, c in enumerate(found) if all(c.method != b.method for b in found[:at])]


class _Search:
    """A :class:`Search`, whose cuts and verifiers are each worked out when first wanted."""

    def __init__(
        self, device: Device, options: PlanOptions, pair: Pair, preparation: Preparation
    ) -> None:
        self._device, self.options, self.service = device, options, device.service
        self._pair, self._preparation = pair, preparation
        self.blocks: Sequence[Block] = blocks_of(pair.ideal)
        self._drafts: dict[tuple[Method, float], list[CutChoice]] = {}
        self._placed: dict[tuple[Method, float], list[CutChoice]] = {}
        self._reasons: dict[str, str] = {}

    def drafts(self, method: Method, tolerance: float) -> list[CutChoice]:
        if (method, tolerance) not in self._drafts:
            drafts = []
            for sides in method.cuts(self, tolerance):
                try:
                    verifier = method.verifier(self, sides, tolerance)
                except (WideConeError, UnsimulableError) as error:
                    self._reasons.setdefault(method.name, str(error))
                else:
                    drafts.append(CutChoice(method.name, sides, verifier, self.options.is_noisy))
            self._drafts[method, tolerance] = sorted(drafts, key=attrgetter("cost"))
        return self._drafts[method, tolerance]

    def placed(self, method: Method, tolerance: float) -> list[CutChoice]:
        if (method, tolerance) not in self._placed:
            found = []
            for draft in self.drafts(method, tolerance):
                try:
                    found.append(draft if draft.cost > HOPELESS else self._compiled(draft))
                    break
                except ValueError as error:  # A transpiler alone shows no target to check by.
                    self._reasons.setdefault(method.name, str(error))
            self._placed[method, tolerance] = found
        return self._placed[method, tolerance]

    def refusal(self) -> ValueError:
        """Say why nothing fits."""
        why = "; ".join(f"for {method!r}, {reason}" for method, reason in self._reasons.items())
        fixes = ["method='auto'"] * (self.options.method != "auto") + ["another partition"]
        fixes += ["another layout"] * (self._preparation.distances is not None)
        return ValueError(f"No verifier fits this circuit: {why}. Try {', or '.join(fixes)}.")

    def _compiled(self, draft: CutChoice) -> CutChoice:
        device, options, program = self._device, self.options, self._attach(draft)
        noise = VerifierNoise.of(program, device, is_noisy=options.is_noisy)
        is_weighed = options.mitigates and options.weighs_readout
        errors = [device.reported_error("measure", (w,)) or 0 for w in program.measured_wires]
        return replace(
            draft,
            program=program,
            noise=noise,
            corrects=options.corrects,
            mitigates=options.mitigates,
            readout_errors=np.array(errors) * is_weighed,
            fidelity=self._best_fidelity,
        )

    @cached_property
    def _best_fidelity(self) -> float:
        return best_fidelity(self._preparation, self._device) if self.options.is_noisy else 1.0

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        places, touched = self._pair.places, used_qubits(self._pair.prepared)
        busy = {qubit for block in self.blocks for qubit in block.qubits}
        width = self._pair.ideal.num_qubits
        return tuple(q for q in range(width) if q in busy or places[q] in touched) or (0,)

    @cached_property
    def cuts(self) -> list[Sides]:
        pair, blocks, partition = self._pair, self.blocks, self.options.partition
        qubits, width = self.qubits, pair.ideal.num_qubits
        if not isinstance(partition, tuple):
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
        pair, preparation, projects = self._pair, self._preparation, choice.verifier.projects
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
        anchors = [pair.places[qubit] for qubit in _far_from_cut(self.blocks, parts)]
        return attach_partitioned(
            compiler, self._device.prepare(pair.prepared, anchors), moved, names
        )


def _far_from_cut(blocks: Sequence[Block], parts: Sequence[Partition]) -> list[int]:
    """Return each side's qubit with the fewest partners, which is the likeliest to have room."""
    partners = [
        qubit for pair in {frozenset(b.qubits) for b in blocks if b.qubits[1:]} for qubit in pair
    ]
    return [min(part.qubits, key=partners.count) for part in parts]
