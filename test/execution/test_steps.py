import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools.execution.compile._repeated import x_conjugate

from ..support import entangled
from .support import as_vector, device_for, measuring


@given(st.integers(1, 4), st.integers(0, 2**32))
def test_the_mirror_image_exchanges_0_and_1(num_qubits, seed):
    circuit, flips = random_circuit(num_qubits, 5, seed=seed), Operator.from_label("X" * num_qubits)
    assert Operator(x_conjugate(circuit)).equiv(flips @ Operator(circuit) @ flips)


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_device_gates_run_inside_the_mirror(gate):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(0.3, 1)
    getattr(circuit, gate)(0, 1)
    names = [step.name for step in x_conjugate(circuit).data]
    assert (names[0], names[-1]) == ("sx", gate)  # No X leads out of the mirror, or back in.
    assert set(names) <= {"sx", "rz", "x", gate}


def line(gate):
    coupling = CouplingMap.from_line(9, bidirectional=gate != "ecr")
    return GenericBackendV2(9, ["rz", "sx", "x", gate], coupling_map=coupling, seed=1)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("setup", ["plain", "cx", "cz", "ecr", "scattered"])
def test_steps_repeat_in_one_layout_on_any_state(setup, inverted):
    backend = None if setup == "plain" else line("cx" if setup == "scattered" else setup)
    transpiler = None
    if setup == "scattered":
        transpiler = generate_preset_pass_manager(2, backend, initial_layout=[6, 0, 3, 1, 4])
    step, start = QuantumCircuit(5), entangled(5)
    step.mcx([0, 1, 2], 3)  # Qubit 4 looks like a clean ancilla, but is not.
    step.crx(0.4, 4, 0)
    step.swap(1, 4)
    device = device_for(target=backend, transpiler=transpiler)
    steps = device.prepare_blocks({"step": step, "start": start})

    preparation = steps.sequence([(("start",), 1), (("step",), 3)], inverted=inverted)
    program = device.compiler.attach(preparation, measuring(range(5)))
    found = as_vector(device.exact().distribution(program, np.empty(0)))
    expected = Statevector(start.compose(step).compose(step).compose(step)).probabilities()
    np.testing.assert_allclose(found[::-1] if inverted else found, expected, atol=1e-9)
    if backend is not None:
        validate_isa_circuits([program.circuit()], backend.target)
