import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter
from qiskit.circuit.library import BlueprintCircuit
from qiskit.quantum_info import Operator, Statevector

from qiskit_xtools import (
    MPSAnsatz,
    hardware_efficient_ansatz,
    mps_ansatz,
    schwinger_hamiltonian,
    schwinger_variational_ansatz,
)


def own_block():
    block = QuantumCircuit(2, global_phase=0.3)
    block.ry(Parameter("a"), 0)
    block.crx(2 * Parameter("b"), 0, 1)
    return block


def random_state(ansatz):
    values = np.random.default_rng(0).uniform(-3, 3, ansatz.num_parameters)
    return Statevector(ansatz.assign_parameters(values)).data


@pytest.mark.parametrize(
    ("block", "bond", "parameters", "cnots"),
    [
        ("real", 1, 1, 0),
        ("real", 2, 6, 2),
        ("real", 4, 21, 9),
        ("real", 8, 72, 34),
        ("complex", 4, 42, 9),
        ("thesis21", 4, 21, 12),
        ("thesis24", 4, 24, 14),
        ("thesis27", 4, 27, 16),
    ],
)
@pytest.mark.parametrize("periodic", [False, True])
def test_sizes_and_entanglement(block, bond, parameters, cnots, periodic):
    ansatz = mps_ansatz(10, bond, block=block, periodic=periodic)
    blocks = 10 if periodic else 11 - bond.bit_length()
    assert ansatz.num_parameters == blocks * parameters
    assert ansatz.count_ops().get("cx", 0) == blocks * cnots
    assert mps_ansatz(10, bond, block=block, tied=True).num_parameters == parameters
    state = random_state(ansatz)
    rank = np.linalg.matrix_rank(state.reshape(32, 32))
    assert rank >= min(32, bond**2) if periodic else rank == bond
    assert state.imag.any() == (block == "complex")


def test_a_block_of_your_own_is_repeated():
    block, expected = own_block(), QuantumCircuit(3)
    for site, values in enumerate([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]]):
        expected.compose(block.assign_parameters(values), [site, (site + 1) % 3], inplace=True)
    ansatz = mps_ansatz(3, 2, block=block, periodic=True)
    assert Operator(ansatz.assign_parameters(np.arange(1, 7) / 10)) == Operator(expected)
    assert block.num_parameters == 2


def test_a_short_chain_shrinks_the_block():
    assert mps_ansatz(2, 16).num_parameters == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bond_dimension": 3}, "power of two"),
        ({"bond_dimension": 4.0}, "bond_dimension"),
        ({"bond_dimension": 2**10, "num_qubits": 20}, "CNOTs"),
        ({"num_qubits": 0}, "num_qubits"),
        ({"block": "ry"}, "block"),
        ({"block": "thesis21", "bond_dimension": 2}, "bond_dimension=4"),
        ({"block": "thesis21", "num_qubits": 2}, "num_qubits"),
        ({"block": own_block()}, "bond_dimension=2"),
        ({"block": QuantumCircuit(3).measure_all(inplace=False)}, "measure"),
        ({"periodic": "open"}, "periodic"),
    ],
)
@pytest.mark.parametrize("build", [mps_ansatz, MPSAnsatz])
def test_bad_options_are_refused(build, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build(**{"num_qubits": 5, **options})


def test_the_blueprint_follows_its_settings():
    ansatz = MPSAnsatz()
    assert isinstance(ansatz, BlueprintCircuit)
    with pytest.raises(ValueError, match="num_qubits"):
        ansatz.depth()
    ansatz.bond_dimension = 2
    ansatz.num_qubits = 5
    ansatz.periodic, ansatz.tied, ansatz.block = True, True, "complex"
    expected = mps_ansatz(5, 2, block="complex", periodic=True, tied=True)
    assert np.allclose(random_state(ansatz), random_state(expected))
    with pytest.raises(ValueError, match="power of two"):
        ansatz.bond_dimension = 3
    assert (ansatz.bond_dimension, ansatz.num_parameters) == (2, 12)


def test_the_blueprint_is_whole_from_the_start():
    def fresh():
        return MPSAnsatz(3, 2, block=own_block())

    assert QuantumCircuit(3).compose(fresh()).global_phase == pytest.approx(0.6)
    assert fresh().has_parameter("θ[3]")
    ansatz = fresh()
    stream = io.BytesIO()
    qpy.dump(ansatz, stream)
    stream.seek(0)
    for twin in copy.deepcopy(ansatz), pickle.loads(pickle.dumps(ansatz)), qpy.load(stream)[0]:
        assert twin == ansatz
    ansatz.assign_parameters([1, 2, 3, 4], inplace=True)
    assert not ansatz.num_parameters


def test_copies_share_nothing():
    block = own_block()
    ansatz = MPSAnsatz(3, 2, block=block)
    twin = ansatz.copy()
    block.x(0)
    twin.block.x(0)
    twin.tied, twin.num_qubits = True, 6
    ansatz.num_qubits = 4
    assert (ansatz.num_parameters, twin.num_parameters) == (6, 2)
    assert "x" not in {**ansatz.count_ops(), **twin.count_ops()}


def test_a_rebuild_says_what_it_drops():
    ansatz = MPSAnsatz(4)
    ansatz.measure_all()
    ansatz.num_qubits = 4
    with pytest.warns(UserWarning, match="anew"):
        ansatz.num_qubits = 5
    assert (ansatz.num_qubits, ansatz.num_clbits, ansatz.cregs) == (5, 0, [])


def test_the_plain_circuit_outlives_the_blueprint():
    script = (
        "import qiskit.circuit.library as library; del library.BlueprintCircuit\n"
        "from qiskit_xtools import mps_ansatz; print(type(mps_ansatz(4)).__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "QuantumCircuit\n"


def test_the_hardware_efficient_baseline_has_any_size():
    ansatz = hardware_efficient_ansatz(4, 10)
    pairs = [[ansatz.find_bit(q).index for q in s.qubits] for s in ansatz if s.name == "cx"]
    assert (ansatz.num_parameters, pairs) == (10, [[0, 1], [2, 3], [1, 2]])


def test_the_variational_baseline_evolves_by_the_hamiltonian():
    hamiltonian = schwinger_hamiltonian(4, theta=1.0).to_matrix()
    vacuum, time = Statevector.from_label("0101").data, 1e-3
    ansatz = schwinger_variational_ansatz(4, 2, theta=1.0)
    # The field's weights are divided by the length.
    state = Statevector(ansatz.assign_parameters(np.tile([1, 1, 4, 4, 1], 2) * time / 2)).data
    exact = scipy.linalg.expm(-1j * time * hamiltonian) @ vacuum
    phase = np.vdot(state, exact)
    assert np.linalg.norm(state * phase / abs(phase) - exact) < 10 * time**2
