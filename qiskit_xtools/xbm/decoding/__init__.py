"""The value of an outcome: a ``Decoder`` for terms, for stored matrices and for products."""

from ._correction import MOST_BITS_TABULATED, ReadoutCorrector
from ._decoder import Decoder, OutcomeBounds
from ._matrices import MatrixDecoder, QubitWiseMatrixDecoder
from ._products import ProductDecoder
from ._terms import TermDecoder, TermTable
