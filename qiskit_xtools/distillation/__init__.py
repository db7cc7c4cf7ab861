"""Neural tomography of a noisy state, and virtual distillation of the model."""

from ._estimator import NeuralDistillationEstimator
from ._models import NeuralDensityMatrix, NeuralWavefunction
from .chain import MatrixProductDensityMatrix
from .data import PauliMeasurements
from .network import TrainingHistory
