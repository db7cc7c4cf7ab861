import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit.transpiler import CouplingMap

from qiskit_xtools import MatrixOperator

from ..support import entangled, random_matrix, tridiagonal

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_sparse_format(form, kind):
    dense = random_matrix(3, seed=1, density=0.4)
    sparse = getattr(scipy.sparse, f"{form}_{kind}")(dense)
    np.testing.assert_array_equal(MatrixOperator(sparse).to_matrix(), dense)


@pytest.mark.parametrize("wrap", [np.array, np.asfortranarray, np.ndarray.tolist, Operator])
def test_dense_inputs(wrap):
    dense = random_matrix(2, seed=2)
    np.testing.assert_array_equal(
        MatrixOperator(wrap(dense)).to_matrix(sparse=True).toarray(), dense
    )


def test_duplicates_are_summed_without_wrapping_and_the_input_is_untouched():
    values = np.array([100, 100, 5, -5], dtype=np.int8)
    coo = scipy.sparse.coo_array((values, ([0, 0, 1, 1], [1, 1, 0, 0])), shape=(2, 2))
    csr = scipy.sparse.csr_array((values, [1, 1, 0, 0], [0, 2, 4]), shape=(2, 2))
    for matrix in (coo, csr):
        np.testing.assert_array_equal(MatrixOperator(matrix).to_matrix(), [[0, 200], [0, 0]])
        assert matrix.nnz == 4


def test_later_changes_to_the_input_do_not_reach_the_operator():
    dense = np.eye(2)
    operator = MatrixOperator(dense)
    dense[0, 0] = 7
    np.testing.assert_array_equal(operator.to_matrix(), np.eye(2))


def test_cost_follows_the_entries_not_the_size():
    size = 2**60
    corners = scipy.sparse.coo_array(([1, 2j], ([0, size - 1], [size - 1, 0])), shape=(size, size))
    operator = MatrixOperator(corners)
    assert (
        repr(operator + operator.adjoint()) == "<MatrixOperator: 60 qubits, 2 entries, Hermitian>"
    )
    with pytest.raises(ValueError, match="too large"):
        operator.to_matrix(sparse=True)


def test_zero_padding_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="eigenvalue 0, which VQE may find") as caught:
        operator = MatrixOperator(np.eye(3))
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(operator.to_matrix(), np.diag([1, 1, 1, 0]))


@pytest.mark.parametrize("padding", [0, -2.5, 1j, np.float32(3)])
def test_a_padding_value_fills_the_diagonal(padding):
    padded = MatrixOperator(np.eye(5), padding=padding).to_matrix()
    np.testing.assert_array_equal(padded, np.diag([1] * 5 + [padding] * 3))


@given(st.sampled_from([1, 3, 5, 6, 7]), seeds, st.sampled_from([-30, 0, 30]), st.floats(0, 1))
def test_auto_padding_lies_above_the_spectrum(size, seed, shift, density):
    matrix = random_matrix(3, seed, density, hermitian=True)[:size, :size] + shift * np.eye(size)
    padded = MatrixOperator(matrix, padding="auto").to_matrix()
    np.testing.assert_array_equal(padded[:size, :size], matrix)
    assert padded[-1, -1].real > np.linalg.eigvalsh(matrix)[-1]


@given(st.integers(1, 4), seeds, st.floats(0, 1), st.complex_numbers(max_magnitude=10))
def test_algebra_matches_dense(num_qubits, seed, density, factor):
    a, b = random_matrix(num_qubits, seed, density), random_matrix(num_qubits, seed + 1, density)
    left, right = MatrixOperator(a), MatrixOperator(b)
    combined = sum([factor * left, right.adjoint() / 4]) - b + (a - left * np.float64(3))
    np.testing.assert_allclose(
        combined.to_matrix(), factor * a + b.conj().T / 4 - b - 2 * a, atol=1e-12
    )
    assert left.coeffs.sum() >= np.linalg.norm(a, 2) - 1e-12


def test_equality_is_by_content_and_always_a_plain_bool():
    operator = MatrixOperator(tridiagonal(3))
    assert (operator == MatrixOperator(tridiagonal(3).toarray().astype(complex))) is True
    assert (operator == 2 * operator) is False
    assert (operator == MatrixOperator(tridiagonal(2))) is False
    assert (operator == 0) is False
    assert (operator - operator == 0) is True
    assert pickle.loads(pickle.dumps(operator)) == operator


def test_hermitian_allows_rounding_error_only():
    unitary = random_unitary(64, seed=1).data
    rotated = unitary @ np.diag(np.arange(64.0)) @ unitary.conj().T
    assert not np.array_equal(rotated, rotated.conj().T)
    assert MatrixOperator(rotated).is_hermitian
    assert not MatrixOperator([[1, 1e-10], [0, 1]]).is_hermitian
    assert not MatrixOperator([[0, 1e-30], [0, 0]]).is_hermitian


@given(st.permutations(range(4)), st.permutations(range(5)), seeds)
def test_layouts_compose_as_for_paulis(first, second, seed):
    matrix = random_matrix(2, seed)
    placed = [
        (op.apply_layout(first[:2], 4) + op.apply_layout(first[1:3], 4))
        .apply_layout(None, 5)
        .apply_layout(second)
        .to_matrix()
        for op in (MatrixOperator(matrix), SparsePauliOp.from_operator(matrix, atol=0, rtol=0))
    ]
    np.testing.assert_allclose(*placed, atol=1e-12)


def test_a_transpile_layout_includes_routing():
    circuit = entangled(3)
    circuit.cx(0, 2)
    layout = transpile(
        circuit, coupling_map=CouplingMap.from_line(5), initial_layout=[4, 0, 2], seed_transpiler=1
    ).layout
    paulis = SparsePauliOp(["XYZ", "IZX"], [1, 2])
    placed = MatrixOperator(paulis.to_matrix()).apply_layout(layout)
    np.testing.assert_allclose(placed.to_matrix(), paulis.apply_layout(layout).to_matrix())


PAIR = MatrixOperator(np.eye(4))
HUGE = scipy.sparse.coo_array((2**40 + 1, 2**40 + 1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MatrixOperator(np.ones((2, 4))), ValueError, r"square.*\(2, 4\)"),
        (lambda: MatrixOperator(np.ones(4)), ValueError, "square"),
        (lambda: MatrixOperator(np.ones((0, 0))), ValueError, "not empty"),
        (lambda: MatrixOperator([[1, np.nan], [0, 1]]), ValueError, "nan at row 0, column 1"),
        (lambda: MatrixOperator(scipy.sparse.diags([1, np.inf])), ValueError, "inf at row 1"),
        (lambda: MatrixOperator(np.ma.masked_equal(np.eye(2), 1)), ValueError, "masked"),
        (lambda: MatrixOperator([["a", "b"], ["c", "d"]]), TypeError, "numbers"),
        (lambda: MatrixOperator([[1, 2], [3]]), TypeError, "rows of one length"),
        (lambda: MatrixOperator("matrix.mtx"), TypeError, "from_file"),
        (lambda: MatrixOperator(np.eye(3), padding="high"), ValueError, "padding must"),
        (lambda: MatrixOperator(np.eye(3), padding=np.nan), ValueError, "padding must"),
        (lambda: MatrixOperator(HUGE, padding=1), ValueError, "padding=0"),
        (lambda: PAIR * np.inf, ValueError, "finite"),
        (lambda: PAIR * 1e308 * 10, ValueError, "overflow"),
        (lambda: PAIR + np.eye(2), ValueError, "2 and 1 qubits"),
        (lambda: PAIR - SparsePauliOp("ZZ"), TypeError, "to_matrix"),
        (lambda: PAIR + 1, TypeError, "unsupported operand"),
        (lambda: PAIR.apply_layout([0, 0]), ValueError, "2 different qubits"),
        (lambda: PAIR.apply_layout([0, 5]), ValueError, "num_qubits"),
        (lambda: PAIR.apply_layout(None, 1), ValueError, "at least 2"),
        (lambda: PAIR.apply_layout(None, 20).to_matrix(), ValueError, "sparse=True"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
