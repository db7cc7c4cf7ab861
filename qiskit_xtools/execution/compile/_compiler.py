"""Compiling a preparation once, and each readout from where the preparation left its qubits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit, QuantumRegister
from qiskit.converters import circuit_to_dag
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target, generate_preset_pass_manager

from ..._circuits import (
    WidthError,
    decompose_name_clashes,
    fingerprint,
    first_unsupported,
    indexed_steps,
)
from ..._utils import MANY_ENTRIES, BoundedCache, digest, warn
from .._program import MeasurementCircuit, Preparation, Program, circuit_size
from ._coupling import dead_couplers, restoring_swaps, without_couplers
from ._folding import Folding, folded
from ._layout import LayoutErrors, with_links
from ._passes import (
    hiding_labels,
    keeping_labels,
    repeatable_synthesis,
    run_transpiler,
    translation_plugin,
)

_CACHED_INSTRUCTIONS = 6_000_000  # By hand: some hundreds of MB.
_LAYER_SECONDS = 1e-7  # About one of IBM's two-qubit gates, for a target that states no time.


@dataclass(frozen=True)
class CompileRules:
    """What a backend, or an old checkpoint, asks of compiling.

    Attributes:
        weighs_errors: Avoid dead couplers, and choose layouts by the errors that are reported.
        translation: The name of the backend's own translation plugin.
        noisy_labels: Gates with these labels must reach the backend as they are.
    """

    weighs_errors: bool = True
    translation: str | None = None
    noisy_labels: frozenset[str] = frozenset()

    @classmethod
    def of(cls, backends: Sequence[Any], noise_model: Any) -> CompileRules:
        """Return the rules of the first backend that has a plugin, and of an Aer noise model."""
        labels = frozenset(noise_model.noise_instructions if noise_model else ())
        return cls(True, next(filter(None, map(translation_plugin, backends)), None), labels)


class Compiler:
    """Turns circuits into programs for one target, remembering what it has compiled.

    Args:
        target: What the sampler can run, or ``None`` if that is unknown.
        transpiler: The user's replacement for the preset pass manager.
        rules: What else to keep to.
        whole_circuits: Give the transpiler each preparation and readout together. Without a
            target there is no other way to route the readout.

    Attributes:
        whole_target: As given.
        target: The same without the dead couplers.
        num_qubits: Its width, if it has one.
        distances: The couplers between each two wires, or ``None`` if all are neighbours.
        errors: What layouts are chosen by, if anything.
    """

    def __init__(
        self,
        target: Target | None,
        transpiler: Any,
        rules: CompileRules,
        *,
        whole_circuits: bool,
    ) -> None:
        self.whole_target, self.rules = target, rules
        self._dead = dead = dead_couplers(target) if target and rules.weighs_errors else set()
        self.target = target = without_couplers(target, dead) if dead else target
        self.num_qubits: int | None = None if target is None else target.num_qubits
        self._transpiler = transpiler
        self._whole_circuits = whole_circuits
        coupling = None if target is None else target.build_coupling_map()
        self.distances = None if coupling is None else coupling.distance_matrix
        is_weighed = rules.weighs_errors and self.distances is not None
        self.errors = (is_weighed and LayoutErrors(target)) or None
        self._compiled: BoundedCache[Any] = BoundedCache(_CACHED_INSTRUCTIONS, _weigh)
        self._dead_in_use: BoundedCache[list[list[int]]] = BoundedCache(MANY_ENTRIES)
        self._durations: BoundedCache[float] = BoundedCache(MANY_ENTRIES)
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

        preparation = self._compiled.get(key, build)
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
        placed = self._compiled.get((readout.key, wires), lambda: self._place(readout, wires))
        return Program(preparation, placed)

    def join(self, preparation: Preparation, readout: MeasurementCircuit) -> Program:
        """Put a readout that is already on the preparation's wires after it."""
        joined = Program(preparation, readout)
        if not self._whole_circuits:
            return joined
        whole = self._compiled.get(joined.key, lambda: self._compile_whole(joined))
        return Program(preparation, readout, whole)

    def amplified(self, program: Program, folding: Folding, *, fenced: bool) -> Program:
        """Return a program with its gates folded, and if ``fenced`` with barriers between them."""
        if folding.factor == 1 and not fenced:
            return program
        fold = partial(folded, folding=folding, target=self.target, fenced=fenced)
        plain, tag = program.preparation, (folding, "fenced") if fenced else folding
        # Where whole circuits are compiled, the preparation alone is not in the target's gates.
        in_plain = fold if program.compiled is None else partial(fold, target=None)
        preparation = self._compiled.get((plain.key, tag), lambda: plain.rewritten(in_plain, tag))
        if program.compiled is not None:
            whole = self._compiled.get((program.key, tag), partial(fold, program.compiled))
            return Program(preparation, program.readout, whole)
        readout = self._compiled.get(
            (program.readout.key, tag), lambda: program.rewritten(fold, preparation).readout
        )
        return Program(preparation, readout)

    def duration(self, program: Program) -> float:
        """Estimate the seconds that a program's preparation takes, or all of a whole circuit."""
        part: Any = program.preparation if program.compiled is None else program
        circuit = program.preparation.circuit if program.compiled is None else program.compiled
        return self._durations.get(part.key, lambda: _duration(circuit, self.whole_target))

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
        if wires is not None and not self._unsupported(step, self.target, wires):
            return QuantumCircuit(len(self.distances)).compose(step, wires), wires
        if wires is None and self._transpiler is not None:
            # Synthesised first, or the transpiler could borrow qubits that it takes to be 0.
            options = {"basis_gates": ["u", "cx"], "qubits_initially_zero": False}
            routed = self._compile(self._run(generate_preset_pass_manager(0, **options), step))
        else:
            layout = self._layout(step) if wires is None else list(wires)
            routed = self._run(
                self.preset(2, initial_layout=layout, qubits_initially_zero=False), step
            )
        starts = ends = list(range(step.num_qubits))
        if routed.layout is not None:
            starts = routed.layout.initial_index_layout(filter_ancillas=True)
            ends = routed.layout.final_index_layout()
        closed = QuantumCircuit(len(self.distances)).compose(routed)
        for pair in restoring_swaps(self.distances, dict(zip(ends, starts, strict=True))):
            closed.swap(*pair)
        return self.translate(closed), tuple(starts)

    def basis_state(self, wires: Sequence[int], bit: int, *, is_rotated: bool = False) -> Program:
        """Return the program that sets ``wires`` to ``bit`` and reads them, on exactly those.

        If it ``is_rotated``, it takes the pulses of a general rotation to do so.
        """
        gates, phase, turn = QuantumCircuit(len(wires)), Parameter("phase"), Parameter("turn")
        if is_rotated:
            gates.rz(phase, gates.qubits)
            gates.ry(turn, gates.qubits)
        elif bit:
            gates.x(gates.qubits)
        placed = self._place(MeasurementCircuit.measuring(wires, gates), tuple(wires))
        if is_rotated:  # Bound only now, or translating would drop the pulses.
            bound = placed.circuit.assign_parameters({phase: 0, turn: np.pi * bit})
            placed = replace(placed, circuit=bound)
        width = self.num_qubits or max(wires) + 1
        source = "idle", width
        idle = Preparation(QuantumCircuit(width), digest(*source), source, (), (), None)
        return Program(idle, placed)

    def translate(
        self, circuit: QuantumCircuit, wires: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """Rewrite a circuit on ``wires`` for the target. If it must, the result has all wires."""
        if self.target is None or not self._unsupported(circuit, self.target, wires):
            return circuit
        layout = None
        if self.distances is not None:
            whole = QuantumCircuit(len(self.distances), circuit.num_clbits)
            circuit, layout = whole.compose(circuit, wires), list(range(whole.num_qubits))
        pass_manager = self._pass_managers.get(
            "readout", lambda: self.preset(1, initial_layout=layout, qubits_initially_zero=False)
        )
        return self._run(pass_manager, circuit)

    def preset(self, level: int, **options: Any) -> Any:
        """Return Qiskit's pass manager for the target, with the backend's own plugin."""
        # Without couplers there is only translation to do, and optimising would reorder qubits.
        level = 0 if self.distances is None else level
        usual = {"target": self.target, "translation_method": self.rules.translation}
        stages = generate_preset_pass_manager(level, seed_transpiler=0, **usual | options)
        if self.distances is None and self.target is not None:
            stages.pre_translation = repeatable_synthesis(self.target)
        return stages

    def _run(self, transpiler: Any, circuit: QuantumCircuit) -> QuantumCircuit:
        return keeping_labels(self.rules.noisy_labels, partial(run_transpiler, transpiler), circuit)

    def _unsupported(
        self, circuit: QuantumCircuit, target: Target, wires: Sequence[int] | None = None
    ) -> str | None:
        return first_unsupported(hiding_labels(self.rules.noisy_labels, circuit)[0], target, wires)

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
        if self._whole_circuits:  # It has no layout yet.
            return []
        steps = indexed_steps(preparation.circuit)
        pairs = {frozenset(qubits) for step, qubits in steps if not step.is_directive()}
        return sorted(map(sorted, pairs.intersection(self._dead)))

    def _needs_compiling(self, circuit: QuantumCircuit) -> bool:
        if self.target is None:
            return self._transpiler is not None and not self._whole_circuits
        width = _checked_width(circuit, self.target)
        if circuit.num_qubits == width or circuit.layout is not None:
            return self._unsupported(circuit, self.whole_target) is not None
        # A narrow circuit with no layout fits by luck, and may have better qubits to go to.
        may_move = self._transpiler is not None or self.errors is not None
        return may_move or self._unsupported(circuit, self.target) is not None

    def _compile(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> QuantumCircuit:
        # Start from a circuit with no layout, so that any layout on the result is the new one.
        plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
        plain.compose(circuit, inplace=True, copy=False)
        if self._transpiler is None:
            # One that is in the target's gates already is only moved, and keeps every gate.
            is_native = self.errors and not (anchors or self._unsupported(plain, self.target))
            layout = self._layout(plain, anchors, as_it_is=bool(is_native))
            return self._run(self.preset(0 if is_native else 2, initial_layout=layout), plain)
        compiled = self._run(self._transpiler, plain)
        if self.target is not None and (found := self._unsupported(compiled, self.whole_target)):
            raise ValueError(
                f"The transpiler left {found}, which the target cannot run. Build the transpiler "
                "for the sampler's backend, or leave it out."
            )
        return compiled

    def _compile_whole(self, program: Program) -> QuantumCircuit:
        return self._run(self._transpiler, program.circuit())

    def _layout(
        self, circuit: QuantumCircuit, anchors: Sequence[int] = (), *, as_it_is: bool = False
    ) -> list[int] | None:
        """Choose qubits for a circuit and its readouts, or leave that to the pass manager."""
        if self.errors is not None:
            opening = self.preset(2, qubits_initially_zero=False).init
            return self.errors.layout(circuit if as_it_is else self._run(opening, circuit), anchors)
        # With no errors to go by, only keep the qubits together, if the couplers have room.
        distances = self.distances
        if distances is None or circuit.num_qubits == len(distances):
            return None
        room = np.isfinite(distances).sum(axis=1).max()
        if room < (circuit.num_qubits + len(anchors) if self._dead else len(distances)):
            return None
        if len(linked := with_links(circuit, anchors)) == len(circuit):
            return None
        layout = self._run(self.preset(1), linked).layout
        return layout.initial_index_layout(filter_ancillas=True)[: circuit.num_qubits]

    def _place(self, readout: MeasurementCircuit, wires: tuple[int, ...]) -> MeasurementCircuit:
        circuit = self.translate(readout.circuit, wires)
        if circuit is not readout.circuit and self.distances is not None:
            wires = tuple(range(circuit.num_qubits))
        is_same = circuit is readout.circuit and wires == readout.qubits
        return readout if is_same else MeasurementCircuit(circuit, wires)


def _checked_width(circuit: QuantumCircuit, target: Target) -> int:
    width = target.num_qubits or circuit.num_qubits
    if circuit.num_qubits > width:
        raise WidthError(
            f"The circuit has {circuit.num_qubits} qubits but the target has only {width}. "
            "Use a larger backend or a narrower circuit."
        )
    return width


def _duration(circuit: QuantumCircuit, target: Target | None) -> float:
    try:
        return float(circuit.estimate_duration(target))
    except (QiskitError, TypeError):  # There is no target, or it does not time every instruction.
        dag = circuit_to_dag(circuit, copy_operations=False)  # Far quicker than circuit.depth().
        dag.remove_all_ops_named("barrier")
        return _LAYER_SECONDS * dag.depth(recurse=True)


def _weigh(part: Preparation | MeasurementCircuit | QuantumCircuit) -> int:
    return circuit_size(getattr(part, "circuit", part))
