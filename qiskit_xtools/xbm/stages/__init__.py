"""Each feature of the estimator is a ``Stage``, and ``stages_for`` chains those of a call."""

from ._chain import CallOptions, stages_for
from ._extrapolation import ExtrapolationOptions
from ._fits import DEFAULT_EXTRAPOLATORS, EXTRAPOLATORS
from ._readout import calibration_jacobian
from ._stage import RoundsWrapper, Stage
