"""Zero-noise extrapolation: of each term by itself where that can be done, or else of each sum."""

from ._design import ExtrapolationOptions
from ._fits import DEFAULT_EXTRAPOLATORS, EXTRAPOLATORS
from ._stage import Extrapolation
from ._twin import check_reference
