"""``MPSConverter`` reads circuits and observables as tensor networks, which are contracted."""

from ..._circuits import as_one_tensor, coerce_state, left_canonical, mirrored
from ._circuit import CircuitMPS, Stage
from ._contraction import (
    EDGE,
    closed,
    expectation,
    extended_leftward,
    log_fidelity_and_slopes,
    opened,
)
from ._converter import Energy, MPOSum, MPSConverter
from ._export import circuit_to_mps
from ._mpo import MPO, compress
