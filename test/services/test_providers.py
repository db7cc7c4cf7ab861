"""The providers' own packages: on their offline simulators, or with their transport replaced.

They hold Qiskit back, so they run in an environment of their own, and are skipped elsewhere.
"""

import json
import socket
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXXGate, RZZGate, get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer.noise import depolarizing_error

from qiskit_xtools import CutFidelityEstimator, XBMEstimator

from ..support import ghz
from . import support
from .support import assert_right

pytestmark = pytest.mark.filterwarnings(
    "ignore:Transpiler default optimization_level", "ignore::DeprecationWarning"
)
WITHOUT_RESETS = [family for family in support.FAMILIES if family is not support.reused]


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("A test tried to reach the network.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


class IonQService:
    """Answers the requests of IonQ's client. Its devices depolarise each two-qubit gate by 3%."""

    def __init__(self):
        self.jobs, self._rng = [], np.random.default_rng(1)

    def post(self, url, data, **_):
        request = json.loads(data)
        assert request["shots"] <= 10_000
        given, is_ideal = request["input"], request.get("noise", {}).get("model") == "ideal"
        results = {}
        for index, each in enumerate(given.get("circuits") or [given]):
            chances = self._chances(each["circuit"], given, 0 if is_ideal else 0.03)
            if not is_ideal:
                chances = self._rng.multinomial(request["shots"], chances) / request["shots"]
            results[f"child {index}"] = {str(k): p for k, p in enumerate(chances.tolist()) if p}
        self.jobs.append((request, results))
        return self._reply({"id": str(len(self.jobs) - 1)})

    def get(self, url, **_):
        if "/backends/" in url:
            return self._reply({"qubits": 6})
        name, *rest = url.split("jobs/")[1].split("/")
        request, results = self.jobs[int(name)]
        status = {
            "status": "completed",
            "metadata": request["metadata"],
            "stats": {"qubits": request["input"]["qubits"], "circuits": len(results)},
            "results": {"probabilities": {"url": f"jobs/{name}/results"}},
            "execution_duration_ms": 1,
        }
        return self._reply(results if rest else status)

    def _reply(self, body):
        return SimpleNamespace(status_code=200, json=lambda: body, text=json.dumps(body))

    def _chances(self, gates, given, error):
        state = DensityMatrix.from_int(0, (2,) * max(given["qubits"], 1))
        for gate in gates:
            qubits = gate.get("controls", []) + gate.get("targets", [gate.get("target")])
            state = state.evolve(self._operation(gate, given["gateset"]), qubits)
            if error and len(qubits) == 2:
                state = state.evolve(depolarizing_error(error, 2).to_quantumchannel(), qubits)
        chances = state.probabilities().round(12)
        return chances / chances.sum()

    def _operation(self, gate, gateset):
        from qiskit_ionq import ionq_gates

        name = gate["gate"]
        if gateset == "native":
            if name in ("ms", "zz"):
                assert 0 <= gate["angle"] <= 0.25
            values = [*gate.get("phases", []), gate.get("phase", gate.get("angle"))]
            return getattr(ionq_gates, f"{name.upper()}Gate")(*values).definition
        angles = [gate["rotation"]] if "rotation" in gate else []
        names = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg", "z": "p" if angles else "z"}
        kind = {"xx": RXXGate, "zz": RZZGate}.get(name)
        kind = kind or get_standard_gate_name_mapping()[names.get(name, name)].base_class
        return kind(*angles).control() if gate.get("controls") else kind(*angles)


@pytest.fixture
def ionq(monkeypatch):
    requests, service = pytest.importorskip("requests"), IonQService()
    monkeypatch.setattr(requests, "get", service.get)
    monkeypatch.setattr(requests, "post", service.post)
    provider = pytest.importorskip("qiskit_ionq").IonQProvider("token", "http://ionq.invalid")
    return SimpleNamespace(backend=provider.get_backend, jobs=service.jobs)


@pytest.mark.parametrize("family", WITHOUT_RESETS)
@pytest.mark.parametrize("gateset", ["qis", "native"])
def test_ionqs_ideal_simulator(ionq, gateset, family):
    assert_right(*family(ionq.backend("simulator", gateset)))


def test_ionq_behind_the_users_own_backend_sampler(ionq):
    assert_right(*support.energy(BackendSamplerV2(backend=ionq.backend("simulator"))))


@pytest.mark.parametrize("family", [support.extrapolated, support.amplitude])
@pytest.mark.parametrize("device", ["qpu.aria-1", "qpu.forte-1"])
def test_ionqs_native_gates_under_noise(ionq, device, family):
    assert_right(*family(ionq.backend(device, "native"), seed=1))


def test_ionqs_verifier_noise_is_removed(ionq):
    state = QuantumCircuit(2)
    state.h(0)
    options = {"method": "hadamard", "readout_mitigation": False, "shots": 40_000, "seed": 1}
    estimator = CutFidelityEstimator(ionq.backend("qpu.aria-1", "native"), **options)
    result = estimator.run(state, ghz(2)).result()
    assert_right(result.raw_fidelities, result.metadata[0]["std"], 0.25)


def test_ionqs_abstract_gates_cannot_be_folded(ionq):
    with pytest.raises(ValueError, match="gateset='native'"):
        support.extrapolated(ionq.backend("qpu.aria-1"))
    assert not ionq.jobs


def test_ionqs_devices_get_few_circuits_and_a_readout_correction(ionq):
    result = XBMEstimator(ionq.backend("qpu.aria-1")).run([(ghz(2), "ZZ")]).result()[0]
    assert result.metadata["readout_mitigation"]
    assert sum(len(results) for _, results in ionq.jobs) == 2 + 2
    assert_right(result.data.evs, result.data.stds, 0.97)


def test_ionqs_job_is_fetched_again(ionq, tmp_path, monkeypatch):
    def run():
        estimator = XBMEstimator(backend, default_shots=500, checkpoint=tmp_path)
        return estimator.run([(ghz(2), "ZZ")]).result()[0].data.evs

    backend = ionq.backend("simulator")
    with monkeypatch.context() as patch:
        patch.setattr(backend.client, "get_results", Mock(side_effect=OSError))
        with pytest.raises(ConnectionError):
            run()
    assert (run(), len(ionq.jobs)) == (1, 1)


def test_ionqs_seed_is_warned_of(ionq):
    (backend := ionq.backend("simulator")).set_options(sampler_seed=1)
    with pytest.warns(UserWarning, match="sampler_seed"):
        support.energy(backend)


@pytest.fixture
def aqt(monkeypatch):
    """Its offline simulators, which also hold each job to the rules of its cloud service."""
    offline = pytest.importorskip("qiskit_aqt_provider.aqt_provider").AQTProvider().offline
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job

    run = (kind := type(offline.ideal())).run

    def checked(backend, circuits, **options):
        circuits_to_aqt_job(circuits, options["shots"])
        return run(backend, circuits, **options)

    monkeypatch.setattr(kind, "run", checked)
    return offline


def seeded(backend):
    return BackendSamplerV2(backend=backend, options={"seed_simulator": 1})


@pytest.mark.parametrize("family", WITHOUT_RESETS)
def test_aqts_ideal_simulator(aqt, family):
    assert_right(*family(seeded(aqt.ideal())))


@pytest.mark.parametrize("family", [support.extrapolated, support.amplitude])
def test_aqts_noisy_simulator(aqt, family):
    """Folding leaves the noise of its one-qubit gates, 0.3% each."""
    assert_right(*family(seeded(aqt.noisy())), bias=0.03 * (family is support.extrapolated))


def test_aqts_own_sampler_and_its_bit_strings(aqt, monkeypatch):
    from qiskit_aqt_provider._transformers import partial_qiskit_result_dict
    from qiskit_aqt_provider.primitives import AQTSampler

    backend = aqt.ideal()
    assert XBMEstimator(backend).service.max_shots == 2000

    def as_the_cloud(circuits, shots, **_):
        results = []
        for circuit in circuits:
            every = circuit.remove_final_measurements(inplace=False).measure_all(inplace=False)
            memory = backend.simulator.run(every, shots=shots, memory=True).result().get_memory()
            samples = [list(map(int, reversed(label))) for label in memory]
            results.append(partial_qiskit_result_dict(samples, circuit, shots=shots, memory=True))
        whole = {"results": results, "success": True}
        return SimpleNamespace(result=lambda: type(empty).from_dict(whole))

    empty = backend.simulator.run(ghz(1).measure_all(inplace=False)).result()
    monkeypatch.setattr(backend, "run", as_the_cloud)
    assert_right(*support.energy(AQTSampler(backend=backend)))


def test_aqt_has_no_reset(aqt):
    with pytest.raises(ValueError, match="has no reset"):
        support.reused(aqt.ideal())


@pytest.fixture
def braket():
    return pytest.importorskip("qiskit_braket_provider")


@pytest.mark.parametrize("family", WITHOUT_RESETS)
def test_brakets_local_simulator(braket, family):
    assert_right(*family(braket.BraketLocalBackend()))


def test_brakets_own_sampler(braket):
    assert_right(*support.energy(braket.BraketSampler(braket.BraketLocalBackend())))


def test_a_run_method_that_would_be_skipped_is_refused(braket):
    guarded = type("Guarded", (braket.BraketSampler,), {"run": lambda *_, **__: None})
    with pytest.raises(TypeError, match="never be called"):
        XBMEstimator(guarded(braket.BraketLocalBackend()))


def test_a_device_on_braket(braket, monkeypatch):
    """The provider's backend for the cloud, with the local simulator in place of the device."""
    from braket.devices import LocalSimulator
    from qiskit_braket_provider.providers import braket_backend

    local, tasks = LocalSimulator(), []
    properties = local.properties.copy(deep=True)
    properties.service.shotsRange = (1, 1000)
    properties.action = {k: v for k, v in properties.action.items() if "set" not in k.value}

    def run_batch(circuits, shots):
        assert shots <= 1000
        tasks.extend(new := [local.run(circuit, shots=shots) for circuit in circuits])
        return SimpleNamespace(tasks=new)

    device = Mock(properties=properties, type="QPU", topology_graph=None, run_batch=run_batch)
    target = braket.BraketLocalBackend().target
    monkeypatch.setattr(braket_backend, "aws_device_to_target", lambda device: target)
    gates = {"cx", "h", "rx", "ry", "rz", "s", "sdg", "x"}
    monkeypatch.setattr(braket.BraketAwsBackend, "get_gateset", lambda _: gates)
    backend = braket.BraketAwsBackend(device=device, name="a device")
    assert_right(*support.energy(backend))
    assert len(tasks) <= 6000 / 1000 + 3 * 5
    assert XBMEstimator(backend).service.billed == {"circuit", "shot"}
