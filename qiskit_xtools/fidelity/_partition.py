"""Finding cheap cuts that leave each side at least a third of the qubits."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from .._circuits import linked_groups
from .._utils import is_integer
from .verifiers import Block

_MOST_QUBITS_FOR_ALL_CUTS = 14  # That is 8,192 cuts, which are priced in milliseconds.
# By hand, for planning in seconds: the qubits that sides are grown from, the cuts that get a
# verifier, and those that are tested for connected sides. Too few cost only shots.
_SEEDS, _SHORTLIST, _MOST_CHECKED = 12, 6, 2000


def check_partition(partition: Any) -> tuple[int, ...] | str | None:
    """Check one side's qubits, as far as that can be done without a circuit."""
    if partition is None or (isinstance(partition, str) and partition == "auto"):
        return partition
    try:
        qubits = list(partition)
    except TypeError:
        qubits = [None]
    if not all(map(is_integer, qubits)):
        raise TypeError(
            "partition must be 'auto', or list the indices of one side's qubits, as in [0, 1, 2]; "
            f"got {partition!r}."
        )
    if not qubits or min(qubits) < 0 or len(set(qubits)) < len(qubits):
        raise ValueError(
            f"partition must list one or more qubits, each once and counted from 0; got {qubits}."
        )
    return tuple(sorted(map(int, qubits)))


def promising_sides(
    blocks: Sequence[Block], qubits: Sequence[int], coupled: np.ndarray | None
) -> list[tuple[int, ...]]:
    """Return one side of each of a few cuts, chosen by the price of cutting their gates.

    Args:
        blocks: The ideal circuit.
        qubits: The qubits to share out.
        coupled: On a device, which of them are neighbours. Cuts into two connected sides are then
            added, since the cheapest may not be routable.
    """
    if len(qubits) < 2:
        return [tuple(qubits)]
    place = {qubit: index for index, qubit in enumerate(qubits)}
    prices = np.zeros((len(qubits),) * 2)
    for block in blocks:
        if len(block.qubits) == 2:
            prices[tuple(place[q] for q in block.qubits)] += np.log(block.expansion.sizes.sum())
    prices += prices.T
    cuts = _candidates(prices, coupled)
    sizes = cuts.sum(axis=1)
    cuts = cuts[np.lexsort([abs(2 * sizes - len(qubits)), _price(prices, cuts).round(9)])]
    chosen = list(cuts[:_SHORTLIST])
    if coupled is not None:
        whole = (cut for cut in cuts[_SHORTLIST:_MOST_CHECKED] if _has_whole_sides(cut, coupled))
        chosen += islice(whole, _SHORTLIST)
    return [tuple(np.array(qubits)[cut].tolist()) for cut in chosen]


def _candidates(prices: np.ndarray, coupled: np.ndarray | None) -> np.ndarray:
    """Return balanced cuts as rows of truth values, true on the first qubit's side."""
    size = len(prices)
    least = -(-size // 3)
    if size <= _MOST_QUBITS_FOR_ALL_CUTS:
        cuts = np.arange(1, 2**size, 2)[:, None] >> np.arange(size) & 1 == 1
    else:
        seeds = np.unique(np.linspace(0, size - 1, _SEEDS).astype(int)).tolist()
        graphs = [prices] if coupled is None else [prices, coupled]
        orders = [np.arange(size), *(_grown(graph, seed) for graph in graphs for seed in seeds)]
        lengths = np.arange(least, size - least + 1)[:, None]
        sweeps = [np.argsort(order) < lengths for order in orders]
        best = [_refined(prices, sweep[_price(prices, sweep).argmin()], least) for sweep in sweeps]
        cuts = np.vstack([*sweeps, *best])
        cuts = np.unique(cuts == cuts[:, :1], axis=0)
    sizes = cuts.sum(axis=1)
    return cuts[(least <= sizes) & (sizes <= size - least)]


def _price(prices: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    return ((cuts @ prices) * ~cuts).sum(axis=1)


def _grown(graph: np.ndarray, seed: int) -> np.ndarray:
    """Order the qubits, always taking the one most tied to those already taken."""
    order, ties = [seed], np.zeros(len(graph))
    while len(order) < len(graph):
        ties += graph[order[-1]]
        ties[order[-1]] = -np.inf
        order.append(int(ties.argmax()))
    return np.array(order)


def _refined(prices: np.ndarray, cut: np.ndarray, least: int) -> np.ndarray:
    """Move each qubit across once, the best move first even if it loses, and keep the best cut."""
    best, cut, free = cut, cut.copy(), np.ones(len(cut), dtype=bool)
    gained = most_gained = 0.0
    while (allowed := free & (np.where(cut, cut.sum(), (~cut).sum()) > least)).any():
        signs = np.where(cut, 1.0, -1.0)
        gains = np.where(allowed, -signs * (prices @ signs), -np.inf)
        qubit = gains.argmax()
        cut[qubit], free[qubit], gained = ~cut[qubit], False, gained + gains[qubit]
        if gained > most_gained + 1e-9:
            best, most_gained = cut.copy(), gained
    return _refined(prices, best, least) if most_gained else best


def _has_whole_sides(cut: np.ndarray, coupled: np.ndarray) -> bool:
    links = np.argwhere(coupled & (cut == cut[:, None])).tolist()
    return len(linked_groups(len(cut), links)) == 2
