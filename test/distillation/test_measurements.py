import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools import PauliMeasurements

SAMPLES, BASES = "0 0 1\n1 1 0\n0 0 1\n0 1 1\n", "Z Z Z\nX Y Z\nZ Z Z\nZ X Z\n"
COUNTS = {"ZZZ": {"001": 2}, "ZXZ": {"011": 1}, "XYZ": {"110": 1}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shots")

    def read(*contents):
        paths = [folder / name for name in ("samples", "bases")[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return PauliMeasurements.from_files(*paths).to_counts()

    return read


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def numbers_as(suffix, separator=" "):
    return each_line(lambda line: separator.join(e + suffix * e.isdigit() for e in line.split()))


FORMS = {
    "plain": lambda text: text,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "commas": lambda text: text.replace(" ", ", "),
    "semicolons": lambda text: text.replace(" ", ";"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "joined": lambda text: text.replace(" ", ""),
    "lower case": str.lower,
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n,,\n"),
    "quoted": each_line(lambda line: ",".join(f'"{entry}"' for entry in line.split())),
    "decimals": numbers_as(".0"),
    "decimal commas": numbers_as(",0", ";"),
    "exponents": numbers_as("E+00"),
    "decimal commas and spaces": numbers_as(",0"),
    "quoted decimal commas": lambda text: FORMS["quoted"](numbers_as(",0")(text)),
    "savetxt": numbers_as(".000000000000000000e+00"),
    "header": lambda text: "q2,q1,q0\n" + text,
    "one-word header": lambda text: "bit\n" + text.replace(" ", ""),
    "numbered header": lambda text: "0,1,2\n" + text,
    "title and comment": lambda text: ("Mesures de José\n# run 7\n" + text).encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(read, form):
    assert read(FORMS[form](SAMPLES), FORMS[form](BASES)) == COUNTS


def test_no_basis_file_means_all_z(read):
    assert read(SAMPLES) == {"ZZZ": {"001": 2, "011": 1, "110": 1}}


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (["0 1\n\n0 2\n"], "samples', line 3: '0 2' should hold only 0 and 1"),
        (["0 2\n0 1\n"], "line 1"),
        (["0 O 1\n0 1 1\n"], "line 1"),
        (["0o1\n011\n"], "line 1"),
        (["0 1\n0 -1\n"], "line 2"),
        (["0 1\n0 0.5\n"], "line 2"),
        (["0 1\n0 1 1\n"], "line 2: '0 1 1' has 3 qubits"),
        (["0,1,1\n0,,1\n"], "line 2"),
        (["q0 q1\n0 1\nq0 q1\n"], "line 3"),
        (["0,1\n#N/A,1\n"], "line 2"),
        (["q1,q0,basis\n0,1,XZ\n"], "line 2"),
        (["0,,1\n,1,1\n"], "line 1"),
        (["about 0,0,1\n1,1,0\n"], "line 1"),
        (["q0,q1,q2\nn/a,1,-1\n1,1,-1\n"], "line 2"),
        (["1,1,(1)\n1,1,1\n"], "could be negative"),
        (["q0,q1,q2\n0,1,\n1,1,\n"], "has 2 qubits, but the header names 3"),
        (["nan nan\n1 1\n"], "line 1"),
        (["\n"], "no shots"),
        (["0 1\n", "Z I\n"], "bases', line 1"),
        (["0 1\n1 1\n", "Z Z\n"], "2 shots of 2 qubits, but .* has 1"),
    ],
)
def test_a_bad_file_is_reported_with_its_line(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(*contents)


@given(st.integers(1, 150), st.integers(0, 2**31))
def test_files_and_counts_agree(read, width, seed):
    rng, counts = np.random.default_rng(seed), {}
    shots, bases = (
        ["".join(row) for row in rng.choice(list(a), (9, width))] for a in ("01", "XYZ")
    )
    for shot, basis in zip(shots, bases, strict=True):
        counts[basis][shot] = counts.setdefault(basis, {}).get(shot, 0) + 1
    assert read("\n".join(shots), "\n".join(bases)) == counts
    assert PauliMeasurements.from_counts(counts).to_counts() == counts


def test_counts_in_other_spellings_are_merged():
    data = PauliMeasurements.from_counts({"zx": {1: 2.0, "0 1": 1, "11": 0}, "ZX": {"01": 4}})
    assert (data.to_counts(), data.shots, data.num_qubits) == ({"ZX": {"01": 7}}, 7, 2)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"00": 5}, "map each basis"),
        ({}, "no shots"),
        ({"ZI": {"00": 1}}, "X, Y and Z"),
        ({"ZZ": {"00": 1}, "Z": {"0": 1}}, "the first is"),
        ({"ZZ": {"000": 1}}, "2 bits"),
        ({"ZZ": {4: 1}}, "2 bits"),
        ({"ZZ": {"00": 0.5}}, "not probabilities"),
        ({"ZZ": {"00": -1}}, "whole numbers"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PauliMeasurements.from_counts(counts)


@pytest.mark.parametrize("title", ["", "sep=,\n", "Run 7,,\n\n"])
def test_column_names_count_under_a_title(title, tmp_path):
    (path := tmp_path / "shots").write_text(title + "q0,q1,q2\n0,0,1\n0,0,1")
    assert PauliMeasurements.from_files(path)._shots.as_masks().outcomes.tolist() == [0b100]
    path.write_text(title + "bitstring,count\n0010,1\n0110,10.0")
    assert PauliMeasurements.from_files(path)._shots.as_masks().counts.tolist() == [1, 10]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bitstring,count\n00,NaN\n01,25", "line 2"),
        ("bitstring,count\n00,\n01,", "line 2.*no count"),
        ("bitstring\tshots\n00\t\n01\t", "line 2.*no count"),
        ("# bitstring count\n00\n01", "line 2.*no count"),
        ("bitstring;count\n00;1.000\n01;2", "line 2.*thousands"),
        ('bitstring,count\n00,"1,000"\n01,2', "line 2.*thousands"),
        ("00,1\n01,1", "counts, or further qubits"),
    ],
)
def test_doubtful_counts_name_their_cause(text, cause, tmp_path):
    (path := tmp_path / "shots").write_text(text)
    with pytest.raises(ValueError, match=cause):
        PauliMeasurements.from_files(path)


@pytest.mark.parametrize("headers", [("q0,q1\n", ""), ("", "q0,q1\n"), ("q0,q1\n",) * 2])
def test_one_header_serves_both_files(headers, tmp_path):
    (samples := tmp_path / "samples").write_text(headers[0] + "1,0")
    (bases := tmp_path / "bases").write_text(headers[1] + "X,Z")
    assert PauliMeasurements.from_files(samples, bases).to_counts() == {"ZX": {"01": 1}}
