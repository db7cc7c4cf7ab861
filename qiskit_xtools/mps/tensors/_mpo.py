"""Compressing a sum of Pauli strings to matrix product operators.

Each bond has a channel for the terms that have not begun, one for those that have ended, and a
basis for those that cross it. The basis comes from an SVD, so its size is the operator's rank
across that bond, and only rounding noise is cut.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...operators import TermSum

# A tensor has the axes (bra, right bond, left bond, ket).
MPO = list[np.ndarray]

# An operator with a larger bond is cheaper as a sum of several, since a site costs the square of
# its channels. The point at which to split was chosen by hand.
_MOST_CHANNELS = 64
# Singular values below this share of the largest are rounding: it is 45 times a double's precision.
_ROUNDING = 1e-14
# The channels of the terms that have not begun, and of those that have ended.
_WAITING, _ENDED = 0, 1
_Y = TermSum.X | TermSum.Z
# A letter is a code of four bits.
_NUM_LETTERS = 16


def compress(terms: TermSum, order: Sequence[int], *, real_states: bool) -> list[MPO]:
    """Return operators that add up to ``terms``.

    Args:
        terms: Simplified terms.
        order: The qubit at each site.
        real_states: Leave out the parts whose mean is 0 in every real state.
    """
    letters = np.zeros((len(terms.coeffs), terms.num_qubits), dtype=np.uint8)
    letters[:, list(terms.qubits)] = terms.letters
    letters = letters[:, list(order)]
    # Y is held as the real matrix -iY, so that real Hamiltonians get real tensors.
    num_ys = (letters == _Y).sum(axis=1)
    coeffs, table = terms.coeffs * np.array([1, 1j, -1, -1j])[num_ys % 4], _letter_table()
    if not ((letters & _Y == _Y) & (letters != _Y)).any():
        table = table.real
        if real_states:
            letters, coeffs = letters[num_ys % 2 == 0], coeffs[num_ys % 2 == 0]
    return _mpos_by_halving(letters, coeffs if coeffs.imag.any() else coeffs.real, table)


def _letter_table() -> np.ndarray:
    table = np.zeros((_NUM_LETTERS, 2, 2), dtype=complex)
    table[0] = np.eye(2)
    paulis = {TermSum.Z: [[1, 0], [0, -1]], TermSum.X: [[0, 1], [1, 0]], _Y: [[0, -1j], [1j, 0]]}
    for code, pauli in paulis.items():
        table[code] = pauli
        table[code | TermSum.PLUS_ONE] = (table[0] + pauli) / 2
        table[code | TermSum.MINUS_ONE] = (table[0] - pauli) / 2
    table[_Y] *= -1j
    return table


def _mpos_by_halving(letters: np.ndarray, coeffs: np.ndarray, table: np.ndarray) -> list[MPO]:
    if (whole := _single_mpo(letters, coeffs, table)) is not None:
        return [whole]
    halves = slice(len(coeffs) // 2), slice(len(coeffs) // 2, None)
    return [
        part for half in halves for part in _mpos_by_halving(letters[half], coeffs[half], table)
    ]


def _single_mpo(letters: np.ndarray, coeffs: np.ndarray, table: np.ndarray) -> MPO | None:
    """Build the tensors from the left, or give up if a bond grows too large."""
    num_sites, acts = letters.shape[1], letters != 0
    first = acts.argmax(axis=1)
    last = np.where(acts.any(axis=1), num_sites - 1 - acts[:, ::-1].argmax(axis=1), 0)
    dtype = np.result_type(coeffs, table)
    # The weight of each channel (row) on each distinct remainder of a term (column).
    weights = np.zeros((0, 0), dtype=dtype)
    tensors = []
    for site, (old, new, num_next) in enumerate(_remainders(letters, first, last)):
        # Column 0 collects what ends here; row 0 is the channel of the waiting terms.
        joined = np.zeros((1 + num_next, 1 + len(weights), 2, 2), dtype=dtype)
        np.add.at(joined[:, 1:], old[1], weights.T[:, :, None, None] * table[old[0], None])
        begins = first == site
        np.add.at(joined[:, 0], new, coeffs[begins, None, None] * table[letters[begins, site]])
        crossing = joined[1:].reshape(num_next, 4 * joined.shape[1]).T
        basis = _column_basis(crossing)
        if basis.shape[1] > _MOST_CHANNELS:
            return None
        tensor = np.zeros((2 + basis.shape[1], 2 + len(weights), 2, 2), dtype=dtype)
        sources = [_WAITING, *range(2, tensor.shape[1])]
        tensor[_WAITING, _WAITING] = tensor[_ENDED, _ENDED] = np.eye(2)
        tensor[_ENDED, sources] = joined[0]
        # A letter has norm sqrt(2). Left in the weights, that would swamp new terms in 100 sites.
        tensor[2:, sources] = np.sqrt(2) * basis.T.reshape(-1, len(sources), 2, 2)
        tensors.append(tensor.transpose(2, 0, 1, 3))
        weights = basis.conj().T @ crossing / np.sqrt(2)
    tensors[0] = tensors[0][:, :, [_WAITING]]
    tensors[-1] = tensors[-1][:, [_ENDED]]
    return [np.ascontiguousarray(tensor) for tensor in tensors]


def _remainders(
    letters: np.ndarray, first: np.ndarray, last: np.ndarray
) -> list[tuple[tuple[np.ndarray, np.ndarray], np.ndarray, int]]:
    """Number the distinct remainders to the right of each bond, from 1; 0 is the empty one.

    Returns:
        For each site: the letter there and the next remainder, of each remainder that comes in;
        the remainder of each term that begins there; and how many remainders go out.
    """
    number, count, sites = np.zeros(len(letters), dtype=np.int64), 0, []
    for site in reversed(range(letters.shape[1])):
        comes_in = np.flatnonzero((first < site) & (site <= last))
        keys, inverse = np.unique(
            _NUM_LETTERS * number[comes_in] + letters[comes_in, site], return_inverse=True
        )
        sites.append(((keys % _NUM_LETTERS, keys // _NUM_LETTERS), number[first == site], count))
        number[comes_in], count = inverse + 1, len(keys)
    return sites[::-1]


def _column_basis(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis. Columns are scaled first, so that small terms survive."""
    sizes = abs(matrix).max(axis=0)
    if not sizes.any():
        return matrix[:, :0]
    scaled = matrix[:, sizes > 0] / sizes[sizes > 0]
    vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, values > _ROUNDING * values[0]]
