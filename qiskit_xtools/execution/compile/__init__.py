"""Compiling for a target: a preparation once, and each readout from where it left its qubits."""

from ._compiler import Compiler
from ._coupling import dead_couplers
from ._partitioned import Partition, PlacementError, attach_partitioned
from ._qubit_reuse import QubitReuseCompiler
from ._rates import Rates, rates_of, with_rates
from ._readout_gates import readout_gates, with_tripled_readout
from ._repeated import RepeatedBlocks, Repetition
from ._rewriting import Folding
from ._twirling import gathered, randomisations
