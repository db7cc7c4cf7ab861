"""Distances and swaps along a target's couplers, and the part of a target on some qubits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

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


def dead_couplers(target: Target | None) -> set[frozenset[int]]:
    """Return the pairs of qubits whose every gate is reported to fail always."""
    works: dict[frozenset[int], bool] = defaultdict(bool)
    for name in target.operation_names if target is not None else ():
        for wires, properties in target[name].items():  # type: ignore[index]
            if wires is not None and len(wires) == 2:
                works[frozenset(wires)] |= (getattr(properties, "error", None) or 0) < 1
    return {pair for pair, is_alive in works.items() if not is_alive}


def without_couplers(target: Target, pairs: Collection[frozenset[int]]) -> Target:
    """Return a copy of a device that lacks some couplers."""
    names = (
        "dt",
        "granularity",
        "min_length",
        "pulse_alignment",
        "acquire_alignment",
        "qubit_properties",
    )
    kept = Target(num_qubits=target.num_qubits, **{name: getattr(target, name) for name in names})
    for name in sorted(target.operation_names):
        operation, places = target.operation_from_name(name), target[name]
        if isinstance(operation, type):
            kept.add_instruction(operation, name=name)
        elif alive := {on: places[on] for on in places if frozenset(on or ()) not in pairs}:
            kept.add_instruction(operation, alive, name=name)
    return kept
