"""Compiling a preparation once, and each readout from where the preparation left its qubits."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import rustworkx
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from .._cache import BoundedCache, digest
from ._fingerprint import fingerprint
from ._impostors import open_impostors
from ._program import Preparation, Program, Readout, circuit_size
from ._targets import coupling_distances, first_unsupported, restoring_swaps

_CACHED_INSTRUCTIONS = 2_000_000

# A pass manager keeps state while it runs, and jobs on several threads may share one.
_COMPILING = threading.Lock()


class Compiler:
    """Turns circuits into programs for one target, remembering what it has compiled.

    Args:
        target: What the sampler can run, or ``None`` if that is unknown.
        transpiler: The user's replacement for the preset pass manager.
        whole_circuits: Give the transpiler each preparation and readout together. Without a
            target there is no other way to route the readout.
    """

    def __init__(self, target: Target | None, transpiler: Any, *, whole_circuits: bool) -> None:
        self._target = target
        self._transpiler = transpiler
        self._whole_circuits = whole_circuits
        self._distances = None if target is None else coupling_distances(target)
        self._preparations: BoundedCache[Preparation] = BoundedCache(_CACHED_INSTRUCTIONS, _weigh)
        self._readouts: BoundedCache[Readout] = BoundedCache(_CACHED_INSTRUCTIONS, _weigh)
        self._programs: BoundedCache[QuantumCircuit] = BoundedCache(
            _CACHED_INSTRUCTIONS, circuit_size
        )
        self._pass_managers: BoundedCache[Any] = BoundedCache(1)

    def prepare(self, circuit: QuantumCircuit) -> Preparation:
        """Compile a copy of a state preparation, unless it already suits the target."""
        key = digest(fingerprint(circuit), circuit.layout is None)
        return self._preparations.get(key, lambda: self._prepare(circuit, key))

    def attach(self, preparation: Preparation, readout: Readout) -> Program:
        """Put a readout after a preparation."""
        if self._whole_circuits:
            joined = Program(preparation, readout)
            whole = self._programs.get(joined.key, lambda: self._compile_whole(joined))
            return Program(preparation, readout, whole)
        wires = tuple(preparation.wires[qubit] for qubit in readout.qubits)
        placed = self._readouts.get((readout.key, wires), lambda: self._place(readout, wires))
        return Program(preparation, placed)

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
        step = open_impostors(step)
        if self._target is not None:
            _checked_width(step, self._target)
        if self._target is None or self._distances is None:
            return self.translate(step), tuple(range(step.num_qubits))
        if wires is not None and not first_unsupported(step, self._target, wires):
            return QuantumCircuit(len(self._distances)).compose(step, wires), wires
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
        closed = QuantumCircuit(len(self._distances)).compose(routed)
        for pair in restoring_swaps(self._distances, dict(zip(ends, starts, strict=True))):
            closed.swap(*pair)
        return self.translate(closed), tuple(starts)

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Rewrite a circuit that needs no routing in the target's gates."""
        placed = self._place(Readout(circuit, ()), tuple(range(circuit.num_qubits)))
        return placed.circuit

    def _prepare(self, circuit: QuantumCircuit, key: bytes) -> Preparation:
        plain = as_given(circuit, key)
        compiled, wires = plain.circuit, list(plain.wires)
        if self._needs_compiling(compiled):
            compiled = self._compile(compiled)
            if compiled.layout is not None:
                wires = compiled.layout.final_index_layout()[: circuit.num_qubits]
        distances = None
        if self._distances is not None:
            distances = self._distances[np.ix_(wires, wires)]
            if missing := len(self._distances) - compiled.num_qubits:
                compiled.add_register(QuantumRegister(missing))  # Routing may need them.
        return Preparation(compiled, key, plain.parameter_names, tuple(wires), distances)

    def _needs_compiling(self, circuit: QuantumCircuit) -> bool:
        if self._target is None:
            return self._transpiler is not None and not self._whole_circuits
        width = _checked_width(circuit, self._target)
        # A narrow circuit with no layout fits by luck, and the user's transpiler may move it.
        if self._transpiler is not None and circuit.num_qubits < width and circuit.layout is None:
            return True
        return first_unsupported(circuit, self._target) is not None

    def _compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        # Start from a circuit with no layout, so that any layout on the result is the new one.
        plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
        plain.compose(circuit, inplace=True, copy=False)
        if self._transpiler is None:
            layout = self._connected_layout(plain)
            return run_transpiler(self._preset(2, initial_layout=layout), plain)
        compiled = self._transpile(plain)
        if self._target is not None and (found := first_unsupported(compiled, self._target)):
            raise ValueError(
                f"The transpiler left {found}, which the target cannot run. Build the transpiler "
                "for the sampler's backend, or leave it out."
            )
        return compiled

    def _compile_whole(self, program: Program) -> QuantumCircuit:
        return self._transpile(program.circuit())

    def _transpile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return run_transpiler(self._transpiler, circuit)

    def _connected_layout(self, circuit: QuantumCircuit) -> list[int] | None:
        """Keep qubits that never interact close together, since a readout may join them."""
        distances = self._distances
        if distances is None or circuit.num_qubits == len(distances) or np.isinf(distances).any():
            return None
        linked = _with_parts_linked(circuit)
        if len(linked) == len(circuit):
            return None
        return run_transpiler(self._preset(1), linked).layout.initial_index_layout(
            filter_ancillas=True
        )

    def _place(self, readout: Readout, wires: tuple[int, ...]) -> Readout:
        target = self._target
        if target is None or not first_unsupported(readout.circuit, target, wires):
            return readout if wires == readout.qubits else Readout(readout.circuit, wires)
        if self._distances is None:
            circuit, layout = readout.circuit, None
        else:
            circuit = QuantumCircuit(len(self._distances), readout.circuit.num_clbits)
            circuit.compose(readout.circuit, wires, inplace=True)
            wires = tuple(range(circuit.num_qubits))
            layout = list(wires)
        pass_manager = self._pass_managers.get(
            "readout", lambda: self._preset(1, initial_layout=layout, qubits_initially_zero=False)
        )
        return Readout(run_transpiler(pass_manager, circuit), wires)

    def _preset(self, level: int, **options: Any) -> Any:
        # Without couplers there is only translation to do, and optimising would reorder qubits.
        level = 0 if self._distances is None else level
        return generate_preset_pass_manager(
            level, target=self._target, seed_transpiler=0, **options
        )


def as_given(circuit: QuantumCircuit, key: bytes) -> Preparation:
    """Return a copy of a state preparation, not compiled."""
    own = open_impostors(circuit).copy()
    own.metadata = {}  # It would travel with each job, and may not be serialisable.
    names = tuple(parameter.name for parameter in circuit.parameters)
    return Preparation(own, key, names, tuple(range(circuit.num_qubits)), None)


def _checked_width(circuit: QuantumCircuit, target: Target) -> int:
    width = target.num_qubits or circuit.num_qubits
    if circuit.num_qubits > width:
        raise ValueError(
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


def _with_parts_linked(circuit: QuantumCircuit) -> QuantumCircuit:
    """Append a CNOT between each two consecutive qubits that nothing connects yet."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(circuit.qubits)
    for step in circuit.data:
        if not step.is_directive():
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            graph.add_edges_from_no_data([(qubits[0], other) for other in qubits[1:]])
    linked = circuit.copy()
    for qubit in range(1, circuit.num_qubits):
        if not rustworkx.graph_has_path(graph, qubit - 1, qubit):
            graph.add_edge(qubit - 1, qubit, None)
            linked.cx(qubit - 1, qubit)
    return linked


def _weigh(part: Preparation | Readout) -> int:
    return circuit_size(part.circuit)
