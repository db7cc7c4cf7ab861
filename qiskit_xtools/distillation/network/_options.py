"""The size of a machine and the effort spent on it, with defaults that follow the data."""

from __future__ import annotations

from dataclasses import dataclass

from ..._utils import check_choice, check_count
from ._normalisers import MAX_EXACT_QUBITS

# Up to here, there are fewer states to sum than one sweep of the chains would draw.
_MOST_QUBITS_SUMMED = 10
# Chosen by hand: up to here, fits are cheap enough for restarts and longer refits.
_MOST_QUBITS_SMALL = 6
# The Fisher information has the square of this many entries: 32 MB and 512 MB of doubles.
_USUAL_PARAMETERS, _MAX_PARAMETERS = 2048, 8192
# Chosen by hand: fewer shots a parameter allow a richer model, which overfits sooner.
_SHOTS_A_PARAMETER, _SHOTS_TO_GROW = 20, 100


@dataclass(frozen=True)
class FitOptions:
    """Every choice for one fit.

    ``refit_epochs`` bounds one that starts next to its answer. With ``inverts``, data in all bases
    give the start by linear inversion; and with ``may_grow``, a noisy state then gets an auxiliary
    unit more for each basis state.
    """

    num_hidden: int
    num_auxiliary: int
    likelihood: str
    restarts: int
    max_epochs: int
    refit_epochs: int
    steps_an_epoch: int
    starts_pure: bool
    is_restarts_given: bool
    may_grow: bool
    inverts: bool = True


@dataclass(frozen=True)
class FitRequest:
    """The user's choices, checked. ``None`` leaves one to the data."""

    num_hidden: int | None
    num_auxiliary: int | None
    likelihood: str
    restarts: int | None
    max_epochs: int

    def __post_init__(self) -> None:
        for name, least in {"num_hidden": 0, "num_auxiliary": 0, "restarts": 1}.items():
            if (value := getattr(self, name)) is not None:
                check_count(name, value, least)
        check_count("max_epochs", self.max_epochs)
        check_choice("likelihood", self.likelihood, ("auto", "exact", "sampled"))

    def resolved(self, num_qubits: int, shots: int) -> FitOptions:
        """Fill in the defaults, and refuse what cannot fit."""
        likelihood, is_small = self.likelihood, num_qubits <= _MOST_QUBITS_SMALL
        if likelihood == "auto":
            likelihood = "exact" if num_qubits <= _MOST_QUBITS_SUMMED else "sampled"
        if likelihood == "exact" and num_qubits > MAX_EXACT_QUBITS:
            raise ValueError(
                f"likelihood='exact' would sum 2**{num_qubits} states; the limit is "
                f"{MAX_EXACT_QUBITS} qubits. Use likelihood='auto'."
            )
        per_unit = 2 * (num_qubits + 1)
        affordable = min(_USUAL_PARAMETERS, shots // _SHOTS_A_PARAMETER) // per_unit
        # From 2 to 6 units a qubit, chosen by hand: more can hold more states, but fit slower.
        units = min(
            6 * num_qubits, max(affordable, min(2 * num_qubits, _USUAL_PARAMETERS // per_unit))
        )
        # A few qubits need units for the noise; many need them for the state itself.
        auxiliary = (2 if num_qubits < _MOST_QUBITS_SMALL else 1) * units // 3
        hidden = units - auxiliary if self.num_hidden is None else int(self.num_hidden)
        auxiliary = max(auxiliary, 4) if self.num_auxiliary is None else int(self.num_auxiliary)
        if (size := per_unit * (1 + hidden + auxiliary)) > _MAX_PARAMETERS:
            raise ValueError(
                f"{hidden} hidden and {auxiliary} auxiliary units on {num_qubits} qubits make "
                f"{size:,} parameters; the limit is {_MAX_PARAMETERS:,}. Use fewer units."
            )
        # These efforts are chosen by hand, and trade time against a fit that stops short.
        is_cheap = is_small or (likelihood == "exact" and shots <= 20_000)
        restarts = self.restarts or (4 if is_cheap else 1)
        refit_epochs, steps = (8, 15) if is_small else (2, 30)
        # With few shots a parameter, a long epoch would overfit before the held-out check.
        steps = min(steps, max(2, shots // size))
        return FitOptions(
            hidden,
            auxiliary,
            likelihood,
            restarts,
            self.max_epochs,
            refit_epochs,
            steps,
            not is_small,
            self.restarts is not None,
            self.num_auxiliary is None
            and shots >= _SHOTS_TO_GROW * (size + (per_unit << num_qubits)),
        )
