"""Stand-ins for other providers' services, and one known answer for each family."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, BitArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_algorithms import EstimationProblem

from qiskit_xtools import (
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    XBMShadow,
    mps_ansatz,
)
from qiskit_xtools._circuits import first_unsupported

from ..support import SIGMAS, expectation, ghz, tridiagonal


class StandIn(BackendV2):
    """A backend that enforces its limits, replies in its own form, and logs each job.

    Args:
        reply: Its ``"hex"`` or ``"bits"``, in ``"counts"``, in ``"memory"`` or in both.
        optimises: ``"between barriers"`` or ``"everything"``.
        misreads: The chance to misread a 1; it is half of that for a 0.
        gate_error: That of its two-qubit gate.
        reports: Whether its target lists those errors.
    """

    def __init__(
        self,
        reply="hex counts",
        *,
        max_shots=None,
        max_circuits=None,
        optimises=None,
        misreads=0.0,
        gate_error=0.0,
        reports=True,
        gate=None,
        width=4,
    ):
        super().__init__(name="stand_in")
        self.reply, self.optimises, self.jobs = reply, optimises, []
        self.max_shots, self._max_circuits, self._target = max_shots, max_circuits, Target()
        gate, qubits = gate or CXGate(), range(width)
        errors = {"measure": 0.75 * misreads, gate.name: 0.75 * gate_error} if reports else {}
        pairs = [(a, b) for a in qubits for b in qubits if abs(a - b) == 1]
        for each in (RZGate(Parameter("a")), SXGate(), XGate(), Measure(), Reset(), gate):
            places = pairs if each is gate else [(qubit,) for qubit in qubits]
            known = InstructionProperties(error=errors.get(each.name, 0))
            self._target.add_instruction(each, dict.fromkeys(places, known))
        model = NoiseModel()
        if gate_error:
            model.add_all_qubit_quantum_error(depolarizing_error(gate_error, 2), ["cx", "unitary"])
        if misreads:
            rows = [[1 - misreads / 2, misreads / 2], [misreads, 1 - misreads]]
            model.add_all_qubit_readout_error(ReadoutError(rows))
        self._aer, self._gate = AerSimulator(noise_model=model), gate

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: self._max_circuits)
    circuits = property(lambda self: [c for job in self.jobs for c in job.circuits])
    shots = property(lambda self: sum(job.shots * len(job.circuits) for job in self.jobs))

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **_):
        assert shots <= (self.max_shots or shots)
        assert len(circuits) <= (self.max_circuits or len(circuits))
        assert not any(first_unsupported(circuit, self.target) for circuit in circuits)
        name = f"job {len(self.jobs)}"
        self.jobs.append(job := SimpleNamespace(circuits=circuits, shots=shots))
        rng = np.random.default_rng(int(name[4:]))
        results = [self._sample(circuit, shots, int(rng.integers(2**31))) for circuit in circuits]
        whole = {"backend_name": self.name, "job_id": name, "success": True, "results": results}
        job.result, job.job_id = lambda: self.spoil(Result.from_dict(whole)), lambda: name
        return job

    def spoil(self, result):
        return result

    def _sample(self, circuit, shots, seed):
        name = circuit.name
        if self.optimises:
            plain = RemoveBarriers()(circuit) if self.optimises == "everything" else circuit
            circuit = transpile(plain, basis_gates=["rz", "sx", "x", "cx"], optimization_level=3)
        runnable = circuit.copy_empty_like()
        for step in circuit.data:
            if step.name == self._gate.name != "cx":
                runnable.unitary(step.operation.to_matrix(), step.qubits)
            else:
                runnable.append(step)
        job = self._aer.run(runnable, shots=shots, memory=True, seed_simulator=seed)
        memory = job.result().data(0)["memory"]
        if "bits" in self.reply:
            memory = [f"{int(label, 16):0{circuit.num_clbits}b}" for label in memory]
        data = {"counts": dict(Counter(memory)), "memory": memory}
        kept = {form: data[form] for form in data if form in self.reply}
        return {"shots": shots, "success": True, "data": kept, "header": {"name": name}}


class OwnBackendSampler(BackendSamplerV2):
    """A user's subclass, whose own ``run`` must still be called."""

    def run(self, pubs, *, shots=None):
        assert self.backend.jobs is not None
        self.backend.jobs.append(SimpleNamespace(circuits=[], shots=0))
        return super().run(pubs, shots=shots)


class OpaqueSampler(BaseSamplerV2):
    """Reveals nothing of its backend. It takes unequal shots, and may sort them."""

    def __init__(self, backend, *, sorts=False):
        self._inner, self._sorts, self.jobs = BackendSamplerV2(backend=backend), sorts, []

    def run(self, pubs, *, shots=None):
        self.jobs.append(pubs := [SamplerPub.coerce(pub, shots) for pub in pubs])
        results = self._inner.run(pubs).result()
        for bits in (bits for each in results for bits in each.data.values() if self._sorts):
            assert isinstance(bits, BitArray)
            assert bits.num_bits <= 8
            bits.array.sort(axis=-2)
        return SimpleNamespace(result=lambda: results)


def _turned():
    circuit = ghz(3)
    circuit.ry(0.7, 0)
    circuit.x(2)
    return circuit


def energy(sampler, **options):
    pub = _turned(), [tridiagonal(3), "ZZI", "IIZ"]
    data = XBMEstimator(sampler, default_shots=6000, **options).run([pub]).result()[0].data
    return data.evs, data.stds, [expectation(pub[0], tridiagonal(3)).real, -1, 0]


def extrapolated(sampler, **options):
    circuit = ghz(2)
    circuit.cx([0] * 4, [1] * 4)
    estimator = XBMEstimator(sampler, resilience_level=2, default_shots=12_000, **options)
    estimator.options.twirling.enable_gates = False
    data = estimator.run([(circuit, "ZZ")]).result()[0].data
    return data.evs, data.stds, 1


def shadow(sampler, **options):
    collected = XBMShadow.collect(_turned(), 6000, sampler=sampler, bandwidth=1, **options)
    found = collected.expectation(tridiagonal(3))
    return found.value, found.std, expectation(_turned(), tridiagonal(3))


def reused(sampler, **options):
    ansatz = mps_ansatz(5, 2)
    circuit = ansatz.assign_parameters(np.linspace(0, 3, ansatz.num_parameters))
    observable = SparsePauliOp(["ZIIIZ", "IIZZI"], [1, 2])
    estimator = XBMEstimator(sampler, reuse_qubits=True, default_shots=3000, **options)
    data = estimator.run([(circuit, observable)]).result()[0].data
    return data.evs, data.stds, Statevector(circuit).expectation_value(observable)


def amplitude(sampler, **options):
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.cx(0, 1)
    estimator = OrthogonalizedAmplitudeEstimation(2, sampler, shots=700, **options)
    result = estimator.estimate(EstimationProblem(circuit, 1))
    return result.estimation, result.std, np.sin(0.45) ** 2


def fidelity(sampler, **options):
    orthogonal = ghz(2)
    orthogonal.x(0)
    estimator = CutFidelityEstimator(sampler, shots=3000, **options)
    result = estimator.run([ghz(2), orthogonal], [ghz(2)] * 2).result()
    return result.raw_fidelities, [each["std"] for each in result.metadata], [1, 0]


def distilled(sampler, **options):
    circuit = QuantumCircuit(1)
    circuit.ry(2.2, 0)
    estimator = NeuralDistillationEstimator(sampler, default_shots=3000, restarts=1, **options)
    data = estimator.run([(circuit, ["Z", "X"])]).result()[0].data
    return data.evs, data.stds, [np.cos(2.2), np.sin(2.2)]


FAMILIES = [energy, extrapolated, shadow, reused, amplitude, fidelity, distilled]


def assert_right(values, stds, exact, bias=0.0):
    """Within the error bars, which are themselves small enough to have shown a misreading."""
    assert np.max(stds) < 0.1
    assert np.all(abs(np.subtract(values, exact)) <= SIGMAS * np.asarray(stds) + bias + 1e-9)
