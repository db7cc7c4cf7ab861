"""A round of experiments as a sampler's jobs, and their results as histograms."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from ..._utils import BoundedCache, _bits, warn
from .._histogram import Histogram
from .._program import Experiment, Preparation, Program
from .._row_shots import MAX_EXECUTIONS, divisors
from ._adapters import SamplerAdapter
from ._limits import JOB_LIMITS, control_instructions, row_load, within_limits
from ._packing import Submission, pack_few, pack_rows

_SHOTS_COMPARED = 64
_FALSE_ALARM_RATE = 1e-12
_SAFE_TO_BIND_LATE = {"p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u"}
# As Runtime chooses: up to 64 shots to a randomisation, and 32 randomisations or more.
_MOST_SHOTS_A_RANDOMISATION, _FEWEST_RANDOMISATIONS = 64, 32


class JobShape(NamedTuple):
    """What it takes to read a job's result.

    Attributes:
        registers: The name of each experiment's outcome.
        repeats: The number of rows of each.
        cluster_shots: How many shots in a row share a twirling randomisation.
    """

    registers: list[str]
    repeats: list[int]
    cluster_shots: int

    def shots(self, result: Any) -> Iterator[tuple[np.ndarray, int]]:
        """Yield each experiment's shots, with the axes (row, shot, word), and their width."""
        rows: np.ndarray = np.empty(0)
        pubs = iter(result)
        for register, count in zip(self.registers, self.repeats, strict=True):
            if not len(rows):
                bits = next(pubs).data[register]
                words = _bits.from_bytes(
                    bits.array.reshape(bits.size * bits.num_shots, -1)[:, ::-1]
                )
                rows = words.reshape(bits.size, bits.num_shots, -1)
            yield rows[:count], bits.num_bits
            rows = rows[count:]

    def histogram(self, rows: np.ndarray, num_bits: int) -> Histogram:
        """Count one experiment's shots."""
        shots = rows.reshape(-1, rows.shape[2])
        if self.cluster_shots == 1:
            return Histogram.from_samples(shots, num_bits)
        labels = np.arange(len(shots)) // self.cluster_shots
        return Histogram.from_clusters(shots, num_bits, labels, np.ones(len(shots), dtype=np.int64))

    def histograms(self, result: Any) -> list[Histogram]:
        """Count every experiment's."""
        return [self.histogram(*shots) for shots in self.shots(result)]


@dataclass(frozen=True, eq=False)
class SamplerJob:
    """One call of a sampler.

    Attributes:
        sampler: The user's, or a copy with this job's seed and options.
        pubs: What to run.
        row_shots: The shots of each row of each pub.
        experiments: What the rows run, in order, each with the shots of all its rows.
        members: The index in the round of each of those.
        shape: How to read the result.
    """

    sampler: Any
    pubs: list[Any]
    row_shots: int
    experiments: list[Experiment]
    members: list[int]
    shape: JobShape

    def simulate(self) -> list[Histogram]:
        """Run it and wait, as a worker does."""
        return self.shape.histograms(self.sampler.run(self.pubs, shots=self.row_shots).result())


class SamplerEngine:
    """Runs experiments on a sampler.

    Args:
        adapter: Drives it.
        shot_seconds: If each round is to be one job: gives the time that a program's shot takes.
        has_rz: Whether circuits may hold ``rz`` gates.
    """

    def __init__(
        self,
        adapter: SamplerAdapter,
        shot_seconds: Callable[[Program], float] | None,
        *,
        has_rz: bool,
    ) -> None:
        self.adapter, self._shot_seconds, self._has_rz = adapter, shot_seconds, has_rz
        self._openings: BoundedCache[np.ndarray] = BoundedCache(1024)
        self._instructions: BoundedCache[int] = BoundedCache(2**14)

    @property
    def granule(self) -> int:
        """What the user's twirling makes each count a multiple of: two randomisations or more."""
        randomizations, shots = self.adapter.twirling or (1, 1)
        return (randomizations or (2 if shots else 1)) * (shots or 1)

    def check_preparation(self, preparation: Preparation) -> None:
        """Refuse a circuit that the sampler would get wrong."""
        self.adapter.check_preparation(preparation.circuit)

    def divide(
        self,
        experiments: Sequence[Experiment],
        rng: np.random.Generator,
        *,
        reads_clusters: bool = False,
        max_seconds: float | None = None,
    ) -> list[SamplerJob]:
        """Arrange a round into jobs. An experiment may have rows in several.

        Args:
            experiments: The round.
            rng: For the seeds of a seeded sampler.
            reads_clusters: Whether the analysis allows for shots that share a randomisation.
            max_seconds: The time after which the service should stop a job.
        """
        adapter, shots = self.adapter, [experiment.shots for experiment in experiments]
        programs = {experiment.program.key: experiment.program for experiment in experiments}
        circuits = {key: program.circuit() for key, program in programs.items()}
        takes_rows = {key: self._takes_rows(circuit) for key, circuit in circuits.items()}
        circuits |= {key: _measuring_last(circuits[key]) for key in circuits if takes_rows[key]}
        options: dict[str, Any] = (
            {} if max_seconds is None else {"max_execution_time": math.ceil(max_seconds)}
        )
        jobs = []
        for job in self._pack(experiments, circuits, takes_rows) if shots else ():
            cluster_shots = self._cluster_shots(job.shots, shots, reads_clusters=reads_clusters)
            if self._shot_seconds is not None and adapter.twirling == (None, None):
                options["twirling.shots_per_randomization"] = cluster_shots
            shared = self._share_pubs(job, experiments, takes_rows)
            for groups in [shared] if adapter.pubs_are_independent else zip(shared):
                pubs = [self._pub(experiments, group, circuits, takes_rows) for group in groups]
                members, repeats = map(list, zip(*chain(*groups), strict=True))
                ran = [
                    replace(experiments[member], shots=job.shots * rows)
                    for member, rows in zip(members, repeats, strict=True)
                ]
                shape = JobShape([row.program.register_name for row in ran], repeats, cluster_shots)
                seed = None if adapter.seed is None else int(rng.integers(2**62))
                sampler = adapter.for_job(seed, options)
                jobs.append(SamplerJob(sampler, pubs, job.shots, ran, members, shape))
        return jobs

    def read(self, job: SamplerJob, result: Any) -> list[Histogram]:
        """Return a histogram for each of a job's members."""
        histograms = []
        for ran, (rows, num_bits) in zip(job.experiments, job.shape.shots(result), strict=True):
            histograms.append(job.shape.histogram(rows, num_bits))
            self._check_for_replay((ran.program.key, ran.values.tobytes()), rows)
        return histograms

    def _pack(
        self,
        experiments: Sequence[Experiment],
        circuits: Mapping[Any, QuantumCircuit],
        takes_rows: Mapping[Any, bool],
    ) -> list[Submission]:
        shots, twirling = [experiment.shots for experiment in experiments], self.adapter.twirling
        is_fixed = twirling is not None and None not in twirling
        # With a job for each pub, rows save nothing unless they let a sweep share its pubs.
        is_sweep = len(circuits) < len(experiments) and all(takes_rows.values())
        is_alone = not (self.adapter.pubs_are_independent or is_fixed)
        if self._shot_seconds is None or (is_alone and not is_sweep):
            return self.adapter.pack(shots)
        programs = {experiment.program.key: experiment.program for experiment in experiments}
        each_row, each_shot = {}, {}
        for key, circuit in circuits.items():
            instructions = self._instructions.get(key, partial(control_instructions, circuit))
            each_row[key] = row_load(circuit, instructions, shares_pub=takes_rows[key])
            each_shot[key] = np.array([1, 0, 0, self._shot_seconds(programs[key])])

        def split(job: Submission) -> list[Submission]:
            keys = (experiments[member].program.key for member in job.members)
            return within_limits(job, [each_row[key] + job.shots * each_shot[key] for key in keys])

        sizes = divisors(int(np.gcd.reduce(shots)))
        longest = JOB_LIMITS[3] / max(load[3] for load in each_shot.values())
        sizes = sizes[(sizes <= min(MAX_EXECUTIONS, longest)) & (sizes % self.granule == 0)]
        if is_alone:
            sizes = sizes[list(map(self.adapter.rows_are_independent, sizes))]
        jobs = split(pack_rows(shots, self.granule if is_fixed else int(sizes.max(initial=1))))
        if len(jobs) > 1 and twirling is None:  # Rows of several sizes are far fewer.
            jobs = min(jobs, [part for job in pack_few(shots) for part in split(job)], key=len)
        return jobs

    def _cluster_shots(self, row_shots: int, shots: list[int], *, reads_clusters: bool) -> int:
        """Return the shots of a randomisation, chosen if possible so that none is added."""
        if (twirling := self.adapter.twirling) is None or self._shot_seconds is None:
            return 1
        if twirling == (None, None):
            most = min(
                _MOST_SHOTS_A_RANDOMISATION, max(shots) / _FEWEST_RANDOMISATIONS, min(shots) / 2
            )
            sizes = divisors(row_shots)
            return int(sizes[sizes <= most].max(initial=1)) if reads_clusters else 1
        size = twirling.shots or row_shots // cast(int, twirling.randomizations)
        if size > 1 and not reads_clusters:
            warn(
                f"The sampler's twirling gives {size} shots to each randomisation, and these error "
                "bars take them to be independent. Leave num_randomizations and "
                "shots_per_randomization at 'auto'."
            )
        return size

    def _share_pubs(
        self, job: Submission, experiments: Sequence[Experiment], takes_rows: Mapping[Any, bool]
    ) -> list[list[tuple[int, int]]]:
        """Group a job's rows into pubs, as parameter rows of one circuit where that is safe."""
        independent = self.adapter.rows_are_independent(job.shots)
        groups: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
        for position, (member, rows) in enumerate(job.entries):
            key = (program := experiments[member].program).key
            if independent and takes_rows[key]:
                has_values = program.preparation.parameter_names or program.readout.parameter_names
                groups[key if has_values else position].append((member, rows))
            else:
                groups |= {(position, row): [(member, 1)] for row in range(rows)}
        return list(groups.values())

    def _pub(
        self,
        experiments: Sequence[Experiment],
        group: list[tuple[int, int]],
        circuits: Mapping[Any, QuantumCircuit],
        takes_rows: Mapping[Any, bool],
    ) -> Any:
        program = experiments[group[0][0]].program
        circuit = circuits[program.key]
        values = np.array([experiments[member].values for member, _ in group])
        rows = values[:, program.columns_for(circuit)].repeat([count for _, count in group], axis=0)
        if circuit.num_parameters and not takes_rows[program.key]:
            circuit = circuit.assign_parameters(rows[0])
        if circuit.num_parameters:
            return self.adapter.adapted(circuit, rows)
        if len(rows) == 1 and not self.adapter.needs_parameter:
            return self.adapter.adapted(circuit, None)
        # Rows need a parameter. A turn about Z before anything else is free, and does nothing.
        idle = circuit.copy_empty_like()
        idle.rz(Parameter("repeat"), program.measured_wires[0])
        return self.adapter.adapted(idle.compose(circuit), np.zeros((len(rows), 1)))

    def _takes_rows(self, circuit: QuantumCircuit) -> bool:
        """Tell whether a circuit may go to a sampler with rows of values, rather than bound.

        Aer may be behind any sampler, and it ignores the values for controlled rotations.
        """
        if circuit.has_control_flow_op():
            return False
        if not circuit.num_parameters:
            return self._has_rz and self._shot_seconds is not None
        names = {step.name for step in circuit.data if step.is_parameterized()}
        return bool(names) and names <= _SAFE_TO_BIND_LATE

    def _check_for_replay(self, experiment: Hashable, rows: np.ndarray) -> None:
        """Warn if an experiment gives the same shots twice, and chance cannot explain it."""
        opening = rows[0, :_SHOTS_COMPARED].copy()
        is_known = (
            self._openings.get((experiment, opening.tobytes()), lambda: opening) is not opening
        )
        repeats = is_known + (len(rows) - 1) * bool((rows == rows[0]).all())
        shares = Histogram.from_samples(opening, 0).counts / len(opening) if repeats else np.ones(1)
        if shares.max() ** (len(opening) * repeats) < _FALSE_ALARM_RATE:
            warn(
                f"{type(self.adapter.sampler).__name__} returned the same shots twice, so it "
                "replays one random stream and the error bars do not hold. Remove its seed."
            )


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
