"""The qiskit-algorithms interface to fidelity across a cut."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from functools import partial
from itertools import chain
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms import AlgorithmJob
from qiskit_algorithms.state_fidelities import BaseStateFidelity, StateFidelityResult

from .._estimate import TWO_SIDED_95
from .._utils import check_choice, check_flag, check_real, warn
from ..execution import (
    Execution,
    ExecutionContext,
    Job,
    Program,
    Request,
    RunsCircuits,
    run_blocking,
    with_calibration,
)
from ._inputs import Pair, coerce_batch, coerce_pair, coerce_shots
from ._partition import check_partition
from ._planner import CutChoice, Planner
from ._result import CutFidelityPlan, CutFidelityResult
from ._sampling import analyse, draw_terms
from .verifiers import HadamardVerifier, check_draws, shots_for, worst_deviation

_DEFAULT_SHOTS = 16_384


class _FidelityJob(Job, AlgorithmJob):
    """The kind of job that ``BaseStateFidelity`` promises."""


class CutFidelityEstimator(RunsCircuits, BaseStateFidelity):
    """The fidelity of a prepared state with an ideal one, with no gate across a cut.

    The device prepares its state whole. Each side of the cut then undoes only its own half of the
    ideal circuit, in a form drawn at random. The verifier's gates are trusted. The
    method is that of Takeuchi et al., arXiv:2109.14928, and the subject of patent JP7687425B2.

    Args:
        sampler: A sampler, backend, Session or Batch, as for :class:`XBMEstimator`.
        transpiler: Anything with ``run(circuit)``, to compile prepared circuits that do not suit
            the target yet. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        method: ``"schmidt"`` needs no ancilla, but a narrow light cone. ``"hadamard"`` takes an
            ancilla a side, as does the costlier ``"published"``. ``"auto"`` picks the one that
            needs the fewest shots and fits the device.
        partition: The ideal circuit's qubits on one side. By default a cheap cut is found, with
            at least a third of the busy qubits on each side.
        shots: The total for one fidelity in :meth:`run`.
        max_shots: The most that :meth:`verify` may spend.
        readout_mitigation: Calibrate and correct readout error. ``"auto"`` does so where the
            backend is known to be noisy.
        twirling: Pauli-twirl the verifier's two-qubit gates, and not the state's, so that their
            coherent errors cannot hide or add to the state's. Every shot is then its own circuit.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Example:
        >>> ideal = QuantumCircuit(4)
        >>> _ = ideal.h(0), ideal.cx([0, 1, 2], [1, 2, 3])
        >>> faulty = ideal.copy()
        >>> _ = faulty.rz(np.pi / 2, 3)
        >>> result = CutFidelityEstimator(seed=1).verify(faulty, ideal, epsilon=0.02, delta=0.05)
        >>> print(f"{result.fidelity:.1f} from {result.shots} shots")
        0.5 from 41504 shots
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        method: Literal["auto", "schmidt", "hadamard", "published"] = "auto",
        partition: Iterable[int] | None = None,
        shots: int = _DEFAULT_SHOTS,
        max_shots: int = 10**7,
        readout_mitigation: bool | Literal["auto"] = "auto",
        twirling: bool = False,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__()
        check_choice("method", method, ("auto", "schmidt", "hadamard", "published"))
        self._context = ExecutionContext(sampler, transpiler, target, seed, checkpoint, executor)
        self._device = self._context.device
        self.shots = shots
        self._max_shots = self._device.check_shots("max_shots", max_shots, is_ceiling=True)
        self._mitigates = self._device.mitigates(readout_mitigation)
        side = check_partition(partition)
        self._options = {
            "method": method,
            "partition": side,
            "readout_mitigation": readout_mitigation,
            "twirling": check_flag("twirling", twirling) or None,
        }
        self._planner = Planner(self._device, method, side)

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
        """Return the cut, the method and the shots of :meth:`verify`, running nothing."""
        return self._plan(coerce_pair(circuit, circuit if ideal is None else ideal), epsilon, delta)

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
            delta: The chance allowed of a larger one, whatever the state.

        Raises:
            ValueError: If the request is bad or over ``max_shots``. No shot has been spent.
        """
        self._context.refresh(twirls="readout" if self._options["twirling"] else None)
        pair = coerce_pair(circuit, circuit if ideal is None else ideal)
        plan = self._plan(pair, epsilon, delta)
        if plan.shots > self._max_shots:
            raise ValueError(
                f"epsilon={epsilon} and delta={delta} would take {_count(plan.shots)} shots with "
                f"method {plan.method!r}, which cuts {plan.num_crossing_gates} gates. That is over "
                f"max_shots={self._max_shots:,}: raise it, or allow a larger epsilon."
            )
        budgets, planned = [int(plan.shots)], [self._program(pair, int(plan.shots))]

        def work(execution: Execution) -> dict[str, Any]:
            return self._estimate([pair], planned, budgets, execution, is_guaranteed=True)[0] | {
                "plan": asdict(plan)
            }

        goal = {"epsilon": epsilon, "delta": delta}
        found = run_blocking(self._begin("verify", goal, [pair], budgets), work)
        raw, std = found["fidelity"], found["std"]
        if self._mitigates and (reached := -NormalDist().inv_cdf(delta / 2) * std) > epsilon:
            warn(
                f"Correcting readout error widened the error to {reached:.2g} at delta={delta}. To "
                f"get within {epsilon}, ask for epsilon={0.9 * epsilon**2 / reached:.2g}."
            )
        # Centred on the clipped value, so that it never shrinks to a point.
        fidelity, reach = min(max(raw, 0.0), 1.0), TWO_SIDED_95 * std
        interval = max(fidelity - reach, 0.0), min(fidelity + reach, 1.0)
        plan = CutFidelityPlan(**found["plan"] | {"sides": tuple(map(tuple, found["sides"]))})
        shots, uncorrected = found["shots"], found["unmitigated_fidelity"]
        return CutFidelityResult(fidelity, raw, std, interval, shots, plan, uncorrected)

    def create_fidelity_circuit(
        self, circuit_1: QuantumCircuit, circuit_2: QuantumCircuit
    ) -> QuantumCircuit:
        """Return the template for the target, whose ``cut_term`` parameters select a term.

        ``circuit_2`` must be bound, since the template depends on its angles.
        """
        pair = coerce_pair(circuit_1, circuit_2, np.zeros(circuit_1.num_parameters))
        return self._program(pair)[1].circuit().copy()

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
            circuits_2: The ideal circuits, of which only halves are run.
            values_1: A row of parameter values for each of ``circuits_1``.
            values_2: The same for ``circuits_2``.
            shots: The total for each pair, or one for all. By default the estimator's.

        Returns:
            A job whose result has ``fidelities`` clipped to [0, 1], ``raw_fidelities``, and for
            each pair ``metadata`` with ``std``, ``shots``, ``method``, ``sides``,
            ``readout_mitigation``, ``calibration_shots`` and ``unmitigated_fidelity``.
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
        self._context.refresh(twirls="readout" if self._options["twirling"] else None)
        pairs = coerce_batch(circuits_1, circuits_2, values_1, values_2)
        budgets = coerce_shots(self._shots if shots is None else shots, len(pairs))
        self._device.check_shots("shots", max(budgets, default=1))
        planned = list(map(self._program, pairs, budgets))
        for (choice, _), budget in zip(planned, budgets, strict=True):
            if (error := worst_deviation(choice.verifier.strata) / np.sqrt(budget)) > 1:
                warn(
                    f"On this cut, {budget:,} shots may leave a standard error of {error:.2g}, "
                    "which says nothing of a fidelity. Ask plan() what a useful one takes."
                )
        execution = self._begin("run", {"shots": budgets}, pairs, budgets)
        work = partial(self._estimate, pairs, planned, budgets)
        return _FidelityJob.performing(execution, work, self._result)

    def _begin(
        self, method: str, goal: dict[str, Any], pairs: list[Pair], budgets: list[int]
    ) -> Execution:
        name, derived = (
            f"CutFidelityEstimator.{method}",
            {"mitigates": self._mitigates, "shots": budgets},
        )
        return self._context.begin(
            Request(name, self._options | goal, list(map(vars, pairs)), derived)
        )

    def _plan(self, pair: Pair, epsilon: float, delta: float) -> CutFidelityPlan:
        for name, value in (("epsilon", epsilon), ("delta", delta)):
            if not 0 < check_real(name, value) < 1:
                raise ValueError(f"{name} must lie between 0 and 1, such as 0.05; got {value!r}.")
        choice, _ = self._planner.plan(pair)
        verifier = choice.verifier
        ancillas = 2 * isinstance(verifier, HadamardVerifier)
        shots = shots_for(verifier.strata, epsilon, delta)
        if self._mitigates and math.isfinite(shots):
            shots = with_calibration(int(shots))
        return CutFidelityPlan(choice.method, choice.sides, verifier.num_crossing, ancillas, shots)

    def _program(self, pair: Pair, shots: int | None = None) -> tuple[CutChoice, Program]:
        choice, program = self._planner.plan(pair)
        if program is None:
            raise ValueError(
                f"The best cut found crosses {choice.verifier.num_crossing} gates, and would take "
                f"{_count(choice.cost)} shots for an error of 0.01. Verify a shallower circuit."
            )
        if shots is not None:
            check_draws(choice.verifier.strata, shots)
        return choice, program

    def _estimate(
        self,
        pairs: list[Pair],
        planned: list[tuple[CutChoice, Program]],
        budgets: list[int],
        execution: Execution,
        *,
        is_guaranteed: bool = False,
    ) -> list[dict[str, Any]]:
        """Draw every term, run them in one round, and return each pair's numbers."""
        wires = {wire for _, program in planned for wire in program.measured_wires}
        order = execution.order_calibration(wires if self._mitigates else (), budgets)
        draws = [
            draw_terms(choice.verifier.strata, program, pair.values, budget - fee, execution.rng)
            for pair, (choice, program), budget, fee in zip(
                pairs, planned, budgets, order.fees, strict=True
            )
        ]
        by_pair = [[each for draw in group for each in draw.experiments] for group in draws]
        # The guarantee of verify is proved for terms that get at least the shots that drew them.
        owners = None if is_guaranteed else [i for i, rows in enumerate(by_pair) for _ in rows]
        histograms = iter(execution.run(list(chain(*by_pair)), owners, order))
        calibration = order.calibration if self._mitigates else None
        estimates = [analyse(group, histograms, calibration) for group in draws]
        return [
            {
                "fidelity": estimate.value,
                "std": estimate.std,
                "shots": estimate.shots + fee,
                "calibration_shots": fee,
                "method": choice.method,
                "sides": choice.sides,
                "readout_mitigation": self._mitigates,
                "unmitigated_fidelity": estimate.uncorrected,
            }
            for estimate, (choice, _), fee in zip(estimates, planned, order.fees, strict=True)
        ]

    def _result(self, found: list[dict[str, Any]]) -> StateFidelityResult:
        metadata = [fields | {"sides": tuple(map(tuple, fields["sides"]))} for fields in found]
        raw, spent = [row.pop("fidelity") for row in metadata], [row["shots"] for row in metadata]
        shots = spent[0] if len(set(spent)) == 1 else spent
        return StateFidelityResult(self._truncate_fidelities(raw), raw, metadata, shots)


def _count(shots: float) -> str:
    return f"{shots:,}" if shots < 1e15 else f"{shots:.1e}" if shots < 1e300 else "over 1e300"
