"""The ways to check a state across a cut. Each gives circuits, and a ``Stratum`` to draw from."""

from ._blocks import PAULIS, Block, blocks_of
from ._cones import WideConeError
from ._hadamard import HadamardVerifier
from ._schmidt import SchmidtVerifier
from ._strata import (
    FEWEST_SHOTS,
    SHARE_OF_ONES,
    Stratum,
    Terms,
    Verifier,
    allocate,
    check_draws,
    check_rows,
    corrected_variances,
    log_gains,
    shots_for,
    worst_deviation,
)
from ._uncut import UncutVerifier
