import warnings

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import real_amplitudes
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools import CutFidelityEstimator

from ..support import SIGMAS, CheckedRuntime, ghz
from .support import METHODS, brickwork, true_fidelity, without_sampling

REQUEST = {"epsilon": 0.1, "delta": 0.1}


def compiled(circuit, backend, layout):
    options = {"initial_layout": layout, "seed_transpiler": 0}
    return generate_preset_pass_manager(1, backend, **options).run(circuit)


def assert_sides_apart(template):
    """Each side's barrier spans its region; no later gate may leave that."""
    regions = []
    for step in template.data:
        if step.name == "barrier" and step.label:
            regions.append(set(step.qubits))
        elif any(region.intersection(step.qubits) for region in regions):
            assert any(region.issuperset(step.qubits) for region in regions)
    assert len(regions) == 2
    assert regions[0].isdisjoint(regions[1])


@pytest.mark.parametrize("method", ["auto", "hadamard"])
def test_runtime_in_local_mode(method):
    sampler = CheckedRuntime(FakeManilaV2(), seed=1)
    estimator = CutFidelityEstimator(sampler, method=method, partition="auto")
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", ".* widened the error")
        result = estimator.verify(ghz(3), **REQUEST)
    # Noise may widen the error a little past the request. Then, and only then, that is said.
    reached, epsilon = scipy.stats.norm.isf(REQUEST["delta"] / 2) * result.std, REQUEST["epsilon"]
    assert reached < 1.25 * epsilon
    assert len(caught) == (reached > epsilon)
    assert all(f"widened the error to {reached:.3g}" in str(each.message) for each in caught)
    assert 0.55 < result.unmitigated_fidelity < result.fidelity - 0.05
    assert result.shots == pytest.approx(result.plan.shots, rel=0.02)
    assert_sides_apart(max(sampler.circuits, key=len))


@pytest.mark.parametrize("method", METHODS)
def test_each_side_is_routed_within_itself(method):
    backend, ideal = FakeGuadalupeV2(), brickwork(6, 2, 0)
    ideal.cx(0, 2)
    # Qubit 7 is unused, and the only way between the first side's qubits 4 and 10.
    isa = compiled(brickwork(6, 0, 0), backend, [1, 4, 10, 12, 13, 14])
    options = {"target": backend, "method": method, "partition": range(3)}
    template = CutFidelityEstimator(**options).create_fidelity_circuit(isa, ideal)
    validate_isa_circuits([template], backend.target)
    assert_sides_apart(template)
    truth = true_fidelity(QuantumCircuit(6), ideal)
    assert without_sampling(isa, ideal, **options) == pytest.approx(truth, abs=1e-8)


def test_a_full_device_takes_the_method_without_ancillas_or_refuses():
    assert CutFidelityEstimator(target=FakeManilaV2()).plan(ghz(5), **REQUEST).num_ancillas == 0
    with pytest.raises(ValueError, match="no unused qubit"):
        CutFidelityEstimator(target=FakeManilaV2(), method="hadamard").plan(ghz(5), **REQUEST)
    joined = Target.from_configuration(["u", "cx", "measure"], 4)
    with pytest.raises(ValueError, match="2 ancillas"):
        CutFidelityEstimator(target=joined, method="hadamard").plan(ghz(3), **REQUEST)


def test_a_side_that_the_other_divides_is_refused():
    options = {"target": FakeManilaV2(), "partition": [0, 2, 4]}
    with pytest.raises(ValueError, match="only through the other"):
        CutFidelityEstimator(**options, method="schmidt").plan(ghz(5), **REQUEST)
    assert CutFidelityEstimator(**options).plan(ghz(5), **REQUEST).method == "direct"


def test_a_long_chain_gets_room_for_its_ancillas():
    line = Target.from_configuration(["u", "cx", "measure"], 32, CouplingMap.from_line(32))
    estimator = CutFidelityEstimator(target=line, method="hadamard")
    assert estimator.plan(ghz(30), **REQUEST).num_ancillas == 2
    assert_sides_apart(estimator.create_fidelity_circuit(ghz(30), ghz(30)))


@pytest.mark.parametrize("ideal_layout", [None, [1, 2, 4, 7], [14, 13, 12, 10]])
def test_compiled_inputs_are_matched_by_their_layouts(ideal_layout):
    backend, ansatz = FakeGuadalupeV2(), real_amplitudes(4, reps=1, entanglement="circular")
    first, second = np.random.default_rng(0).normal(size=(2, 8)) / 2
    isa, ideal = compiled(ansatz, backend, [1, 2, 4, 7]), ansatz.assign_parameters(second)
    truth = true_fidelity(ansatz.assign_parameters(first), ideal)
    ideal = ideal if ideal_layout is None else compiled(ideal, backend, ideal_layout)
    result = (
        CutFidelityEstimator(target=backend, seed=1).run(isa, ideal, first, shots=10**6).result()
    )
    assert abs(result.raw_fidelities[0] - truth) <= SIGMAS * result.metadata[0]["std"]


def test_a_circuit_that_fills_the_device_is_matched_too():
    ideal = brickwork(5, 1, 0)
    isa = compiled(ideal, FakeManilaV2(), [4, 3, 2, 1, 0])
    assert without_sampling(isa, ideal) == pytest.approx(1)
    assert without_sampling(ideal, isa) == pytest.approx(1)


def test_only_the_ideal_is_compiled():
    circuit = brickwork(3, 2, 0)
    circuit.cx(0, 2)
    assert without_sampling(circuit, compiled(circuit, FakeManilaV2(), [4, 0, 2])) == pytest.approx(
        1
    )


def test_compiling_with_measurements_warns():
    measured = QuantumCircuit(2, 2).compose(ghz(2))
    measured.measure([0, 1], [0, 1])
    estimator, backend = CutFidelityEstimator(), FakeManilaV2()
    with pytest.warns(UserWarning, match="phase gates"):
        estimator.plan(compiled(measured, backend, [0, 1]), ghz(2), **REQUEST)
    fenced = compiled(ghz(2).measure_all(inplace=False), backend, [0, 1])
    assert without_sampling(fenced, ghz(2)) == pytest.approx(1)


def test_a_transpiler_alone_cannot_cancel_the_state_and_may_cross():
    free = generate_preset_pass_manager(2, basis_gates=["u", "cx"])
    circuit = ghz(2).tensor(ghz(2))
    estimator = CutFidelityEstimator(SamplerV2(seed=1), transpiler=free, method="schmidt")
    assert estimator.create_fidelity_circuit(circuit, circuit).count_ops()["cx"] == 4
    line = generate_preset_pass_manager(1, FakeManilaV2(), seed_transpiler=0)
    options = {"transpiler": line, "partition": [0, 2, 4]}
    assert CutFidelityEstimator(**options).plan(ghz(5), **REQUEST).num_ancillas == 0
    estimator = CutFidelityEstimator(SamplerV2(seed=1), method="schmidt", **options)
    with pytest.warns(UserWarning, match="one side of the cut to the other"):
        result = estimator.verify(ghz(5), **REQUEST)
    assert abs(result.raw_fidelity - 1) <= SIGMAS * result.std
