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
from ._packing import Job
from ._program import Experiment, Preparation
from ._samplers import Driver

_SHOTS_COMPARED = 64
_FALSE_ALARM_RATE = 1e-12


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

        submitted = []
        for job in self._driver.pack([experiment.shots for experiment in experiments]):
            groups = self._share_pubs(job, experiments, circuits)
            pubs = [_pub([experiments[member] for member in group], circuits) for group in groups]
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
        self, job: Job, experiments: Sequence[Experiment], circuits: dict[Any, QuantumCircuit]
    ) -> list[list[int]]:
        """Group a job's members into pubs, as parameter rows of one circuit where that is safe."""
        independent = self._driver.rows_are_independent(job.shots)
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for position, member in enumerate(job.members):
            key = experiments[member].program.key
            # Given rows for a circuit without parameters, Aer fills only the first.
            groups[key if independent and circuits[key].num_parameters else position].append(member)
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


def _pub(experiments: list[Experiment], circuits: dict[Any, QuantumCircuit]) -> tuple[Any, ...]:
    program = experiments[0].program
    circuit = circuits[program.key]
    if not circuit.num_parameters:
        return (circuit,)
    rows = np.array([experiment.values for experiment in experiments])
    return circuit, rows[:, program.preparation.columns_for(circuit)]
