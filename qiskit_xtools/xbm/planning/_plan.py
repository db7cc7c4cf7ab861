"""From observables to the settings that measure them. Pure: no circuit is built or run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..._utils import _bits
from ...execution import Histogram
from ...operators import Observable, PlacedMatrix, ProductSum, TermSum
from ..decoding import (
    MOST_BITS_TABULATED,
    VALUES_AT_ONCE,
    CoefficientSplit,
    Decoder,
    MatrixDecoder,
    OutcomeBounds,
    ProductDecoder,
    QubitWiseMatrixDecoder,
    ReadoutCorrector,
    SharedTerms,
    TermDecoder,
    TermTable,
    shared_entries,
    shared_paulis,
    spans_by_setting,
)
from ..settings import Z_SETTING, Setting, choose_groups

# The Z setting comes first in every plan, whether or not it is used.
Z = 0

_MOST_QUBIT_WISE_SETTINGS = 256  # At the default shots, each then still gets 64.
_MAX_PARTS = 2**25  # Settings times observables: 270 MB for each table.
_MOST_ENTRIES_WRITTEN_OUT = 2**22  # About 260 MB while they are planned.
# By hand: past these, learning the splits takes longer than a device takes for the shots.
_MOST_OBSERVABLES_SHARING, _MOST_QUBITS_SHARING, _MOST_SETTINGS_SHARING = 16, 128, 2048
# By hand: a further circuit, in Z or in X on all qubits, pays by taking over the noise of so many.
_SETTINGS_WORTH_Z, _SETTINGS_WORTH_ALL_X = 4, 8

# The split of each observable that has one, by its column.
Splits = Mapping[int, CoefficientSplit]
NO_SPLITS: Splits = {}
# Each decoder of whole observables, with the setting of each of its parts.
_Placed = list[tuple[MatrixDecoder | ProductDecoder | TermDecoder, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings that observables share. Tables have a row a setting, a column an observable.

    Attributes:
        grouping: The way that was chosen: ``"masks"``, ``"packed"`` or ``"qubit_wise"``.
        qubits: The qubits read; bit ``k`` of a mask or an outcome means ``qubits[k]``.
        settings: The settings.
        needed: The indices of the settings that measure something.
        constants: Each observable's identity term, which takes no shot.
        scales: The unit of each observable's values, so that squares neither overflow nor vanish.
        is_complex: Whether each observable is not Hermitian.
        bounds: What is known of the values before any shot.
        has_one_mask: Whether all that each setting measures has one and the same mask.
        has_wide_matrix: Whether a matrix has too many qubits to be corrected exactly.
        shared_terms: By column, for each observable whose terms settings can share.
        terms: If every observable is a sum of terms: those, and the setting of each.
        size: About how many numbers it holds. The factors are by hand, and only bound a cache.
    """

    grouping: str
    qubits: tuple[int, ...]
    settings: list[Setting]
    needed: list[int]
    constants: np.ndarray
    scales: np.ndarray
    is_complex: np.ndarray
    bounds: OutcomeBounds
    has_one_mask: np.ndarray
    has_wide_matrix: bool
    shared_terms: dict[int, SharedTerms]
    terms: tuple[TermTable, np.ndarray] | None
    size: int
    _decoders: _Placed
    _dropped: frozenset[int] = frozenset()

    @cached_property
    def varies(self) -> np.ndarray:
        """Whether each setting has outcomes of different values."""
        return self.bounds.radius.max(axis=1) > 0

    @cached_property
    def usable(self) -> list[int]:
        """The needed settings, and those that only take over shared terms."""
        readers = {row for terms in self.shared_terms.values() for row in terms.spans}
        return sorted({*self.needed, *readers - self._dropped})

    @cached_property
    def _parts(self) -> list[list[tuple[Decoder, slice]]]:
        """For each setting, the decoders that read it, with their parts there."""
        parts: list[list[tuple[Decoder, slice]]] = [[] for _ in self.settings]
        for decoder, rows in self._decoders:
            for row, span in spans_by_setting(rows).items():
                parts[row].append((decoder, span))
        return parts

    def values(
        self,
        setting: int,
        outcomes: _bits.Words,
        corrector: ReadoutCorrector | None = None,
        splits: Splits = NO_SPLITS,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the observables in batches: their indices, and their values at each outcome.

        The outcomes are in canonical form or, with a corrector, as they were read.
        """
        for column, split in splits.items():
            if setting in self.shared_terms[column].spans:
                values = self.shared_terms[column].values(setting, outcomes, split, corrector)
                yield np.array([column]), values[:, None]
        for decoder, parts in self._parts[setting]:
            step = max(1, VALUES_AT_ONCE // len(outcomes))
            for start in range(parts.start, parts.stop, step):
                some = slice(start, min(start + step, parts.stop))
                columns = decoder.columns[some]
                kept = [c not in splits for c in columns.tolist()] if splits else slice(None)
                if len(columns := columns[kept]):
                    yield columns, decoder.values(some, outcomes, corrector)[:, kept]

    def all_values(
        self,
        setting: int,
        outcomes: _bits.Words,
        corrector: ReadoutCorrector | None = None,
        splits: Splits = NO_SPLITS,
    ) -> np.ndarray:
        """Return :meth:`values` as one table, with a column for every observable."""
        table = np.zeros((len(outcomes), len(self.scales)), dtype=self.constants.dtype)
        for columns, values in self.values(setting, outcomes, corrector, splits):
            table[:, columns] = values
        return table

    def without(self, is_dropped: np.ndarray) -> Plan:
        """Return the plan with nothing to measure in some settings."""
        kept = ~is_dropped[:, None]
        return replace(
            self,
            needed=[row for row in self.needed if kept[row, 0]],
            bounds=OutcomeBounds(*(table * kept for table in vars(self.bounds).values())),
            _dropped=frozenset(np.flatnonzero(is_dropped).tolist()),
        )

    def mean_over(self, strings: _bits.Words | None = None) -> np.ndarray:
        """Return the observables on an even mixture of some strings, by default of all.

        It is exact for Pauli sums, and for anything narrow whose diagonal is all in Z.
        """
        if strings is None and len(self.qubits) <= MOST_BITS_TABULATED:
            strings = np.arange(2 ** len(self.qubits), dtype=np.uint64)[:, None]
        means = self.bounds.centre.copy()
        if strings is not None:
            means[Z] = self.all_values(Z, strings).mean(axis=0)
        return self.constants + self.scales * means.sum(axis=0)

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """Bring each Hermitian observable's value into the range that its settings allow."""
        middle = (self.constants + self.scales * self.bounds.centre.sum(axis=0)).real
        radius = self.scales * self.bounds.radius.sum(axis=0)
        inside = np.clip(values.real, middle - radius, middle + radius)
        return np.where(self.is_complex, values, inside)

    def predict_variances(self, in_z: Histogram) -> np.ndarray:
        """Predict the variance of every setting from outcomes in the Z basis."""
        variances = np.zeros_like(self.bounds.haar_variance)
        for decoder, rows in self._decoders:
            variances[rows, decoder.columns] = decoder.predict_variances(in_z)
        return variances


def make_plan(
    observables: Sequence[Observable],
    grouping: str,
    first: Sequence[int] = (),
    *,
    shares_terms: bool = False,
) -> Plan:
    """Choose settings for ``observables``, shared wherever they can be.

    Besides the public groupings there is ``"prefer_qubit_wise"``, which leaves a matrix its CNOTs
    if it would take too many settings without. The qubits ``first`` are read in any case, into
    the lowest bits. With ``shares_terms``, observables are also cut into pieces.
    """
    matrices = {i: o for i, o in enumerate(observables) if not isinstance(o, TermSum)}
    sums = {i: o.simplified() for i, o in enumerate(observables) if isinstance(o, TermSum)}
    # Matrices first and in their own order, so that their entries rarely need relabelling.
    qubits = [*first, *(qubit for matrix in matrices.values() for qubit in matrix.qubits)]
    qubits += sorted({qubit for terms in sums.values() for qubit in terms.qubits})
    bit_of = {qubit: bit for bit, qubit in enumerate(dict.fromkeys(qubits))}

    scales, is_complex = np.ones(len(observables)), np.zeros(len(observables), dtype=bool)
    constants = np.zeros(len(observables), dtype=complex)
    matrix_decoders: dict[int, MatrixDecoder | ProductDecoder] = {}
    matrix_weights: dict[Setting, float] = defaultdict(float)
    size = 0
    for column, matrix in matrices.items():
        is_complex[column] = not matrix.is_hermitian
        if isinstance(matrix, ProductSum) and not matrix.qubits:
            constants[column] = matrix.terms.get((), 0)
        elif not matrix.is_zero:
            scales[column] = matrix.scale
            decoder = matrix_decoders[column] = _matrix_decoder(matrix, bit_of, column, grouping)
            weights = decoder.bounds.haar_variance / (decoder.bounds.haar_variance.sum() or 1)
            for setting, weight in zip(decoder.settings, weights.tolist(), strict=True):
                matrix_weights[setting] += weight
            size += decoder.size

    tables = []
    for column, terms in sums.items():
        acts = terms.letters.any(axis=1)
        is_complex[column] = np.iscomplexobj(terms.coeffs)
        constants[column] = terms.coeffs[~acts].sum()
        if acts.any():
            scales[column] = abs(terms.coeffs[acts]).max()
            letters = np.zeros((acts.sum(), len(bit_of)), dtype=np.uint8)
            letters[:, [bit_of[qubit] for qubit in terms.qubits]] = terms.letters[acts]
            coeffs = terms.coeffs[acts] / scales[column]
            tables.append((letters, coeffs, np.full(len(coeffs), column)))
    decoders: list[MatrixDecoder | ProductDecoder | TermDecoder] = [*matrix_decoders.values()]
    by_masks = any(setting.num_cnots for decoder in decoders for setting in decoder.settings)
    if grouping == "prefer_qubit_wise":
        grouping = "qubit_wise"
    chosen = grouping if grouping == "qubit_wise" else "masks"
    mixing = set()
    if tables:
        table = TermTable(*map(np.concatenate, zip(*tables, strict=True)))
        described = table.terms()
        chosen, groups = choose_groups(described, grouping, matrix_weights)
        homes = np.arange(len(groups)).repeat(list(map(len, groups.values())))
        table = table[np.concatenate(list(groups.values()))]
        decoders.append(TermDecoder(table, list(groups), homes))
        size += 4 * len(described)
        mixing = {s for s, group in groups.items() if not all(described[i].x for i in group)}

    settings = list(dict.fromkeys([Z_SETTING, *(s for d in decoders for s in d.settings)]))
    row_of = {setting: row for row, setting in enumerate(settings)}
    rows = np.array([row_of[setting] for setting in groups])[homes] if tables else np.zeros(0)
    shared_terms: dict[int, SharedTerms] = {}
    if shares_terms and len(observables) <= _MOST_OBSERVABLES_SHARING:
        may_use_z = (
            any(Z_SETTING in d.settings for d in decoders) or len(settings) > _SETTINGS_WORTH_Z
        )
        for column, decoder in matrix_decoders.items():
            may_share = may_use_z and not isinstance(decoder, QubitWiseMatrixDecoder)
            if may_share and (entries := shared_entries(decoder, row_of, len(bit_of))):
                shared_terms[column] = entries
        if tables and len(bit_of) <= _MOST_QUBITS_SHARING and len(groups) <= _MOST_SETTINGS_SHARING:
            adds_all_x = grouping != "published" and len(groups) >= _SETTINGS_WORTH_ALL_X
            settings, found = _shared_paulis(
                table, rows, settings, adds_all_x, may_use_z and chosen == "masks"
            )
            shared_terms |= found
        size += sum(
            len(each.rows) * 4 + int(each.block_sizes @ each.block_sizes) // 4
            for each in shared_terms.values()
        )
    placed = [(d, np.array([row_of[setting] for setting in d.settings])) for d in decoders]
    bounds = _tabulate(placed, (len(settings), len(observables)), bool(is_complex.any()))
    return Plan(
        grouping="masks" if by_masks and grouping == "qubit_wise" else chosen,
        qubits=tuple(bit_of),
        settings=settings,
        needed=sorted({row for _, rows in placed for row in rows.tolist()}),
        constants=constants if is_complex.any() else constants.real,
        scales=scales,
        is_complex=is_complex,
        bounds=bounds,
        has_one_mask=np.array([len(s.blocks) + (s in mixing) <= 1 for s in settings]),
        has_wide_matrix=any(
            len(operator.qubits) > MOST_BITS_TABULATED for operator in matrices.values()
        ),
        shared_terms=shared_terms,
        terms=(table, rows) if tables and not matrices else None,
        size=1000 + size + 2 * bounds.radius.size + 30 * len(settings),
        _decoders=placed,
    )


def _shared_paulis(
    table: TermTable, rows: np.ndarray, settings: list[Setting], adds_all_x: bool, by_masks: bool
) -> tuple[list[Setting], dict[int, SharedTerms]]:
    """Return the settings, with X on all qubits last if that is of use, and what they share."""
    flipped = _bits.to_ints(np.bitwise_or.reduce(table.having(TermSum.X), keepdims=True))[0]
    readers = list(dict.fromkeys([*settings, *[Setting.qubit_wise(flipped, 0)] * adds_all_x]))
    found = {}
    for column in np.unique(table.columns).tolist():
        own = table.columns == column
        if terms := shared_paulis(table[own], rows[own], readers, unsigned=by_masks):
            found[column] = terms
    is_used = any(len(settings) in terms.spans for terms in found.values())
    return readers if is_used else settings, found


def _matrix_decoder(
    matrix: PlacedMatrix | ProductSum, bit_of: dict[int, int], column: int, grouping: str
) -> MatrixDecoder | ProductDecoder:
    scale = matrix.scale
    if isinstance(matrix, ProductSum):
        decoder = ProductDecoder(matrix, bit_of, column)
        cnots = np.array([setting.num_cnots for setting in decoder.settings])
        if not cnots.any() or not _is_qubit_wise(grouping, cnots + 1):
            return decoder
        if matrix.num_entries > _MOST_ENTRIES_WRITTEN_OUT:
            if grouping == "prefer_qubit_wise":
                return decoder
            raise ValueError(
                f"grouping='qubit_wise' would store this operator's {matrix.num_entries:,} "
                f"entries; the limit is {_MOST_ENTRIES_WRITTEN_OUT:,}. Use grouping='auto'."
            )
        if (matrix := matrix.to_sparse()).is_zero:
            return decoder
    sizes = np.bitwise_count(matrix.table.masks[_bits.opens_run(matrix.table.masks)])
    kind = QubitWiseMatrixDecoder if _is_qubit_wise(grouping, sizes) else MatrixDecoder
    qubits = sorted(matrix.qubits, key=bit_of.__getitem__)
    return kind(matrix.table_on(qubits), [bit_of[qubit] for qubit in qubits], scale, column)


def _is_qubit_wise(grouping: str, mask_sizes: np.ndarray) -> bool:
    is_affordable = (
        grouping == "prefer_qubit_wise" and (2.0**mask_sizes).sum() <= _MOST_QUBIT_WISE_SETTINGS
    )
    return grouping == "qubit_wise" or bool(is_affordable)


def _tabulate(placed: _Placed, shape: tuple[int, int], is_complex: bool) -> OutcomeBounds:
    if shape[0] * shape[1] > _MAX_PARTS:
        raise ValueError(
            f"{shape[1]:,} observables on {shape[0]:,} settings are over the limit of "
            f"{_MAX_PARTS:,} combinations in one pub. Split the observables among several pubs."
        )
    centre = np.zeros(shape, dtype=complex if is_complex else float)
    bounds = OutcomeBounds(centre, *np.zeros((4, *shape)))
    for decoder, rows in placed:
        for field in fields(OutcomeBounds):
            getattr(bounds, field.name)[rows, decoder.columns] = getattr(decoder.bounds, field.name)
    return bounds
