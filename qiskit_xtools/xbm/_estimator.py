"""The Estimator V2 interface to extended Bell measurement."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)

from .._utils import BoundedCache, check_choice, check_flag, check_precision, warn
from ..execution import Execution, ExecutionContext, Job, Request
from ..operators import Pub, coerce_observable, coerce_pubs, result_builder
from ._loop import RoundLoop
from ._tasks import EstimationTask, summarise_pub
from .planning import Budget, Plan, Planner, XBMPlan, report
from .settings import MeasurementCircuits, SettingCircuit, error_rates_on
from .shots import ALLOCATORS

_CACHED_CIRCUITS = 2**14


class XBMEstimator(BaseEstimatorV2):
    """Expectation values of matrices and Hamiltonians in few circuits and shots.

    The entries ``A[b, c]`` that share a mask ``b XOR c`` are measured together, by at most
    ``n - 1`` CNOTs and a Hadamard. This is the extended Bell measurement of Kondo et al.,
    Quantum 6, 688 (2022), arXiv:2110.09735.

    An *estimate* below means all the observables of a pub at one set of parameter values. They
    share settings and shots.

    Args:
        sampler: Any ``BaseSamplerV2``, or ``None`` for the built-in noiseless simulator.
        transpiler: Anything with ``run(circuit)``, to compile circuits that do not suit the target
            yet. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        default_precision: The standard error wanted where neither the pub nor ``run`` states one.
        default_shots: The total for one estimate when there is no precision.
        max_shots: The most that one estimate may spend. Being stopped by it gives a warning.
        grouping: ``"auto"`` picks among masks, packed masks and qubit-wise groups. ``"published"``
            takes one setting a mask, and ``"qubit_wise"`` appends no CNOT.
        allocation: ``"adaptive"`` learns in a few rounds where shots help most. ``"published"``
            draws each shot's setting in proportion to its largest value. Both are unbiased.
        readout_mitigation: Calibrate and correct readout error, and undo the reported noise of the
            appended CNOTs. ``"auto"`` does so where the backend is known to be noisy.
        reuse_qubits: Narrow each measurement circuit with :class:`QubitReuse`. ``"auto"`` grouping
            then prefers qubit-wise settings, which keep it narrowest.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Example:
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> corners = np.array([[0, 0, 0, 3], [0, 0, 0, 0], [0, 0, 0, 0], [3, 0, 0, 0]])
        >>> result = XBMEstimator(seed=1).run([(bell, [corners, "ZZ"])]).result()[0]
        >>> result.data.evs
        array([3., 1.])
        >>> result.metadata["num_circuits"], result.metadata["shots"]
        (2, 16384)
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        default_precision: float | None = None,
        default_shots: int = 16_384,
        max_shots: int = 10**7,
        grouping: Literal["auto", "published", "qubit_wise"] = "auto",
        allocation: Literal["adaptive", "published"] = "adaptive",
        readout_mitigation: bool | Literal["auto"] = "auto",
        reuse_qubits: bool = False,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._default_precision = check_precision("default_precision", default_precision)
        check_choice("grouping", grouping, ("auto", "published", "qubit_wise"))
        allocator = ALLOCATORS[check_choice("allocation", allocation, tuple(ALLOCATORS))]
        reuse_qubits = check_flag("reuse_qubits", reuse_qubits)
        self._context = ExecutionContext(
            sampler, transpiler, target, seed, checkpoint, executor, reuse_qubits=reuse_qubits
        )
        self._device = device = self._context.device
        self._default_shots = device.check_shots("default_shots", default_shots)
        self._max_shots = device.check_shots("max_shots", max_shots, is_ceiling=True)
        self._loop = RoundLoop(allocator, device.mitigates(readout_mitigation))
        if self._default_precision == 0:
            device.exact()
        self._planner = Planner(
            grouping,
            reuse_qubits=reuse_qubits,
            has_noisy_gates=device.has_noisy_gates,
            corrects=self._loop.mitigates,
        )
        self._circuits: BoundedCache[SettingCircuit] = BoundedCache(_CACHED_CIRCUITS)
        self._options = {
            "default_shots": self._default_shots,
            "max_shots": self._max_shots,
            "grouping": grouping,
            "allocation": allocation,
            "readout_mitigation": readout_mitigation,
            "reuse_qubits": reuse_qubits,
        }

    def __repr__(self) -> str:
        precision = self._default_precision
        budget = f"{self._default_shots:,} shots" if precision is None else f"precision {precision}"
        return self._context.describe(self, budget)

    @property
    def default_precision(self) -> float | None:
        """The standard error wanted where neither the pub nor :meth:`run` states one."""
        return self._default_precision

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> PrimitiveJob[PrimitiveResult[PubResult]]:
        """Check every pub, then start estimating.

        Args:
            pubs: Each ``(circuit, observables[, parameter_values[, precision]])``, broadcast as in
                any Estimator V2. Besides Qiskit's kinds of observable, one may be a
                :class:`MatrixOperator`, a :class:`BandedOperator`, a SciPy sparse matrix, an
                ``Operator`` or a 2-D array.
            precision: The standard error wanted, in the observable's own units, for pubs that
                state none. 0 gives exact values, on the built-in simulator only.

        Returns:
            A job with one result a pub. ``data.evs`` is complex only if an observable of the pub
            is not Hermitian, and ``data.stds`` holds standard errors. The metadata has
            ``target_precision``, ``shots`` (the pub's total, with its ``calibration_shots``),
            ``readout_mitigation``, ``raw_evs`` (the values without it), ``num_circuits`` (distinct
            measurement circuits) and ``circuit_metadata``.

        Raises:
            TypeError: If a pub holds something of the wrong kind.
            ValueError: If a pub cannot be run. No shot has been spent.
        """
        precision = check_precision("precision", precision)
        checked = coerce_pubs(pubs, self._default_precision if precision is None else precision)
        work = partial(self._run, checked, list(map(self._tasks, checked)))
        inputs, derived = [pub.describe() for pub in checked], {"mitigates": self._loop.mitigates}
        execution = self._context.begin(Request("XBMEstimator.run", self._options, inputs, derived))
        return Job.performing(execution, work, result_builder(checked)).start()

    def plan(self, observable: Any, circuit: QuantumCircuit | None = None) -> XBMPlan:
        """Return the settings, gate counts and variance bound for one observable, running nothing.

        On a noisy target, the settings and their ``gate_bias`` depend on where the qubits are:
        where ``circuit`` leaves them if it is given, else on the device's qubits of that number.

        Example:
            >>> import scipy.sparse
            >>> chain = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(1024, 1024))
            >>> XBMEstimator().plan(chain)
            <XBMPlan: 11 circuits (masks), at most 9 CNOTs each, variance bound 144>
        """
        coerced, rates = coerce_observable(observable), self._device.error_rates
        if circuit is not None:
            if not isinstance(circuit, QuantumCircuit):
                raise TypeError(f"circuit must be a QuantumCircuit; got {type(circuit).__name__}.")
            if circuit.num_qubits != coerced.num_qubits:
                raise ValueError(
                    f"The circuit has {circuit.num_qubits} qubits but the observable has "
                    f"{coerced.num_qubits}."
                )
            rates = error_rates_on(self._device, self._device.prepare(circuit))
        elif rates is not None and coerced.num_qubits > len(rates.readout):
            rates = None
        plan = self._planner.plan([coerced], rates, self._budget(self._default_precision))
        return report(plan, rates, has_pilot=self._loop.allocator.has_pilot(plan))

    def _tasks(self, pub: Pub) -> list[EstimationTask]:
        """Make a task of each set of parameter values, and check that it can be measured."""
        preparation, budget = self._device.prepare(pub.circuit), self._budget(pub.precision)
        rates = error_rates_on(self._device, preparation)

        @cache
        def planned(wanted: tuple[int, ...]) -> tuple[Plan, MeasurementCircuits]:
            plan = self._planner.plan([pub.observables[index] for index in wanted], rates, budget)
            circuits = MeasurementCircuits(
                self._device, preparation, plan.qubits, plan.settings, self._circuits
            )
            circuits.check(plan.needed, exact=pub.precision == 0)
            return plan, circuits

        return [EstimationTask(*planned(s.observables), budget, s.values) for s in pub.states]

    def _budget(self, precision: float | None) -> Budget:
        if precision is not None:
            return Budget(self._max_shots, precision)
        if self._default_shots > self._max_shots:
            warn(
                f"default_shots={self._default_shots:,} is over max_shots={self._max_shots:,}, so "
                "each estimate stops at max_shots. Raise max_shots or lower default_shots."
            )
        return Budget(min(self._default_shots, self._max_shots), None)

    def _run(
        self, pubs: list[Pub], tasks: list[list[EstimationTask]], execution: Execution
    ) -> list[dict[str, Any]]:
        results = iter(self._loop.run(execution, [task for group in tasks for task in group]))
        return [
            summarise_pub(pub, group, [next(results) for _ in group])
            | {"readout_mitigation": self._loop.mitigates}
            for pub, group in zip(pubs, tasks, strict=True)
        ]
