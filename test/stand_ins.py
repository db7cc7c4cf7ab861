"""Samplers that fail, queue and keep their jobs, as a service does."""

import copy
import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound


class Crash(BaseException):
    """Stands for the end of the process."""


class Service:
    """What a sampler and its reseeded copies share.

    ``faults`` maps a job's number to the error that its result raises, to ``"queued"``, or for no
    result to ``"empty"`` or ``"private"``.
    """

    def __init__(self, faults=(), crash_at=None):
        self.faults, self.crash_at = dict(faults), crash_at
        self.jobs, self.submitted = [], threading.Semaphore(0)

    def job(self, job_id):
        for job in self.jobs:
            if job.job_id() == job_id:
                return job
        raise RuntimeJobNotFound(job_id)


class ServiceJob:
    def __init__(self, inner, fault):
        self.inner, self.fault, self.released = inner, fault, threading.Event()
        self.job_id, self.private = inner.job_id, fault == "private"

    def result(self):
        if self.fault == "queued":
            assert self.released.wait(60)
        if isinstance(self.fault, BaseException):
            raise self.fault
        return None if self.fault in ("empty", "private") else self.inner.result()

    def status(self):
        if isinstance(self.fault, CancelledError):
            return "CANCELLED"
        return "ERROR" if isinstance(self.fault, RuntimeError) else "DONE"

    def cancel(self):
        self.fault = CancelledError()
        self.released.set()


class ServedSampler(SamplerV2):
    """Aer's sampler behind a :class:`Service`, from which jobs can be fetched if ``fetches``."""

    def __init__(self, service=None, *, fetches=False, backend=None, seed=1):
        super().__init__(seed=seed)
        if backend is not None:
            self._backend = copy.copy(SamplerV2.from_backend(backend)._backend)
        self.log = service or Service()
        self.service = self.log if fetches else SimpleNamespace()

    def run(self, pubs, *, shots=None):
        log = self.log
        if len(log.jobs) == log.crash_at:
            raise Crash
        job = ServiceJob(super().run(pubs, shots=shots), log.faults.get(len(log.jobs)))
        log.jobs.append(job)
        log.submitted.release()
        return job
