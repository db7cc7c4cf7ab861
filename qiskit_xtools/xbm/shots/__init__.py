"""``ShotAllocator`` fixes each ``Round`` of shots, and ``RunningEstimate`` adds the rounds up."""

from ._allocator import ALLOCATORS, ShotAllocator
from ._pilots import Pilot, next_pilot
from ._ratios import Observed
from ._rounds import Round, draw_stratified
from ._running_estimate import Reading, RunningEstimate
from ._sharing import SplitLearner
