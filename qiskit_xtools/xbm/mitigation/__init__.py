"""``MitigatedEstimate`` corrects readout error, and counts the calibration in its error bar."""

from ._budget import after_calibration, calibration_excess, first_calibration_shots
from ._readout import MitigatedEstimate
