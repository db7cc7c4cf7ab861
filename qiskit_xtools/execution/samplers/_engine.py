"""A round of experiments as a sampler's jobs, and their results as histograms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, Parameter, QuantumCircuit

from ..._utils import MANY_ENTRIES, BoundedCache, _bits, warn
from .._histogram import Histogram
from .._program import Experiment, Preparation, Program
from .._row_shots import MAX_EXECUTIONS, divisors
from .._service import Service, repeats_rows
from ._adapters import SamplerAdapter
from ._backend import ReplyError, wrong_shots
from ._limits import Load, control_instructions, job_limits, row_bytes, within_limits
from ._packing import Submission, into_jobs, pack, pack_rows, pack_unsplit
from ._replies import JobShape, Reply

# A replayed random stream is known by its first shots: 64 fair bits agree by a chance of 5e-20,
# well within the rate, which keeps even a million jobs free of a false alarm.
_SHOTS_COMPARED, _FALSE_ALARM_RATE = 64, 1e-12
_RESULTS_REMEMBERED = 1024  # By hand: a replay shows in the first few.
_SAFE_TO_BIND_LATE = {"p", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u"}
# As Runtime chooses: up to 64 shots to a randomisation, and 32 randomisations or more.
_MOST_SHOTS_A_RANDOMISATION, _FEWEST_RANDOMISATIONS = 64, 32


@dataclass(frozen=True, eq=False)
class SamplerJob:
    """One call of a sampler.

    Attributes:
        sampler: The user's, or a copy with this job's seed and options.
        pubs: What to run.
        row_shots: The shots of each row of each pub that states none.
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
        result = self.sampler.run(self.pubs, shots=self.row_shots).result()
        return [reply.histogram for reply in self.replies(result)]

    def replies(self, result: Any) -> list[Reply]:
        """Read its result, and refuse the wrong bits or too few shots. Runtime may give more."""
        replies = self.shape.replies(result)
        for (seen, shots), ran in zip(replies, self.experiments, strict=True):
            if seen.num_bits != (width := ran.program.readout.circuit.num_clbits):
                raise ReplyError(f"an outcome has {seen.num_bits} bits, not {width}")
            if shots is not None and seen.shots < ran.shots:
                raise wrong_shots(seen.shots, ran.shots)
        return replies


class _Runnable(NamedTuple):
    """An experiment, its whole circuit, and whether that may go unbound, with rows of values."""

    experiment: Experiment
    circuit: QuantumCircuit
    takes_rows: bool


class SamplerEngine:
    """Runs experiments on a sampler.

    Args:
        adapter: Drives it.
        service: Its rules.
        shot_seconds: Gives the time that a program's shot takes.
        has_rz: Whether circuits may hold ``rz`` gates.
        last_stage: The backend's own last pass over each bound circuit, if it has one.
    """

    def __init__(
        self,
        adapter: SamplerAdapter,
        service: Service,
        shot_seconds: Callable[[Program], float],
        *,
        has_rz: bool,
        last_stage: Callable[[QuantumCircuit], QuantumCircuit] | None = None,
    ) -> None:
        self.adapter, self.service, self._shot_seconds = adapter, service, shot_seconds
        self._has_rz, self._last_stage = has_rz, last_stage
        self._first_shots: BoundedCache[np.ndarray] = BoundedCache(_RESULTS_REMEMBERED)
        self._instructions: BoundedCache[int] = BoundedCache(MANY_ENTRIES)

    @property
    def shot_unit(self) -> int:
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
    ) -> list[SamplerJob]:
        """Arrange a round into jobs. An experiment may have rows in several.

        Args:
            experiments: The round.
            rng: For the seeds of a seeded sampler.
            reads_clusters: Whether the analysis allows for shots that share a randomisation.
        """
        adapter, shots = self.adapter, [experiment.shots for experiment in experiments]
        programs = {experiment.program.key: experiment.program for experiment in experiments}
        circuits = {key: self._whole_circuit(program) for key, program in programs.items()}
        batch = [_Runnable(each, *circuits[each.program.key]) for each in experiments]
        clustered = partial(self._cluster_shots, shots=shots, reads_clusters=reads_clusters)
        submissions = self._pack(batch, clustered) if shots else []
        jobs = []
        for parts in into_jobs(submissions, self.service):
            row_shots, options = parts[0].shots, {}
            cluster_shots = clustered(row_shots)
            if self.service.queues and adapter.twirling == (None, None):
                options["twirling.shots_per_randomization"] = cluster_shots
            shared = [(part.shots, pub) for part in parts for pub in self._share_pubs(part, batch)]
            for groups in [shared] if adapter.pubs_are_independent else zip(shared):
                pubs, ran = [], []
                for size, group in groups:
                    pub = self._pub(group, batch)
                    pubs.append(pub if size == row_shots else (*(*pub, None)[:2], size))
                    ran += [replace(experiments[i], shots=size * rows) for i, rows in group]
                members, repeats = map(list, zip(*chain(*(g for _, g in groups)), strict=True))
                shape = JobShape([row.program.register_name for row in ran], repeats, cluster_shots)
                seed = None if adapter.seed is None else int(rng.integers(2**62))
                sampler = adapter.for_job(seed, options)
                jobs.append(SamplerJob(sampler, pubs, row_shots, ran, members, shape))
        return jobs

    def read(self, job: SamplerJob, result: Any) -> list[Histogram]:
        """Return a histogram for each of a job's members."""
        replies = job.replies(result)
        for ran, (_, rows) in zip(job.experiments, replies, strict=True):
            if rows is not None:
                self._check_for_replay((ran.program.key, ran.values.tobytes()), rows)
        return [reply.histogram for reply in replies]

    def _pack(self, batch: list[_Runnable], clustered: Callable[[int], int]) -> list[Submission]:
        adapter, service = self.adapter, self.service
        shots, twirling = [each.experiment.shots for each in batch], adapter.twirling
        distinct = {each.experiment.program.key: each for each in batch}
        is_fixed = twirling is not None and None not in twirling
        # With a job for each pub, rows save nothing unless they let a sweep share its pubs.
        is_sweep = len(distinct) < len(batch) and all(each.takes_rows for each in batch)
        is_alone = not (adapter.pubs_are_independent or is_fixed)
        if not repeats_rows(service) or (is_alone and not is_sweep):
            if adapter.pubs_are_independent or service.max_shots:
                return pack(shots, service, alone_above=adapter.most_shots_together)
            return pack_unsplit(shots)
        limits = job_limits(service.max_circuits, adapter.max_job_seconds)
        loads = {key: self._load(each) for key, each in distinct.items()}

        def scale(row_shots: int) -> np.ndarray:
            randomisations = 1 if twirling is None else -(-row_shots // clustered(row_shots))
            return np.array([1, row_shots, randomisations, 1, row_shots])

        def split(job: Submission) -> list[Submission]:
            keys, factors = (batch[i].experiment.program.key for i in job.members), scale(job.shots)
            return within_limits(job, [factors * loads[key] for key in keys], limits)

        def is_allowed(size: int) -> bool:
            is_whole = size % self.shot_unit == 0 and size <= (service.max_shots or MAX_EXECUTIONS)
            fits = is_whole and (scale(size) * heaviest <= limits).all()
            return bool(fits) and (not is_alone or size <= adapter.most_row_shots)

        heaviest, sizes = np.max([*loads.values()], axis=0), divisors(int(np.gcd.reduce(shots)))
        size = self.shot_unit if is_fixed else next(filter(is_allowed, sizes[::-1].tolist()), 1)
        jobs = split(pack_rows(shots, size))
        if len(jobs) > 1 and twirling is None:  # Rows of several sizes are far fewer.
            longest = max(int(limits.seconds / Load(*heaviest).seconds), 1)
            few = pack(
                shots, replace(service, max_shots=min(service.max_shots or longest, longest))
            )
            jobs = min(jobs, [part for job in few for part in split(job)], key=len)
        return jobs

    def _load(self, runnable: _Runnable) -> Load:
        """Return the load of a row of one shot and one randomisation."""
        program, circuit = runnable.experiment.program, runnable.circuit
        count = partial(control_instructions, circuit, is_twirled=self.adapter.twirling is not None)
        instructions = self._instructions.get(program.key, count)
        payload = row_bytes(circuit, shares_pub=runnable.takes_rows)
        return Load(1, 1, instructions, payload, self._shot_seconds(program))

    def _cluster_shots(self, row_shots: int, shots: list[int], *, reads_clusters: bool) -> int:
        """Return the shots of a randomisation, chosen if possible so that none is added."""
        if (twirling := self.adapter.twirling) is None or not self.service.queues:
            return 1
        # Only their order tells which shots belong to which randomisation.
        reads_clusters &= self.service.ordered_shots
        if twirling == (None, None):
            most = min(
                _MOST_SHOTS_A_RANDOMISATION, max(shots) / _FEWEST_RANDOMISATIONS, min(shots) / 2
            )
            sizes = divisors(row_shots)
            return int(sizes[sizes <= most].max(initial=1)) if reads_clusters else 1
        size = twirling.shots or -(-row_shots // cast(int, twirling.randomizations))
        if size > 1 and not reads_clusters:
            warn(
                f"The sampler's twirling gives {size} shots to each randomisation, and these error "
                "bars take them to be independent. Leave num_randomizations and "
                "shots_per_randomization at 'auto'."
            )
        return size

    def _share_pubs(self, job: Submission, batch: list[_Runnable]) -> list[list[tuple[int, int]]]:
        """Group a job's rows into pubs, as parameter rows of one circuit where that is safe."""
        groups: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
        for position, (member, rows) in enumerate(job.entries):
            program = batch[member].experiment.program
            if batch[member].takes_rows and job.shots <= self.adapter.most_row_shots:
                has_values = program.preparation.parameter_names or program.readout.parameter_names
                groups[program.key if has_values else position].append((member, rows))
            else:
                groups |= {(position, row): [(member, 1)] for row in range(rows)}
        return list(groups.values())

    def _pub(self, group: list[tuple[int, int]], batch: list[_Runnable]) -> Any:
        first, circuit, takes_rows = batch[group[0][0]]
        program, values = first.program, np.array([batch[i].experiment.values for i, _ in group])
        rows = values[:, program.columns_for(circuit)].repeat([count for _, count in group], axis=0)
        if circuit.num_parameters and not takes_rows:
            circuit = circuit.assign_parameters(rows[0])
        if self._last_stage is not None:
            circuit = self._last_stage(_measuring_last(circuit, fenced=True))
        if circuit.num_parameters:
            return self.adapter.adapted(circuit, rows)
        if len(rows) == 1 and not self.adapter.needs_parameter:
            return self.adapter.adapted(circuit, None)
        # Rows need a parameter. A turn about Z before anything else is free, and does nothing.
        idle = circuit.copy_empty_like()
        idle.rz(Parameter("repeat"), program.measured_wires[0])
        return self.adapter.adapted(idle.compose(circuit), np.zeros((len(rows), 1)))

    def _whole_circuit(self, program: Program) -> tuple[QuantumCircuit, bool]:
        self.adapter.check_circuit(circuit := program.circuit())
        return (_measuring_last(circuit), True) if self._takes_rows(circuit) else (circuit, False)

    def _takes_rows(self, circuit: QuantumCircuit) -> bool:
        """Tell whether a circuit may go to a sampler with rows of values, rather than bound.

        Aer may be behind any sampler, and it ignores the values for controlled rotations.
        """
        if circuit.has_control_flow_op() or self._last_stage is not None:
            return False
        if not circuit.num_parameters:
            return self._has_rz and repeats_rows(self.service)
        names = {step.name for step in circuit.data if step.is_parameterized()}
        return bool(names) and names <= _SAFE_TO_BIND_LATE

    def _check_for_replay(self, experiment: Hashable, rows: np.ndarray) -> None:
        """Warn if an experiment gives the same shots twice, and chance cannot explain it."""
        first = rows[0, :_SHOTS_COMPARED].copy()
        if not self.service.ordered_shots and _is_grouped(first):
            return  # Their order was made up from counts, and says nothing.
        is_known = self._first_shots.get((experiment, first.tobytes()), lambda: first) is not first
        repeats = is_known + (len(rows) - 1) * bool((rows == rows[0]).all())
        shares = Histogram.from_samples(first, 0).counts / len(first) if repeats else np.ones(1)
        if shares.max() ** (len(first) * repeats) < _FALSE_ALARM_RATE:
            warn(
                f"{type(self.adapter.sampler).__name__} returned the same shots twice, so it "
                "replays one random stream and the error bars do not hold. Remove its seed."
            )


def _is_grouped(shots: np.ndarray) -> bool:
    return _bits.opens_run(*shots.T).sum() == len(np.unique(shots, axis=0))


def _measuring_last(circuit: QuantumCircuit, *, fenced: bool = False) -> QuantumCircuit:
    """List final measurements last, or Aer 0.17 cannot bind the gates that come after them.

    If ``fenced``, a barrier keeps them there through further passes, as AQT's need.
    """
    names = [step.name for step in circuit.data]
    if set(names[names.index("measure") :]) == {"measure"} and not fenced:
        return circuit
    used: set[Any] = set()
    finals, others = list[Any](), list[Any]()
    for step in reversed(circuit.data):
        is_final = step.name == "measure" and used.isdisjoint(step.qubits + step.clbits)
        (finals if is_final else others).append(step)
        used.update(step.qubits + step.clbits)
    ordered = circuit.copy_empty_like()
    fence = [CircuitInstruction(Barrier(circuit.num_qubits), circuit.qubits)] * fenced
    for step in reversed(finals + fence + others):
        ordered.append(step, copy=False)
    return ordered
