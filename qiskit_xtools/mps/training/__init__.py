"""``train_mps`` and ``fit_mps``, with the DMRG, and the fits by blocks or layers, that start them."""

from ._fitting import fit_mps
from ._results import MPSFitResult, MPSTrainingResult
from ._training import train_mps
