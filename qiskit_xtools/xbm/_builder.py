"""From a checked pub to its tasks, refusing whatever cannot be measured."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .._utils import BoundedCache, digest
from ..execution import Device, ErrorRates, Preparation
from ..operators import Observable, Pub
from ._tasks import PubWork, Task, TaskGroup
from .planning import Budget, Conditions, Plan, Planner
from .settings import CACHED_CIRCUITS, MeasurementCircuits, SettingCircuit, error_rates_on
from .shots import Pilot, Result
from .stages import Stage

_CACHED_PILOTS = 256  # Each holds 2**16 numbers at most, so 130 MB in all.


class TaskBuilder:
    """Makes tasks, and remembers their plans, circuits and pilots for later calls."""

    def __init__(self, device: Device, planner: Planner) -> None:
        self._device, self._planner = device, planner
        self._circuits: BoundedCache[SettingCircuit] = BoundedCache(CACHED_CIRCUITS)
        self._pilots: BoundedCache[list[Pilot | None]] = BoundedCache(_CACHED_PILOTS)

    def build(
        self, pub: Pub, budget: Budget, stages: Sequence[Stage], *, uses_pilots: bool
    ) -> PubWork:
        """Return the tasks of each set of parameter values."""
        preparation = self._device.prepare(pub.circuit)
        rates = self._device.suffered_rates and error_rates_on(self._device, preparation)
        conditions = _conditions(Conditions(rates, budget), pub, preparation, stages)

        @cache
        def planned(wanted: tuple[int, ...]) -> TaskGroup:
            observables = [pub.observables[index] for index in wanted]
            plan, selection = self._planner.plan(observables, conditions)
            circuits = MeasurementCircuits(
                self._device, preparation, plan.qubits, plan.settings, self._circuits
            )
            first = Task(plan, selection, conditions, circuits, budget, values=pub.rows[0])
            tasks, combine = _expanded(first, stages)
            # A pilot serves the same observables on circuits of one make, whatever their angles.
            make = [o.fingerprint for o in observables], sorted(pub.circuit.count_ops().items())
            shape = plan.qubits, plan.grouping, len(plan.settings)
            for index, task in enumerate(tasks):
                task.circuits.check(plan.needed, exact=task.is_exact)
                key = digest(*make, *shape, task.circuits.variant)
                (pilot,) = self._pilots.get(key, lambda: [None]) if uses_pilots else [None]
                tasks[index] = replace(task, pilot=pilot, pilot_key=key)
            return TaskGroup(tasks, budget, combine)

        groups = []
        for state in pub.states:
            group = planned(state.observables)
            tasks = [replace(task, values=state.values) for task in group.tasks]
            groups.append(replace(group, tasks=tasks))
        return PubWork(pub, groups)

    def plan(
        self,
        observable: Observable,
        circuit: QuantumCircuit | None,
        budget: Budget,
        stages: Sequence[Stage],
    ) -> tuple[Plan, ErrorRates | None]:
        """Return an observable's plan, and the error rates of the qubits that it would be on."""
        preparation, rates = None, self._device.error_rates
        if circuit is not None:
            rates = error_rates_on(self._device, preparation := self._device.prepare(circuit))
        elif rates is not None and observable.num_qubits > len(rates.readout):
            rates = None
        circuit = QuantumCircuit(observable.num_qubits) if circuit is None else circuit
        nothing = np.zeros(0, dtype=int)
        pub = Pub(circuit, [observable], nothing, nothing, nothing, budget.precision)
        plain = Conditions(self._device.suffered_rates and rates, budget)
        conditions = _conditions(plain, pub, preparation, stages)
        return self._planner.plan([observable], conditions)[0], rates

    def keep_pilots(self, works: Sequence[PubWork], learnt: list[Any]) -> None:
        """Take up what :meth:`PubWork.learnt_pilots` gave for each pub."""
        for work, pilots in zip(works, learnt, strict=True):
            plans = {task.pilot_key: task.plan for task in work.tasks}
            for (key, plan), fields in zip(plans.items(), pilots, strict=False):
                # One from a checkpoint may be of another release's settings.
                if fields and fields["variances"].shape == plan.bounds.radius.shape:
                    self._pilots.get(key, lambda: [None])[0] = Pilot(**fields)


def _conditions(
    conditions: Conditions, pub: Pub, preparation: Preparation | None, stages: Sequence[Stage]
) -> Conditions:
    for stage in stages:
        conditions = stage.conditions(conditions, pub, preparation)
    return conditions


def _expanded(
    task: Task, stages: Sequence[Stage]
) -> tuple[list[Task], Callable[[Iterator[Result]], Result]]:
    """Return the tasks that the stages make of one, and the way back from their results."""
    if not stages:
        return [task], next
    parts = (_expanded(part, stages[1:]) for part in stages[0].expand(task))
    tasks, ways_back = zip(*parts, strict=True)
    return list(chain(*tasks)), lambda found: stages[0].combine(task, [f(found) for f in ways_back])
