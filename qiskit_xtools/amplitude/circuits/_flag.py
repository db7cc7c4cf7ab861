"""Reducing any objective qubits and any predicate to one flag qubit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CXGate, MCXGate, RC3XGate, RCCXGate
from qiskit_algorithms import EstimationProblem

from ..._utils import is_integer, warn

# Chosen by hand: is_good_state is called on every bit string, here 65,536 times.
_MOST_BITS_ENUMERATED = 16
# By number of controls. Phases do not change which states are good, and half the CNOTs will do.
_CHEAP_TOGGLES = {1: CXGate(), 2: RCCXGate(), 3: RC3XGate()}


def flag_marker(
    problem: EstimationProblem, width: int
) -> tuple[QuantumCircuit, int, dict[str, Any]]:
    """Return a circuit that sets a qubit to 1 in the good states, that qubit, and those states.

    The circuit joins the state preparation. Were the objective qubits judged only at the end,
    noise would drive the hits toward the share of good bit strings rather than toward one half.
    """
    qubits = problem.objective_qubits
    qubits = list(qubits) if np.iterable(qubits) else [qubits]
    limit = problem.state_preparation.num_qubits
    valid = all(is_integer(qubit) and 0 <= qubit < limit for qubit in qubits)
    if not qubits or not valid or len(set(qubits)) < len(qubits):
        raise ValueError(
            f"objective_qubits must be one or more different indices from 0 to {limit - 1}, the "
            f"qubits of the state preparation; got {qubits}."
        )
    if problem.state_preparation.layout is not None:
        warn(
            "The state preparation is already compiled, so objective_qubits are taken as physical "
            "qubits, and every qubit of the device is reflected. Pass the abstract circuit instead."
        )
    good = _truth_table(problem.is_good_state, len(qubits)) if problem.has_good_state else None
    if good is not None:
        cubes, inverted = _cubes(good, len(qubits))
    else:
        cubes, inverted = [dict.fromkeys(range(len(qubits)), 1)], False
    if len(cubes) == 1 and len(cubes[0]) == 1:
        ((bit, value),) = cubes[0].items()
        marker, flag = QuantumCircuit(width), int(qubits[bit])
        inverted ^= not value
    else:
        marker, flag = QuantumCircuit(width + 1), width
        for cube in cubes:
            negated = QuantumCircuit(width + 1)
            for bit in (bit for bit, value in cube.items() if not value):
                negated.x(qubits[bit])
            toggle = _CHEAP_TOGGLES.get(len(cube)) or MCXGate(len(cube))
            marker.compose(negated, inplace=True)
            marker.append(toggle, [*(qubits[bit] for bit in cube), flag])
            marker.compose(negated, inplace=True)
    if inverted:
        marker.x(flag)
    return marker, flag, {"objective_qubits": qubits, "is_good_state": good}


def _truth_table(is_good: Callable[[str], bool], num_bits: int) -> np.ndarray:
    if num_bits > _MOST_BITS_ENUMERATED:
        raise ValueError(
            f"is_good_state would have to be tried on 2**{num_bits} bit strings; the limit is "
            f"{_MOST_BITS_ENUMERATED} objective qubits. Compute it onto one qubit in the state "
            "preparation, and make that the objective qubit."
        )
    if not callable(is_good):
        raise TypeError(f"is_good_state must be a function of a bit string; got {is_good!r}.")
    good = np.array([bool(is_good(f"{index:0{num_bits}b}")) for index in range(2**num_bits)])
    if good.all() or not good.any():
        warn(
            f"is_good_state is {good[0]} for every outcome, so the amplitude is trivially "
            f"{int(good[0])}. It is called with strings such as {'1' * num_bits!r}."
        )
    return good


def _cubes(good: np.ndarray, num_bits: int) -> tuple[list[dict[int, int]], bool]:
    """Write a predicate as an XOR of conditions ``{bit: value}``, and whether to invert that.

    Takes the shortest of three forms: the good strings, the bad ones, or products of bits.
    """
    products = good.copy()
    for bit in range(num_bits):
        halves = products.reshape(-1, 2, 1 << bit)
        halves[:, 1] ^= halves[:, 0]
    masks = np.flatnonzero(products[1:]) + 1
    rarer = np.flatnonzero(good if 2 * good.sum() <= len(good) else ~good)
    if np.bitwise_count(masks).sum() <= num_bits * len(rarer):
        cubes = [{bit: 1 for bit in range(num_bits) if mask >> bit & 1} for mask in masks]
        return cubes, bool(products[0])
    cubes = [{bit: int(index >> bit & 1) for bit in range(num_bits)} for index in rarer]
    return cubes, not good[rarer[0]]
