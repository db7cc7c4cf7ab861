"""The ``AmplitudeEstimator`` interface."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit_algorithms import AmplitudeEstimator, EstimationProblem

from .._circuits import WidthError
from .._utils import check_choice, check_count, check_flag, is_integer, warn
from ..execution import (
    Device,
    Execution,
    ExecutionContext,
    Request,
    RunsCircuits,
    Service,
    Twirler,
    run_blocking,
    with_options,
)
from ._arguments import MAX_DEPTH, check_fraction, check_schedule
from ._design import Goal
from ._experiment import AmplitudeExperiment
from ._format1 import Format1Experiment
from ._given_counts import fit_given_counts
from ._result import (
    OrthogonalizedAmplitudeEstimationResult,
    make_result,
    processed_interval,
    summarise_fit,
    warn_of_misfit,
)
from ._sampler import GroverSampler
from .analysis import METHODS
from .circuits import GroverBlocks, grover_blocks

_DEFAULT_EPSILON = 0.01  # Chosen by hand: a few hundred shots without noise.
_DEFAULT_SHOTS = 100
# With fewer, the opening round would have to be cut to a few shots a circuit.
_FEWEST_ADAPTIVE_SHOTS = 100
# At the default shots, this gives each circuit a dozen randomisations to judge their scatter by.
_TWIRLER = Twirler(whole=True, shots_each=8)
_INTERVAL_KINDS = (
    "fisher",
    "fi",
    "likelihood_ratio",
    "lr",
    "observed_fisher",
    "observed_information",
    "oi",
)


@dataclass(frozen=True)
class _Procedure:
    """What a checkpoint's release settles."""

    is_format1: bool = False


class OrthogonalizedAmplitudeEstimation(RunsCircuits, AmplitudeEstimator):
    """Amplitude estimation that needs no knowledge of the noise.

    It is an ``AmplitudeEstimator`` of qiskit-algorithms. With ``a = sin^2(theta)``, ``m`` Grover
    steps give a good state with probability ``1/2 - (beta / 2) cos(2 (2m + 1) theta)``, where each
    depth has its own unknown contrast ``beta``. An ancillary circuit that leaves out one oracle has
    the same contrast but another phase, so both can be fitted. This is the method of Tanaka et al.,
    Phys. Rev. A 105, 012411 (2022), arXiv:2110.04258.

    Args:
        evaluation_schedule: The depths, or ``n`` for 0, 1, 2, 4, ..., 2^(n-1), as in Qiskit.
        sampler: A sampler, backend, Session or Batch. By default the built-in noiseless simulator.
        transpiler: Anything with ``run(circuit)``. By default a preset pass manager. With a target
            it compiles the repeated step, and so chooses the qubits.
        transpiler_options: Further arguments for that ``run``.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
            see :class:`Service`.
        shots: The shots of each circuit of ``evaluation_schedule``. By default the sampler's
            ``default_shots``, or 100 if it has none.
        epsilon_target: In place of a schedule, the half-width wanted of the interval for ``a``,
            before ``post_processing``. Depths and shots are then chosen round by round, and no
            contrast is fitted if the service is known to be noiseless. With neither, this is 0.01.
        alpha: One less the confidence of the interval; at most 0.5.
        method: ``"profile"`` fits every contrast. ``"published"`` takes the estimate from the
            paper's orthogonalised likelihood, with its constant at 0.3, except near ``a = 1/2``,
            where that fails.
        max_shots: The most to spend in all on ``epsilon_target``.
        max_depth: The most Grover steps in a circuit, on the way to ``epsilon_target``.
        max_rounds: The most times to wait for jobs, on the way to ``epsilon_target``. Fewer rounds
            take more oracle calls.
        ancillary_operator: A problem's custom ``grover_operator`` without its oracle, and as noisy.
            By default it is derived, by cancelling the oracle with a Z gate.
        twirling: Pauli-twirl the two-qubit gates, so that their coherent errors become the loss of
            contrast that is fitted.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If one is out of range, or both a schedule and ``epsilon_target`` are given.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_algorithms import EstimationProblem
        >>> from qiskit_xtools import OrthogonalizedAmplitudeEstimation
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(1.0, 0)
        >>> problem = EstimationProblem(circuit, 0)
        >>> estimator = OrthogonalizedAmplitudeEstimation(epsilon_target=1e-4, seed=1)
        >>> round(estimator.estimate(problem).estimation, 3)
        0.23
    """

    def __init__(
        self,
        evaluation_schedule: int | Sequence[int] | None = None,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        transpiler_options: Mapping[str, Any] | None = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        shots: int | None = None,
        epsilon_target: float | None = None,
        alpha: float = 0.05,
        method: Literal["profile", "published"] = "profile",
        max_shots: int = 10**6,
        max_depth: int = 10**4,
        max_rounds: int | None = None,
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
        self._max_rounds = None if max_rounds is None else check_count("max_rounds", max_rounds)
        self._transpiler = transpiler = with_options(transpiler, transpiler_options)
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
        """The shots of each circuit of a schedule. Set ``None`` to follow the sampler's default."""
        if self._shots is not None:
            return self._shots
        owners = self.sampler, getattr(self.sampler, "options", None)
        defaults = (getattr(owner, "default_shots", None) for owner in owners)
        shots = next(filter(is_integer, defaults), _DEFAULT_SHOTS)
        return self._device.check_shots("The sampler's default_shots", shots)

    @shots.setter
    def shots(self, shots: int | None) -> None:
        self._shots = None if shots is None else self._device.check_shots("shots", shots)

    @property
    def _device(self) -> Device:
        return self._context.device

    def estimate(
        self, estimation_problem: EstimationProblem
    ) -> OrthogonalizedAmplitudeEstimationResult:
        """Estimate the probability of the problem's good states.

        There is a warning if the counts do not fit the noise model, or ``epsilon_target`` is out
        of reach.

        Args:
            estimation_problem: Its circuits must not be compiled, measure or have parameters.

        Returns:
            The estimate, its interval, the fitted contrasts and what was spent.

        Raises:
            TypeError: If the problem holds something of the wrong kind.
            ValueError: If it cannot be run. No shot has been spent.
            WidthError: If the device has too few qubits. This is a ``ValueError``.
            SamplerJobError: If a job fails after others have returned counts.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_algorithms import EstimationProblem
            >>> from qiskit_xtools import OrthogonalizedAmplitudeEstimation
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.ry(1.0, 0)
            >>> problem = EstimationProblem(circuit, 0)
            >>> result = OrthogonalizedAmplitudeEstimation(6, seed=1).estimate(problem)
            >>> print(f"{result.estimation:.2f}", result.evaluation_schedule)
            0.23 [0, 1, 2, 4, 8, 16, 32]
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
        is_format1 = self._device.release.chosen("amplitude", _Procedure()).is_format1
        # Checkpoints from before the sampler's default was read know a call by this number.
        recorded_shots = self._shots or _DEFAULT_SHOTS
        shots = recorded_shots if is_format1 or self._depths is None else self.shots
        options = {
            "evaluation_schedule": self._depths,
            "shots": recorded_shots,
            "epsilon_target": self._epsilon,
            "max_shots": self._max_shots,
            "max_depth": self._max_depth,
            "max_rounds": self._max_rounds,
            "alpha": self._alpha,
            "method": self._method,
            "twirling": self._twirling or None,
        }
        name, derived = "OrthogonalizedAmplitudeEstimation.estimate", vars(blocks)
        execution = self._context.begin(Request(name, options, [blocks.problem], derived))
        found = run_blocking(execution, partial(self._run, blocks, sampler, shots, is_format1))
        return make_result(found, estimation_problem.post_processing)

    def construct_circuits(
        self, estimation_problem: EstimationProblem, measurement: bool = False
    ) -> list[QuantumCircuit]:
        """Return the circuits of the schedule, to look at or to run yourself.

        They lack the mirrored halves and echoes that :meth:`estimate` adds against noise.

        Args:
            estimation_problem: The problem.
            measurement: Measure the qubit that is 1 in the good states. Unless that is the only
                qubit that they depend on, it is an added last one.

        Returns:
            By rising depth, the Grover circuit and then, above depth 0, the ancillary circuit.
            They are compiled only if there is a ``transpiler``.

        Raises:
            TypeError: If the problem holds something of the wrong kind.
            ValueError: If it cannot be run, or there is no ``evaluation_schedule``.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_algorithms import EstimationProblem
            >>> from qiskit_xtools import OrthogonalizedAmplitudeEstimation
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.ry(1.0, 0)
            >>> problem = EstimationProblem(circuit, 0)
            >>> circuits = OrthogonalizedAmplitudeEstimation(2).construct_circuits(problem)
            >>> [circuit.name for circuit in circuits]
            ['grover_0', 'grover_1', 'ancillary_1', 'grover_2', 'ancillary_2']
        """
        depths = sorted(set(self._schedule("construct_circuits")))
        blocks, circuits = grover_blocks(estimation_problem, self._ancillary_operator), []
        for depth in depths:
            for ancillary in (False, True) if depth else (False,):
                circuit, values = blocks.circuit(depth, ancillary=ancillary)
                if measurement:
                    circuit.add_register(ClassicalRegister(1, "flag"))
                    circuit.measure(blocks.flag, 0)
                if self._transpiler is not None:  # Before binding, so that a pair stays alike.
                    circuit = self._transpiler.run(circuit)
                circuit.assign_parameters(values, inplace=True)
                circuits.append(circuit)
        return circuits

    def compute_mle(
        self,
        circuit_results: Sequence[Mapping[str, int]],
        estimation_problem: EstimationProblem,
        num_state_qubits: int | None = None,
        return_counts: bool = False,
    ) -> float | tuple[float, list[int]]:
        """Return the most likely angle, given the counts of the schedule's circuits.

        There is a warning if they do not fit, or cannot tell the amplitude from the noise. For an
        interval too, use :func:`analyze_amplitude_counts`.

        Args:
            circuit_results: The counts of :meth:`construct_circuits`, or a result's field of this
                name. Or one for each depth, as Qiskit's class gives: those cannot show the noise,
                and are fitted as noiseless.
            estimation_problem: The problem that they are of.
            num_state_qubits: Not used, as in Qiskit.
            return_counts: Also return the good counts of the Grover circuits, by rising depth.

        Returns:
            The angle ``theta`` whose squared sine is the amplitude, with those counts if asked.

        Raises:
            TypeError: If the counts are not a list of dictionaries.
            ValueError: If they do not match the schedule, or there is none.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_algorithms import EstimationProblem
            >>> from qiskit_xtools import OrthogonalizedAmplitudeEstimation
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.ry(1.0, 0)
            >>> problem = EstimationProblem(circuit, 0)
            >>> counts = [{"0": 770, "1": 230}, {"0": 5, "1": 995}, {"0": 770, "1": 230}]
            >>> round(OrthogonalizedAmplitudeEstimation(1).compute_mle(counts, problem), 2)
            0.5
        """
        depths = self._schedule("compute_mle")
        bias = grover_blocks(estimation_problem, self._ancillary_operator).bias
        fit = fit_given_counts(
            circuit_results, estimation_problem, depths, self._method, self._alpha, bias
        )
        warn_of_misfit(fit.p_value)
        return (fit.theta, fit.counts.hits[:, 0].tolist()) if return_counts else fit.theta

    @staticmethod
    def compute_confidence_interval(
        result: OrthogonalizedAmplitudeEstimationResult,
        alpha: float,
        kind: str = "fisher",
        apply_post_processing: bool = False,
    ) -> tuple[float, float]:
        """Return a result's interval at any confidence, with no further shot.

        Args:
            result: From :meth:`estimate` or :func:`analyze_amplitude_counts`.
            alpha: One less the confidence; at most 0.5.
            kind: Qiskit's ``"fisher"``, ``"observed_fisher"`` or ``"likelihood_ratio"``, or their
                short forms. All give the calibrated interval, as the plain ones miss too often.
            apply_post_processing: Return the range of the problem's ``post_processing`` over it.

        Returns:
            The lower and the upper end.

        Raises:
            TypeError: If the result is another estimator's.
            ValueError: If ``alpha`` is out of range.
            NotImplementedError: If ``kind`` is unknown, as in Qiskit.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_algorithms import EstimationProblem
            >>> from qiskit_xtools import OrthogonalizedAmplitudeEstimation
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.ry(1.0, 0)
            >>> problem = EstimationProblem(circuit, 0)
            >>> estimator = OrthogonalizedAmplitudeEstimation(4, seed=1)
            >>> result = estimator.estimate(problem)
            >>> low, high = estimator.compute_confidence_interval(result, alpha=0.01)
            >>> low < result.confidence_interval[0] < result.confidence_interval[1] < high
            True
        """
        if not isinstance(result, OrthogonalizedAmplitudeEstimationResult):
            raise TypeError(
                "result must come from OrthogonalizedAmplitudeEstimation or "
                f"analyze_amplitude_counts; got {type(result).__name__}."
            )
        if kind not in _INTERVAL_KINDS:
            raise NotImplementedError(f"kind must be one of {_INTERVAL_KINDS}; got {kind!r}.")
        interval = result._interval(check_fraction("alpha", alpha, most=0.5))
        return processed_interval(result, interval) if apply_post_processing else interval

    def _schedule(self, method: str) -> list[int]:
        if self._depths is None:
            raise ValueError(
                f"{method} needs an evaluation_schedule. With epsilon_target, each circuit depends "
                "on the counts before it."
            )
        return self._depths

    def __repr__(self) -> str:
        goal = (
            f"epsilon {self._epsilon:g}"
            if self._depths is None
            else f"depths to {max(self._depths)}"
        )
        return self._context.describe(self, goal)

    def _run(
        self,
        blocks: GroverBlocks,
        sampler: GroverSampler,
        shots: int,
        is_format1: bool,
        execution: Execution,
    ) -> dict[str, Any]:
        # A schedule, and the published likelihood, are the paper's pairs wherever they run.
        wants_pairs = is_format1 or self._depths is not None or self._method == "published"
        bias = blocks.bias if wants_pairs or not sampler.is_noiseless else None
        experiment = (Format1Experiment if is_format1 else AmplitudeExperiment)(
            partial(sampler.run, execution),
            self._method,
            self._alpha,
            bias,
            has_echo=blocks.has_echo,
        )
        if self._depths is not None:
            execution.keeps_shots = True
            fit = experiment.follow_schedule(self._depths, shots)
        else:
            max_depth = max(1, min(self._max_depth, sampler.max_depth))
            rounds = self._max_rounds or np.inf
            goal = Goal(self._epsilon, self._max_shots, max_depth, rounds, sampler.job_shots)
            fit = experiment.run_to_precision(goal)
        return summarise_fit(fit, self._alpha) | {
            "circuit_results": experiment.circuit_results(),
            "total_shots": experiment.shots,
            "num_oracle_queries": experiment.oracle_calls,
        }
