"""Swaps along a target's couplers, and the part of a target on some qubits."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import rustworkx
from qiskit.transpiler import Target

from ..._circuits import reported_errors


def restoring_swaps(distances: np.ndarray, moves: dict[int, int]) -> list[tuple[int, int]]:
    """Find swaps along couplers that take the qubit on each key of ``moves`` to its value."""
    if all(source == destination for source, destination in moves.items()):
        return []
    graph = rustworkx.PyGraph.from_adjacency_matrix((distances == 1).astype(float))
    return list(
        rustworkx.graph_token_swapper(graph, moves, trials=8, seed=0)
    )  # By hand; best of 8.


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


def dead_couplers(target: Target) -> set[frozenset[int]]:
    """Return the pairs of qubits whose every gate is reported to fail always."""
    gates = [(frozenset(wires), error) for _, wires, error in reported_errors(target, 2)]
    return {pair for pair, _ in gates} - {pair for pair, error in gates if error < 1}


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
