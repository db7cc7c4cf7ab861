"""Plots. Matplotlib is imported only here, and only when something is drawn."""

from ._amplitude import plot_contrast, plot_likelihood
from ._estimates import plot_estimates, plot_extrapolation, plot_fidelities
from ._training import plot_training
