"""The value of an outcome: a ``Decoder`` for terms, for stored matrices and for products."""

from ._correction import MOST_BITS_TABULATED, ReadoutCorrector
from ._decoder import VALUES_AT_ONCE, Decoder, OutcomeBounds, spans_by_setting
from ._matrices import MatrixDecoder, QubitWiseMatrixDecoder
from ._products import ProductDecoder
from ._shared_entries import shared_entries
from ._shared_paulis import shared_paulis
from ._shared_terms import CoefficientSplit, SharedTerms
from ._terms import TermDecoder, TermTable
