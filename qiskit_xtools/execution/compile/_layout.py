"""Choosing the device's qubits for a circuit, by the errors of its gates and of its readout.

Qiskit's layout passes never see our measurements, which come later, and they average a qubit's
readout error with those of its gates. So they are given a skeleton of the circuit, with only its
two-qubit gates and measurements, on a target that has only those errors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Clbit, Measure, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import CXGate
from qiskit.transpiler import InstructionProperties, Target, generate_preset_pass_manager

from ..._circuits import gate_groups, linked_groups, reported_errors, used_qubits
from ._passes import run_transpiler

# By hand: a qubit or coupler with this many times the median error is worth routing again to avoid.
_OUTLIER = 8
_CNOTS_A_SWAP = 3
_MOST_ERROR = 0.99  # Below 1, which would mean a dead coupler.

Couplers = dict[Any, float]  # The error of each pair of qubits.


class LayoutErrors:
    """A target's errors, as they bear on a layout.

    Attributes:
        qubits: That of reading each qubit, with one pulse before.
        couplers: That of the best gate between two qubits, with one pulse on each.
    """

    def __init__(self, target: Target) -> None:
        pulses, readout = np.zeros((2, target.num_qubits))
        gates: Couplers = {}
        for _, wires, error in reported_errors(target, 2):
            pair = min(wires), max(wires)
            gates[pair] = min(gates.get(pair, 1), error)
        for name, wires, error in reported_errors(target, 1):
            if name == "measure":
                readout[wires] = error
            elif not name.startswith(("measure", "reset")):
                pulses[wires] = max(pulses[wires], error)
        self.qubits = np.minimum(readout + pulses, _MOST_ERROR)
        self.couplers = {
            pair: min(error + pulses[list(pair)].sum(), _MOST_ERROR)
            for pair, error in gates.items()
        }

    def __bool__(self) -> bool:
        return bool(self.couplers and (self.qubits.any() or any(self.couplers.values())))

    @property
    def readout_in_swaps(self) -> np.ndarray:
        """Each qubit's readout error, as the number of swaps that would do as much harm."""
        return self.qubits / (_CNOTS_A_SWAP * np.median([*self.couplers.values()]) or 1)

    def layout(self, circuit: QuantumCircuit, anchors: Sequence[int] = ()) -> list[int] | None:
        """Place a circuit of one- and two-qubit gates, with a free qubit beside each anchor."""
        skeleton, joined = _skeleton(circuit), self._largest_group(self.couplers)
        room, is_narrow = len(joined), circuit.num_qubits < len(self.qubits)
        if max(map(len, gate_groups(skeleton))) > room:
            return None
        if not is_narrow or circuit.num_qubits + len(anchors) > room:
            read = sorted(range(circuit.num_qubits) if is_narrow else used_qubits(circuit))
            return _layout_of(self._best(_measured(skeleton, read), self.couplers))
        couplers = {pair: error for pair, error in self.couplers.items() if pair[0] in joined}
        linked, skeleton = (
            _measured(each, range(each.num_qubits))
            for each in (with_links(skeleton, anchors), skeleton)
        )
        best = self._best(linked, couplers)
        layout = _layout_of(best)[: circuit.num_qubits]
        if anchors or len(linked) == len(skeleton) or "swap" not in best.count_ops():
            return layout
        # The links do not fit. They are only a guess, so the real gates must not pay for them.
        if "swap" not in (kept := self._routed(skeleton, couplers, layout)).count_ops():
            return layout
        return _layout_of(min(kept, self._best(skeleton, couplers), key=self._total_error))

    def _largest_group(self, couplers: Couplers) -> list[int]:
        return max(linked_groups(len(self.qubits), couplers), key=len)

    def _best(self, skeleton: QuantumCircuit, couplers: Couplers) -> QuantumCircuit:
        """Route a skeleton, and again without the outliers if it came to lie on any."""
        worst_qubit, worst_coupler = (
            _OUTLIER * np.median(errors) for errors in (self.qubits, [*couplers.values()])
        )
        good = {
            pair: error
            for pair, error in couplers.items()
            if error <= worst_coupler and self.qubits[list(pair)].max() <= worst_qubit
        }
        routed = self._routed(skeleton, couplers)
        is_clear = all(wires in good for _, wires in _steps(routed) if len(wires) == 2)
        if is_clear or skeleton.num_qubits > len(self._largest_group(good)):
            return routed
        return min(routed, self._routed(skeleton, good), key=self._total_error)

    def _routed(
        self, skeleton: QuantumCircuit, couplers: Couplers, layout: list[int] | None = None
    ) -> QuantumCircuit:
        target = Target(num_qubits=len(self.qubits))
        both_ways = couplers | {pair[::-1]: error for pair, error in couplers.items()}
        singles = {(wire,): error for wire, error in enumerate(self.qubits.tolist())}
        for operation, errors in ((CXGate(), both_ways), (Measure(), singles)):
            properties = {on: InstructionProperties(error=e) for on, e in sorted(errors.items())}
            target.add_instruction(operation, properties)
        stages = generate_preset_pass_manager(
            2, target=target, seed_transpiler=0, initial_layout=layout
        )
        stages.init = stages.translation = stages.optimization = stages.scheduling = None
        return run_transpiler(stages, skeleton)

    def _total_error(self, routed: QuantumCircuit) -> float:
        return sum(
            self.couplers[wires] * (_CNOTS_A_SWAP if name == "swap" else 1)
            if len(wires) == 2
            else self.qubits[wires]
            for name, wires in _steps(routed)
        )


def with_links(circuit: QuantumCircuit, anchors: Sequence[int]) -> QuantumCircuit:
    """Add gates that keep separate groups of qubits together, since a readout may join them."""
    linked = circuit.copy()
    for lowest, *_ in gate_groups(circuit)[1:]:
        linked.cx(lowest - 1, lowest)
    for anchor in anchors:
        linked.add_register(spare := QuantumRegister(1))
        linked.cx(anchor, spare[0])
    return linked


def _skeleton(circuit: QuantumCircuit) -> QuantumCircuit:
    skeleton = QuantumCircuit(circuit.num_qubits, circuit.num_qubits)
    for name, wires in _steps(circuit):
        if len(wires) == 2:
            skeleton.cx(*wires)
        elif name == "reset":  # It reads the qubit, as the measurement that it follows did.
            skeleton.measure(wires, wires)
    return skeleton


def _steps(
    circuit: QuantumCircuit, outer: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield each operation's name and its qubits in rising order, inside control flow too."""
    place = dict(zip(circuit.qubits, outer or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        wires = [place[qubit] for qubit in step.qubits]
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from _steps(block, wires)
        elif not step.is_directive():
            yield step.name, tuple(sorted(wires))


def _measured(skeleton: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    measured = skeleton.copy()
    measured.add_bits([Clbit() for _ in range(skeleton.num_qubits - skeleton.num_clbits)])
    for qubit in qubits:
        measured.measure(qubit, qubit)
    return measured


def _layout_of(routed: QuantumCircuit) -> list[int]:
    return routed.layout.initial_index_layout(filter_ancillas=True)
