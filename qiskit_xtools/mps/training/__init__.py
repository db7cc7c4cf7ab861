"""``train_mps`` and ``fit_mps``, and their starts: DMRG, and fits by blocks or by layers."""

from ._fitting import fit_mps
from ._results import MPSFitResult, MPSTrainingResult
from ._training import train_mps
