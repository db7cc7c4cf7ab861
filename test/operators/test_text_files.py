"""Matrices as tables and in MATLAB's files, and Pauli sums as libraries print them."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_xtools import MatrixOperator, read_pauli_sum

from ..support import entangled, estimate, expectation, random_matrix, random_terms

MATRIX = np.array([[2, -1.5, 0, 0], [-1, 2, 0, 0], [0, 0, 3, 0.25], [7, 0, 0, 4]])
TRIPLETS = np.c_[np.argwhere(MATRIX), MATRIX[MATRIX != 0]]
HAMILTONIAN = SparsePauliOp(["III", "ZIX", "IYI"], [-0.5, 0.25, -1e-3])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savetxt(path, MATRIX),
        lambda path: np.savetxt(path, MATRIX, delimiter=",", header="a,b,c,d", comments=""),
        lambda path: np.savetxt(path, np.vstack([range(4), MATRIX]), "%g", ","),
        lambda path: path.write_text("2;-1,5;0;0\n-1;2;0;0\n0;0;3;0,25\n7;0;0;4", "utf-16"),
        lambda path: np.savetxt(path, MATRIX, "%g", ",", ",\n", footer=",,,", comments=""),
        lambda path: np.savetxt(path, TRIPLETS),
        lambda path: np.savetxt(
            path, TRIPLETS + np.array([1, 1, 0]), "%g", ",", header="i,j,v", comments=""
        ),
        lambda path: scipy.io.savemat(
            path, {"K": MATRIX, "n": 4, "f": np.ones(4)}, appendmat=False
        ),
        lambda path: scipy.io.savemat(
            path, {"Problem": {"A": scipy.sparse.csc_array(MATRIX)}}, appendmat=False
        ),
    ],
)
def test_forms_of_one_matrix(save, path):
    save(path)
    assert (MatrixOperator.from_file(path).to_matrix() == MATRIX).all()


def test_a_complex_table(path):
    np.savetxt(path, matrix := random_matrix(2, seed=1))
    assert MatrixOperator.from_file(path).to_matrix() == pytest.approx(matrix)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 0 1\n1 1 5\n1 0 2", "3 triplets"),
        ("1 1 1\n4 4 2", "from 0 or from 1"),
        ("2 2 3\n1 1 1\n2 1 5\n2 2 1", "without its %%MatrixMarket"),
        ("1 2\n3", "line 2 has 1"),
        ("1 2\n3 x", "line 2"),
        ("1.5 2 3\n4 5 6", "2 by 3"),
        ("2,(1.5)\n(1.5),2", "could be negative"),
        ("2,5%\n5%,2", "line 1"),
        ("row,col,value\n0,0,1\n#REF!,1,2\n1,1,3", "line 3"),
    ],
)
def test_a_doubtful_table_names_its_cause(text, cause, path):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        MatrixOperator.from_file(path)


def test_two_matrices_in_one_file(path):
    scipy.io.savemat(path, {"K": MATRIX, "M": MATRIX}, appendmat=False)
    with pytest.raises(ValueError, match=r"\['K', 'M'\]"):
        MatrixOperator.from_file(path)


@pytest.mark.parametrize(
    "text",
    [
        "-0.5 [] +\n(0.25+0j) [X0 Z2] +\n-0.001 [Y1]",
        "QubitOperator:\n(-0.5+0j) [] +\n0.25 [X0 Z2] +\n-1e-03 [Y1]\n",
        "  (-0.5) [I0]\n+ (0.25) [X0 Z2]\n+ (-0.001) [Y1]",
        "-0.5 * I([0, 1, 2]) + 0.25 * (X(0) @ Z(2)) + -0.001 * Y(1)",
        "(\n    -0.5 * I(0)\n  + 0.25 * (PauliX(wires=[0]) @ PauliZ(wires=[2]))\n"
        "  + -0.001 * Y(1)\n)",
        "-0.5 * III\n+ 0.25 * ZIX\n- 0.001 * IYI",
        "label,coefficient\r\nIII,-0.5\r\nZIX,0.25\r\nIYI,-1e-3\r\n",
        '"LABEL","COEFFICIENT",\n"III","-0.5",\n"ZIX","0.25",\n"IYI","-1e-3",\n,,',
        "# H\n-0.5\tIII\n0.25\tZIX\n\n-0.001\tIYI",
        "III\n(-0.5+0j)\nZIX\n(0.25+0j)\nIYI\n(-0.001+0j)\n",
        "-0.5\nIII\n0.25\nZIX\n-0.001\nIYI",
        '{"III": -0.5, "ZIX": 0.25, "IYI": -0.001}',
    ],
)
def test_forms_of_one_hamiltonian(text, path):
    path.write_bytes(text.encode())
    assert read_pauli_sum(path).equiv(HAMILTONIAN)


@given(st.integers(0, 1000))
def test_what_qiskit_prints_reads_back(tmp_path_factory, seed):
    terms = SparsePauliOp.from_list(random_terms(3, 6, seed, hermitian=seed % 2).items())
    path = tmp_path_factory.mktemp("terms") / "printed"
    for printed in (terms, terms.to_list(), SparseObservable(terms)):
        path.write_text(str(printed))
        assert read_pauli_sum(path).equiv(terms, atol=1e-7)


def test_the_width_and_the_order_of_labels(path):
    path.write_text("XZ 1")
    assert read_pauli_sum(path, num_qubits=3, reverse_labels=True) == SparsePauliOp("IZX")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no terms"),
        ("XX,1\nZZ,0,5", "line 2.*decimal comma"),
        ("XX,1\nZZ,(2)", "line 2"),
        ("(2),XX", "line 1"),
        ("XX,1-\nZZ,2", "line 1"),
        ("XX,1\n#N/A,2", "line 2"),
        ("XX 1\nZ 2", "different lengths"),
        ("1 [X0 Y0]", "twice"),
        ("0.5 * (X(0) + Z(1))", "line 1"),
        ("1 [X0] +\n0.5 [0^ 1]", "line [12]"),
        ("XX 1\nZZ", "line 2"),
        (str(SparsePauliOp(["X"] * 2000)), "cut this printout short"),
    ],
    ids=range(12),
)
def test_a_bad_sum_names_its_cause(text, cause, path):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_pauli_sum(path)


def test_a_list_of_terms_is_one_observable():
    circuit, twice = entangled(3), HAMILTONIAN.to_list() * 2
    exact = expectation(circuit, HAMILTONIAN.to_matrix()).real
    found = estimate(circuit, [HAMILTONIAN.to_list(), twice], precision=0).data.evs
    assert found == pytest.approx([exact, 2 * exact])
