"""``ShotAllocator`` fixes each ``Round`` as a ``Learner`` predicts of a ``RunningEstimate``."""

from ._allocator import ALLOCATORS, ShotAllocator
from ._learner import Z_SHARE_TO_LEARN, Histograms, Learner, Prediction
from ._pilots import Pilot, next_pilot
from ._result import Result
from ._rounds import Round, draw_stratified
from ._running_estimate import UNSEEN_FLIPS, Correctors, RunningEstimate, rows_to_correct
