"""qiskit-algorithms on a MatrixOperator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQD, VQE, AdaptVQE, TimeEvolutionProblem, VarQITE, VarQRTE
from qiskit_algorithms.gradients import (
    LinCombEstimatorGradient,
    LinCombQGT,
    ParamShiftEstimatorGradient,
    SPSAEstimatorGradient,
)
from qiskit_algorithms.optimizers import L_BFGS_B, NFT
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

from qiskit_xtools import BandedOperator, EvolutionFailed, MatrixOperator, XBMEstimator
from qiskit_xtools.execution.compile import _compiler
from qiskit_xtools.xbm.planning import _choice

from ..support import SIGMAS, expectation, random_matrix, tridiagonal

DENSE = tridiagonal(2).toarray() + np.diag([0, 0.5, 0, 1])
OPERATOR, LEVELS = MatrixOperator(DENSE), np.linalg.eigvalsh(DENSE)
# A tuple, because NFT overwrites an array that it is given as its initial point.
ANSATZ, START = real_amplitudes(2, reps=1), (0.3, 0.7, 1.1, 0.2)
BACKEND = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=1)


@pytest.fixture(params=["plain", "transpiled"])
def transpiler(request):
    if request.param == "plain":
        return None
    return generate_preset_pass_manager(1, BACKEND, initial_layout=[3, 1], seed_transpiler=1)


def test_vqe_with_a_gradient_and_auxiliary_operators(transpiler):
    estimator = XBMEstimator(default_precision=0, target=transpiler and BACKEND)
    again = transpiler and generate_preset_pass_manager(
        1, BACKEND, initial_layout=[2, 0, 3, 1], seed_transpiler=1
    )
    gradient = ParamShiftEstimatorGradient(estimator, transpiler=again)
    vqe = VQE(
        estimator, ANSATZ, L_BFGS_B(), gradient=gradient, initial_point=START, transpiler=transpiler
    )
    result = vqe.compute_minimum_eigenvalue(
        OPERATOR, [2 * OPERATOR, SparsePauliOp("ZI"), 0 * OPERATOR]
    )
    ground = np.linalg.eigh(DENSE)[1][:, 0]
    assert result.eigenvalue == pytest.approx(LEVELS[0], abs=1e-8)
    auxiliary = [value for value, _ in result.aux_operators_evaluated]
    assert auxiliary == pytest.approx([2 * LEVELS[0], ground**2 @ [1, 1, -1, -1], 0], abs=1e-4)


def test_vqe_under_shot_noise_plans_and_compiles_once(transpiler, monkeypatch):
    plans, compilations = [], []
    for module, name, log in (
        (_choice, "make_plan", plans),
        (_compiler, "run_transpiler", compilations),
    ):
        original = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, f=original, log=log, **k: log.append(1) or f(*a, **k)
        )
    estimator = XBMEstimator(SamplerV2(seed=1), target=BACKEND, default_shots=4000)
    vqe = VQE(estimator, ANSATZ, NFT(maxiter=20), initial_point=START, transpiler=transpiler)
    point = vqe.compute_minimum_eigenvalue(OPERATOR).optimal_point
    assert expectation(ANSATZ.assign_parameters(point), DENSE).real < LEVELS[0] + 0.03
    assert len(plans) == 1
    assert 1 <= len(compilations) <= 4  # The ansatz, before and after its layout; two readouts.


def test_imaginary_time_evolution_with_the_parameter_shift_gradient():
    estimator = XBMEstimator(default_precision=0)
    gradient = ParamShiftEstimatorGradient(estimator)
    principle = ImaginaryMcLachlanPrinciple(LinCombQGT(estimator), gradient)
    evolver = VarQITE(real_amplitudes(1, reps=0), [1.0], principle, estimator, num_timesteps=50)
    result = evolver.evolve(TimeEvolutionProblem(MatrixOperator(np.diag([1, -1])), 0.5))
    assert result.parameter_values[-1] == pytest.approx(2 * np.arctan(np.e * np.tan(0.5)), abs=0.02)


@pytest.mark.full
def test_vqd_picks_its_own_penalty(transpiler):
    fidelity = ComputeUncompute(SamplerV2(seed=1), shots=2000)
    estimator = XBMEstimator(default_shots=10**7, seed=1)
    vqd = VQD(
        estimator,
        fidelity,
        ANSATZ,
        [NFT(maxiter=20), NFT(maxiter=60)],  # Under shot noise, COBYLA can stall near 0.82.
        initial_point=START,
        transpiler=transpiler,
    )
    result = vqd.compute_eigenvalues(OPERATOR)
    assert result.eigenvalues.real == pytest.approx(LEVELS[:2], abs=0.1)


@pytest.mark.parametrize(
    ("make", "gain"),
    [
        (ParamShiftEstimatorGradient, 1 / 2),
        (lambda estimator, **options: SPSAEstimatorGradient(estimator, 0.1, seed=1, **options), 5),
    ],
    ids=["parameter shift", "spsa"],
)
@pytest.mark.parametrize("precision", [None, 1e-3])
def test_gradients_match_those_of_the_pauli_expansion(make, gain, precision, transpiler):
    paulis = SparsePauliOp.from_operator(DENSE)
    expected = make(StatevectorEstimator()).run([ANSATZ], [paulis], [START]).result().gradients[0]
    estimator = XBMEstimator(default_shots=10**7, seed=1)
    job = make(estimator, transpiler=transpiler).run(
        [ANSATZ], [OPERATOR], [START], precision=precision
    )
    tolerance = SIGMAS * gain * np.sqrt(2) * 1e-3
    np.testing.assert_allclose(job.result().gradients[0], expected, atol=tolerance)


@given(st.integers(0, 1000), st.permutations(range(4)), st.sampled_from([1e-12, 1]))
def test_the_pauli_form_is_the_same_matrix(seed, places, scale):
    stored = MatrixOperator(scale * random_matrix(2, seed, 0.5, seed % 2))
    for operator in (stored.apply_layout(places[:2], 4), stored ^ BandedOperator(2, {1: 1j})):
        terms = operator.to_pauli_op()
        found = sum(c * p.to_matrix() for c, p in zip(terms.coeffs, terms.paulis, strict=True))
        assert found == pytest.approx(operator.to_matrix(), abs=1e-12 * scale)


def test_a_wide_matrix_is_not_written_as_paulis():
    with pytest.raises(ValueError, match="40-qubit matrix could take"):
        BandedOperator(40, {-1: 1, 1: 1}).to_pauli_op()


def test_var_qrte_follows_the_exact_rotation():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    problem = TimeEvolutionProblem(MatrixOperator([[0, 1], [1, 0]]), 0.4)
    result = VarQRTE(circuit, [0.1], num_timesteps=4).evolve(problem)
    assert result.parameter_values[-1] == pytest.approx(0.9, abs=1e-6)


def test_an_evolution_never_hides_an_error():
    ansatz, estimator = real_amplitudes(1, reps=0), XBMEstimator()
    with pytest.raises(EvolutionFailed, match="to_pauli_op"):
        VarQITE(ansatz, [1.0]).evolve(TimeEvolutionProblem(MatrixOperator(np.diag([1, -1])), 0.5))
    principle = ImaginaryMcLachlanPrinciple(gradient=ParamShiftEstimatorGradient(estimator))
    with pytest.raises(EvolutionFailed, match="NaN"):
        VarQITE(ansatz, [1.0], principle).evolve(
            TimeEvolutionProblem(SparsePauliOp("Z", np.nan), 1)
        )


def test_what_needs_pauli_terms_says_how_to_get_them():
    estimator = XBMEstimator(default_precision=0)
    gradient, arguments = LinCombEstimatorGradient(estimator), ([ANSATZ], [OPERATOR], [START])
    with pytest.raises(TypeError, match="to_pauli_op"):
        gradient.run(*arguments).result()
    found = gradient.run([ANSATZ], [OPERATOR.to_pauli_op()], [START]).result().gradients[0]
    shifted = ParamShiftEstimatorGradient(estimator).run(*arguments).result().gradients[0]
    assert found == pytest.approx(shifted)

    pool = [SparsePauliOp(label) for label in ("IY", "YI", "XY", "YZ")]
    solver = VQE(estimator, QuantumCircuit(2), L_BFGS_B())
    adaptive = AdaptVQE(solver, operators=pool)
    with pytest.raises(TypeError, match="to_pauli_op"):
        adaptive.compute_minimum_eigenvalue(OPERATOR)
    energy = adaptive.compute_minimum_eigenvalue(OPERATOR.to_pauli_op()).eigenvalue
    assert energy == pytest.approx(LEVELS[0], abs=1e-3)
