"""What each known sampler hides or gets wrong, and the way round it.

With an integer seed, every simulator restarts one random stream for each call, and some for each
circuit. Samples that look independent are then not, and error bars come out too small. So each job
goes to a copy of the sampler with a seed of its own. Aer and Qiskit offer no public way to read the
backend or change the seed, so this module alone touches their private attributes.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from ..._circuits import check_variables, comes_from, is_gate, leaves
from ..._utils import is_integer, warn
from .._row_shots import AER_STREAM_OFFSET
from .._service import Service
from ._backend import SIMULATORS, BackendJob, BackendRunner, bound_circuits, read_safely

SEED_OPTION = "simulator.seed_simulator"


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
    """Drives a sampler of unknown kind, through its public interface alone.

    What the user may change on the sampler between calls is a property.

    Attributes:
        is_simulator: Whether it is known to compute its shots on this machine.
        most_shots_together: Above this many shots, circuits in one job would share random numbers.
        most_row_shots: The same for the parameter rows of one pub.
    """

    is_simulator = False
    most_shots_together = most_row_shots = np.inf

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    @property
    def backend(self) -> Any:
        """The backend, if the sampler reveals one."""
        backend = getattr(self.sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        return backend if hasattr(backend, "target") else None

    @property
    def has_simulated_noise(self) -> bool:
        """Whether a simulator is known to be behind it, even if the sampler is of unknown kind."""
        return self.is_simulator or comes_from(self.backend, *SIMULATORS)

    @property
    def seed(self) -> Any:
        """The seed that the user gave the sampler, if any."""
        return getattr(self.sampler, "seed", None)

    @property
    def run_options(self) -> Mapping[str, Any]:
        """What the sampler passes on to its backend."""
        return {}

    @property
    def max_job_seconds(self) -> float | None:
        """The time after which the user has told the service to cancel a job."""
        return None

    @property
    def twirling(self) -> Twirling | None:
        """The sampler's own twirling, if it is on."""
        return None

    @property
    def rep_delay(self) -> float | None:
        """The seconds between two shots, if the user has set them."""
        return None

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

    def was_dropped(self, sampler: Any, job: Any) -> bool:
        """Tell whether the service gave a job up before it ran, so that it may be sent again."""
        return False

    def adapted(self, circuit: QuantumCircuit, rows: np.ndarray | None) -> Any:
        """Return the pub that runs a circuit, with its rows of parameter values if it has any."""
        return (circuit,) if rows is None else (circuit, rows)

    @property
    def job_lookup(self) -> Any:
        """What returns a job given its id, if anything."""
        services = (getattr(owner, "service", None) for owner in (self.backend, self.sampler))
        return next(filter(callable, (getattr(each, "job", None) for each in services)), None)

    def fetch(self, job_id: str | None, pubs: list[Any] | None = None, shots: int = 0) -> Any:
        """Return a job from the service, or ``None`` if there is none that can still succeed.

        If the service cannot be reached that is an error, since the job may have been paid for.
        """
        if job_id is None or (lookup := self.job_lookup) is None:
            return None
        try:
            job = lookup(job_id)
            return None if status_name(job) in ("CANCELLED", "ERROR") else job
        except Exception as error:
            if reports_lost_job(error):
                return None
            raise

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

    @property
    def pubs_are_independent(self) -> bool:
        """Whether pubs may share a job."""
        return True

    @property
    def needs_parameter(self) -> bool:
        """Whether every circuit must have one."""
        return False

    def check_options(self, service: Service, *, reuses_qubits: bool) -> None:
        """Refuse the sampler as it is set up and described, if it would give wrong bits or none."""

    def check_circuit(self, circuit: QuantumCircuit) -> None:
        """Refuse a whole circuit that the service would not take."""

    def check_preparation(self, circuit: QuantumCircuit) -> None:
        """Refuse a state preparation that the sampler would get wrong."""
        if comes_from(self.backend, "qiskit_aer"):
            check_variables(circuit)


class _StatevectorAdapter(SamplerAdapter):
    is_simulator = True

    def with_seed(self, seed: int) -> Any:
        sampler = copy.copy(self.sampler)
        sampler._seed = np.random.default_rng(seed)
        return sampler

    def check_options(self, service: Service, *, reuses_qubits: bool) -> None:
        if reuses_qubits:
            raise ValueError(
                "reuse_qubits=True measures and resets in mid-circuit, which StatevectorSampler "
                "cannot do. Use sampler=None or Aer's SamplerV2."
            )

    def check_preparation(self, circuit: QuantumCircuit) -> None:
        if not all(map(is_gate, leaves(circuit, set(circuit.qubits)))):
            raise ValueError(
                "The circuit has a reset, measurement, noise channel or control flow, for which "
                "StatevectorSampler fails or draws one outcome for all shots. Use sampler=None or "
                "Aer's SamplerV2."
            )


class _BackendAdapter(SamplerAdapter):
    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self.is_simulator = comes_from(self.backend, *SIMULATORS)
        is_basic = comes_from(self.backend, "qiskit.providers.basic_provider")
        self.most_shots_together = 0 if is_basic else AER_STREAM_OFFSET

    @property
    def run_options(self) -> Mapping[str, Any]:
        return self.sampler.options.run_options or {}

    @property
    def noise_model(self) -> Any:
        in_options = self.run_options.get("noise_model")
        is_model = comes_from(in_options, "qiskit_aer")  # IonQ's is a name.
        return in_options if is_model else super().noise_model

    @property
    def seed(self) -> Any:
        return _first(self.sampler.options.seed_simulator, _own_seed(self.backend))

    def with_seed(self, seed: int) -> Any:
        sampler = copy.copy(self.sampler)
        sampler._options = replace(sampler.options, seed_simulator=seed)
        return sampler

    @property
    def job_lookup(self) -> Any:
        is_ours = isinstance(self.sampler, BackendRunner)
        return getattr(self.backend, "retrieve_job", None) if is_ours else super().job_lookup

    def fetch(self, job_id: str | None, pubs: list[Any] | None = None, shots: int = 0) -> Any:
        if not isinstance(self.sampler, BackendRunner):
            return super().fetch(job_id)
        # A backend's result can be read only with the circuits that it is of.
        job = pubs and super().fetch(job_id)
        return job and BackendJob(job, bound_circuits(pubs or []), shots)

    def check_options(self, service: Service, *, reuses_qubits: bool) -> None:
        if not service.equal_shots:
            raise ValueError(
                f"{self.backend.name} gives all circuits of a job the same shots, so "
                "service={'equal_shots': False} cannot hold. Leave it out."
            )
        if self.run_options.get("meas_level", 2) != 2:
            raise ValueError(
                "The run option meas_level asks for analogue signals, and estimates need bits. "
                "Leave it out."
            )
        if is_integer(seed := getattr(self.backend.options, "sampler_seed", None)):
            warn(
                f"{self.backend.name} has the fixed sampler_seed {seed}, so every circuit replays "
                "one random stream and the error bars do not hold. Remove that seed."
            )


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


def reports_lost_job(error: Exception) -> bool:
    """Tell whether an error is a provider's way to say that a job has failed or is unknown."""
    return type(error).__name__ in ("RuntimeJobNotFound", "IonQJobFailureError")


def local_adapter(sampler: Any) -> SamplerAdapter:
    """Choose how to drive a sampler other than Runtime's."""
    if isinstance(sampler, StatevectorSampler):
        return _StatevectorAdapter(sampler)
    wrappers = "qiskit_aqt_provider", "qiskit_braket_provider"
    if comes_from(sampler, *wrappers) and not type(sampler).run.__module__.startswith(wrappers):
        raise TypeError(
            f"{type(sampler).__name__}.run would never be called, since this provider's jobs go "
            "straight to its backend. Override the backend's run instead, and pass the backend."
        )
    if comes_from(sampler, "qiskit_aqt_provider"):  # It only wraps a BackendSamplerV2.
        options = dict(sampler._options or {})
        sampler = BackendSamplerV2(backend=sampler.backend, options=options)
    elif comes_from(sampler, "qiskit_braket_provider"):
        options = {**sampler._options, **({"verbatim": True} if sampler._verbatim else {})}
        sampler = BackendSamplerV2(backend=sampler._backend, options={"run_options": options})
    if isinstance(sampler, BackendSamplerV2):
        return _BackendAdapter(read_safely(sampler))
    return _AerAdapter(sampler) if comes_from(sampler, "qiskit_aer") else SamplerAdapter(sampler)


def _own_seed(backend: Any) -> Any:
    return getattr(backend.options, "seed_simulator", None)


def _first(*seeds: Any) -> Any:
    return next((seed for seed in seeds if seed is not None), None)
