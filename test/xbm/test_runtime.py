"""IBM Runtime's idioms and rules, in its local mode."""

import copy
import sys
import threading
from concurrent.futures import wait

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate, qaoa_ansatz, real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime import Batch, EstimatorOptions, Executor, Sampler, Session, server_side
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits, validate_rzz_pubs
from scipy.optimize import minimize

from qiskit_xtools import CutFidelityEstimator, XBMEstimator
from qiskit_xtools.execution.samplers import _limits

from ..ibm_service import Queue
from ..support import SIGMAS, assert_close, expectation, ghz, spin_chain, tridiagonal

BELL = ghz(2), {"XX": 1, "ZZ": 1}


@pytest.fixture
def sent(monkeypatch):
    """Each job that reaches Runtime's executor: its mode, its options and its program."""
    jobs, run = [], Executor.run

    def logged(executor, program, **options):
        jobs.append((executor.mode, executor.options, program))
        return run(executor, program, **options)

    monkeypatch.setattr(Executor, "run", logged)
    return jobs


def paid(sent):
    return sum(program.shots * item.size() for *_, program in sent for item in program.items)


def test_a_backend_with_options_runs_one_job_and_reports_it(sent):
    estimator = XBMEstimator(mode=(backend := FakeManilaV2()), options={"default_shots": 3000})
    estimator.options.environment.job_tags = ["mine"]
    estimator.options.update(dynamical_decoupling={"enable": True}, max_execution_time=60)
    job = estimator.run([BELL])
    result = job.result()[0]
    ((_, options, _),) = sent
    assert (options.environment.job_tags, options.max_execution_time) == (["mine"], None)
    assert result.metadata["shots"] == paid(sent) == 3000
    assert result.metadata["raw_evs"] < result.data.evs == pytest.approx(2, abs=0.15)
    assert (estimator.backend(), estimator.mode, job.usage()) == (backend, None, 0)
    assert len(job.job_ids()) == len(job.metrics()["jobs"]) == 1
    assert job.metrics()["usage"] == {"qpu_charge_time_seconds": 0, "status": "complete"}


@pytest.mark.parametrize("kind", [Session, Batch])
def test_a_bare_estimator_joins_the_open_session(kind, sent):
    outside = XBMEstimator()
    with kind(FakeManilaV2()) as session:
        assert (
            XBMEstimator().mode
            is XBMEstimator(session).mode
            is XBMEstimator(mode=session).mode
            is session
        )
        assert XBMEstimator().run([BELL]).result()[0].metadata["readout_mitigation"]
        CutFidelityEstimator(shots=200).run(ghz(2), ghz(2)).result()
        assert [mode for mode, *_ in sent] == [session] * 2
        assert XBMEstimator(default_precision=0).run([BELL]).result()[0].data.evs == pytest.approx(
            2
        )
        assert XBMEstimator(target=FakeManilaV2()).mode is None
        with pytest.warns(UserWarning, match=f"made outside the open {kind.__name__}"):
            outside.run([BELL]).result()


def test_a_batch_may_close_before_the_result_is_taken(sent, monkeypatch):
    is_closed, run = threading.Event(), Sampler.run

    def slow(sampler, pubs, *, shots):
        job = run(sampler, pubs, shots=shots)
        job.result = lambda result=job.result: is_closed.wait(60) and result()
        return job

    monkeypatch.setattr(Sampler, "run", slow)
    with Batch(FakeManilaV2()) as batch:
        job = XBMEstimator(batch).run([BELL], precision=0.02)
        assert len(sent) == 1
    is_closed.set()
    wait([job._future])  # Runtime's threads swap the warning filters while they run.
    with pytest.warns(UserWarning, match="Batch closed before the last round"):
        assert job.result()[0].data.stds < 0.025
    assert [mode for mode, *_ in sent[:2]] == [batch, None]


def test_every_way_of_setting_an_option_takes_effect():
    def metadata(estimator):
        return estimator.run([BELL]).result()[0].metadata

    estimator = XBMEstimator(default_precision=0.1)
    estimator.default_shots = 300
    assert metadata(estimator)["shots"] == 300
    estimator.options.update(default_shots=400, resilience_level=1)
    assert (metadata(estimator)["shots"], metadata(estimator)["readout_mitigation"]) == (400, True)
    estimator.options = {"default_precision": 0.2}
    assert (metadata(estimator)["target_precision"], estimator.default_shots) == (0.2, 16_384)
    theirs = EstimatorOptions(default_shots=500, resilience_level=0)
    theirs.twirling.enable_gates = False
    assert metadata(XBMEstimator(None, theirs))["shots"] == 500
    assert repr(XBMEstimator(options=estimator.options).options) == "Options(default_precision=0.2)"
    seeded = [XBMEstimator(seed=3), XBMEstimator(options={"seed_estimator": 3}), XBMEstimator()]
    seeded[2].options.seed_estimator = 3
    assert len({float(each.run([(ghz(2), "ZI")]).result()[0].data.evs) for each in seeded}) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"resilience": {"pec_mitigation": True}}}, "resilience.pec_mitigation"),
        ({"options": {"resilience": {"measure_noise_learning": {}}}}, "measure_noise_learning"),
        ({"options": {"resilience_level": 3}}, "resilience_level=3"),
        ({"options": {"shots": 10}}, "option shots cannot"),
        ({"options": {"twirling": {"enable_measure": True}}}, "enable_measure.*built-in"),
        (
            {"sampler": StatevectorSampler(), "options": {"environment": {"job_tags": ["a"]}}},
            "environment.job_tags.*StatevectorSampler",
        ),
        ({"mode": FakeManilaV2(), "options": {"twirling": {"strategy": "x"}}}, "twirling.strategy"),
        ({"default_shots": 10, "options": {"default_shots": 20}}, "given twice"),
        ({"sampler": StatevectorSampler(), "mode": FakeManilaV2()}, "not both"),
        ({"max_rounds": 0}, "max_rounds"),
        ({"options": {"max_execution_time": -1}}, "max_execution_time"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        XBMEstimator(**arguments)


def test_a_bad_update_or_assignment_changes_nothing():
    estimator = XBMEstimator()
    with pytest.raises(ValueError, match="typo"):
        estimator.options.update(max_rounds=1, twirling={"typo": 1})
    with pytest.raises(AttributeError, match=r"resilience\.pec cannot"):
        estimator.options.resilience.pec.max_overhead = 1
    with pytest.raises(AttributeError, match="no effect"):
        estimator.grouping = "published"
    assert repr(copy.deepcopy(estimator).options) == "Options()"


def test_another_backend_needs_no_runtime(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    options = {"simulator": {"seed_simulator": 1}, "default_shots": 2000}
    first, second = (
        XBMEstimator(GenericBackendV2(2, seed=1), options).run([BELL]).result()[0] for _ in range(2)
    )
    assert first.data.evs == second.data.evs == pytest.approx(2, abs=0.1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_deprecated_sampler_can_be_seeded():
    def run():
        sampler = server_side.SamplerV2(FakeManilaV2(), {"simulator": {"seed_simulator": 1}})
        return XBMEstimator(sampler, default_shots=500).run([BELL]).result()[0].data.evs

    assert run() == run()


@pytest.mark.parametrize(
    "twirling",
    [
        {"enable_gates": True},
        {"enable_measure": True, "shots_per_randomization": 50},
        {"enable_measure": True, "num_randomizations": 4},
    ],
)
def test_twirling_adds_no_shots(twirling, sent):
    estimator = XBMEstimator(
        Sampler(AerSimulator()),
        {"twirling": twirling, "default_shots": 2000, "resilience_level": 1},
    )
    flipped = QuantumCircuit(3)
    flipped.x(0)
    result = estimator.run([(flipped, tridiagonal(3)), (flipped, "IIZ")]).result()
    assert paid(sent) == sum(each.metadata["shots"] for each in result) == 4000
    assert_close(result[0].data, 2)
    assert result[1].data.evs == -1


@pytest.mark.full
def test_error_bars_allow_for_shots_that_share_a_randomisation():
    """Twirled, a coherent error turns the phase one way or the other for 64 shots at a time."""
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(0.8).to_matrix()), "cz")
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cz(0, 1)
    circuit.rz(Parameter("a"), 0)
    options = {"twirling": {"enable_gates": True}, "simulator": {"seed_simulator": 1}}
    estimator = XBMEstimator(AerSimulator(noise_model=model), options, default_shots=2048)
    data = estimator.run([(circuit, "IY", np.zeros((100, 1)))]).result()[0].data
    assert np.std(data.evs) > 3 / np.sqrt(2048)
    assert np.std(data.evs) / np.mean(data.stds) == pytest.approx(1, abs=SIGMAS / np.sqrt(200))


def test_a_change_of_twirling_calls_for_a_new_calibration():
    estimator, fees = XBMEstimator(FakeManilaV2(), default_shots=640), []
    for enable in (False, False, True):
        estimator.options.twirling.enable_measure = enable
        fees.append(estimator.run([BELL]).result()[0].metadata["calibration_shots"])
    assert fees == [128, 0, 128]


@pytest.mark.parametrize("is_bound", [False, True])
def test_rzz_angles_are_brought_into_range(is_bound, monkeypatch):
    backend, circuit = FakeFractionalBackend(), QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rzz(2 * Parameter("a"), 0, 1)
    angles, exact = np.array([[-1.3], [0.3], [1.1], [2.9]]), Queue()

    def checked(_, pubs, *, shots):
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        validate_rzz_pubs(coerced)
        validate_isa_circuits([pub.circuit for pub in coerced], backend.target)
        return exact.run(coerced)

    monkeypatch.setattr(Sampler, "run", checked)
    bound = [circuit.assign_parameters(angle) for angle in angles]
    operator = SparsePauliOp(["IY", "ZX"], [1, 0.5])
    pubs = [(each, operator) for each in bound] if is_bound else [(circuit, operator, angles)]
    results = XBMEstimator(backend, readout_mitigation=False, seed=1).run(pubs).result()
    evs, stds = (np.hstack([result.data[name] for result in results]) for name in ("evs", "stds"))
    assert (
        abs(evs - [expectation(each, operator.to_matrix()) for each in bound]) < SIGMAS * stds
    ).all()


def ring(*dead):
    backend = GenericBackendV2(6, coupling_map=CouplingMap.from_ring(6), seed=1)
    for pair in dead:
        for wires in (pair, pair[::-1]):
            backend.target.update_instruction_properties(
                "cx", wires, InstructionProperties(1e-7, 1.0)
            )
    return backend


def couplers(sampler):
    circuits = [pub.circuit for pub in sampler.jobs[-1]]
    gates = ((c, step) for c in circuits for step in c.data if step.name == "cx")
    return {tuple(sorted(c.find_bit(qubit).index for qubit in step.qubits)) for c, step in gates}


def test_dead_couplers_are_avoided_and_the_users_use_of_one_is_reported():
    sampler = Queue(backend=(backend := ring((0, 1))))
    estimator = XBMEstimator(
        sampler, grouping="published", readout_mitigation=False, default_shots=500
    )
    for circuit, label in [(QuantumCircuit(6), "IIIIXX"), (ghz(5), "XXXXX"), (ghz(2), "XX")]:
        estimator.run([(circuit, label)]).result()
        assert (0, 1) not in couplers(sampler) != set()
    isa = generate_preset_pass_manager(0, backend, initial_layout=[0, 1]).run(ghz(2))
    with pytest.warns(UserWarning, match=r"qubits \[0, 1\].*broken"):
        estimator.run([(isa, "IIIIZZ")]).result()


def test_a_refreshed_backend_is_followed():
    sampler = Queue(backend=ring((0, 1), (2, 3)))
    estimator = XBMEstimator(sampler, default_shots=500)
    estimator.run([(ghz(4), "ZZZZ")]).result()
    assert couplers(sampler) == {(3, 4), (4, 5), (0, 5)}
    sampler.backend._target = ring((3, 4), (0, 5)).target
    assert estimator.run([(ghz(4), "ZZZZ")]).result()[0].metadata["calibration_shots"] > 0
    assert couplers(sampler) == {(0, 1), (1, 2), (2, 3)}


def test_a_circuit_with_too_many_gates_is_refused_before_any_job(sent, monkeypatch):
    monkeypatch.setattr(_limits, "_MAX_TWO_QUBIT_GATES", {False: 2, True: 1})
    with pytest.raises(ValueError, match="3 two-qubit gates in a circuit; the limit is 2"):
        XBMEstimator(FakeManilaV2()).run([(ghz(4), "ZZZZ")])
    assert not sent


@pytest.mark.full
@pytest.mark.parametrize("name", ["qaoa", "vqe"])
def test_an_optimisation_in_a_session_as_ibm_writes_it(name, sent):
    backend, hamiltonian = FakeManilaV2(), spin_chain(2, ["ZZ"], "X" * (name == "vqe"))
    ansatz = qaoa_ansatz(hamiltonian) if name == "qaoa" else real_amplitudes(2, reps=1)
    isa = generate_preset_pass_manager(3, backend, seed_transpiler=1).run(ansatz)
    costs = []

    def cost(params, ansatz, hamiltonian, estimator):
        pub = ansatz, [hamiltonian.apply_layout(ansatz.layout)], [params]
        costs.append(estimator.run(pubs=[pub]).result()[0].data.evs[0])
        return costs[-1]

    with Session(backend=backend) as session:
        estimator = XBMEstimator(mode=session)
        estimator.options.default_shots = 256
        estimator.options.dynamical_decoupling.enable = True
        estimator.options.dynamical_decoupling.sequence_type = "XY4"
        estimator.options.twirling.enable_gates = True
        estimator.options.twirling.num_randomizations = "auto"
        start, arguments = np.full(isa.num_parameters, 0.5), (isa, hamiltonian, estimator)
        minimize(cost, start, args=arguments, method="COBYLA", options={"maxiter": 6})
    assert len(sent) == len(costs) == 6
    assert min(costs) < costs[0] - 0.3


@pytest.mark.full
def test_a_100_qubit_trotter_circuit_as_ibm_writes_it(sent):
    circuit = QuantumCircuit(100)
    for _ in range(2):
        circuit.rx(np.pi / 2, range(100))
        for start in (0, 1):
            circuit.rzz(-np.pi, range(start, 99, 2), range(start + 1, 100, 2))
    backend = AerSimulator(method="stabilizer")
    isa = generate_preset_pass_manager(0, basis_gates=["sx", "rz", "cz"]).run(circuit)
    observables = [SparsePauliOp.from_sparse_list([("Z", [i], 1)], 100) for i in range(100)]
    estimator = XBMEstimator(backend, options={"default_shots": 200})
    estimator.options.resilience_level = 1
    estimator.options.environment.job_tags = ["trotter"]
    values = estimator.run([(isa, observables)]).result()[0].data.evs
    assert values.tolist() == [1] + [-1] * 98 + [1]
    assert len(sent) == 1
