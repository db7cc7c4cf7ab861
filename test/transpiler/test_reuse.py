from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, generate_preset_pass_manager
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.passes import TrivialLayout
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools import QubitReuse, mps_ansatz

from ..support import ghz


def distribution(circuit):
    """Exact probabilities of the classical bits, by following every branch."""
    branches = [(Statevector.from_int(0, 2**circuit.num_qubits), 0)]
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        branches = [new for old in branches for new in advance(circuit, step, qubits, *old)]
    chances = Counter()
    for state, bits in branches:
        chances[bits] += np.linalg.norm(state.data) ** 2
    return np.array([chances[bits] for bits in range(2**circuit.num_clbits)])


def advance(circuit, step, qubits, state, bits):
    if step.name in ("measure", "reset"):
        for value in (0, 1):
            after = 0 if step.name == "reset" else value
            part = state.evolve(np.outer(np.eye(2)[after], np.eye(2)[value]), qubits)
            mask = sum(1 << circuit.find_bit(bit).index for bit in step.clbits)
            if np.linalg.norm(part.data) > 1e-9:
                yield part, bits & ~mask | mask * value
    elif step.name == "if_else":
        bit, wanted = step.operation.condition
        holds = bits >> circuit.find_bit(bit).index & 1 == wanted
        yield state.evolve(Operator(step.operation.blocks[0]), qubits) if holds else state, bits
    else:
        yield state if step.name == "barrier" else state.evolve(step.operation, qubits), bits


def dynamic_circuit(num_qubits, seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(num_qubits, 4)
    for kind in rng.choice(6, 2 * num_qubits, p=[0.45, 0.15, 0.1, 0.1, 0.1, 0.1]):
        first, second, *others = rng.permutation(num_qubits).tolist()
        if kind == 0:
            circuit.unitary(random_unitary(4, seed=rng), [first, second])
        elif kind == 1:
            circuit.measure(first, rng.integers(4))
        elif kind == 2:
            circuit.reset(first)
        elif kind == 3:
            circuit.barrier([first, second, *others[: rng.integers(num_qubits)]])
        elif kind == 4:
            circuit.swap(first, second)
        else:
            with circuit.if_test((circuit.clbits[rng.integers(4)], int(rng.integers(2)))):
                circuit.ry(1.0, first)
    circuit.barrier()
    circuit.measure(rng.integers(num_qubits, size=3).tolist(), rng.integers(4, size=3).tolist())
    return circuit


@given(st.integers(2, 7), st.integers(0, 2**31))
def test_the_distribution_is_kept(num_qubits, seed):
    circuit = dynamic_circuit(num_qubits, seed)
    original = circuit.copy()
    narrow = QubitReuse()(circuit)
    assert circuit == original
    assert narrow.num_qubits <= num_qubits
    assert (narrow.clbits, narrow.cregs) == (circuit.clbits, circuit.cregs)
    assert np.allclose(distribution(narrow), distribution(circuit))


def test_those_random_circuits_do_get_narrower():
    widths = [QubitReuse()(dynamic_circuit(7, seed)).num_qubits for seed in range(20)]
    assert np.median(widths) <= 4


@pytest.mark.parametrize(
    ("bond", "periodic", "width"),
    [(1, False, 1), (2, False, 2), (4, False, 3), (8, False, 4), (2, True, 3), (4, True, 5)],
)
def test_a_staircase_in_any_order(bond, periodic, width):
    ansatz = mps_ansatz(40, bond, periodic=periodic)
    shuffled = QuantumCircuit(40).compose(ansatz, np.random.default_rng(0).permutation(40).tolist())
    wrapped = QuantumCircuit(40).compose(ansatz, wrap=True)
    for circuit in ansatz, ansatz.reverse_bits(), shuffled, wrapped:
        narrow = QubitReuse()(circuit.measure_all(inplace=False))
        assert (narrow.num_qubits, narrow.parameters) == (width, circuit.parameters)


def test_what_cannot_be_narrowed_is_left_alone():
    tangled = ghz(4).compose(ghz(4).inverse())
    tangled.measure_all()
    assert QubitReuse()(tangled) == tangled
    assert QubitReuse()(ghz(4)) == ghz(4)


def test_a_barrier_still_stops_cancellation():
    circuit = ghz(4)
    circuit.barrier()
    circuit.cx(2, 3)
    circuit.measure_all()
    pass_manager = generate_preset_pass_manager(
        2, basis_gates=["u", "cx"], init_method="qubit_reuse"
    )
    narrow = pass_manager.run(circuit)
    assert (narrow.num_qubits, narrow.count_ops()["cx"]) == (2, 4)


def test_registers_variables_and_loops():
    early, late = ClassicalRegister(2, "q"), ClassicalRegister(2, "late")
    circuit = QuantumCircuit(QuantumRegister(4, "wide"), early, late, name="n", metadata={"k": 1})
    flag = circuit.add_var("copy", expr.lift(0, types.Uint(2)))
    circuit.x(3)
    circuit.measure([3, 2], early)
    circuit.store(flag, early)
    with circuit.if_test(expr.equal(flag, 1)):
        circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.x(1)
    circuit.measure([0, 1], late)
    narrow = QubitReuse()(circuit)
    assert (narrow.num_qubits, narrow.name, narrow.metadata) == (1, "n", {"k": 1})
    assert (narrow.cregs, list(narrow.iter_vars())) == ([early, late], [flag])
    # Qubit 0 is the first in line, but must wait for the variable and so for qubits 2 and 3.
    names = [step.name for step in narrow.data]
    before = narrow.data[: names.index("if_else")]
    assert {bit for step in before for bit in step.clbits} >= set(early)
    assert [step.name for step in before].count("store") == 2
    assert "for_loop" in names


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("layout", [None, [4, 3]])
def test_the_plugin_fits_a_wide_circuit_on_a_device(level, layout):
    circuit, backend = mps_ansatz(6, 2).assign_parameters(np.arange(30)), FakeManilaV2()
    options = {"init_method": "qubit_reuse", "initial_layout": layout, "seed_transpiler": 0}
    isa = generate_preset_pass_manager(level, backend, **options).run(
        circuit.measure_all(inplace=False)
    )
    validate_isa_circuits([isa], backend.target)
    assert len(isa.layout.final_index_layout()) == 2
    assert np.allclose(distribution(isa), Statevector(circuit).probabilities(), atol=1e-6)


def test_running_after_layout_is_refused():
    passes = PassManager([TrivialLayout(FakeManilaV2().target), QubitReuse()])
    with pytest.raises(TranspilerError, match="before"):
        passes.run(ghz(5).measure_all(inplace=False))
