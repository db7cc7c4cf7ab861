import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import (
    CXGate,
    PauliEvolutionGate,
    RZGate,
    StatePreparation,
    UnitaryGate,
    XGate,
    efficient_su2,
)
from qiskit.quantum_info import Pauli, SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import LieTrotter, QDrift, SuzukiTrotter

from qiskit_xtools import BandedOperator
from qiskit_xtools._circuits import fingerprint
from qiskit_xtools._utils import digest
from qiskit_xtools.operators import coerce_observable


def holding(operation, qubits=None):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, qubits or circuit.qubits)
    return circuit


def named_alike(gate):
    inner = holding(gate)
    inner.name = "same"
    return holding(inner.to_gate())


def conditioned(value, bit):
    circuit = QuantumCircuit(1, 2)
    with circuit.if_test((bit, value)):
        circuit.x(0)
    return circuit


def evolved(synthesis):
    return holding(PauliEvolutionGate(SparsePauliOp(["XX", "ZI"]), 1, synthesis=synthesis))


def with_matrix(gate):
    kind = type("Mine", (Gate,), {"__array__": lambda _, dtype=None, copy=None: gate.to_matrix()})
    return holding(kind("mine", 1, []))


def guarded(combine):
    circuit = QuantumCircuit(1, 2)
    with circuit.if_test(combine(*circuit.clbits)):
        circuit.x(0)
    return circuit


def middle_swapped(swap):
    amplitudes = np.arange(4096.0)
    amplitudes[[2000, 2001]] = amplitudes[[2001, 2000] if swap else [2000, 2001]]
    return holding(StatePreparation(amplitudes, normalize=True))


@pytest.mark.parametrize(
    "pair",
    [
        (named_alike(XGate()), named_alike(RZGate(1))),
        [holding(PauliEvolutionGate(Pauli(letter), 1)) for letter in "XZ"],
        [holding(RZGate(angle)) for angle in (1, 1 + 1e-15)],
        [holding(RZGate(factor * Parameter("a"))) for factor in (1e-20, 2e-20)],
        [holding(CXGate(), qubits) for qubits in ([0, 1], [1, 0])],
        [holding(XGate().control(3, ctrl_state=state, annotated=False)) for state in (1, 2)],
        [holding(XGate().control(2, ctrl_state=state, annotated=True)) for state in (1, 2)],
        [holding(UnitaryGate(random_unitary(4, seed))) for seed in (1, 2)],
        [holding(random_clifford(2, seed)) for seed in (1, 2)],
        [holding(StatePreparation([0.6, 0.8j], inverse=inverse)) for inverse in (False, True)],
        (middle_swapped(True), middle_swapped(False)),
        (conditioned(0, 0), conditioned(1, 0)),
        (conditioned(1, 0), conditioned(1, 1)),
        (guarded(expr.logic_and), guarded(expr.logic_or)),
        (guarded(lambda a, _: expr.logic_not(a)), guarded(lambda _, b: expr.logic_not(b))),
        (evolved(LieTrotter()), evolved(LieTrotter(reps=2))),
        (evolved(LieTrotter()), evolved(SuzukiTrotter())),
        (evolved(LieTrotter()), evolved(QDrift(seed=1))),
        (with_matrix(XGate()), with_matrix(RZGate(1))),
    ],
)
def test_different_circuits_differ(pair):
    assert fingerprint(pair[0]) != fingerprint(pair[1])


@pytest.mark.parametrize(
    "build",
    [
        lambda: efficient_su2(3),
        lambda: named_alike(XGate()),
        lambda: with_matrix(XGate()),
        lambda: holding(random_clifford(2, 1)),
        lambda: holding(XGate().control(2, annotated=True)),
        lambda: guarded(expr.logic_and),
        lambda: evolved(SuzukiTrotter()),
    ],
)
def test_a_circuit_built_again_is_recognised(build):
    assert fingerprint(build()) == fingerprint(build())


def test_stored_hashes_never_change():
    forms = [
        coerce_observable(each) for each in ("XZ", np.eye(2)[::-1], BandedOperator(2, {1: 1j}))
    ]
    assert [digest(*form.fields).hex()[:8] for form in forms] == [
        "5f2af30f",
        "337b4164",
        "90e029fe",
    ]
    assert fingerprint(conditioned(1, 0)).hex()[:8] == "7b52895e"
