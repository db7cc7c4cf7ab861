"""A ``Setting`` is one measurement basis. Here terms are grouped into them, and circuits built."""

from ._circuits import MeasurementCircuits, error_rates_on
from ._grouping import Groups, Term, choose_groups
from ._setting import Z_SETTING, Setting
from ._trees import CnotTreeBuilder, SettingCircuit
