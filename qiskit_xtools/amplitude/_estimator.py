"""The ``AmplitudeEstimator`` interface."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms import AmplitudeEstimator, EstimationProblem

from .._circuits import WidthError
from .._utils import check_choice, check_flag, is_integer, warn
from ..execution import (
    Device,
    Execution,
    ExecutionContext,
    Request,
    RunsCircuits,
    Service,
    Twirler,
    run_blocking,
)
from ._arguments import MAX_DEPTH, check_fraction, check_schedule
from ._experiment import AmplitudeExperiment
from ._result import OrthogonalizedAmplitudeEstimationResult, make_result, summarise_fit
from ._sampler import GroverSampler
from .analysis import METHODS, NARROW_BIAS, NEAR_HALF, WIDE_BIAS
from .circuits import GroverBlocks, grover_blocks

_DEFAULT_EPSILON = 0.01  # Chosen by hand: a few hundred shots without noise.
# The opening round takes 60 shots, and its echoes need some of the rest.
_FEWEST_ADAPTIVE_SHOTS = 100
# At the default shots, this gives each circuit a dozen randomisations to judge their scatter by.
_TWIRLER = Twirler(whole=True, shots_each=8)


class OrthogonalizedAmplitudeEstimation(RunsCircuits, AmplitudeEstimator):
    """Amplitude estimation that needs no knowledge of the noise.

    With ``a = sin^2(theta)``, ``m`` Grover steps give a hit with probability
    ``1/2 - (beta / 2) cos(2 (2m + 1) theta)``, where each depth has its own unknown contrast
    ``beta``. An ancillary circuit that leaves out one oracle has the same contrast but another
    phase, so both can be fitted. This is the method of Tanaka et al., Phys. Rev. A 105, 012411
    (2022), arXiv:2110.04258.

    Args:
        evaluation_schedule: The depths, or ``n`` for 0, 1, 2, 4, ..., 2^(n-1), as in Qiskit.
        sampler: A sampler, backend, Session or Batch, as for :class:`XBMEstimator`.
        transpiler: Anything with ``run(circuit)``. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
            see :class:`Service`.
        shots: The shots of each circuit of ``evaluation_schedule``.
        epsilon_target: In place of a schedule, the half-width wanted of the interval for ``a``.
            Depths and shots are then chosen round by round. With neither, this is 0.01.
        alpha: One less the confidence of the interval.
        method: ``"profile"`` fits every contrast. ``"published"`` takes the estimate from the
            paper's orthogonalised likelihood, except at ``a = 1/2``, where that fails.
        max_shots: The most to spend in all on ``epsilon_target``.
        max_depth: The most Grover steps in a circuit, on the way to ``epsilon_target``.
        ancillary_operator: A problem's custom ``grover_operator`` without its oracle. By default
            it is derived, by cancelling the oracle with a Z gate.
        twirling: Pauli-twirl the two-qubit gates, so that their coherent errors become the loss of
            contrast that is fitted.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Example:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(2 * np.arcsin(np.sqrt(0.3)), 0)
        >>> estimator = OrthogonalizedAmplitudeEstimation(epsilon_target=1e-4, seed=1)
        >>> round(estimator.estimate(EstimationProblem(circuit, 0)).estimation, 3)
        0.3
    """

    def __init__(
        self,
        evaluation_schedule: int | Sequence[int] | None = None,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        shots: int = 100,
        epsilon_target: float | None = None,
        alpha: float = 0.05,
        method: Literal["profile", "published"] = "profile",
        max_shots: int = 10**6,
        max_depth: int = 10**4,
        ancillary_operator: QuantumCircuit | None = None,
        twirling: bool = False,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        if evaluation_schedule is not None and epsilon_target is not None:
            raise ValueError(
                "Give evaluation_schedule or epsilon_target, not both: epsilon_target chooses its "
                "own depths."
            )
        self._depths = None if evaluation_schedule is None else check_schedule(evaluation_schedule)
        epsilon = _DEFAULT_EPSILON if epsilon_target is None else epsilon_target
        self._epsilon = check_fraction("epsilon_target", epsilon, most=0.5)
        self._alpha = check_fraction("alpha", alpha, most=0.5)
        self._method = check_choice("method", method, METHODS)
        if not is_integer(max_depth) or not 1 <= max_depth <= MAX_DEPTH:
            raise ValueError(f"max_depth must be from 1 to {MAX_DEPTH:,}; got {max_depth!r}.")
        self._max_depth = int(max_depth)
        self._ancillary_operator = ancillary_operator
        self._twirling = check_flag("twirling", twirling)
        self._context = ExecutionContext(
            sampler, transpiler, target, seed, checkpoint, executor, service=service
        )
        self.shots = shots
        self._max_shots = self._device.check_shots("max_shots", max_shots, is_ceiling=True)
        if self._max_shots < _FEWEST_ADAPTIVE_SHOTS:
            raise ValueError(
                f"max_shots must be at least {_FEWEST_ADAPTIVE_SHOTS}; got {max_shots}."
            )

    @property
    def sampler(self) -> Any:
        """Where the circuits run."""
        return self._context.sampler

    @sampler.setter
    def sampler(self, sampler: Any) -> None:
        self._context.use(sampler)
        self._max_shots = self._device.check_shots("max_shots", self._max_shots, is_ceiling=True)

    @property
    def epsilon_target(self) -> float | None:
        """The half-width wanted, or ``None`` with a schedule. Setting it replaces a schedule."""
        return self._epsilon if self._depths is None else None

    @epsilon_target.setter
    def epsilon_target(self, epsilon: float) -> None:
        self._epsilon, self._depths = check_fraction("epsilon_target", epsilon, most=0.5), None

    @property
    def shots(self) -> int:
        """The shots of each circuit of a schedule."""
        return self._shots

    @shots.setter
    def shots(self, shots: int) -> None:
        self._shots = self._device.check_shots("shots", shots)

    @property
    def _device(self) -> Device:
        return self._context.device

    def estimate(
        self, estimation_problem: EstimationProblem
    ) -> OrthogonalizedAmplitudeEstimationResult:
        """Estimate the probability of the problem's good states.

        Warns if the counts do not fit the noise model, or ``epsilon_target`` is out of reach.

        Raises:
            TypeError: If the problem holds something of the wrong kind.
            ValueError: If it cannot be run. No shot has been spent.
        """
        self._context.refresh(twirler=_TWIRLER if self._twirling else None)
        if obstacle := self._device.removal_of_folds():
            warn(
                f"Circuits of one depth may differ in their noise, which biases the fit: {obstacle}"
            )
        blocks = grover_blocks(estimation_problem, self._ancillary_operator)
        estimation_problem.post_processing(0.5)  # If it fails, let that be before any shot.
        try:
            sampler = GroverSampler(self._device, blocks)
        except WidthError as error:
            if blocks.flag < estimation_problem.state_preparation.num_qubits:
                raise
            raise WidthError(f"{error} One qubit was added to mark the good states.") from error
        if self._depths is not None and max(self._depths) > sampler.max_depth:
            raise ValueError(
                f"evaluation_schedule goes to {max(self._depths):,} Grover steps, but a circuit "
                f"has room for only {sampler.max_depth:,} of this problem's. Use shallower depths."
            )
        options = {
            "evaluation_schedule": self._depths,
            "shots": self._shots,
            "epsilon_target": self._epsilon,
            "max_shots": self._max_shots,
            "max_depth": self._max_depth,
            "alpha": self._alpha,
            "method": self._method,
            "twirling": self._twirling or None,
        }
        name, derived = "OrthogonalizedAmplitudeEstimation.estimate", vars(blocks)
        execution = self._context.begin(Request(name, options, [blocks.problem], derived))
        found = run_blocking(execution, partial(self._run, blocks, sampler))
        return make_result(found, estimation_problem.post_processing)

    def __repr__(self) -> str:
        goal = (
            f"epsilon {self._epsilon:g}"
            if self._depths is None
            else f"depths to {max(self._depths)}"
        )
        return self._context.describe(self, goal)

    def _run(
        self, blocks: GroverBlocks, sampler: GroverSampler, execution: Execution
    ) -> dict[str, Any]:
        bias = NARROW_BIAS if blocks.num_qubits <= 2 else WIDE_BIAS
        run = partial(sampler.run, execution)
        steering = self._device.release.chosen("amplitude", NEAR_HALF)
        experiment = AmplitudeExperiment(
            run, self._method, self._alpha, bias, has_echo=blocks.has_echo, steering=steering
        )
        if self._depths is not None:
            execution.keeps_shots = True
            fit = experiment.follow_schedule(self._depths, self._shots)
        else:
            max_depth = max(1, min(self._max_depth, sampler.max_depth))
            fit = experiment.run_to_precision(
                self._epsilon, self._max_shots, max_depth, sampler.job_shots
            )
        return summarise_fit(fit, self._alpha) | {
            "circuit_results": experiment.circuit_results(),
            "total_shots": experiment.shots,
            "num_oracle_queries": experiment.oracle_calls,
        }
