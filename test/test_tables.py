"""One table, saved in many ways, means the same to each reader."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_xtools import MatrixOperator, PauliMeasurements, read_pauli_sum

MATRIX = [[2, -1.5], [0, 0.25]]
TERMS = SparsePauliOp(["IZ", "XY"], [0.5, -2])


def matrix(path):
    return MatrixOperator.from_file(path).to_matrix().tolist()


def shots(path):
    return PauliMeasurements.from_files(path).to_counts()["ZZ"]


# The reader, the column names, the rows, and what they mean.
SAMPLES = {
    "dense": (matrix, ["a", "b"], MATRIX, MATRIX),
    "triplets": (matrix, ["col", "row", "value"], [[0, 0, 2], [1, 0, -1.5], [1, 1, 0.25]], MATRIX),
    "terms": (read_pauli_sum, ["label", "coeff"], [["IZ", 0.5], ["XY", -2]], TERMS),
    "bits": (shots, ["q0", "q1"], [[1, 0], [1, 0], [1, 1]], {"01": 2, "11": 1}),
    "counts": (shots, ["count", "bitstring"], [[1, "01"], [10, "11"]], {"01": 1, "11": 10}),
    "bits, counts": (shots, ["q0", "q1", "count"], [[1, 0, 1], [1, 1, 1]], {"01": 1, "11": 1}),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def saved(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return saved


@pytest.mark.parametrize("sample", SAMPLES)
@given(
    separator=st.sampled_from(",;\t"),
    point=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "sep=;\n", "Results of Tuesday\n\n", "# by José\n"]),
    corner=st.sampled_from([None, "", "index"]),
    has_notes=st.booleans(),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_table_as_spreadsheets_and_pandas_save_it(
    saved, sample, separator, point, quoting, title, corner, has_notes, encoding
):
    read, names, rows, expected = SAMPLES[sample]
    rows = [names, *([str(cell).replace(".", point) for cell in row] for row in rows)]
    if corner is not None:
        rows = [[n - 1 if n else corner, *row] for n, row in enumerate(rows)]
    if has_notes:
        rows = [[*row, "checked" if n else "Notes"] for n, row in enumerate(rows)]
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerows(rows)
    assert read(saved(title + text.getvalue(), encoding)) == expected


@pytest.mark.parametrize("separator", " ,;\t")
@pytest.mark.parametrize("sample", SAMPLES)
def test_the_header_that_savetxt_writes(saved, sample, separator):
    read, names, rows, expected = SAMPLES[sample]
    header = "Run 7\n" + " ".join(names)
    np.savetxt(path := saved(""), np.array(rows, dtype=object), "%s", separator, header=header)
    assert read(path) == expected


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (matrix, ",0,1\n0,2.0,-1.5\n1,0.0,0.25", MATRIX),
        (matrix, ",10,20\n10,2,-1.5\n20,0,0.25", MATRIX),
        (matrix, "\t1\t2\n1\t2\t-1.5\n2\t0\t0.25", MATRIX),
        (matrix, "site,a,b\na,2,-1.5\nb,0,0.25", MATRIX),
        (matrix, "0,1,2\n0.0,0.0,2.0\n0.0,1.0,-1.5\n1.0,1.0,0.25\n1.0,0.0,0.0", MATRIX),
        (matrix, "n,row,col,value\n1,0,0,2\n2,0,1,-1.5\n3,1,1,0.25", MATRIX),
        (matrix, "0 0 1 0 -1\n1 1 0 0 1", [[0, -1j], [1j, 0]]),
        (matrix, "0 1 0 -1\n1 0 0 1", [[0, -1j], [1j, 0]]),
        (matrix, "0 1\n1 0", [[0, 1], [1, 0]]),
        (matrix, "0 1 2 3\n1 0 1 2\n2 1 0 1\n3 2 1 0", abs(np.c_[:4] - np.r_[:4]).tolist()),
        (matrix, "1.234,5;1,234\n1\xa0000;\N{FULLWIDTH DIGIT TWO}", [[1234.5, 1.234], [1000, 2]]),
        (matrix, "Unnamed: 0,0,1\n0,2,-1.5\n1,0,0.25", MATRIX),
        (matrix, ",Unnamed: 0,0,1\n0,0,2,-1.5\n1,1,0,0.25", MATRIX),
        (matrix, "index,0.5,0.25\n0.5,2,-1.5\n0.25,0,0.25", MATRIX),
        (matrix, "1;0,5i\n-0,5i;2", [[1, 0.5j], [-0.5j, 2]]),
        (matrix, "i,j,H_im,H_re\n0,1,-1,0\n1,0,1,0", [[0, -1j], [1j, 0]]),
        (matrix, "row,col,energy\n0,0,2\n0,1,-1.5\n1,1,0.25", MATRIX),
        (matrix, "2024\nrow,col,value\n0,0,2\n0,1,-1.5\n1,1,0.25", MATRIX),
        (read_pauli_sum, "Z0,0.5\nY0 X1,-2", TERMS),
        (read_pauli_sum, "IZ,XY\n0.5,-2", TERMS),
        (read_pauli_sum, "IZ;0.500\nXY;-2.000", TERMS),
        (read_pauli_sum, ",imag,pauli,real\n0,-2,XY,0.5", SparsePauliOp("XY", 0.5 - 2j)),
        *((read_pauli_sum, f"{t}\npauli,coeff\nIZ,0.5\nXY,-2", TERMS) for t in ("Z2", "XXZ", 2024)),
        (shots, "bitstring,count\n0 1,5\n1 0,3", {"01": 5, "10": 3}),
        (shots, "count,bitstring\n5,0 1\n3,1 0", {"01": 5, "10": 3}),
        (shots, "q0,q1,shots\n0,1,1\n1,1,1", {"10": 1, "11": 1}),
        (shots, "# shot q0 q1\n0 0 1\n1 0 1\n2 1 1", {"10": 2, "11": 1}),
        (shots, "alice,bob\n0,1\n1,1", {"01": 1, "11": 1}),
        (shots, "first run\n0 1\n1 1", {"01": 1, "11": 1}),
        (read_pauli_sum, "IZ;0,5\nXY;-2", TERMS),
        (read_pauli_sum, "IZ 0,5\nXY -2", TERMS),
        (read_pauli_sum, ",0\nIZ,0.5\nXY,-2.0", TERMS),
        (read_pauli_sum, "Run 7\n0,IZ,0.5\n1,XY,-2", TERMS),
        (read_pauli_sum, "H2 at 0.74 A\n0.5 [Z0] +\n-2 [Y0 X1]", TERMS),
        (shots, "00\n01\n00", {"00": 2, "01": 1}),
        (shots, "00,1\n01,25", {"00": 1, "01": 25}),
        (shots, ",0,1\n0,0,1\n1,1,1", {"01": 1, "11": 1}),
        (shots, ",0\n01,5\n11,3", {"01": 5, "11": 3}),
        (shots, "0,0,1\n1,0,1\n2,1,1", {"01": 2, "11": 1}),
        (shots, "# 1000 shots\n# q0 is right of q1\n0 1", {"01": 1}),
    ],
)
def test_labels_titles_and_marks_are_told_from_data(saved, read, text, expected):
    assert read(saved(text)) == expected


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("q0\n1\n-1", {"0": 1, "1": 1}),
        ("bits,count\n0,1\n1,5", {"0": 1, "1": 5}),
        ("0,1\n1,0\n2,1\n3,0", {"0": 2, "1": 2}),
    ],
)
def test_a_first_shot_of_one_qubit_is_no_header(saved, text, counts):
    assert PauliMeasurements.from_files(saved(text), header=False).to_counts() == {"Z": counts}


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (matrix, "0,0,1\n0,2,-1.5\n1,0,0.25", "could be labels"),
        (matrix, "0,0,0,2\n1,0,1,-1.5\n2,1,1,0.25", "could number the lines"),
        (matrix, "0,1,2\n1,0,0\n0,1,0\n0,0,1", "could be column numbers"),
        (matrix, ",a,b\nb,1,2\na,3,4", "different orders"),
        (matrix, "row,col,value\n0,0.5,1\n1,1,2", "whole indices"),
        (matrix, "1.5\t1,234\n0\t1", "line 1.*decimals or thousands"),
        (matrix, "1,,2\n3,4,5\n6,7,8", "line 1.*empty cell"),
        (matrix, "row,col,value\n0,0,1,5\n1,1,3,5", "line 2.*4 cells, but the header names 3"),
        (matrix, "0,1.0,0.0\n1,0.0,-1.0", "could number the rows"),
        (matrix, "0,0,1\n1,1,0", "could number the rows"),
        (matrix, "0,2,1,0\n1,1,2,1\n2,0,1,2", "could number the rows"),
        (matrix, ",0.5,0.25\n0.5,1.0,3.0\n0.25,3.0,2.0", "line 1.*first is missing"),
        (shots, "shot,q0,q1\n0,0,1\n1,0,1", "column 'shot'"),
        (shots, "alice,bob,run\n0,0,1\n1,0,1", "column 'run'"),
        (shots, "bitstring,probability\n00,1.0\n11,0.0", "column 'probability'"),
        (shots, "# bitstring energy\n00 2\n11 4", "column 'energy'"),
        (shots, "bitstring,percent\n00,40\n11,60", "column 'percent'"),
        (shots, "basis,bitstring,count\nXX,00,5\nXX,11,7", "column 'basis'"),
        (read_pauli_sum, "XY\n0.5,XX\n2,IY", "line 1.*title"),
        (shots, "0,1\n1,10", "line 2"),
        (read_pauli_sum, "Run 7\nXX 1", "line 1.*title"),
        (read_pauli_sum, "0,5,IZ\n1,25,XY", "line 1.*decimal comma"),
        (read_pauli_sum, "0,5 [Z0]", "line 1.*decimal comma"),
        (read_pauli_sum, "XQ,1\nXX,1", "line 1.*no label"),
        (read_pauli_sum, "label,coeff\nXX,\nZZ,1", "line 2.*missing"),
        (read_pauli_sum, "constant -0.5\n1 [X0]", "line 1"),
        (read_pauli_sum, "0.5*Hadamard(0)\n+ 1 * X(0)", "line 1"),
    ],
)
def test_a_doubtful_table_names_its_cause(saved, read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(saved(text))


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        ("1,234\t0\n0\t1", "decimals or thousands", [[1.234, 0], [0, 1]]),
        ("0,1,2\n0,0,3", "column numbers", [[3, 2], [0, 0]]),
        ("0,1,2\n1,0,3", "could number the rows", [[0, 2], [3, 0]]),
        ("0,0,1\n1,1,-1", "could number the rows", [[1, 0], [0, -1]]),
        ("row,col,x,y\n0,0,1,2\n1,1,3,0", "'y' is taken for imaginary", [[1 + 2j, 0], [0, 3]]),
        ("sep=;\n1.234;0\n0;2.000", "could mark thousands", [[1.234, 0], [0, 2]]),
    ],
)
def test_a_likely_reading_comes_with_a_warning(saved, text, doubt, expected):
    with pytest.warns(UserWarning, match=doubt):
        assert matrix(saved(text)) == expected


def test_the_other_readers_warn_of_a_guess_too(saved):
    with pytest.warns(UserWarning, match="could mark thousands"):
        assert read_pauli_sum(saved("XX;1.234\nZZ;2.000")).coeffs.tolist() == [1.234, 2]
    with pytest.warns(UserWarning, match="'anzahl' is taken for counts"):
        assert shots(saved("bitstring,Anzahl\n00,2\n11,4")) == {"00": 2, "11": 4}


@pytest.mark.parametrize("name", ["error", "probability", "weather"])
@pytest.mark.parametrize("sample", sorted(SAMPLES.keys() - {"dense"}))
def test_a_further_column_is_refused_by_name_wherever_it_stands(saved, sample, name):
    read, names, rows, _ = SAMPLES[sample]
    for at in range(len(names) + 1):
        table = [[*names[:at], name, *names[at:]], *([*row[:at], 1, *row[at:]] for row in rows)]
        with pytest.raises(ValueError, match=f"the column '{name}'"):
            read(saved("\n".join(",".join(map(str, row)) for row in table)))
