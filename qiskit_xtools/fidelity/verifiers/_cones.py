"""The Schmidt form of the state in a light cone: exact, or truncated to take fewer gates.

The general circuit that undoes a state doubles with each qubit. But a side's own gates, undone,
leave the qubits far from the cut nearly in 0, and more nearly still once they are optimised for it.
Where they do not, the far qubits still span few states, and small gates move those inwards.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._circuits import Chain, apply_matrix
from ..._utils import one_blas_thread
from ._blocks import NEGLIGIBLE, Block

MAX_CONE_QUBITS = 7  # A general state of so many takes 256 CNOTs to undo.
# With truncation: a side of the cone, and what the general circuit may be left with.
_MAX_TRUNCATED_QUBITS, _MAX_LEFT = 14, 8
_MAX_BOND = 96  # By hand, for planning in seconds.
# Of the weight that may be lost, each side takes this share and small Schmidt values the rest.
_SIDE_SHARE = 0.4
_MOST_SWEEPS, _LEAST_PROGRESS = 60, 0.97  # By hand. To stop early costs gates, not accuracy.
# On a line, routing about doubles the CNOTs of the general circuit.
_ROUTING = 2
# Of a general gate on so many qubits, by the quantum Shannon decomposition.
_GATE_CNOTS = {2: 3, 3: 20 * _ROUTING, 4: 100 * _ROUTING, 5: 444 * _ROUTING}


class WideConeError(ValueError):
    """Undoing a state on the light cone would take too many gates."""

    def __init__(self, width: int, limit: int) -> None:
        super().__init__(width, limit)

    def __str__(self) -> str:
        return (
            "the light cone of the crossing gates has {} qubits on one side, and the limit is {}"
        ).format(*self.args)


class SchmidtForm(NamedTuple):
    """A state, once some gates are undone.

    Attributes:
        values: Its Schmidt values.
        vectors: Each side's, as rows.
        qubits: Each side's qubit behind each bit of a vector's index. The others are in state 0.
        undone: The gates, in the order to undo them.
        distance: A bound on the trace distance from the true state.
    """

    values: np.ndarray
    vectors: list[np.ndarray]
    qubits: list[list[int]]
    undone: list[Block]
    distance: float


def exact(cone: Sequence[Block], sides: list[list[int]]) -> SchmidtForm:
    """Simulate a cone, given its qubits on each side."""
    _check_width(sides, MAX_CONE_QUBITS)
    qubits = sides[1] + sides[0]
    state = np.eye(1, 2 ** len(qubits), dtype=complex)
    for block in cone:
        state = apply_matrix(state, block.matrix, [qubits.index(qubit) for qubit in block.qubits])
    left, values, right = np.linalg.svd(state.reshape(2 ** len(sides[0]), -1), full_matrices=False)
    kept = values > NEGLIGIBLE
    return SchmidtForm(values[kept], [left.T[kept], right[kept]], sides, [], 0.0)


@one_blas_thread()
def truncated(cone: Sequence[Block], sides: list[list[int]], tolerance: float) -> SchmidtForm:
    """Do the same within a trace distance, on as few qubits as pays."""
    if not cone:
        return exact(cone, sides)
    _check_width(sides, _MAX_TRUNCATED_QUBITS)
    sides = _from_cut_outwards(cone, sides)
    gates, order = [(block.matrix, block.qubits) for block in cone], sides[0][::-1] + sides[1]
    if (chain := Chain.of_gates(gates, order, _MAX_BOND, tolerance / 10, keeps_order=True)) is None:
        raise WideConeError(max(map(len, sides)), MAX_CONE_QUBITS)
    first, second = (
        reduce(lambda done, tensor: np.tensordot(done, tensor, 1), tensors)
        for tensors in (chain.tensors[: len(sides[0])], chain.tensors[len(sides[0]) :])
    )
    left, values, turn = np.linalg.svd(first.reshape(2 ** len(sides[0]), -1), full_matrices=False)
    allowed = (tolerance - chain.distance) ** 2
    rank = _rank(values, allowed / 100)
    vectors = left.T[:rank], turn[:rank] @ second.T.reshape(-1, len(second)).T
    undone, rests = [], []
    for own, side in zip(vectors, sides, strict=True):
        blocks = [block for block in cone[::-1] if set(side).issuperset(block.qubits)]
        options = _narrowings(values[:rank, None] * own, blocks, side, _SIDE_SHARE * allowed)
        _, width, blocks = min(options, key=lambda option: option[0])
        rests.append(_undone(own, blocks, side)[:, : 2**width])
        undone += blocks
        del side[width:]
    _check_width(sides, _MAX_LEFT)
    left, values, right = np.linalg.svd(rests[0].T * values[:rank] @ rests[1], full_matrices=False)
    values = values[: _rank(values, allowed - (1 - values @ values))]
    distance = chain.distance + np.sqrt(max(1 - values @ values, 0))
    kept = [left.T[: len(values)], right[: len(values)]]
    return SchmidtForm(values / np.linalg.norm(values), kept, sides, undone, float(distance))


def _check_width(sides: list[list[int]], limit: int) -> None:
    if (widest := max(map(len, sides))) > limit:
        raise WideConeError(widest, limit)


def _from_cut_outwards(cone: Sequence[Block], sides: list[list[int]]) -> list[list[int]]:
    """Order each side as its qubits join the cone, going back in time."""
    first = frozenset(sides[0])
    blocks = [*(block for block in cone[::-1] if block.crosses(first)), *cone[::-1]]
    order = dict.fromkeys(qubit for block in blocks for qubit in block.qubits)
    return [[qubit for qubit in order if qubit in side] for side in sides]


def _rank(values: np.ndarray, lost: float) -> int:
    """Return how many values to keep, so that the squares of the others add up to ``lost``."""
    return max(1, int((np.cumsum(values[::-1] ** 2) > max(lost, NEGLIGIBLE)).sum()))


def _narrowings(
    weighted: np.ndarray, blocks: list[Block], side: list[int], lost: float
) -> Iterator[tuple[float, int, list[Block]]]:
    """Yield ways to free the far qubits: their CNOTs, the qubits left, and the gates to undo."""
    for gates in ([], blocks):
        cnots = sum(block.num_cnots for block in gates)
        weights = (abs(_undone(weighted, gates, side)) ** 2).sum(axis=0)
        width = next(n for n in range(1, len(side) + 1) if weights[2**n :].sum() <= lost)
        yield cnots + _general_cnots(width), width, gates
    yield from _compressions(weighted, side, lost)
    if len(side) > MAX_CONE_QUBITS:  # Optimising would take minutes.
        return
    cnots = 3 * sum(len(block.qubits) == 2 for block in blocks)
    while width > 1 and (found := _optimised(weighted, blocks, side, width - 1, lost)):
        blocks, width = found, width - 1
        yield cnots + _general_cnots(width), width, blocks


def _compressions(
    weighted: np.ndarray, side: list[int], lost: float
) -> Iterator[tuple[float, int, list[Block]]]:
    """Free the last qubit each time, by a gate on the fewest that span only half their states."""
    cnots, blocks = 0.0, list[Block]()
    for width in range(len(side), 1, -1):
        for size in range(2, min(width, max(_GATE_CNOTS)) + 1):
            places = list(range(width - size, width))
            legs = _legs(weighted, places)
            weights, basis = np.linalg.eigh(-legs @ legs.conj().T)
            if (dropped := -weights[len(weights) // 2 :].sum()) <= lost / 2:
                break
        else:
            return
        weighted = apply_matrix(weighted, basis.conj().T, places)[:, : 2 ** (width - 1)]
        blocks = [*blocks, Block(basis, tuple(side[width - size : width]))]
        cnots, lost = cnots + _GATE_CNOTS[size], lost - dropped
        yield cnots + _general_cnots(width - 1), width - 1, blocks


def _general_cnots(width: int) -> float:
    if width > _MAX_LEFT:
        return np.inf
    return (2 ** (width + 1) - 2 * width - 2) * (_ROUTING if width > 2 else 1)


def _optimised(
    weighted: np.ndarray, blocks: list[Block], side: list[int], width: int, lost: float
) -> list[Block] | None:
    """Replace each gate in turn by the best, until little lies outside ``width`` qubits."""
    blocks, before = list(blocks), np.inf
    for _ in range(_MOST_SWEEPS):
        state = _undone(weighted, blocks, side)
        if (outside := np.linalg.norm(state[:, 2**width :]) ** 2) <= lost:
            return blocks
        if outside > _LEAST_PROGRESS * before:
            break
        aim, before = state * (np.arange(state.shape[1]) < 2**width), outside
        for at, block in reversed(list(enumerate(blocks))):
            places = [side.index(qubit) for qubit in block.qubits]
            state = apply_matrix(state, block.matrix, places)
            left, _, right = np.linalg.svd(_legs(state, places) @ _legs(aim, places).conj().T)
            blocks[at] = Block(left @ right, block.qubits)
            aim = apply_matrix(aim, left @ right, places)
    return None


def _legs(states: np.ndarray, places: list[int]) -> np.ndarray:
    """Return the amplitudes with a row for each value of some bits."""
    width = states.shape[1].bit_length() - 1
    axes = [width - place for place in reversed(places)]
    moved = np.moveaxis(states.reshape(-1, *[2] * width), axes, range(len(axes)))
    return moved.reshape(2 ** len(axes), -1)


def _undone(states: np.ndarray, blocks: Sequence[Block], side: list[int]) -> np.ndarray:
    for block in blocks:
        places = [side.index(qubit) for qubit in block.qubits]
        states = apply_matrix(states, block.matrix.conj().T, places)
    return states
