"""``analyse`` fits a machine, distils expectation values from it, and gives them error bars."""

from ._analysis import (
    METHODS,
    MOST_QUBITS_IN_ALL_BASES,
    DistillationOptions,
    DistillationResult,
    analyse,
)
from ._observables import ObservableEntries
