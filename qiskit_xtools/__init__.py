"""Qiskit extensions that get more out of noisy quantum hardware.

The names exported here are the whole public interface; the subpackages are internal.
"""

from .operators import MatrixOperator
from .xbm import XBMEstimator, XBMPlan, XBMSetting

__version__ = "0.1.0"

__all__ = ["MatrixOperator", "XBMEstimator", "XBMPlan", "XBMSetting"]
