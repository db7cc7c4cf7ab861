"""From records to distilled values whose error bars include the uncertainty of the fit."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .._spread import spread
from .._warnings import warn
from ..execution import Calibration
from ..operators import TermSum
from ._action import Action
from ._coverage import unlinked_peaks
from ._dense import check_dense
from ._distil import DenseDistiller, Distiller, SampledDistiller, Values
from ._options import FitOptions, FitRequest
from ._raw import direct_value
from ._readout import MOST_QUBITS_MODELLED, evened
from ._records import Records
from ._training import Trainer, warn_if_unfinished

METHODS = ("eigenvector", "pure", "pure_sampled", "sampled")
MOST_QUBITS_IN_ALL_BASES = 5
_MOST_QUBITS_FOR_EIGENVECTOR = 10
# tr(rho^3) / tr(rho^2)^1.5 is 1 for one dominant eigenvector, and this when a second has half its
# weight.
_LEAST_DOMINANCE = 0.8


@dataclass(frozen=True, eq=False)
class Findings:
    """The values of one state's observables. ``raw_errors`` is NaN where ``raw`` is the model's."""

    values: np.ndarray
    errors: np.ndarray
    raw: np.ndarray
    raw_errors: np.ndarray
    purity: float
    shots: int


@dataclass(frozen=True)
class Recipe:
    """How to fit and distil."""

    method: str
    copies: int
    resamples: int | None
    request: FitRequest

    def for_width(self, num_qubits: int) -> Recipe:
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

    def options(self, num_qubits: int, shots: int) -> FitOptions:
        """Return the options of the fit."""
        request = replace(self.request, num_auxiliary=0) if self.is_pure else self.request
        return request.resolved(num_qubits, shots)


def analyse(
    records: Records,
    actions: Sequence[Action],
    recipe: Recipe,
    rng: np.random.Generator,
    calibration: Calibration | None = None,
    executor: Executor | None = None,
) -> Findings:
    """Fit a machine and distil it; then see how far refits on resampled shots move the values."""
    width = records.num_qubits
    if reason := unlinked_peaks(records):
        warn(f"The bases leave the state undetermined: {reason}. The values cannot be trusted.")
    as_read = records
    if calibration is not None and width > MOST_QUBITS_MODELLED:
        records, calibration = evened(records, calibration, rng), None
    trainer = Trainer(records, recipe.options(width, records.shots), calibration)
    fitted = trainer.fit(rng, executor)
    warn_if_unfinished(fitted)
    distiller: Distiller
    if recipe.method.endswith("sampled"):
        size = min(max(1 << records.shots.bit_length(), 2**16), 2**20)
        copies = 1 if recipe.is_pure else recipe.copies
        distiller = SampledDistiller(fitted.machine, fitted.trace, copies, size, rng)
    else:
        distiller = DenseDistiller(fitted.machine)
    distilled = distiller.distilled(actions)
    count = recipe.resamples or (20 if width <= MOST_QUBITS_IN_ALL_BASES else 8)
    refits = spread(partial(trainer.refit, fitted), rng.spawn(count), executor, "Bootstrap fits")
    changes = distiller.changes(actions, refits)
    # About the estimate, not their own mean, so that a bias shows. Few refits get Student's margin.
    variances = (abs(changes) ** 2).sum(axis=0) / (count - 2) + distilled.variances
    raw, raw_errors = _direct_values(actions, as_read)
    if (is_missing := np.isnan(raw)).any():
        raw[is_missing] = distiller.undistilled([*compress(actions, is_missing)]).means
    misfit = np.zeros(len(actions))
    if not recipe.is_pure:  # A pure model is meant to miss the raw values.
        predicted = None if calibration is None else trainer.predicted(fitted)
        misfit = _misfit(records, actions, distiller, predicted)
        purity = _checked_purity(distiller)
    elif width <= MOST_QUBITS_IN_ALL_BASES:
        mixed = Trainer(records, recipe.request.resolved(width, records.shots), calibration)
        purity = _checked_purity(DenseDistiller(mixed.fit(rng, executor).machine))
    else:
        purity = np.nan
    least = _least_variances(records, actions, distilled.means, raw_errors)
    errors = np.sqrt(np.maximum(variances, least) + misfit)
    return Findings(distilled.means, errors, raw, raw_errors, purity, records.shots)


def _least_variances(
    records: Records, actions: Sequence[Action], values: np.ndarray, raw_errors: np.ndarray
) -> np.ndarray:
    """Return a floor for error bars, since an outcome that was never seen is never resampled.

    No measurement beats the observable's variance over the shots, and Pauli bases take about twice
    that. For one Pauli the variance is ``1 - value^2``; for a sum that is too much, so the direct
    value's error caps it.
    """
    weights, centres = np.array([(action.weight, action.centre) for action in actions]).T
    bound = 2 * np.maximum(weights.real - abs(values - centres) ** 2, 0) / records.shots
    unseen = weights.real * (len(records.starts) / records.shots) ** 2
    return np.fmin(bound, raw_errors**2 / 2 + unseen) + weights.real * (2 / records.shots) ** 2


def _direct_values(actions: Sequence[Action], records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Return values and their errors, both NaN where the bases do not cover an observable."""
    found = [direct_value(action, records) or (np.nan, np.nan) for action in actions]
    values, errors = np.array(found, dtype=complex).reshape(-1, 2).T
    return values, errors.real


def _misfit(
    records: Records, actions: Sequence[Action], distiller: Distiller, predicted: Records | None
) -> np.ndarray:
    """Return the variance to allow for a machine's own limits.

    No refit shows what a machine cannot represent, but its undistilled values then miss the direct
    ones by more than chance: for the observable itself, or on the whole for local Paulis. Under
    readout error, its values are taken from the counts that it has ``predicted``.
    """
    probes = [*actions, *_local_paulis(records.num_qubits)]
    direct, errors = _direct_values(probes, records)
    if predicted is None:
        model = distiller.undistilled(probes)
    else:
        model = Values(_direct_values(probes, predicted)[0], np.zeros(len(probes)))
    weights, own = np.array([probe.weight for probe in probes]), len(actions)
    squares = np.nan_to_num(abs(direct - model.means) ** 2)
    chance = np.nan_to_num(errors**2 + model.variances) + (3 / records.shots) ** 2 * weights
    margin = 1 + 2 * np.sqrt(2 / (len(probes) - own))
    local = max(np.mean((squares - margin * chance)[own:]), 0)
    return np.maximum(local * weights, squares - 4 * chance)[:own]


def _local_paulis(width: int) -> list[Action]:
    terms = [(letter, [qubit], 1) for qubit in range(width) for letter in "XYZ"]
    terms += [("ZZ", [qubit, qubit + 1], 1) for qubit in range(width - 1)]
    paulis = SparsePauliOp.from_sparse_list(terms, width)
    return [Action.of(TermSum.coerce(pauli), range(width)) for pauli in paulis]


def _checked_purity(distiller: Distiller) -> float:
    square, cube = distiller.moments()
    if square <= 0 or cube < _LEAST_DOMINANCE * square**1.5:
        warn(
            f"No eigenvector dominates the fitted state, whose purity is {square:.2f}, so the "
            "distilled values need not be those of the noise-free circuit."
        )
    return square
