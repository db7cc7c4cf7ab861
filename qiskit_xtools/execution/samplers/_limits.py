"""What IBM's service accepts in one circuit and in one job, and splitting a job that is too large.

The limits are those of its guide "Job limits", but for the payload, of which it states none.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import check_limit
from .._row_shots import MAX_EXECUTIONS
from ._packing import Submission

_MAX_TWO_QUBIT_GATES = {False: 5_000_000, True: 100_000}  # By whether the circuit is dynamic.
# For a job: executions, control instructions on one qubit, bytes of payload and seconds.
JOB_LIMITS = np.array([MAX_EXECUTIONS, 26.8e6, 5e7, 3 * 3600])
# The control instructions of an operation; any other on one qubit takes 2, and on two 5.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_TO_INITIALISE = 50
_BYTES_A_GATE, _BYTES_A_VALUE = 16, 11


def control_instructions(circuit: QuantumCircuit) -> int:
    """Estimate how many its busiest qubit takes."""
    counts: Counter[Any] = Counter()
    for step in circuit.data:
        weight = _INSTRUCTIONS.get(step.name, 2 if len(step.qubits) == 1 else 5)
        for qubit in step.qubits:
            counts[qubit] += weight
    return _TO_INITIALISE + max(counts.values(), default=0)


def check_size(circuit: QuantumCircuit) -> None:
    """Refuse a circuit that no job can hold."""
    if len(circuit) > _MAX_TWO_QUBIT_GATES[True]:
        fix, limit = "Use a shorter circuit.", _MAX_TWO_QUBIT_GATES[circuit.has_control_flow_op()]
        check_limit("two-qubit gates in a circuit", circuit.num_nonlocal_gates(), limit, fix)
        check_limit("control instructions", control_instructions(circuit), int(JOB_LIMITS[1]), fix)


def row_load(circuit: QuantumCircuit, instructions: int, *, shares_pub: bool) -> np.ndarray:
    """Return what each row of a circuit adds to a job, apart from its shots."""
    size = _BYTES_A_VALUE * max(circuit.num_parameters, 1) + _BYTES_A_GATE * len(circuit) * (
        not shares_pub
    )
    return np.array([0, instructions, size, 0])


def within_limits(job: Submission, loads: Sequence[np.ndarray]) -> list[Submission]:
    """Split a job where it would pass a limit, given each member's load for one row."""
    jobs, room = [Submission(job.shots, [], [])], JOB_LIMITS.copy()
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
                room = JOB_LIMITS.copy()
    return jobs
