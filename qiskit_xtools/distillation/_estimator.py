"""The Estimator V2 interface to neural tomography and virtual distillation."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any, Literal

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)

from .._circuits import used_qubits
from .._utils import check_auto_flag, check_choice, check_count, check_precision, parallel_map, warn
from ..execution import (
    Calibration,
    CalibrationOrder,
    Execution,
    ExecutionContext,
    Experiment,
    Histogram,
    Job,
    Program,
    Request,
    RunsCircuits,
    Service,
    calibration_share,
)
from ..operators import Pub, PubState, coerce_observables, coerce_pubs, pub_result, result_builder
from ._bases import Bases, RandomBases, even_shares
from ._recipe import ChainRecipe, DenseRecipe, recipe_for
from .analysis import (
    METHODS,
    MODELS,
    MOST_QUBITS_IN_ALL_BASES,
    DistillationOptions,
    DistillationResult,
)
from .chain import check_order
from .data import PauliMeasurements, coerce_readout, missing_bases, shots_of
from .network import FitRequest

# Chosen by hand: a further round may reach the precision, but costs a job and all fits again.
_MOST_ROUNDS = 4
# Random bases have X or Y on two thirds of the qubits, and the paper's on at most two of seven.
_LEAST_TURNED = 1 / 3


@dataclass(frozen=True, eq=False)
class _PlannedPub:
    """A pub, ready to run."""

    pub: Pub
    recipe: DenseRecipe | ChainRecipe
    bases: Bases | RandomBases
    programs: list[Program]


@dataclass(eq=False)
class _State:
    """One set of a pub's parameter values, and what has been learnt of it so far."""

    planned: _PlannedPub
    row: PubState
    next_shots: int
    calibration_shots: int = 0
    histograms: list[Histogram] = field(default_factory=list)
    results: list[DistillationResult] = field(default_factory=list)


class NeuralDistillationEstimator(RunsCircuits, BaseEstimatorV2):
    """Expectation values with stochastic noise suppressed, from one copy of the noisy state.

    The state is measured in Pauli bases, learnt by a model, and distilled classically, as
    Maekura, Suzuki, Yoshioka and Tokunaga propose. Coherent errors stay.

    Args:
        sampler: Any ``BaseSamplerV2``, a backend, or Runtime's ``Session`` or ``Batch``. With
            ``None`` it is the open session, if any, or else the built-in simulator, which applies
            any noise channels in the circuit.
        transpiler: Anything with ``run(circuit)``, to compile circuits that do not suit the target
            yet. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
            see :class:`Service`.
        method: ``"eigenvector"`` takes the dominant one of a fitted density matrix, and
            ``"sampled"`` takes ``tr(rho^m O) / tr(rho^m)`` by Monte Carlo. ``"pure"`` and
            ``"pure_sampled"`` fit a pure state instead, which noise biases. ``"auto"`` is
            ``"eigenvector"`` but for a machine of over 10 qubits, or if ``copies`` is changed.
        copies: ``m``, for ``"sampled"``. The eigenvector is the limit of many.
        default_shots: The total for one state, over all bases.
        max_shots: The most that one state may take to reach a precision.
        max_non_z_sites: The most sites of a basis in X or Y. By default all of up to 5 qubits,
            or of 6 if the shots and the model allow, and 2 beyond. A chain takes random bases.
        resamples: The refits behind each error bar. By default 40 of an unrestricted matrix, and
            20 of a machine, or 8 past 5 qubits and for a chain.
        num_hidden: The hidden units of each Boltzmann machine. By default it follows the data.
        num_auxiliary: The auxiliary units, which make the state mixed. By default likewise.
        likelihood: ``"exact"`` sums a machine's norm over all states, and ``"sampled"`` estimates
            it. ``"auto"`` samples past 10 qubits.
        restarts: The starts of a machine that are tried briefly. By default 4, or 1 for a large fit
            or one that starts from linear inversion.
        max_epochs: The most rounds of optimisation before the held-out shots are let in.
        model: ``"published"`` is the paper's Boltzmann machine, ``"unrestricted"`` any density
            matrix of up to 6 qubits, and ``"chain"`` a :class:`MatrixProductDensityMatrix`.
            ``"auto"`` takes the chain from 7 qubits on, and else chooses by held-out likelihood,
            unless ``method``, ``copies`` or one of the five arguments above asks for the machine.
        readout_mitigation: Calibrate readout error and allow for it. ``"auto"`` does so where the
            backend is known to be noisy.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that records every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation and fits.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If one is out of range, or two contradict.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer.noise import depolarizing_error
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1), bell.append(depolarizing_error(0.2, 2), [0, 1])
        >>> result = NeuralDistillationEstimator(seed=1).run([(bell, "XX")]).result()[0]
        >>> print(f"{result.data.evs:.2f}, raw {result.metadata['raw_evs']:.1f}")
        1.00, raw 0.8
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        transpiler: Any = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        method: Literal["auto", "eigenvector", "sampled", "pure", "pure_sampled"] = "auto",
        copies: int = 2,
        default_shots: int = 16_384,
        max_shots: int = 10**7,
        max_non_z_sites: int | None = None,
        resamples: int | None = None,
        num_hidden: int | None = None,
        num_auxiliary: int | None = None,
        likelihood: Literal["auto", "exact", "sampled"] = "auto",
        restarts: int | None = None,
        max_epochs: int = 200,
        model: Literal["auto", "published", "unrestricted", "chain"] = "auto",
        readout_mitigation: bool | Literal["auto"] = "auto",
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        choices = (
            check_choice("method", method, ("auto", *METHODS)),
            check_count("copies", copies),
            None if resamples is None else check_count("resamples", resamples, 4),
        )
        fit = FitRequest(num_hidden, num_auxiliary, likelihood, restarts, max_epochs)
        check_choice("model", model, ("auto", *MODELS))
        if max_non_z_sites is not None:
            check_count("max_non_z_sites", max_non_z_sites)
        self._max_non_z_sites = max_non_z_sites
        self._context = ExecutionContext(
            sampler, transpiler, target, seed, checkpoint, executor, service=service
        )
        self._device = self._context.device
        self._options = self._device.release.chosen(
            "distillation", DistillationOptions(*choices, fit, model)
        )
        self._default_shots = self._device.check_shots("default_shots", default_shots)
        self._max_shots = self._device.check_shots("max_shots", max_shots, is_ceiling=True)
        self._readout_mitigation = readout_mitigation
        self._mitigates = self._device.mitigates(readout_mitigation)
        self._arguments = dict(zip(("method", "copies", "resamples"), choices, strict=True)) | {
            **vars(fit),
            "default_shots": self._default_shots,
            "max_shots": self._max_shots,
            "max_non_z_sites": max_non_z_sites,
            "model": None if model == "auto" else model,
            "readout_mitigation": readout_mitigation,
        }

    _default_precision: float | None = None

    @property
    def default_precision(self) -> float | None:
        """The standard error wanted where neither the pub nor :meth:`run` states one."""
        return self._default_precision

    @default_precision.setter
    def default_precision(self, precision: float | None) -> None:
        self._default_precision = check_precision("default_precision", precision)

    @property
    def default_shots(self) -> int:
        """The total for one state, over all bases."""
        return self._default_shots

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> PrimitiveJob[PrimitiveResult[PubResult]]:
        """Check every pub, then start measuring and fitting, once for each state.

        Args:
            pubs: Each ``(circuit, observables[, parameter_values[, precision]])``, with the kinds
                of observable that :meth:`XBMEstimator.run` takes.
            precision: The standard error wanted, for pubs that state none. Shots are added to
                ``default_shots`` until it is met.

        Returns:
            A job with one result a pub. ``data.evs`` holds the distilled values, and ``data.stds``
            their standard errors. The metadata has ``method``, ``shots``, ``num_circuits``,
            ``readout_mitigation``, ``calibration_shots``, ``target_precision`` and
            ``circuit_metadata``; and, in the shape of ``data.evs``, ``model``, ``purity``,
            ``purity_stds``, ``raw_evs``, ``raw_stds`` and ``raw_source``: ``"direct"`` or, where
            the bases do not cover the observable, ``"model"``.

        Raises:
            TypeError: If a pub holds something of the wrong kind.
            ValueError: If a pub cannot be run. No shot has been spent.
        """
        self._context.refresh()
        self._mitigates = self._device.mitigates(self._readout_mitigation)
        checked = coerce_pubs(
            pubs,
            check_precision(
                "precision", self.default_precision if precision is None else precision
            ),
        )
        work = partial(self._run, list(map(self._plan, checked)))
        inputs, derived = [pub.describe() for pub in checked], {"mitigates": self._mitigates}
        request = Request("NeuralDistillationEstimator.run", self._arguments, inputs, derived)
        return Job.performing(self._context.begin(request), work, result_builder(checked)).start()

    def __repr__(self) -> str:
        return self._context.describe(self, f"{self._default_shots:,} shots")

    def analyze(
        self, data: PauliMeasurements, observables: Any, *, readout: Any = None, order: Any = None
    ) -> PubResult:
        """Return what :meth:`run` would for shots that you already have, running nothing.

        Args:
            data: The shots.
            observables: One, or nested lists of them, as in a pub.
            readout: A calibration to allow for: ``{prepared basis state: counts}``, a 2 x 2
                confusion matrix for each qubit from qubit 0 on, a backend or target, or
                ``(backend, qubits)`` with the physical qubit behind each of the data's. By
                default the data's own, unless ``readout_mitigation`` is false.
            order: For a chain: its qubits in a row, or a circuit or ``CouplingMap`` on the data's
                qubits to find that from. By default they are in their own order.

        Returns:
            One ``PubResult``, with the fields of :meth:`run`'s.

        Raises:
            TypeError: If an argument is of the wrong kind.
            ValueError: If an observable, ``readout`` or ``order`` does not fit the data, the data
                are too wide for the model, or ``readout`` comes with ``readout_mitigation=False``.
        """
        records: Any
        records, (distinct, index) = shots_of(data), coerce_observables(observables)
        if widths := {observable.num_qubits for observable in distinct} - {records.num_qubits}:
            raise ValueError(
                f"The data have {records.num_qubits} qubits but an observable has {min(widths)}."
            )
        recipe = recipe_for(
            self._options,
            distinct,
            range(records.num_qubits),
            check_order(order, records.num_qubits),
            self._context.folder,
            has_random_bases=np.mean(records.letters > 0) > _LEAST_TURNED,
        )
        calibration, shots = self._calibration_for(data, readout), records.total
        unspent = {"num_circuits": records.num_bases, "calibration_shots": 0}
        if isinstance(recipe, DenseRecipe):
            is_loose = recipe.options.is_pure or records.num_qubits > MOST_QUBITS_IN_ALL_BASES
            if reason := missing_bases(records := records.as_masks(), is_pure=is_loose):
                warn(f"The bases leave the state undetermined: {reason}.")
        rng, executor = self._context.spawn(), self._context.executor
        found = recipe.distil(records, range(len(distinct)), rng, calibration, executor)
        pub = Pub(None, distinct, np.zeros((1, 0)), index, np.zeros_like(index), None)
        tables = _tables(pub, recipe, [found][: index.size])
        return pub_result(
            **tables, shots=shots, readout_mitigation=calibration is not None, **unspent
        )

    def _calibration_for(self, data: PauliMeasurements, readout: Any) -> Calibration | None:
        wanted = check_auto_flag("readout_mitigation", self._arguments["readout_mitigation"])
        if wanted is False and readout is not None:
            raise ValueError(
                "readout_mitigation=False would ignore readout. Leave one of them out."
            )
        if readout is None and wanted is not False:
            readout = data.readout
        if wanted and readout is None:
            warn(
                "analyze runs no calibration, so readout error stays in spite of "
                "readout_mitigation=True. Pass yours as readout."
            )
        return None if readout is None else coerce_readout(readout, data.num_qubits)

    def _plan(self, pub: Pub) -> _PlannedPub:
        if pub.precision == 0:
            raise ValueError("precision must be positive: tomography cannot give an exact value.")
        # Distillation needs the whole state: a part of a pure one is mixed.
        qubits, layout = used_qubits(pub.circuit), pub.circuit.layout
        if layout is not None and len(placed := layout.final_index_layout()):
            qubits &= set(placed)
        ordered = sorted(qubits.union(*(each.qubits for each in pub.observables))) or [0]
        sites, shots, folder = self._max_non_z_sites, self._default_shots, self._context.folder
        recipe = recipe_for(
            self._options, pub.observables, ordered, pub.circuit, folder, has_random_bases=not sites
        )
        bases = recipe.bases(
            ordered, shots, shots - calibration_share(shots) * self._mitigates, sites
        )
        attach = partial(self._device.compiler.attach, self._device.prepare(pub.circuit))
        programs = list(map(attach, bases.readouts()))
        if self._mitigates and len({program.measured_wires for program in programs}) > 1:
            raise ValueError(
                "The transpiler put the bases on different qubits, so no calibration fits all. "
                "Pass the backend as target, or readout_mitigation=False."
            )
        return _PlannedPub(pub, recipe, bases, programs)

    def _run(self, pubs: list[_PlannedPub], execution: Execution) -> list[dict[str, Any]]:
        states = [[_State(p, row, self._default_shots) for row in p.pub.states] for p in pubs]
        while waiting := [state for group in states for state in group if state.next_shots]:
            order = self._order_calibration(execution, waiting)
            experiments = [
                Experiment(program, state.row.values, int(shots))
                for state in waiting
                for program, shots in zip(
                    state.planned.programs,
                    even_shares(state.next_shots, len(state.planned.bases)),
                    strict=True,
                )
            ]
            owners = [i for i, state in enumerate(waiting) for _ in state.planned.programs]
            histograms, fits = iter(execution.run(experiments, owners, order)), []
            calibration = order.calibration if self._mitigates else None
            # Workers take whole states, or the restarts and refits of a single one.
            inner = execution.executor if len(waiting) == 1 else None
            for state, rng in zip(waiting, execution.rng.spawn(len(waiting)), strict=True):
                planned = state.planned
                state.histograms += [next(histograms) for _ in planned.programs]
                records = planned.bases.records(state.histograms)
                readout = calibration and calibration.on(planned.programs[0].measured_wires)
                wanted = state.row.observables
                fits.append(partial(planned.recipe.distil, records, wanted, rng, readout, inner))
            found = parallel_map(
                methodcaller("__call__"), fits, execution.executor, "Fitting states"
            )
            for state, result, calibrating in zip(waiting, found, order.shots, strict=True):
                state.calibration_shots += calibrating
                state.results.append(result)
                state.next_shots = self._further_shots(state)
        return list(map(self._summarise, pubs, states))

    def _order_calibration(self, execution: Execution, waiting: list[_State]) -> CalibrationOrder:
        wires = {wire for state in waiting for wire in state.planned.programs[0].measured_wires}
        budgets = [state.next_shots for state in waiting]
        order = execution.order_calibration(wires if self._mitigates else (), budgets)
        execution.calibrate(order)
        for state, calibrating in zip(waiting, order.shots, strict=True):
            state.next_shots = max(state.next_shots - calibrating, len(state.planned.programs))
        return order

    def _further_shots(self, state: _State) -> int:
        found, bases, precision = (
            state.results[-1],
            state.planned.bases,
            state.planned.pub.precision,
        )
        if precision is None or (reached := float(found.stds.max())) <= precision:
            return 0
        # The error bar is itself uncertain, so aim well inside the precision. The margin of
        # 1.5 is chosen by hand, and trades shots for rounds. The cap only prevents an overflow.
        total = math.ceil(
            min(
                1.5 * found.shots * min(reached / precision, 1e9) ** 2,
                self._max_shots - state.calibration_shots,
            )
        )
        while not bases.can_fit(total):
            total //= 2
        if total - found.shots >= len(bases) and len(state.results) < _MOST_ROUNDS:
            return total - found.shots
        warn(
            f"Stopped at {found.shots:,} shots with a precision of {reached:.3g}, not the "
            f"{precision:.3g} asked for. Raise max_shots or default_shots, or use more units."
        )
        return 0

    def _summarise(self, planned: _PlannedPub, states: Sequence[_State]) -> dict[str, Any]:
        results = [state.results[-1] for state in states]
        calibrating = sum(state.calibration_shots for state in states)
        return _tables(planned.pub, planned.recipe, results) | {
            "shots": calibrating + sum(result.shots for result in results),
            "calibration_shots": calibrating,
            "readout_mitigation": self._mitigates,
            "num_circuits": len(planned.programs),
            "target_precision": planned.pub.precision,
        }


def _tables(
    pub: Pub, recipe: DenseRecipe | ChainRecipe, results: Sequence[DistillationResult]
) -> dict[str, Any]:
    """Put the numbers of each of a pub's states in their places."""
    is_complex = not recipe.is_hermitian
    raw_stds = pub.gather(result.raw_stds for result in results)
    return {
        "evs": pub.gather((result.values for result in results), is_complex=is_complex),
        "stds": pub.gather(result.stds for result in results),
        "raw_evs": pub.gather((result.raw for result in results), is_complex=is_complex),
        "raw_stds": raw_stds,
        "method": recipe.options.method,
        "raw_source": np.where(np.isnan(raw_stds), "model", "direct"),
        "model": pub.gather(np.full(len(each.stds), each.model) for each in results),
        "purity": pub.gather(np.full(len(result.stds), result.purity) for result in results),
        "purity_stds": pub.gather(np.full(len(each.stds), each.purity_std) for each in results),
    }
