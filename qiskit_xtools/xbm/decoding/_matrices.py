"""Values of a matrix, looked up at the outcomes seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..._utils import _bits
from ...execution import Histogram
from ...operators import MAX_MASKS, PairTable
from ..settings import Z_SETTING, Setting
from ._correction import ReadoutCorrector
from ._decoder import OutcomeBounds

_MAX_QUBIT_WISE_VALUES = 2**25  # They are all stored, in 270 MB.


class MatrixDecoder:
    """One real and one imaginary setting for each mask ``l = b XOR c``, as published.

    The outcome ``|b> +- |c>`` is worth ``+-(A[b, c] + A[c, b]) / 2``, and ``|b> +- i|c>`` is worth
    ``+-i (A[b, c] - A[c, b]) / 2``: equation 3 of Kondo et al. Each part is a sorted table of the
    non-zero values, keyed by the outcome without its sign bits.

    Args:
        table: The matrix.
        bits: The outcome bit behind each of its index bits, in rising order.
        scale: The unit of the values.
        column: The matrix's place among the observables.
    """

    def __init__(self, table: PairTable, bits: Sequence[int], scale: float, column: int) -> None:
        self._bits = list(bits)
        upper, lower = table.upper / scale / 2, table.lower / scale / 2
        local, keys, values = [], [], []
        for setting, part_keys, part_values in self._parts(table, upper, lower):
            if table.is_hermitian:
                part_values = part_values.real
            if not (kept := part_values != 0).all():
                part_keys, part_values = part_keys[kept], part_values[kept]
            if len(part_keys):
                local.append(setting)
                keys.append(part_keys)
                values.append(part_values)
        self.settings = [self._spread(setting) for setting in local]
        self.columns = np.full(len(local), column)
        self._masks = np.array([sum(setting.blocks) for setting in local])
        self._sign_bits = np.array([setting.pivots for setting in local])
        self._starts = np.cumsum([0, *map(len, keys)])
        self._keys, self._values = np.concatenate(keys), np.concatenate(values)
        self.bounds, self.size = self._find_bounds(), len(table.masks)

    def values(
        self, parts: slice, outcomes: _bits.Words, corrector: ReadoutCorrector | None = None
    ) -> np.ndarray:
        """Evaluate the part of one setting: one row an outcome."""
        if corrector is not None:
            signs = [self.settings[parts.start].pivots]
            return corrector.function(outcomes, partial(self.values, parts), self._bits, signs)
        span, sign_bits = self._span(parts.start), self._sign_bits[parts.start]
        indices = _bits.gather(outcomes, self._bits)
        found = _bits.look_up(self._keys[span], self._values[span], indices & ~sign_bits)
        return (found * _bits.signs(indices & sign_bits))[:, None]

    def support(self, part: int) -> list[int]:
        """Return the bits that a part's value depends on."""
        return self._bits

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Return the second moments: the chance to land on each pair, times its squared value."""
        indices = _bits.gather(in_z.outcomes, self._bits)
        shares = in_z.counts / in_z.counts.sum()
        weighted = self._chances(indices, shares) * abs(self._values) ** 2
        moments = np.add.reduceat(weighted, self._starts[:-1])
        if self.settings[0] == Z_SETTING:
            diagonal = self.values(slice(0, 1), in_z.outcomes)[:, 0]
            moments[0] = shares @ abs(diagonal - shares @ diagonal) ** 2
        return moments

    def _parts(
        self, table: PairTable, upper: np.ndarray, lower: np.ndarray
    ) -> Iterator[tuple[Setting, np.ndarray, np.ndarray]]:
        """Yield each setting, in the matrix's own bits, with its keys and values."""
        symmetric, antisymmetric = upper + lower, upper - lower
        has_imaginary = (antisymmetric.imag if table.is_hermitian else antisymmetric).any()
        for mask, span in table.spans():
            yield Setting((mask,), 0) if mask else Z_SETTING, table.lows[span], symmetric[span]
            if has_imaginary and antisymmetric[span].any():
                yield Setting((mask,), mask), table.lows[span], 1j * antisymmetric[span]

    def _chances(self, indices: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return how often Z-basis outcomes fall under each key."""
        partners = self._keys ^ self._masks.repeat(np.diff(self._starts))
        if 2 ** len(self._bits) <= 4 * len(
            self._keys
        ):  # By hand, for speed: a table beats a search.
            dense = np.bincount(indices, shares, minlength=2 ** len(self._bits))
            return dense[self._keys] + dense[partners]
        seen = _merged(indices, shares)
        return _bits.look_up(*seen, self._keys) + _bits.look_up(*seen, partners)

    def _find_bounds(self) -> OutcomeBounds:
        size, starts = 2.0 ** len(self._bits), self._starts[:-1]
        centre = np.zeros(len(starts), dtype=self._values.dtype)
        radius = np.maximum.reduceat(abs(self._values), starts)
        haar_variance = np.add.reduceat(abs(self._values) ** 2, starts) / size
        haar_variance *= 2.0 ** np.bitwise_count(self._sign_bits)
        if self.settings[0] == Z_SETTING:
            diagonal = self._values[self._span(0)]
            mean, num_zeros = diagonal.sum() / size, size - len(diagonal)
            haar_variance[0] = (
                (abs(diagonal - mean) ** 2).sum() + num_zeros * abs(mean) ** 2
            ) / size
            possible = np.append(diagonal, 0) if num_zeros else diagonal
            centre[0] = (possible.max() + possible.min()) / 2
            radius[0] = abs(possible - centre[0]).max()
        return OutcomeBounds(centre, radius, 2 * radius, 2 * radius, haar_variance)

    def _span(self, part: int) -> slice:
        return slice(self._starts[part], self._starts[part + 1])

    def _spread(self, setting: Setting) -> Setting:
        """Move a setting from the matrix's bits to the outcome's."""
        if self._bits[-1] == len(self._bits) - 1:
            return setting
        *blocks, imaginary = (
            _bits.deposit(mask, self._bits) for mask in (*setting.blocks, setting.imaginary)
        )
        return Setting(tuple(blocks), imaginary)


class QubitWiseMatrixDecoder(MatrixDecoder):
    """No CNOTs, at the price of a setting for each choice of X or Y on the qubits of each mask.

    On those qubits ``|b><c|`` is a product of ``(X +- iY) / 2``. The other qubits are still read
    in Z and looked up, so the matrix is not expanded on them.
    """

    def _parts(
        self, table: PairTable, upper: np.ndarray, lower: np.ndarray
    ) -> Iterator[tuple[Setting, np.ndarray, np.ndarray]]:
        rests = {mask: np.unique(table.lows[span] & ~mask) for mask, span in table.spans()}
        num_settings = sum(1 << mask.bit_count() for mask in rests)
        num_values = sum(len(rest) << mask.bit_count() for mask, rest in rests.items())
        if num_settings > MAX_MASKS or num_values > _MAX_QUBIT_WISE_VALUES:
            raise ValueError(
                f"grouping='qubit_wise' would take up to {num_settings:,} settings and "
                f"{num_values:,} stored values for this matrix. Use grouping='auto', which takes "
                f"at most {2 * len(rests):,} settings."
            )
        for mask, span in table.spans():
            qubits = list(_bits.positions(mask))
            rows = np.searchsorted(rests[mask], table.lows[span] & ~mask)
            patterns = _bits.move(table.lows[span], qubits, range(len(qubits)))
            entries = np.zeros((len(rests[mask]), 2 ** len(qubits)), dtype=complex)
            entries[rows, patterns] = 2 * upper[span]
            entries[rows, patterns ^ (entries.shape[1] - 1)] = 2 * lower[span]
            for bit in range(len(qubits)):
                zero, one = entries.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
                entries = np.stack([zero + one, 1j * (zero - one)], axis=1) / 2
            in_y = _bits.subsets([1 << qubit for qubit in qubits]).tolist()
            for ys, values in zip(in_y, entries.reshape(-1, len(in_y)).T, strict=True):
                yield Setting.qubit_wise(mask, ys), rests[mask], values

    def _chances(self, indices: np.ndarray, shares: np.ndarray) -> np.ndarray:
        seen = {mask: _merged(indices & ~mask, shares) for mask in set(self._masks.tolist())}
        spans = map(self._span, range(len(self._masks)))
        pairs = zip(self._masks.tolist(), spans, strict=True)
        return np.concatenate(
            [_bits.look_up(*seen[mask], self._keys[span]) for mask, span in pairs]
        )


def _merged(indices: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, inverse = np.unique(indices, return_inverse=True)
    return distinct, np.bincount(inverse, shares)
