"""The circuit of a setting, with CNOT trees that lie along the coupling map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import _bits
from ..execution import Histogram, Readout
from ._setting import Setting


@dataclass(frozen=True)
class _Tree:
    """A block's CNOTs as (parent, child) edges, each parent placed before its children."""

    root: int
    edges: list[tuple[int, int]]
    is_imaginary: bool

    @property
    def is_fan_from_pivot(self) -> bool:
        return all(parent == self.root > child for parent, child in self.edges)


class SettingCircuit:
    """The readout for one setting, and the way back from its outcomes to the standard form.

    Args:
        setting: What to measure; bit ``k`` of its masks means ``qubits[k]``.
        qubits: The qubits to read.
        distances: The couplers between each two of ``qubits``, or ``None`` if all are neighbours.
        ranks: With qubit reuse, when each of ``qubits`` is finished.
    """

    def __init__(
        self,
        setting: Setting,
        qubits: Sequence[int],
        distances: np.ndarray | None,
        ranks: np.ndarray | None = None,
    ) -> None:
        trees = [
            _tree(block, bool(block & setting.imaginary), distances, ranks)
            for block in setting.blocks
        ]
        circuit = QuantumCircuit(len(qubits))
        for tree in trees:
            for parent, child in reversed(tree.edges):
                circuit.cx(parent, child)
            if tree.is_imaginary:
                circuit.sdg(tree.root)
            circuit.h(tree.root)
        self.readout = Readout.measuring(qubits, circuit)
        self._trees_to_undo = [tree for tree in trees if not tree.is_fan_from_pivot]

    def standardise(self, histogram: Histogram) -> Histogram:
        """Rewrite outcomes as :class:`Setting` defines them, whichever trees produced them."""
        if not self._trees_to_undo:
            return histogram
        bits = _bits.unpack(histogram.outcomes, histogram.num_bits)
        for tree in self._trees_to_undo:
            sign = bits[:, tree.root].copy()
            bits[:, tree.root] = False
            for parent, child in tree.edges:  # Each child was read as its XOR with its parent.
                bits[:, child] ^= bits[:, parent]
            block = [tree.root, *(child for _, child in tree.edges)]
            # Name the pair by its other member where needed, which conjugates the factor i.
            swapped = bits[:, max(block)].copy()
            bits[:, block] ^= swapped[:, None]
            bits[:, max(block)] = sign ^ (swapped & tree.is_imaginary)
        return Histogram(_bits.pack(bits), histogram.counts, histogram.num_bits)


def _tree(
    block: int, is_imaginary: bool, distances: np.ndarray | None, ranks: np.ndarray | None
) -> _Tree:
    qubits = list(_bits.positions(block))
    if ranks is not None:
        # Along a chain each qubit waits only for the next, so one more is in use at a time.
        qubits.sort(key=ranks.__getitem__, reverse=True)
        return _Tree(qubits[0], list(pairwise(qubits)), is_imaginary)
    if distances is None or len(qubits) <= 2:
        return _Tree(qubits[-1], [(qubits[-1], qubit) for qubit in qubits[:-1]], is_imaginary)
    from scipy.sparse import csgraph

    # A minimum spanning tree uses only couplers if the block is connected; its centre is the root
    # that makes it shallowest.
    tree = csgraph.minimum_spanning_tree(distances[np.ix_(qubits, qubits)])
    centre = int(csgraph.shortest_path(tree, directed=False).max(axis=1).argmin())
    order, parents = csgraph.breadth_first_order(tree, centre, directed=False)
    edges = [(qubits[parents[child]], qubits[child]) for child in order[1:]]
    return _Tree(qubits[centre], edges, is_imaginary)
