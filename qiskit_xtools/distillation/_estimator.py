"""The Estimator V2 interface to neural tomography and virtual distillation."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any, Literal

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)

from .._checks import check_choice, check_count, check_precision
from .._spread import spread
from .._warnings import warn
from ..execution import (
    Calibration,
    Call,
    Dispatcher,
    Experiment,
    Histogram,
    Job,
    Program,
    calibration_share,
    fingerprint,
    used_qubits,
)
from ..operators import Pub, coerce_observables, coerce_pubs
from ._action import Action
from ._analysis import METHODS, MOST_QUBITS_IN_ALL_BASES, Findings, Recipe, analyse
from ._bases import Bases
from ._coverage import missing_bases
from ._measurements import PauliMeasurements, records_of
from ._options import FitRequest
from ._projectors import is_affordable
from ._results import Places, assemble

_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class _Work:
    """A pub, ready to run."""

    pub: Pub
    recipe: Recipe
    bases: Bases
    programs: list[Program]
    actions: list[Action]
    circuit_metadata: dict[str, Any]


@dataclass(eq=False)
class _State:
    """One row of a pub's parameter values, and what has been learnt of it so far."""

    work: _Work
    values: np.ndarray
    actions: list[Action]
    places: Places
    next_shots: int
    calibration_shots: int = 0
    histograms: list[Histogram] = field(default_factory=list)
    findings: list[Findings] = field(default_factory=list)


class NeuralDistillationEstimator(BaseEstimatorV2):
    """Expectation values with stochastic noise removed, from one copy of the noisy state.

    The state is measured in Pauli bases, learnt by a neural network, and distilled classically, as
    Maekura, Suzuki, Yoshioka and Tokunaga propose. Coherent errors stay.

    Args:
        sampler: Any ``BaseSamplerV2``, or ``None`` for the built-in simulator, which applies any
            noise channels in the circuit.
        transpiler: Anything with ``run(circuit)``, to compile circuits that do not suit the target
            yet. By default a preset pass manager.
        target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
        method: ``"eigenvector"`` takes the dominant one of a fitted density matrix, and
            ``"sampled"`` takes ``tr(rho^m O) / tr(rho^m)`` by Monte Carlo. ``"pure"`` and
            ``"pure_sampled"`` fit a pure state instead, which noise biases. ``"auto"`` is
            ``"eigenvector"`` up to 10 qubits unless ``copies`` is changed, and else ``"sampled"``.
        copies: ``m``, for ``"sampled"``. The eigenvector is the limit of many.
        default_shots: The total for one state, over all bases.
        max_shots: The most that one state may take to reach a precision.
        max_non_z_sites: The most sites of a basis in X or Y. By default all of up to 5 qubits,
            and 2 beyond.
        resamples: The refits behind each error bar. By default 20, or 8 past 5 qubits.
        num_hidden: See :meth:`NeuralDensityMatrix.fit`.
        num_auxiliary: Likewise.
        likelihood: Likewise.
        restarts: Likewise.
        max_epochs: Likewise.
        readout_mitigation: Calibrate readout error and allow for it. ``"auto"`` does so where the
            backend is known to be noisy.
        seed: Makes the sequence of results repeatable, on a sampler only if that is seeded too.
        checkpoint: A folder that journals every job, so that the same program can resume.
        executor: A ``concurrent.futures.Executor`` over which to spread simulation and fits.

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
        sampler: BaseSamplerV2 | None = None,
        *,
        transpiler: Any = None,
        target: Any = None,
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
        readout_mitigation: bool | Literal["auto"] = "auto",
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._recipe = Recipe(
            check_choice("method", method, ("auto", *METHODS)),
            check_count("copies", copies),
            None if resamples is None else check_count("resamples", resamples, 4),
            FitRequest(num_hidden, num_auxiliary, likelihood, restarts, max_epochs),
        )
        if max_non_z_sites is not None:
            check_count("max_non_z_sites", max_non_z_sites)
        self._max_non_z_sites = max_non_z_sites
        self._dispatcher = Dispatcher(sampler, transpiler, target, seed, checkpoint, executor)
        self._runner = self._dispatcher.runner
        self._default_shots = self._runner.check_shots("default_shots", default_shots)
        self._max_shots = self._runner.check_shots("max_shots", max_shots, is_ceiling=True)
        self._mitigates = self._runner.noise.mitigates(readout_mitigation)

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> PrimitiveJob[PrimitiveResult[PubResult]]:
        """Check every pub, then start measuring and fitting, once for each state.

        Args:
            pubs: As for :meth:`XBMEstimator.run`.
            precision: The standard error wanted, for pubs that state none. Shots are added to
                ``default_shots`` until it is met.

        Returns:
            A job with one result a pub. The metadata has ``method``, ``shots``, ``num_circuits``,
            ``readout_mitigation``, ``calibration_shots``,
            ``target_precision`` and ``circuit_metadata``; and, in the shape of ``data.evs``,
            ``purity``, ``raw_evs``, ``raw_stds`` and ``raw_source``, which is ``"direct"`` or,
            where the bases do not cover the observable, ``"model"``.

        Raises:
            TypeError: If a pub holds something of the wrong kind.
            ValueError: If a pub cannot be run. No shot has been spent.
        """
        work = [
            self._check(pub) for pub in coerce_pubs(pubs, check_precision("precision", precision))
        ]
        options = self._recipe, self._default_shots, self._max_shots, self._max_non_z_sites
        described = ((fingerprint(own.pub.circuit), own.pub.identity()) for own in work)
        call = self._dispatcher.begin(lambda: ("neural", options, self._mitigates, *described))
        return Job(self._run, work, call=call).start()

    def __repr__(self) -> str:
        return self._dispatcher.describe(self, f"{self._default_shots:,} shots")

    def analyze(self, data: PauliMeasurements, observables: Any) -> PubResult:
        """Return what :meth:`run` would for shots that you already have, running nothing."""
        records, (distinct, index) = records_of(data), coerce_observables(observables)
        if widths := {own.num_qubits for own in distinct} - {records.num_qubits}:
            raise ValueError(
                f"The data have {records.num_qubits} qubits but an observable has {min(widths)}."
            )
        recipe = self._recipe.for_width(records.num_qubits)
        actions = [Action.of(own, range(records.num_qubits)) for own in distinct]
        is_loose = recipe.is_pure or records.num_qubits > MOST_QUBITS_IN_ALL_BASES
        if reason := missing_bases(records, is_pure=is_loose):
            warn(f"The bases leave the state undetermined: {reason}.")
        found = analyse(
            records, actions, recipe, self._dispatcher.spawn(), executor=self._dispatcher.executor
        )
        places = list(range(index.size)), index.ravel().tolist()
        is_hermitian = all(action.is_hermitian for action in actions)
        metadata = {"method": recipe.method, "shots": records.shots}
        return assemble(index.shape, [(found, places)], metadata, is_hermitian=is_hermitian)

    def _check(self, pub: Pub) -> _Work:
        if pub.precision == 0:
            raise ValueError("precision must be positive: tomography cannot give an exact value.")
        # Distillation needs the whole state: a part of a pure one is mixed.
        qubits = used_qubits(pub.circuit)
        if pub.circuit.layout is not None and len(own := pub.circuit.layout.final_index_layout()):
            qubits &= set(own)
        ordered = sorted(qubits.union(*(own.qubits for own in pub.observables))) or [0]
        width, recipe = len(ordered), self._recipe.for_width(len(ordered))
        recipe.options(width, self._default_shots)
        sites = self._max_non_z_sites or (width if width <= MOST_QUBITS_IN_ALL_BASES else 2)
        fee = calibration_share(self._default_shots) if self._mitigates else 0
        bases = Bases.up_to(ordered, sites, self._default_shots - fee)
        actions = [Action.of(observable, ordered) for observable in pub.observables]
        preparation = self._runner.prepare(pub.circuit)
        programs = [self._runner.attach(preparation, readout) for readout in bases.readouts()]
        if self._mitigates and len({program.measured_wires for program in programs}) > 1:
            raise ValueError(
                "The transpiler put the bases on different qubits, so no calibration fits all. "
                "Pass the backend as target, or readout_mitigation=False."
            )
        return _Work(pub, recipe, bases, programs, actions, dict(pub.circuit.metadata))

    def _run(self, call: Call, work: list[_Work]) -> PrimitiveResult[PubResult]:
        states = [self._states(item) for item in work]
        while waiting := [state for own in states for state in own if state.next_shots]:
            calibration = self._calibrate(call, waiting)
            experiments = [
                Experiment(program, state.values, int(shots))
                for state in waiting
                for program, shots in zip(
                    state.work.programs, state.work.bases.shares(state.next_shots), strict=True
                )
            ]
            histograms, fits = iter(call.run(experiments)), []
            # Workers take whole states, or the restarts and refits of a single one.
            inner = call.executor if len(waiting) == 1 else None
            for state, rng in zip(waiting, call.rng.spawn(len(waiting)), strict=True):
                state.histograms += [next(histograms) for _ in state.work.programs]
                records = state.work.bases.records(state.histograms)
                errors = calibration and calibration.on(state.work.programs[0].measured_wires)
                fit = records, state.actions, state.work.recipe, rng, errors, inner
                fits.append(partial(analyse, *fit))
            findings = spread(methodcaller("__call__"), fits, call.executor, "Fitting states")
            for state, found in zip(waiting, findings, strict=True):
                state.findings.append(found)
                state.next_shots = self._further_shots(state)
        return PrimitiveResult(
            [_result(*pair, mitigated=self._mitigates) for pair in zip(work, states, strict=True)],
            metadata={"version": 2},
        )

    def _calibrate(self, call: Call, waiting: list[_State]) -> Calibration | None:
        """Return the readout errors. If they are not known, the largest round pays for them."""
        if not self._mitigates:
            return None
        payer = max(waiting, key=attrgetter("next_shots"))
        wires = {wire for state in waiting for wire in state.work.programs[0].measured_wires}
        calibration, spent = call.calibrate(wires, calibration_share(payer.next_shots))
        payer.calibration_shots += spent
        payer.next_shots = max(payer.next_shots - spent, len(payer.work.programs))
        return calibration

    def _states(self, work: _Work) -> list[_State]:
        states = []
        for row, elements in work.pub.elements_by_row().items():
            wanted, columns = np.unique(
                work.pub.observable_index.flat[elements], return_inverse=True
            )
            actions, places = (
                [work.actions[index] for index in wanted],
                (elements, columns.tolist()),
            )
            states.append(_State(work, work.pub.rows[row], actions, places, self._default_shots))
        return states

    def _further_shots(self, state: _State) -> int:
        found, bases, precision = state.findings[-1], state.work.bases, state.work.pub.precision
        if precision is None or (reached := float(found.errors.max())) <= precision:
            return 0
        # The error bar is itself uncertain, so aim well inside the precision.
        total = math.ceil(
            min(
                1.5 * found.shots * min(reached / precision, 1e9) ** 2,
                self._max_shots - state.calibration_shots,
            )
        )
        while not is_affordable(bases.most_records(total), bases.rotated):
            total //= 2
        if total - found.shots >= len(bases.rotated) and len(state.findings) < _MOST_ROUNDS:
            return total - found.shots
        warn(
            f"Stopped at {found.shots:,} shots with a precision of {reached:.3g}, not the "
            f"{precision:.3g} asked for. Raise max_shots or default_shots, or use more units."
        )
        return 0


def _result(work: _Work, states: Sequence[_State], *, mitigated: bool) -> PubResult:
    fees = sum(state.calibration_shots for state in states)
    metadata = {
        "shots": fees + sum(state.findings[-1].shots for state in states),
        "calibration_shots": fees,
        "readout_mitigation": mitigated,
        "method": work.recipe.method,
        "num_circuits": len(work.programs),
        "target_precision": work.pub.precision,
        "circuit_metadata": work.circuit_metadata,
    }
    findings = [(state.findings[-1], state.places) for state in states]
    is_hermitian = all(action.is_hermitian for action in work.actions)
    return assemble(work.pub.row_index.shape, findings, metadata, is_hermitian=is_hermitian)
