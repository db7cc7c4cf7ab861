"""Expectation values by extended Bell measurement (XBM)."""

from ._estimator import XBMEstimator
from ._report import XBMPlan, XBMSetting
from ._shadow import XBMShadow
from ._transition import transition_element

__all__ = ["XBMEstimator", "XBMPlan", "XBMSetting", "XBMShadow", "transition_element"]
