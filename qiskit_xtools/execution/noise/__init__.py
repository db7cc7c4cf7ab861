"""What is known of noise: ``Calibration`` for readout, and the ``ErrorRates`` of a target."""

from ._calibration import (
    PLAIN_CALIBRATION,
    Calibration,
    CalibrationOrder,
    CalibrationStyle,
    Calibrator,
    calibration_share,
    shared_calibration,
    warn_if_stale,
    with_calibration,
    with_each_flip,
)
from ._error_rates import (
    ErrorRates,
    GateNoise,
    failures_in,
    gate_failures,
    instruction_error,
    reported_noise,
)
from ._models import errors_in, is_coherent, relaxation
from ._rates import Rates, rates_of, with_rates
