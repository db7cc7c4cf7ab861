"""Tomography data as the user holds it."""

from __future__ import annotations

import copy
import os
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..._utils import FixedAttributes, _bits, check_count, check_flag, pluralize, warn
from ._counts import BasisCounts
from ._experiments import Counts, read_experiment
from ._files import read_shots
from ._keys import read_count, read_outcomes
from ._shots import LETTERS, Shots

# Chosen by hand: frequencies that were printed to two or three decimals may be this far from 1.
_ROUNDING = 0.05


class PauliMeasurements(FixedAttributes):
    """Shots on one state, each qubit measured in X, Y or Z.

    Make one with :meth:`from_counts`, :meth:`from_files` or :meth:`from_experiment`. Bases and
    outcomes read as Qiskit's labels do, with qubit 0 on the right, and outcome 0 is the +1
    eigenstate.

    Example:
        >>> PauliMeasurements.from_counts({"ZZ": {"00": 48, "11": 52}, "XX": {"00": 55, "11": 45}})
        <PauliMeasurements: 2 qubits, 200 shots in 2 bases>
    """

    def __init__(self, records: Shots) -> None:
        if not isinstance(records, Shots):
            raise TypeError("Use PauliMeasurements.from_counts or PauliMeasurements.from_files.")
        self._shots = records
        self._readout: Counts | None = None

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[Any, Mapping[Any, float]],
        *,
        shots: int | Mapping[Any, int] | None = None,
    ) -> PauliMeasurements:
        """Read counts or frequencies.

        Args:
            counts: ``{basis: {outcome: count}}``. A basis has X, Y or Z for each qubit. An outcome
                is a bit string; an integer, or its decimal or ``0x`` text; or a tuple of 0s and 1s,
                or of the eigenvalues 1 and -1, with the highest qubit first.
            shots: The number in every basis, or ``{basis: number}``. With it, the values are
                frequencies, and are rounded to whole counts.

        Returns:
            The measurements.

        Raises:
            TypeError: If ``counts`` is not a mapping of mappings.
            ValueError: If a basis, an outcome or a count cannot be read, there are no shots, or
                frequencies do not add up to 1.
        """
        if not isinstance(counts, Mapping) or not all(
            isinstance(c, Mapping) for c in counts.values()
        ):
            raise TypeError(
                "counts must map each basis to its counts, such as {'ZX': {'00': 7, '01': 3}}."
            )
        labels = [str(basis).upper() for basis in counts]
        width = len(labels[0]) if labels else 0
        for label in labels:
            if len(label) != width or not label or label.strip("XYZ"):
                raise ValueError(
                    "Each basis must be a letter from X, Y and Z for each qubit; "
                    f"got {label!r}"
                    + f", where the first is {labels[0]!r}" * (len(label) != width)
                    + "."
                )
        outcomes = read_outcomes({key for seen in counts.values() for key in seen}, width)
        pairs = list(zip(labels, counts.values(), strict=True))
        totals = shots if isinstance(shots, Mapping) else dict.fromkeys(counts, shots)
        if missing := [basis for basis in counts if basis not in totals]:
            raise ValueError(f"shots has no number for the basis {missing[0]!r}.")
        by_basis = (
            _counts(str(basis), seen.values(), totals[basis]) for basis, seen in counts.items()
        )
        numbers = np.array([count for own in by_basis for count in own])
        if not numbers.sum():
            raise ValueError("counts holds no shots.")
        bases = np.array([list(map(LETTERS.index, label[::-1])) for label in labels], np.uint8)
        words = _bits.from_ints([outcomes[key] for _, seen in pairs for key in seen], width)
        letters = bases.repeat([len(seen) for _, seen in pairs], axis=0)
        return cls(Shots.merged(letters, _bits.unpack(words, width), numbers))

    @classmethod
    def from_experiment(cls, data: Any) -> PauliMeasurements:
        """Read the ``ExperimentData`` of qiskit-experiments' ``StateTomography``, once it is done.

        Qubit ``k`` is the ``k``-th that was measured. The calibration of a
        ``MitigatedStateTomography`` is kept as :attr:`readout`.

        Args:
            data: What ``StateTomography.run`` or ``MitigatedStateTomography.run`` returned.

        Returns:
            The measurements.

        Raises:
            TypeError: If it is no ``ExperimentData``.
            ValueError: If it is of another experiment, is not in Pauli bases, or holds no counts.
        """
        counts, readout = read_experiment(data)
        measurements = cls.from_counts(counts)
        measurements._readout = readout
        return measurements

    @classmethod
    def from_files(
        cls,
        samples: str | os.PathLike[str],
        bases: str | os.PathLike[str] | None = None,
        *,
        header: bool | None = None,
    ) -> PauliMeasurements:
        """Read text files with a line for each shot, the highest qubit first.

        Column names such as ``q0,q1`` set the order of the qubits instead.

        Args:
            samples: Outcomes of 0 and 1, joined or separated, or of 1 and -1. A line may also be a
                bit string and its count.
            bases: Each shot's X, Y or Z for each qubit. By default all are Z.
            header: Whether the first line of ``samples`` is no shot. By default that is judged from
                it, with a warning if it is ``0,1``.

        Returns:
            The measurements.

        Raises:
            OSError: If a file cannot be opened.
            ValueError: If a line cannot be read, or the two files differ in shape. The message
                names a bad line.
        """
        table = None if bases is None else read_shots(bases, "basis")
        outcomes = read_shots(
            samples, "outcome", has_header=header is not None and check_flag("header", header)
        )
        if header is None and outcomes.may_have_header:
            if table is None:
                warn(
                    f"The first line of {outcomes.name!r} is taken for a shot, but pandas writes "
                    "the same as a header. Pass header=True or header=False."
                )
            elif len(table.codes) == len(outcomes.codes) - 1:
                outcomes = read_shots(samples, "outcome", has_header=True)
        shots, width = outcomes.codes.shape
        letters = np.zeros_like(outcomes.codes) if table is None else table.codes
        if letters.shape != outcomes.codes.shape:
            raise ValueError(
                f"{outcomes.name!r} has {shots} shots of {width} qubits, but "
                f"{table and table.name!r} has {len(letters)} of {letters.shape[1]}. Each shot "
                "needs its basis."
            )
        # The columns of the two files go together, unless each file names its own.
        named = [each.order for each in (outcomes, table) if each and each.order is not None]
        orders = named or [np.arange(width)]
        seen, letters = outcomes.codes[:, orders[0]], letters[:, orders[-1]]
        return cls(Shots.merged(letters[:, ::-1], seen[:, ::-1], outcomes.counts))

    @property
    def num_qubits(self) -> int:
        """The width."""
        return self._shots.num_qubits

    @property
    def shots(self) -> int:
        """The total over all bases."""
        return self._shots.total

    @property
    def readout(self) -> dict[str, dict[str, int]] | None:
        """The counts of prepared basis states that came with the shots, if any did."""
        return copy.deepcopy(self._readout)

    def to_counts(self) -> dict[str, dict[str, int]]:
        """Give the data as :meth:`from_counts` takes them.

        Returns:
            ``{basis: {bit string: count}}``, with qubit 0 on the right.
        """
        table, counts = self._shots, dict[str, dict[str, int]]()
        bases, outcomes = _labels(table.letters, LETTERS), _labels(table.bits, "01")
        for basis, outcome, count in zip(bases, outcomes, table.counts.tolist(), strict=True):
            counts.setdefault(basis, {})[outcome] = count
        return counts

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PauliMeasurements)
            and self._readout == other._readout
            and self.to_counts() == other.to_counts()
        )

    def __repr__(self) -> str:
        qubits, shots = pluralize(self.num_qubits, "qubit"), pluralize(self.shots, "shot")
        bases = pluralize(self._shots.num_bases, "basis", "bases")
        return f"<PauliMeasurements: {qubits}, {shots} in {bases}>"


def records_of(data: Any) -> BasisCounts:
    """Return the user's data as masks, which limits their width."""
    return shots_of(data).as_masks()


def shots_of(data: Any) -> Shots:
    """Return the table behind the user's data."""
    if not isinstance(data, PauliMeasurements):
        raise TypeError(
            "data must be PauliMeasurements, from its from_counts or from_files; "
            f"got a {type(data).__name__}."
        )
    return data._shots


def _labels(codes: np.ndarray, alphabet: str) -> list[str]:
    characters = np.array(list(alphabet))[codes[:, ::-1].astype(np.uint8)]
    return np.ascontiguousarray(characters).view(f"U{codes.shape[1]}").ravel().tolist()


def _counts(basis: str, given: Collection[Any], shots: Any) -> list[int]:
    """Return one basis's counts, from those or from frequencies."""
    if shots is None:
        fix = "For frequencies, pass shots."
        return [read_count(count, f"in basis {basis!r}", fix) for count in given]
    total = check_count(f"The shots of basis {basis!r}", shots)
    shares = np.array([share if isinstance(share, Real) else np.nan for share in given], float)
    if not ((shares >= 0).all() and abs(shares.sum() - 1) <= _ROUNDING):
        raise ValueError(
            f"With shots, basis {basis!r} must have frequencies from 0 up that add up to 1; they "
            f"add up to {shares.sum():.3g}, and the least is {min(shares, default=0):.3g}. Pass "
            "them as measured, with no readout correction."
        )
    # The largest remainders are rounded up, so that the total is kept.
    counts, remainders = np.divmod(total * shares / shares.sum(), 1)
    counts[np.argsort(-remainders, kind="stable")[: total - int(counts.sum())]] += 1
    return [int(count) for count in counts]
