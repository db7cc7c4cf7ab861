"""From an ``EstimationProblem`` to the ``GroverBlocks`` that all its circuits are made of."""

from ._blocks import GroverBlocks, grover_blocks
