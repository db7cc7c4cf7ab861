"""Samplers that fail, queue and keep their jobs, as a service does."""

import copy
import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools._circuits import fingerprint


class Crash(BaseException):
    """Stands for the end of the process."""


class Service:
    """What a sampler and its reseeded copies share.

    ``faults`` maps a job's number to the error that its result raises, or to ``"queued"``.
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
        self.job_id = inner.job_id

    def result(self):
        if self.fault == "queued":
            assert self.released.wait(60)
        if isinstance(self.fault, BaseException):
            raise self.fault
        return None if self.fault == "gone" else self.inner.result()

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


class Queue(BaseSamplerV2):
    """A device of unknown kind, which draws exact samples quickly and misreads some bits.

    It takes only jobs that Runtime would, and each one advances ``clock`` by ``wait``.
    """

    def __init__(self, seed=1, *, flips=(0, 0), backend=None, clock=None, wait=0):
        self._rng, self._flips, self._known = np.random.default_rng(seed), np.array(flips), {}
        self.backend, self.jobs, self._clock, self.wait = backend, [], clock, wait

    @property
    def shots(self):
        return sum(pub.shots * pub.size for job in self.jobs for pub in job)

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        assert len({pub.shots for pub in pubs}) == 1
        if self.backend is not None:
            validate_isa_circuits([pub.circuit for pub in pubs], self.backend.target)
        self.jobs.append(pubs)
        if self._clock is not None:
            self._clock.now += self.wait
        results = list(map(self._sample, pubs))
        return SimpleNamespace(result=lambda: results)

    def _sample(self, pub):
        circuit, key = pub.circuit, fingerprint(pub.circuit)
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        rows, inverse = np.unique(values, axis=0, return_inverse=True)
        drawn = np.zeros((pub.size, pub.shots), dtype=int)
        for index, row in enumerate(rows):
            if (key, row.tobytes()) not in self._known:
                self._known[key, row.tobytes()] = _chances(circuit.assign_parameters(row))
            chances, at = self._known[key, row.tobytes()], inverse.ravel() == index
            drawn[at] = self._rng.choice(len(chances), (at.sum(), pub.shots), p=chances)
        true = drawn[..., None] >> np.arange(circuit.num_clbits) & 1
        read = (true == 1) ^ (self._rng.random(true.shape) < self._flips[true])
        bits = BitArray.from_bool_array(read.reshape(*pub.shape, pub.shots, -1), "little")
        return SamplerPubResult(DataBin(readout=bits, shape=pub.shape))


def _chances(circuit):
    steps = [step for step in circuit.data if not step.is_directive()]
    gates = QuantumCircuit(list(dict.fromkeys(qubit for step in steps for qubit in step.qubits)))
    reads = {step.clbits[0]: step.qubits[0] for step in steps if step.name == "measure"}
    for step in steps:
        if step.name != "measure":
            gates.append(step)
    return Statevector(gates).probabilities(
        [gates.find_bit(reads[b]).index for b in circuit.clbits]
    )
