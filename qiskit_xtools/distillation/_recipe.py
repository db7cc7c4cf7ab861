"""Which kind of model distils some observables, and those observables in the form that it takes."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..execution import Calibration
from ..operators import Observable
from ._bases import Bases, RandomBases
from .analysis import DistillationOptions, DistillationResult, ObservableEntries, analyse
from .chain import ChainAnalysis, Products, order_of
from .data import MAX_QUBITS


@dataclass(frozen=True, eq=False)
class DenseRecipe:
    """For the paper's machines and the unrestricted matrix, which take ``BasisCounts``."""

    options: DistillationOptions
    entries: list[ObservableEntries]

    @property
    def is_hermitian(self) -> bool:
        """Whether all the observables are."""
        return all(each.is_hermitian for each in self.entries)

    def bases(self, qubits: list[int], shots: int, left: int, sites: int | None) -> Bases:
        """Return what to measure with so many shots, of which a calibration has some ``left``."""
        self.options.fit_options(len(qubits), shots)
        return Bases.up_to(qubits, self.options.non_z_sites(len(qubits), shots, sites), left)

    def distil(
        self,
        records: Any,
        wanted: Sequence[int],
        rng: np.random.Generator,
        calibration: Calibration | None,
        executor: Executor | None,
    ) -> DistillationResult:
        """Return the values of some of the observables."""
        entries = [self.entries[index] for index in wanted]
        return analyse(records, entries, self.options, rng, calibration, executor)


@dataclass(frozen=True, eq=False)
class ChainRecipe:
    """The same for a chain, which takes ``Shots``."""

    options: DistillationOptions
    products: Products
    analysis: ChainAnalysis

    @property
    def is_hermitian(self) -> bool:
        """Whether all the observables are."""
        return self.products.is_hermitian

    def bases(self, qubits: list[int], shots: int, left: int, sites: int | None) -> RandomBases:
        """Return what to measure."""
        if sites is not None:
            raise ValueError("model='chain' takes random bases. Leave max_non_z_sites out.")
        self.analysis.check(left)
        return RandomBases.of(qubits, left)

    def distil(
        self,
        records: Any,
        wanted: Sequence[int],
        rng: np.random.Generator,
        calibration: Calibration | None,
        executor: Executor | None,
    ) -> DistillationResult:
        """Return the values of some of the observables."""
        return self.analysis(records, self.products.only(wanted), rng, calibration, executor)


def recipe_for(
    asked: DistillationOptions,
    observables: Sequence[Observable],
    qubits: Sequence[int],
    order: Any,
    folder: Path | None,
    *,
    has_random_bases: bool,
) -> DenseRecipe | ChainRecipe:
    """Take a chain where it is asked for, or where it suits the width, the bases and the terms."""
    if options := asked.for_chain(len(qubits), has_random_bases=has_random_bases):
        sites = order_of(order, qubits)
        try:
            products = Products.of(observables, qubits)
        except ValueError:
            if asked.model == "chain" or len(qubits) > MAX_QUBITS:
                raise
        else:
            fits = folder and folder / "fits"
            analysis = ChainAnalysis(sites, options.power, options.resamples, fits)
            return ChainRecipe(options, products, analysis)
    options = asked.for_width(len(qubits))
    if len(qubits) > MAX_QUBITS:
        raise ValueError(
            f"The state has {len(qubits)} qubits, and the limit is {MAX_QUBITS} for the paper's "
            "models. Use model='chain', which takes none of their arguments and at most 2 copies."
        )
    return DenseRecipe(options, [ObservableEntries.of(each, qubits) for each in observables])
