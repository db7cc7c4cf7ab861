"""The built-in ``Simulator``, which draws whole histograms and hands the rest to Aer."""

from ._simulator import Simulator
