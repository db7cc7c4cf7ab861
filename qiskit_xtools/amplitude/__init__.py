"""Amplitude estimation under unknown noise."""

from ._estimator import OrthogonalizedAmplitudeEstimation
from ._offline import amplitude_cramer_rao_bound, analyze_amplitude_counts
from ._result import OrthogonalizedAmplitudeEstimationResult
