"""A circuit's nearest Clifford twin, and following Pauli strings back through it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

# By a letter's code, whose low bit is its Z part and whose high bit is its X part.
PAULIS = np.array([np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_QUARTER_TURNS = (0.0, np.pi / 2, np.pi, -np.pi / 2)
_ANGLES_TOGETHER = 3  # Those of a general gate on one qubit.
_KINDS = get_standard_gate_name_mapping()

Shape = tuple[tuple[str, int], ...]  # The name of each gate of a run, and its number of angles.


def nearest_clifford(circuit: QuantumCircuit, *, exactly: bool = False) -> QuantumCircuit | None:
    """Return the same gates with angles that make them Cliffords, or ``None`` if none do.

    Neighbouring gates on one qubit are rounded together, since their own angles can be arbitrary.
    If ``exactly``, that must not change what the circuit does.
    """
    steps = list(circuit.data)
    if not all(step.is_standard_gate() or step.name in ("barrier", "delay") for step in steps):
        return None
    for run in _runs(steps):
        shape = tuple((steps[at].name, len(steps[at].params)) for at in run)
        if not len((options := _roundings(shape)).matrices):
            return None
        wanted = reduce(np.matmul, (steps[at].matrix for at in reversed(run)))
        overlaps = abs(options.matrices @ wanted.conj().ravel() / len(wanted)).round(9)
        if exactly and overlaps.max() < 1:
            return None
        for at, own in zip(run, options.angles[overlaps.argmax()], strict=True):
            steps[at] = steps[at].replace(params=own) if own else steps[at]
    twin = circuit.copy_empty_like()
    for step in steps:
        twin._append(step)  # Documented as public, for instructions that are known to fit.
    return twin


class Propagated(NamedTuple):
    """Pauli strings' noiseless values, and the summed weight of the gates in each one's way."""

    values: np.ndarray
    weights: np.ndarray


def propagate(
    clifford: QuantumCircuit,
    letters: np.ndarray,
    weight: Callable[[str, tuple[int, ...]], float] = lambda name, wires: 0,
) -> Propagated:
    """Follow strings, with a row each and a column for each wire, back to the circuit's start."""
    held, place = letters.T.astype(np.intp), {q: wire for wire, q in enumerate(clifford.qubits)}
    signs, weights = np.ones(len(letters)), np.zeros(len(letters))
    for step in reversed(clifford.data):
        if step.is_standard_gate():
            wires = tuple(map(place.__getitem__, step.qubits))
            codes = sum(held[wire] << 2 * at for at, wire in enumerate(wires))
            if own := weight(step.name, wires):
                weights += own * (codes > 0)
            images, flips = _conjugation(step.name, *step.params)  # type: ignore[misc]
            signs *= flips[codes]
            for at, wire in enumerate(wires):
                held[wire] = images[codes] >> 2 * at & 3
    return Propagated(signs * (held < 2).all(axis=0), weights)


def _runs(steps: list[CircuitInstruction]) -> Iterator[list[int]]:
    """Yield the positions of each wider gate, and of each few gates in a row on one qubit."""
    waiting: dict[object, list[int]] = defaultdict(list)
    for at, step in enumerate(steps):
        if len(step.qubits) == 1 and step.is_standard_gate():
            run = waiting[step.qubits[0]]
            if run and sum(len(steps[each].params) for each in [*run, at]) > _ANGLES_TOGETHER:
                yield waiting.pop(step.qubits[0])
            waiting[step.qubits[0]].append(at)
        elif step.is_standard_gate():
            yield from (waiting.pop(qubit) for qubit in step.qubits if qubit in waiting)
            yield [at]
    yield from waiting.values()


class _Roundings(NamedTuple):
    angles: list[tuple[tuple[float, ...], ...]]
    matrices: np.ndarray


@lru_cache(256)
def _roundings(shape: Shape) -> _Roundings:
    """Return each choice of angles that makes a run's gates Cliffords, and their flat product."""
    choices = (
        [own for own in product(_QUARTER_TURNS, repeat=count) if _conjugation(name, *own)]
        for name, count in shape
    )
    angles = list(product(*choices))
    runs = ([_matrix(n, *own) for (n, _), own in zip(shape, row, strict=True)] for row in angles)
    return _Roundings(angles, np.array([reduce(np.matmul, run[::-1]).ravel() for run in runs]))


def _matrix(name: str, *angles: float) -> np.ndarray:
    return _KINDS[name].base_class(*angles).to_matrix()


@lru_cache(1024)
def _conjugation(name: str, *angles: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the code and the sign of ``G† P G`` for each code of ``P``, if ``G`` is a Clifford."""
    gate = _matrix(name, *angles)
    if len(gate) not in (2, 4):
        return None
    paulis = PAULIS if len(gate) == 2 else np.array([np.kron(*p) for p in product(*[PAULIS] * 2)])
    overlaps = np.einsum("qij,pji->pq", paulis, gate.conj().T @ paulis @ gate).real / len(gate)
    is_clifford = np.allclose(abs(overlaps).max(axis=1), 1)
    return (abs(overlaps).argmax(axis=1), overlaps.sum(axis=1).round()) if is_clifford else None
