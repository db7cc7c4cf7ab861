"""Fits to zero noise, which know nothing of circuits."""

from ._decay import RatePrior, fit_decay, misfits
from ._offline import ExtrapolationResult, extrapolate
from ._priors import SIGNIFICANT
from ._terms import CURVATURE, LEAST_SIGNAL, UNAMPLIFIED, Ratio, TermFit, over_reference
