"""The value of an outcome: a ``Decoder`` for terms, for stored matrices and for products."""

from ._correction import MOST_BITS_TABULATED, ReadoutCorrector
from ._decoder import Decoder, OutcomeBounds, PredictingDecoder
from ._matrices import MatrixDecoder, QubitWiseMatrixDecoder
from ._matrix_pieces import matrix_pieces
from ._pieces import Pieces, Split
from ._products import ProductDecoder
from ._term_pieces import term_pieces
from ._terms import TermDecoder, TermTable
