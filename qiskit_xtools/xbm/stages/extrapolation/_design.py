"""What to run for an extrapolation: the factors, any twin, and each circuit's share of a budget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...._circuits import nearest_clifford
from ...._utils import warn
from ....execution import Device, Folding, divisors
from ....operators import TermSum
from ..._tasks import Task
from ...decoding import VALUES_AT_ONCE
from ...planning import Budget, Z
from .._stage import ASSUMED_FAILURES
from ._cones import LightCones
from ._fits import NoiseDesign
from ._measured import Terms
from ._twin import Reference, Twin, given_twin, rounded_twin

# A term on two neighbours feels the gates of both, and of about half a further qubit.
_QUBITS_FELT = 2.5
_FEWEST_A_CIRCUIT = 2  # Shots, for an error bar.
_PARTS_OF_A_BUDGET = 64  # Rounding a factor's share to such parts costs under 1% of variance.
# A shared term has no mean of its own to fit. By hand: sharing gains more than a fit of each term,
# but for few settings and a decay at which the terms' rates differ by more than the shot noise.
_MOST_SETTINGS_UNSHARED, _DECAY_WORTH_UNSHARING = 8, 0.2
# Tuned on the problems of the benchmark ``wide_tuning``: a twin's share of the shots, and the decay
# from which it gains more where folding is uneven than it loses where it is not.
_TWIN_SHARE, _DECAY_WORTH_A_TWIN = 1 / 5, 0.25


class ExtrapolationOptions(NamedTuple):
    """The fits to try, the user's noise factors if any, where to report each fit, and the twin."""

    extrapolators: tuple[str, ...]
    noise_factors: tuple[float, ...] | None
    shown_factors: tuple[float, ...] | None
    reference: Reference = None


@dataclass(frozen=True, eq=False)
class Design:
    """The design for one plan on one circuit. It has ``terms`` if each is to be fitted alone."""

    noise: NoiseDesign
    terms: Terms | None = None
    cones: LightCones | None = None
    twin: Twin | None = None

    @classmethod
    def of(cls, task: Task, options: ExtrapolationOptions, device: Device) -> Design:
        """Choose from the device's reported errors, or refuse the options."""
        plan, preparation = task.plan, task.circuits.preparation
        factors, selects = _realisable(options.noise_factors), task.selection is not None
        if (obstacle := _obstacle(task, options, device)) or plan.terms is None:
            if options.reference:
                warn(f"No reference circuit is run, since {obstacle}.")
            total, busiest = device.expected_failures(preparation) or (ASSUMED_FAILURES,) * 2
            felt = total if selects else min(total, _QUBITS_FELT * busiest)
            # About half of all failures change a term.
            return cls(NoiseDesign.of(factors, options.extrapolators, felt / 2, selects=selects))
        terms, program = Terms(plan, *plan.terms), task.circuits.program(Z)
        letters = np.zeros((len(terms.mixed), preparation.circuit.num_qubits), dtype=np.uint8)
        letters[:, [preparation.wires[qubit] for qubit in plan.qubits]] = terms.letters
        clifford = nearest_clifford(program.bound(preparation.circuit, task.values))
        paulis = letters & (TermSum.X | TermSum.Z)
        cones = LightCones.of(paulis, preparation, clifford, device)
        weights = abs(terms.coefficients) ** 2
        shares = weights @ (1 / np.maximum(weights.sum(axis=0), 1))
        decay = float(np.sqrt(np.average(cones.decays**2, weights=shares)))

        noise = NoiseDesign.of(
            factors, options.extrapolators, decay, selects=False, num_terms=len(letters)
        )
        is_worth = decay > _DECAY_WORTH_UNSHARING and len(plan.needed) <= _MOST_SETTINGS_UNSHARED
        if plan.shared_terms and not (is_worth or options.reference):
            return cls(noise)

        twin, is_wanted = None, options.reference
        if isinstance(options.reference, tuple):
            twin = given_twin(preparation, options.reference, letters, device)
        elif is_wanted is None:
            is_wanted = decay > _DECAY_WORTH_A_TWIN and task.budget.precision is None
            # A Clifford circuit would be its own twin, and the result would only repeat its theory.
            is_wanted = is_wanted and not _is_clifford(preparation.circuit)
        if twin is None and is_wanted and clifford is not None:
            twin = rounded_twin(preparation, clifford, letters)
        # Where whole circuits are compiled, a twin could lose gates or move to other qubits.
        has_values = np.any if options.reference else np.all
        if twin is None or program.compiled is not None or not has_values(twin.signs):
            twin = None
            if options.reference:
                warn(
                    "No reference circuit is run. It takes a twin of standard gates on which some "
                    "term is 1 or -1, and a target or no transpiler, without qubit reuse."
                )
        return cls(noise, terms, cones, twin)

    def runs(self, budget: Budget) -> list[tuple[Folding, Twin | None, Budget]]:
        """Return each circuit's folding, twin and budget. The twins come last."""
        variants = list(map(Folding.variants, self.noise.factors))
        sizes = np.array(list(map(len, variants)))
        foldings = [folding for group in variants for folding in group]
        shares = (self.noise.shares / sizes).repeat(sizes)
        precisions = (self.noise.precisions * np.sqrt(sizes)).repeat(sizes)
        twins: list[Twin | None] = [None] * len(foldings)
        if self.twin is not None:
            shares = np.kron([1 - _TWIN_SHARE, _TWIN_SHARE], shares)
            precisions = np.tile(precisions, 2) / np.sqrt(2)
            foldings, twins = 2 * foldings, twins + [self.twin] * len(foldings)
        pairs = zip(_shots(budget.shots, shares), precisions.tolist(), strict=True)
        budgets = [Budget(shots, budget.precision and budget.precision * p) for shots, p in pairs]
        return list(zip(foldings, twins, budgets, strict=True))


def _obstacle(task: Task, options: ExtrapolationOptions, device: Device) -> str | None:
    """Say why each observable must be fitted as a whole, if it must."""
    plan = task.plan
    if plan.terms is None:
        return "the observables hold a matrix"
    size = len(plan.terms[1]) * len(plan.scales)
    reasons = {
        "the gates have no noise": device.adapter is None or device.service.noisy_gates is False,
        "shots are selected": task.selection is not None,
        "the first extrapolator is not 'exponential'": options.extrapolators[0] != "exponential",
        "there are too many observables in one pub": size > VALUES_AT_ONCE,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _is_clifford(circuit: QuantumCircuit) -> bool:
    return not circuit.num_parameters and nearest_clifford(circuit, exactly=True) is not None


def _realisable(factors: Sequence[float] | None) -> list[float] | None:
    """Return the nearest factors by which folding can amplify every gate."""
    if factors is None:
        return None
    nearest = [Folding.variants(factor)[0].factor for factor in factors]
    if len(set(nearest)) < len(nearest):
        raise ValueError(
            f"Folding cannot tell the noise factors {list(factors)} apart. Keep them 0.1 or more "
            "from each other."
        )
    return nearest


def _shots(total: int, shares: np.ndarray) -> list[int]:
    """Divide shots in round parts, so that all circuits can share one job's row size."""
    if total < _FEWEST_A_CIRCUIT * len(shares):
        raise ValueError(
            f"Extrapolation takes {len(shares)} circuits a setting, and each needs "
            f"{_FEWEST_A_CIRCUIT} shots or more. Raise default_shots or max_shots."
        )
    fewest = min(max(_PARTS_OF_A_BUDGET, 8 * len(shares)), total)
    parts = int(next(number for number in divisors(total) if number >= fewest))
    reached = np.cumsum(shares) * (parts - _FEWEST_A_CIRCUIT * len(shares))
    counts = _FEWEST_A_CIRCUIT + np.diff(np.rint(reached), prepend=0)
    return (counts.astype(int) * (total // parts)).tolist()
