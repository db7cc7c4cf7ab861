"""The mathematics, with shot noise removed, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit.transpiler import CouplingMap

from qiskit_xtools import MatrixOperator

from ..support import (
    GROUPINGS,
    dense_terms,
    entangled,
    estimate,
    expectation,
    ghz,
    loading,
    random_matrix,
    random_terms,
    tridiagonal,
)

seeds = st.integers(0, 2**32)
every_grouping = pytest.mark.parametrize("grouping", GROUPINGS)


def assert_exact(circuit, observables, expected, **options):
    result = estimate(circuit, observables, precision=0, **options)
    np.testing.assert_allclose(result.data.evs, expected, rtol=0, atol=1e-10)
    assert not result.data.stds.any()
    assert result.metadata["shots"] == 0
    return result


@every_grouping
@pytest.mark.parametrize("hermitian", [True, False])
@pytest.mark.parametrize("num_qubits", range(1, 7))
def test_random_matrices_and_pauli_sums(num_qubits, hermitian, grouping):
    state = random_statevector(2**num_qubits, seed=num_qubits).data
    matrix = random_matrix(num_qubits, seed=1, hermitian=hermitian)
    terms = random_terms(num_qubits, 60, seed=2, hermitian=hermitian)
    paulis = SparsePauliOp.from_list(terms.items())
    for observable, dense in ((matrix, matrix), (paulis, dense_terms(terms))):
        expected = np.vdot(state, dense @ state)
        result = assert_exact(loading(state), observable, expected, grouping=grouping)
        assert np.isrealobj(result.data.evs) == hermitian


@every_grouping
@given(st.integers(1, 6), st.integers(1, 12), st.sampled_from(["IIIXYZ", "IIIIIXYZ01+-rl"]), seeds)
def test_few_terms_which_pack_together(grouping, num_qubits, num_terms, alphabet, seed):
    circuit, terms = (
        entangled(num_qubits, seed),
        random_terms(num_qubits, num_terms, seed, alphabet),
    )
    assert_exact(circuit, terms, expectation(circuit, dense_terms(terms)), grouping=grouping)


@given(seeds)
def test_packed_blocks_of_both_kinds(seed):
    rng = np.random.default_rng(seed)
    real, imaginary = ["II", "XX", "YY", "ZZ"], ["II", "XY", "YX", "ZZ"]
    terms = {
        "".join(
            rng.choice(letters) for letters in (real, ["I", "Z", "1"], imaginary, ["I", "l"])
        ): c
        for c in rng.normal(size=30)
    }
    circuit = entangled(6, seed)
    result = assert_exact(circuit, terms, expectation(circuit, dense_terms(terms)))
    assert result.metadata["num_circuits"] <= 2  # A term on both blocks has a mask of its own.


@every_grouping
@given(st.permutations(range(5)), st.floats(0, 1), seeds)
def test_matrices_on_any_qubits_beside_terms(grouping, order, density, seed):
    first = MatrixOperator(random_matrix(3, seed, density)).apply_layout(order[:3], 5)
    second = MatrixOperator(random_matrix(3, seed + 1, density)).apply_layout(order[:0:-1][:3], 5)
    terms, circuit = random_terms(5, 6, seed, "IIXYZ0+"), entangled(5, seed)
    dense = first.to_matrix(), dense_terms(terms), second.to_matrix()
    expected = [expectation(circuit, matrix) for matrix in dense]
    assert_exact(circuit, [first, terms, second], expected, grouping=grouping)


@pytest.mark.parametrize(
    "coupling",
    [
        CouplingMap.from_line(6, bidirectional=False),
        CouplingMap.from_grid(2, 3),
        CouplingMap([(0, 1), (2, 1), (1, 3), (3, 5), (4, 5), (5, 6)]),
    ],
)
def test_cnot_trees_on_a_coupling_map(coupling):
    backend = GenericBackendV2(coupling.size(), coupling_map=coupling, seed=1)
    circuit, matrix, terms = entangled(5), random_matrix(5, seed=1), random_terms(5, 20, seed=1)
    expected = [expectation(circuit, matrix), expectation(circuit, dense_terms(terms))]
    assert_exact(circuit, [matrix, terms], expected, target=backend)

    isa = generate_preset_pass_manager(1, backend, initial_layout=[4, 0, 5, 2, 1]).run(circuit)
    placed = MatrixOperator(matrix).apply_layout(isa.layout)
    assert_exact(isa, placed, expected[0], target=backend)


def test_a_matrix_and_terms_on_a_wide_register():
    circuit = QuantumCircuit(130).compose(entangled(3), [129, 2, 70])
    matrix = MatrixOperator(tridiagonal(3)).apply_layout([129, 2, 70], 130)
    parity = SparsePauliOp("Z" * 127 + "YZZ")
    expected = [
        expectation(entangled(3), dense) for dense in (tridiagonal(3), dense_terms({"ZYZ": 1}))
    ]
    assert_exact(circuit, [matrix, parity], expected)


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e200])
def test_no_term_is_dropped_for_being_small(scale):
    corners = scipy.sparse.coo_array(([scale, scale], ([0, 3], [3, 0])))
    observables = [corners, SparsePauliOp("XX", scale), {"ZZ": scale}, {"ZI": 1, "XX": scale}]
    values = estimate(ghz(2), observables, precision=0).data.evs
    np.testing.assert_allclose(values[:3], scale, rtol=1e-12)
    np.testing.assert_allclose(values[3], scale, rtol=1e-3, atol=1e-15 * (scale < 1e-100))
    sampled = estimate(ghz(2), observables[:3]).data
    np.testing.assert_allclose(sampled.evs, scale, rtol=1e-12)
    assert np.all((sampled.stds > 0) & (sampled.stds < scale / 1000))


def test_projectors_are_never_expanded():
    circuit = QuantumCircuit(60)
    circuit.h(range(60))
    result = estimate(circuit, {"+" * 60: 2, "I" * 59 + "-": 5}, default_shots=50)
    assert (result.data.evs, result.metadata["num_circuits"]) == (2, 1)
