"""The trace of an unnormalised model: summed over all basis states, or estimated from samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ._boltzmann import BoltzmannMachine

# Chosen by hand: every step of a fit then sums a million states.
MAX_EXACT_QUBITS = 20
# Chosen by hand: enough chains side by side that NumPy, not Python, takes the time.
_CHAINS = 4096
# Assumed enough, since chains start from a nearby machine's draws. More would cost time.
_BURN_IN, _FEWEST_SWEEPS = 20, 4
# Shares of the draws: on touched states, enough to fix the trace; off them, too few to matter.
# Both are chosen by hand.
_ENOUGH_INSIDE, _NEGLIGIBLE = 0.1, 0.02
# Chosen by hand: more states give a better trace, and slow every step.
_MOST_DISTINCT_STATES = 2**16
# The spread of log weights past which samples say little, and below which they are as good as new.
# For normal logs, exp(-spread^2) of the draws stay effective: 61% and 98%.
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

    def draws(self, machine: BoltzmannMachine, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from a machine's diagonal. Draws that depend on each other are side by side."""
        chances = softmax(machine.diagonal(self.states)[0] + self.offsets)
        return rng.choice(self.states, size, p=chances)


class _Sample(NamedTuple):
    """Distinct draws from one machine, their shares, and their normalised log-probabilities."""

    states: np.ndarray
    shares: np.ndarray
    logs: np.ndarray


@dataclass(frozen=True, eq=False)
class SampledTrace(ExactTrace):
    """The states that the data touch are summed, and the rest sampled from an earlier machine.

    Were all of them sampled, a fit could pile weight on data that the sample happens to lack.

    Attributes:
        touched: The states that are summed.
        source: The machine that was sampled.
        log_trace: The logarithm of its trace.
        sample: Its draws, touched or not.
        size: The draws to make if no weight is on touched states.
    """

    touched: np.ndarray
    source: BoltzmannMachine
    log_trace: float
    sample: _Sample
    size: int

    @classmethod
    def near_uniform(
        cls, machine: BoltzmannMachine, touched: np.ndarray, size: int, rng: np.random.Generator
    ) -> SampledTrace:
        """Start on a machine with small weights, whose trace follows from uniform draws."""
        states = rng.integers(2**machine.num_qubits, size=_CHAINS)
        flat, log_trace = machine.at(0 * machine.parameters), machine.num_qubits * np.log(2)
        uniform = _Sample(states, np.full(_CHAINS, 1 / _CHAINS), np.full(_CHAINS, -log_trace))
        start = cls(
            states, np.log(uniform.shares) + log_trace, touched, flat, log_trace, uniform, size
        )
        return start.moved_to(machine, rng, anew=True)

    def reaches(self, machine: BoltzmannMachine) -> bool:
        """Tell whether the trace can be trusted for a machine."""
        return self._spread(machine) <= _TRUSTED_SPREAD

    def moved_to(
        self, machine: BoltzmannMachine, rng: np.random.Generator, *, anew: bool = False
    ) -> SampledTrace:
        """Draw new samples if ``anew``, or if the machine has moved away from the old ones."""
        if not anew and self._spread(machine) <= _FRESH_SPREAD:
            return self
        drawn: list[np.ndarray] = []
        for chains in self._walk(machine, rng):
            drawn.append(chains)
            if len(drawn).bit_count() == 1 and len(drawn) >= _FEWEST_SWEEPS:
                states, counts = np.unique(drawn, return_counts=True)
                is_new = ~np.isin(states, self.touched)
                # Each distinct state costs time at every step.
                is_many = is_new.sum() >= _MOST_DISTINCT_STATES / 2
                if is_many or counts.sum() ** 2 >= self.size * counts[is_new].sum():
                    break
        shares, logs = counts / counts.sum(), machine.diagonal(states)[0]
        if (inside := shares[~is_new].sum()) >= _ENOUGH_INSIDE:
            log_trace = logsumexp(machine.diagonal(self.touched)[0]) - np.log(inside)
        else:
            # Bridge the two samples, since the old one alone was also used to choose the machine.
            old, before = self.sample, self.source.diagonal(states)[0] - self.log_trace
            forward = logsumexp(self._log_ratios(machine) / 2, b=old.shares)
            log_trace = forward - logsumexp((before - logs) / 2, b=shares)
        offsets = np.r_[np.zeros(len(self.touched)), (np.log(shares) - logs + log_trace)[is_new]]
        sample = _Sample(states, shares, logs - log_trace)
        summed = np.r_[self.touched, states[is_new]]
        return SampledTrace(summed, offsets, self.touched, machine, log_trace, sample, self.size)

    def draws(self, machine: BoltzmannMachine, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from a machine's diagonal. Draws that depend on each other are side by side."""
        if self.sample.shares @ np.isin(self.sample.states, self.touched) > 1 - _NEGLIGIBLE:
            return super().draws(machine, size, rng)
        return np.transpose(list(islice(self._walk(machine, rng), size // _CHAINS))).ravel()

    def _walk(self, machine: BoltzmannMachine, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the states of Markov chains, sweep after sweep, once they have settled."""
        # Starting from the summed states moves weight between peaks that sweeps never cross.
        chains = super().draws(machine, _CHAINS, rng)
        for sweep in count():
            chains = machine.gibbs_sweep(chains, rng)
            if sweep >= _BURN_IN:
                yield chains

    def _log_ratios(self, machine: BoltzmannMachine) -> np.ndarray:
        return machine.diagonal(self.sample.states)[0] - self.sample.logs

    def _spread(self, machine: BoltzmannMachine) -> float:
        ratios, shares = self._log_ratios(machine), self.sample.shares
        return float(np.sqrt(shares @ (ratios - shares @ ratios) ** 2))
