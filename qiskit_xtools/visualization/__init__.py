"""Plots. Matplotlib is imported only here, and only when something is drawn."""

from ._amplitude import plot_contrast, plot_likelihood

__all__ = ["plot_contrast", "plot_likelihood"]
