"""Sampling a narrow circuit that measures and resets as it goes.

Shots that have seen the same outcomes share a state. Each measurement splits every such branch by
a binomial draw, so all shots advance together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import apply, indexed_steps, is_gate
from ..._utils import _bits
from .._histogram import Histogram
from ._statevector import BATCH_NUMBERS, initial_state, squared
from ._unroll import Unrolled

_MOST_QUBITS = 6  # By hand: each branch costs 4**qubits a measurement, so wider ones go elsewhere.


class _Collapse(NamedTuple):
    """Gates, as a matrix to multiply rows by; then a qubit is read, into ``bit`` if any."""

    matrix: np.ndarray
    qubit: int
    bit: int | None
    resets: bool


def can_branch(unrolled: Unrolled) -> bool:
    """Tell whether a circuit is narrow, and has only gates, measurements and resets."""
    circuit = unrolled.circuit
    return circuit.num_qubits <= _MOST_QUBITS and all(
        is_gate(step) or step.name in ("measure", "reset") for step in circuit.data
    )


def sample_branches(
    unrolled: Unrolled, bound: QuantumCircuit, num_bits: int, shots: int, rng: np.random.Generator
) -> Histogram:
    """Sample a circuit, and keep its last ``num_bits`` classical bits."""
    start, collapses = initial_state(unrolled), _collapses(bound, bound.num_clbits - num_bits)
    batch = BATCH_NUMBERS // len(start)
    if 2 ** len(collapses) <= batch:
        batch = shots  # There cannot be too many branches.
    sizes = [min(batch, shots - done) for done in range(0, shots, batch)]
    return Histogram.merge([_follow(start, collapses, num_bits, size, rng) for size in sizes])


def _collapses(circuit: QuantumCircuit, first_bit: int) -> list[_Collapse]:
    matrix = identity = np.eye(2**circuit.num_qubits, dtype=complex)
    collapses: list[_Collapse] = []
    just_read: dict[int, int] = {}
    for step, qubits in indexed_steps(circuit):
        earlier, *_ = [just_read.pop(qubit, None) for qubit in qubits]
        if is_gate(step):
            matrix = apply(matrix, step, qubits)
        elif step.name == "reset" and earlier is not None:
            collapses[earlier] = collapses[earlier]._replace(resets=True)
        else:
            bit = circuit.find_bit(step.clbits[0]).index - first_bit if step.clbits else -1
            just_read[qubits[0]] = len(collapses)
            collapses.append(
                _Collapse(matrix, qubits[0], None if bit < 0 else bit, not step.clbits)
            )
            matrix = identity
    return collapses


def _follow(
    start: np.ndarray,
    collapses: list[_Collapse],
    num_bits: int,
    shots: int,
    rng: np.random.Generator,
) -> Histogram:
    states, counts = start[None], np.array([shots])
    outcomes = _bits.from_ints([0], num_bits)
    for matrix, qubit, bit, resets in collapses:
        halves = (states @ matrix).reshape(len(states), -1, 2, 1 << qubit)
        chances = np.einsum("aibj->ab", squared(halves))
        ones = rng.binomial(counts, chances[:, 1] / chances.sum(axis=1))
        split = np.stack([counts - ones, ones], axis=1)
        parents, seen = np.nonzero(split)
        states = np.zeros((len(parents), *halves.shape[1:]), dtype=complex)
        norms = np.sqrt(chances[parents, seen])[:, None, None]
        states[np.arange(len(seen)), :, 0 if resets else seen] = halves[parents, :, seen] / norms
        states = states.reshape(len(parents), -1)
        counts, outcomes = split[parents, seen], outcomes[parents]
        if bit is not None:
            word, mask = outcomes[:, bit // 64], np.uint64(1 << bit % 64)
            word[:] = np.where(seen, word | mask, word & ~mask)
    return Histogram.from_samples(outcomes, num_bits, counts)
