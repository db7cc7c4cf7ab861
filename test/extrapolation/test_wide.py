"""Level 2 term by term, on the wide stand-in."""

from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import DensityMatrix, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.noise import coherent_unitary_error, depolarizing_error, pauli_error

from benchmarks.stand_ins.wide import LINE, WideDevice, WideSampler, tile_chances
from benchmarks.xbm import wide_problems as problems
from qiskit_xtools import XBMEstimator, extrapolate

from ..support import RUNS, SIGMAS, Recorder, assert_calibrated, estimate, tridiagonal
from ..xbm.test_extrapolation import UNTWIRLED, long_bell, noisy

device = cache(WideDevice)


def run(problem, on=None, shots=40_000, seed=1, **zne):
    options = {**UNTWIRLED, "resilience": {"zne": zne}}
    sampler = WideSampler(on or device(), seed)
    arguments = {"options": options, "resilience_level": 2, "default_shots": shots, "seed": seed}
    result = estimate(problem.circuit, problem.observables, sampler=sampler, **arguments)
    assert result.metadata["shots"] == sampler.shots <= 1.02 * shots
    return result


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def is_covered(result, exact):
    return abs(result.data.evs - exact) <= 2 * result.data.stds + result.metadata["remaining_bias"]


def test_the_stand_ins_tiles_agree_with_a_density_matrix():
    circuit, on = problems.kicked_ising(6, 2, 0.7).on(device()).circuit, device()
    ((wires, chances),) = tile_chances(list(on.steps(circuit, 1)))
    state = DensityMatrix.from_label("0" * 6)
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        error, size = on.target[step.name][qubits].error, 2 ** len(qubits)
        noise = depolarizing_error(error * size / (size - 1), len(qubits)).to_quantumchannel()
        places = list(map(wires.index, qubits))
        state = state.evolve(step.operation, places).evolve(noise, places)
    np.testing.assert_allclose(chances, state.probabilities(), atol=1e-12)


def test_its_two_simulators_agree():
    pytest.importorskip("stim")
    on, circuit = device(), problems.kicked_ising(6, 9, 0).on(device()).circuit
    ((wires, chances),) = tile_chances(list(on.steps(circuit, 1)))
    drawn = on.source(circuit)(10**5, np.random.default_rng(1))[:, wires]
    assert (~drawn).all(axis=1).mean() == pytest.approx(chances[0], abs=SIGMAS * 0.5 / 10**2.5)


def test_terms_with_different_rates_are_each_exact():
    """The closed form is that of each CNOT's depolarising."""
    circuit = long_bell(1).tensor(long_bell(21))
    terms = SparsePauliOp(["ZZII", "IIZZ", "IIII"], [1, -2, 3])
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    result = estimate(circuit, terms, resilience_level=2, default_shots=2**19, **options)
    assert abs(result.data.evs - 2) < SIGMAS * result.data.stds < 0.1
    factors = np.array([0, *result.metadata["noise_factors"]])
    curve, stds = result.data.evs_extrapolated[0], result.data.stds_extrapolated[0]
    assert (abs(curve - (3 + 0.97**factors - 2 * 0.97 ** (21 * factors))) < SIGMAS * stds).all()


def test_dephasing_that_only_one_term_feels():
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.cx([0] * 7, [1] * 7)
    circuit.rz(Parameter("unused"), 0)
    options = {"sampler": noisy(pauli_error([("IZ", 0.04), ("II", 0.96)])), "options": UNTWIRLED}
    observables = [["ZZ"], ["IZ"], ["ZI"], ["XX"]]
    result = estimate(circuit, observables, np.zeros((8, 1)), resilience_level=2, **options)
    assert is_covered(result, np.sin(0.4))[-1].sum() >= 7


def test_projectors_complex_weights_and_any_unit():
    circuit = long_bell(7)
    circuit.ry(0.9, 0)
    state = Statevector(circuit)
    observables = [SparseObservable("00"), SparsePauliOp(["ZZ", "ZX"], [1e150j, 2e150])]
    exact = [state.probabilities()[0], state.expectation_value(observables[1])]
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    result = estimate(circuit, observables, resilience_level=2, readout_mitigation=True, **options)
    assert (abs(result.data.evs - exact) < SIGMAS * result.data.stds).all()
    assert (result.data.stds < [0.02, 1e149]).all()


def test_a_value_stays_within_its_range():
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    circuit = long_bell(7)
    circuit.rz(Parameter("unused"), 0)
    arguments = {"resilience_level": 2, "default_shots": 1024, **options}
    evs = estimate(circuit, {"ZZ": 2, "II": 1}, np.zeros((12, 1)), **arguments).data.evs
    assert evs.max() == 3 > evs.min()


def test_factors_follow_the_light_cone_and_not_the_whole_circuit():
    def factors(problem):
        return run(problem.on(device()), shots=8192).metadata["noise_factors"].tolist()

    assert factors(problems.kicked_ising(84, 2, 0.3)) == [1, 3, 5]  # It has 280 gates.
    assert factors(problems.kicked_ising(6, 28, 0.2)) == [1, 1.5, 2]  # And so has this.


@pytest.mark.full
def test_a_wide_energy_loses_most_of_its_bias():
    problem = problems.heisenberg(30, 4, seed=2)
    result = run(problem.on(device()))
    assert is_covered(result, problem.exact).all()
    assert rms(result.data.evs - problem.exact) < 0.15 * rms(
        result.data.evs_noise_factors[:, 0] - problem.exact
    )


@pytest.mark.full
def test_the_error_bar_of_a_sum_carries_covariances_and_the_calibration():
    """The terms are equal shot by shot, so their errors add up, and so do the calibration's."""
    circuit = QuantumCircuit(4)
    circuit.ry(1, 0)
    circuit.cx([0, 1, 2] + [2, 0] * 4, [1, 2, 3] + [3, 1] * 4)
    terms = [problems.paulis(4, [("Z", [qubit], 1) for qubit in range(4)])]
    on = WideDevice(readout_error=0.08)
    compiled = generate_preset_pass_manager(0, on, initial_layout=LINE[:4]).run(circuit)
    problem = problems.WideProblem(compiled, [terms[0].apply_layout(compiled.layout)], 0)
    runs = [run(problem, on, 2**13, seed).data for seed in range(RUNS)]
    assert_calibrated([r.evs[0] for r in runs], [r.stds[0] for r in runs], 4 * np.cos(1))


@pytest.mark.full
def test_a_twin_is_run_where_it_helps():
    uneven = WideDevice(unevenness=0.5)
    deep = problems.kicked_ising(18, 14, 0.15).on(uneven)
    on, off = (run(deep, uneven, 200_000, reference=each) for each in ("auto", False))
    assert (on.metadata["reference_share"] == 1).all()
    assert not off.metadata["reference_share"].any()
    assert rms(on.data.evs - deep.exact) < 0.5 * rms(off.data.evs - deep.exact)
    assert is_covered(on, deep.exact).all()
    shallow = problems.kicked_ising(6, 3, 0.15).on(uneven)
    assert not run(shallow, uneven).metadata["reference_share"].any()
    assert run(shallow, uneven, reference=True).metadata["reference_share"].all()


def kicks(steps):
    circuit, angle = QuantumCircuit(3), Parameter("angle")
    for _ in range(steps):
        circuit.rx(angle, range(3))
        circuit.rzz(-0.9, [0, 1], [1, 2])
    return circuit


def test_the_users_own_twin(tmp_path):
    on = WideDevice(gate_error=0.01, unevenness=0.8, seed=3)
    compiled = generate_preset_pass_manager(1, on, initial_layout=LINE[:3]).run(kicks(7))
    z = SparsePauliOp("IZI")
    exact = Statevector(kicks(7).assign_parameters([0.1])).expectation_value(z).real
    problem = problems.WideProblem(
        compiled.assign_parameters([0.1]), [z.apply_layout(compiled.layout)], exact
    )
    twin = compiled.assign_parameters([0]), QuantumCircuit(compiled.num_qubits)
    on_twin, off = (run(problem, on, 2**19, reference=each) for each in (twin, False))
    assert abs(on_twin.data.evs - exact) < 0.3 * abs(off.data.evs - exact)
    options = {**UNTWIRLED, "resilience": {"zne_mitigation": True, "zne": {"reference": twin}}}
    first, again = (
        estimate(*problem[:2], sampler=sampler, options=options, checkpoint=tmp_path)
        for sampler in (WideSampler(on, 1), WideSampler(on, 2))
    )
    assert first.data.evs == again.data.evs


@pytest.mark.parametrize(
    ("reference", "error", "message"),
    [
        ("mirror", TypeError, "must be 'auto'"),
        (kicks(1), ValueError, "unbound"),
        (kicks(1).assign_parameters([0.3]), ValueError, "Pass a pair"),
        ((QuantumCircuit(2), QuantumCircuit(3)), ValueError, "same number"),
        (QuantumCircuit(3), ValueError, "has 3 qubits"),
        (long_bell(3), ValueError, "same two-qubit gates"),
    ],
)
def test_a_bad_twin_is_refused_before_a_shot(reference, error, message):
    sampler = Recorder(noisy(depolarizing_error(0.03, 2)))
    options = {"resilience_level": 2, "resilience": {"zne": {"reference": reference}}}
    with pytest.raises(error, match=message):
        estimate(long_bell(5), "ZZ", sampler=sampler, options=options)
    assert not sampler.jobs


@pytest.mark.parametrize("observable", [tridiagonal(2), "XZ"], ids=["matrix", "vanishing"])
def test_a_twin_that_cannot_be_used_is_reported(observable):
    circuit = long_bell(3)
    circuit.ry(0.6, 1)
    options = {**UNTWIRLED, "resilience_level": 2, "resilience": {"zne": {"reference": True}}}
    with pytest.warns(UserWarning, match="No reference circuit"):
        estimate(circuit, observable, sampler=noisy(depolarizing_error(0.03, 2)), options=options)


def test_the_qubits_whose_signal_is_gone_are_named():
    circuit = long_bell(61).tensor(long_bell(1))
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    with pytest.warns(UserWarning, match="on qubits 2, 3 is too far gone"):
        result = estimate(circuit, ["IIZZ", "ZZII"], resilience_level=2, **options)
    assert is_covered(result, 1).all()


def test_the_public_fit_is_the_estimators():
    circuit = long_bell(7)
    circuit.ry(0.9, 0)
    options = {"sampler": noisy(depolarizing_error(0.03, 2)), "options": UNTWIRLED}
    result = estimate(circuit, "ZZ", resilience_level=2, **options)
    data, factors = result.data, result.metadata["noise_factors"]
    found = extrapolate(factors, data.evs_noise_factors, data.stds_noise_factors)
    np.testing.assert_allclose([found.values, found.stds], [data.evs, data.stds], rtol=0.02)


@pytest.mark.parametrize("shots", [2**13, 2**17])
def test_twirls_follow_their_scatter_and_not_the_shots(shots):
    def twirls(error):
        circuit = QuantumCircuit(2)
        circuit.h([0, 1])
        circuit.cz([0] * 4, [1] * 4)
        sampler, options = Recorder(noisy(error, ["cz"])), {"twirling": {"enable_gates": True}}
        service = {"queues": False, "max_shots": None}
        estimator = XBMEstimator(sampler, options, default_shots=shots, seed=1, service=service)
        estimator.run([(circuit, ["XI", "IX", "XX"])]).result()
        return sum(map(len, sampler.jobs))

    assert twirls(depolarizing_error(0.05, 2)) <= 48
    assert twirls(coherent_unitary_error(RZZGate(0.3).to_matrix())) >= 128
