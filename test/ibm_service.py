"""A sampler with the rules and prices of IBM's service, which draws its shots quickly."""

from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools._circuits import fingerprint
from qiskit_xtools.execution.samplers._providers import PROVIDERS

PROVIDERS[__name__] = PROVIDERS["qiskit_ibm_runtime"]
AS_IBM = {"billed": ["job", "shot"], "max_shots": None, "max_circuits": None}


class Queue(BaseSamplerV2):
    """Draws exact samples, and misreads some bits.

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
