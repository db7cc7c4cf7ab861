"""A matrix that is never stored: a ``ProductSum`` of diagonals, read one mask at a time."""

from ._diagonals import DiagonalSpec, DiagonalValues, diagonal_specs
from ._factors import Diagonal
from ._masks import MaskEntries, entries_by_mask
from ._offsets import band_masks
from ._products import Product, ProductSum
