"""The Estimator V2 interface to extended Bell measurement."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)

from .._circuits import comes_from
from .._utils import (
    check_auto_flag,
    check_choice,
    check_flag,
    check_precision,
    check_shots,
    never_swallowed,
    warn,
)
from ..execution import (
    Device,
    Execution,
    ExecutionContext,
    Job,
    Request,
    RunsCircuits,
    Service,
    Twirler,
)
from ..operators import coerce_observable, coerce_pubs, coerce_sector, result_builder
from ._builder import TaskBuilder
from ._cost import XBMForecast, forecast_cost, within_time
from ._loop import RoundLoop
from ._options import (
    DEFAULT_MAX_SHOTS,
    DEFAULT_SHOTS,
    extrapolates,
    merged_options,
    sampler_options,
    twirls,
)
from ._policy import RoundPolicy
from ._summary import summarise_pub
from ._tasks import PubWork, all_tasks
from .planning import Budget, Planner, XBMPlan, report
from .shots import ALLOCATORS
from .stages import CallOptions, ExtrapolationOptions, stages_for


class XBMEstimator(RunsCircuits, BaseEstimatorV2):
    """Expectation values of matrices and Hamiltonians in few circuits and shots.

    The entries ``A[b, c]`` that share a mask ``b XOR c`` are measured together, by at most
    ``n - 1`` CNOTs and a Hadamard. This is the extended Bell measurement of Kondo et al.,
    Quantum 6, 688 (2022), arXiv:2110.09735.

    An *estimate* below means all the observables of a pub at one set of parameter values. They
    share settings and shots.

    Args:
        sampler: Any ``BaseSamplerV2``, a backend, or Runtime's ``Session`` or ``Batch``. With
            ``None`` it is the open session, if any, or else the built-in noiseless simulator.
        options: A dict or Runtime's ``EstimatorOptions``; see :attr:`options`.
        mode: Runtime's name for the first argument.
        transpiler: Anything with ``run(circuit)``, to compile circuits that do not suit the target
            yet. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
            see :class:`Service`.
        default_precision: The standard error wanted where neither the pub nor ``run`` states one.
        default_shots: The total for one estimate when there is no precision.
        max_shots: The most that one estimate may spend. Being stopped by it gives a warning.
        max_rounds: The most times that a call may wait for jobs. Where they queue, the default is
            2, or 3 with a precision.
        conserved: ``(operator, value)`` pairs that the circuits keep to, such as particle number.
            Each operator is diagonal in Z, and laid out as an observable is. Shots that break one
            are dropped, and the values are those of the state projected onto that sector. On a
            noisy device only those that pay are used, as ``checks_used`` in the metadata shows.
        resilience_level: 0 corrects nothing, and 1 the readout. 2 adds Pauli twirling and
            zero-noise extrapolation. By default it is 1 on a noisy backend.
        grouping: ``"auto"`` picks among masks, packed masks and qubit-wise groups. ``"published"``
            takes one setting a mask, and ``"qubit_wise"`` appends no CNOT.
        allocation: ``"adaptive"`` learns in a few rounds where shots help most. ``"published"``
            draws each shot's setting in proportion to its largest value. Both are unbiased.
        share_terms: With the adaptive allocation, split each term that several circuits can read
            among them, so that their fluctuations cancel. The split is learnt, and adds no bias.
        readout_mitigation: Calibrate and correct readout error, and undo the reported noise of the
            appended CNOTs. ``"auto"`` does so where the backend is known to be noisy.
        reuse_qubits: Narrow each measurement circuit with :class:`QubitReuse`. ``"auto"`` grouping
            then prefers qubit-wise settings, which keep it narrowest.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an option is out of range or cannot be honoured, or two contradict.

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
        sampler: Any = None,
        options: Any = None,
        *,
        mode: Any = None,
        transpiler: Any = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        default_precision: float | None = None,
        default_shots: int = DEFAULT_SHOTS,
        max_shots: int = DEFAULT_MAX_SHOTS,
        max_rounds: int | None = None,
        conserved: Sequence[tuple[Any, float]] | None = None,
        resilience_level: int | None = None,
        grouping: Literal["auto", "published", "qubit_wise"] = "auto",
        allocation: Literal["adaptive", "published"] = "adaptive",
        share_terms: bool = True,
        readout_mitigation: bool | Literal["auto"] = "auto",
        reuse_qubits: bool = False,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        if mode is not None and sampler is not None:
            raise ValueError("Give sampler or mode, not both: each says where to run.")
        self._grouping = check_choice("grouping", grouping, ("auto", "published", "qubit_wise"))
        self._allocation = check_choice("allocation", allocation, tuple(ALLOCATORS))
        self._reuse_qubits = check_flag("reuse_qubits", reuse_qubits)
        self._share_terms = check_flag("share_terms", share_terms)
        self._sector = coerce_sector(conserved)
        self._options = merged_options(
            options,
            default_shots=check_shots("default_shots", default_shots),
            default_precision=default_precision,
            max_shots=check_shots("max_shots", max_shots),
            max_rounds=max_rounds,
            resilience_level=resilience_level,
            seed_estimator=seed,
            resilience={
                "measure_mitigation": check_auto_flag("readout_mitigation", readout_mitigation)
            },
        )
        self._context = ExecutionContext(
            sampler if mode is None else mode,
            transpiler,
            target,
            self._options.seed_estimator,
            checkpoint,
            executor,
            service=service,
            reuse_qubits=self._reuse_qubits,
            follows_session=self._options.default_precision != 0,
        )
        self._device, self._ideal = self._context.device, Device()
        self._builder = TaskBuilder(self._device, Planner(grouping, reuse_qubits=reuse_qubits))
        self._configure()

    def __copy__(self) -> XBMEstimator:
        other = super().__copy__()
        other._options = copy.deepcopy(self._options)
        return other

    def __repr__(self) -> str:
        precision = self.default_precision
        budget = f"{self.default_shots:,} shots" if precision is None else f"precision {precision}"
        return self._context.describe(self, budget)

    @property
    def options(self) -> Any:
        """The options, under Runtime's names. Each call uses them as they then are.

        Set them by attribute, ``update`` or a dict. One that cannot be honoured is refused.

        - ``default_shots``, ``default_precision``, ``max_shots``, ``max_rounds`` and
          ``resilience_level`` are the arguments of those names, and ``seed_estimator`` is ``seed``.
        - ``max_execution_time`` is the most seconds of device time for one call.
        - ``resilience.measure_mitigation`` and ``resilience.zne_mitigation`` turn readout
          correction and extrapolation on or off, whatever the level.
        - ``resilience.zne`` has ``noise_factors``, ``extrapolator``, ``extrapolated_noise_factors``
          and ``reference``. The last is ``"auto"``, ``True``, ``False`` or a circuit of your own.
        - ``twirling.enable_gates`` turns Pauli twirling on or off, on any sampler.
        - The rest of ``twirling``, and ``dynamical_decoupling``, ``environment``, ``execution``,
          ``experimental`` and ``simulator``, go to Runtime's Sampler.
        """
        return self._options

    @options.setter
    def options(self, options: Any) -> None:
        self._options = merged_options(options)

    @property
    def default_precision(self) -> float | None:
        """The standard error wanted where neither the pub nor :meth:`run` states one."""
        return self._options.default_precision

    @default_precision.setter
    def default_precision(self, precision: float | None) -> None:
        self._options.default_precision = precision

    @property
    def default_shots(self) -> int:
        """The total for one estimate when there is no precision."""
        return self._options.default_shots

    @default_shots.setter
    def default_shots(self, shots: int) -> None:
        self._options.default_shots = shots

    @property
    def mode(self) -> Any:
        """The Session or Batch that jobs run in, if any."""
        return getattr(self._device.adapter and self._device.adapter.sampler, "mode", None)

    @property
    def seed(self) -> Any:
        """The seed, if there is one."""
        return self._options.seed_estimator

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
            A job with one result a pub. ``data.evs`` is complex only if an observable of the pub is
            not Hermitian, and ``data.stds`` holds standard errors. The metadata has
            ``target_precision``, ``shots`` (the pub's total, with its ``calibration_shots``),
            ``readout_mitigation``, ``raw_evs`` (the values without it), ``num_circuits`` (distinct
            measurement circuits) and ``circuit_metadata``. ``conserved`` adds ``checks_used``,
            ``kept_share`` and ``unselected_evs``. Extrapolation adds ``noise_factors``,
            ``extrapolator`` and ``reference_share``, and Runtime's fields in ``data``. Both add
            ``remaining_bias``, an estimate of the error that ``stds`` leaves out. The job also has
            ``job_ids()``, ``usage()`` and ``metrics()``, for the service's jobs behind it. A
            failure of the sampler, such as a :class:`SamplerJobError`, comes from its ``result()``.

        Raises:
            TypeError: If a pub holds something of the wrong kind.
            ValueError: If a pub cannot be run. No shot has been spent.
        """
        with never_swallowed():
            loop = self._configure()
            works = self._prepare(loop, pubs, precision)
            inputs = [work.pub.describe() for work in works]
            derived = {"mitigates": loop.options.corrects_readout}
            request = Request("XBMEstimator.run", self._recorded(), inputs, derived)
            execution = self._context.begin(request)
        execution.max_seconds = self._options.max_execution_time
        wrap, learnt = result_builder(work.pub for work in works), list[Any]()

        def build(found: list[dict[str, Any]]) -> PrimitiveResult[PubResult]:
            learnt.extend(fields.pop("pilots", ()) for fields in found)
            return wrap(found)

        job = Job.performing(execution, partial(_estimate, loop, works), build)
        keep = partial(self._builder.keep_pilots, works, learnt)
        return (job.on_result(keep) if loop.policy.is_scarce else job).start()

    def forecast(self, pubs: Iterable[Any], *, precision: float | None = None) -> XBMForecast:
        """Return the jobs, rounds, circuits, shots and seconds of :meth:`run`, spending nothing.

        The shots of a precision depend on the state. They are those of the states that earlier
        calls measured, or else of a random one.

        Args:
            pubs: As for :meth:`run`.
            precision: The standard error wanted, for pubs that state none.

        Returns:
            An :class:`XBMForecast` for the whole call.

        Raises:
            TypeError: If a pub holds something of the wrong kind.
            ValueError: If a pub cannot be run.

        Example:
            >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
            >>> XBMEstimator(FakeManilaV2()).forecast([(QuantumCircuit(2), {"ZZ": 1, "XI": 1})])
            XBMForecast(jobs=1, rounds=1, circuits=4, shots=16384, seconds=6.13)
        """
        loop = self._configure()
        return forecast_cost(loop, self._device, all_tasks(self._prepare(loop, pubs, precision)))

    def plan(self, observable: Any, circuit: QuantumCircuit | None = None) -> XBMPlan:
        """Return the settings, gate counts and variance bound for one observable, running nothing.

        On a noisy target, the settings and their ``gate_bias`` depend on where the qubits are:
        where ``circuit`` leaves them if it is given, else on the device's qubits of that number.

        Args:
            observable: One of any kind that :meth:`run` takes.
            circuit: The state preparation, as wide as the observable.

        Returns:
            An :class:`XBMPlan`.

        Raises:
            TypeError: If an argument is of the wrong kind.
            ValueError: If the widths differ, or the observable cannot be measured.

        Example:
            >>> import scipy.sparse
            >>> chain = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(1024, 1024))
            >>> XBMEstimator().plan(chain)
            <XBMPlan: 11 circuits (masks), at most 9 CNOTs each, variance bound 144>
        """
        loop, coerced = self._configure(), coerce_observable(observable)
        if circuit is not None:
            if not isinstance(circuit, QuantumCircuit):
                raise TypeError(f"circuit must be a QuantumCircuit; got {type(circuit).__name__}.")
            if circuit.num_qubits != coerced.num_qubits:
                raise ValueError(
                    f"The circuit has {circuit.num_qubits} qubits but the observable has "
                    f"{coerced.num_qubits}."
                )
        budget = self._budget(self.default_precision)
        plan, rates = self._builder.plan(coerced, circuit, budget, loop.stages)
        return report(plan, rates, has_pilot=loop.policy.allocator.has_pilot(plan))

    def _configure(self) -> RoundLoop:
        """Take up the options as they are now, or refuse them."""
        options, device = self._options, self._device
        self._context.seed, adapter = options.seed_estimator, device.adapter
        is_runtime = comes_from(adapter and adapter.sampler, "qiskit_ibm_runtime")
        passed = sampler_options(options, is_runtime=is_runtime)
        if adapter is None and self._context.seed is None:
            self._context.seed = passed.pop("simulator.seed_simulator", None)
        self._context.refresh(passed, Twirler(whole=True) if twirls(options) else None)
        if options.default_precision == 0:
            device.exact()
        shots = device.check_shots("default_shots", options.default_shots)
        zne = options.resilience.zne
        fits = ExtrapolationOptions(
            zne.extrapolator, zne.noise_factors, zne.extrapolated_noise_factors, zne.reference
        )
        asked = CallOptions(
            sector=self._sector,
            extrapolation=fits if extrapolates(options) else None,
            corrects_readout=device.mitigates(self._readout_mitigation()),
            shares_terms=self._share_terms,
            is_adaptive=self._allocation == "adaptive",
        )
        chosen = device.release.chosen("estimator", asked)
        allocator = ALLOCATORS[self._allocation]
        policy = RoundPolicy(
            device.service, options.max_rounds, allocator, shots, chosen.unseen_flips
        )
        return RoundLoop(chosen, policy, stages_for(chosen, device, self._ideal))

    def _readout_mitigation(self) -> bool | str:
        chosen, level = self._options.resilience.measure_mitigation, self._options.resilience_level
        return chosen if chosen is not None else "auto" if level is None else level > 0

    def _recorded(self) -> dict[str, Any]:
        """Return the options that a checkpoint compares. A time limit may change, to resume."""
        zne = self._options.resilience.zne
        return {
            "conserved": self._sector,
            "extrapolation": [zne.noise_factors, zne.extrapolator]
            if extrapolates(self._options)
            else None,
            "extrapolated_noise_factors": zne.extrapolated_noise_factors,
            "reference": zne.reference,
            "twirling": twirls(self._options) or None,
            "default_shots": self._options.default_shots,
            "max_shots": self._max_shots(),
            "max_rounds": self._options.max_rounds,
            "grouping": self._grouping,
            "allocation": self._allocation,
            "share_terms": None if self._share_terms else False,
            "readout_mitigation": self._readout_mitigation(),
            "reuse_qubits": self._reuse_qubits,
        }

    def _prepare(self, loop: RoundLoop, pubs: Iterable[Any], precision: Any) -> list[PubWork]:
        precision = check_precision("precision", precision)
        checked = coerce_pubs(pubs, self.default_precision if precision is None else precision)
        build = partial(self._builder.build, uses_pilots=loop.policy.is_scarce)
        works = [build(pub, self._budget(pub.precision), loop.stages) for pub in checked]
        if (seconds := self._options.max_execution_time) and self._device.service.queues:
            return within_time(loop, self._device, works, seconds)
        return works

    def _max_shots(self) -> int:
        return self._device.check_shots("max_shots", self._options.max_shots, is_ceiling=True)

    def _budget(self, precision: float | None) -> Budget:
        shots, most = self._options.default_shots, self._max_shots()
        if precision is not None:
            return Budget(most, precision)
        if shots > most:
            warn(
                f"default_shots={shots:,} is over max_shots={most:,}, so each estimate stops at "
                "max_shots. Raise max_shots or lower default_shots."
            )
        return Budget(min(shots, most), None)


def _estimate(loop: RoundLoop, works: list[PubWork], execution: Execution) -> list[dict[str, Any]]:
    finished, found = iter(loop.run(execution, all_tasks(works))), []
    for work in works:
        done = [next(finished) for _ in work.tasks]
        found.append(summarise_pub(work, done))
        found[-1]["readout_mitigation"] = loop.options.corrects_readout
        if loop.policy.is_scarce:
            found[-1]["pilots"] = work.learnt_pilots(done)
    return found
