"""What IBM's service accepts in one circuit and in one job, and splitting a job that is too large.

The limits are those of its guide "Job limits", but for the payload, of which it states none.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import check_limit
from .._row_shots import MAX_EXECUTIONS
from ._packing import Submission

_MAX_TWO_QUBIT_GATES = {False: 5_000_000, True: 100_000}  # By whether the circuit is dynamic.
# For a job: control instructions on one qubit, bytes of payload, and seconds.
_MAX_INSTRUCTIONS, _MAX_BYTES, _MAX_SECONDS = 26.8e6, 5e7, 3 * 3600
# The service cancels a job at the user's time limit, and our estimate may be out twofold.
_SHARE_OF_A_TIME_LIMIT = 0.5
# The control instructions of an operation; any other on one qubit takes 2, and on two 5.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_TO_INITIALISE = 50  # Those that start each shot.
# Twirling puts rz sx rz sx rz before each two-qubit gate, and before each measurement.
_TO_TWIRL = 7
_BYTES_A_GATE, _BYTES_A_VALUE = 16, 11  # A rough guess for a gate, and a float in Base64.


def control_instructions(circuit: QuantumCircuit, *, is_twirled: bool) -> int:
    """Estimate how many its busiest qubit takes."""
    counts: Counter[Any] = Counter()
    for step in circuit.data:
        weight = _INSTRUCTIONS.get(step.name, 2 if len(step.qubits) == 1 else 5)
        if is_twirled and (step.name == "measure" or (weight and len(step.qubits) == 2)):
            weight += _TO_TWIRL
        for qubit in step.qubits:
            counts[qubit] += weight
    return _TO_INITIALISE + max(counts.values(), default=0)


def check_size(circuit: QuantumCircuit, *, is_twirled: bool) -> None:
    """Refuse a circuit that no job can hold."""
    if len(circuit) > _MAX_TWO_QUBIT_GATES[True]:
        fix = "Use a shorter circuit, or with extrapolation smaller noise factors."
        limit = _MAX_TWO_QUBIT_GATES[circuit.has_control_flow_op()]
        check_limit("two-qubit gates in a circuit", circuit.num_nonlocal_gates(), limit, fix)
        instructions = control_instructions(circuit, is_twirled=is_twirled)
        check_limit("control instructions", instructions, int(_MAX_INSTRUCTIONS), fix)


class Load(NamedTuple):
    """What a row adds to a job, or the most that a job may hold."""

    rows: float
    executions: float
    instructions: float
    payload: float
    seconds: float


def job_limits(max_circuits: int | None, max_seconds: float | None) -> Load:
    """Return the limits, given those of the service and of the user's sampler."""
    seconds = min(_MAX_SECONDS, _SHARE_OF_A_TIME_LIMIT * (max_seconds or np.inf))
    return Load(max_circuits or np.inf, MAX_EXECUTIONS, _MAX_INSTRUCTIONS, _MAX_BYTES, seconds)


def row_bytes(circuit: QuantumCircuit, *, shares_pub: bool) -> int:
    """Return what each row of a circuit adds to the payload."""
    gates = 0 if shares_pub else _BYTES_A_GATE * len(circuit)
    return _BYTES_A_VALUE * max(circuit.num_parameters, 1) + gates


def within_limits(job: Submission, loads: Sequence[np.ndarray], limits: Load) -> list[Submission]:
    """Split a job where it would pass a limit, given each member's load for one row."""
    jobs, room = [Submission(job.shots, [], [])], np.array(limits)
    for (member, rows), load in zip(job.entries, loads, strict=True):
        while rows:
            fitting = min(rows, int((room / np.maximum(load, 1e-9)).min()))
            if fitting or not jobs[-1].members:
                fitting = max(fitting, 1)
                jobs[-1].members.append(member)
                cast(list, jobs[-1].repeats).append(fitting)
                rows, room = rows - fitting, np.maximum(room - fitting * load, 0)
            else:
                jobs.append(Submission(job.shots, [], []))
                room = np.array(limits)
    return jobs
