"""The trace of an unnormalised model: summed over all basis states, or estimated from samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
from scipy.special import logsumexp, softmax

from ._boltzmann import BoltzmannMachine

MAX_EXACT_QUBITS = 20
_CHAINS = 4096
_BURN_IN = 20
_MOST_DISTINCT_STATES = 2**16
# The spread of log weights past which samples say little, and below which they are as good as new.
_TRUSTED_SPREAD, _FRESH_SPREAD = 0.7, 0.15


@dataclass(frozen=True, eq=False)
class ExactTrace:
    """The trace is the sum over ``states`` of the diagonal element times ``exp(offsets)``."""

    states: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, num_qubits: int) -> ExactTrace:
        """Sum over every basis state."""
        return cls(np.arange(2**num_qubits), np.zeros(2**num_qubits))

    def logarithm(self, machine: BoltzmannMachine) -> tuple[float, np.ndarray]:
        """Return the logarithm of the trace, and its gradient."""
        logs, pull_back = machine.diagonal(self.states)
        terms = np.exp((logs := logs + self.offsets) - logs.max())
        return float(logs.max() + np.log(terms.sum())), pull_back(terms / terms.sum())

    def reaches(self, machine: BoltzmannMachine) -> bool:
        """Tell whether the trace can be trusted for a machine."""
        return True

    def moved_to(
        self, machine: BoltzmannMachine, rng: np.random.Generator, *, anew: bool = False
    ) -> ExactTrace:
        """Return a trace that is at its best for a machine."""
        return self


@dataclass(frozen=True, eq=False)
class SampledTrace(ExactTrace):
    """Importance sampling from an earlier machine, whose own trace is known from the one before.

    Attributes:
        shares: How often each state was drawn.
        chains: The last state of each Markov chain.
        size: The samples to draw.
        source: The machine that they were drawn from, or ``None`` for uniform draws.
    """

    shares: np.ndarray
    chains: np.ndarray
    size: int
    source: BoltzmannMachine | None

    @classmethod
    def uniform(cls, num_qubits: int, size: int, rng: np.random.Generator) -> SampledTrace:
        """Start from uniform draws, which suit a machine with small weights."""
        chains, shares = rng.integers(2**num_qubits, size=_CHAINS), np.full(_CHAINS, 1 / _CHAINS)
        return cls(chains, np.log(shares) + num_qubits * np.log(2), shares, chains, size, None)

    def reaches(self, machine: BoltzmannMachine) -> bool:
        """Tell whether the trace can be trusted for a machine."""
        return self._spread(machine) <= _TRUSTED_SPREAD

    def moved_to(
        self, machine: BoltzmannMachine, rng: np.random.Generator, *, anew: bool = False
    ) -> SampledTrace:
        """Draw new samples if ``anew``, or if the machine has moved away from the old ones."""
        if not anew and self.source is not None and self._spread(machine) <= _FRESH_SPREAD:
            return self
        drawn: list[np.ndarray] = []
        for chains in islice(self.walk(machine, rng), -(-self.size // _CHAINS)):
            drawn.append(chains)
            # Each distinct state costs time at every step. Checked at powers of two.
            if len(drawn).bit_count() == 1 and len(np.unique(drawn)) >= _MOST_DISTINCT_STATES / 2:
                break
        states, counts = np.unique(drawn, return_counts=True)
        shares = counts / counts.sum()
        # Bridge the two samples, since the old one alone was also used to choose the machine.
        old = self._log_ratios(machine, self.states)
        forward = logsumexp(old / 2, b=self.shares)
        backward = logsumexp(-self._log_ratios(machine, states) / 2, b=shares)
        known = logsumexp(self.offsets + machine.diagonal(self.states)[0] - old)
        offsets = np.log(shares) - machine.diagonal(states)[0] + known + forward - backward
        return replace(
            self, states=states, offsets=offsets, shares=shares, chains=chains, source=machine
        )

    def walk(self, machine: BoltzmannMachine, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the states of the Markov chains, sweep after sweep, once they have settled."""
        # Resampling moves weight between peaks, which Gibbs sweeps may never cross.
        chains = rng.choice(self.chains, _CHAINS, p=softmax(self._log_ratios(machine, self.chains)))
        for sweep in count():
            chains = machine.gibbs_sweep(chains, rng)
            if sweep >= _BURN_IN:
                yield chains

    def _log_ratios(self, machine: BoltzmannMachine, states: np.ndarray) -> np.ndarray:
        before = 0 if self.source is None else self.source.diagonal(states)[0]
        return machine.diagonal(states)[0] - before

    def _spread(self, machine: BoltzmannMachine) -> float:
        ratios = machine.diagonal(self.states)[0] + self.offsets - np.log(self.shares)
        return float(np.sqrt(self.shares @ (ratios - self.shares @ ratios) ** 2))
