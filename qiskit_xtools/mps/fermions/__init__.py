"""Circuits of Givens rotations as free fermions, whose energy needs no contraction."""

from ._givens import FermionEnergy, GivensCircuit
from ._wick import all_letters, zz_couplings
