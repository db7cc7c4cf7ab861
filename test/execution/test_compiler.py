import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import ClassicalRegister, Parameter
from qiskit.circuit.library import QFTGate, StatePreparation
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector, random_unitary
from qiskit.transpiler import CouplingMap, PassManager, Target
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools._circuits import fingerprint

from ..support import CountingTranspiler, entangled, ghz
from .support import as_vector, assert_follows, device_for, measuring, program_for, run

LINE = GenericBackendV2(6, coupling_map=CouplingMap.from_line(6), seed=1, control_flow=True)


def all_to_all(num_qubits, seed):
    circuit = entangled(num_qubits, seed)
    for control in range(num_qubits):
        for target in range(control):
            circuit.crx(0.3 + control, control, target)
    circuit.swap(0, 1)
    return circuit


def scattering():
    return generate_preset_pass_manager(1, LINE, initial_layout=[5, 0, 3, 1], seed_transpiler=1)


@pytest.mark.parametrize("transpiler", [None, scattering()])
def test_readouts_are_routed_from_the_final_layout(transpiler):
    device, circuit = device_for(target=LINE, transpiler=transpiler), all_to_all(4, seed=1)
    for qubits in ([0, 1, 2, 3], [3, 0, 2]):
        gates = all_to_all(len(qubits), seed=2)
        program = program_for(device, circuit, measuring(qubits, gates))
        validate_isa_circuits([program.circuit()], LINE.target)
        head = program.preparation.circuit
        assert program.circuit().data[: len(head)] == head.data[:]
        np.testing.assert_allclose(
            as_vector(device.exact().distribution(program, np.array([]))),
            Statevector(circuit.compose(gates, qubits)).probabilities(qubits),
            atol=1e-10,
        )


def test_a_preparation_is_compiled_once_and_found_again_by_content():
    transpiler = CountingTranspiler(scattering())
    device, circuit = device_for(target=LINE, transpiler=transpiler), ghz(4)
    first = program_for(device, circuit)
    program_for(device, circuit, measuring([0, 3], ghz(2)))
    assert program_for(device, ghz(4)).readout is first.readout
    assert transpiler.calls == 1
    circuit.x(0)
    device.prepare(circuit)
    assert transpiler.calls == 2


def test_an_isa_circuit_is_left_as_it_is():
    isa = scattering().run(ghz(4))
    isa.x(2)
    isa.x(2)
    transpiler = CountingTranspiler(scattering())
    preparation = device_for(target=LINE, transpiler=transpiler).prepare(isa)
    assert preparation.circuit == isa
    assert (preparation.wires, transpiler.calls) == (tuple(range(6)), 0)


@pytest.mark.parametrize("transpiler", [PassManager(), None])
def test_an_earlier_layout_is_not_applied_twice(transpiler):
    compiled = scattering().run(ghz(4))
    compiled.h(4)
    device = device_for(transpiler=transpiler, target=LINE if transpiler is None else None)
    distribution = device.exact().distribution(program_for(device, compiled), np.array([]))
    np.testing.assert_allclose(
        as_vector(distribution), Statevector(compiled).probabilities(), atol=1e-10
    )


def test_without_a_target_whole_circuits_go_to_the_transpiler():
    transpiler = CountingTranspiler(scattering())
    device, gates = device_for(SamplerV2(seed=1), transpiler=transpiler), all_to_all(4, seed=2)
    for _ in range(2):
        program = program_for(device, ghz(4), measuring(range(4), gates))
    assert transpiler.calls == 1
    validate_isa_circuits([program.circuit()], LINE.target)
    assert_follows(*run(device, program, 5000), Statevector(ghz(4).compose(gates)).probabilities())


def test_aer_is_given_only_what_it_can_run_at_any_width():
    circuit = entangled(3)
    circuit.append(QFTGate(3), range(3))
    circuit.iswap(0, 2)
    device = device_for(SamplerV2(seed=1))
    assert_follows(
        *run(device, program_for(device, circuit), 5000), Statevector(circuit).probabilities()
    )
    assert device.prepare(QuantumCircuit(80).compose(circuit)).circuit.num_qubits == 80


@pytest.mark.parametrize("name", ["swap", "cx", "rzz", "qft", "unitary", "barrier"])
@pytest.mark.parametrize("options", [{}, {"target": LINE}, {"sampler": SamplerV2(seed=1)}])
def test_a_custom_gate_may_have_a_built_in_name(name, options):
    inner, outer, circuit = QuantumCircuit(2, name=name), QuantumCircuit(2), QuantumCircuit(4, 1)
    inner.x(0)
    outer.append(inner.to_gate(), [0, 1])
    circuit.append(outer.to_gate(), [1, 0])
    with circuit.if_test((0, 0)):
        circuit.append(inner.to_gate(), [3, 2])
    device = device_for(**options)
    assert_follows(*run(device, program_for(device, circuit), 20), np.eye(16)[0b1010])


@pytest.mark.parametrize("inverse", [False, True])
def test_a_synthesised_state_preparation_on_aer(inverse):
    circuit, device = entangled(3), device_for(SamplerV2(seed=1))
    circuit.append(StatePreparation(Statevector(entangled(3, seed=1)), inverse=inverse), range(3))
    expected = Statevector(circuit).probabilities()
    assert_follows(*run(device, program_for(device, circuit), 5000), expected)


def test_qubits_that_never_interact_stay_close_on_a_large_device():
    circuit = QuantumCircuit(5)
    circuit.h(range(5))
    distances = device_for(target=FakeSherbrooke()).prepare(circuit).distances
    np.testing.assert_array_equal(distances.diagonal(1), 1)


def test_values_follow_their_parameters_when_compiling_drops_one():
    lost, kept, circuit = Parameter("a"), Parameter("b"), QuantumCircuit(1)
    circuit.add_register(ClassicalRegister(1, "readout"))
    circuit.rz(lost, 0)
    circuit.ry(kept, 0)

    class DropFirst:
        def run(self, given):
            del given.data[0]
            return given

    for sampler in (None, SamplerV2(seed=1)):
        device = device_for(sampler, transpiler=DropFirst())
        assert_follows(*run(device, program_for(device, circuit), 50, values=[0, np.pi]), [0, 1])
    assert len(circuit) == 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: device_for("aer"), TypeError, "BaseSamplerV2"),
        (lambda: device_for(target="line"), TypeError, "Target or a backend"),
        (lambda: device_for(transpiler=print), TypeError, "run method"),
        (lambda: device_for(seed=-1), ValueError, "seed"),
        (lambda: device_for(target=LINE).prepare(ghz(7)), ValueError, "7 qubits.*only 6"),
        (
            lambda: device_for(target=LINE, transpiler=PassManager()).prepare(ghz(2)),
            ValueError,
            "'h'",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("entanglers", [["cx", "cz", "ecr"], ["cx", "cp", "rxx", "ryy", "rzz"]])
def test_a_matrix_compiles_alike_each_time_where_several_gates_would_do(entanglers):
    target = Target.from_configuration(["rz", "sx", "x", "measure", *entanglers], 2)
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    compiled = [device_for(target=target).prepare(circuit).circuit for _ in range(10)]
    assert len(set(map(fingerprint, compiled))) == 1
    assert Statevector(compiled[0]).equiv(Statevector(circuit))
