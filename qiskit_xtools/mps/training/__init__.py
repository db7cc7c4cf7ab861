"""``train_mps`` and ``fit_mps``, with the DMRG and block-by-block fits that start them."""

from ._training import MPSFitResult, MPSTrainingResult, fit_mps, train_mps
