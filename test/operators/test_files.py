import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools import MatrixOperator

from ..support import random_matrix

BANNER = "%%MatrixMarket matrix coordinate real general\n"
TEXT = BANNER + "% by Jos\xe9\n2 2 3\n1 1 1.5\n1 2 -2e3\n2 2 4\n"
MATRIX = [[1.5, -2000], [0, 4]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "matrix"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return MatrixOperator.from_file(path).to_matrix()

    return read


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("field", ["integer", "real", "complex"])
def test_every_field_and_symmetry_as_scipy_writes_it(read, field, symmetry, layout, pack):
    matrix = random_matrix(3, seed=3, density=0.5)
    matrix = {"integer": (9 * matrix.real).astype(int), "real": matrix.real}.get(field, matrix)
    mirror = {"symmetric": matrix.T, "skew-symmetric": -matrix.T, "hermitian": matrix.conj().T}
    matrix = matrix + mirror.get(symmetry, 0)
    content = saved(scipy.io.mmwrite, layout(matrix), field=field, symmetry=symmetry)
    np.testing.assert_allclose(read(pack(content)), matrix, rtol=1e-15)


def test_pattern_duplicate_and_empty_files(read):
    pattern = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    np.testing.assert_array_equal(read(pattern), [[1, 1], [1, 0]])
    np.testing.assert_array_equal(read(BANNER + "2 2 2\n1 2 1\n1 2 2\n"), [[0, 3], [0, 0]])
    np.testing.assert_array_equal(read(BANNER + "2 2 0\n"), np.zeros((2, 2)))


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\t"),
        "\n" + TEXT.replace("\n", "  \n\n  "),
        TEXT.upper(),
        TEXT.rstrip(),
        TEXT + "% the end\n\x1a",
        TEXT.replace("e3", "D+03"),
    ],
)
def test_text_as_people_save_it(read, content):
    np.testing.assert_array_equal(read(content), MATRIX)


@pytest.mark.parametrize("form", ["bsr", "coo", "csc", "csr", "dia"])
def test_sparse_npz(read, form):
    sparse = scipy.sparse.coo_array(np.array(MATRIX)).asformat(form)
    np.testing.assert_array_equal(read(saved(scipy.sparse.save_npz, sparse)), MATRIX)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_dense_numpy_files(read, save):
    np.testing.assert_array_equal(read(saved(save, np.array(MATRIX, dtype=">f8"))), MATRIX)


def test_padding_is_passed_on(tmp_path):
    np.save(tmp_path / "three.npy", np.eye(3))
    assert MatrixOperator.from_file(tmp_path / "three.npy", padding=5).to_matrix()[3, 3] == 5


def csr_archive(indices, shape=(2, 2)):
    arrays = {"data": [1.0], "indices": indices, "indptr": [0, 1, 1], "shape": shape}
    return saved(np.savez, format=b"csr", **arrays)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\nthree,4\n", "line 2.*no row of numbers"),
        (BANNER, "truncated"),
        (BANNER.replace("real", "quaternion"), "real, integer, complex"),
        (BANNER + "2 2\n", "rows, columns and entries"),
        (BANNER + "2 4 0\n", "2 by 4.*square"),
        (TEXT.replace("1.5", "1,5"), "line 4 is '1 1 1,5'.*decimal point"),
        (TEXT.replace("2 2 4", "2 2 4 1"), "line 6"),
        (TEXT[:-3], "line 6.*truncated"),
        (TEXT[:-6], "claims 3 entries but it holds 2.*truncated"),
        (TEXT + "2 1 1\n", "extra lines"),
        (TEXT.replace("1 1 1.5", "0 1 1.5"), "counts from 1"),
        (TEXT.replace("1 1 1.5", "1 3 1.5"), "from 1 to 2"),
        (TEXT.replace("1.5", "nan"), "nan at row 0, column 0"),
        (TEXT.replace("general", "skew-symmetric"), "breaks the symmetry"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "mirror image"),
        (gzip.compress(TEXT.encode())[:-12], "truncated"),
        (saved(np.save, np.eye(4))[:-8], "truncated"),
        (saved(np.savez, np.eye(4))[:-30], "truncated"),
        (saved(np.save, np.array([{}])), "pickled"),
        (saved(np.save, np.ones(4)), "square"),
        (saved(np.savez, a=np.eye(2), b=np.eye(2)), r"\['a', 'b'\]"),
        (csr_archive([10**6]), "must be < 2"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(read, content, message):
    with pytest.raises(ValueError, match=f"matrix'.*{message}"):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.mtx"):
        MatrixOperator.from_file(tmp_path / "absent.mtx")


def boastful_array():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    return saved(np.lib.format.write_array_header_1_0, header)


def boastful_archive(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.npy", boastful_array())


@pytest.mark.parametrize(
    "content",
    [
        BANNER + f"{10**12} {10**12} 1\n1 1 1\n",
        BANNER + f"4 4 {10**12}\n1 1 1\n",
        gzip.compress(f"{BANNER}4 4 {10**9}\n1 1 1\n".encode()),
        BANNER.replace("coordinate", "array") + "100000 100000\n1\n",
        boastful_array(),
        saved(boastful_archive),
        csr_archive([0], shape=(10**12, 10**12)),
    ],
)
def test_an_absurd_header_is_refused_without_allocating(read, content):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="header claims"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@given(st.data())
def test_a_damaged_archive_is_refused_or_read_right(read, data):
    content = bytearray(saved(scipy.sparse.save_npz, scipy.sparse.csr_array(np.array(MATRIX))))
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        matrix = read(bytes(content))
    except ValueError:
        matrix = MATRIX
    np.testing.assert_array_equal(matrix, MATRIX)
