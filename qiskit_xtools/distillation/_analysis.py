"""From records to distilled values whose error bars include the uncertainty of the fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .._warnings import warn
from ..operators import TermSum
from ._action import Action
from ._coverage import unlinked_peaks
from ._dense import check_dense
from ._distil import DenseDistiller, Distiller, SampledDistiller
from ._options import FitOptions, FitRequest
from ._raw import direct_value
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
    records: Records, actions: Sequence[Action], recipe: Recipe, rng: np.random.Generator
) -> Findings:
    """Fit a machine and distil it; then see how far refits on resampled shots move the values."""
    width = records.num_qubits
    if reason := unlinked_peaks(records):
        warn(f"The bases leave the state undetermined: {reason}. The values cannot be trusted.")
    trainer = Trainer(records, recipe.options(width, records.shots))
    fitted = trainer.fit(rng)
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
    changes = distiller.changes(actions, [trainer.refit(fitted, own) for own in rng.spawn(count)])
    # About the estimate, not their own mean, so that a bias shows. Few refits get Student's margin.
    variances = (abs(changes) ** 2).sum(axis=0) / (count - 2) + distilled.variances
    raw, raw_errors, misfit = _raw_and_misfit(records, actions, distiller, is_pure=recipe.is_pure)
    if not recipe.is_pure:
        purity = _checked_purity(distiller)
    elif width <= MOST_QUBITS_IN_ALL_BASES:
        mixed = Trainer(records, recipe.request.resolved(width, records.shots)).fit(rng)
        purity = _checked_purity(DenseDistiller(mixed.machine))
    else:
        purity = np.nan
    errors = np.sqrt(variances + misfit)
    return Findings(distilled.means, errors, raw, raw_errors, purity, records.shots)


def _raw_and_misfit(
    records: Records, actions: Sequence[Action], distiller: Distiller, *, is_pure: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the raw values, their errors, and the variance to allow for a machine's own limits.

    No refit shows what a machine cannot represent, but its undistilled values then miss the direct
    ones by more than chance: for the observable itself, or on the whole for local Paulis.
    """
    probes = _local_paulis(records.num_qubits)
    model = distiller.undistilled([*actions, *probes])
    found = [direct_value(action, records) or (np.nan, np.nan) for action in (*actions, *probes)]
    direct, errors = np.array(found, dtype=complex).T
    squares = np.nan_to_num(abs(direct - model.means) ** 2)
    chance, own = np.nan_to_num(errors.real**2 + model.variances), slice(len(actions))
    chance += [(3 / records.shots) ** 2 * action.weight for action in (*actions, *probes)]
    # A pure model is meant to miss the raw values.
    misfit = np.zeros(len(actions))
    if not is_pure:
        margin = 1 + 2 * np.sqrt(2 / len(probes))
        local = max(np.mean((squares - margin * chance)[len(actions) :]), 0)
        weights = np.array([action.weight for action in actions])
        misfit = np.maximum(local * weights, (squares - 4 * chance)[own])
    return np.where(np.isnan(direct), model.means, direct)[own], errors.real[own], misfit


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
