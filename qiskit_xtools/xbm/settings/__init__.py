"""A ``Setting`` is one measurement basis. Here terms are grouped into them, and circuits built."""

from ._circuits import CACHED_CIRCUITS, MeasurementCircuits, error_rates_on
from ._grouping import choose_groups
from ._setting import Z_SETTING, Groups, Setting, Term
from ._trees import CnotTreeBuilder, SettingCircuit, tree_costs
