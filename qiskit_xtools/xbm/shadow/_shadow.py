"""Classical shadows from extended Bell measurements."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparseObservable

from ..._estimate import Estimate
from ..._utils import (
    BoundedCache,
    _bits,
    check_auto_flag,
    check_bound_circuit,
    check_choice,
    check_count,
    check_flag,
    pluralize,
    read_document,
    write_document,
)
from ...execution import (
    Execution,
    ExecutionContext,
    Experiment,
    Request,
    Service,
    calibration_share,
    circuit_hash,
    repeats_rows,
    run_blocking,
)
from ...operators import Observable, Pub, coerce_observable, coerce_observables, coerce_pubs
from ..planning import Plan
from ..settings import CACHED_CIRCUITS, MeasurementCircuits, Setting
from ._analysis import mean_snapshot, means, medians_of_means, nearest_state
from ._design import (
    ShadowBatch,
    band_shares,
    draw_shots,
    merged_shares,
    plan_by_masks,
    plan_shares,
    with_both_parts,
)
from ._readout import ShadowReadout

_FORMAT_VERSION = 2  # Version 1 is the same, with no readout correction.
_MAX_DENSITY_QUBITS = 12  # The matrix takes 270 MB.
_FEWEST_SHOTS = 4  # Two in Z and two elsewhere, for an error bar.
_MAX_GROUPS = 1000  # A median of means fails with a chance of about exp(-groups / 8).

Method = Literal["mean", "median_of_means"]


@dataclass(frozen=True)
class _Choices:
    mitigates_unasked: bool = True
    measures_both_parts: bool = True


@dataclass(eq=False, repr=False)
class XBMShadow:
    """Measurements of a state, from which observables are chosen afterwards.

    Make one with :meth:`collect` or :meth:`load`. Shadows of one circuit add with ``+``.

    Example:
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> shadow = XBMShadow.collect(bell, 10_000, seed=1)
        >>> [round(estimate.value, 1) for estimate in shadow.expectations(["XX", "YY", "00"])]
        [1.0, -1.0, 0.5]
    """

    _num_qubits: int
    _qubits: tuple[int, ...]
    _state: str
    _collections: tuple[ShadowBatch, ...]

    @classmethod
    def collect(
        cls,
        circuit: QuantumCircuit,
        shots: int,
        *,
        sampler: Any = None,
        transpiler: Any = None,
        target: Any = None,
        service: Mapping[str, Any] | Service | None = None,
        observables: Any = None,
        bandwidth: int | None = None,
        readout_mitigation: bool | Literal["auto"] = "auto",
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> XBMShadow:
        """Measure a state in all its ``2**(n + 1) - 1`` settings, or in those of interest.

        Args:
            circuit: The state preparation, with no unbound parameter.
            shots: The total, at least 4. Settings that are due fewer than two are drawn at random.
            sampler: Any ``BaseSamplerV2``, a backend, or Runtime's ``Session`` or ``Batch``. With
                ``None`` it is the open session, if any, or else the built-in simulator.
            transpiler: Anything with ``run(circuit)``. By default a preset pass manager.
            target: A ``Target`` or a backend. By default the sampler's, where it reveals one.
            service: Corrections to what is assumed of the sampler, such as ``{"max_shots": 2000}``;
                see :class:`Service`.
            observables: One or more whose masks to measure, and no others.
            bandwidth: Draw the settings of all matrices with ``abs(row - column) <= bandwidth``,
                besides those of any ``observables``.
            readout_mitigation: Calibrate readout error out of ``shots``, and correct every later
                value. ``"auto"`` does so where the backend is known to be noisy.
            seed: Makes the result repeatable, on a sampler only if that is seeded too.
            checkpoint: A folder that records every job, so that the same program can resume.
            executor: A ``concurrent.futures.Executor`` over which to spread simulation.

        Returns:
            The shadow, once all its shots have come back.

        Raises:
            SamplerJobError: If some jobs failed and others came back.
            TypeError: If an argument is of the wrong kind.
            ValueError: If it cannot be run. No shot has been spent.
        """
        check_bound_circuit("circuit", circuit)
        named = None if observables is None else coerce_pubs([(circuit, observables)], None)[0]
        qubits, probabilities = _design(circuit, named, bandwidth)
        context = ExecutionContext(
            sampler, transpiler, target, seed, checkpoint, executor, service=service
        )
        context.refresh()
        device = context.device
        choices = device.release.chosen("shadow", _Choices())
        wanted = [with_both_parts(p) if choices.measures_both_parts else p for p in probabilities]
        settings, shares = merged_shares(wanted)
        if (shots := device.check_shots("shots", shots)) < _FEWEST_SHOTS:
            raise ValueError(f"shots must be at least {_FEWEST_SHOTS}; got {shots}.")
        preparation = device.prepare(circuit)
        circuits = MeasurementCircuits(
            device, preparation, qubits, settings, BoundedCache(CACHED_CIRCUITS)
        )
        circuits.check(range(len(settings)))

        round_shots = device.service.equal_shots and not repeats_rows(device.service)
        is_asked = check_auto_flag("readout_mitigation", readout_mitigation) is not None
        mitigates = device.mitigates(readout_mitigation) and (is_asked or choices.mitigates_unasked)

        def measure(execution: Execution) -> dict[str, Any]:
            stream, rng = execution.rng.bytes(16).hex(), execution.rng
            order = None
            if mitigates and calibration_share(shots):
                order = execution.order_calibration(circuits.program(0).measured_wires, [shots])
            left = shots - sum(order.shots if order else ())
            round_ = draw_shots(settings, shares, left, rng, round_shots=round_shots)
            drawn = np.flatnonzero(round_.shots).tolist()
            work = [
                Experiment(circuits.program(i), np.zeros(0), int(round_.shots[i])) for i in drawn
            ]
            if order is not None:  # Routing can move a qubit, so the wires follow the draw.
                order.wires = {wire for each in work for wire in each.program.measured_wires}
            pairs = zip(drawn, execution.run(work, [0] * len(work), order), strict=True)
            seen = {settings[i]: h if order else circuits.canonical(i, h) for i, h in pairs}
            places = {settings[i]: i for i in drawn}
            readout = ShadowReadout.of(order, circuits, places) if order else None
            batch = ShadowBatch(stream, settings, round_.shots, round_.expected, seen, readout)
            return {"qubits": qubits, "collections": [batch.to_document()]}

        options: dict[str, Any] = {"shots": shots, "bandwidth": bandwidth}
        options |= {"readout_mitigation": readout_mitigation} if is_asked else {}
        inputs = [{"circuit": circuit, "observables": named and named.observables}]
        derived = {"qubits": qubits, "settings": probabilities}
        execution = context.begin(Request("XBMShadow.collect", options, inputs, derived))
        state = {"num_qubits": circuit.num_qubits, "state": circuit_hash(circuit).hex()}
        return cls._from_document(state | run_blocking(execution, measure))

    @property
    def num_qubits(self) -> int:
        """The width of the circuit, and so of the observables."""
        return self._num_qubits

    @cached_property
    def shots(self) -> int:
        """The shots spent, with those of any calibration."""
        batches = self._collections
        measured = sum(seen.shots for batch in batches for seen in batch.histograms.values())
        return measured + sum(batch.readout.shots for batch in batches if batch.readout)

    def expectation(self, observable: Any, *, method: Method = "mean", groups: int = 9) -> Estimate:
        """Estimate one observable.

        Args:
            observable: Any kind that :meth:`XBMEstimator.run` takes.
            method: ``"mean"`` or ``"median_of_means"``; see :meth:`expectations`.
            groups: The number of means, for their median.

        Returns:
            An :class:`Estimate`, which is complex only if the observable is not Hermitian.

        Raises:
            TypeError: If it is a list, or no observable.
            ValueError: If it has another width, or needs a setting that the shadow did not draw
                from.
        """
        try:
            coerced = coerce_observable(observable)
        except TypeError as error:
            raise TypeError(f"{error} A list goes to expectations().") from error
        return self.expectations([coerced], method=method, groups=groups)[0]

    def expectations(
        self, observables: Sequence[Any], *, method: Method = "mean", groups: int = 9
    ) -> list[Estimate]:
        """Estimate many observables from the same shots.

        Args:
            observables: A list of any kinds that :class:`XBMEstimator` takes.
            method: ``"mean"`` is unbiased. ``"median_of_means"`` resists outliers, but needs
                several shots a group in each setting, or it is biased toward 0.
            groups: The number of means, for their median. At most 1,000.

        Returns:
            An :class:`Estimate` for each, in order.

        Raises:
            TypeError: If ``observables`` is not a flat list of observables.
            ValueError: If one has another width or needs a setting that the shadow did not draw
                from, or there are too many groups.
        """
        check_choice("method", method, ("mean", "median_of_means"))
        if check_count("groups", groups) > _MAX_GROUPS:
            raise ValueError(f"groups must be at most {_MAX_GROUPS}; got {groups}.")
        distinct, index = coerce_observables(observables)
        if index.ndim != 1:
            raise TypeError("observables must be a flat list; one alone goes to expectation().")
        if not distinct:
            return []
        plan = self._plan(distinct)
        if method == "mean":
            values, stds = means(plan, self._collections)
        elif groups > self.shots:
            raise ValueError(f"groups={groups} is more than the shadow's {self.shots} shots.")
        else:
            values, stds = medians_of_means(plan, self._collections, groups)
        numbers = [
            complex(value) if is_complex else float(value.real)
            for value, is_complex in zip(values, plan.is_complex, strict=True)
        ]
        return [Estimate(numbers[i], float(stds[i]), self.shots) for i in index]

    def density_matrix(self, *, physical: bool = False) -> DensityMatrix:
        """Return the mean snapshot, for up to 12 qubits.

        It is unbiased, with trace 1, but has negative eigenvalues. For a transpiled circuit it is
        on the original qubits, in their order.

        Args:
            physical: Return the nearest state instead, which is biased but closer to the truth.

        Returns:
            A ``DensityMatrix``.

        Raises:
            ValueError: If the shadow is too wide, or drew from only some of the settings.
        """
        check_flag("physical", physical)
        if (width := len(self._qubits)) > _MAX_DENSITY_QUBITS:
            raise ValueError(
                f"A density matrix of {width} qubits has 4**{width} entries; the limit is "
                f"{_MAX_DENSITY_QUBITS} qubits. Ask for expectation values instead."
            )
        if len(self._settings) < (needed := 2 ** (width + 1) - 1):
            raise ValueError(
                f"A density matrix needs all {needed:,} settings, and this shadow drew from "
                f"{len(self._settings):,}. Collect one with neither observables nor bandwidth."
            )
        matrix = mean_snapshot(sorted(self._settings), self._collections, width)
        return DensityMatrix(nearest_state(matrix) if physical else matrix)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the shadow to a JSON file.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            OSError: If it cannot be written. An earlier file is then left as it was.
        """
        content = {
            "num_qubits": self._num_qubits,
            "qubits": self._qubits,
            "state": self._state,
            "collections": [batch.to_document() for batch in self._collections],
        }
        write_document(path, "XBMShadow", _FORMAT_VERSION, content, checksummed=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> XBMShadow:
        """Read a file that :meth:`save` wrote.

        Args:
            path: The file.

        Returns:
            The shadow.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, holds something else, or is from a later release.
        """
        return read_document(
            path, "XBMShadow", _FORMAT_VERSION, cls._from_document, checksummed=True
        )

    @classmethod
    def _from_document(cls, document: Any) -> XBMShadow:
        collections = tuple(map(ShadowBatch.from_document, document["collections"]))
        return cls(
            document["num_qubits"], tuple(document["qubits"]), document["state"], collections
        )

    def __add__(self, other: Any) -> XBMShadow:
        if isinstance(other, int) and other == 0:  # The start value of sum().
            return self
        if not isinstance(other, XBMShadow):
            return NotImplemented
        if (self._state, self._qubits) != (other._state, other._qubits):
            raise ValueError("Only shadows of one circuit, read on the same qubits, can be added.")
        collections = self._collections + other._collections
        if len({batch.stream for batch in collections}) < len(collections):
            raise ValueError(
                "The shadows share shots or a seed, so their sum's error bars would be too small. "
                "Collect each with a seed of its own, or with none."
            )
        return type(self)(self._num_qubits, self._qubits, self._state, collections)

    __radd__ = __add__

    def __repr__(self) -> str:
        qubits, shots = pluralize(self.num_qubits, "qubit"), pluralize(self.shots, "shot")
        return f"<XBMShadow: {qubits}, {shots} in {pluralize(len(self._settings), 'setting')}>"

    @cached_property
    def _settings(self) -> set[Setting]:
        return {setting for batch in self._collections for setting in batch.settings}

    def _plan(self, observables: list[Observable]) -> Plan:
        for observable in observables:
            if observable.num_qubits != self.num_qubits:
                raise ValueError(
                    f"The shadow has {self.num_qubits} qubits but an observable has "
                    f"{observable.num_qubits}."
                )
            if unread := set(observable.qubits).difference(self._qubits):
                raise ValueError(
                    f"An observable acts on qubits {sorted(unread)}, outside the circuit's layout, "
                    "which the shadow did not read."
                )
        plan = plan_by_masks(observables, self._qubits)
        for setting in map(plan.settings.__getitem__, np.flatnonzero(plan.varies)):
            if setting not in self._settings:
                on = [self._qubits[bit] for bit in _bits.positions(sum(setting.blocks))]
                kind = f"{'imaginary' if setting.imaginary else 'real'} setting on qubits {on}"
                raise ValueError(
                    f"An observable needs the {kind if on else 'Z setting'}, which this shadow did "
                    "not draw from. Collect one for that observable, and add the two."
                )
        return plan


def _design(
    circuit: QuantumCircuit, named: Pub | None, bandwidth: Any
) -> tuple[tuple[int, ...], list[dict[Setting, float]]]:
    """Return the qubits to read, and the shares of the settings that each argument asks for."""
    layout = circuit.layout
    qubits = tuple(range(circuit.num_qubits) if layout is None else layout.final_index_layout())
    if not qubits:
        raise ValueError("The circuit has no qubit to measure.")
    probabilities = []
    if named is not None:
        plan = plan_by_masks(named.observables, qubits)
        qubits, probabilities = plan.qubits, [plan_shares(plan)]
    if bandwidth is not None or named is None:
        band = 2 ** len(qubits) if bandwidth is None else check_count("bandwidth", bandwidth, 0)
        probabilities.append(band_shares(band, len(qubits)))
    if not any(probabilities):  # Constants need no setting, but the shots must go somewhere.
        probabilities = [band_shares(0, len(qubits))]
    everywhere = [("Z" * len(qubits), qubits, 1)]  # No qubit that is read may be measured already.
    coerce_pubs(
        [(circuit, SparseObservable.from_sparse_list(everywhere, circuit.num_qubits))], None
    )
    return qubits, probabilities
