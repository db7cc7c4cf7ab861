"""The built-in ``Simulator``, which draws whole histograms and hands the rest to Aer."""

from ._plausibility import forbids_all_zeros
from ._simulator import Simulator
