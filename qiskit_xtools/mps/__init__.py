"""The matrix-product-state ansatz, and its exact evaluation and training by tensor contraction.

``MPSAnsatz`` and ``MPSGradient`` are left to their own modules, so that the rest needs neither
``BlueprintCircuit`` nor qiskit-algorithms.
"""

from ._estimator import MPSEstimator
from .ansatz import (
    brickwork_ansatz,
    hardware_efficient_ansatz,
    mps_ansatz,
    schwinger_variational_ansatz,
)
from .tensors import circuit_to_mps
from .training import MPSFitResult, MPSTrainingResult, fit_mps, train_mps
