"""A device's reported errors, as they were when a run began.

Layouts and settings follow them, so a resumed run could not use its own shots if they had moved on.
"""

from __future__ import annotations

import copy
from typing import Any

from qiskit.transpiler import InstructionProperties, Target

# For each instruction on some qubits: its name, the qubits, its error and its duration.
Rates = list[list[Any]]


def rates_of(target: Target | None) -> Rates:
    """Return what a target reports, in a form that JSON can hold."""
    return [
        [name, list(wires), properties.error, properties.duration]
        for name in (sorted(target.operation_names) if target is not None else ())
        for wires, properties in target[name].items()  # type: ignore[index]
        if wires is not None and properties is not None
    ]


def with_rates(target: Any, rates: Rates | None) -> Any:
    """Return a copy of a target that reports ``rates``, or itself if it already does."""
    if target is None or not rates or rates == rates_of(target):
        return target
    pinned = copy.deepcopy(target)
    for name, wires, error, duration in rates:
        if name in pinned and tuple(wires) in pinned[name]:
            properties = InstructionProperties(duration, error)
            pinned.update_instruction_properties(name, tuple(wires), properties)
    return pinned
