"""The circuit of a setting, with CNOT trees that lie along the coupling map."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import _bits, digest
from ...execution import ErrorRates, MeasurementCircuit
from ._setting import Setting

# A deeper tree has the same gates, and loses only what its qubits decay while they wait. So,
# by hand, its depth counts for this much beside the readout error of its root.
_DEPTH_AGAINST_READOUT = 0.2


@dataclass(frozen=True)
class _Tree:
    """A block's CNOTs as (parent, child) edges, each parent placed before its children."""

    root: int
    edges: list[tuple[int, int]]
    is_imaginary: bool

    @property
    def is_fan_from_pivot(self) -> bool:
        return all(parent == self.root > child for parent, child in self.edges)


@dataclass(frozen=True, eq=False)
class CnotTreeBuilder:
    """What shapes the trees on some qubits. With none of it, a tree fans out from its pivot.

    Attributes:
        distances: The couplers between each two qubits.
        rates: The device's errors on them, which take the place of distances.
        ranks: With qubit reuse, when each is finished.
    """

    distances: np.ndarray | None = None
    rates: ErrorRates | None = None
    ranks: np.ndarray | None = None

    @property
    def key(self) -> bytes:
        """A hash of the content."""
        rates = () if self.rates is None else (self.rates.links, self.rates.readout)
        return digest(self.distances, self.ranks, *rates)

    def tree(self, block: int, is_imaginary: bool) -> _Tree:
        """Choose the CNOTs that fold a block onto one qubit."""
        qubits = list(_bits.positions(block))
        if self.ranks is not None:
            # Along a chain each qubit waits only for the next, so one more is in use at a time.
            qubits.sort(key=self.ranks.__getitem__, reverse=True)
            return _Tree(qubits[0], list(pairwise(qubits)), is_imaginary)
        lengths = self.distances if self.rates is None else self.rates.links
        if lengths is None or len(qubits) <= (2 if self.rates is None else 1):
            return _Tree(qubits[-1], [(qubits[-1], qubit) for qubit in qubits[:-1]], is_imaginary)
        from scipy.sparse import csgraph

        # A minimum spanning tree uses only couplers if the block is connected. Its centre makes it
        # shallowest, but the root holds the sign, so it should also read well.
        tree = csgraph.minimum_spanning_tree(np.minimum(lengths[np.ix_(qubits, qubits)], 1e9))
        drawbacks = csgraph.shortest_path(tree, directed=False).max(axis=1)
        if self.rates is not None:
            drawbacks = _DEPTH_AGAINST_READOUT * drawbacks + self.rates.readout[qubits]
        root = int(drawbacks.argmin())
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        edges = [(qubits[parents[child]], qubits[child]) for child in order[1:]]
        return _Tree(qubits[root], edges, is_imaginary)


def tree_costs(blocks: Iterable[int], links: np.ndarray) -> dict[int, float]:
    """Return the weight of each block's minimum spanning tree, by Prim's rule on all at once."""
    by_size, costs = defaultdict(list), dict[int, float]()
    for block in blocks:
        by_size[block.bit_count()].append(block)
    for size, alike in by_size.items():
        qubits = np.array([list(_bits.positions(block)) for block in alike])
        rows, totals = np.arange(len(alike)), np.zeros(len(alike))
        nearest = np.full(qubits.shape, np.inf)
        for joined in range(1, size):
            costs_to_join = links[qubits[:, joined - 1, None], qubits[:, joined:]]
            nearest[:, joined:] = np.minimum(nearest[:, joined:], costs_to_join)
            best = joined + nearest[:, joined:].argmin(axis=1)
            for table in (qubits, nearest):  # Those joined are kept in front.
                table[rows, best], table[rows, joined] = table[rows, joined], table[rows, best]
            totals += nearest[:, joined]
        costs |= zip(alike, totals.tolist(), strict=True)
    return costs


class SettingCircuit:
    """The readout for one setting, and the way back from its outcomes to the canonical form.

    Args:
        setting: What to measure; bit ``k`` of its masks means ``qubits[k]``.
        qubits: The qubits to read.
        builder: The device, on those qubits.
    """

    def __init__(self, setting: Setting, qubits: Sequence[int], builder: CnotTreeBuilder) -> None:
        trees = [builder.tree(block, bool(block & setting.imaginary)) for block in setting.blocks]
        circuit = QuantumCircuit(len(qubits))
        for tree in trees:
            for parent, child in reversed(tree.edges):
                circuit.cx(parent, child)
            if tree.is_imaginary:
                circuit.sdg(tree.root)
            circuit.h(tree.root)
        self.readout = MeasurementCircuit.measuring(qubits, circuit)
        self._trees_to_undo = [tree for tree in trees if not tree.is_fan_from_pivot]

    def canonical_outcomes(self, outcomes: _bits.Words) -> _bits.Words:
        """Rewrite outcomes as :class:`Setting` defines them, whichever trees produced them."""
        if not self._trees_to_undo:
            return outcomes
        bits = _bits.unpack(outcomes, len(self.readout.qubits))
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
        return _bits.pack(bits)
