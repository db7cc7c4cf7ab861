"""Shots in Pauli bases: ``PauliMeasurements`` for the user, ``BasisCounts`` for the fit."""

from ._calibrations import coerce_readout
from ._counts import MAX_QUBITS, BasisCounts
from ._coverage import missing_bases, unlinked_peaks
from ._measurements import PauliMeasurements, records_of, shots_of
from ._readout import MOST_QUBITS_MODELLED, confused, symmetrize_readout, with_every_outcome
from ._shots import LETTERS, Shots
