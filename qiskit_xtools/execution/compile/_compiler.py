"""Compiling a preparation once, and each readout from where the preparation left its qubits."""

from __future__ import annotations

import threading
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from ..._circuits import (
    WidthError,
    decompose_name_clashes,
    fingerprint,
    first_unsupported,
    gate_groups,
)
from ..._utils import BoundedCache, digest, warn
from .._program import MeasurementCircuit, Preparation, Program, circuit_size
from ._coupling import coupling_distances, restoring_swaps, without_couplers
from ._rewriting import Folding, folded, rewritten, rewritten_preparation

_CACHED_INSTRUCTIONS = 2_000_000

# A pass manager keeps state while it runs, and jobs on several threads may share one.
_COMPILING = threading.Lock()


class Compiler:
    """Turns circuits into programs for one target, remembering what it has compiled.

    Args:
        target: What the sampler can run, or ``None`` if that is unknown.
        transpiler: The user's replacement for the preset pass manager.
        dead: Couplers to avoid.
        whole_circuits: Give the transpiler each preparation and readout together. Without a
            target there is no other way to route the readout.

    Attributes:
        whole_target: As given.
        target: The same without the dead couplers.
        num_qubits: Its width, if it has one.
        distances: The couplers between each two wires, or ``None`` if all are neighbours.
    """

    def __init__(
        self,
        target: Target | None,
        transpiler: Any,
        dead: Collection[frozenset[int]] = (),
        *,
        whole_circuits: bool,
    ) -> None:
        self.whole_target, self._dead = target, dead
        self.target = target = without_couplers(target, dead) if dead else target
        self.num_qubits: int | None = None if target is None else target.num_qubits
        self._transpiler = transpiler
        self._whole_circuits = whole_circuits
        self.distances = None if target is None else coupling_distances(target)
        self._preparations: BoundedCache[Preparation] = BoundedCache(_CACHED_INSTRUCTIONS, _weigh)
        self._readouts: BoundedCache[MeasurementCircuit] = BoundedCache(
            _CACHED_INSTRUCTIONS, _weigh
        )
        self._programs: BoundedCache[QuantumCircuit] = BoundedCache(
            _CACHED_INSTRUCTIONS, circuit_size
        )
        self._dead_in_use: BoundedCache[list[list[int]]] = BoundedCache(1024)
        self._pass_managers: BoundedCache[Any] = BoundedCache(1)

    def prepare(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> Preparation:
        """Compile a copy of a state preparation, unless it already suits the target."""
        key = digest(fingerprint(circuit), circuit.layout is None, anchors)

        def build() -> Preparation:
            plain = decompose_name_clashes(circuit).copy()
            plain.metadata = {}  # It would travel with each job, and may not be serialisable.
            names = tuple(parameter.name for parameter in circuit.parameters)
            source, wires = ("circuit", circuit.copy(), anchors), tuple(range(circuit.num_qubits))
            return self._prepare(Preparation(plain, key, source, names, wires, None), anchors)

        preparation = self._preparations.get(key, build)
        if self._dead and (used := self._dead_in_use.get(key, lambda: self._dead_in(preparation))):
            warn(
                f"The circuit has a gate between qubits {used[0]}, whose coupler the device "
                "reports as broken, so its results mean little. Pass the circuit before it is "
                "transpiled, and no transpiler, or choose another layout."
            )
        return preparation

    def attach(self, preparation: Preparation, readout: MeasurementCircuit) -> Program:
        """Put a readout after a preparation."""
        if self._whole_circuits:
            return self.join(preparation, readout)
        wires = tuple(preparation.wires[qubit] for qubit in readout.qubits)
        placed = self._readouts.get((readout.key, wires), lambda: self._place(readout, wires))
        return Program(preparation, placed)

    def join(self, preparation: Preparation, readout: MeasurementCircuit) -> Program:
        """Put a readout that is already on the preparation's wires after it."""
        joined = Program(preparation, readout)
        if not self._whole_circuits:
            return joined
        whole = self._programs.get(joined.key, lambda: self._compile_whole(joined))
        return Program(preparation, readout, whole)

    def amplified(self, program: Program, folding: Folding) -> Program:
        """Return a program with its gates folded, so that they are noisier."""
        if folding.factor == 1:
            return program
        fold, plain = partial(folded, folding=folding, target=self.target), program.preparation
        # Where whole circuits are compiled, the preparation alone is not in the target's gates.
        in_plain = fold if program.compiled is None else partial(fold, target=None)
        preparation = self._preparations.get(
            (plain.key, folding), lambda: rewritten_preparation(plain, in_plain, folding)
        )
        if program.compiled is not None:
            compiled = program.compiled
            whole = self._programs.get((program.key, folding), lambda: fold(compiled))
            return Program(preparation, program.readout, whole)
        readout = self._readouts.get(
            (program.readout.key, folding), lambda: rewritten(program, fold, preparation).readout
        )
        return Program(preparation, readout)

    def compile_in_place(
        self, step: QuantumCircuit, wires: tuple[int, ...] | None
    ) -> tuple[QuantumCircuit, tuple[int, ...]]:
        """Compile a step that may act on any state, and that leaves each qubit where it found it.

        Args:
            step: The circuit.
            wires: Where its qubits are, or ``None`` to choose.

        Returns:
            The compiled step, and where its qubits are.
        """
        step = decompose_name_clashes(step)
        if self.target is not None:
            _checked_width(step, self.target)
        if self.target is None or self.distances is None:
            return self.translate(step), tuple(range(step.num_qubits))
        if wires is not None and not first_unsupported(step, self.target, wires):
            return QuantumCircuit(len(self.distances)).compose(step, wires), wires
        if wires is None and self._transpiler is not None:
            # Synthesised first, or the transpiler could borrow qubits that it takes to be 0.
            options = {"basis_gates": ["u", "cx"], "qubits_initially_zero": False}
            routed = self._compile(run_transpiler(generate_preset_pass_manager(0, **options), step))
        else:
            layout = self._connected_layout(step) if wires is None else list(wires)
            routed = run_transpiler(
                self._preset(2, initial_layout=layout, qubits_initially_zero=False), step
            )
        starts = ends = list(range(step.num_qubits))
        if routed.layout is not None:
            starts = routed.layout.initial_index_layout(filter_ancillas=True)
            ends = routed.layout.final_index_layout()
        closed = QuantumCircuit(len(self.distances)).compose(routed)
        for pair in restoring_swaps(self.distances, dict(zip(ends, starts, strict=True))):
            closed.swap(*pair)
        return self.translate(closed), tuple(starts)

    def basis_state(self, wires: Sequence[int], bit: int) -> Program:
        """Return the program that sets ``wires`` to ``bit`` and reads them, on exactly those."""
        gates = QuantumCircuit(len(wires))
        if bit:
            gates.x(gates.qubits)
        width = self.num_qubits or max(wires) + 1
        source = "idle", width
        idle = Preparation(QuantumCircuit(width), digest(*source), source, (), (), None)
        return Program(idle, self._place(MeasurementCircuit.measuring(wires, gates), tuple(wires)))

    def translate(
        self, circuit: QuantumCircuit, wires: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """Rewrite a circuit on ``wires`` for the target. If it must, the result has all wires."""
        if self.target is None or not first_unsupported(circuit, self.target, wires):
            return circuit
        layout = None
        if self.distances is not None:
            whole = QuantumCircuit(len(self.distances), circuit.num_clbits)
            circuit, layout = whole.compose(circuit, wires), list(range(whole.num_qubits))
        pass_manager = self._pass_managers.get(
            "readout", lambda: self._preset(1, initial_layout=layout, qubits_initially_zero=False)
        )
        return run_transpiler(pass_manager, circuit)

    def _prepare(self, plain: Preparation, anchors: Sequence[int]) -> Preparation:
        compiled, wires = plain.circuit, list(plain.wires)
        if anchors or self._needs_compiling(compiled):
            compiled = self._compile(compiled, anchors)
            if compiled.layout is not None:
                wires = compiled.layout.final_index_layout()[: len(wires)]
        distances = None
        if self.distances is not None:
            distances = self.distances[np.ix_(wires, wires)]
            if missing := len(self.distances) - compiled.num_qubits:
                compiled.add_register(QuantumRegister(missing))  # Routing may need them.
        return replace(plain, circuit=compiled, wires=tuple(wires), distances=distances)

    def _dead_in(self, preparation: Preparation) -> list[list[int]]:
        circuit = preparation.circuit
        if self._whole_circuits:  # It has no layout yet.
            return []
        gates = (step for step in circuit.data if len(step.qubits) == 2 and not step.is_directive())
        pairs = {
            frozenset(circuit.find_bit(qubit).index for qubit in step.qubits) for step in gates
        }
        return sorted(map(sorted, pairs.intersection(self._dead)))

    def _needs_compiling(self, circuit: QuantumCircuit) -> bool:
        if self.target is None:
            return self._transpiler is not None and not self._whole_circuits
        width = _checked_width(circuit, self.target)
        # A narrow circuit with no layout fits by luck, and the user's transpiler may move it.
        if self._transpiler is not None and circuit.num_qubits < width and circuit.layout is None:
            return True
        # One with no layout that lands on a dead coupler was not put there on purpose.
        accepted = self.target if circuit.layout is None and circuit.num_qubits < width else None
        return first_unsupported(circuit, accepted or self.whole_target) is not None

    def _compile(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> QuantumCircuit:
        # Start from a circuit with no layout, so that any layout on the result is the new one.
        plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
        plain.compose(circuit, inplace=True, copy=False)
        if self._transpiler is None:
            layout = self._connected_layout(plain, anchors)
            return run_transpiler(self._preset(2, initial_layout=layout), plain)
        compiled = run_transpiler(self._transpiler, plain)
        if self.target is not None and (found := first_unsupported(compiled, self.whole_target)):
            raise ValueError(
                f"The transpiler left {found}, which the target cannot run. Build the transpiler "
                "for the sampler's backend, or leave it out."
            )
        return compiled

    def _compile_whole(self, program: Program) -> QuantumCircuit:
        return run_transpiler(self._transpiler, program.circuit())

    def _connected_layout(
        self, circuit: QuantumCircuit, anchors: Sequence[int] = ()
    ) -> list[int] | None:
        """Keep qubits that never interact close together, since a readout may join them."""
        distances = self.distances
        if distances is None or circuit.num_qubits == len(distances):
            return None
        room = np.isfinite(distances).sum(axis=1).max()
        if room < (circuit.num_qubits + len(anchors) if self._dead else len(distances)):
            return None
        linked = circuit.copy()
        for lowest, *_ in gate_groups(circuit)[1:]:
            linked.cx(lowest - 1, lowest)
        for anchor in anchors:
            linked.add_register(spare := QuantumRegister(1))
            linked.cx(anchor, spare[0])
        if len(linked) == len(circuit):
            return None
        layout = run_transpiler(self._preset(1), linked).layout
        return layout.initial_index_layout(filter_ancillas=True)[: circuit.num_qubits]

    def _place(self, readout: MeasurementCircuit, wires: tuple[int, ...]) -> MeasurementCircuit:
        circuit = self.translate(readout.circuit, wires)
        if circuit is not readout.circuit and self.distances is not None:
            wires = tuple(range(circuit.num_qubits))
        is_same = circuit is readout.circuit and wires == readout.qubits
        return readout if is_same else MeasurementCircuit(circuit, wires)

    def _preset(self, level: int, **options: Any) -> Any:
        # Without couplers there is only translation to do, and optimising would reorder qubits.
        level = 0 if self.distances is None else level
        return generate_preset_pass_manager(level, target=self.target, seed_transpiler=0, **options)


def _checked_width(circuit: QuantumCircuit, target: Target) -> int:
    width = target.num_qubits or circuit.num_qubits
    if circuit.num_qubits > width:
        raise WidthError(
            f"The circuit has {circuit.num_qubits} qubits but the target has only {width}. "
            "Use a larger backend or a narrower circuit."
        )
    return width


def run_transpiler(transpiler: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    try:
        with _COMPILING:
            return transpiler.run(circuit)
    except (TranspilerError, TypeError) as error:
        fix = " Some gates compile only once their parameters are bound." * bool(circuit.parameters)
        raise ValueError(f"The circuit cannot be compiled for the target: {error}{fix}") from error


def _weigh(part: Preparation | MeasurementCircuit) -> int:
    return circuit_size(part.circuit)
