"""From records to distilled values whose error bars include the uncertainty of the fit."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..._utils import one_blas_thread, parallel_map, warn
from ...execution import Calibration
from ...operators import TermSum
from ..data import MOST_QUBITS_MODELLED, BasisCounts, symmetrize_readout, unlinked_peaks
from ..network import (
    BoltzmannMachine,
    FitOptions,
    FitRequest,
    Trainer,
    TrainingState,
    check_dense,
    warn_if_unfinished,
)
from ._distil import DenseDistiller, Distiller, SampledDistiller, Values
from ._observables import ObservableEntries, direct_value

METHODS = ("eigenvector", "pure", "pure_sampled", "sampled")
# Chosen by hand: 3^5 = 243 bases leave each some 70 of the default shots.
MOST_QUBITS_IN_ALL_BASES = 5
# Chosen by hand: every refit then diagonalises a matrix of 1024 rows.
_MOST_QUBITS_FOR_EIGENVECTOR = 10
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


@dataclass(frozen=True)
class DistillationOptions:
    """How to fit and distil. Only an old checkpoint turns ``is_checked`` off."""

    method: str
    copies: int
    resamples: int | None
    request: FitRequest
    is_checked: bool = True

    def for_width(self, num_qubits: int) -> DistillationOptions:
        """Choose the method, and refuse one that cannot fit."""
        method = self.method
        if method == "auto":
            fits = num_qubits <= _MOST_QUBITS_FOR_EIGENVECTOR and self.copies == 2
            method = "eigenvector" if fits else "sampled"
        if not method.endswith("sampled"):
            check_dense(num_qubits, is_matrix=method == "eigenvector")
        return replace(self, method=method)

    @property
    def is_pure(self) -> bool:
        """Whether the model is a pure state."""
        return self.method.startswith("pure")

    def fit_options(self, num_qubits: int, shots: int) -> FitOptions:
        """Return the options of the fit."""
        request = replace(self.request, num_auxiliary=0) if self.is_pure else self.request
        # Units for the whole of the noise would slow every refit, and leave the eigenvector alone.
        return replace(request.resolved(num_qubits, shots), inverts=self.is_checked, may_grow=False)


@one_blas_thread()
def analyse(
    records: BasisCounts,
    observables: Sequence[ObservableEntries],
    options: DistillationOptions,
    rng: np.random.Generator,
    calibration: Calibration | None = None,
    executor: Executor | None = None,
) -> DistillationResult:
    """Fit a machine and distil it; then see how far refits on resampled shots move the values."""
    width = records.num_qubits
    if reason := unlinked_peaks(records):
        warn(f"The bases leave the state undetermined: {reason}. The values cannot be trusted.")
    as_read = records
    if calibration is not None and width > MOST_QUBITS_MODELLED:
        records, calibration = symmetrize_readout(records, calibration, rng), None
    trainer = Trainer(records, options.fit_options(width, records.shots), calibration)
    fitted = trainer.fit(rng, executor)
    warn_if_unfinished(fitted)
    distiller = _distiller(fitted, options, records.shots, rng)
    distilled = distiller.distilled(observables)
    # These give the error bar to about 16% and 27%. Wide fits are slow, so they get fewer.
    count = options.resamples or (20 if width <= MOST_QUBITS_IN_ALL_BASES else 8)
    refits = parallel_map(
        partial(trainer.refit, fitted), rng.spawn(count), executor, "Bootstrap fits"
    )
    changes = distiller.changes(observables, refits)
    # About the estimate, not their own mean, so that a bias shows. Few refits get Student's margin.
    variances = (abs(changes) ** 2).sum(axis=0) / (count - 2) + distilled.variances
    halves: list[Distiller] = []
    if (
        options.is_checked
        and width > MOST_QUBITS_IN_ALL_BASES
        and records.shots >= _FEWEST_TO_HALVE
    ):
        refit = partial(_fitted_afresh, options, records.shots, calibration)
        halves = parallel_map(
            refit, list(zip(records.halves(rng), rng.spawn(2), strict=True)), executor, "Half fits"
        )
        variances += _unsettled(observables, distilled, halves)
    raw, raw_stds = _direct_values(observables, as_read)
    if (is_missing := np.isnan(raw)).any():
        raw[is_missing] = distiller.undistilled([*compress(observables, is_missing)]).means
    misfit = np.zeros(len(observables))
    if not options.is_pure:  # A pure model is meant to miss the raw values.
        predicted = None if calibration is None else trainer.predicted(fitted)
        misfit = _misfit(records, observables, distiller, predicted)
        purity, purity_std = _purity(distiller, refits, halves)
    elif width <= MOST_QUBITS_IN_ALL_BASES:
        mixed = replace(options, method="eigenvector").fit_options(width, records.shots)
        machine = Trainer(records, mixed, calibration).fit(rng, executor).machine
        purity, purity_std = _checked_purity(DenseDistiller(machine)), np.nan
    else:
        purity = purity_std = np.nan
    least = _least_variances(records, observables, distilled.means, raw_stds)
    errors = np.sqrt(np.maximum(variances, least) + misfit)
    return DistillationResult(
        distilled.means, errors, raw, raw_stds, purity, purity_std, records.shots
    )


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
    distiller: Distiller, refits: Sequence[BoltzmannMachine], halves: Sequence[Distiller]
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
