"""Expectation values by extended Bell measurement (XBM)."""

from ._estimator import XBMEstimator
from ._report import XBMPlan, XBMSetting

__all__ = ["XBMEstimator", "XBMPlan", "XBMSetting"]
