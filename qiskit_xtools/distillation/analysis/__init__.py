"""``analyse`` picks a model, distils expectation values from it, and gives them error bars."""

from ._analysis import DistillationResult, analyse
from ._comparison import Comparison
from ._observables import ObservableEntries
from ._options import METHODS, MODELS, MOST_QUBITS_IN_ALL_BASES, DistillationOptions
from ._unrestricted import MatrixFitter, is_complete
