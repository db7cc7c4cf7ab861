"""Circuits as people write them: each runs, or is refused with its cause."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, quantum_volume
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Clifford, SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem

from qiskit_xtools import OrthogonalizedAmplitudeEstimation
from qiskit_xtools.execution.simulator import _aer

from ..support import assert_close, estimate, ghz


def with_chance_064(form):
    circuit = QuantumCircuit(1)
    if form == "unnormalised":
        circuit.prepare_state([3, 4], normalize=True)
    elif form == "box":
        with circuit.box():
            circuit.ry(2 * np.arcsin(0.8), 0)
    elif form == "stretch":
        circuit.ry(2 * np.arcsin(0.8), 0)
        circuit.delay(circuit.add_stretch("gap"), 0)
    else:
        circuit.ry(2 * np.arcsin(0.6), 0)
        circuit.append(Clifford.from_label("X"), [0])
    return circuit


@pytest.mark.parametrize("form", ["unnormalised", "box", "stretch", "Clifford"])
def test_forms_of_one_state(form):
    for sampler in (None, SamplerV2(seed=1), StatevectorSampler(seed=1)):
        assert_close(
            estimate(with_chance_064(form), "1", sampler=sampler, default_shots=500).data, 0.64
        )
    problem = EstimationProblem(with_chance_064(form), 0)
    low, high = (
        OrthogonalizedAmplitudeEstimation(3, alpha=1e-4, seed=1)
        .estimate(problem)
        .confidence_interval
    )
    assert 0.55 < low < 0.64 < high < 0.75


@pytest.mark.parametrize("sampler", [None, SamplerV2()])
def test_a_variable_that_aer_cannot_hold(sampler):
    circuit = QuantumCircuit(1)
    with circuit.if_test(circuit.add_var("flag", True)):
        circuit.x(0)
    with pytest.raises(ValueError, match="variable 'flag'"):
        estimate(circuit, "Z", sampler=sampler)


def test_an_exact_evolution_warns_and_its_decomposition_is_the_devices():
    circuit = QuantumCircuit(2)
    circuit.append(
        PauliEvolutionGate(SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.7, 0.4]), 1.3), [0, 1]
    )
    with pytest.warns(UserWarning, match="Trotter"):
        estimate(circuit, "ZI")
    trotterised = Statevector(circuit.decompose()).expectation_value(SparsePauliOp("ZI"))
    assert_close(estimate(circuit.decompose(), "ZI").data, trotterised)
    assert_close(estimate(circuit, "ZI", sampler=SamplerV2(seed=1)).data, trotterised)


def test_a_wide_state_is_refused_only_if_it_is_entangled(monkeypatch):
    monkeypatch.setattr(_aer, "_MAX_BOND", 8)
    with pytest.raises(ValueError, match="bond dimension of 8"):
        estimate(quantum_volume(30, 4, seed=1), "Z" * 30, default_shots=10)
    deep = ghz(30)
    for _ in range(20):
        deep.cz(range(29), range(1, 30))
    assert estimate(deep, "X" * 30, default_shots=10).data.evs == 1


@pytest.mark.parametrize("seed", range(20))
def test_counting_gates_never_understates_a_bond(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(8)
    circuit.ry(1.1, range(8))
    for control in rng.choice([0, 1, 6], 5).tolist():
        circuit.cx(control, (control + int(rng.integers(1, 8))) % 8)
        circuit.rx(0.7, int(rng.integers(8)))
    state = Statevector(circuit).data
    ranks = [np.linalg.matrix_rank(state.reshape(-1, 2**cut)) for cut in range(1, 8)]
    assert (ranks <= _aer._most_bonds(circuit)).all()
