"""From a checked pub to its tasks, refusing whatever cannot be measured."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._utils import BoundedCache, defer_warnings, digest, warn
from ..execution import (
    Device,
    ErrorRates,
    Folding,
    MeasurementCircuit,
    Preparation,
    divisors,
    may_be_noisy,
)
from ..operators import Observable, Pub, Sector
from ._tasks import EstimationTask, TaskGroup
from .mitigation import Extrapolation
from .planning import Budget, Conditions, Plan, Planner, losses
from .settings import MeasurementCircuits, SettingCircuit, error_rates_on
from .shots import Pilot

_CACHED_CIRCUITS, _CACHED_PILOTS = 2**14, 256
# The share of the appended CNOTs' bias that is taken to outlast its correction, since reported
# error rates drift; and the figure that old checkpoints were planned with.
_BIAS_LEFT, _BIAS_LEFT_IN_FORMAT_1 = 0.1, 0.3
# Where noise is not reported, the gate failures a shot and the loss a CNOT that are assumed.
_ASSUMED_FAILURES, _ASSUMED_CNOT_LOSS = 0.3, 0.01
# An observable suffers the failures of about this many of the busiest qubits, at most.
_QUBITS_FELT = 2.5
_LEAST_LEAK, _NEGLIGIBLE_LEAK = 0.01, 1e-6
_MOST_QUBITS_CHECKED, _MOST_AMPLITUDES_CHECKED = 20, 2**18
_FEWEST_A_CIRCUIT, _PARTS_OF_A_BUDGET = 2, 64


@dataclass(frozen=True)
class CallOptions:
    """What the estimator's options ask of one call's tasks.

    Attributes:
        mitigates: Whether readout error, and the noise of the appended CNOTs, are corrected.
        keeps_pilots: Whether earlier calls serve as the pilot.
        extrapolators: Empty if there is no extrapolation.
        noise_factors: The user's, if any.
        shown_factors: Where the user wants each fit's value, if anywhere special.
    """

    mitigates: bool
    keeps_pilots: bool
    extrapolators: tuple[str, ...]
    noise_factors: tuple[float, ...] | None
    shown_factors: tuple[float, ...] | None


class TaskBuilder:
    """Makes tasks, and remembers their plans, circuits and pilots for later calls.

    Args:
        device: Compiles the circuits.
        grouping: The user's.
        sector: The strings to select, if any.
        reuse_qubits: Whether circuits are narrowed.
        shares_terms: Whether settings may share terms.
    """

    def __init__(
        self,
        device: Device,
        grouping: str,
        sector: Sector | None,
        *,
        reuse_qubits: bool,
        shares_terms: bool,
    ) -> None:
        self._device, self.sector = device, sector
        self._planner = Planner(
            grouping,
            sector,
            reuse_qubits=reuse_qubits,
            shares_terms=shares_terms and device.options.share_terms,
        )
        self._circuits: BoundedCache[SettingCircuit] = BoundedCache(_CACHED_CIRCUITS)
        self._pilots: BoundedCache[list[Pilot | None]] = BoundedCache(_CACHED_PILOTS)
        self._ideal = Device()

    def groups(self, pub: Pub, budget: Budget, options: CallOptions) -> list[TaskGroup]:
        """Return the tasks of each set of parameter values."""
        self._check_width(pub.circuit.num_qubits)
        preparation = self._device.prepare(pub.circuit)
        conditions = self._conditions(preparation, budget, options, self._own_leak(pub))
        design = self._extrapolation(pub, preparation, options)
        factors, foldings, budgets = _shares(budget, design)

        @cache
        def planned(wanted: tuple[int, ...]) -> list[EstimationTask]:
            observables = [pub.observables[index] for index in wanted]
            plan, selection = self._planner.plan(observables, conditions)
            # A pilot serves the same observables on circuits of one make, whatever their angles.
            make = [o.fingerprint for o in observables], sorted(pub.circuit.count_ops().items())
            tasks, damping = [], self._damping(plan, conditions) if plan.pieces else None
            for folding, share in zip(foldings, budgets, strict=True):
                circuits = MeasurementCircuits(
                    self._device, preparation, plan.qubits, plan.settings, self._circuits, folding
                )
                circuits.check(plan.needed, exact=pub.precision == 0)
                key = digest(*make, plan.grouping, len(plan.settings), folding)
                (pilot,) = self._pilots.get(key, lambda: [None]) if options.keeps_pilots else [None]
                damped = damping if damping is None or folding is None else damping * folding.factor
                tasks.append(
                    EstimationTask(
                        plan, selection, circuits, share, np.zeros(0), pilot, key, damped
                    )
                )
            return tasks

        return [
            TaskGroup(
                [replace(task, values=state.values) for task in planned(state.observables)],
                budget,
                design,
                factors,
            )
            for state in pub.states
        ]

    def plan(
        self,
        observable: Observable,
        circuit: QuantumCircuit | None,
        budget: Budget,
        options: CallOptions,
    ) -> tuple[Plan, ErrorRates | None]:
        """Return an observable's plan, and the error rates of the qubits that it would be on."""
        self._check_width(observable.num_qubits)
        preparation = None if circuit is None else self._device.prepare(circuit)
        rates = self._device.error_rates
        if preparation is not None:
            rates = error_rates_on(self._device, preparation)
        elif rates is not None and observable.num_qubits > len(rates.readout):
            rates = None
        conditions = self._conditions(preparation, budget, options, 0)
        felt = rates if self._device.suffered_rates else None
        return self._planner.plan([observable], conditions._replace(rates=felt))[0], rates

    def keep_pilots(self, tasks: Iterable[Sequence[EstimationTask]], learnt: list[Any]) -> None:
        """Take up what :func:`learnt_pilots` gave for the tasks of each pub."""
        for of_pub, pilots in zip(tasks, learnt, strict=True):
            plans = {task.pilot_key: task.plan for task in of_pub}
            for (key, plan), fields in zip(plans.items(), pilots, strict=False):
                # One from a checkpoint may be of another release's settings.
                if fields and fields["variances"].shape == plan.bounds.radius.shape:
                    self._pilots.get(key, lambda: [None])[0] = Pilot(**fields)

    def _conditions(
        self, preparation: Preparation | None, budget: Budget, options: CallOptions, leak: float
    ) -> Conditions:
        device, rates = self._device, None
        if device.suffered_rates and preparation is not None:
            rates = error_rates_on(device, preparation)
        bias_left = _BIAS_LEFT if device.options.trust_gate_errors else _BIAS_LEFT_IN_FORMAT_1
        if self.sector is not None and may_be_noisy(device.service):
            known = preparation and device.expected_failures(preparation)
            leak = max(leak, _LEAST_LEAK, -math.expm1(-(known[0] if known else _ASSUMED_FAILURES)))
        return Conditions(rates, budget, bias_left if options.mitigates else 1, leak)

    def _damping(self, plan: Plan, conditions: Conditions) -> np.ndarray:
        if conditions.rates is not None:
            return losses(plan, conditions.rates) * conditions.bias_left
        cnots = np.array([setting.num_cnots for setting in plan.settings])
        return cnots * _ASSUMED_CNOT_LOSS * (self._device.service.noisy_gates is not False)

    def _extrapolation(
        self, pub: Pub, preparation: Preparation, options: CallOptions
    ) -> Extrapolation | None:
        if not options.extrapolators:
            return None
        if {"kraus", "quantum_channel", "superop"} & preparation.circuit.count_ops().keys():
            warn(
                "The circuit holds noise channels, which folding its gates does not amplify, so "
                "extrapolation leaves their bias in. Put the noise in a simulator's noise model."
            )
        if pub.precision == 0:
            return None
        if obstacle := self._device.removal_of_folds():
            raise ValueError(f"Extrapolation cannot work here: {obstacle}")
        total, busiest = self._device.expected_failures(preparation) or (_ASSUMED_FAILURES,) * 2
        selects = self.sector is not None
        felt = total if selects else min(total, _QUBITS_FELT * busiest)
        service, factors = self._device.service, _realisable(options.noise_factors)
        design = Extrapolation.design(factors, options.extrapolators, felt, selects=selects)
        may_cancel = service.recompiles and service.noisy_gates is not False
        has_folds = preparation.circuit.num_nonlocal_gates() > 0
        return replace(design, may_lose_folds=may_cancel and has_folds, shown=options.shown_factors)

    def _check_width(self, width: int) -> None:
        if self.sector is not None and self.sector.num_qubits != width:
            raise ValueError(
                f"The conserved operators have {self.sector.num_qubits} qubits but the observables "
                f"have {width}. For a transpiled circuit, use their apply_layout(circuit.layout)."
            )

    def _own_leak(self, pub: Pub) -> float:
        """Return the share that the circuit alone puts outside the sector, and warn of any."""
        if (sector := self.sector) is None:
            return 0
        ideal, simulator = self._ideal, self._ideal.exact()
        try:
            with defer_warnings([]):  # They would be of a simulator that the user is not using.
                preparation = ideal.prepare(pub.circuit)
        except ValueError:  # It has an instruction that only the device knows.
            return 0
        if (width := simulator.pure_width(preparation)) is None:
            return _ASSUMED_FAILURES
        if width > _MOST_QUBITS_CHECKED:
            return 0
        program = ideal.compiler.attach(preparation, MeasurementCircuit.measuring(sector.qubits))
        rows = pub.rows[:: 1 + (len(pub.rows) << width) // _MOST_AMPLITUDES_CHECKED]
        states = (simulator.distribution(program, row) for row in rows)
        leak = max((s.counts[~sector.contains(s.outcomes)].sum() for s in states), default=0)
        if leak <= _NEGLIGIBLE_LEAK:
            return 0
        warn(
            "Even without noise, the circuit does not keep to the conserved sector. The values are "
            "those of its state projected onto the sector. If you did not mean that, check the "
            "conserved values and their qubits."
        )
        return 1


def _realisable(factors: Sequence[float] | None) -> list[float] | None:
    """Return the nearest factors by which folding can amplify every gate."""
    if factors is None:
        return None
    nearest = [Folding.variants(factor)[0].factor for factor in factors]
    if len(set(nearest)) < len(nearest):
        raise ValueError(
            f"Folding cannot tell the noise factors {list(factors)} apart. Keep them 0.1 or more "
            "from each other."
        )
    return nearest


def _shares(
    budget: Budget, design: Extrapolation | None
) -> tuple[list[int], list[Folding | None], list[Budget]]:
    """Return each circuit's index among the noise factors, its folding, and its budget."""
    if design is None:
        return [0], [None], [budget]
    variants = list(map(Folding.variants, design.factors))
    sizes = np.array(list(map(len, variants)))
    factors = np.arange(len(sizes)).repeat(sizes)
    if budget.shots < _FEWEST_A_CIRCUIT * len(factors):
        raise ValueError(
            f"Extrapolation takes {len(factors)} circuits a setting, and each needs "
            f"{_FEWEST_A_CIRCUIT} shots or more. Raise default_shots or max_shots."
        )
    # In round parts, so that all can share one job's row size.
    fewest = min(max(_PARTS_OF_A_BUDGET, 4 * len(factors)), budget.shots)
    parts = int(next(number for number in divisors(budget.shots) if number >= fewest))
    reached = np.cumsum((design.shares / sizes)[factors]) * (parts - 2 * len(factors))
    shots = (2 + np.diff(np.rint(reached), prepend=0)).astype(int) * (budget.shots // parts)
    precisions = (design.precisions * np.sqrt(sizes))[factors].tolist()
    budgets = [
        Budget(count, budget.precision and budget.precision * share)
        for count, share in zip(shots.tolist(), precisions, strict=True)
    ]
    return factors.tolist(), [folding for group in variants for folding in group], budgets
