"""From ``Counts`` to a ``Fit``: the likelihood, its global maximum and a calibrated interval."""

from ._counts import Counts, contrast_floor, information, multipliers
from ._fit import METHODS, Fit, NearHalf, fit_counts
from ._likelihood import profile_deviance, published_deviance, signal_deviance
from ._offsets import NARROW_BIAS, WIDE_BIAS
from ._search import in_batches
