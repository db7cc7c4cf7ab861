"""The circuits: the staircase, the brick wall, and the ansatzes that they are compared with."""

from ._baselines import hardware_efficient_ansatz, schwinger_variational_ansatz
from ._blocks import DEFAULT_ONES
from ._brickwork import brickwork_ansatz, first_layers
from ._staircase import Staircase, mps_ansatz
