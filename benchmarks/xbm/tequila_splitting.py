"""Iterative coefficient splitting in tequila, on the ground state's exact covariances.

It needs only tequila-basic, NumPy and SciPy, so it can run in an environment of its own:
``python benchmarks/xbm/tequila_splitting.py DATA/hamiltonians/LiH_*.json fc``, for fully commuting
groups. The method is that of Yen, Ganeshram and Izmaylov, npj Quantum Inf. 9, 14 (2023).
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from tequila.grouping.binary_rep import BinaryHamiltonian, BinaryPauliString


def quick_key(term):
    """In place of tequila's tuple of bits, which it would spend hours on rebuilding."""
    return term.binary.tobytes()


def quick_equal(term, other):
    """The same test as tequila's."""
    return quick_key(term) == quick_key(other) and np.isclose(term.coeff, other.coeff)


def pauli_matrix(bits):
    """The matrix of a string given as its X bits followed by its Z bits."""
    x, z = np.reshape(bits, (2, -1)).astype(int) @ (1 << np.arange(len(bits) // 2))
    columns = np.arange(2 ** (len(bits) // 2))
    signs = np.where(np.bitwise_count(columns & z) & 1, -1, 1) * 1j ** int(x & z).bit_count()
    return scipy.sparse.csr_array((signs, (columns ^ x, columns)))


def main(path, *conditions):
    """Print the variance a shot with ideal shares, and the number of circuits."""
    terms = [
        BinaryPauliString(np.array([p in pair for pair in ("XY", "ZY") for p in label], float), c)
        for label, c in json.loads(Path(path).read_text())["terms"]
        if set(label) != {"I"}
    ]
    keys = [term.binary_tuple() for term in terms]
    matrices = [pauli_matrix(term.binary) for term in terms]
    hamiltonian = sum(term.coeff * matrix for term, matrix in zip(terms, matrices, strict=True))
    state = scipy.sparse.linalg.eigsh(hamiltonian, 1, which="SA")[1][:, 0]
    images = np.array([matrix @ state for matrix in matrices])
    means = (images @ state.conj()).real
    table = (images @ images.conj().T).real - np.outer(means, means)
    known = {(a, b): table[i, j] for i, a in enumerate(keys) for j, b in enumerate(keys)}
    place = {key: index for index, key in enumerate(keys)}
    for condition in conditions:
        start, options = (
            time.perf_counter(),
            {"method": "ics", "condition": condition, "cov_dict": known},
        )
        groups, _ = BinaryHamiltonian(terms).commuting_groups(options)
        deviation = 0
        for group in groups:
            at = [place[term.binary_tuple()] for term in group.binary_terms]
            coeffs = np.real([term.coeff for term in group.binary_terms])
            deviation += np.sqrt(max(coeffs @ table[np.ix_(at, at)] @ coeffs, 0))
        seconds = time.perf_counter() - start
        print(
            f"{condition}: {deviation**2:.3g} a shot, {len(groups)} circuits, {seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    BinaryPauliString.binary_tuple, BinaryPauliString.__eq__ = quick_key, quick_equal
    main(*sys.argv[1:])
