"""Which qubits a circuit uses, and which its gates connect."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import rustworkx
from qiskit.circuit import QuantumCircuit


def used_qubits(circuit: QuantumCircuit) -> set[int]:
    """Return the qubits that do more than wait."""
    steps = (step for step in circuit.data if step.name not in ("barrier", "delay"))
    return {circuit.find_bit(qubit).index for qubit in {q for step in steps for q in step.qubits}}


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
