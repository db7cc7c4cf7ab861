"""Running a round of experiments on a sampler."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import _bits
from .._cache import BoundedCache
from .._warnings import warn
from ._histogram import Histogram
from ._packing import Submission
from ._program import Experiment, Preparation
from ._samplers import Driver

_SHOTS_COMPARED = 64
_FALSE_ALARM_RATE = 1e-12
_SAFE_TO_BIND_LATE = {"p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u"}


class Sampling:
    """Submits every job of a round, then gathers the shots into histograms."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._openings: BoundedCache[_bits.Words] = BoundedCache(1024)

    def check_preparation(self, preparation: Preparation) -> None:
        """Refuse a circuit that the sampler would get wrong."""
        self._driver.check_preparation(preparation.circuit)

    def run(self, experiments: Sequence[Experiment], rng: np.random.Generator) -> list[Histogram]:
        """Return one histogram an experiment. A sampler that twirls may add shots."""
        programs = {experiment.program.key: experiment.program for experiment in experiments}
        circuits = {key: program.circuit() for key, program in programs.items()}
        for circuit in circuits.values():
            self._driver.check_circuit(circuit)

        takes_rows = {key: _takes_rows(circuit) for key, circuit in circuits.items()}
        submitted = []
        for job in self._driver.pack([experiment.shots for experiment in experiments]):
            shared = self._share_pubs(job, experiments, takes_rows)
            for groups in [shared] if self._driver.pubs_are_independent else zip(shared):
                pubs = []
                for group in groups:
                    key = experiments[group[0]].program.key
                    members = [experiments[member] for member in group]
                    pubs.append(_pub(circuits[key], members, takes_rows[key]))
                sampler = self._driver.sampler
                if self._driver.seed is not None:
                    sampler = self._driver.with_seed(int(rng.integers(2**62)))
                submitted.append((sampler.run(pubs, shots=job.shots), groups))

        parts: list[list[Histogram]] = [[] for _ in experiments]
        for handle, groups in submitted:
            for result, group in zip(handle.result(), groups, strict=True):
                bits = result.data[experiments[group[0]].program.register_name]
                rows = bits.array.reshape(len(group), bits.num_shots, -1)
                for member, octets in zip(group, rows, strict=True):
                    shots = _bits.from_bytes(octets[:, ::-1])
                    parts[member].append(Histogram.tally(shots, bits.num_bits))
                    self._check_for_replay(experiments[member], shots)
        return [Histogram.merge(histograms) for histograms in parts]

    def _share_pubs(
        self, job: Submission, experiments: Sequence[Experiment], takes_rows: dict[Any, bool]
    ) -> list[list[int]]:
        """Group a job's members into pubs, as parameter rows of one circuit where that is safe."""
        independent = self._driver.rows_are_independent(job.shots)
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for position, member in enumerate(job.members):
            key = experiments[member].program.key
            groups[key if independent and takes_rows[key] else position].append(member)
        return list(groups.values())

    def _check_for_replay(self, experiment: Experiment, shots: _bits.Words) -> None:
        """Warn if an experiment opens with the same shots twice, and chance cannot explain it."""
        opening = shots[:_SHOTS_COMPARED].copy()
        key = experiment.program.key, experiment.values.tobytes(), opening.tobytes()
        if self._openings.get(key, lambda: opening) is opening:
            return
        shares = Histogram.tally(opening, 0).counts / len(opening)
        if shares.max() ** len(opening) < _FALSE_ALARM_RATE:
            warn(
                f"{type(self._driver.sampler).__name__} returned the same shots twice, so it "
                "replays one random stream and the error bars do not hold. Remove its seed."
            )


def _takes_rows(circuit: QuantumCircuit) -> bool:
    """Tell whether a circuit may go to a sampler with rows of values, rather than bound.

    Aer may be behind any sampler. It ignores the values for controlled rotations, and given rows
    for a circuit without parameters it fills only the first.
    """
    if not circuit.num_parameters or circuit.has_control_flow_op():
        return False
    names = {step.name for step in circuit.data if step.is_parameterized()}
    return bool(names) and names <= _SAFE_TO_BIND_LATE


def _pub(circuit: QuantumCircuit, members: list[Experiment], takes_rows: bool) -> tuple[Any, ...]:
    if not circuit.num_parameters:
        return (circuit,)
    columns = members[0].program.columns_for(circuit)
    rows = np.array([member.values[columns] for member in members])
    return (circuit, rows) if takes_rows else (circuit.assign_parameters(rows[0]),)
