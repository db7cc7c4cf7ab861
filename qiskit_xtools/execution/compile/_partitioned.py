"""Compiling a readout in partitions, each on a region of the device that no gate leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, permutations

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import gate_groups, measured_qubits, used_qubits
from ..._utils import warn
from .._program import MeasurementCircuit, Preparation, Program
from ._compiler import Compiler
from ._coupling import restricted
from ._passes import run_transpiler
from ._readout_gates import BOUNDARY, past_boundary


def attach_partitioned(
    compiler: Compiler,
    preparation: Preparation,
    parts: Sequence[Partition],
    names: Sequence[str],
    *,
    projects: bool = True,
) -> Program:
    """Compile a readout whose partitions are each routed within a region of their own.

    An outcome has the bits of the partitions' qubits, and then the ancillas'. If it ``projects``,
    all that matters of the first is whether they are all 0.

    Raises:
        PlacementError: If the device has no such regions.
    """
    regions = _regions(compiler, preparation, parts)
    num_projected = sum(len(part.qubits) for part in parts)
    num_bits = sum(part.gates.num_qubits for part in parts)
    wires = tuple(wire for region in regions for wire in region)
    circuit = QuantumCircuit(len(wires), num_bits)
    qubits, projected, kept = iter(circuit.qubits), count(), count(num_projected)
    for part, region in zip(parts, regions, strict=True):
        on = list(islice(qubits, len(region)))
        bits = [*islice(projected, len(part.qubits)), *islice(kept, part.num_ancillas)]
        circuit.barrier(on, label=BOUNDARY)  # Or a compiler could cancel it against the state.
        circuit.compose(_compiled(compiler, part, region), on, bits, inplace=True)
    readout = MeasurementCircuit(circuit, wires, tuple(names), num_projected * projects)
    program = compiler.join(preparation, readout)
    if program.compiled is not None and len(parts) > 1:
        _warn_if_joined(program.compiled, num_bits, len(parts[0].qubits), num_projected)
    return program


def _regions(
    compiler: Compiler, preparation: Preparation, parts: Sequence[Partition]
) -> list[list[int]]:
    data_wires = [[preparation.wires[qubit] for qubit in part.qubits] for part in parts]
    needed = sum(part.num_ancillas for part in parts)
    every = set(range(compiler.num_qubits or preparation.circuit.num_qubits + needed))
    clean = every.difference(used_qubits(preparation.circuit), *data_wires)
    if compiler.distances is not None:
        return _connected_regions(compiler, parts, data_wires, clean)
    if len(clean) < needed:
        raise PlacementError(f"it takes {needed} ancillas, and {len(clean)} qubits are unused")
    spare = iter(sorted(clean))
    return [
        [*wires, *islice(spare, p.num_ancillas)] for p, wires in zip(parts, data_wires, strict=True)
    ]


def _compiled(compiler: Compiler, part: Partition, region: list[int]) -> QuantumCircuit:
    measured = MeasurementCircuit.measuring(range(part.gates.num_qubits), part.gates).circuit
    if compiler.target is None:
        return measured
    if compiler.distances is None:
        return compiler.translate(measured)
    pass_manager = compiler.preset(
        2,
        target=restricted(compiler.target, region),
        initial_layout=list(range(measured.num_qubits)),
        qubits_initially_zero=False,
    )
    return run_transpiler(pass_manager, measured)


def _warn_if_joined(whole: QuantumCircuit, num_bits: int, split: int, num_projected: int) -> None:
    """Check a circuit that the user's transpiler has routed as it saw fit."""
    after = whole.copy_empty_like()
    for _, step in past_boundary(whole):
        after.append(step, copy=False)
    first = whole.num_clbits - num_bits
    reads = {qubit: bit - first for bit, qubit in measured_qubits(after).items()}
    for group in gate_groups(after):
        bits = np.array([reads.get(qubit, num_projected) for qubit in group])
        if len(set(bits[bits < num_projected] < split)) > 1:
            warn(
                "The transpiler routed gates from one side of the cut to the other. The estimate "
                "holds, but to keep the sides apart, pass the backend as target too."
            )
            return


class PlacementError(ValueError):
    """The device has no room to keep the parts of a readout apart."""


@dataclass(frozen=True, eq=False)
class Partition:
    """Gates on some of a preparation's qubits and, after those, ancillas. All are measured."""

    gates: QuantumCircuit
    qubits: tuple[int, ...]

    @property
    def num_ancillas(self) -> int:
        """The qubits that must start in state 0."""
        return self.gates.num_qubits - len(self.qubits)


def _connected_regions(
    compiler: Compiler, parts: Sequence[Partition], data_wires: list[list[int]], clean: set[int]
) -> list[list[int]]:
    """Return each part's wires: its qubits, ancillas from ``clean``, and any that join them."""
    errors = []
    for order in permutations(range(len(parts))):  # One part may take what another needs.
        free, regions = set(range(compiler.num_qubits or 0)).difference(*data_wires), {}
        try:
            for index in order:
                regions[index] = _region(compiler, parts[index], data_wires[index], free, clean)
                free.difference_update(regions[index])
        except PlacementError as error:
            errors.append(error)
        else:
            return [regions[index] for index in range(len(parts))]
    raise errors[0]


def _region(
    compiler: Compiler, part: Partition, data_wires: list[int], free: set[int], clean: set[int]
) -> list[int]:
    from scipy.sparse import csgraph

    coupled = np.asarray(compiler.distances) == 1
    usable = np.isin(np.arange(len(coupled)), [*data_wires, *free])
    # A step onto a free wire costs more than any detour through the part's own.
    step_costs = np.where(np.isin(np.arange(len(coupled)), data_wires), 1, len(coupled))
    graph = (coupled & usable & usable[:, None]) * step_costs
    placed = dict(enumerate(data_wires))
    bridges: list[int] = []
    for group in gate_groups(part.gates):
        start = placed[group[0]]
        costs, previous = csgraph.dijkstra(graph, indices=start, return_predecessors=True)
        costs += compiler.errors.readout_in_swaps * len(coupled) if compiler.errors else 0
        for qubit in group[1:]:
            if qubit not in placed:
                spare = sorted((clean & free).difference(placed.values()), key=costs.__getitem__)
                if not spare or np.isinf(costs[spare[0]]):
                    raise PlacementError(
                        f"the side on device qubits {data_wires} has no unused qubit beside it "
                        "for its ancilla"
                    )
                placed[qubit] = spare[0]
            if np.isinf(costs[wire := placed[qubit]]):
                raise PlacementError(
                    f"device qubits {start} and {wire} are on one side, but are connected only "
                    "through the other"
                )
            while (wire := int(previous[wire])) >= 0:
                bridges.append(wire)
    return list(dict.fromkeys([*(placed[qubit] for qubit in sorted(placed)), *bridges]))
