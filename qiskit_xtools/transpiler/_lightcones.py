"""Ordering a circuit's instructions so that few qubits are in use at once.

A qubit can finish once all the qubits in its backward light cone have started. So the order of
finishing settles everything. The best order is hard to find; a few greedy ones are tried, after
DeCross et al., Phys. Rev. X 13, 041057 (2023).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._utils import _bits

# Greedy searches times qubits. By hand: up to 32 qubits each is tried first, and past 512 only one.
_SEARCH_EFFORT = 1024


@dataclass(frozen=True)
class ReuseSchedule:
    """A stage for each qubit: start some qubits, run some instructions, and finish that qubit.

    Attributes:
        order: The qubit that each stage finishes.
        starts: The qubits that each stage starts.
        instructions: The indices of the instructions that each stage runs, in order.
        width: The most qubits in use at once.
    """

    order: list[int]
    starts: list[list[int]]
    instructions: list[list[int]]
    width: int


def reuse_schedule(num_qubits: int, wires: Sequence[Sequence[int]]) -> ReuseSchedule:
    """Arrange instructions in stages, each as early as it can run.

    Args:
        num_qubits: At least 1. Wires with higher numbers are classical, and only impose order.
        wires: What each instruction touches.
    """
    cones = _cones(num_qubits, wires)
    order = min(_candidates(cones), key=lambda candidate: _width(cones, candidate))
    started_at = cones[order].argmax(axis=0).tolist()
    starts: list[list[int]] = [[] for _ in order]
    for qubit in order:
        starts[started_at[qubit]].append(qubit)
    instructions: list[list[int]] = [[] for _ in order]
    ready_at = dict(enumerate(started_at))
    for index, touched in enumerate(wires):
        stage = max((ready_at.get(wire, 0) for wire in touched), default=0)
        ready_at.update(dict.fromkeys(touched, stage))
        instructions[stage].append(index)
    return ReuseSchedule(order, starts, instructions, _width(cones, order))


def _cones(num_qubits: int, wires: Sequence[Sequence[int]]) -> np.ndarray:
    """Mark, in a row for each qubit, the qubits that its last instruction waits for."""
    masks = {qubit: 1 << qubit for qubit in range(num_qubits)}
    for touched in wires:
        joined = 0
        for wire in touched:
            joined |= masks.get(wire, 0)
        masks.update(dict.fromkeys(touched, joined))
    rows = _bits.from_ints([masks[qubit] for qubit in range(num_qubits)], num_qubits)
    return _bits.unpack(rows, num_qubits)


def _candidates(cones: np.ndarray) -> Iterator[list[int]]:
    """Yield orders, the plainest first so that it wins a tie."""
    yield list(range(len(cones)))
    yield list(reversed(range(len(cones))))
    tries = max(1, _SEARCH_EFFORT // len(cones))
    for first in np.argsort(cones.sum(axis=1), kind="stable")[:tries].tolist():
        yield _greedy(cones, first)


def _greedy(cones: np.ndarray, first: int) -> list[int]:
    """Always finish the qubit that needs the fewest others to start."""
    order, started = [first], np.zeros(len(cones), dtype=bool)
    missing = cones.sum(axis=1).astype(float)
    while len(order) < len(cones):
        new = cones[order[-1]] & ~started
        started |= new
        missing -= cones[:, new].sum(axis=1)
        missing[order[-1]] = np.inf
        order.append(int(missing.argmin()))
    return order


def _width(cones: np.ndarray, order: list[int]) -> int:
    started = np.bincount(cones[order].argmax(axis=0), minlength=len(order)).cumsum()
    return int((started - np.arange(len(order))).max())
