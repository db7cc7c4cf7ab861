"""Maximising the likelihood, with restarts and a held-out stopping rule.

An *epoch* is a few L-BFGS steps in coordinates where the damped Fisher information is the identity.
Plain gradient steps stall on these machines long before their error is statistical.
"""

from __future__ import annotations

import copy
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from ..._utils import one_blas_thread, parallel_map, pluralize, progress, streams, warn
from ...execution import Calibration
from ..data import BasisCounts, with_every_outcome
from ._boltzmann import BoltzmannMachine
from ._goodness import misfit
from ._imitation import imitating
from ._likelihood import Likelihood
from ._normalisers import ExactTrace, SampledTrace
from ._options import FitOptions
from ._paulis import linear_inversion

# Epochs for each start, and for a pure start. Chosen by hand: more cost time, and rank better.
_TRIAL_EPOCHS = 6
_MOST_PURE_EPOCHS = 20
# Chosen by hand: one bad epoch or start may be chance, and each further one costs time.
_PATIENCE = _ATTEMPTS = 3
# Fewer qubits are found from any start, and more have too many bases.
_WIDTHS_INVERTED = range(3, 7)
# The customary share: more would detect overfitting sooner, and leave less to train on.
_HELD_OUT_SHARE = 0.1
# The precision of a Gaussian prior on each weight. Without one, weights run off to infinity.
# Chosen by hand to be weak: a standard deviation of about 3.
_RIDGE = 0.1


@dataclass(frozen=True, repr=False)
class TrainingHistory:
    """The negative log-likelihood of a shot after each epoch of the start that was kept.

    Attributes:
        training: On the shots being fitted.
        held_out: On the tenth that was set aside. Shorter, as the last epochs fit all shots.
    """

    training: tuple[float, ...]
    held_out: tuple[float, ...]

    def __repr__(self) -> str:
        ending = f", ending at {self.training[-1]:.6g}" if self.training else ""
        return f"<TrainingHistory: {pluralize(len(self.training), 'epoch')}{ending}>"


@dataclass(frozen=True, eq=False)
class TrainingState:
    """A machine in training.

    Attributes:
        machine: The latest.
        trace: Its normaliser.
        damping: What is added to the Fisher information, for each shot.
        logs: The log-probability of each record.
        losses: The mean training loss at each epoch.
        checks: The mean held-out loss at each epoch.
        best: An earlier state, if its held-out loss was lower.
        ending: ``"settled"``, ``"overfitted"`` or ``"unimproved"``, once there is a reason to stop.
        misfit: Of a finished fit, how far it fails to explain its data, if it clearly does.
        held_out: Of a finished fit, the counts that were held out, and ``logs`` before they joined.
    """

    machine: BoltzmannMachine
    trace: ExactTrace
    # Chosen by hand to be cautious at first. It halves with each epoch.
    damping: float = 1e-2
    logs: np.ndarray = field(default_factory=lambda: np.zeros(0))
    losses: tuple[float, ...] = ()
    checks: tuple[float, ...] = ()
    best: TrainingState | None = None
    ending: str | None = None
    misfit: float = 0.0
    held_out: tuple[np.ndarray, np.ndarray] = field(default_factory=lambda: (np.zeros(0),) * 2)

    @property
    def converged(self) -> bool:
        """Whether a rule ended the fit, and it explains its data."""
        return self.ending is not None and not self.misfit


class Trainer:
    """Fits machines to one set of records, through the readout error if that is given."""

    def __init__(
        self, records: BasisCounts, options: FitOptions, calibration: Calibration | None = None
    ) -> None:
        if calibration is not None:
            records = with_every_outcome(records)
        self.records, self._options, self._calibration = records, options, calibration
        self._inverts = options.inverts and len(records.starts) == 3**records.num_qubits
        self._inverts &= records.num_qubits in _WIDTHS_INVERTED and options.likelihood == "exact"
        self._likelihood = Likelihood(records, by_paulis=self._inverts).misread(calibration)
        self._restarts = options.restarts if options.is_restarts_given or not self._inverts else 1
        # A gain that no longer matters, in nats an epoch. It grows with the noise of the loss.
        # The numbers here and in the damping are chosen by hand, and trade time for accuracy.
        self._tolerance = 0.05 + len(records.counts) / 10_000
        # An estimated Fisher information needs more damping than a whole one.
        self._least_damping = max(_RIDGE / records.shots, min(3e-4, 1e-9 * len(records.counts)))

    @one_blas_thread()
    def fit(self, rng: np.random.Generator, executor: Executor | None = None) -> TrainingState:
        """Fit a machine, and test it against the data."""
        attempts = []
        for _ in range(_ATTEMPTS if self._inverts else 1):
            fitted = self._fit(rng, executor)
            attempts.append(replace(fitted, misfit=misfit(self.records, fitted.logs)))
            if not attempts[-1].misfit:
                break
        return min(attempts, key=attrgetter("misfit"))

    def _fit(self, rng: np.random.Generator, executor: Executor | None) -> TrainingState:
        """Try each start briefly, train the best until a rule stops it, and finish on all shots."""
        counts, limit = self.records.counts, self._options.max_epochs
        held = rng.binomial(counts, _HELD_OUT_SHARE)
        if held.sum() in (0, counts.sum()):
            held = 0 * counts

        @one_blas_thread()
        def trial(stream: np.random.Generator) -> TrainingState:
            start = self._start(counts - held, stream)
            has_grown = start.machine.num_auxiliary > self._options.num_auxiliary and held.any()
            epochs = min(_TRIAL_EPOCHS // (2 if has_grown else 1), limit)
            tried = self._train(start, counts - held, held, epochs, stream)
            return self._better_of(start, tried, counts - held, held) if has_grown else tried

        trials = parallel_map(trial, streams(rng, self._restarts), executor, "Restarts")
        state = min(trials, key=lambda tried: min(tried.checks or tried.losses[-1:]))
        state = self._train(state, counts - held, held, limit - len(state.losses), rng)
        ending = state.ending
        epochs = 0 if ending == "unimproved" else self._options.refit_epochs
        if ending == "overfitted" and state.best is not None:
            state, epochs = replace(state.best, losses=state.losses, checks=state.checks), 1
        finished = self._train(replace(state, ending=None), counts, 0 * held, epochs, rng)
        return replace(finished, ending=ending, held_out=(held, state.logs))

    @one_blas_thread()
    def refit(self, fitted: TrainingState, rng: np.random.Generator) -> BoltzmannMachine:
        """Return the machine that a resample of all shots leads to, from a fitted one."""
        counts = self.records.resampled(rng).counts
        trace = fitted.trace.moved_to(fitted.machine, rng, anew=True)
        start = TrainingState(fitted.machine, trace, self._least_damping)
        trainer = copy.copy(self)
        if self._calibration is not None:
            trainer._likelihood = self._likelihood.misread(self._calibration.redrawn(rng))
        return trainer._train(start, counts, 0 * counts, self._options.refit_epochs, rng).machine

    def predicted(self, fitted: TrainingState) -> BasisCounts:
        """Return the counts that a machine expects. The records must hold every outcome."""
        logs = self._likelihood.log_probabilities(fitted.machine, fitted.trace)
        return self.records.expected(logs)

    def _better_of(
        self, start: TrainingState, tried: TrainingState, counts: np.ndarray, held: np.ndarray
    ) -> TrainingState:
        """Keep a start with white noise, unless training clearly beats it on the held-out shots.

        Often the shots show only the amount of the noise, and its shape would be fitted to theirs.
        """
        logs = self._likelihood.log_probabilities(start.machine, start.trace)
        best, chance = (tried.best or tried).logs, len(start.machine.parameters) / counts.sum() / 2
        if _is_clearly_likelier(best - chance, logs, held):
            return tried
        loss, check = (float(-each @ logs / each.sum()) for each in (counts, held))
        return replace(start, logs=logs, losses=(loss,), checks=(check,), ending="unimproved")

    def _start(self, counts: np.ndarray, rng: np.random.Generator) -> TrainingState:
        """Return a random machine; a large mixed one learns its phases as a pure state first.

        Otherwise its auxiliary units explain away the signs that it has yet to learn as noise.
        """
        options, width = self._options, self.records.num_qubits
        machine = BoltzmannMachine.random(width, options.num_hidden, options.num_auxiliary, rng)
        if not self.records.rotated.any():
            machine = machine.without_phases()
        trace = ExactTrace.of(width) if options.likelihood == "exact" else None
        if trace is not None and self._inverts:
            matrix = linear_inversion(self.records, counts)
            machine = imitating(machine, matrix, counts.sum(), rng, may_grow=options.may_grow)
            return TrainingState(machine, trace)
        if trace is None:
            # Chosen by hand: 16 draws a shot keep the trace's error near a quarter of the shot
            # noise, between bounds that keep it useful and affordable.
            size = min(max(16 * self.records.shots, 2**16), 2**21)
            trace = SampledTrace.near_uniform(machine, self._likelihood.states, size, rng)
        if not (options.starts_pure and options.num_auxiliary):
            return TrainingState(machine, trace)
        split = 2 * (1 + machine.num_hidden)
        pure = replace(machine, weights=machine.weights[:split])
        state = TrainingState(pure, trace.moved_to(pure, rng))
        noise = len(pure.parameters) / counts.sum()
        while len(state.losses) < min(_MOST_PURE_EPOCHS, options.max_epochs) and (
            len(state.losses) < 2 or state.losses[-2] - state.losses[-1] > noise
        ):
            state = self._train(state, counts, 0 * counts, 1, rng)
        mixed = replace(
            machine, weights=np.vstack([state.machine.weights, machine.weights[split:]])
        )
        return TrainingState(mixed, state.trace.moved_to(mixed, rng), state.damping)

    def _train(
        self,
        state: TrainingState,
        counts: np.ndarray,
        held: np.ndarray,
        epochs: int,
        rng: np.random.Generator,
    ) -> TrainingState:
        # With nothing held out, this is a refit that starts next to its answer.
        first, patience = len(state.losses), _PATIENCE if held.any() else 1
        with progress("Epochs") as advance:
            for _ in range(epochs):
                if state.ending:
                    break
                machine = self._epoch(state, counts, rng)
                trace = state.trace.moved_to(machine, rng)
                logs = self._likelihood.log_probabilities(machine, trace)
                losses = (*state.losses, float(-counts @ logs / counts.sum()))
                damping = max(state.damping / 2, self._least_damping)
                new = TrainingState(machine, trace, damping, logs, losses, state.checks)
                if len(losses) - first > patience:
                    gain = (losses[-patience - 1] - losses[-1]) * counts.sum()
                    new = replace(
                        new, ending="settled" if gain < _PATIENCE * self._tolerance else None
                    )
                state = _checked(new, state.best or state, held) if held.any() else new
                advance(1)
        return state

    def _epoch(
        self, state: TrainingState, counts: np.ndarray, rng: np.random.Generator
    ) -> BoltzmannMachine:
        machine, origin = state.machine, state.machine.parameters
        metric = self._likelihood.information(machine, counts, rng)
        # The second term keeps the matrix positive under rounding.
        metric.flat[:: len(origin) + 1] += state.damping * counts.sum() + 1e-12 * metric.trace()
        factor = scipy.linalg.cholesky(metric, lower=True, check_finite=False)
        unwhiten = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        reached = machine

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            point = origin + step @ unwhiten
            value, gradient = self._likelihood.loss(machine.at(point), state.trace, counts)
            return value + _RIDGE / 2 * point @ point, unwhiten @ (gradient + _RIDGE * point)

        def keep(intermediate_result: Any) -> None:
            nonlocal reached
            last, new = reached, machine.at(origin + intermediate_result.x @ unwhiten)
            # Halve a step that the trace cannot follow. After 12 tries, nothing of it is left.
            for share in 0.5 ** np.arange(12):
                between = last.at(share * new.parameters + (1 - share) * last.parameters)
                if state.trace.reaches(between):
                    reached = between
                    break
            if share < 1:
                raise StopIteration

        steps = self._options.steps_an_epoch
        # The loss is in nats over all shots, so these are tight: the count of steps ends an epoch.
        options = {
            "maxiter": steps,
            "maxcor": steps,
            "ftol": 1e-15,
            "gtol": 1e-3,
        }
        minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", callback=keep, options=options)
        return reached if self.records.rotated.any() else reached.without_phases()


def warn_if_unfinished(fitted: TrainingState, *, is_beaten: bool) -> None:
    """Warn if a fit does not explain its data, if the matrix beats it, or if no rule ended it."""
    if fitted.misfit:
        fix = "more units" if fitted.machine.num_auxiliary else "a mixed model, more units"
        warn(
            "The fitted model does not explain its data: their chi-squared divergence from it is "
            f"{fitted.misfit:.2g} a shot. Its values cannot be trusted. Try {fix} or more restarts."
        )
    elif is_beaten:
        warn(
            "The Boltzmann machine fits the data worse than an unrestricted density matrix, so it "
            "is biased. Try more units, or NeuralDistillationEstimator(model='unrestricted')."
        )
    if fitted.ending is None:
        warn("The fit did not converge: it was still improving at max_epochs. Raise max_epochs.")


def _is_clearly_likelier(logs: np.ndarray, others: np.ndarray, held: np.ndarray) -> bool:
    gains = logs - others
    # Two standard errors.
    return bool(held @ gains > 2 * np.sqrt(held @ (gains - held @ gains / held.sum()) ** 2))


def _checked(new: TrainingState, best: TrainingState, held: np.ndarray) -> TrainingState:
    """Stop once the held-out shots are clearly less likely than they were at their best.

    Stopping at the first rise would follow their noise, and leave the fit biased.
    """
    checks = (*new.checks, float(-held @ new.logs / held.sum()))
    if not best.checks or checks[-1] <= best.checks[-1]:
        return replace(new, checks=checks)
    is_clear = _is_clearly_likelier(best.logs, new.logs, held)
    is_lasting = len(checks) - len(best.checks) >= _PATIENCE
    ending = "overfitted" if is_clear and (is_lasting or new.ending) else new.ending
    return replace(new, checks=checks, best=best, ending=ending)
