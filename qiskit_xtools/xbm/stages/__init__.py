"""Each feature of the estimator is a ``Stage``, and ``stages_for`` chains those of a call."""

from ._chain import CallOptions, stages_for
from ._readout import calibration_jacobian
from ._stage import RoundsWrapper, Stage
from .extrapolation import (
    DEFAULT_EXTRAPOLATORS,
    EXTRAPOLATORS,
    ExtrapolationOptions,
    check_reference,
)
