"""The Estimator V2 interface to extended Bell measurement."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from operator import attrgetter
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

from .._cache import BoundedCache
from .._checks import check_choice, check_flag, check_precision
from .._warnings import warn
from ..execution import Call, DeviceErrors, Dispatcher, Job, fingerprint
from ..operators import Observable, Pub, coerce_observable, coerce_pubs
from ._apparatus import Apparatus, device_errors
from ._bias import predicted_error, typical_shots
from ._calibrated import sample_mitigated
from ._circuits import SettingCircuit
from ._plan import Plan, make_plan
from ._report import XBMPlan, report
from ._results import Work, assemble
from ._schedule import Budget
from ._tasks import Task, run_tasks, sample_plainly

_CACHED_PLAN_SIZE = 2**23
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
        checkpoint: A folder that journals every job, so that the same program can resume.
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
        self._grouping = check_choice("grouping", grouping, ("auto", "published", "qubit_wise"))
        self._adaptive = (
            check_choice("allocation", allocation, ("adaptive", "published")) == "adaptive"
        )
        if check_flag("reuse_qubits", reuse_qubits) and grouping == "auto":
            self._grouping = "narrow"
        self._dispatcher = Dispatcher(
            sampler, transpiler, target, seed, checkpoint, executor, reuse_qubits=reuse_qubits
        )
        self._runner = self._dispatcher.runner
        self._default_shots = self._runner.check_shots("default_shots", default_shots)
        self._max_shots = self._runner.check_shots("max_shots", max_shots, is_ceiling=True)
        self._mitigates = self._runner.noise.mitigates(readout_mitigation)
        if self._default_precision == 0:
            self._runner.exact()
        self._plans: BoundedCache[Plan] = BoundedCache(_CACHED_PLAN_SIZE, attrgetter("size"))
        self._circuits: BoundedCache[SettingCircuit] = BoundedCache(_CACHED_CIRCUITS)

    def __repr__(self) -> str:
        precision = self._default_precision
        budget = f"{self._default_shots:,} shots" if precision is None else f"precision {precision}"
        return self._dispatcher.describe(self, budget)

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
        work = [self._divide(pub) for pub in checked]
        options = self._default_shots, self._max_shots, self._grouping, self._adaptive
        described = ((fingerprint(pub.circuit), pub.identity()) for pub in checked)
        call = self._dispatcher.begin(lambda: ("xbm", options, self._mitigates, *described))
        return Job(self._run, work, call=call).start()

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
        coerced, errors = coerce_observable(observable), self._runner.noise.errors
        if circuit is not None:
            if not isinstance(circuit, QuantumCircuit):
                raise TypeError(f"circuit must be a QuantumCircuit; got {type(circuit).__name__}.")
            if circuit.num_qubits != coerced.num_qubits:
                raise ValueError(
                    f"The circuit has {circuit.num_qubits} qubits but the observable has "
                    f"{coerced.num_qubits}."
                )
            errors = device_errors(self._runner, self._runner.prepare(circuit))
        elif errors is not None and coerced.num_qubits > len(errors.readout):
            errors = None
        plan = self._plan([coerced], errors, self._budget(self._default_precision))
        return report(plan, errors, adaptive=self._adaptive)

    def _plan(
        self, observables: Sequence[Observable], errors: DeviceErrors | None, budget: Budget
    ) -> Plan:
        """Take the grouping asked for or, if ``"auto"`` under noise, that with the least error."""
        key = tuple(observable.fingerprint for observable in observables)

        def planned(grouping: str) -> Plan:
            return self._plans.get((key, grouping), lambda: make_plan(observables, grouping))

        plan = planned(self._grouping)
        is_free = self._grouping == "auto" and plan.grouping != "qubit_wise"
        if not is_free or errors is None or not self._runner.noise.has_noisy_gates:
            return plan
        shots = typical_shots(plan, budget.precision) if budget.precision else budget.shots
        shallow = planned("narrow")
        ours, theirs = (
            predicted_error(own, errors, shots, corrected=self._mitigates)
            for own in (plan, shallow)
        )
        return shallow if (theirs / (ours + 1e-300)).mean() < 1 else plan

    def _divide(self, pub: Pub) -> Work:
        """Make a task of each parameter row, with just the observables that broadcast onto it."""
        preparation = self._runner.prepare(pub.circuit)
        budget, observable_index = self._budget(pub.precision), pub.observable_index.ravel()
        errors = device_errors(self._runner, preparation)
        apparatuses: dict[bytes, Apparatus] = {}
        tasks, places = [], []
        for row, own in pub.elements_by_row().items():
            wanted, columns = np.unique(observable_index[own], return_inverse=True)
            if (key := wanted.tobytes()) not in apparatuses:
                plan = self._plan([pub.observables[index] for index in wanted], errors, budget)
                apparatuses[key] = Apparatus(self._runner, preparation, plan, self._circuits)
                apparatuses[key].check(exact=pub.precision == 0)
            tasks.append(Task(apparatuses[key], pub.rows[row], budget))
            places.append((own, columns.tolist()))
        return Work(pub, tasks, places, dict(pub.circuit.metadata))

    def _budget(self, precision: float | None) -> Budget:
        if precision is not None:
            return Budget(self._max_shots, precision)
        if self._default_shots > self._max_shots:
            warn(
                f"default_shots={self._default_shots:,} is over max_shots={self._max_shots:,}, so "
                "each estimate stops at max_shots. Raise max_shots or lower default_shots."
            )
        return Budget(min(self._default_shots, self._max_shots), None)

    def _run(self, call: Call, work: list[Work]) -> PrimitiveResult[PubResult]:
        tasks = [task for item in work for task in item.tasks]
        sample = sample_mitigated if self._mitigates else sample_plainly
        bound = partial(sample, adaptive=self._adaptive)
        outcomes = iter(run_tasks(call, tasks, bound, calibrates=self._mitigates))
        results = [
            assemble(item, [next(outcomes) for _ in item.tasks], mitigated=self._mitigates)
            for item in work
        ]
        return PrimitiveResult(results, metadata={"version": 2})
