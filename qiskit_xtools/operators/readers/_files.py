"""Opening matrix files: telling the formats apart, and reading NumPy's and MATLAB's."""

from __future__ import annotations

import gzip
import math
import os
import tokenize
import zipfile
import zlib
from typing import IO, Any

import numpy as np
import scipy.sparse

from ..._utils import decoded
from ._matrix_market import check_file_shape, read_matrix_market
from ._tables import read_plain_table

# Deflate cannot pack more bytes than this into one, which bounds what a file can hold.
_BEST_COMPRESSION = 1032
# The bytes in which a Matrix Market file must name itself. Chosen by hand, to allow blank lines.
_OPENING = 2**16

# What zipfile, gzip and the NumPy and SciPy loaders raise on a damaged file.
_DAMAGE = (
    EOFError,
    IndexError,
    KeyError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_matrix(path: str | os.PathLike[str]) -> Any:
    """Return the dense or sparse matrix in a file, or raise an error that names the file."""
    name = os.fspath(path)
    with open(name, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        magic = file.read(6)
        file.seek(0)
        try:
            if magic == b"\x93NUMPY":
                _check_array_header(file, size)
                file.seek(0)
                return np.load(file, allow_pickle=False)
            if magic.startswith(b"PK"):
                return _read_archive(file, size)
            if magic == b"MATLAB":
                return _read_matlab(file)
            if magic.startswith(b"\x1f\x8b"):
                with gzip.open(file) as unpacked:
                    return _read_text(unpacked, size * _BEST_COMPRESSION)
            return _read_text(file, size)
        except ValueError as error:
            raise ValueError(f"Cannot read {name!r}: {error}") from error
        except _DAMAGE as error:
            raise ValueError(
                f"Cannot read {name!r}: the file is truncated or damaged ({error}). "
                "Save or download it again."
            ) from error


def _read_text(file: Any, most_bytes: int) -> Any:
    is_market = "matrixmarket" in decoded(file.read(_OPENING)).lower()
    file.seek(0)
    return (
        read_matrix_market(file, most_bytes)
        if is_market
        else read_plain_table(decoded(file.read()))
    )


def _read_matlab(file: IO[bytes]) -> Any:
    """Return the one square matrix, or the field ``A`` of SuiteSparse's ``Problem``."""
    from scipy.io.matlab import MatReadError, loadmat

    try:
        variables = loadmat(file)
    except NotImplementedError as error:
        raise ValueError("it is in MATLAB's version 7.3. Save it with the option -v7.") from error
    except MatReadError as error:
        raise EOFError(error) from error
    if "A" in (getattr(variables.get("Problem"), "dtype", np.dtype(float)).names or ()):
        variables = {"A": variables["Problem"]["A"].item()}
    matrices = {
        name: value
        for name, value in variables.items()
        if getattr(value, "ndim", 0) == 2
        and value.dtype.kind in "biufc"
        and value.shape[0] == value.shape[1] > 1
    }
    if len(matrices) != 1:
        raise ValueError(
            f"it holds the square matrices {list(matrices)}, not just one. Load the one you want "
            "with scipy.io.loadmat and pass it to MatrixOperator."
        )
    (matrix,) = matrices.values()
    return _with_checked_indices(matrix)


def _check_array_header(file: IO[bytes], available: int) -> None:
    """NumPy allocates what the header claims before it reads, so check the claim first."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled Python objects, which are never loaded. Save a sparse matrix with "
            "scipy.sparse.save_npz, or an array of numbers with numpy.save."
        )
    needed = math.prod(shape) * dtype.itemsize + file.tell()
    if needed > available:
        raise ValueError(
            f"its header claims an array of shape {shape}, {needed:,} bytes, but it holds at most "
            f"{available:,}. The file is truncated or damaged: save or download it again."
        )


def _read_archive(file: IO[bytes], size: int) -> Any:
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                raise ValueError("it is a zip archive but not an .npz file. Unpack it first.")
            with archive.open(member) as stream:
                _check_array_header(stream, min(member.file_size, size * _BEST_COMPRESSION))
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        if len(arrays.files) == 1:
            return arrays[arrays.files[0]]
        if not {"format", "shape", "data"} <= set(arrays.files):
            raise ValueError(
                f"it holds the arrays {arrays.files}, not one matrix. Load the one you want with "
                "numpy.load and pass it to MatrixOperator."
            )
        check_file_shape(*map(int, arrays["shape"]))
    file.seek(0)
    return _with_checked_indices(scipy.sparse.load_npz(file))


def _with_checked_indices(matrix: Any) -> Any:
    """SciPy's conversions trust a sparse matrix's index arrays, and crash on damaged ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
