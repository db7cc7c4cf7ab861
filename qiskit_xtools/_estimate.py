"""One number with its error bar."""

from __future__ import annotations

from dataclasses import dataclass

TWO_SIDED_95 = 1.959964


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimated value, and what it cost.

    Attributes:
        value: A ``float``, or a ``complex`` if the quantity need not be real.
        std: Its standard error. For a complex value, the RMS of the error's modulus.
        shots: The shots behind it.
    """

    value: complex
    std: float
    shots: int

    def __repr__(self) -> str:
        return f"<Estimate: {self.value:.6g} +- {self.std:.2g} from {self.shots:,} shots>"
