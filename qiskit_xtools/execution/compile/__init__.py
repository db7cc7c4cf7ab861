"""Compiling for a target: a preparation once, and each readout from where it left its qubits."""

from ._compiler import CompileRules
from ._folding import Folding
from ._partitioned import Partition, PlacementError, attach_partitioned
from ._passes import scheduling_stage, with_options
from ._qubit_reuse import compiler_for
from ._readout_gates import readout_gates, with_folded_readout
from ._repeated import RepeatedBlocks, Repetition
from ._twirling import Twirler, merge_as_clusters
