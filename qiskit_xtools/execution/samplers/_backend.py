"""Running a plain backend, and reading whatever form its results take.

Qiskit's ``BackendSamplerV2`` takes each shot from the memory, as hex. Given counts alone it returns
zeros, and it misreads bit strings. So the results are read, and checked, here.
"""

from __future__ import annotations

import copy
import re
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..._circuits import comes_from
from .._histogram import Histogram

SIMULATORS = (
    "qiskit_aer",
    "qiskit_ibm_runtime.fake_provider",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
)
_RUN_LOCK = threading.Lock()
_OUTCOME = re.compile("0x[0-9a-fA-F]+|(?:0b)?[01]+")


class ReplyError(RuntimeError):
    """A service's reply contradicts the request, so it was not used.

    It may have the wrong number of shots, bits or circuits. This is a ``RuntimeError``. If other
    jobs came back, it is found among the ``errors`` of a :class:`SamplerJobError`.
    """

    def __str__(self) -> str:
        return f"The service's reply contradicts the request, so it was not used: {self.args[0]}."


def wrong_shots(found: int, wanted: int) -> ReplyError:
    """Return the error for a circuit with the wrong number of shots."""
    fix = "If the service has a limit, pass it as service={'max_shots': ...}"
    return ReplyError(f"a circuit has {found:,} shots, not {wanted:,}. {fix}")


class BackendRunner(BackendSamplerV2):
    """Takes pubs as a sampler does, but returns the backend's own job, with its id."""

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> BackendJob:
        circuits, options = bound_circuits(pubs), dict(self.options.run_options or {})
        if self.options.seed_simulator is not None:
            options["seed_simulator"] = self.options.seed_simulator
        # IonQ takes a circuit with a reset only by itself, and not in a list.
        is_alone = len(circuits) == 1 and comes_from(self.backend, "qiskit_ionq")
        given = circuits[0] if is_alone else circuits
        return BackendJob(_run(self.backend, given, **{**options, "shots": shots}), circuits, shots)


class BackendJob:
    """A backend's job, whose result is a histogram of the last register of each circuit."""

    def __init__(self, job: Any, circuits: Sequence[QuantumCircuit], shots: Any) -> None:
        self._job, self._circuits, self._shots = job, circuits, shots

    def __getattr__(self, name: str) -> Any:
        if name not in ("job_id", "status", "cancel"):
            raise AttributeError(name)
        return getattr(self._job, name)

    def result(self) -> list[Histogram] | None:
        """Wait for the job, and read it."""
        if (result := self._job.result()) is None:
            return None
        pairs = zip(_counts(result, self._circuits, self._shots), self._circuits, strict=True)
        return [
            Histogram.from_counts(seen, ran.cregs[-1].size, ran.num_clbits) for seen, ran in pairs
        ]


def read_safely(sampler: BackendSamplerV2) -> BackendSamplerV2:
    """Return a sampler that does what the user's does, and cannot misread its backend."""
    if type(sampler) is BackendSamplerV2:
        return BackendRunner(backend=sampler.backend, options=vars(sampler.options))
    if isinstance(sampler, BackendRunner):
        return sampler
    # A subclass may do anything, so it stays, on a backend whose memory is as Qiskit expects.
    backend, sampler = sampler.backend, copy.copy(sampler)
    sampler._backend = copy.copy(backend)
    sampler._backend.run = partial(_run_with_hex_memory, backend)
    return sampler


def _run_with_hex_memory(backend: Any, circuits: Any, *, shots: int, **options: Any) -> Any:
    job = _run(backend, circuits, shots=shots, **options)

    def result() -> Any:
        found = job.result()
        for experiment, counts in zip(found.results, _counts(found, circuits, shots), strict=True):
            memory = np.repeat(list(map(hex, counts)), list(counts.values()))
            if len(memory) != shots:
                raise ReplyError(f"a circuit has {len(memory):,} shots, not {shots:,}")
            experiment.data.memory = memory.tolist()
        return found

    return SimpleNamespace(result=result)


def _run(backend: Any, circuits: Any, **options: Any) -> Any:
    """Let jobs enter a simulator other than Aer one at a time.

    ``BasicSimulator`` keeps a run's state on itself. A fake backend builds its noise model during
    its first run, and any run that starts meanwhile has no noise.
    """
    takes_turns = comes_from(backend, *SIMULATORS) and not comes_from(backend, "qiskit_aer")
    with _RUN_LOCK if takes_turns else nullcontext():
        return backend.run(circuits, **options)


def bound_circuits(pubs: Iterable[Any]) -> list[QuantumCircuit]:
    """Return a circuit for each row of each pub."""
    tables = (pub.parameter_values.bind_all(pub.circuit) for pub in map(SamplerPub.coerce, pubs))
    return [circuit for table in tables for circuit in table.flat]


def _counts(result: Any, circuits: Sequence[QuantumCircuit], shots: int) -> list[Counter[int]]:
    """Return how often each circuit gave each value of all its classical bits."""
    experiments = list(result.results or ())
    if not result.success or not all(each is not None and each.success for each in experiments):
        raise RuntimeError(f"The backend reports that the job failed: {result.status}")
    if len(experiments) != len(circuits):
        raise ReplyError(f"it has {len(experiments)} results for {len(circuits)} circuits")
    asked = [circuit.name for circuit in circuits]
    headers = (getattr(each, "header", None) for each in experiments)  # Braket's have none.
    named = [header.get("name") for header in headers if isinstance(header, dict)]
    if named != asked and Counter(named) == Counter(asked):
        raise ReplyError("its results are in another order than the circuits")
    pairs = zip(experiments, circuits, strict=True)
    return [_counted(each.data, circuit.num_clbits, shots) for each, circuit in pairs]


def _counted(data: Any, width: int, shots: int) -> Counter[int]:
    given, memory = getattr(data, "counts", None), getattr(data, "memory", None)
    if not given and memory is not None and len(memory) and np.ndim(memory) == 1:
        given = Counter(memory)
    if not given:
        raise ReplyError("a circuit has neither counts nor a list of outcomes")
    counts: Counter[int] = Counter()
    for label, count in given.items():
        if count < 0 or count != int(count):
            raise ReplyError(f"{count} is not a number of shots")
        counts[_outcome(label, width)] += int(count)
    # IonQ rounds its counts from probabilities, so each may be half a shot off.
    if abs(counts.total() - shots) > len(counts) // 2:
        raise wrong_shots(counts.total(), shots)
    return +counts


def _outcome(label: Any, width: int) -> int:
    text = hex(label) if isinstance(label, int | np.integer) else str(label).replace(" ", "")
    if not _OUTCOME.fullmatch(text):
        raise ReplyError(f"the outcome {label!r} is neither hex nor a string of bits")
    has_prefix = text.startswith(("0x", "0b"))
    outcome = int(text, 0 if has_prefix else 2)
    if outcome >> width or (not has_prefix and len(text) > width):
        raise ReplyError(f"the outcome {label!r} does not fit the circuit's {width} classical bits")
    return outcome
