"""Transpiler passes, and the plugin that puts them in a preset pass manager."""

from ._lightcones import ReuseSchedule, reuse_schedule
from ._reuse import QubitReuse, finishing_order
