"""Tomography with a locally purified chain of tensors, at a cost that is linear in the qubits."""

from ._analysis import ChainAnalysis
from ._model import MatrixProductDensityMatrix
from ._order import check_order, order_of
from ._products import Products
