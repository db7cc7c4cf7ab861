"""The fidelity of a large state, checked by two verifiers with no gate between them."""

from ._estimator import CutFidelityEstimator
from ._result import CutFidelityPlan, CutFidelityResult
