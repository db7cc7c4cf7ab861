"""``MitigatedEstimate`` corrects readout error, and counts the calibration in its error bar."""

from ._budget import CalibrationBudget, after_calibration
from ._readout import MitigatedEstimate
