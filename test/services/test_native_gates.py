"""Extrapolation on any native gate, on labelled gates, and on short or dynamic circuits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, IfElseOp, Parameter, library
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem

from qiskit_xtools import CutFidelityEstimator, OrthogonalizedAmplitudeEstimation, XBMEstimator
from qiskit_xtools._circuits import first_unsupported
from qiskit_xtools.execution import Folding
from qiskit_xtools.execution.compile._folding import folded

from ..support import SIGMAS, assert_calibrated, estimate, ghz
from .support import StandIn, assert_right

ANGLE = Parameter("angle")
UNTWIRLED = {"twirling": {"enable_gates": False}}


def custom(matrix):
    gate = Gate("native", 2, [])
    gate.definition = QuantumCircuit(2)
    gate.definition.unitary(matrix, [0, 1])
    return gate


def fold_for_its_own_target(gate, singles=("rz", "sx")):
    target = Target.from_configuration(list(singles), 2)
    target.add_instruction(gate)
    circuit = QuantumCircuit(2)
    circuit.append(gate, [1, 0])
    return circuit, folded(circuit, Folding(5), target, fenced=True), target


def aer(error, label="cx"):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, label)
    return SamplerV2(seed=1, options={"backend_options": {"noise_model": model}})


@pytest.mark.parametrize("singles", [("rz", "sx"), ("rz", "r"), ("u",)])
@pytest.mark.parametrize(
    "gate",
    [
        *(library.CZGate(), library.ECRGate(), library.iSwapGate(), library.DCXGate()),
        *(library.CSGate(), library.CSXGate(), library.CPhaseGate(ANGLE), library.RXXGate(ANGLE)),
        *(library.RZZGate(0.3), library.RZXGate(ANGLE), library.XXPlusYYGate(ANGLE, 0.2)),
        custom(library.XXPlusYYGate(np.pi / 2).to_matrix()),
        custom(library.iSwapGate().to_matrix() @ library.CPhaseGate(np.pi / 6).to_matrix()),
    ],
    ids=lambda gate: gate.name,
)
def test_a_fold_takes_two_more_of_the_native_gate(gate, singles):
    circuit, result, target = fold_for_its_own_target(gate, singles)
    assert first_unsupported(result, target) is None
    assert result.num_nonlocal_gates() == result.count_ops()[gate.name] == 5
    before, after = (c.assign_parameters([0.9] * c.num_parameters) for c in (circuit, result))
    assert Operator(after).equiv(before)


def test_a_gate_that_no_single_gate_undoes_is_refused():
    with pytest.raises(ValueError, match="undo the gate native"):
        fold_for_its_own_target(custom(random_unitary(4, seed=1)))


def test_level_2_on_iswap():
    backend = StandIn(gate=library.iSwapGate(), gate_error=0.04)
    data = estimate(ghz(2), "XX", sampler=backend, resilience_level=2).data
    assert data.evs_noise_factors[0] < 0.95
    assert_right(data.evs, data.stds, 1)


def test_factors_near_1_on_one_gate():
    options = {"resilience": {"zne": {"noise_factors": (1, 1.1, 1.2)}}, **UNTWIRLED}
    sampler = aer(depolarizing_error(0.05, 2))
    result = estimate(
        ghz(2), "ZZ", sampler=sampler, resilience_level=2, options=options, default_shots=10**6
    )
    expected = 0.95 * (1 + np.array([0, 0.05, 0.1]) * (0.95**2 - 1))
    assert_right(result.data.evs_noise_factors, result.data.stds_noise_factors, expected)
    assert_right(result.data.evs, result.data.stds, 1)


def test_factors_are_reported_as_realised_and_must_differ():
    def run(*factors):
        options = {"resilience": {"zne": {"noise_factors": factors}}}
        return estimate(ghz(2), "ZZ", resilience_level=2, options=options)

    assert run(1, 1.51).metadata["noise_factors"].tolist() == [1, 1.5]
    with pytest.raises(ValueError, match="cannot tell the noise factors"):
        run(1, 1.01)


@pytest.mark.parametrize(
    "gate",
    [
        library.CXGate(label="noisy"),
        library.CZGate(label="noisy"),
        library.UnitaryGate(library.CXGate().to_matrix(), label="noisy"),
        library.iSwapGate(label="noisy"),
        library.RZZGate(ANGLE, label="noisy"),
        ghz(2).to_gate(label="noisy"),
    ],
    ids=lambda gate: gate.name,
)
def test_noise_tied_to_a_label_stays_with_its_gate(gate):
    circuit = QuantumCircuit(2)
    for _ in range(3):
        circuit.append(gate, [0, 1])
    if not circuit.parameters:  # Back to 00, by a gate without noise.
        circuit.unitary(Operator(circuit).adjoint(), [0, 1])
    values, sampler = [0.4] * circuit.num_parameters, aer(depolarizing_error(0.05, 2), "noisy")
    plain = estimate(circuit, "ZZ", values, sampler=sampler).data
    assert_right(plain.evs, plain.stds, 0.95**3)
    data = estimate(circuit, "ZZ", values, sampler=sampler, resilience_level=2).data
    assert_right(data.evs_noise_factors, data.stds_noise_factors, 0.95 ** np.array([3, 9, 15]))
    assert_right(data.evs, data.stds, 1)


def test_control_flow_is_folded_and_twirled_on_a_target_that_has_it():
    backend = GenericBackendV2(3, seed=1, noise_info=False)
    backend.target.add_instruction(IfElseOp, name="if_else")
    circuit = QuantumCircuit(3, 1)
    circuit.x([0, 2])
    circuit.measure(2, 0)
    with circuit.if_test((0, 1)):
        circuit.cx(0, 1)
    sampler = aer(depolarizing_error(0.08, 2))
    options = {"sampler": sampler, "target": backend, "default_shots": 8000}
    data = estimate(circuit, "IZI", resilience_level=2, **options).data
    assert_right(data.evs_noise_factors, data.stds_noise_factors, -(0.92 ** np.array([1, 3, 5])))
    assert_right(data.evs, data.stds, -1)


def test_runtimes_fields_hold_each_fit_at_each_factor():
    circuit = ghz(2)
    circuit.cx([0] * 4, [1] * 4)
    options = {"sampler": aer(depolarizing_error(0.04, 2)), "resilience_level": 2}
    data = estimate(circuit, [["ZZ"], ["ZI"]], options=UNTWIRLED, **options).data
    assert data.evs_extrapolated.shape == data.stds_extrapolated.shape == (2, 1, 2, 4)
    (curve, line), (curve_stds, _) = data.evs_extrapolated[0, 0], data.stds_extrapolated[0, 0]
    assert (curve[0], curve_stds[0]) == (data.evs[0, 0], data.stds[0, 0])
    assert_right(curve, curve_stds, 0.96 ** (5 * np.array([0, 1, 3, 5])))
    assert np.diff(line) / [1, 2, 2] == pytest.approx([line[1] - line[0]] * 3)
    assert_right(data.evs_extrapolated[1, 0, 0], data.stds_extrapolated[1, 0, 0], 0)
    alone = estimate(circuit, "ZI", options=UNTWIRLED, **options).data
    assert np.isnan(alone.evs_extrapolated[0]).all()  # No signal, and no rate to borrow.
    np.testing.assert_array_equal(data.ensemble_stds_noise_factors, data.stds_noise_factors)
    shown = {"resilience": {"zne": {"extrapolated_noise_factors": [2]}}, **UNTWIRLED}
    data = estimate(circuit, "ZZ", options=shown, **options).data
    assert_right(data.evs_extrapolated[0], data.stds_extrapolated[0], [0.96**10])


def test_the_ensemble_error_leaves_out_the_scatter_between_twirls():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cz(0, 1)
    sampler = aer(coherent_unitary_error(library.RZZGate(0.8).to_matrix()), "cz")
    twirled = {"twirling": {"enable_gates": True}}
    data = estimate(circuit, "IY", sampler=sampler, options=twirled).data
    # The survey's few twirls have a mean of their own, which moves its binomial variance.
    assert data.ensemble_standard_error == pytest.approx(np.sqrt((1 - data.evs**2) / 2**14), 0.03)
    assert data.stds > 5 * data.ensemble_standard_error
    plain = estimate(circuit, "IY", sampler=sampler).data
    assert plain.ensemble_standard_error == plain.stds


def turning(angle):
    return coherent_unitary_error(
        np.cos(angle) * np.eye(4) - 1j * np.sin(angle) * Operator.from_label("IY").data
    )


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:The counts do not fit")
def test_amplitude_intervals_allow_for_shots_that_share_a_twirl():
    circuit, runs = QuantumCircuit(2), 25
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    estimator = OrthogonalizedAmplitudeEstimation(
        [1], aer(turning(0.1)), shots=20_000, twirling=True
    )
    results = [estimator.estimate(EstimationProblem(circuit, [1])) for _ in range(runs)]
    assert {sum(counts.values()) for counts in results[0].circuit_results} == {20_000}
    scatter = np.std([each.estimation for each in results], ddof=1)
    assert scatter / np.mean([each.std for each in results]) < 1 + SIGMAS / np.sqrt(2 * runs)


@pytest.mark.full
def test_fidelity_error_bars_allow_for_shots_that_share_a_twirl():
    model, state, runs = NoiseModel(), QuantumCircuit(3), 200
    model.add_all_qubit_quantum_error(turning(0.4), "cx")
    state.h(0)
    ideal = state.copy()
    ideal.cx([0, 1, 0], [1, 0, 1])
    options = {"method": "schmidt", "partition": [2], "extrapolation": False, "twirling": True}
    estimator = CutFidelityEstimator(AerSimulator(noise_model=model, seed_simulator=1), **options)
    result = estimator.run([state] * runs, [ideal] * runs).result()
    values, stds = np.array(result.raw_fidelities), [each["std"] for each in result.metadata]
    assert values.std() > 3 * 0.5 / np.sqrt(2**14)
    assert_calibrated(values, stds, values.mean())
    assert not estimator.plan(state, ideal, epsilon=0.1, delta=0.1).is_guaranteed


def test_a_backends_own_translation_plugin_is_used():
    backend = StandIn()
    backend.get_translation_stage_plugin = lambda: "no such plugin"
    with pytest.raises(Exception, match="no such plugin"):
        XBMEstimator(backend).run([(ghz(2), "ZZ")])
