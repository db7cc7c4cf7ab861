import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import (
    CXGate,
    DiagonalGate,
    GlobalPhaseGate,
    PauliEvolutionGate,
    QFTGate,
    RYGate,
    StatePreparation,
    UnitaryGate,
    efficient_su2,
)
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import BandedOperator, MatrixOperator, XBMEstimator, transition_element
from qiskit_xtools.xbm.transition._superposition import superposition

from ..support import (
    SIGMAS,
    CheckedRuntime,
    dense_terms,
    entangled,
    ghz,
    loading,
    random_matrix,
    random_terms,
)

EXACT = XBMEstimator(default_precision=0)


def dense_element(bra, matrix, ket):
    return np.vdot(Statevector(bra).data, matrix @ Statevector(ket).data)


def assert_exact(bra, ket):
    matrix = random_matrix(bra.num_qubits, seed=3)
    found = transition_element(EXACT, bra, matrix, ket)
    assert abs(found.value - dense_element(bra, matrix, ket)) < 1e-8


def controlled_gates(bra, ket):
    circuit = superposition(bra, ket, bra.num_qubits)
    return sum(circuit.qubits[-1] in step.qubits and len(step.qubits) > 1 for step in circuit.data)


@given(st.integers(1, 6), st.integers(0, 2**32), st.sampled_from(["stored", "band", "terms"]))
def test_against_dense_algebra(width, seed, kind):
    rng = np.random.default_rng(seed)
    pieces = [random_circuit(width, 2, min(width, 3), seed=own) for own in rng.integers(99, size=5)]
    bra, ket = (QuantumCircuit(width, global_phase=phase) for phase in rng.normal(size=2))
    for circuit in (bra, ket):
        for index in np.flatnonzero(rng.random(5) < 0.6):
            circuit.compose(pieces[index], inplace=True)
    if kind == "terms":
        operator = random_terms(width, 6, seed, "IXYZ01+r", hermitian=False)
        matrix = dense_terms(operator)
    else:
        band = BandedOperator(width, {-1: np.cos, 0: 2, 3: 1j}, periodic=True)
        operator = band if kind == "band" else MatrixOperator(random_matrix(width, seed, 0.3))
        matrix = operator.to_matrix()
    found = transition_element(EXACT, bra, operator, ket)
    assert abs(found.value - dense_element(bra, matrix, ket)) < 1e-9


class OnlyAMatrix(Gate):
    def __array__(self, dtype=None, copy=None):
        return random_unitary(4, seed=8).data


def phased(name):
    inner = QuantumCircuit(2, global_phase=0.9, name=name)
    inner.ry(0.4, 0)
    inner.cx(0, 1)
    return inner.to_gate()


@pytest.mark.parametrize(
    "gate",
    [
        phased("custom"),
        phased("swap"),
        GlobalPhaseGate(0.3),
        UnitaryGate(random_unitary(2, seed=1)),
        UnitaryGate(random_unitary(8, seed=1)),
        OnlyAMatrix("matrix", 2, []),
        DiagonalGate(np.exp(1j * np.arange(1, 5))),
        QFTGate(3),
        StatePreparation(random_statevector(8, seed=2)),
        CXGate(ctrl_state=0),
        RYGate(0.5).control(2, annotated=True),
        random_clifford(2, seed=1),
        PauliEvolutionGate(SparsePauliOp(["XX", "ZZ", "II"], [1, 2, 3]), 0.4),
        PauliEvolutionGate(SparsePauliOp(["XI", "ZZ", "II"], [1, 2, 3]), 0.4),
    ],
    ids=lambda gate: gate.name,
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.filterwarnings("ignore:The built-in simulator takes a PauliEvolutionGate")
def test_every_kind_of_gate_keeps_its_phase(gate):
    plain, other = entangled(3), entangled(3, seed=1)
    with_gate, also = plain.copy(), other.copy()
    with_gate.append(gate, range(gate.num_qubits))
    also.append(gate, range(gate.num_qubits))
    assert_exact(plain, with_gate)
    assert_exact(with_gate, also)
    assert_exact(with_gate.compose(other), also.compose(with_gate))


@pytest.mark.parametrize("width", [1, 2, 4])
def test_loaded_states(width):
    first, second = (loading(random_statevector(2**width, seed=seed).data) for seed in (1, 2))
    assert_exact(first, second)
    assert_exact(first, first.compose(ghz(width)))
    assert controlled_gates(first, first.compose(ghz(width))) == width


def test_only_what_differs_is_controlled():
    ansatz = efficient_su2(4, reps=3)
    angles = np.arange(ansatz.num_parameters) / 7
    moved = angles + np.isin(np.arange(len(angles)), [2, 13, 30])
    bra, ket = ansatz.assign_parameters(angles), ansatz.assign_parameters(moved)
    wrapped = [QuantumCircuit(4).compose(own.to_gate()) for own in (bra, ket)]
    assert controlled_gates(bra, bra) == 0
    assert controlled_gates(bra, ket) == controlled_gates(*wrapped) == 3
    assert_exact(*wrapped)
    first, second = QuantumCircuit(3), QuantumCircuit(3)
    first.h([0, 1, 2])
    second.h([2, 1, 0])
    second.t(1)
    assert controlled_gates(first.compose(ghz(3)), second.compose(ghz(3))) == 1


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1), SamplerV2(seed=1)])
def test_on_samplers(sampler):
    bra, ket, operator = entangled(3), entangled(3, seed=1), BandedOperator(3, {0: np.cos, 1: 2})
    ket.global_phase = 1
    found = transition_element(XBMEstimator(sampler, seed=1), bra, operator, ket, precision=0.04)
    assert abs(found.value - dense_element(bra, operator.to_matrix(), ket)) < SIGMAS * found.std
    assert 0.02 < found.std < 0.05
    assert found.shots > 1000


def test_on_a_fake_backend():
    backend, bra, ket = FakeManilaV2(), ghz(2), ghz(2)
    ket.s(1)
    estimator, operator = XBMEstimator(CheckedRuntime(backend, 1)), SparsePauliOp("II")
    assert abs(transition_element(estimator, bra, operator, ket).value - (0.5 + 0.5j)) < 0.1
    bra, ket = (transpile(own, backend, initial_layout=[3, 2]) for own in (bra, ket))
    found = transition_element(estimator, bra, operator.apply_layout(bra.layout), ket)
    assert abs(found.value - (0.5 + 0.5j)) < 0.1
    with pytest.raises(ValueError, match="different layouts"):
        transition_element(
            estimator, bra, "IIIII", transpile(ghz(2), backend, initial_layout=[0, 1])
        )
    with pytest.raises(ValueError, match="One qubit was added"):
        transition_element(estimator, ghz(5), "IIIII", ghz(5))


def test_62_qubits():
    low, high = QuantumCircuit(62), QuantumCircuit(62, global_phase=np.pi / 2)
    low.x(range(61))
    high.x(61)
    estimator = XBMEstimator(seed=1, default_shots=4000)
    found = transition_element(estimator, low, BandedOperator(62, {1: 3}), high)
    assert abs(found.value - 3j) < SIGMAS * found.std < 1.5


@pytest.mark.full
def test_error_bars():
    bra, ket, matrix = entangled(2), entangled(2, seed=1), random_matrix(2, seed=1)
    estimator, runs = XBMEstimator(seed=1, default_shots=4000), 150
    found = [transition_element(estimator, bra, matrix, ket) for _ in range(runs)]
    scores = np.array([(own.value - dense_element(bra, matrix, ket)) / own.std for own in found])
    assert abs(scores.mean()) < SIGMAS / np.sqrt(runs)
    assert abs(np.sqrt(np.mean(abs(scores) ** 2)) - 1) < SIGMAS / np.sqrt(2 * runs)


def test_bad_input():
    measured, reset = ghz(2), ghz(2)
    measured.measure_all()
    reset.reset(0)
    looped = ghz(2)
    with looped.for_loop(range(2)):
        looped.x(0)
    for arguments, message in [
        ((StatevectorEstimator(), ghz(2), "ZZ", ghz(2)), "must be an XBMEstimator"),
        ((EXACT, "00", "ZZ", ghz(2)), "bra must be a QuantumCircuit"),
        ((EXACT, ghz(2), "ZZ", efficient_su2(2)), "ket has 16 unbound"),
        ((EXACT, ghz(2), "ZZZ", ghz(2)), "got 2, 3 and 2 qubits"),
        ((EXACT, measured, "ZZ", measured), "bra has a 'measure'"),
        ((EXACT, ghz(2), "ZZ", looped), "ket has a 'for_loop'"),
        ((EXACT, ghz(2), "ZZ", reset), "ket has a 'reset'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            transition_element(*arguments)
