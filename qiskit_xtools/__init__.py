"""Qiskit extensions that get more out of noisy quantum hardware.

The names exported here are the whole public interface; the subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .operators import MatrixOperator
from .visualization import plot_contrast, plot_likelihood
from .xbm import XBMEstimator, XBMPlan, XBMSetting

if TYPE_CHECKING:
    from .amplitude import (
        OrthogonalizedAmplitudeEstimation,
        OrthogonalizedAmplitudeEstimationResult,
        amplitude_cramer_rao_bound,
        analyze_amplitude_counts,
    )

__version__ = "0.1.0"

__all__ = [
    "MatrixOperator",
    "OrthogonalizedAmplitudeEstimation",
    "OrthogonalizedAmplitudeEstimationResult",
    "XBMEstimator",
    "XBMPlan",
    "XBMSetting",
    "amplitude_cramer_rao_bound",
    "analyze_amplitude_counts",
    "plot_contrast",
    "plot_likelihood",
]


def __getattr__(name: str) -> Any:
    # Amplitude estimation imports qiskit-algorithms, which is slow, so it loads on first use.
    if name in __all__:
        return getattr(import_module(".amplitude", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
