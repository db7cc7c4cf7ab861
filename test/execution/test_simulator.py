import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    HamiltonianGate,
    PauliEvolutionGate,
    PermutationGate,
    QFTGate,
    StatePreparation,
    UnitaryGate,
    XGate,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit_aer.noise import amplitude_damping_error

from qiskit_xtools.execution import MeasurementCircuit
from qiskit_xtools.execution.simulator import _simulator, _statevector

from ..support import entangled, ghz
from .support import as_dict, as_vector, assert_follows, device_for, measuring, program_for, run

seeds = st.integers(0, 2**32)


def exact(circuit, readout=None, values=()):
    device = device_for()
    program = program_for(device, circuit, readout)
    return as_vector(device.exact().distribution(program, np.array(values)))


@pytest.fixture(params=["numpy", "aer"])
def either_engine(request, monkeypatch):
    monkeypatch.setattr(_statevector, "_NUMPY_WORK", np.inf if request.param == "numpy" else -1)


@given(seeds, st.permutations(range(7)), st.integers(1, 7), st.sampled_from([20, 100_000]))
def test_any_readout_on_a_partly_idle_state(seed, order, width, shots):
    rng, qubits = np.random.default_rng(seed), order[:width]
    circuit = QuantumCircuit(7).compose(random_circuit(5, 3, seed=seed), rng.permutation(7)[:5])
    gates = QuantumCircuit(width)
    for _ in range(rng.integers(6) * (width > 1)):
        gates.cx(*rng.choice(width, 2, replace=False))
    some = rng.permutation(width)[: rng.integers(1, width + 1)]
    gates.compose(
        random_circuit(len(some), int(rng.integers(3)), seed=seed + 1), some, inplace=True
    )
    expected = Statevector(circuit.compose(gates, qubits)).probabilities(qubits)

    readout, device = measuring(qubits, gates), device_for(seed=seed)
    np.testing.assert_allclose(exact(circuit, readout), expected, atol=1e-12)
    (histogram,) = run(device, program_for(device, circuit, readout), shots)
    assert histogram.shots == shots
    assert_follows(histogram, expected)


@pytest.mark.usefixtures("either_engine")
@pytest.mark.parametrize(
    "operation",
    [
        QFTGate(5),
        XGate().control(4, ctrl_state=5, annotated=False),
        XGate().control(2, annotated=True),
        PermutationGate([2, 0, 4, 1, 3]),
        UnitaryGate(random_unitary(32, seed=1)),
        HamiltonianGate(np.diag(np.arange(4.0)), 0.3),
        random_clifford(3, seed=1),
        entangled(5, seed=4).to_instruction(),
        StatePreparation(random_statevector(8, seed=1)),
        PauliEvolutionGate(SparsePauliOp(["XXIII", "YYZZI"]), 0.4),
    ],
    ids=lambda operation: operation.name,
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_library_gates_match_statevector(operation):
    circuit = entangled(6)
    circuit.append(operation, [3, 0, 5, 1, 2][: operation.num_qubits])
    circuit.compose(entangled(6, seed=1), inplace=True)
    np.testing.assert_allclose(exact(circuit), Statevector(circuit).probabilities(), atol=1e-10)


@pytest.mark.filterwarnings("ignore:The built-in simulator takes a PauliEvolutionGate")
def test_an_evolution_of_clashing_terms_is_exact():
    time, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), time), [0])
    flipped = np.sin(np.sqrt(2) * 0.9) ** 2 / 2
    np.testing.assert_allclose(exact(circuit, values=[0.9]), [1 - flipped, flipped])
    circuit.add_bits(QuantumCircuit(0, 1).clbits)
    circuit.measure(0, 0)
    np.testing.assert_allclose(exact(circuit, values=[0.9]), [1 - flipped, flipped])


def test_a_parameterised_hamiltonian_gate_in_a_box():
    circuit = QuantumCircuit(1)
    with circuit.box():
        circuit.append(HamiltonianGate(np.array([[0, 1], [1, 0]]), Parameter("t")), [0])
    assert exact(circuit, values=[0.3])[1] == pytest.approx(np.sin(0.3) ** 2)


@pytest.mark.usefixtures("either_engine")
def test_loaded_states_cost_no_synthesis(monkeypatch):
    first, second = random_statevector(4, seed=1), random_statevector(8, seed=2)
    inner, circuit = QuantumCircuit(3), QuantumCircuit(6)
    inner.prepare_state(second)
    circuit.h(5)
    circuit.initialize(first, [3, 0])
    circuit.append(inner.to_gate(), [4, 1, 2])
    circuit.cx(0, 4)
    circuit.h(range(6))
    expected = Statevector(circuit.decompose(reps=3)).probabilities()
    monkeypatch.setattr(StatePreparation, "_define", lambda _: pytest.fail("synthesised"))
    monkeypatch.setattr(StatePreparation, "definition", property(StatePreparation._define))
    np.testing.assert_allclose(exact(circuit), expected, atol=1e-10)


@pytest.mark.parametrize(("state", "outcome"), [("011", 3), (6, 6)])
def test_states_given_by_label_or_number(state, outcome):
    circuit = QuantumCircuit(3)
    circuit.initialize(state)
    assert exact(circuit)[outcome] == pytest.approx(1)


def test_a_state_is_evolved_once_for_all_readouts(monkeypatch):
    calls = []
    monkeypatch.setattr(
        _simulator, "evolve", lambda *given: calls.append(1) or _statevector.evolve(*given)
    )
    device = device_for(seed=1)
    for qubits in ([0], [1, 2], [2, 0]):
        run(device, program_for(device, ghz(3), measuring(qubits)), 10, 20)
    assert len(calls) == 1


def test_histograms_are_drawn_whole():
    device = device_for(seed=1)
    (histogram,) = run(device, program_for(device, ghz(2)), 10**13)
    assert histogram.shots == 10**13
    assert_follows(histogram, [0.5, 0, 0, 0.5])


@pytest.mark.parametrize("kind", ["reset", "initialize", "noise"])
def test_circuits_that_are_not_unitary(kind):
    circuit = entangled(3)
    if kind == "noise":
        circuit.append(amplitude_damping_error(0.3).to_quantumchannel(), [1])
    else:
        circuit.reset(1)
    reference = circuit.copy()
    if kind == "initialize":
        circuit.data.pop()
        circuit.initialize([0.6, 0.8], [1])
        reference.ry(2 * np.arccos(0.6), 1)
    for each in (circuit, reference):
        each.cx(1, 0)
    expected, device = DensityMatrix(reference).probabilities(), device_for(seed=1)
    np.testing.assert_allclose(exact(circuit), expected, atol=1e-12)
    assert_follows(*run(device, program_for(device, circuit), 5000), expected)


def test_mid_circuit_measurement_in_the_preparation():
    circuit = QuantumCircuit(2, 1)
    circuit.initialize([0.6, 0.8], [0])
    circuit.measure(0, 0)
    circuit.h(0)
    np.testing.assert_allclose(exact(circuit), [0.5, 0.5, 0, 0], atol=1e-12)
    with circuit.if_test((0, 1)):
        circuit.append(QFTGate(1), [0])
        circuit.x(1)
    device = device_for(seed=1)
    assert_follows(*run(device, program_for(device, circuit), 5000), [0.18, 0.18, 0, 0.64])
    with pytest.raises(ValueError, match="control flow"):
        exact(circuit)


def test_mid_circuit_measurement_in_the_readout_past_64_bits():
    reuse = QuantumCircuit(2, 70)
    for bit in range(70):
        reuse.cx(0, 1)
        reuse.measure(1, bit)
        reuse.reset(1)
    plus, device = QuantumCircuit(2), device_for(seed=1)
    plus.h(0)
    (histogram,) = run(device, program_for(device, plus, MeasurementCircuit(reuse, (0, 1))), 100)
    assert as_dict(histogram).keys() == {0, 2**70 - 1}


def test_wide_circuits():
    device = device_for(seed=1)
    (histogram,) = run(device, program_for(device, ghz(100)), 200)
    assert as_dict(histogram).keys() == {0, 2**100 - 1}
    with pytest.raises(ValueError, match=r"2\*\*100"):
        device.exact().check_exact(program_for(device, ghz(100)))

    mostly_idle = QuantumCircuit(130).compose(ghz(2), [129, 63])
    distribution = device.exact().distribution(program_for(device, mostly_idle), np.array([]))
    assert as_dict(distribution) == pytest.approx({0: 0.5, 2**129 + 2**63: 0.5})


def test_an_opaque_gate_is_refused_by_name():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("mystery", 1, []), [0])
    with pytest.raises(ValueError, match="'mystery' has no definition"):
        device_for().prepare(circuit)


def test_one_density_matrix_serves_every_readout():
    circuit = QuantumCircuit(4).compose(entangled(3), [0, 1, 3])
    circuit.append(amplitude_damping_error(0.3), [1])
    gates = QuantumCircuit(4)
    gates.cx(3, 0)
    gates.cx(1, 2)
    gates.sdg(3)
    gates.h([3, 2])
    device = device_for(seed=1)
    (histogram,) = run(device, program_for(device, circuit, measuring(range(4), gates)), 10**10)
    assert_follows(histogram, DensityMatrix(circuit.compose(gates)).probabilities())
