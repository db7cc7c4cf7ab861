"""From records to distilled values whose error bars include the uncertainty of the fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..._utils import one_blas_thread, parallel_map, warn
from ...execution import Calibration
from ...operators import TermSum
from ..data import (
    MOST_QUBITS_MODELLED,
    BasisCounts,
    symmetrize_readout,
    unlinked_peaks,
    with_every_outcome,
)
from ..network import (
    Trainer,
    TrainingState,
    misfit,
    warn_if_unfinished,
)
from ._comparison import Comparison
from ._distil import DenseDistiller, Distiller, SampledDistiller, Values
from ._observables import ObservableEntries, direct_value
from ._options import MOST_QUBITS_IN_ALL_BASES, DistillationOptions
from ._unrestricted import MatrixFitter, is_complete

# The matrix is quick to refit, and these give its error bar to about 11%.
_MATRIX_RESAMPLES = 40
# tr(rho^3) / tr(rho^2)^1.5 is 1 for one dominant eigenvector, and this when a second has half its
# weight.
_LEAST_DOMINANCE = 0.8
# Chosen by hand: with fewer shots, a half is too small to fit.
_FEWEST_TO_HALVE = 64


@dataclass(frozen=True, eq=False)
class DistillationResult:
    """The values of one state's observables. ``raw_stds`` is NaN where ``raw`` is the model's."""

    values: np.ndarray
    stds: np.ndarray
    raw: np.ndarray
    raw_stds: np.ndarray
    purity: float
    purity_std: float
    shots: int
    model: str


@dataclass(frozen=True, eq=False)
class _Reading:
    """What one model gives. ``misfit`` is the variance for what it cannot represent."""

    model: str
    distiller: Distiller
    values: Values
    misfit: np.ndarray
    purity: float
    purity_std: float


@one_blas_thread()
def analyse(
    records: BasisCounts,
    observables: Sequence[ObservableEntries],
    options: DistillationOptions,
    rng: np.random.Generator,
    calibration: Calibration | None = None,
    executor: Executor | None = None,
) -> DistillationResult:
    """Fit a model and distil it; then see how far refits on resampled shots move the values."""
    if options.model == "unrestricted" and not is_complete(records):
        raise ValueError(
            f"model='unrestricted' takes all {3**records.num_qubits} bases, not "
            f"{len(records.starts)}. Use model='auto'."
        )
    if reason := unlinked_peaks(records):
        warn(f"The bases leave the state undetermined: {reason}. The values cannot be trusted.")
    raw, raw_stds = _direct_values(observables, records)
    if calibration is not None and records.num_qubits > MOST_QUBITS_MODELLED:
        records, calibration = symmetrize_readout(records, calibration, rng), None
    found = _Analysis(records, observables, options, rng, calibration, executor).reading()
    if (is_missing := np.isnan(raw)).any():
        raw[is_missing] = found.distiller.undistilled([*compress(observables, is_missing)]).means
    means = found.values.means
    least = _least_variances(records, observables, means, raw_stds)
    errors = np.sqrt(np.maximum(found.values.variances, least) + found.misfit)
    return DistillationResult(
        means, errors, raw, raw_stds, found.purity, found.purity_std, records.shots, found.model
    )


@dataclass(frozen=True, eq=False)
class _Analysis:
    """The fits of one state."""

    records: BasisCounts
    observables: Sequence[ObservableEntries]
    options: DistillationOptions
    rng: np.random.Generator
    calibration: Calibration | None
    executor: Executor | None

    def reading(self) -> _Reading:
        """Choose the model, and read it."""
        records, options = self.records, self.options
        if options.model == "unrestricted":
            return self._of_matrix(self._fitter.fit())
        choices = options.fit_options(records.num_qubits, records.shots)
        trainer = Trainer(records, choices, self.calibration)
        fitted, comparison = trainer.fit(self.rng, self.executor), None
        # A pure model is meant to miss a noisy state.
        if options.is_checked and choices.num_auxiliary and is_complete(records):
            comparison = Comparison.of(fitted, self._fitter)
            if options.model == "auto" and not comparison.keeps_machine:
                return self._of_matrix(comparison.matrix)
        warn_if_unfinished(fitted, is_beaten=comparison is not None and comparison.is_worse)
        return self._of_machine(trainer, fitted, comparison)

    @cached_property
    def _fitter(self) -> MatrixFitter:
        """It has the rows that a ``Trainer`` has."""
        records = self.records if self.calibration is None else with_every_outcome(self.records)
        return MatrixFitter(records, self.calibration)

    def _of_matrix(self, matrix: np.ndarray) -> _Reading:
        records, logs = self._fitter.records, self._fitter.log_probabilities(matrix)
        distiller = DenseDistiller(matrix, self.options.power)
        unexplained = np.zeros(len(self.observables))
        if divergence := misfit(records, logs):
            warn(
                "Even an unrestricted density matrix does not explain its data: their chi-squared "
                f"divergence from it is {divergence:.2g} a shot. The values cannot be trusted. "
                "Check the labels of the bases, any readout calibration, and the device for drift."
            )
            predicted = None if self.calibration is None else records.expected(logs)
            unexplained = _misfit(self.records, self.observables, distiller, predicted)
        count = self.options.resamples or _MATRIX_RESAMPLES
        values, refits = self._resampled(distiller, partial(self._fitter.refit, matrix), count)
        return _Reading(
            "unrestricted", distiller, values, unexplained, *_purity(distiller, refits, [])
        )

    def _of_machine(
        self, trainer: Trainer, fitted: TrainingState, comparison: Comparison | None
    ) -> _Reading:
        records, observables, options, rng = self.records, self.observables, self.options, self.rng
        width, distiller = records.num_qubits, _distiller(fitted, options, records.shots, rng)
        is_wide = width > MOST_QUBITS_IN_ALL_BASES
        # These give the error bar to about 27% and 16%. Wide fits are slow, so they get fewer.
        count = options.resamples or (8 if is_wide else 20)
        values, refits = self._resampled(distiller, partial(trainer.refit, fitted), count)
        halves: list[Distiller] = []
        if options.is_checked and is_wide and not comparison and records.shots >= _FEWEST_TO_HALVE:
            refit = partial(_fitted_afresh, options, records.shots, self.calibration)
            parts = list(zip(records.halves(rng), rng.spawn(2), strict=True))
            halves = parallel_map(refit, parts, self.executor, "Half fits")
            unsettled = _unsettled(observables, values, halves)
            values = replace(values, variances=values.variances + unsettled)
        unexplained, purity = np.zeros(len(observables)), (np.nan, np.nan)
        if not options.is_pure:  # A pure model is meant to miss the raw values.
            # The matrix is the better judge, unless the data may be of no state at all.
            if fitted.misfit or not comparison:
                predicted = None if self.calibration is None else trainer.predicted(fitted)
                unexplained = _misfit(records, observables, distiller, predicted)
            purity = _purity(distiller, refits, halves)
        elif not is_wide:
            mixed = replace(options, method="eigenvector").fit_options(width, records.shots)
            machine = Trainer(records, mixed, self.calibration).fit(rng, self.executor).machine
            purity = _checked_purity(DenseDistiller(machine)), np.nan
        if comparison:
            # The matrix has no misfit, so the distance from it shows the machine's.
            other = DenseDistiller(comparison.matrix, options.power)
            distances = abs(values.means - other.distilled(observables).means)
            unexplained = np.maximum(unexplained, distances**2)
            if comparison.is_worse:
                purity = purity[0], float(np.hypot(purity[1], purity[0] - other.moments()[0]))
        return _Reading("published", distiller, values, unexplained, *purity)

    def _resampled(
        self, distiller: Distiller, refit: Callable[[np.random.Generator], Any], count: int
    ) -> tuple[Values, list[Any]]:
        """Return the values with the variance that ``count`` refits show, and those."""
        values = distiller.distilled(self.observables)
        refits = parallel_map(refit, self.rng.spawn(count), self.executor, "Bootstrap fits")
        changes = distiller.changes(self.observables, refits)
        # About the estimate, not their mean, so that a bias shows. Few refits get Student's margin.
        variances = (abs(changes) ** 2).sum(axis=0) / (count - 2) + values.variances
        return Values(values.means, variances), refits


def _distiller(
    fitted: TrainingState, options: DistillationOptions, shots: int, rng: np.random.Generator
) -> Distiller:
    if not options.method.endswith("sampled"):
        return DenseDistiller(fitted.machine)
    # At least a draw a shot, between bounds chosen by hand for accuracy and for time.
    size = min(max(1 << shots.bit_length(), 2**16), 2**20)
    copies = 1 if options.is_pure else options.copies
    return SampledDistiller(fitted.machine, fitted.trace, copies, size, rng)


def _fitted_afresh(
    options: DistillationOptions,
    shots: int,
    calibration: Calibration | None,
    half: tuple[BasisCounts, np.random.Generator],
) -> Distiller:
    records, rng = half
    choices = replace(options.fit_options(records.num_qubits, shots), restarts=1)
    return _distiller(Trainer(records, choices, calibration).fit(rng), options, shots, rng)


def _unsettled(
    observables: Sequence[ObservableEntries], distilled: Values, halves: Sequence[Distiller]
) -> np.ndarray:
    """Return the variance that refits miss, since they start from the answer and stay near it.

    A fit from scratch to half of the shots has twice the bias, and fills in anew whatever the bases
    leave open. So its distance from the whole fit is about that fit's own error.
    """
    found = [half.distilled(observables).means for half in halves]
    return np.mean(abs(np.array(found) - distilled.means) ** 2, axis=0)


def _purity(
    distiller: Distiller, refits: Sequence[Any], halves: Sequence[Distiller]
) -> tuple[float, float]:
    """Return the purity and its standard error, less the bias that fits to halves show."""
    purity = _checked_purity(distiller)
    variance = np.mean(distiller.purity_changes(refits) ** 2)
    if halves:
        changes = np.array([half.moments()[0] for half in halves]) - purity
        purity, variance = min(purity - changes.mean(), 1), variance + np.mean(changes**2)
    return float(purity), float(np.sqrt(variance))


def _least_variances(
    records: BasisCounts,
    observables: Sequence[ObservableEntries],
    values: np.ndarray,
    raw_stds: np.ndarray,
) -> np.ndarray:
    """Return a floor for error bars, since an outcome that was never seen is never resampled.

    No measurement beats the observable's variance over the shots, and Pauli bases take about twice
    that. For one Pauli the variance is ``1 - value^2``; for a sum that is too much, so the direct
    value's error caps it.
    """
    weights, centres = np.array(
        [(observable.weight, observable.centre) for observable in observables]
    ).T
    bound = 2 * np.maximum(weights.real - abs(values - centres) ** 2, 0) / records.shots
    unseen = weights.real * (len(records.starts) / records.shots) ** 2
    return np.fmin(bound, raw_stds**2 / 2 + unseen) + weights.real * (2 / records.shots) ** 2


def _direct_values(
    observables: Sequence[ObservableEntries], records: BasisCounts
) -> tuple[np.ndarray, np.ndarray]:
    """Return values and their errors, both NaN where the bases do not cover an observable."""
    found = [direct_value(observable, records) or (np.nan, np.nan) for observable in observables]
    values, errors = np.array(found, dtype=complex).reshape(-1, 2).T
    return values, errors.real


def _misfit(
    records: BasisCounts,
    observables: Sequence[ObservableEntries],
    distiller: Distiller,
    predicted: BasisCounts | None,
) -> np.ndarray:
    """Return the variance to allow for a machine's own limits.

    No refit shows what a machine cannot represent, but its undistilled values then miss the direct
    ones by more than chance: for the observable itself, or on the whole for local Paulis. Under
    readout error, its values are taken from the counts that it has ``predicted``.
    """
    probes = [*observables, *_local_paulis(records.num_qubits)]
    direct, errors = _direct_values(probes, records)
    if predicted is None:
        model = distiller.undistilled(probes)
    else:
        model = Values(_direct_values(probes, predicted)[0], np.zeros(len(probes)))
    weights, num_asked = np.array([probe.weight for probe in probes]), len(observables)
    squares = np.nan_to_num(abs(direct - model.means) ** 2)
    chance = np.nan_to_num(errors**2 + model.variances) + (3 / records.shots) ** 2 * weights
    margin = 1 + 2 * np.sqrt(2 / (len(probes) - num_asked))
    local = max(np.mean((squares - margin * chance)[num_asked:]), 0)
    return np.maximum(local * weights, squares - 4 * chance)[:num_asked]


def _local_paulis(width: int) -> list[ObservableEntries]:
    terms = [(letter, [qubit], 1) for qubit in range(width) for letter in "XYZ"]
    terms += [("ZZ", [qubit, qubit + 1], 1) for qubit in range(width - 1)]
    paulis = SparsePauliOp.from_sparse_list(terms, width)
    return [ObservableEntries.of(TermSum.coerce(pauli), range(width)) for pauli in paulis]


def _checked_purity(distiller: Distiller) -> float:
    square, cube = distiller.moments()
    if square <= 0 or cube < _LEAST_DOMINANCE * square**1.5:
        warn(
            f"No eigenvector dominates the fitted state, whose purity is {square:.2f}, so the "
            "distilled values need not be those of the noise-free circuit."
        )
    return square
