"""The fidelity of a large state, less the noise of the circuit that checks it."""

from ._estimator import CutFidelityEstimator
from ._result import CutFidelityPlan, CutFidelityResult, EntanglementCertificate
