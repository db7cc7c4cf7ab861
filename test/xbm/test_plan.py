from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse.csgraph
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_xtools import MatrixOperator, XBMEstimator, XBMSetting
from qiskit_xtools.operators import coerce_observable
from qiskit_xtools.xbm.decoding import TermTable
from qiskit_xtools.xbm.settings import _first_fit, _grouping, tree_costs

from ..support import entangled, estimate, random_matrix, random_terms, spin_chain, tridiagonal


def plan(observable, **options):
    return XBMEstimator(**options).plan(observable)


@pytest.mark.parametrize("num_qubits", [2, 10, 16])
def test_a_tridiagonal_matrix_takes_one_circuit_a_qubit(num_qubits):
    found = plan(tridiagonal(num_qubits))
    assert (found.num_circuits, found.max_cnots) == (num_qubits + 1, num_qubits - 1)
    assert found.variance_bound == (num_qubits + 2) ** 2


def test_only_the_settings_that_a_matrix_needs():
    real = random_matrix(3, seed=1).real
    matrices = real + real.T, real - real.T, real
    assert [plan(matrix, share_terms=False).num_circuits for matrix in matrices] == [8, 7, 15]
    assert [plan(matrix).num_circuits for matrix in matrices] == [8, 8, 15]  # Z takes shares.


def test_settings_are_given_on_the_operators_qubits():
    operator = MatrixOperator(SparsePauliOp("XY", 3).to_matrix()).apply_layout([7, 2], 9)
    assert plan(operator).settings == (XBMSetting((), ((2, 7),), 1, 2, 3.0),)


def test_spin_chains_are_measured_qubit_wise_whatever_their_weights_and_order():
    chain, rng = spin_chain(12, ["XX", "YY", "ZZ"]), np.random.default_rng(1)
    shuffled = SparsePauliOp(chain.paulis[rng.permutation(33)], rng.uniform(0.5, 1.5, 33))
    for hamiltonian in (chain, shuffled):
        found = plan(hamiltonian)
        assert (found.grouping, found.num_circuits, found.max_cnots) == ("qubit_wise", 3, 0)
    assert plan(chain, grouping="published").num_circuits == 12


def test_commuting_masks_are_packed():
    excitation = SparsePauliOp(["XXYY", "YYXX", "XYYX", "YXXY"], [-1, -1, 1, 1])
    identity = SparsePauliOp("IIII")
    hamiltonian = (excitation ^ identity) + (identity ^ excitation)
    assert (plan(hamiltonian).grouping, plan(hamiltonian).num_circuits) == ("packed", 1)
    assert plan(hamiltonian, grouping="published").num_circuits == 2
    assert plan(hamiltonian, grouping="qubit_wise").num_circuits == 4


def test_a_pauli_expansion_is_regrouped_by_mask():
    found = plan(SparsePauliOp.from_operator(tridiagonal(7).toarray()))
    assert (found.grouping, found.num_circuits) == ("masks", 8)


def test_qubit_wise_matrices_take_no_cnot_or_are_refused_with_their_cost():
    assert plan(tridiagonal(4), grouping="qubit_wise").max_cnots == 0
    corners = scipy.sparse.coo_array(([1.0, 1.0], ([0, 2**40 - 1], [2**40 - 1, 0])))
    with pytest.raises(ValueError, match=f"{2**40:,} settings"):
        plan(corners, grouping="qubit_wise")


def test_the_plan_counts_the_circuits_that_run():
    no_diagonal = random_matrix(4, seed=1) * (1 - np.eye(16))
    for allocation, circuits in (("adaptive", 31), ("published", 30)):
        ran = estimate(entangled(4), no_diagonal, allocation=allocation).metadata["num_circuits"]
        assert plan(no_diagonal, allocation=allocation).num_circuits == ran == circuits


@given(st.integers(0, 1000), st.sampled_from(["IIIXYZ", "IIIIXZ", "IIIIIXYZ0+r"]))
def test_screening_gives_the_groups_of_plain_first_fit(seed, alphabet):
    letters = coerce_observable(random_terms(7, 60, seed, alphabet)).letters
    terms = TermTable(letters, np.linspace(2, 1, len(letters)), np.zeros(len(letters), int)).terms()
    by_mask = _grouping._by_mask(terms)
    screened = _first_fit.packed_masks(terms, by_mask)
    with patch.object(_first_fit._Screen, "misfits", return_value=0):
        assert screened == _first_fit.packed_masks(terms, by_mask)

    groups = []
    for index, paulis in enumerate(letters & 3):
        fits = (
            g
            for g in groups
            if ((letters[g] & 3 == paulis) | ((letters[g] & 3) * paulis == 0)).all()
        )
        if (group := next(fits, None)) is None:
            groups.append(group := [])
        group.append(index)
    found = _first_fit.qubit_wise_groups(terms, range(len(terms)), np.inf)
    for group in groups:
        assert any(set(group) <= set(members) for members in found.values())


def test_tree_costs_are_those_of_minimum_spanning_trees():
    links = np.random.default_rng(1).random((6, 6))
    links += links.T
    for block, cost in tree_costs(range(1, 64), links).items():
        on = np.flatnonzero(block >> np.arange(6) & 1)
        tree = scipy.sparse.csgraph.minimum_spanning_tree(links[np.ix_(on, on)])
        assert cost == pytest.approx(tree.sum())
