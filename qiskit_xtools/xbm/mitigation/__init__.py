"""``MitigatedEstimate`` corrects readout error, and counts the calibration in its error bar."""

from ._budget import CalibrationBudget, after_calibration
from ._extrapolation import DEFAULT_EXTRAPOLATORS, EXTRAPOLATORS, Extrapolation, Fit, Series
from ._readout import OUTCOMES_FOR_JACOBIAN, MitigatedEstimate, rows_to_correct
