"""``transition_element``: a matrix element between two states, as one expectation value."""

from ._element import transition_element
