"""Expectation values by extended Bell measurement (XBM).

``XBMEstimator`` checks the pubs, and ``_loop`` plans a round, runs it and records it. Below them,
each importing only later ones: ``stages``, ``shots``, ``planning``, ``decoding``, ``settings``.
"""

from ._cost import XBMForecast
from ._estimator import XBMEstimator
from .planning import XBMPlan, XBMSetting
from .shadow import XBMShadow
from .transition import transition_element
