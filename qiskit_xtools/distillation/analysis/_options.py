"""Which model to fit, in which bases, and how to distil it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..data import MAX_QUBITS
from ..network import FitOptions, FitRequest, check_dense
from ._unrestricted import MOST_QUBITS_UNRESTRICTED

METHODS = ("eigenvector", "pure", "pure_sampled", "sampled")
MODELS = ("published", "unrestricted", "chain")
# Chosen by hand: 3^5 = 243 bases leave each some 70 of the default shots.
MOST_QUBITS_IN_ALL_BASES = 5
# On 6 qubits, all bases beat the smaller set at 6 shots each, the fewest that were tried. This
# leaves as many after a calibration.
_SHOTS_FOR_ALL_BASES = 8
# Chosen by hand: every refit then diagonalises a matrix of 1024 rows.
_MOST_QUBITS_FOR_EIGENVECTOR = 10
_NO_REQUEST = FitRequest(None, None, "auto", None, 200)


@dataclass(frozen=True)
class DistillationOptions:
    """How to fit and distil. Only an old checkpoint turns ``is_checked`` off."""

    method: str
    copies: int
    resamples: int | None
    request: FitRequest
    model: str = "auto"
    is_checked: bool = True

    def __post_init__(self) -> None:
        if self.model == "chain" and self.method != "eigenvector" and self.copies > 2:
            raise ValueError("model='chain' takes 1 or 2 copies. For many, use the eigenvector.")
        if self.model not in ("auto", "published") and (
            self.is_pure or self.request != _NO_REQUEST
        ):
            raise ValueError(
                "The pure methods, num_hidden, num_auxiliary, likelihood, restarts and max_epochs "
                f"are for the Boltzmann machine, not model={self.model!r}. Leave them out, or use "
                "model='published'."
            )

    @property
    def asks_for_machine(self) -> bool:
        """Whether the arguments, as the user gave them, mean the paper's models."""
        is_sampled = self.method == "auto" and self.copies != 2
        is_implied = is_sampled or self.method not in ("auto", "eigenvector")
        return self.model == "published" or (
            self.model == "auto" and (is_implied or self.request != _NO_REQUEST)
        )

    def for_chain(self, num_qubits: int, *, has_random_bases: bool) -> DistillationOptions | None:
        """Choose the method for a chain, or return ``None`` if the model is to be another."""
        is_open = self.model == "auto" and not self.asks_for_machine
        suits = num_qubits > (MOST_QUBITS_UNRESTRICTED if has_random_bases else MAX_QUBITS)
        if self.model != "chain" and not (is_open and suits):
            return None
        method = "eigenvector" if self.copies == 2 else "sampled"
        return replace(self, method=method if self.method == "auto" else self.method, model="chain")

    def for_width(self, num_qubits: int) -> DistillationOptions:
        """Choose the method, and refuse one that cannot fit. The data settle a model left open."""
        method, is_narrow = self.method, num_qubits <= MOST_QUBITS_UNRESTRICTED
        if self.model == "unrestricted" and not is_narrow:
            raise ValueError(
                f"model='unrestricted' takes up to {MOST_QUBITS_UNRESTRICTED} qubits; got "
                f"{num_qubits}. Use model='auto'."
            )
        if method == "auto":
            fits = num_qubits <= _MOST_QUBITS_FOR_EIGENVECTOR and self.copies == 2
            method = "eigenvector" if fits else "sampled"
        if not method.endswith("sampled"):
            check_dense(num_qubits, is_matrix=method == "eigenvector")
        model = "published" if self.asks_for_machine or not is_narrow else self.model
        return replace(self, method=method, model=model)

    def non_z_sites(self, num_qubits: int, shots: int, asked: int | None) -> int:
        """Return the most sites of a basis in X or Y, once :meth:`for_width` has chosen."""
        if self.model == "unrestricted":
            if asked is not None and asked < num_qubits:
                raise ValueError("model='unrestricted' takes all bases. Leave max_non_z_sites out.")
            return num_qubits
        pays = self.model == "auto" and shots >= _SHOTS_FOR_ALL_BASES * 3**num_qubits
        return asked or (num_qubits if pays or num_qubits <= MOST_QUBITS_IN_ALL_BASES else 2)

    @property
    def is_pure(self) -> bool:
        """Whether the model is a pure state."""
        return self.method.startswith("pure")

    @property
    def power(self) -> int | None:
        """The power of the state that values are taken in, or ``None`` for its eigenvector."""
        return self.copies if self.method == "sampled" else None

    def fit_options(self, num_qubits: int, shots: int) -> FitOptions:
        """Return the options of the fit."""
        request = replace(self.request, num_auxiliary=0) if self.is_pure else self.request
        # Units for the whole of the noise would slow every refit, and leave the eigenvector alone.
        return replace(request.resolved(num_qubits, shots), inverts=self.is_checked, may_grow=False)
