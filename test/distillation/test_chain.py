"""The locally purified chain: its algebra against dense matrices, then fits under noise."""

import json
from functools import cache, reduce
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    entropy,
    partial_trace,
    state_fidelity,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import depolarizing_error

from benchmarks.distillation.chain_problems import NoisyChain, kicked_ising, random_bricks
from benchmarks.distillation.chains import SERVICE, distilled, in_the_eigenvector
from qiskit_xtools import (
    MatrixOperator,
    MatrixProductDensityMatrix,
    NeuralDistillationEstimator,
    PauliMeasurements,
    TrainingHistory,
    circuit_to_mps,
)
from qiskit_xtools.distillation.chain import Products, _checks, _fit, order_of
from qiskit_xtools.distillation.chain._eigenvector import dominant
from qiskit_xtools.distillation.chain._likelihood import PAULIS, Likelihood
from qiskit_xtools.distillation.chain._purified import Purified
from qiskit_xtools.distillation.data import shots_of
from qiskit_xtools.operators import coerce_observable

from ..support import Recorder, dense_terms, entangled, ghz, random_matrix, random_terms

seeds = st.integers(0, 2**31)


def random_chain(width, seed, noise=0.25):
    tensors = np.random.default_rng(seed).normal(size=(width, 3, 2, 2, 3, 2)) @ [1, 1j]
    tensors[:, :, :, 1] *= noise
    tensors[-1, ..., 1:] *= noise
    return tensors / 3


def dense(tensors):
    """With site 0 as the lowest bit."""
    whole, width = reduce(lambda a, b: np.tensordot(a, b, 1), tensors)[0], len(tensors)
    rows = whole.transpose(*range(2 * width - 2, -1, -2), *range(1, 2 * width, 2), 2 * width)
    matrix = rows.reshape(2**width, -1) @ rows.reshape(2**width, -1).conj().T
    return matrix / matrix.trace()


def held(tensors, order=None):
    order = range(len(tensors)) if order is None else order
    return MatrixProductDensityMatrix(tensors, order, TrainingHistory((), ()), True)


def measured(state, shots, seed=0, bases=81):
    rng, counts = np.random.default_rng(seed), {}
    for letters in rng.choice(list("XYZ"), (bases, state.num_qubits)):
        turn = QuantumCircuit(state.num_qubits)
        for qubit, letter in enumerate(letters):
            turn.rz(-np.pi / 2 * (letter == "Y"), qubit)
            turn.ry(-np.pi / 2 * (letter != "Z"), qubit)
        drawn = rng.multinomial(shots // bases, state.evolve(turn).probabilities())
        counts["".join(letters[::-1])] = dict(enumerate(drawn))
    return PauliMeasurements.from_counts(counts)


@given(seeds, st.integers(1, 4))
def test_the_likelihood_and_its_gradient(seed, width):
    rng, tensors = np.random.default_rng(seed), random_chain(width, seed, 1)
    flips, codes = rng.uniform(0, 0.1, (width, 2)), rng.integers(6, size=(width, 9), dtype=np.uint8)

    def effect(site, code):
        true = [(np.eye(2) + sign * PAULIS[1 + code // 2]) / 2 for sign in (1, -1)]
        bit = code % 2
        return (1 - flips[site, bit]) * true[bit] + flips[site, 1 - bit] * true[1 - bit]

    def logs(point):
        wholes = (reduce(np.kron, list(map(effect, range(width), shot))[::-1]) for shot in codes.T)
        return np.log([np.trace(dense(point) @ whole).real for whole in wholes])

    np.testing.assert_allclose(Likelihood(flips).logs(tensors, codes), logs(tensors), atol=1e-4)
    step = 1e-6 * random_chain(width, seed + 1, 1)
    mean, gradient = Likelihood(flips).gradient(tensors, codes)
    assert mean == pytest.approx(logs(tensors).mean(), abs=1e-4)
    change = logs(tensors + step).mean() - logs(tensors).mean()
    assert np.vdot(gradient, step).real == pytest.approx(change, abs=1e-9)


def test_a_long_chain_neither_overflows_nor_vanishes():
    tensors = np.zeros((400, 1, 2, 2, 1), dtype=complex)
    tensors[:, 0, :, :, 0] = np.diag([3, 0.3])
    codes = np.array([[0, 1, 2]] * 400, dtype=np.uint8)
    exact = 400 * np.log([100 / 101, 1 / 101, 1 / 2])
    np.testing.assert_allclose(Likelihood(np.zeros((400, 2))).logs(tensors, codes), exact, 1e-4)


@given(seeds)
def test_values_in_the_state_its_square_and_its_eigenvector(seed):
    tensors, order = random_chain(5, seed, 0.1), np.random.default_rng(seed).permutation(5)
    chain, matrix = Purified.of(tensors), held(tensors, order).to_density_matrix().data
    given = [
        random_terms(5, 6, seed, hermitian=False),
        SparseObservable.from_list([("0+IrZ", 2), ("I1-Il", 1j)]),
        MatrixOperator(random_matrix(5, seed, 0.05)),
        MatrixOperator(scipy.sparse.csr_array(random_matrix(2, seed))).apply_layout([3, 1], 5),
    ]
    matrices = [dense_terms(given[0]), SparsePauliOp.from_sparse_observable(given[1]).to_matrix()]
    matrices += [each.to_matrix() for each in given[2:]]
    products = Products.of(list(map(coerce_observable, given)), range(5))
    top = np.linalg.eigh(matrix)[1][:, -1]
    for state, exact, tolerance in [
        (chain, matrix, 1e-4),
        (chain.squared, matrix @ matrix / np.trace(matrix @ matrix), 1e-3),
        (dominant(chain), np.outer(top, top.conj()), 0.01),  # Its bond is that of the chain.
    ]:
        wanted = [np.trace(exact @ each) for each in matrices]
        np.testing.assert_allclose(products.means(state, order), wanted, atol=5 * tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_what_the_model_gives(seed):
    tensors, circuit = random_chain(5, seed, 0.05), entangled(5, seed)
    model, state = held(tensors), DensityMatrix(dense(tensors))
    assert model.to_density_matrix() == state
    assert model.reduced_state([4, 1]) == partial_trace(state, [0, 2, 3]).reverse_qargs()
    assert model.purity() == pytest.approx(state.purity().real)
    turned = held(tensors, [2, 0, 4, 1, 3])
    exact = state_fidelity(turned.to_density_matrix(), Statevector(circuit), validate=False)
    for target in circuit, circuit_to_mps(circuit), Statevector(circuit):
        assert turned.fidelity(target) == pytest.approx(exact, abs=1e-6)
    top = Statevector(np.linalg.eigh(state.data)[1][:, -1])
    entropies = [entropy(partial_trace(top, range(cut))) for cut in range(1, 5)]
    np.testing.assert_allclose(model.entanglement_profile(), entropies, atol=0.01)


def test_the_checks_predict_pairs_and_triples():
    tensors = random_chain(4, 1, 1)
    (pairs, triples), state = _checks._predicted(tensors), DensityMatrix(dense(tensors))
    assert pairs[4 * 0 + 2, 4 * 3 + 3] == pytest.approx(
        state.expectation_value(SparsePauliOp("YIIX"))
    )
    assert pairs[0, 4 * 2 + 1] == pytest.approx(state.expectation_value(SparsePauliOp("IZII")))
    assert triples[9 + 3 * 1 + 2, 0] == pytest.approx(
        state.expectation_value(SparsePauliOp("ZYXI"))
    )


def test_direct_values_and_their_errors():
    counts = {"ZZ": {"00": 30, "11": 10}, "XZ": {"00": 10, "01": 10}}
    shots = shots_of(PauliMeasurements.from_counts(counts))

    def direct(*observables):
        return Products.of(list(map(coerce_observable, observables)), range(2)).direct(shots)

    values, stds = direct("IZ", "ZI", "YI")
    np.testing.assert_allclose(values, [1 / 3, 1 / 2, np.nan])
    np.testing.assert_allclose(stds, np.sqrt([8 / 9 / 60, 3 / 4 / 40, np.nan]))
    shares = np.array([2 / 3 / 60 + 1 / 2 / 40, -4 / 3 / 60 - 3 / 2 / 40, 2 / 3 / 60, -4 / 3 / 60])
    values, stds = direct({"IZ": 1, "ZI": 1, "II": 3})
    np.testing.assert_allclose([*values, *stds], [23 / 6, np.sqrt(shares**2 @ [30, 10, 10, 10])])


def test_the_order_comes_from_a_circuit_or_a_coupling_map():
    line, circuit = [3, 0, 4, 1, 2], QuantumCircuit(5)
    circuit.cz(line[:-1], line[1:])
    for source in circuit, CouplingMap(list(pairwise(line))), line:
        assert order_of(source, range(5)) in (line, line[::-1])
    with pytest.raises(ValueError, match="each of the 5"):
        order_of([0, 1, 1, 2, 3], range(5))
    with pytest.raises(TypeError, match="order must be"):
        order_of("line", range(5))


@cache
def noisy_state():
    circuit = QuantumCircuit(7)
    for step in kicked_ising(7, 1, 2).data:
        circuit.append(step)
        if len(step.qubits) == 2:
            circuit.append(depolarizing_error(0.05, 2).to_quantumchannel(), step.qubits)
    return DensityMatrix(circuit)


def test_a_fit_is_saved_and_resumed(tmp_path, monkeypatch):
    data, options = measured(noisy_state(), 40_000), {"checkpoint": tmp_path / "steps", "seed": 1}
    climb, labels = _fit.climb, []

    def interrupted(*arguments):
        labels.append(arguments[0].shape)
        if len(labels) == 3:
            raise KeyboardInterrupt
        return climb(*arguments)

    monkeypatch.setattr(_fit, "climb", interrupted)
    with pytest.raises(KeyboardInterrupt):
        MatrixProductDensityMatrix.fit(data, **options)
    model = MatrixProductDensityMatrix.fit(data, **options)
    assert labels[3] == labels[2]
    assert model.converged
    assert model.purity() == pytest.approx(noisy_state().purity().real, abs=0.05)
    assert (
        state_fidelity(model.reduced_state([2, 3]), partial_trace(noisy_state(), [0, 1, 4, 5, 6]))
        > 0.98
    )
    model.save(path := tmp_path / "chain.json")
    again = MatrixProductDensityMatrix.load(path)
    assert (again.purity(), again.history, again.order) == (
        model.purity(),
        model.history,
        model.order,
    )
    for change, message in ({"version": 2}, "Upgrade"), ({"order": [0]}, "damaged"):
        (other := tmp_path / "other.json").write_text(
            json.dumps(json.loads(path.read_text()) | change)
        )
        with pytest.raises(ValueError, match=message):
            MatrixProductDensityMatrix.load(other)


@pytest.mark.full
@pytest.mark.parametrize("method", ["eigenvector", "sampled"])
def test_analyze_distils_wide_data(method):
    matrix, terms = noisy_state().data, NoisyChain(QuantumCircuit(7), 0).observables
    top = np.linalg.eigh(matrix)[1][:, -1]
    state = np.outer(top, top.conj()) if method == "eigenvector" else matrix @ matrix
    exact = [np.trace(state @ each.to_matrix()).real / state.trace().real for each in terms]
    estimator = NeuralDistillationEstimator(method=method, model="chain", seed=1)
    result = estimator.analyze(measured(noisy_state(), 80_000), terms)
    assert 0.4 < np.sqrt(np.mean(((result.data.evs - exact) / result.data.stds) ** 2)) < 1.4
    assert result.data.stds.max() < 0.03


@pytest.mark.full
def test_a_wide_noisy_chain_loses_its_bias_with_true_error_bars():
    problem = NoisyChain(random_bricks(70, 2, 3), 0.05)
    (result, _, warned), exact = distilled(problem), in_the_eigenvector(problem)
    assert not warned
    assert set(result.metadata["model"]) == {"chain"}
    assert result.metadata["shots"] == 10**5
    errors, raw = result.data.evs - problem.ideal, result.metadata["raw_evs"] - problem.ideal
    assert np.linalg.norm(errors) < np.linalg.norm(raw) / 4
    assert 0.9 <= np.mean(abs(result.data.evs - exact) <= 1.96 * result.data.stds) <= 0.99


def test_the_stand_in_agrees_with_a_density_matrix():
    problem = NoisyChain(kicked_ising(7, 1, 2), 0.05)
    square = noisy_state().data @ noisy_state().data
    exact = [np.trace(square @ each.to_matrix()).real for each in problem.observables]
    np.testing.assert_allclose(problem.two_copies, exact / square.trace().real, atol=1e-4)
    top = Statevector(np.linalg.eigh(square)[1][:, -1].copy())
    exact = [top.expectation_value(each).real for each in problem.observables]
    np.testing.assert_allclose(in_the_eigenvector(problem), exact, atol=2e-3)


def test_a_narrow_ring_is_found_though_its_ends_are_far_apart():
    ring = QuantumCircuit(7)
    ring.h(range(7))
    ring.cz(range(7), [*range(1, 7), 0])
    model = MatrixProductDensityMatrix.fit(measured(Statevector(ring), 16_000), seed=1)
    assert model.fidelity(ring) > 0.97


def branches(width, block, angle):
    circuit = QuantumCircuit(width)
    for first in range(0, width, block):
        circuit.ry(angle, first)
        circuit.cx(range(first, first + block - 1), range(first + 1, first + block))
    return circuit


@pytest.mark.full
def test_a_weak_branch_of_five_qubits_is_not_taken_for_noise():
    problem = NoisyChain(branches(15, 5, 0.4), 0.02)
    result, _, warned = distilled(problem, shots=50_000)
    assert not warned
    assert np.sqrt(np.mean((result.data.evs - problem.ideal) ** 2)) < 0.02


@pytest.mark.parametrize("is_white", [False, True])
def test_a_branch_that_the_eigenvector_loses_is_told_from_white_noise(is_white):
    tensors = np.zeros((7, 2, 2, 2, 2), dtype=complex)
    tensors[:, 0, 0, 0, 0] = 1
    tensors[1:, 1, :, :, 1] = np.eye(2) / np.sqrt(2) if is_white else np.diag([0, 1])
    tensors[0, 0, :, :, 1] = 0.3 * tensors[1, 1, :, :, 1]
    data = measured(held(tensors).to_density_matrix(), 40_000, bases=243)
    chain, trainer = Purified.of(tensors), _fit.ChainTrainer(shots_of(data), list(range(7)))
    assert _checks.verdict(trainer, tensors, chain, dominant(chain)).doubt == (not is_white)


def test_bases_that_are_all_alike_or_too_few_shots_warn():
    zeros = {"Z" * 3: {"000": 800}, **{3 * p: dict.fromkeys(range(8), 100) for p in "XY"}}
    with pytest.warns(UserWarning, match="undetermined"):
        assert not MatrixProductDensityMatrix.fit(PauliMeasurements.from_counts(zeros)).converged
    with pytest.warns(UserWarning, match="under 1,000 shots"):
        MatrixProductDensityMatrix.fit(measured(Statevector(ghz(2)), 500), seed=1)


def test_the_model_refuses_what_does_not_fit_it():
    model, data = held(random_chain(3, 1)), measured(Statevector(ghz(2)), 500)
    with pytest.raises(ValueError, match="order has 3 qubits"):
        MatrixProductDensityMatrix.fit(data, order=CouplingMap.from_line(3))
    with pytest.raises(ValueError, match="distinct numbers below 3"):
        model.reduced_state([1, 3])
    with pytest.raises(ValueError, match="must have 3 qubits"):
        model.fidelity(ghz(2))
    (noisy := ghz(3)).append(depolarizing_error(0.1, 1).to_quantumchannel(), [0])
    with pytest.raises(ValueError, match="only gates"):
        model.fidelity(noisy)


def far_pairs():
    circuit = QuantumCircuit(14)
    circuit.h(range(7))
    circuit.cx(range(7), range(7, 14))
    return Statevector(circuit)


@pytest.mark.full
@pytest.mark.parametrize(
    ("state", "message"),
    [
        (far_pairs, "does not explain its data"),
        (lambda: Statevector(ghz(12)), "as a GHZ state does"),
        (lambda: Statevector(branches(14, 14, 0.5)), "as a GHZ state does"),
        (lambda: DensityMatrix(np.eye(2**7) / 2**7), "No eigenvector dominates"),
    ],
)
def test_what_cannot_be_trusted_warns_and_widens_the_error_bar(state, message):
    data = measured(state(), 20_000)
    with pytest.warns(UserWarning, match=message):
        result = NeuralDistillationEstimator(seed=1).analyze(data, "X" * data.num_qubits)
    assert result.data.stds > 0.3


@pytest.mark.full
def test_the_circuit_orders_the_chain_and_a_checkpoint_keeps_its_fits(tmp_path):
    circuit = QuantumCircuit(8)
    circuit.h(range(4))
    circuit.cx(range(4), range(4, 8))
    estimator = NeuralDistillationEstimator(seed=1, checkpoint=tmp_path, resamples=4)
    result = estimator.run([(circuit, ["IIIXIIIX", "YIIIYIII"])]).result()[0]
    np.testing.assert_allclose(result.data.evs, [1, -1], atol=0.02)
    assert (
        len(list((tmp_path / "fits").iterdir())) >= 3 + 1 + 4
    )  # Sizes, the finish, and the parts.


@pytest.mark.parametrize(
    ("options", "observable", "message"),
    [
        ({"default_shots": 60}, "Z" * 9, "at least 64"),
        ({"max_non_z_sites": 2}, "Z" * 9, "random bases"),
        ({"copies": 3}, "Z" * 9, "1 or 2 copies"),
        ({"num_hidden": 3}, "Z" * 9, "Boltzmann machine"),
        ({}, np.ones((512, 512)), "entries of a matrix"),
    ],
)
def test_bad_input_is_refused_before_a_shot(options, observable, message):
    sampler = Recorder(None)
    with pytest.raises(ValueError, match=message):
        NeuralDistillationEstimator(sampler, model="chain", service=SERVICE, **options).run(
            [(ghz(9), observable)]
        )
    assert not sampler.jobs


def test_a_file_of_format_1_opens():
    model = MatrixProductDensityMatrix.load(Path(__file__).parent / "stored" / "chain-1.json")
    assert model.fidelity(ghz(2)) > 0.99
    assert (model.order, model.converged) == ((0, 1), True)


def test_a_fit_uses_the_calibration_that_its_data_carry():
    shots, error = 10_000, 0.1
    zeros = {basis: 1 - error if basis == "Z" else 1 / 2 for basis in "XYZ"}
    counts = {
        first + second: {
            f"{a}{b}": round(shots * abs(a - zeros[first]) * abs(b - zeros[second]))
            for a in (0, 1)
            for b in (0, 1)
        }
        for first in "XYZ"
        for second in "XYZ"
    }
    data = PauliMeasurements.from_counts(counts)
    data._readout = {  # As from_experiment keeps it.
        "00": {"00": 8100, "01": 900, "10": 900, "11": 100},
        "11": {"11": 8100, "01": 900, "10": 900, "00": 100},
    }
    model = MatrixProductDensityMatrix.fit(data, seed=1)
    assert model.to_density_matrix().expectation_value(SparsePauliOp("ZZ")).real == pytest.approx(
        1, abs=4 / 0.8**2 / shots**0.5
    )
