"""Giving each part of a readout a region of the device, so that no gate joins two parts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import rustworkx
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target


class PlacementError(ValueError):
    """The device has no room to keep the parts of a readout apart."""


@dataclass(frozen=True, eq=False)
class Part:
    """Gates on some of a preparation's qubits and, after those, ancillas. All are measured."""

    gates: QuantumCircuit
    qubits: tuple[int, ...]

    @property
    def num_ancillas(self) -> int:
        """The qubits that must start in state 0."""
        return self.gates.num_qubits - len(self.qubits)


def linked_groups(num_qubits: int, links: Iterable[Sequence[int]]) -> list[list[int]]:
    """Split qubits into the sets that ``links`` connect."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(num_qubits))
    graph.add_edges_from_no_data([(link[0], other) for link in links for other in link[1:]])
    return sorted(map(sorted, rustworkx.connected_components(graph)))


def gate_groups(circuit: QuantumCircuit) -> list[list[int]]:
    """Split a circuit's qubits into the sets that its gates connect."""
    gates = (step for step in circuit.data if not step.is_directive())
    links = ([circuit.find_bit(qubit).index for qubit in step.qubits] for step in gates)
    return linked_groups(circuit.num_qubits, links)


def choose_regions(
    parts: Sequence[Part], wires: Sequence[int], clean: set[int], coupled: np.ndarray
) -> list[list[int]]:
    """Return each part's wires: its qubits, its ancillas, and then any that it is routed through.

    Args:
        parts: What to place.
        wires: Where each of the preparation's qubits is.
        clean: The wires that are still in state 0.
        coupled: Whether each two wires are neighbours.
    """
    own = [[wires[qubit] for qubit in part.qubits] for part in parts]
    errors = []
    for order in permutations(range(len(parts))):  # One part may take what another needs.
        free, regions = set(range(len(coupled))).difference(*own), {}
        try:
            for index in order:
                regions[index] = _region(parts[index], own[index], free, clean, coupled)
                free.difference_update(regions[index])
        except PlacementError as error:
            errors.append(error)
        else:
            return [regions[index] for index in range(len(parts))]
    raise errors[0]


def restricted(target: Target, region: Sequence[int]) -> Target:
    """Return the part of a device on ``region``, whose qubits are numbered in that order."""
    number = {wire: index for index, wire in enumerate(region)}
    part = Target(num_qubits=len(region))
    for name in sorted(target.operation_names):
        operation = target.operation_from_name(name)
        kept = {
            wires and tuple(map(number.get, wires)): properties
            for wires, properties in target[name].items()
            if set(wires or ()) <= number.keys()
        }
        if kept and not isinstance(operation, type):
            part.add_instruction(operation, kept, name=name)
    return part


def _region(
    part: Part, own: list[int], free: set[int], clean: set[int], coupled: np.ndarray
) -> list[int]:
    from scipy.sparse import csgraph

    usable = np.isin(np.arange(len(coupled)), [*own, *free])
    # A step onto a free wire costs more than any detour through the part's own.
    tolls = np.where(np.isin(np.arange(len(coupled)), own), 1, len(coupled))
    graph = (coupled & usable & usable[:, None]) * tolls
    placed = dict(enumerate(own))
    bridges: list[int] = []
    for group in gate_groups(part.gates):
        start = placed[group[0]]
        costs, previous = csgraph.dijkstra(graph, indices=start, return_predecessors=True)
        for qubit in group[1:]:
            if qubit not in placed:
                spare = sorted((clean & free).difference(placed.values()), key=costs.__getitem__)
                if not spare or np.isinf(costs[spare[0]]):
                    raise PlacementError(
                        f"the side on device qubits {own} has no unused qubit beside it for its "
                        "ancilla"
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
