"""The bit strings on which some diagonal operators take given values, and who can tell."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .._utils import _bits, check_count, check_limit, check_real, digest
from ._observables import Observable, coerce_observable
from ._terms import TermSum
from .matrix_free import ProductSum
from .stored import PlacedMatrix

# Each takes 2^n strings or entries. Chosen by hand, to bound time and memory.
_MOST_QUBITS_LISTED, _MOST_BLOCKS_LISTED, _MOST_QUBITS_EXPANDED = 16, 4, 20
# Chosen by hand: every term is evaluated on every outcome.
_MOST_TERMS = 2**14
# Weights are assumed to be simple fractions of each other, or else not to be fractions at all.
_LARGEST_DENOMINATOR = 1000
# Assumed: far above the rounding in a sum of weights, and far below a gap between sectors.
_TOLERANCE = 1e-7
# Strings times terms that are evaluated at once: 32 MB of doubles.
_BATCH = 2**22
_FORM = "conserved must be a list of (operator, value) pairs"


def number_operator(num_qubits: int, qubits: Iterable[int] | None = None) -> SparsePauliOp:
    """Return the operator that counts the ones on some qubits, for ``conserved``.

    Under the Jordan-Wigner mapping, that is the number of particles in those orbitals.

    Args:
        num_qubits: The width of the circuit.
        qubits: Those to count. By default all.

    Returns:
        A ``SparsePauliOp`` that is diagonal in Z.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If ``qubits`` is empty, repeats a qubit, or names one outside the circuit.

    Example:
        >>> number_operator(3, [0, 1]).to_list()
        [('III', (1+0j)), ('IIZ', (-0.5+0j)), ('IZI', (-0.5+0j))]
    """
    width = check_count("num_qubits", num_qubits)
    if not isinstance(qubits, Iterable | None):
        raise TypeError(
            f"qubits must list the qubits to count; got {qubits!r}. The number of ones goes beside "
            "the operator: conserved=[(number_operator(4), 2)]."
        )
    counted = [check_count("a qubit", q, 0) for q in (range(width) if qubits is None else qubits)]
    if not counted or len(set(counted)) < len(counted) or max(counted) >= width:
        raise ValueError(f"qubits must be one or more distinct numbers below {width}: {counted}.")
    terms = [("", [], len(counted) / 2), *(("Z", [qubit], -0.5) for qubit in counted)]
    return SparsePauliOp.from_sparse_list(terms, width)


@dataclass(frozen=True, eq=False)
class Constraint:
    """A weighted sum of parities that must equal ``value``.

    Attributes:
        parities: The bits of each term, as a row of truth values.
        weights: Whole numbers, if some unit makes them so.
        value: In that unit, less the identity term.
    """

    parities: np.ndarray
    weights: np.ndarray
    value: float

    def terms(self, bits: np.ndarray) -> np.ndarray:
        """Return the value of each term on each row of bits."""
        return self.weights * (1 - 2 * (bits @ self.parities.T.astype(np.float32) % 2))

    def flipped_by(self, masks: np.ndarray) -> np.ndarray:
        """Tell whether flipping each row of bits changes the sign of each term."""
        return self.terms(masks) != self.weights

    def can_reach(self, sizes: np.ndarray, wanted: Any) -> np.ndarray:
        """Tell whether each row of ``sizes`` may add up to ``wanted``, given a choice of signs.

        It goes by range and divisibility, which is exact for a count and never wrongly says no.
        """
        slack = _TOLERANCE * abs(self.weights).sum()
        reaches = abs(wanted) <= abs(sizes).sum(axis=1) + slack
        if (self.weights % 1).any() or not sizes.size:
            return reaches
        steps = np.maximum(np.gcd.reduce(2 * sizes.astype(np.int64), axis=1), 1)
        gaps = (wanted - sizes.sum(axis=1)) / steps
        return reaches & (abs(gaps - np.rint(gaps)) * steps <= slack)

    def holds_near(self, bits: np.ndarray, blocks: np.ndarray, value: Any = None) -> np.ndarray:
        """Tell whether it may hold on each row of bits, once some of ``blocks`` are flipped."""
        terms = self.terms(bits)
        wanted = self.value if value is None else value
        if not len(blocks):
            return self.can_reach(terms[:, :0], wanted - terms.sum(axis=1))
        patterns, kinds = np.unique(self.flipped_by(blocks).T, axis=0, return_inverse=True)
        sums, is_free = terms @ np.eye(len(patterns))[kinds.ravel()], patterns.any(axis=1)
        return self.can_reach(sums[:, is_free], wanted - sums[:, ~is_free].sum(axis=1))


@dataclass(frozen=True, eq=False)
class Sector:
    """The strings that meet all constraints. Bit ``k`` of a string or a mask means ``qubits[k]``.

    Higher bits are ignored.
    """

    constraints: list[Constraint]
    qubits: tuple[int, ...]
    num_qubits: int

    @property
    def fields(self) -> tuple[Any, ...]:
        """What a checkpoint knows it by, which must not change."""
        parts = (part for c in self.constraints for part in (c.parities, c.weights, c.value))
        return (*parts, self.qubits, self.num_qubits)

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of the content."""
        return digest(*self.fields)

    @cached_property
    def members(self) -> _bits.Words | None:
        """All its strings, unless they are too wide to list."""
        if self._table is None:
            return None
        return np.flatnonzero(self._table).astype(np.uint64)[:, None]

    @cached_property
    def supports(self) -> np.ndarray:
        """For each constraint, whether it depends on each of the ``num_qubits`` qubits."""
        supports = np.zeros((len(self.constraints), self.num_qubits), dtype=bool)
        supports[:, list(self.qubits)] = [each.parities.any(axis=0) for each in self.constraints]
        return supports

    @cached_property
    def is_parity(self) -> np.ndarray:
        """Whether each constraint has a single term."""
        return np.array([len(each.weights) == 1 for each in self.constraints])

    def only(self, indices: Sequence[int]) -> Sector:
        """Return the sector of some of the constraints, on their qubits alone."""
        if len(indices) == len(self.constraints):
            return self
        is_used = np.logical_or.reduce(self.supports[list(indices)])
        bits, chosen = is_used[list(self.qubits)], (self.constraints[i] for i in indices)
        constraints = [replace(each, parities=each.parities[:, bits]) for each in chosen]
        return Sector(constraints, tuple(np.flatnonzero(is_used).tolist()), self.num_qubits)

    def contains(self, strings: _bits.Words) -> np.ndarray:
        """Tell which strings are in the sector."""
        if self._table is None:
            return self._near(strings, ())
        return self._table[strings[:, 0] & np.uint64(len(self._table) - 1)]

    def touches(self, strings: _bits.Words, blocks: Sequence[int]) -> np.ndarray:
        """Tell which strings are in the sector once some of the masks ``blocks`` are flipped.

        With many blocks, a few strings that are not may pass as well.
        """
        if len(blocks) > _MOST_BLOCKS_LISTED:
            return self._near(strings, blocks)
        named = strings[None]
        for block in _bits.from_ints(blocks, 64 * strings.shape[1]):
            named = np.concatenate([named, named ^ block])
        inside = self.contains(named.reshape(-1, strings.shape[1]))
        return np.logical_or.reduce(inside.reshape(len(named), -1))

    def may_keep(self, masks: np.ndarray) -> np.ndarray:
        """Tell whether flipping each row of bits may take one of its strings to another."""
        possible = np.ones(len(masks), dtype=bool)
        for each in self.constraints:
            flipped = each.flipped_by(masks[:, : len(self.qubits)])
            possible &= each.can_reach(each.weights * flipped, 0)
            possible &= each.can_reach(each.weights * ~flipped, each.value)
        return possible

    def undetected(self, blocks: Sequence[int]) -> float:
        """Return the share of errors that leave the sector, yet pass :meth:`touches`.

        It tries flips of one bit and of two neighbours, on random strings in their own sectors.
        """
        rng, width = np.random.default_rng(0), len(self.qubits)
        # 64 trials, chosen by hand: a share comes out within about 0.06.
        bits, places = rng.random((64, width)) < 0.5, rng.integers(width, size=(64, 1))
        gaps = np.arange(width) - places
        wrong = bits ^ ((gaps == 0) | (gaps == rng.integers(2, size=(64, 1))))
        left, passed = np.zeros(64, dtype=bool), np.ones(64, dtype=bool)
        for each in self.constraints:
            value = each.terms(bits).sum(axis=1)
            left |= ~each.holds_near(wrong, self._as_bits(()), value)
            passed &= each.holds_near(wrong, self._as_bits(blocks), value)
        return float((left & passed).sum() / max(left.sum(), 1))

    @cached_property
    def _table(self) -> np.ndarray | None:
        if len(self.qubits) > _MOST_QUBITS_LISTED:
            return None
        return self._near(np.arange(2 ** len(self.qubits), dtype=np.uint64)[:, None], ())

    def _near(self, strings: _bits.Words, blocks: Sequence[int]) -> np.ndarray:
        size, flips = sum(len(each.weights) for each in self.constraints), self._as_bits(blocks)
        bits = _bits.unpack(strings, len(self.qubits))
        return np.concatenate(
            [
                np.all([each.holds_near(batch, flips) for each in self.constraints], axis=0)
                for batch in np.array_split(bits, len(bits) * size // _BATCH + 1)
            ]
        )

    def _as_bits(self, masks: Sequence[int]) -> np.ndarray:
        width = len(self.qubits)
        return _bits.unpack(_bits.from_ints([mask % 2**width for mask in masks], width), width)


def coerce_sector(conserved: Any) -> Sector | None:
    """Read ``(operator, value)`` pairs, or refuse them."""
    if conserved is None:
        return None
    if not isinstance(conserved, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and not isinstance(pair[0], Number)
        for pair in conserved
    ):
        raise TypeError(f"{_FORM}, such as [(number_operator(4), 2)].")
    if not conserved:
        return None
    operators = [_as_parities(coerce_observable(operator)) for operator, _ in conserved]
    if len(widths := {operator.num_qubits for operator in operators}) > 1:
        raise ValueError(f"The conserved operators have different widths: {sorted(widths)}.")
    qubits = tuple(sorted({qubit for operator in operators for qubit in operator.qubits}))
    values = [check_real("a conserved value", value) for _, value in conserved]
    constraints = [_constraint(*pair, qubits) for pair in zip(operators, values, strict=True)]
    for index, (each, value) in enumerate(zip(constraints, values, strict=True)):
        if _is_empty(Sector([each], qubits, 0)):
            raise ValueError(f"Conserved operator {index} cannot take the value {value:g}.")
    if _is_empty(sector := Sector(constraints, qubits, widths.pop())):
        raise ValueError(f"No bit string gives all the conserved values {values} at once.")
    return sector


def _is_empty(sector: Sector) -> bool:
    if sector.members is not None:
        return not len(sector.members)
    return not all(each.can_reach(each.weights[None], each.value) for each in sector.constraints)


def _constraint(operator: TermSum, value: float, qubits: tuple[int, ...]) -> Constraint:
    acts = operator.letters.any(axis=1)
    if not acts.any():
        raise ValueError("A conserved operator is a multiple of the identity, and selects nothing.")
    parities = np.zeros((acts.sum(), len(qubits)), dtype=bool)
    parities[:, np.searchsorted(qubits, operator.qubits)] = operator.letters[acts]
    unit = abs(weights := operator.coeffs[acts]).max()
    ratios = np.unique(abs(weights) / unit).tolist()
    denominators = (Fraction(r).limit_denominator(_LARGEST_DENOMINATOR).denominator for r in ratios)
    multiple = min(math.lcm(*denominators), _LARGEST_DENOMINATOR)
    whole = np.rint(weights := weights * multiple / unit)
    weights = whole if abs(whole - weights).max() < _TOLERANCE and whole.all() else weights
    shifted = (value - operator.coeffs[~acts].sum()) * multiple / unit
    return Constraint(parities, weights, float(shifted))


def _as_parities(operator: Observable) -> TermSum:
    """Write a diagonal, Hermitian operator with I and Z alone."""
    if isinstance(operator, TermSum):
        terms = operator.simplified()
        is_diagonal = not (terms.letters & TermSum.X).any()
        terms = terms.without_projectors(TermSum.Z).simplified() if is_diagonal else terms
    else:
        fix = "Give it as a sum of Z strings."
        check_limit(
            "qubits of a conserved matrix", len(operator.qubits), _MOST_QUBITS_EXPANDED, fix
        )
        matrix = operator.to_sparse() if isinstance(operator, ProductSum) else operator
        is_diagonal, terms = not matrix.table.masks.any(), _walsh_terms(matrix)
    if not is_diagonal or np.iscomplexobj(terms.coeffs):
        raise ValueError(
            "A conserved operator must be real and diagonal in the Z basis, with no X or Y. "
            "Particle number, spin along z, charge and parities are; total spin is not."
        )
    check_limit("Z strings in a conserved operator", len(terms.coeffs), _MOST_TERMS, "Simplify it.")
    return terms


def _walsh_terms(matrix: PlacedMatrix) -> TermSum:
    width = len(matrix.qubits)
    diagonal = np.zeros(2**width, dtype=matrix.table.upper.dtype)
    diagonal[matrix.table.lows] = matrix.table.upper
    coeffs = _bits.bitwise(diagonal, [np.array([[1, 1], [1, -1]]) / 2] * width)
    # Smaller terms are assumed to be the transform's rounding.
    masks = np.flatnonzero(abs(coeffs) > 1e-12 * abs(coeffs).max())
    letters = (masks[:, None] >> np.arange(width) & 1).astype(np.uint8)
    return TermSum(letters, coeffs[masks], matrix.qubits, matrix.num_qubits).simplified()
