"""The circuits: the staircase, its blocks, and the ansatzes that it is compared with."""

from ._baselines import hardware_efficient_ansatz, schwinger_variational_ansatz
from ._staircase import Staircase, mps_ansatz
