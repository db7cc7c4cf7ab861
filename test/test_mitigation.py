"""Readout mitigation, in the three estimators that take it."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import CXGate, Measure, UGate, XGate
from qiskit.circuit.parameter import Parameter
from qiskit.primitives import (
    BackendSamplerV2,
    StatevectorSampler,
)
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.stand_ins.devices import Misreading
from qiskit_xtools import CutFidelityEstimator, NeuralDistillationEstimator, XBMEstimator
from qiskit_xtools.execution import Calibration, ErrorRates, GateNoise, Histogram
from qiskit_xtools.execution.noise import _calibration
from qiskit_xtools.operators import coerce_observable
from qiskit_xtools.xbm.decoding import ReadoutCorrector
from qiskit_xtools.xbm.planning import make_plan
from qiskit_xtools.xbm.settings import CnotTreeBuilder, SettingCircuit

from .support import (
    RUNS,
    SIGMAS,
    CheckedRuntime,
    Recorder,
    assert_calibrated,
    assert_close,
    dense_terms,
    entangled,
    estimate,
    expectation,
    ghz,
    random_matrix,
    random_terms,
    spin_chain,
    tridiagonal,
)

FLIPS = np.random.default_rng(0).uniform([0.005, 0.03], [0.03, 0.09], (40, 2))


def noise(flips=FLIPS[:6], cx_failure=0):
    model = NoiseModel()
    for qubit, (zero, one) in enumerate(flips):
        model.add_readout_error(ReadoutError([[1 - zero, zero], [one, 1 - one]]), [qubit])
    if cx_failure:
        model.add_all_qubit_quantum_error(depolarizing_error(cx_failure, 2), "cx")
    return model


def aer_with(*errors):
    return SamplerV2(seed=1, options={"backend_options": {"noise_model": noise(*errors)}})


def backend_sampler_with(model):
    return BackendSamplerV2(backend=AerSimulator(), options={"run_options": {"noise_model": model}})


KNOWN = {}


def misreading(seed, flips=FLIPS):
    return Misreading(flips, KNOWN, seed)


def repeat(circuit, observable, runs, **options):
    """Each run has a calibration of its own."""
    options = {"readout_mitigation": True, "default_shots": 4000, **options}
    results = [
        estimate(circuit, observable, sampler=misreading(seed), seed=seed, **options).data
        for seed in range(runs)
    ]
    return [own.evs for own in results], [own.stds for own in results]


@pytest.mark.parametrize("grouping", ["auto", "published", "qubit_wise"])
@pytest.mark.parametrize("kind", ["terms", "matrix"])
def test_without_shot_noise_the_correction_is_exact(kind, grouping):
    """Readout error and depolarised CNOTs, applied to a density matrix, on trees along a line."""
    terms = random_terms(4, 12, 1, alphabet="IIXYZXYZ01+l", hermitian=False)
    matrix = dense_terms(terms) if kind == "terms" else random_matrix(4, 1)
    plan = make_plan([coerce_observable(terms if kind == "terms" else matrix)], grouping)
    line = CnotTreeBuilder(abs(np.subtract.outer(range(4), range(4))).astype(float))
    calibration, total = Calibration(FLIPS[:4], np.zeros((4, 2))), plan.constants[0]
    failures = {("cx", a, b): 0.02 + 0.01 * (a + b) for a in range(4) for b in range(4)}
    for index in plan.needed:
        circuit, state = (
            SettingCircuit(plan.settings[index], range(4), line),
            DensityMatrix(entangled(4)),
        )
        for step in circuit.readout.circuit.remove_final_measurements(inplace=False).data:
            on = [circuit.readout.circuit.find_bit(qubit).index for qubit in step.qubits]
            state = state.evolve(step.operation, on)
            if step.name == "cx":
                state = state.evolve(
                    depolarizing_error(failures[("cx", *on)], 2).to_quantumchannel(), on
                )
        seen = reduce(np.kron, calibration.confusion[::-1]) @ state.probabilities()
        gates = GateNoise.of(circuit.readout, failures)
        corrector = ReadoutCorrector(calibration.inverse, gates, circuit.canonical_outcomes, None)
        ((_, values),) = plan.values(index, np.arange(16, dtype=np.uint64)[:, None], corrector)
        total += plan.scales[0] * seen @ values[:, 0]
    assert total == pytest.approx(expectation(entangled(4), matrix), abs=1e-10)


def test_slopes_equal_finite_differences():
    rng, outcomes = np.random.default_rng(0), np.arange(8, dtype=np.uint64)[:, None]
    function, counts, wires = rng.normal(size=8), rng.random(8), [2, 0, 2]

    def table(flips):
        return reduce(np.kron, Calibration(flips, flips).on(wires).inverse[::-1]).T @ function

    jacobian = Calibration(FLIPS[:3], FLIPS[:3]).jacobian(
        wires, Histogram(outcomes, counts, 3), lambda own: table(FLIPS[:3])[own[:, 0]]
    )
    step = 1e-7 * rng.normal(size=(3, 2))
    change = np.average(table(FLIPS[:3] + step) - table(FLIPS[:3] - step), weights=counts) / 2
    assert (jacobian[:, :, 0] * step).sum() == pytest.approx(change, rel=1e-6)


def product_state(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.ry(0.3, range(num_qubits))
    return circuit


def few_entries(num_qubits):
    """A matrix too wide to tabulate, and its value on the product state."""
    rows, columns, values = [0, 0, 1, 1], [0, 1, 0, 1], [1.0, 2.0, 2.0, -1.0]
    matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=(2**num_qubits,) * 2)
    return matrix, np.cos(0.15) ** (2 * num_qubits - 2) * (np.cos(0.3) + 2 * np.sin(0.3))


@pytest.mark.full
@pytest.mark.parametrize(
    ("circuit", "observable", "exact"),
    [
        (ghz(4), {"XXXX": 1, "ZZII": 1, "IIZZ": 1}, 3),
        (entangled(3), tridiagonal(3), expectation(entangled(3), tridiagonal(3)).real),
        (
            product_state(30),
            spin_chain(30, ["ZZ"], "X"),
            29 * np.cos(0.3) ** 2 + 30 * np.sin(0.3),
        ),
        (product_state(16), *few_entries(16)),
    ],
)
def test_no_bias_and_error_bars_that_include_the_calibration(circuit, observable, exact):
    assert_calibrated(*repeat(circuit, observable, RUNS), exact)


def test_a_calibration_is_paid_for_once_until_it_is_stale(monkeypatch):
    sampler = Recorder(misreading(0))
    estimator = XBMEstimator(sampler, readout_mitigation=True, default_shots=10_000, seed=1)

    def run():
        return estimator.run([(ghz(3), {"XXX": 1, "ZZI": 1})]).result()[0]

    first, second = run(), run()
    assert [own.metadata["calibration_shots"] for own in (first, second)] == [2000, 0]
    assert first.metadata["shots"] == second.metadata["shots"] == sampler.shots / 2 == 10_000
    assert first.metadata["raw_evs"] < first.data.evs - 0.03
    monkeypatch.setattr(_calibration, "LIFETIME_SECONDS", -1)
    assert run().metadata["calibration_shots"] == 2000


def test_a_precision_buys_the_calibration_that_it_needs():
    sampler, options = Recorder(misreading(0)), {"precision": 0.004, "readout_mitigation": True}
    result = estimate(ghz(4), {"XXXX": 1, "ZZII": 1}, sampler=sampler, **options)
    assert result.data.stds < 0.004 * 1.1
    assert result.metadata["shots"] == sampler.shots
    assert_close(result.data, 2)


def test_max_shots_leaves_room_for_the_calibration():
    options = {"sampler": misreading(0), "readout_mitigation": True}
    with pytest.warns(UserWarning, match="max_shots"):
        capped = estimate(ghz(4), "ZZZZ", precision=1e-4, max_shots=10**5, **options).metadata
    assert 98_000 <= capped["shots"] <= 100_000  # Rows of equal shots may leave 2% unspent.
    assert 19_600 <= capped["calibration_shots"] <= 20_000
    assert estimate(ghz(4), "ZZZZ", default_shots=2, **options).metadata["shots"] == 2
    assert estimate(ghz(2), ["II", np.eye(4)], **options).metadata["shots"] == 0


def test_a_qubit_too_bad_to_correct_is_named():
    flips = np.array([[0.01, 0.02], [0.45, 0.45]])
    with pytest.warns(UserWarning, match="Qubit 1 misreads"):
        estimate(ghz(2), "ZZ", sampler=misreading(0, flips), readout_mitigation=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, False),
        ({"target": FakeManilaV2()}, True),
        ({"sampler": StatevectorSampler(), "target": FakeManilaV2()}, False),
        ({"sampler": SamplerV2(), "target": FakeManilaV2()}, False),
        ({"sampler": Recorder(SamplerV2()), "target": FakeManilaV2()}, True),
        ({"sampler": Recorder(SamplerV2())}, False),
        ({"sampler": aer_with()}, True),
        ({"sampler": backend_sampler_with(noise())}, True),
        ({"sampler": aer_with(), "readout_mitigation": False}, False),
        ({"sampler": SamplerV2.from_backend(FakeManilaV2())}, True),
        ({"sampler": BackendSamplerV2(backend=FakeManilaV2())}, True),
        ({"readout_mitigation": True}, True),
    ],
)
def test_auto_follows_the_noise(options, expected):
    result = estimate(ghz(2), "ZZ", default_shots=500, **options)
    assert result.metadata["readout_mitigation"] is expected


def test_the_qubits_really_read_are_calibrated():
    """Routing moves the readout, and only the outer qubits misread."""
    flips = [[0.2, 0.1], [0, 0], [0, 0], [0, 0], [0.05, 0.25]]
    circuit = QuantumCircuit(5).compose(ghz(5))
    observable = {"XXXXX": 1, "ZIIIZ": 1, "XIIIX": 1}
    options = {"sampler": aer_with(flips), "target": FakeManilaV2(), "grouping": "published"}
    assert_close(estimate(circuit, observable, **options).data, 2)
    narrow = estimate(ghz(8), "Z" * 8, sampler=aer_with(), reuse_qubits=True, default_shots=4000)
    assert_close(narrow.data, 1)


def ring(errors, readout=(0.01,) * 4):
    target = Target(num_qubits=4)
    qubits = [(qubit,) for qubit in range(4)]
    for gate in UGate(*map(Parameter, "abc")), XGate():
        target.add_instruction(gate, dict.fromkeys(qubits))
    pairs = {(q, (q + 1) % 4)[::way]: error for q, error in enumerate(errors) for way in (1, -1)}
    for gate, rates in (CXGate(), pairs), (Measure(), dict(zip(qubits, readout, strict=True))):
        target.add_instruction(gate, {k: InstructionProperties(error=v) for k, v in rates.items()})
    return target


def noisy_ring():
    model = noise(FLIPS[:4], 0.04)
    model.add_basis_gates(["u", "x"])
    backend = AerSimulator(target=ring([0.03] * 4), noise_model=model)
    return SamplerV2.from_backend(backend, seed=1)


def test_a_target_that_is_not_the_sampler_s_corrects_no_gates():
    options = {"sampler": aer_with(FLIPS[:4], 1e-6), "target": ring([0.03] * 4)}
    result = estimate(ghz(4), "XXXX", grouping="published", default_shots=10**5, **options)
    assert_close(result.data, 1)


def test_trees_avoid_bad_couplers_and_roots_read_well():
    errors = ErrorRates.of(ring([0.01, 0.2, 0.01, 0.01], readout=[0.1, 0.1, 0.01, 0.1]))
    tree = CnotTreeBuilder(rates=errors).tree(0b1111, False)
    assert (tree.root, sorted(map(sorted, tree.edges))) == (2, [[0, 1], [0, 3], [2, 3]])


def test_the_bias_of_appended_gates_is_reported_and_corrected():
    circuit = QuantumCircuit(4)
    circuit.u(np.pi / 2, 0, 0, range(4))
    options = {"sampler": noisy_ring(), "grouping": "published"}
    plan = XBMEstimator(**options).plan("XXXX", circuit)
    assert plan.gate_bias == plan.settings[0].loss == pytest.approx(1 - 0.96**3)
    result = estimate(circuit, "XXXX", default_shots=10**5, **options)
    assert_close(result.data, 1)
    assert result.data.stds < plan.gate_bias / 10


def test_auto_gives_up_cnots_when_shots_are_plenty():
    options = {"sampler": noisy_ring()}
    few, many = (
        XBMEstimator(default_shots=n, **options).plan(tridiagonal(4)) for n in (500, 10**7)
    )
    assert (few.max_cnots, many.max_cnots) == (3, 0)


@pytest.mark.parametrize("protection", ["none", "twirling", "gate twirling", "decoupling"])
def test_runtime_with_its_own_protections(protection):
    backend = FakeManilaV2()
    sampler = CheckedRuntime(backend, seed=1)
    if "twirling" in protection:
        sampler.options.twirling.enable_gates = True
        sampler.options.twirling.enable_measure = protection == "twirling"
        sampler.options.twirling.num_randomizations = 8
    sampler.options.dynamical_decoupling.enable = "decoupling" in protection
    isa = generate_preset_pass_manager(1, backend, initial_layout=[1, 2]).run(ghz(2))
    observable = SparsePauliOp(["XX", "ZZ"]).apply_layout(isa.layout)
    result = estimate(isa, observable, sampler=sampler, default_shots=8000, allocation="published")
    assert result.metadata["raw_evs"] < 1.8
    # The preparation's own CNOT costs about 0.04.
    assert abs(result.data.evs - 1.96) < SIGMAS * result.data.stds


@pytest.mark.full
@pytest.mark.parametrize("method", ["schmidt", "hadamard"])
def test_fidelities(method):
    prepared = ghz(2)
    prepared.ry(0.6, 0)
    options = {"method": method, "readout_mitigation": True, "shots": 3000}
    results = [
        CutFidelityEstimator(misreading(seed), seed=seed, **options).run(prepared, ghz(2)).result()
        for seed in range(RUNS)
    ]
    stds = [own.metadata[0]["std"] for own in results]
    assert_calibrated([own.raw_fidelities[0] for own in results], stds, np.cos(0.3) ** 2)
    assert np.mean([own.metadata[0]["unmitigated_fidelity"] for own in results]) < 0.89
    assert {own.shots for own in results} == {3000}


@pytest.mark.parametrize("is_modelled", [True, False])
def test_distillation(is_modelled, monkeypatch):
    if not is_modelled:
        monkeypatch.setattr("qiskit_xtools.distillation.analysis._analysis.MOST_QUBITS_MODELLED", 0)
    circuit = entangled(2) if is_modelled else product_state(2)
    labels, shots = ["IZ", "XI", "ZX"], 200_000
    exact = [expectation(circuit, dense_terms({label: 1})).real for label in labels]
    options = {"default_shots": shots, "resamples": 8, "seed": 1}
    on, off = (
        NeuralDistillationEstimator(misreading(0), readout_mitigation=choice, **options)
        .run([(circuit, labels)])
        .result()[0]
        for choice in (True, False)
    )
    assert_close(on.data, exact)
    assert (abs(off.data.evs - exact) > abs(on.data.evs - exact)).all()
    assert (on.metadata["shots"], on.metadata["calibration_shots"]) == (shots, shots // 5)


@pytest.mark.full
def test_a_fidelity_whose_error_is_mostly_the_calibrations():
    """It rests on one rate of misreading, which gets a tenth of the budget."""
    state = QuantumCircuit(1)
    state.x(0)
    options = {"method": "direct", "readout_mitigation": True, "shots": 4000}
    flips = np.array([[0.1, 0.1]])
    results = [
        CutFidelityEstimator(misreading(seed, flips), seed=seed, **options)
        .run(state, state)
        .result()
        for seed in range(RUNS)
    ]
    stds = [own.metadata[0]["std"] for own in results]
    assert_calibrated([own.raw_fidelities[0] for own in results], stds, 1)


def test_distillation_gives_each_qubit_its_own_readout_error():
    flips, labels = np.array([[0.01, 0.01], [0.03, 0.25]]), ["IZ", "ZI", "IX", "XI"]
    estimator = NeuralDistillationEstimator(
        misreading(0, flips), readout_mitigation=True, default_shots=10**5, resamples=8, seed=1
    )
    data = estimator.run([(entangled(2), labels)]).result()[0].data
    exact = [expectation(entangled(2), dense_terms({label: 1})).real for label in labels]
    assert_close(data, exact)
    assert data.stds.max() < 0.02


def test_a_calibrations_error_allows_for_shots_that_share_a_twirl():
    rng, groups, size = np.random.default_rng(1), 50, 200
    outcomes, labels = np.tile(np.uint64([[0], [1]]), (groups, 1)), np.arange(groups).repeat(2)

    def calibrate():
        misread = rng.binomial(size, rng.uniform(0, 0.2, groups))
        counts = np.c_[size - misread, misread].ravel()
        seen = [Histogram.from_clusters(outcomes ^ bit, 1, labels, counts) for bit in (0, 1)]
        (calibrator := _calibration.Calibrator()).add([0], seen, 0)
        calibrator.fill(order := _calibration.CalibrationOrder([0], [0]))
        return order.calibration.flips[0, 0], np.sqrt(order.calibration.variances[0, 0])

    assert_calibrated(*zip(*(calibrate() for _ in range(RUNS)), strict=True), 0.1)
