"""The ways to check a state across a cut. Each gives circuits, and a ``Stratum`` to draw from."""

from ._blocks import Block, blocks_of
from ._hadamard import HadamardVerifier
from ._schmidt import SchmidtVerifier, WideConeError
from ._strata import Stratum, Verifier, allocate, check_draws, shots_for, worst_deviation
