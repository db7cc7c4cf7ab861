"""The paper's four ways from a fitted machine to distilled expectation values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from ..._utils import warn
from ..network import BoltzmannMachine, ExactTrace, density_matrix, state_vector
from ._observables import ObservableEntries

# The spread of 32 groups gives the Monte Carlo error to about 13%.
_GROUPS = 32
# Chosen by hand: every refit is evaluated on these, so more would cost time.
_GROUPS_FOR_CHANGES = 4
# Chosen by hand: about five times the even share of a group.
_MOST_IN_A_GROUP = 0.15


@dataclass(frozen=True, eq=False)
class Values:
    """Expectation values, and the variance that Monte Carlo leaves in each."""

    means: np.ndarray
    variances: np.ndarray


class Distiller(Protocol):
    """Reads values from one fitted machine."""

    def distilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the distilled values."""

    def undistilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the model's own values."""

    def changes(
        self, observables: Sequence[ObservableEntries], others: Sequence[BoltzmannMachine]
    ) -> np.ndarray:
        """Return how the distilled values differ for each of some nearby machines, in a row."""

    def moments(self) -> tuple[float, float]:
        """Return the traces of the state's square and cube."""

    def purity_changes(self, others: Sequence[BoltzmannMachine]) -> np.ndarray:
        """Return how the first of those differs for each of some nearby machines."""


class DenseDistiller:
    """Methods 1 and 2: the dominant eigenvector, which for a pure machine is the state.

    It reads a density matrix too, and with ``copies`` gives exactly what method 4 samples.
    """

    def __init__(self, state: BoltzmannMachine | np.ndarray, copies: int | None = None) -> None:
        if isinstance(state, BoltzmannMachine):
            state = density_matrix(state) if state.num_auxiliary else state_vector(state)
        self._rows, self._copies = np.arange(len(state)), copies
        self._state = self._distilled = state
        if state.ndim == 2 and copies is None:
            last = len(state) - 1
            self._distilled = scipy.linalg.eigh(state, subset_by_index=(last, last))[1][:, 0]
        elif state.ndim == 2:
            weights, vectors = np.linalg.eigh(state)
            powers = (weights / weights[-1]) ** copies
            self._distilled = vectors * (powers / powers.sum()) @ vectors.conj().T

    def distilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the distilled values."""
        return self._values(observables, self._distilled)

    def undistilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the model's own values."""
        return self._values(observables, self._state)

    def changes(
        self, observables: Sequence[ObservableEntries], others: Sequence[Any]
    ) -> np.ndarray:
        """Return how the distilled values differ for each of some nearby states, in a row."""
        means = [DenseDistiller(each, self._copies).distilled(observables).means for each in others]
        return means - self.distilled(observables).means

    def moments(self) -> tuple[float, float]:
        """Return the traces of the state's square and cube."""
        weights = np.ones(1) if self._state.ndim == 1 else np.linalg.eigvalsh(self._state)
        return float((weights**2).sum()), float((weights**3).sum())

    def purity_changes(self, others: Sequence[Any]) -> np.ndarray:
        """Return how the first of those differs for each of some nearby states."""
        matrices = (density_matrix(m) if isinstance(m, BoltzmannMachine) else m for m in others)
        return np.array([np.linalg.norm(each) ** 2 for each in matrices]) - self.moments()[0]

    def _values(self, observables: Sequence[ObservableEntries], state: np.ndarray) -> Values:
        def band(mask: int) -> np.ndarray:
            moved = self._rows ^ mask
            return state[moved] * state.conj() if state.ndim == 1 else state[moved, self._rows]

        means = [
            observable.constant
            + sum(entries @ band(mask) for mask, entries in observable.by_mask(self._rows))
            for observable in observables
        ]
        return Values(np.array(means, dtype=complex), np.zeros(len(observables)))


class SampledDistiller:
    """Methods 3 and 4: ``tr(O rho^m) / tr(rho^m)`` from ``m`` independent draws on the diagonal.

    A draw ``x_1 ... x_m`` weighs ``rho(x_1, x_2) ... rho(x_m, x_1)`` over its own probability, and
    ``O`` acts on the first element's row. With ``m = 1`` that is the usual local value. Draws come
    in groups from separate Markov chains, whose scatter gives the Monte Carlo error.
    """

    def __init__(
        self,
        machine: BoltzmannMachine,
        trace: ExactTrace,
        copies: int,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._machine, self._copies = machine, copies
        self._groups = trace.draws(machine, size, rng).reshape(_GROUPS, -1)
        self._seed = int(rng.integers(2**62))

    def distilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the distilled values."""
        return self._values(self._machine, observables, self._copies, _GROUPS)

    def undistilled(self, observables: Sequence[ObservableEntries]) -> Values:
        """Return the model's own values."""
        return self._values(self._machine, observables, 1, _GROUPS)

    def changes(
        self, observables: Sequence[ObservableEntries], others: Sequence[BoltzmannMachine]
    ) -> np.ndarray:
        """Return how the distilled values differ for each of some nearby machines, in a row."""
        # On the same draws the Monte Carlo error cancels, so a few groups are enough.
        fitted, *means = (
            self._values(machine, observables, self._copies, _GROUPS_FOR_CHANGES).means
            for machine in (self._machine, *others)
        )
        return means - fitted

    def moments(self) -> tuple[float, float]:
        """Return the traces of the state's square and cube."""
        elements, traces = self._machine.log_elements, []
        for copies in (2, 3):
            rings = (self._ring(elements, g, copies) for g in range(_GROUPS))
            traces.append(
                np.mean([np.exp(elements(a, b) + rest).mean().real for a, b, rest in rings])
            )
        return float(traces[0]), float(traces[1])

    def purity_changes(self, others: Sequence[BoltzmannMachine]) -> np.ndarray:
        """Return how the first of those differs for each of some nearby machines."""

        def purity(machine: BoltzmannMachine) -> float:
            # The draws are from the fitted machine, so another's trace is read from them too.
            states, groups = self._groups[:_GROUPS_FOR_CHANGES].ravel(), range(_GROUPS_FOR_CHANGES)
            trace = np.exp(machine.diagonal(states)[0] - self._machine.diagonal(states)[0]).mean()
            rings = (self._ring(machine.log_elements, group, 2) for group in groups)
            squares = [np.exp(machine.log_elements(a, b) + rest).real for a, b, rest in rings]
            return float(np.mean(squares) / trace**2)

        return np.array(list(map(purity, others))) - purity(self._machine)

    def _values(
        self,
        machine: BoltzmannMachine,
        observables: Sequence[ObservableEntries],
        copies: int,
        groups: int,
    ) -> Values:
        elements = machine.log_elements
        sums, scales = np.zeros((groups, 1 + len(observables)), dtype=complex), np.zeros(groups)
        for group in range(groups):
            first, second, rest = self._ring(elements, group, copies)
            scales[group] = (elements(first, second) + rest).real.max()
            weights = _Weights(elements, first, second, rest - scales[group])
            sums[group, 0] = weights[0].sum().real
            for column, observable in enumerate(observables, 1):
                sums[group, column] = sum(
                    entries @ weights[mask] for mask, entries in observable.by_mask(first)
                )
        sums *= np.exp(scales - logsumexp(scales))[:, None]
        if groups == _GROUPS and abs(sums[:, 0]).max() > _MOST_IN_A_GROUP * sums[:, 0].real.sum():
            warn(
                f"With {copies} copies a few Monte Carlo draws outweigh the rest, so the values "
                "and error bars cannot be trusted. Use fewer copies, or method='eigenvector'."
            )
        is_hermitian = np.array([True, *(observable.is_hermitian for observable in observables)])
        sums = np.where(is_hermitian, sums.real, sums)
        means = sums[:, 1:].sum(axis=0) / sums[:, 0].sum()
        misses = abs((sums[:, 1:] - means * sums[:, :1]) / sums[:, 0].sum()) ** 2
        constants = [observable.constant for observable in observables]
        return Values(constants + means, misses.sum(axis=0) * groups / (groups - 1))

    def _ring(
        self, elements: Callable[..., np.ndarray], group: int, copies: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the first element's row and column, and the log of the rest of each weight."""
        rng, states = np.random.default_rng([self._seed, group]), self._groups[group]
        # Distinct shifts, since a draw paired with itself would bias the ring.
        shifts = rng.choice(len(states), copies, replace=copies > len(states))
        order = [np.roll(np.arange(len(states)), shift) for shift in shifts]
        distinct, inverse = np.unique(states, return_inverse=True)
        diagonal = self._machine.diagonal(distinct)[0][inverse]
        rest = -diagonal[order].sum(axis=0, dtype=complex)
        ring = [states[copy] for copy in (*order, order[0])]
        for row, column in pairwise(ring[1:]):
            rest += elements(row, column)
        return ring[0], ring[1], rest


class _Weights(dict[int, np.ndarray]):
    """The weight of each draw with a mask applied to its first row, shared by all observables."""

    def __init__(self, elements: Callable[..., np.ndarray], *ring: np.ndarray) -> None:
        self._elements, (self._first, self._second, self._rest) = elements, ring

    def __missing__(self, mask: int) -> np.ndarray:
        # Keep at most 64 MB of complex weights.
        if len(self) * len(self._first) > 2**22:
            self.clear()
        self[mask] = np.exp(self._elements(self._first ^ mask, self._second) + self._rest)
        return self[mask]
