"""The verifier without ancillas, which cuts the state rather than the gates.

Only the backward light cone of the crossing gates entangles the sides. With its Schmidt form
``sum_a s_a u_a (x) v_a`` and ``S = sum_a s_a``, its projector is::

    S^2 E[|f><f|] - sum_{a != b} s_a s_b |u_a v_b><u_a v_b|,
    f = (sum_a sqrt(s_a / S) z_a u_a) (x) (sum_a sqrt(s_a / S) conj(z_a) v_a).

That needs the mean of ``z_a z_d conj(z_b z_c)`` to vanish unless ``{a, d} = {b, c}``. For a prime
``p``, the ``p^2`` choices ``z_a = exp(2 pi i (x a + y a^2) / p)`` already do so.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._circuits import apply_matrix
from ...execution import Partition
from ._blocks import NEGLIGIBLE, Block, undo
from ._cones import exact, truncated
from ._strata import CutStratum, Stratum, Verifier
from ._unprepare import append_unprepare, num_angles, unprepare_angles


class SchmidtVerifier(Verifier):
    """Undoes the gates outside the cone, and then a drawn product state on it.

    With a ``tolerance``, the cone's state may move by that trace distance, to need fewer gates.
    """

    def __init__(
        self, blocks: Sequence[Block], sides: Sequence[tuple[int, ...]], tolerance: float = 0.0
    ) -> None:
        first, self._sides = frozenset(sides[0]), sides
        self.num_crossing = sum(block.crosses(first) for block in blocks)
        cone: list[Block] = []
        in_cone: set[int] = set()
        self._outside = []
        for block in reversed(blocks):
            if block.crosses(first) or not in_cone.isdisjoint(block.qubits):
                cone.append(block)
                in_cone.update(block.qubits)
            else:
                self._outside.append(block)
        cones = [[qubit for qubit in side if qubit in in_cone] for side in sides]
        form = truncated(cone[::-1], cones, tolerance) if tolerance else exact(cone[::-1], cones)
        self._values, self._vectors, self._cones = form.values, form.vectors, form.qubits
        self._outside += form.undone
        self.distance = form.distance
        for side in range(2):
            self._shrink(side, [block.qubits for block in cone[::-1]])
        self.strata = self._strata()

    def template(self) -> tuple[list[Partition], list[str]]:
        """Return the circuit of each side, and the names of their parameters in a row's order."""
        angles = ParameterVector("cut_term", sum(num_angles(len(cone)) for cone in self._cones))
        parts, unused = [], iter(angles)
        for side, cone in zip(self._sides, self._cones, strict=True):
            circuit, members = QuantumCircuit(len(side)), set(side)
            for block in self._outside:
                if block.qubits[0] in members:
                    undo(circuit, block, side)
            append_unprepare(circuit, [side.index(qubit) for qubit in cone], unused)
            parts.append(Partition(circuit, side))
        return parts, [angle.name for angle in angles]

    def _shrink(self, side: int, links: list[tuple[int, ...]]) -> None:
        """Where two linked qubits span only two states, move those onto one with a fixed gate.

        Each qubit freed halves the general circuit, which for a GHZ state leaves next to nothing.
        """
        cone = self._cones[side]
        last_use = {qubit: time for time, link in enumerate(links) for qubit in link}
        for link in dict.fromkeys(links):
            if len(link) < 2 or not set(link) <= set(cone):
                continue
            freed, kept = sorted(link, key=last_use.__getitem__)
            tensor = self._vectors[side].reshape(-1, *[2] * len(cone))
            axes = [len(cone) - cone.index(qubit) for qubit in (freed, kept)]
            weighted = np.moveaxis((tensor.T * self._values).T, axes, [0, 1]).reshape(4, -1)
            basis, sizes, _ = np.linalg.svd(weighted, full_matrices=weighted.shape[1] < 4)
            if sizes[2:].sum() < NEGLIGIBLE:
                self._outside.append(Block(basis, (kept, freed)))
                places = cone.index(kept), cone.index(freed)
                turned = apply_matrix(self._vectors[side], basis.conj().T, places)
                rest = turned.reshape(tensor.shape).take(0, axis=axes[0])
                self._vectors[side] = rest.reshape(len(tensor), -1)
                cone.remove(freed)

    def _strata(self) -> Sequence[Stratum]:
        values, rank = self._values, len(self._values)
        prime = next(p for p in count(max(rank, 3)) if all(p % k for k in range(2, p)))
        phases = [np.ones(prime if rank > least else 1) for least in (1, 2)]
        weight = float(values.sum() ** 2)

        def superposed(terms: np.ndarray) -> np.ndarray:
            turns = terms @ np.arange(rank) ** np.array([[1], [2]]) / prime
            amplitudes = np.sqrt(values) * np.exp(2j * np.pi * turns)
            return self._rows(amplitudes, amplitudes.conj())

        # The mean of a stratum's projectors has a small norm, which bounds the chance of a hit.
        strata = [CutStratum(weight, 1 / weight, False, lambda: [(1, phases)], superposed)]
        if rank > 1:
            pairs = (np.outer(values, values) * (1 - np.eye(rank))).ravel()

            def mismatched(terms: np.ndarray) -> np.ndarray:
                return self._rows(*(np.eye(rank)[index] for index in divmod(terms[:, 0], rank)))

            chance = pairs.max() / pairs.sum()
            strata.append(
                CutStratum(-pairs.sum(), chance, False, lambda: [(1, [pairs])], mismatched)
            )
        return strata

    def _rows(self, *amplitudes: np.ndarray) -> np.ndarray:
        pairs = zip(amplitudes, self._vectors, strict=True)
        return np.hstack([unprepare_angles(weights @ vectors) for weights, vectors in pairs])
