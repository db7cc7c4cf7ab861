"""Which qubits a circuit uses, and which its gates connect."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import rustworkx
from qiskit.circuit import CircuitInstruction, QuantumCircuit


def indexed_steps(circuit: QuantumCircuit) -> Iterator[tuple[CircuitInstruction, list[int]]]:
    """Yield each instruction with the indices of its qubits."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    return ((step, [index[qubit] for qubit in step.qubits]) for step in circuit.data)


def measured_qubits(circuit: QuantumCircuit) -> dict[int, int]:
    """Return the qubit that is last measured into each classical bit."""
    return {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }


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
    links = (qubits for step, qubits in indexed_steps(circuit) if not step.is_directive())
    return linked_groups(circuit.num_qubits, links)


def chain_order(qubits: Sequence[int], links: Iterable[Sequence[int]]) -> list[int]:
    """Put qubits in a row in which linked ones are close: as given, or by Cuthill and McKee."""
    from scipy.sparse import csgraph, csr_array

    place = {qubit: site for site, qubit in enumerate(qubits)}
    pairs = np.array([[place[q] for q in link] for link in links if len(link) == 2], dtype=int)
    pairs = pairs.reshape(-1, 2)
    graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(qubits),) * 2)
    orders = np.arange(len(qubits)), csgraph.reverse_cuthill_mckee(graph)
    best = min(orders, key=lambda order: abs(np.diff(np.argsort(order)[pairs])).sum())
    return [qubits[site] for site in best.tolist()]
