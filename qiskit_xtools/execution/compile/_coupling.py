"""Distances and swaps along a target's couplers, and the part of a target on some qubits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import rustworkx
from qiskit.transpiler import Target


def coupling_distances(target: Target) -> np.ndarray | None:
    """Count the couplers between each two qubits, or return ``None`` if all are neighbours."""
    coupling = target.build_coupling_map()
    if coupling is None:
        return None
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(target.num_qubits))
    graph.add_edges_from_no_data(list(coupling.get_edges()))
    return rustworkx.graph_distance_matrix(graph, null_value=np.inf)


def restoring_swaps(distances: np.ndarray, moves: dict[int, int]) -> list[tuple[int, int]]:
    """Find swaps along couplers that take the qubit on each key of ``moves`` to its value."""
    if all(source == destination for source, destination in moves.items()):
        return []
    graph = rustworkx.PyGraph.from_adjacency_matrix((distances == 1).astype(float))
    return list(rustworkx.graph_token_swapper(graph, moves, trials=8, seed=0))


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
