"""What each known sampler hides or gets wrong, and the way round it.

With an integer seed, every simulator restarts one random stream for each call, and some for each
circuit. Samples that look independent are then not, and error bars come out too small. So each job
goes to a copy of the sampler with a seed of its own. Aer and Qiskit offer no public way to read the
backend or change the seed, so this module alone touches their private attributes.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from ..._circuits import check_variables, comes_from, is_gate, leaves
from ..._utils import is_integer, warn
from .._row_shots import AER_STRIDE
from ._packing import Submission, pack_few, pack_for_simulator, pack_unsplit

SIMULATORS = (
    "qiskit_aer",
    "qiskit_ibm_runtime.fake_provider",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
)
SEED_OPTION = "simulator.seed_simulator"
_RUN_LOCK = threading.Lock()


class Twirling(NamedTuple):
    """The randomisations of a row and the shots of each, where the user has fixed them."""

    randomizations: int | None
    shots: int | None


def refusal(name: str, value: Any, runner: str) -> str:
    """Say that an option cannot be honoured."""
    return (
        f"The option {name}={value!r} needs IBM Runtime's Sampler, and cannot be honoured on "
        f"{runner}. Leave it out, or pass an IBM backend, a Session or a Batch."
    )


class SamplerAdapter:
    """Drives a sampler of unknown kind as if it were a device behind IBM Runtime."""

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    @property
    def backend(self) -> Any:
        """The backend, if the sampler reveals one."""
        backend = getattr(self.sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        return backend if hasattr(backend, "target") else None

    @property
    def seed(self) -> Any:
        """The seed that the user gave the sampler, if any."""
        return getattr(self.sampler, "seed", None)

    @property
    def is_simulator(self) -> bool:
        """Whether it is known to compute its shots on this machine."""
        return False

    @property
    def is_noiseless(self) -> bool:
        """Whether it is known to have shot noise alone."""
        if comes_from(self.backend, "qiskit_aer"):
            return self.noise_model is None or self.noise_model.is_ideal()
        return self.is_simulator and (
            self.backend is None or comes_from(self.backend, "qiskit.providers.basic_provider")
        )

    @property
    def has_queue(self) -> bool:
        """Whether each job costs money and a wait, or stands in for one that does."""
        return not self.is_simulator

    @property
    def twirling(self) -> Twirling | None:
        """The sampler's own twirling, if it is on."""
        return None

    @property
    def rep_delay(self) -> float | None:
        """The seconds between two shots, if they are known."""
        return getattr(self.backend, "default_rep_delay", None)

    def configured(self, options: Mapping[str, Any]) -> SamplerAdapter:
        """Return the adapter for a copy of the sampler with some of Runtime's options, by path."""
        for name, value in options.items():
            if name != SEED_OPTION or not self.is_simulator:
                raise ValueError(refusal(name, value, type(self.sampler).__name__))
        return type(self)(self.with_seed(*options.values())) if options else self

    def for_job(self, seed: int | None, options: Mapping[str, Any]) -> Any:
        """Return the sampler for one job. ``options`` are Runtime's, and the others have no use."""
        return self.sampler if seed is None else self.with_seed(seed)

    def submit(self, sampler: Any, pubs: list[Any], shots: int) -> Any:
        """Return the sampler's own job."""
        return sampler.run(pubs, shots=shots)

    def adapted(self, circuit: QuantumCircuit, rows: np.ndarray | None) -> Any:
        """Return the pub that runs a circuit, with its rows of parameter values if it has any."""
        return (circuit,) if rows is None else (circuit, rows)

    @property
    def service(self) -> Any:
        """What can look a job up by its id, if anything."""
        services = (getattr(owner, "service", None) for owner in (self.backend, self.sampler))
        return next(
            (service for service in services if callable(getattr(service, "job", None))), None
        )

    @property
    def has_lasting_jobs(self) -> bool:
        """Whether a job may outlive this process, so that its id is worth keeping."""
        return not self.is_simulator or self.service is not None

    def fetch(self, job_id: str | None) -> Any:
        """Return a job from the service, or ``None`` if there is none that can still succeed.

        If the service cannot be reached that is an error, since the job may have been paid for.
        """
        if job_id is None or (service := self.service) is None:
            return None
        try:
            job = service.job(job_id)
        except Exception as error:
            if type(error).__name__ == "RuntimeJobNotFound":
                return None
            raise
        return None if status_name(job) in ("CANCELLED", "ERROR") else job

    def is_noisy(self, instructions: Collection[str], *, if_reported: bool) -> bool:
        """Tell whether any of some instructions has noise, given what the target reports."""
        if comes_from(self.backend, "qiskit_aer"):
            model = self.noise_model
            return model is not None and not set(instructions).isdisjoint(model.noise_instructions)
        is_device = not comes_from(self.backend, "qiskit.providers.basic_provider")
        return if_reported and self.backend is not None and is_device

    @property
    def noise_model(self) -> Any:
        """The noise model, if the backend is Aer and has one."""
        return self.backend.options.noise_model if comes_from(self.backend, "qiskit_aer") else None

    def with_seed(self, seed: int) -> Any:
        """Return a copy of a seeded sampler that draws from another stream."""
        if is_integer(self.seed):
            warn(
                f"{type(self.sampler).__name__} has the fixed seed {self.seed} and may replay one "
                "random stream, in which case the error bars do not hold. Remove its seed."
            )
        return self.sampler

    def pack(self, shots: Sequence[int]) -> list[Submission]:
        """Arrange shot counts into jobs."""
        return pack_few(shots)

    @property
    def pubs_are_independent(self) -> bool:
        """Whether pubs may share a job."""
        return True

    @property
    def needs_parameter(self) -> bool:
        """Whether every circuit must have one."""
        return False

    def rows_are_independent(self, shots: int) -> bool:
        """Tell whether parameter rows may share a pub at this shot count."""
        return True

    def check_resets(self) -> None:
        """Refuse qubit reuse, if the sampler would get it wrong."""

    def check_preparation(self, circuit: QuantumCircuit) -> None:
        """Refuse a state preparation that the sampler would get wrong."""
        if comes_from(self.backend, "qiskit_aer"):
            check_variables(circuit)


class _StatevectorAdapter(SamplerAdapter):
    @property
    def is_simulator(self) -> bool:
        return True

    def with_seed(self, seed: int) -> Any:
        sampler = copy.copy(self.sampler)
        sampler._seed = np.random.default_rng(seed)
        return sampler

    def pack(self, shots: Sequence[int]) -> list[Submission]:
        return pack_for_simulator(shots)

    def check_resets(self) -> None:
        raise ValueError(
            "reuse_qubits=True measures and resets in mid-circuit, which StatevectorSampler cannot "
            "do. Use sampler=None or Aer's SamplerV2."
        )

    def check_preparation(self, circuit: QuantumCircuit) -> None:
        if not all(map(is_gate, leaves(circuit, set(circuit.qubits)))):
            raise ValueError(
                "The circuit has a reset, measurement, noise channel or control flow, for which "
                "StatevectorSampler fails or draws one outcome for all shots. Use sampler=None or "
                "Aer's SamplerV2."
            )


class _BackendAdapter(SamplerAdapter):
    @property
    def is_simulator(self) -> bool:
        return comes_from(self.backend, *SIMULATORS)

    @property
    def noise_model(self) -> Any:
        in_options = (self.sampler.options.run_options or {}).get("noise_model")
        return _first(in_options, super().noise_model)

    @property
    def seed(self) -> Any:
        return _first(self.sampler.options.seed_simulator, _own_seed(self.backend))

    def with_seed(self, seed: int) -> Any:
        sampler = copy.copy(self.sampler)
        sampler._options = replace(sampler.options, seed_simulator=seed)
        return sampler

    def pack(self, shots: Sequence[int]) -> list[Submission]:
        if comes_from(self.backend, "qiskit.providers.basic_provider"):
            return pack_unsplit(shots, alone_above=0)
        if self.is_simulator:
            # A simulator has no queue, but would evolve the state again for every block.
            return pack_for_simulator(shots, alone_above=AER_STRIDE)
        return pack_few(shots)


class _AerAdapter(_BackendAdapter):
    @property
    def backend(self) -> Any:
        return self.sampler._backend

    @property
    def seed(self) -> Any:
        in_options = self.sampler.options.run_options.get("seed_simulator")
        return _first(self.sampler.seed, in_options, _own_seed(self.backend))

    def with_seed(self, seed: int) -> Any:
        sampler = copy.copy(self.sampler)
        sampler._seed = seed
        return sampler


def status_name(job: Any) -> str | None:
    """Return a job's status as Runtime writes it, if it has one."""
    status = job.status() if hasattr(job, "status") else None
    return getattr(status, "name", status)


def local_adapter(sampler: Any) -> SamplerAdapter:
    """Choose how to drive a sampler other than Runtime's."""
    if isinstance(sampler, StatevectorSampler):
        return _StatevectorAdapter(sampler)
    if isinstance(sampler, BackendSamplerV2):
        return _BackendAdapter(_taking_turns(sampler))
    return _AerAdapter(sampler) if comes_from(sampler, "qiskit_aer") else SamplerAdapter(sampler)


def _taking_turns(sampler: BackendSamplerV2) -> BackendSamplerV2:
    """Return a sampler whose jobs, each on its own thread, enter a simulator one at a time.

    ``BasicSimulator`` keeps a run's state on itself. A fake backend builds its noise model during
    its first run, and any run that starts meanwhile has no noise.
    """
    backend = sampler.backend
    if not comes_from(backend, *SIMULATORS) or comes_from(backend, "qiskit_aer"):
        return sampler
    sampler = copy.copy(sampler)
    sampler._backend = copy.copy(backend)
    sampler._backend.run = partial(_run_alone, backend)
    return sampler


def _run_alone(backend: Any, *circuits: Any, **options: Any) -> Any:
    with _RUN_LOCK:
        return backend.run(*circuits, **options)


def _own_seed(backend: Any) -> Any:
    return getattr(backend.options, "seed_simulator", None)


def _first(*seeds: Any) -> Any:
    return next((seed for seed in seeds if seed is not None), None)
