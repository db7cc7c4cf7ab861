"""Fake backends, cut down to size, and samplers that are quick on them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_xtools._circuits import fingerprint, gate_groups
from qiskit_xtools.execution import Job
from qiskit_xtools.execution.compile._coupling import restricted
from qiskit_xtools.execution.samplers._providers import PROVIDERS

# These modules' samplers stand for IBM's service.
for module in ("stand_ins", "amplitude.device"):
    PROVIDERS[f"benchmarks.{module}"] = PROVIDERS["qiskit_ibm_runtime"]


class Part(BackendV2):
    """Some qubits of a backend. Runtime's Estimator reads all, which Aer could not simulate."""

    max_circuits = target = None

    def __init__(self, backend, qubits):
        super().__init__(name=backend.name)
        self.target = restricted(backend.target, qubits)
        self.target.dt = backend.target.dt
        self.target.qubit_properties = [backend.target.qubit_properties[q] for q in qubits]

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, run_input, **options):
        """Refuse: this only describes a device."""
        raise TypeError("Run on AerSimulator.from_backend of it.")


def simulator_of(backend, qubits):
    """Aer, with the gates and the noise of some qubits of a fake backend."""
    return AerSimulator.from_backend(Part(backend, qubits), method="density_matrix")


class Misreading(BaseSamplerV2):
    """Draws shots from exact distributions, each computed only once, and then misreads bits.

    Qubits that no gate joins are simulated apart, so wide product states are cheap.

    Args:
        flips: Each qubit's chance of misreading a 0, and a 1.
        known: The distributions so far, to share between like samplers.
        seed: For the draws.
    """

    def __init__(self, flips, known, seed):
        self._flips, self._known, self._rng = flips, known, np.random.default_rng(seed)

    def run(self, pubs, *, shots=None):
        """Sample circuits whose measurements are all final."""
        results = [self._sample(SamplerPub.coerce(pub, shots)) for pub in pubs]
        return Job(PrimitiveResult, results).start()

    def _sample(self, pub):
        circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
        bits = np.array([self._read(circuit, pub.shots) for circuit in circuits])
        array = BitArray.from_bool_array(bits.reshape(*pub.shape, *bits.shape[1:]), "little")
        return SamplerPubResult(DataBin(readout=array, shape=pub.shape))

    def _read(self, circuit, shots):
        if (key := fingerprint(circuit)) not in self._known:
            self._known[key] = self._distributions(circuit.remove_final_measurements(inplace=False))
        true = np.zeros((shots, circuit.num_qubits), dtype=int)
        for wires, chances in self._known[key]:
            drawn = self._rng.choice(len(chances), shots, p=chances / chances.sum())
            true[:, wires] = drawn[:, None] >> np.arange(len(wires)) & 1
        reads = {step.clbits[0]: step.qubits[0] for step in circuit.data if step.name == "measure"}
        wires = [circuit.find_bit(reads[bit]).index for bit in circuit.clbits]
        true = true[:, wires]
        return (true == 1) ^ (self._rng.random(true.shape) < self._flips[wires, true])

    def _distributions(self, gates):
        found = []
        for wires in gate_groups(gates):
            part = QuantumCircuit([gates.qubits[wire] for wire in wires])
            for step in gates.data:
                if not step.is_directive() and step.qubits[0] in part.qubits:
                    part.append(step)
            found.append((wires, Statevector(part).probabilities()))
        return found


class ExactSampler(Misreading):
    """The same under the whole noise model of ``backend``, an ``AerSimulator``."""

    def __init__(self, backend, known, seed):
        if "flips" not in known:
            errors = [
                e for e in backend.options.noise_model.to_dict()["errors"] if e["type"] == "roerror"
            ]
            tables = sorted(
                (error["gate_qubits"][0][0], error["probabilities"]) for error in errors
            )
            known["flips"] = np.array([[table[0][1], table[1][0]] for _, table in tables])
        super().__init__(known["flips"], known, seed)
        self.backend = backend

    def _distributions(self, gates):
        gates.save_probabilities()
        chances = self.backend.run(gates, shots=1).result().data()["probabilities"]
        return [(list(range(gates.num_qubits)), np.maximum(chances, 0))]
