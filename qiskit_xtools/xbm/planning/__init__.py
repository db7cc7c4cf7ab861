"""Observables in, a ``Plan`` of settings out: the choice of grouping, and the user's report."""

from ._choice import Budget, Conditions, Planner, estimated_bias, losses, typical_shots
from ._faults import Faults
from ._plan import NO_SPLITS, Plan, Splits, Z, make_plan
from ._report import XBMPlan, XBMSetting, report
from ._selection import Z_VARIANCE, SectorPlan
