"""A round of experiments as a sampler's jobs, and their results as histograms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import BoundedCache, _bits, warn
from .._histogram import Histogram
from .._program import Experiment, Preparation
from ._adapters import SamplerAdapter
from ._packing import Submission

_SHOTS_COMPARED = 64
_FALSE_ALARM_RATE = 1e-12
_SAFE_TO_BIND_LATE = {"p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u"}


@dataclass(frozen=True, eq=False)
class SamplerJob:
    """One call of a sampler.

    Attributes:
        sampler: The user's, or a reseeded copy.
        pubs: What to run.
        experiments: What each row of each pub runs, all with equal shots.
        members: The index in the round of the experiment behind each row.
    """

    sampler: Any
    pubs: list[tuple[Any, ...]]
    experiments: list[Experiment]
    members: list[int]

    def submit(self) -> Any:
        """Return the sampler's own job."""
        return self.sampler.run(self.pubs, shots=self.experiments[0].shots)

    def rows(self, result: Any) -> Iterator[tuple[_bits.Words, int]]:
        """Yield the shots of each row, and their width."""
        return result_rows(result, [row.program.register_name for row in self.experiments])

    def simulate(self) -> list[Histogram]:
        """Run it and wait, as a worker does."""
        return [Histogram.from_samples(*row) for row in self.rows(self.submit().result())]


def result_rows(result: Any, registers: Sequence[str]) -> Iterator[tuple[_bits.Words, int]]:
    """Yield the shots of each row of a sampler's result, given its register, and their width."""
    row = 0
    for returned in result:
        bits = returned.data[registers[row]]
        row += bits.size
        for octets in bits.array.reshape(bits.size, bits.num_shots, -1):
            yield _bits.from_bytes(octets[:, ::-1]), bits.num_bits


class SamplerEngine:
    """Runs experiments on a sampler. One that twirls may add shots."""

    def __init__(self, adapter: SamplerAdapter) -> None:
        self.adapter = adapter
        self._openings: BoundedCache[_bits.Words] = BoundedCache(1024)

    def for_calibration(self) -> SamplerEngine:
        """Return the engine for circuits that only set and read bits."""
        return SamplerEngine(self.adapter.for_calibration())

    def check_preparation(self, preparation: Preparation) -> None:
        """Refuse a circuit that the sampler would get wrong."""
        self.adapter.check_preparation(preparation.circuit)

    def divide(
        self, experiments: Sequence[Experiment], rng: np.random.Generator
    ) -> list[SamplerJob]:
        """Arrange a round into jobs. An experiment may have rows in several."""
        programs = {experiment.program.key: experiment.program for experiment in experiments}
        circuits = {key: program.circuit() for key, program in programs.items()}
        for circuit in circuits.values():
            self.adapter.check_circuit(circuit)
        takes_rows = {key: _takes_rows(circuit) for key, circuit in circuits.items()}
        circuits |= {key: _measuring_last(circuits[key]) for key in circuits if takes_rows[key]}
        jobs = []
        for job in self.adapter.pack([experiment.shots for experiment in experiments]):
            shared = self._share_pubs(job, experiments, takes_rows)
            for groups in [shared] if self.adapter.pubs_are_independent else zip(shared):
                pubs = []
                for group in groups:
                    program, rows = experiments[group[0]].program, [experiments[i] for i in group]
                    pubs.append(_pub(circuits[program.key], rows, takes_rows[program.key]))
                sampler = self.adapter.sampler
                if self.adapter.seed is not None:
                    sampler = self.adapter.with_seed(int(rng.integers(2**62)))
                members = [member for group in groups for member in group]
                rows = [replace(experiments[member], shots=job.shots) for member in members]
                jobs.append(SamplerJob(sampler, pubs, rows, members))
        return jobs

    def read(self, job: SamplerJob, result: Any) -> list[Histogram]:
        """Return a histogram for each of a job's members."""
        histograms = []
        for row, (shots, num_bits) in zip(job.experiments, job.rows(result), strict=True):
            histograms.append(Histogram.from_samples(shots, num_bits))
            self._check_for_replay((row.program.key, row.values.tobytes()), shots)
        return histograms

    def _share_pubs(
        self, job: Submission, experiments: Sequence[Experiment], takes_rows: dict[Any, bool]
    ) -> list[list[int]]:
        """Group a job's members into pubs, as parameter rows of one circuit where that is safe."""
        independent = self.adapter.rows_are_independent(job.shots)
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for position, member in enumerate(job.members):
            key = experiments[member].program.key
            groups[key if independent and takes_rows[key] else position].append(member)
        return list(groups.values())

    def _check_for_replay(self, experiment: Hashable, shots: _bits.Words) -> None:
        """Warn if an experiment opens with the same shots twice, and chance cannot explain it."""
        opening = shots[:_SHOTS_COMPARED].copy()
        if self._openings.get((experiment, opening.tobytes()), lambda: opening) is opening:
            return
        shares = Histogram.from_samples(opening, 0).counts / len(opening)
        if shares.max() ** len(opening) < _FALSE_ALARM_RATE:
            warn(
                f"{type(self.adapter.sampler).__name__} returned the same shots twice, so it "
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


def _measuring_last(circuit: QuantumCircuit) -> QuantumCircuit:
    """List final measurements last, or Aer 0.17 cannot bind the gates that come after them."""
    names = [step.name for step in circuit.data]
    if set(names[names.index("measure") :]) == {"measure"}:
        return circuit
    used: set[Any] = set()
    finals, others = list[Any](), list[Any]()
    for step in reversed(circuit.data):
        is_final = step.name == "measure" and used.isdisjoint(step.qubits + step.clbits)
        (finals if is_final else others).append(step)
        used.update(step.qubits + step.clbits)
    ordered = circuit.copy_empty_like()
    for step in reversed(finals + others):
        ordered.append(step, copy=False)
    return ordered
