"""Neural tomography of a noisy state, and virtual distillation of the model."""

from ._estimator import NeuralDistillationEstimator
from ._measurements import PauliMeasurements
from ._models import NeuralDensityMatrix, NeuralWavefunction
from ._training import TrainingHistory

__all__ = [
    "NeuralDensityMatrix",
    "NeuralDistillationEstimator",
    "NeuralWavefunction",
    "PauliMeasurements",
    "TrainingHistory",
]
