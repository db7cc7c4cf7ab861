"""Matrix-free operators against dense matrices that are built entry by entry."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, random_statevector

from qiskit_xtools import BandedOperator, MatrixOperator, XBMEstimator
from qiskit_xtools.operators import band_masks
from qiskit_xtools.operators.matrix_free._offsets import count_masks, list_masks

from ..support import GROUPINGS, estimate, loading, random_matrix, tridiagonal

LAPLACIAN = {-1: -1, 0: 2, 1: -1}
SOURCES = [1, -2.5, 1j, 0, np.cos, lambda rows: np.exp(0.7j * rows), lambda rows: rows % 3 == 0]


def dense_band(num_qubits, diagonals, periodic=False):
    size = 2**num_qubits
    matrix = np.zeros((size, size), dtype=complex)
    for (offset, source), row in itertools.product(diagonals.items(), range(size)):
        if periodic or 0 <= row + offset < size:
            entry = source(np.array([row]))[0] if callable(source) else source
            matrix[row, (row + offset) % size] += entry
    return matrix


@st.composite
def expressions(draw, num_qubits, depth=3):
    """An operator, and its dense matrix."""
    kinds = ["band", "band", "stored"] + ["sum", "multiple", "adjoint", "layout"] * (depth > 0)
    kind = draw(st.sampled_from(kinds + ["tensor"] * 3 * (depth > 0 and num_qubits > 1)))
    if kind == "band":
        reach = 2**num_qubits + 2
        diagonals = draw(
            st.dictionaries(st.integers(-reach, reach), st.sampled_from(SOURCES), max_size=4)
        )
        periodic = draw(st.booleans())
        dense = dense_band(num_qubits, diagonals, periodic)
        return BandedOperator(num_qubits, diagonals, periodic=periodic), dense
    if kind == "stored":
        dense = random_matrix(num_qubits, draw(st.integers(0, 9)), 0.3, draw(st.booleans()))
        return MatrixOperator(dense), dense
    if kind == "tensor":
        split = draw(st.integers(1, num_qubits - 1))
        (a, dense_a), (b, dense_b) = (
            draw(expressions(width, depth - 1)) for width in (split, num_qubits - split)
        )
        return draw(st.sampled_from([a ^ b, b.expand(a)])), np.kron(dense_a, dense_b)
    a, dense = draw(expressions(num_qubits, depth - 1))
    if kind == "sum":
        b, other = draw(st.just((a.adjoint(), dense.conj().T)) | expressions(num_qubits, depth - 1))
        return draw(st.sampled_from([(a + b, dense + other), (a - b, dense - other)]))
    if kind == "layout":
        places = draw(st.permutations(range(num_qubits)))
        moved = [sum((i >> q & 1) << p for q, p in enumerate(places)) for i in range(len(dense))]
        order = np.argsort(moved)
        return a.apply_layout(places), dense[np.ix_(order, order)]
    return (a.adjoint(), dense.conj().T) if kind == "adjoint" else ((2 - 1j) * a, (2 - 1j) * dense)


@settings(max_examples=200)
@given(st.integers(1, 6).flatmap(expressions), st.sampled_from(GROUPINGS))
def test_every_expression_equals_its_dense_matrix(expression, grouping):
    operator, dense = expression
    np.testing.assert_allclose(operator.to_matrix(), dense, atol=1e-12)
    if operator.is_hermitian:
        np.testing.assert_allclose(dense, dense.conj().T, atol=1e-12)
    assert operator.coeffs.sum() >= np.linalg.norm(dense, 2) - 1e-9
    state = random_statevector(len(dense), seed=1).data
    grouping = grouping if len(dense) <= 16 else "auto"
    result = estimate(loading(state), operator, precision=0, grouping=grouping)
    assert abs(result.data.evs - np.vdot(state, dense @ state)) < 1e-10
    assert np.isrealobj(result.data.evs) == operator.is_hermitian


@given(st.integers(1, 5).flatmap(expressions))
def test_no_outcome_is_over_the_planned_bound(expression):
    operator, dense = expression
    ours, exact = (XBMEstimator().plan(own) for own in (operator, dense))
    bounds = {(s.real_blocks, s.imaginary_blocks): s.bound for s in ours.settings}
    for setting in exact.settings:
        if setting.real_blocks or setting.imaginary_blocks:
            key = setting.real_blocks, setting.imaginary_blocks
            assert bounds.get(key, 0) >= setting.bound - 1e-12


@pytest.mark.parametrize("num_qubits", range(1, 8))
def test_masks_in_closed_form(num_qubits):
    size, seen = 2**num_qubits, set()
    for offset in range(size):
        masks = sorted({row ^ (row + offset) for row in range(size - offset)})
        for signed in (offset, -offset):
            assert sorted(list_masks(signed, num_qubits)) == masks
            assert count_masks(signed, num_qubits) == len(masks)
        seen.update(masks)
        assert sorted([0, *band_masks(offset, num_qubits)]) == sorted(seen)


def test_too_many_masks_are_counted_and_refused():
    assert count_masks(int("01" * 11, 2), 22) == 28_657
    with pytest.raises(ValueError, match=r"6,557,470,319,842 masks.*1,048,576.*offset 15372"):
        BandedOperator(62, {int("01" * 31, 2): 1})
    shift = BandedOperator(62, {1: 1})
    with pytest.raises(ValueError, match="14,776,336 masks"):
        shift ^ shift ^ shift ^ shift


def test_constant_diagonals_plan_as_the_stored_matrix_does():
    assert XBMEstimator().plan(BandedOperator(10, LAPLACIAN)) == XBMEstimator().plan(
        tridiagonal(10)
    )


def test_symmetries_show_without_reading_entries():
    shift, wave = BandedOperator(30, {1: 1}), BandedOperator(30, {1: np.cos})
    pauli_y = MatrixOperator([[0, -1j], [1j, 0]])
    hop = shift ^ shift.adjoint()
    for operator, circuits in [
        (shift + shift.adjoint(), 30),
        (1j * (shift - shift.adjoint()), 30),
        (wave + wave.adjoint(), 60),
        (hop + hop.adjoint(), 900),
        (pauli_y ^ pauli_y ^ (shift + shift.adjoint()), 30),
    ]:
        assert operator.is_hermitian
        assert XBMEstimator(allocation="published").plan(operator).num_circuits == circuits
    assert not wave.is_hermitian
    assert (wave - wave == 0) is True
    assert (wave == 0) is False
    assert 2 * wave == wave + wave


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("phase", "circuits"), [(0, 5), (0.3j, 9)])
def test_declared_hermitian(phase, circuits, periodic):
    def upper(rows):
        return (1 + rows) * np.exp(phase * rows)

    diagonals = {1: upper, 0: np.sin, -1: lambda rows: upper((rows - 1) % 16).conj()}
    operator = BandedOperator(4, diagonals, periodic=periodic, hermitian=True, bound=16)
    assert operator.is_hermitian
    assert XBMEstimator().plan(operator).num_circuits == circuits
    np.testing.assert_allclose(operator.to_matrix(), dense_band(4, diagonals, periodic))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((63, {}), {}, "at most 62"),
        ((0, {}), {}, "at least 1"),
        ((3, [1, 2]), {}, "must map offsets"),
        ((3, {0.5: 1}), {}, "must be an integer"),
        ((3, {1: np.ones(7)}), {}, "Diagonal 1 must be a number"),
        ((3, {1: np.inf}), {}, "Diagonal 1 is inf"),
        ((3, {1: 1}), {"bound": 0}, "bound must be positive"),
        ((3, {1: 1}), {"periodic": "yes"}, "periodic must be True or False"),
        ((3, {-2: lambda rows: 1.0}), {}, r"diagonal -2 returned float64 of shape \(\)"),
        ((3, {2: lambda rows: rows[:, None]}), {}, r"diagonal 2 .* shape \(6, 1\)"),
        ((3, {2: lambda rows: rows.astype(str)}), {}, "diagonal 2 returned"),
        ((40, {0: lambda rows: 1 / rows}), {}, "diagonal 0 returned inf at row 0"),
        ((3, {-1: lambda rows: np.log(2.5 - rows)}), {}, "diagonal -1 returned nan at row 3"),
        ((3, {1: float}), {}, "diagonal 1 raised TypeError"),
        ((3, {1: lambda rows: rows}), {"bound": 5}, "diagonal 1 returned 6 at row 6"),
        ((3, {1: 1}), {"hermitian": True}, "declared hermitian"),
        ((3, {-1: np.cos}), {"hermitian": True}, "declared hermitian"),
        ((3, {0: 1j}), {"hermitian": True}, "declared hermitian"),
        ((3, {1: np.cos, -1: np.cos}), {"hermitian": True}, "diagonal 1 has 1 at row 0"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BandedOperator(*arguments, **options)


def test_functions_see_only_their_own_rows_and_cannot_change_them():
    def spoiling(rows):
        assert rows.dtype == np.int64
        assert rows.min() >= 3
        values, rows[:] = rows.copy(), -1
        return values

    matrix = BandedOperator(3, {-3: spoiling}).to_matrix()
    assert np.array_equal(matrix, np.diag(np.arange(3, 8), -3))


def test_mixed_operands():
    band, dense = BandedOperator(2, LAPLACIAN), tridiagonal(2).toarray()
    for other in (np.eye(4), scipy.sparse.eye(4).tocsr(), MatrixOperator(np.eye(4))):
        assert np.array_equal((other - band).to_matrix(), np.eye(4) - dense)
        assert np.array_equal(sum([band, other]).to_matrix(), np.eye(4) + dense)
        assert np.array_equal((other ^ band).to_matrix(), np.kron(np.eye(4), dense))
    assert pickle.loads(pickle.dumps(wave := BandedOperator(2, {1: np.cos}))) == wave
    with pytest.raises(TypeError, match="to_matrix"):
        band ^ SparsePauliOp("Z")
    with pytest.raises(ValueError, match="2 and 4 qubits"):
        band + (band ^ band)
    with pytest.raises(ValueError, match="overflow"):
        band * 1e200 * 1e200
    with pytest.raises(ValueError, match="too large"):
        BandedOperator(40, LAPLACIAN).to_matrix(sparse=True)
    with pytest.raises(ValueError, match="805,306,366 entries"):
        BandedOperator(28, LAPLACIAN).to_matrix(sparse=True)
