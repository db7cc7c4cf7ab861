"""The ``BoltzmannMachine``, its likelihood, and the ``Trainer`` that fits it to counts."""

from ._boltzmann import BoltzmannMachine, check_dense, density_matrix, state_vector
from ._goodness import misfit
from ._normalisers import ExactTrace
from ._options import FitOptions, FitRequest
from ._projectors import check_cost, is_affordable
from ._training import Trainer, TrainingHistory, TrainingState, warn_if_unfinished
