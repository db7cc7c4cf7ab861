"""Transpiler passes, and the plugin that puts them in a preset pass manager."""

from ._lightcones import Timetable, timetable
from ._reuse import QubitReuse, finishing_order

__all__ = ["QubitReuse", "Timetable", "finishing_order", "timetable"]
