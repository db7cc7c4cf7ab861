import copy
import time

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import SamplerJobError
from qiskit_xtools.execution import ExecutionContext, Experiment, MeasurementCircuit

from ..ibm_service import AS_IBM, Queue
from ..support import Recorder, entangled, ghz
from .support import as_dict, as_vector, assert_follows, device_for, program_for, run

SEEDED = {
    "built-in": lambda: None,
    "statevector": lambda: StatevectorSampler(seed=1),
    "statevector generator": lambda: StatevectorSampler(seed=np.random.default_rng(1)),
    "aer": lambda: SamplerV2(seed=1),
    "aer run option": lambda: SamplerV2(options={"run_options": {"seed_simulator": 1}}),
    "aer backend option": lambda: SamplerV2(options={"backend_options": {"seed_simulator": 1}}),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    "backend's own": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    "basic": lambda: BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": 1}),
    "runtime": lambda: Sampler(AerSimulator(), {"simulator": {"seed_simulator": 1}}),
}


def uniform(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.h(range(num_qubits))
    return circuit


@pytest.mark.parametrize("make", SEEDED.values(), ids=SEEDED)
def test_a_seeded_sampler_gives_independent_yet_repeatable_samples(make):
    def draws():
        sampler = make()
        device = device_for(sampler, seed=1 if sampler is None else None)
        program = program_for(device, uniform(5))
        rounds = run(device, program, 200, 200) + run(device, program, 200, 200)
        return [tuple(as_vector(histogram)) for histogram in rounds]

    first = draws()
    assert len(set(first)) == 4
    assert draws() == first


@pytest.mark.parametrize("kind", [BasicSimulator, FakeManilaV2])
def test_jobs_take_turns_on_a_backend_that_threads_cannot_share(kind):
    inside, crowds = [], []

    class Watched(kind):
        def run(self, circuits, **options):
            inside.append(self)
            time.sleep(0.05)
            job = super().run(circuits, **options)
            crowds.append(len(inside))
            inside.pop()
            return job

    backend = Watched()
    device = device_for(BackendSamplerV2(backend=backend))
    run(device, program_for(device, ghz(2)), 10, 20, 30)
    assert crowds == [1, 1, 1]
    assert "run" not in vars(backend)


def test_the_users_sampler_is_not_changed():
    aer, backend, runtime = (SEEDED[name]() for name in ("aer", "backend", "runtime"))
    before = copy.deepcopy((aer.seed, backend.options, runtime.options))
    for sampler in (aer, backend, runtime):
        device = device_for(sampler)
        run(device, program_for(device, ghz(2)), 10)
    assert (aer.seed, backend.options, runtime.options) == before


@pytest.mark.parametrize(
    "make",
    [SamplerV2, lambda: BackendSamplerV2(backend=AerSimulator()), lambda: Sampler(AerSimulator())],
)
def test_shot_by_shot_simulations_share_no_random_numbers(make):
    # Each outcome is 36 random bits, so two experiments have one in common once in 7000 tries.
    coins = QuantumCircuit(1, 36)
    for bit in range(36):
        coins.h(0)
        coins.measure(0, bit)
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    device = device_for(make())
    program = program_for(device, circuit, MeasurementCircuit(coins, (0,)))
    first, second = map(as_dict, run(device, program, 2500, 2500, values=[0.0]))
    assert len(first.keys() & second.keys()) <= 2


def test_a_sampler_described_as_ibms_is_driven_by_its_rules():
    sampler, shots = Recorder(SamplerV2()), [3, 17, 64, 100, 255, 1000, 1001]
    device = device_for(sampler, service=AS_IBM)
    flipped = QuantumCircuit(9)
    flipped.x([0, 8])
    histograms = run(device, program_for(device, flipped), *shots)
    assert [list(as_dict(histogram)) for histogram in histograms] == [[257]] * len(shots)
    assert all(seen.shots >= count for seen, count in zip(histograms, shots, strict=True))
    assert sampler.shots == sum(seen.shots for seen in histograms) <= 1.02 * sum(shots)
    assert len(sampler.jobs) == 1


def test_parameter_rows_share_a_pub():
    sampler, circuit = Recorder(SamplerV2()), QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    device = device_for(sampler)
    program = program_for(device, circuit)
    experiments = [Experiment(program, np.array([k * np.pi]), 10) for k in (0, 1, 1, 2)]
    histograms = device.run(experiments)
    assert list(map(as_dict, histograms)) == [{0: 10}, {1: 10}, {1: 10}, {0: 10}]
    assert len(sampler.circuits) == 1


@pytest.mark.parametrize("name", ["aer", "backend", "runtime", "wrapped"])
def test_every_parameterised_gate_gets_its_values(name):
    sampler = Recorder(SamplerV2()) if name == "wrapped" else SEEDED[name]()
    device = device_for(sampler, target=AerSimulator())
    for gate in get_standard_gate_name_mapping().values():
        if gate.params and gate.num_qubits and gate.name != "delay":
            circuit = entangled(2)
            circuit.append(gate, range(gate.num_qubits))
            circuit.compose(entangled(2, seed=1), inplace=True)
            values = np.arange(2.0, 2 + circuit.num_parameters)
            expected = Statevector(circuit.assign_parameters(values)).probabilities()
            for histogram in run(device, program_for(device, circuit), 1000, 1000, values=values):
                assert_follows(histogram, expected)


def test_a_replay_that_cannot_be_cured_is_reported():
    device = device_for(Recorder(StatevectorSampler(seed=1)))
    with pytest.warns(UserWarning, match="same shots twice.*error bars do not hold"):
        run(device, program_for(device, uniform(2)), 100, 200)
    sampler = Recorder(StatevectorSampler(seed=1))
    sampler.seed = 1
    device = device_for(sampler)
    with pytest.warns(UserWarning, match="fixed seed 1"):
        run(device, program_for(device, uniform(2)), 100)


def test_outcomes_past_64_bits():
    device = device_for(
        SamplerV2(seed=1, options={"backend_options": {"method": "matrix_product_state"}})
    )
    circuit = ghz(70)
    circuit.x(66)
    (histogram,) = run(device, program_for(device, circuit), 50)
    assert as_dict(histogram).keys() == {2**66, 2**70 - 1 - 2**66}


def test_twirling_adds_no_shots():
    options = {"twirling": {"enable_gates": True, "enable_measure": True}}
    device = device_for(Sampler(FakeManilaV2(), options))
    assert run(device, program_for(device, ghz(2)), 100)[0].shots == 100


def test_known_wrong_answers_are_refused_or_cured():
    circuit = ghz(2)
    circuit.reset(0)
    with pytest.raises(ValueError, match="one outcome for all shots"):
        device_for(StatevectorSampler()).prepare(circuit)
    device = device_for(Sampler(FakeManilaV2(), {"twirling": {"enable_gates": True}}))
    flipped = QuantumCircuit(2)
    flipped.x(0)
    assert as_dict(run(device, program_for(device, flipped), 100)[0]).get(0, 0) < 20


def test_a_time_limit_holds_for_all_rounds_together():
    context = ExecutionContext(sampler := Queue())
    execution = context.begin(None)
    experiments = [Experiment(program_for(context.device, ghz(2)), np.zeros(0), 1000)]
    execution.run(experiments)
    execution.max_seconds = 1.5 * execution.seconds
    with pytest.raises(SamplerJobError, match=r"max_execution_time.*not sent"):
        execution.run(experiments)
    assert sampler.shots == 1000
