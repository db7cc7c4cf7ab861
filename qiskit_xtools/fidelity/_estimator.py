"""The qiskit-algorithms interface to fidelity across a cut."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from operator import attrgetter
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms import AlgorithmJob
from qiskit_algorithms.state_fidelities import BaseStateFidelity, StateFidelityResult

from .._estimate import TWO_SIDED_95
from .._utils import check_auto_flag, check_choice, check_flag, check_real, warn
from ..execution import (
    Execution,
    ExecutionContext,
    Job,
    Program,
    Request,
    RunsCircuits,
    Service,
    Twirler,
    may_be_noisy,
    run_blocking,
    with_options,
)
from ._choice import CutChoice, Goal, PlanOptions
from ._inputs import Pair, coerce_batch, coerce_pair, coerce_shots
from ._methods import METHODS, WITNESS
from ._partition import check_partition
from ._planner import Planner
from ._result import (
    CutFidelityPlan,
    CutFidelityResult,
    EntanglementCertificate,
    restored_plan,
    shot_count,
)
from ._running import Task, estimate, warn_if_faint
from .direct import WitnessVerifier
from .verifiers import worst_deviation

_DEFAULT_SHOTS = 16_384  # As for the other estimators.
_TWIRLER = Twirler(whole=False)


class _FidelityJob(Job, AlgorithmJob):
    """The kind of job that ``BaseStateFidelity`` promises."""


class CutFidelityEstimator(RunsCircuits, BaseStateFidelity):
    """The fidelity of a prepared state with an ideal one, less the noise of checking it.

    The device prepares its state whole. A checking circuit, the verifier, then undoes the ideal
    circuit, undoes each side of a cut by itself, or only turns each qubit into a Pauli basis. On a
    noisy device, the verifier's own noise is taken out. Cutting is the method of Takeuchi et al.,
    arXiv:2109.14928, and the subject of patent JP7687425B2.

    Args:
        sampler: A sampler, backend, Session or Batch, as for :class:`XBMEstimator`.
        shots: The total for one fidelity in :meth:`run`. By default 16,384.
        local: Must be false. It is there for code that was written for ``ComputeUncompute``.
        transpiler: Anything with ``run(circuit)``, to compile prepared circuits that do not suit
            the target yet. By default a preset pass manager.
        transpiler_options: Further arguments for that ``run``.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
            see :class:`Service`.
        method: ``"uncut"`` undoes the whole ideal circuit. ``"schmidt"`` cuts with no ancilla, but
            needs a narrow light cone. ``"hadamard"`` takes an ancilla a side, as does the costlier
            ``"published"``. ``"direct"`` has no two-qubit gate, but must simulate the ideal state.
            ``"auto"`` picks the least predicted error, of those that fit the device.
        partition: Keeps the verifier's gates from crossing a cut. It is the ideal circuit's qubits
            on one side, or ``"auto"`` for a cheap cut with a third or more on each side.
        max_shots: The most that :meth:`verify` may spend.
        readout_mitigation: Calibrate and correct readout error. ``"auto"`` does so where the
            backend is known to be noisy.
        extrapolation: Correct the noise of the verifier's gates, and not of the state's. ``"auto"``
            does so where gates are known to be noisy.
        twirling: Pauli-twirl the verifier's two-qubit gates, and not the state's, so that their
            coherent errors cannot hide or add to the state's. ``"auto"`` does so for ``"uncut"``,
            unless the sampler is a simulator with no coherent error.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or cannot work on this sampler.

    Example:
        >>> ideal = QuantumCircuit(4)
        >>> _ = ideal.h(0), ideal.cx([0, 1, 2], [1, 2, 3])
        >>> faulty = ideal.copy()
        >>> _ = faulty.rz(np.pi / 2, 3)
        >>> result = CutFidelityEstimator(seed=1).verify(faulty, ideal, epsilon=0.02, delta=0.05)
        >>> print(f"{result.fidelity:.1f} from {result.shots} shots")
        0.5 from 4614 shots
    """

    def __init__(
        self,
        sampler: Any = None,
        shots: int | None = None,
        local: bool = False,
        *,
        transpiler: Any = None,
        transpiler_options: Mapping[str, Any] | None = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        method: Literal["auto", "schmidt", "hadamard", "published", "direct", "uncut"] = "auto",
        partition: Iterable[int] | Literal["auto"] | None = None,
        max_shots: int = 10**7,
        readout_mitigation: bool | Literal["auto"] = "auto",
        extrapolation: bool | Literal["auto"] = "auto",
        twirling: bool | Literal["auto"] = "auto",
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__()
        check_choice("method", method, ("auto", *METHODS))
        if check_flag("local", local):
            raise ValueError(
                "local=True is not offered, since it gives no fidelity. For that cost function, "
                "keep ComputeUncompute, or give XBMEstimator the mean of the qubits' projectors."
            )
        transpiler = with_options(transpiler, transpiler_options)
        self._context = ExecutionContext(
            sampler, transpiler, target, seed, checkpoint, executor, service=service
        )
        self._device = self._context.device
        self.shots = shots
        self._max_shots = self._device.check_shots("max_shots", max_shots, is_ceiling=True)
        self._twirling = check_auto_flag("twirling", twirling)
        cut, corrects = check_partition(partition), check_auto_flag("extrapolation", extrapolation)
        if method == "uncut" and cut:
            raise ValueError("method='uncut' makes no cut, so it takes no partition.")
        self._options: dict[str, Any] = {
            "method": method,
            "partition": cut,
            "readout_mitigation": readout_mitigation,
            "extrapolation": corrects,
            "twirling": self._twirling or None,
        }
        self._settle()

    def __repr__(self) -> str:
        return self._context.describe(self, f"{self._shots:,} shots")

    @property
    def shots(self) -> int:
        """The total for one fidelity in :meth:`run`. Setting ``None`` restores the default."""
        return self._shots

    @shots.setter
    def shots(self, shots: int | None) -> None:
        self._shots = self._device.check_shots("shots", _DEFAULT_SHOTS if shots is None else shots)

    def plan(
        self,
        circuit: QuantumCircuit,
        ideal: QuantumCircuit | None = None,
        *,
        epsilon: float,
        delta: float,
    ) -> CutFidelityPlan:
        """Work out what :meth:`verify` would do and spend, running nothing.

        Args:
            circuit: What the device prepares.
            ideal: The unitary circuit that it should match; by default ``circuit`` itself.
            epsilon: The error allowed.
            delta: The chance allowed of a larger one.

        Returns:
            The method, the cut and the shots, and the same for each other method that was weighed.

        Raises:
            ValueError: If the request is bad, or no verifier fits the device.
        """
        self._refresh()
        pair = _pair(circuit, ideal)
        return self._plan(pair, _goal(epsilon, delta))[1]

    def verify(
        self,
        circuit: QuantumCircuit,
        ideal: QuantumCircuit | None = None,
        *,
        epsilon: float,
        delta: float,
    ) -> CutFidelityResult:
        """Estimate a fidelity, missing by over ``epsilon`` with a chance of at most ``delta``.

        Args:
            circuit: What the device prepares. It may hold noise channels and resets.
            ideal: The unitary circuit that it should match; by default ``circuit`` itself.
            epsilon: The error allowed.
            delta: The chance allowed of a larger one: on any state, if the plan ``is_guaranteed``.

        Returns:
            The fidelity, its error bar, and the plan that was followed.

        Raises:
            ValueError: If the request is bad or over ``max_shots``. No shot has been spent.
        """
        self._refresh()
        pair = _pair(circuit, ideal)
        choice, plan = self._plan(pair, goal := _goal(epsilon, delta))
        task = self._task(pair, choice, self._affordable(choice, plan, goal), goal)

        def work(execution: Execution) -> dict[str, Any]:
            return estimate([task], execution)[0] | {"plan": asdict(plan)}

        asked = {"epsilon": epsilon, "delta": delta}
        found = run_blocking(self._begin("verify", asked, [pair], [task]), work)
        raw, std = found["fidelity"], found["std"]
        reached = -NormalDist().inv_cdf(delta / 2) * std
        if not plan.is_guaranteed and reached > epsilon:
            fix = f"To get within {epsilon}, ask for epsilon={0.9 * epsilon**2 / reached:.2g}."
            if choice.is_too_biased(task.shots, goal):
                fix = f"More shots cannot help, since the verifier's bias is about {plan.bias:.2g}."
            warn(f"Noise widened the error to {reached:.3g} at delta={delta}. {fix}")
        # Centred on the clipped value, so that it never shrinks to a point.
        fidelity, half_width = min(max(raw, 0.0), 1.0), TWO_SIDED_95 * std
        return CutFidelityResult(
            fidelity,
            raw,
            std,
            (max(fidelity - half_width, 0.0), min(fidelity + half_width, 1.0)),
            found["shots"],
            restored_plan(found["plan"]),
            found["unmitigated_fidelity"],
            found.get("unextrapolated_fidelity", raw),
        )

    def certify_entanglement(
        self,
        circuit: QuantumCircuit,
        ideal: QuantumCircuit | None = None,
        *,
        shots: int | None = None,
        delta: float = 0.05,
    ) -> EntanglementCertificate:
        """Bound the fidelity with a GHZ or graph state from below, in two or a few settings.

        A bound over 1/2 shows genuine multipartite entanglement.

        Args:
            circuit: What the device prepares.
            ideal: The circuit of Clifford gates that it should match; by default ``circuit``.
            shots: The total, with any calibration. By default the estimator's.
            delta: The chance allowed of claiming more than is true.

        Returns:
            The bound, and whether it certifies entanglement. Print it for a sentence.

        Raises:
            ValueError: If the request is bad, or the ideal circuit is not Clifford.
        """
        self._refresh()
        pair, delta = _pair(circuit, ideal), _chance("delta", delta)
        goal = Goal(self._device.check_shots("shots", self._shots if shots is None else shots))
        (choice,) = self._planner.choices(pair, goal, only=WITNESS)
        task, witness = self._task(pair, choice, goal.shots, goal), choice.verifier
        assert isinstance(witness, WitnessVerifier)
        execution = self._begin("certify_entanglement", {"shots": goal.shots}, [pair], [task])
        (found,) = run_blocking(execution, partial(estimate, [task]))
        return EntanglementCertificate(
            found["fidelity"],
            found["std"],
            found["unmitigated_fidelity"],
            delta,
            len(choice.sides[0]),
            len(witness.strata),
            found["shots"],
            witness.is_entangled,
        )

    def create_fidelity_circuit(
        self, circuit_1: QuantumCircuit, circuit_2: QuantumCircuit
    ) -> QuantumCircuit:
        """Build the circuit that :meth:`run` would send, before any folding or twirling.

        Args:
            circuit_1: What the device prepares.
            circuit_2: The ideal circuit. It must be bound, since the verifier depends on it.

        Returns:
            Both for the target. Any parameters named ``cut_term`` select a term of the verifier.

        Raises:
            ValueError: If the circuits are bad, or no verifier fits the device.
        """
        pair = coerce_pair(circuit_1, circuit_2, np.zeros(circuit_1.num_parameters))
        return _program(self._planner.choices(pair, Goal(self._shots))[0]).circuit().copy()

    def run(
        self,
        circuits_1: QuantumCircuit | Sequence[QuantumCircuit],
        circuits_2: QuantumCircuit | Sequence[QuantumCircuit],
        values_1: Any = None,
        values_2: Any = None,
        *,
        shots: int | Sequence[int] | None = None,
    ) -> AlgorithmJob:
        """Check every pair of circuits, then start estimating their fidelities.

        Args:
            circuits_1: What the device prepares.
            circuits_2: The ideal circuits.
            values_1: A row of parameter values for each of ``circuits_1``.
            values_2: The same for ``circuits_2``.
            shots: The total for each pair, or one for all. By default the estimator's.

        Returns:
            A job whose result has ``fidelities`` clipped to [0, 1], ``raw_fidelities``, and for
            each pair ``metadata`` with ``std``, ``shots``, ``method``, ``sides``,
            ``readout_mitigation``, ``calibration_shots``, ``unmitigated_fidelity``,
            ``unextrapolated_fidelity`` and ``signal``.

        Raises:
            ValueError: If any pair is bad, or no verifier fits the device. No shot has been spent.
        """
        return super().run(circuits_1, circuits_2, values_1, values_2, shots=shots)

    def _run(
        self,
        circuits_1: QuantumCircuit | Sequence[QuantumCircuit],
        circuits_2: QuantumCircuit | Sequence[QuantumCircuit],
        values_1: Sequence[float] | Sequence[Sequence[float]] | None = None,
        values_2: Sequence[float] | Sequence[Sequence[float]] | None = None,
        *,
        shots: int | Sequence[int] | None = None,
    ) -> AlgorithmJob:
        self._refresh()
        pairs = coerce_batch(circuits_1, circuits_2, values_1, values_2)
        budgets = coerce_shots(self._shots if shots is None else shots, len(pairs))
        self._device.check_shots("shots", max(budgets, default=1))
        tasks = []
        for pair, goal in zip(pairs, map(Goal, budgets), strict=True):
            choice = self._planner.choices(pair, goal)[0]
            tasks.append(self._task(pair, choice, goal.shots, goal))
            if (error := worst_deviation(choice.verifier.strata) / np.sqrt(goal.shots)) > 1:
                warn(
                    f"Here {goal.shots:,} shots may leave a standard error of {error:.2g}, "
                    "which says nothing of a fidelity. Ask plan() what a useful one takes."
                )
        execution = self._begin("run", {"shots": budgets}, pairs, tasks)
        return _FidelityJob.performing(execution, partial(estimate, tasks), self._result)

    def _refresh(self) -> None:
        self._context.refresh(twirler=_TWIRLER)
        if self._settled_for != (self.service, self._device.compiler):
            self._settle()

    def _settle(self) -> None:
        """Decide each ``"auto"`` but the method's, for the device as it now is."""
        device, options, service = self._device, self._options, self.service
        self._mitigates = device.mitigates(options["readout_mitigation"])
        asked = options["extrapolation"]
        corrects = bool(service.noisy_gates) if asked is None else asked
        if (obstacle := device.removal_of_folds()) and asked is not False:
            if asked:
                raise ValueError(f"Extrapolation cannot work here: {obstacle}")
            warn(f"The verifier's own noise will lower the fidelity: {obstacle}")
            corrects = False
        # Noise that nobody knows of goes uncorrected, but still counts against a verifier's gates.
        is_noisy = corrects or service.noisy_gates is not False
        settled = PlanOptions(
            options["method"], options["partition"], self._mitigates, corrects, is_noisy
        )
        self._planner = Planner(device, device.release.chosen("fidelity", settled))
        self._settled_for = service, device.compiler

    def _begin(
        self, method: str, goal: dict[str, Any], pairs: list[Pair], tasks: list[Task]
    ) -> Execution:
        derived = {"mitigates": self._mitigates, "shots": [task.shots for task in tasks]}
        name, inputs = f"CutFidelityEstimator.{method}", list(map(vars, pairs))
        execution = self._context.begin(Request(name, self._options | goal, inputs, derived))
        if not any(self._twirls(task.choice) for task in tasks):
            execution.twirler = None
        elif execution.twirler and any(task.choice.extrapolates for task in tasks):
            # Runtime's template for a twirl would merge the folded gates on one qubit.
            execution.twirler = replace(execution.twirler, as_parameters=False)
        return execution

    def _twirls(self, choice: CutChoice) -> bool:
        # Folding would multiply a coherent error. But a cut has too many terms to twirl them all.
        is_usual = choice.method == "uncut" and choice.extrapolates and choice.noise.may_be_coherent
        return is_usual if self._twirling is None else self._twirling

    def _affordable(self, choice: CutChoice, plan: CutFidelityPlan, goal: Goal) -> int:
        """Return the shots for :meth:`verify` to spend."""
        if plan.shots <= self._max_shots:
            return int(plan.shots)
        cheaper = min((plan, *plan.alternatives), key=attrgetter("shots"))
        message = (
            f"epsilon={goal.epsilon} and delta={goal.delta} would take {shot_count(plan.shots)} "
            f"shots with method {plan.method!r}, which cuts {plan.num_crossing_gates} gates. That "
            f"is over max_shots={self._max_shots:,}: raise it, or allow a larger epsilon."
            + f" Method {cheaper.method!r} should take {shot_count(cheaper.shots)}, but with "
            "more bias or no guarantee." * (cheaper is not plan)
        )
        if choice.uncorrected_shots(goal) > self._max_shots:
            raise ValueError(message)
        # What the corrections add is only a prediction, and no reason to refuse.
        warn(f"{message} All of max_shots are about to be spent.", at_once=True)
        return self._max_shots

    def _plan(self, pair: Pair, goal: Goal) -> tuple[CutChoice, CutFidelityPlan]:
        choices = self._planner.choices(pair, goal, every=True)
        best, *others = (self._described(choice, goal) for choice in choices)
        return choices[0], replace(best, alternatives=tuple(others))

    def _described(self, choice: CutChoice, goal: Goal) -> CutFidelityPlan:
        shots = choice.shots_for(goal)
        return CutFidelityPlan(
            choice.method,
            choice.sides,
            choice.verifier.num_crossing,
            choice.verifier.num_ancillas,
            shots,
            choice.noise.num_two_qubit_gates,
            math.exp(-choice.noise.decay),
            choice.bias(shots, goal),
            choice.is_proved and not (self._mitigates or may_be_noisy(self.service)),
        )

    def _task(self, pair: Pair, choice: CutChoice, shots: int, goal: Goal) -> Task:
        program = _program(choice)
        choice.check(shots, goal)
        if choice.extrapolates:
            warn_if_faint(math.exp(-choice.noise.decay), "should leave")
        twirls = self._twirls(choice) and self._device.twirler is not None
        return Task.of(choice, program, pair.values, shots, goal, self._device, is_twirled=twirls)

    def _result(self, found: list[dict[str, Any]]) -> StateFidelityResult:
        metadata = [fields | {"sides": tuple(map(tuple, fields["sides"]))} for fields in found]
        raw, spent = [row.pop("fidelity") for row in metadata], [row["shots"] for row in metadata]
        shots = spent[0] if len(set(spent)) == 1 else spent
        return StateFidelityResult(self._truncate_fidelities(raw), raw, metadata, shots)


def _pair(circuit: QuantumCircuit, ideal: QuantumCircuit | None) -> Pair:
    return coerce_pair(circuit, circuit if ideal is None else ideal)


def _goal(epsilon: Any, delta: Any) -> Goal:
    return Goal(epsilon=_chance("epsilon", epsilon), delta=_chance("delta", delta))


def _chance(name: str, value: Any) -> float:
    if not 0 < check_real(name, value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.05; got {value!r}.")
    return float(value)


def _program(choice: CutChoice) -> Program:
    if choice.program is None:
        raise ValueError(
            f"The best cut found crosses {choice.verifier.num_crossing} gates, and would take "
            f"{shot_count(choice.cost)} shots for an error of 0.01. Verify a shallower circuit."
        )
    return choice.program
