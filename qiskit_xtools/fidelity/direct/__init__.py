"""Direct fidelity estimation: a verifier with no two-qubit gate, for three kinds of ideal state."""

from ._bases import MOST_DRAWS
from ._verifier import DirectVerifier, UnsimulableError
from ._witness import WitnessVerifier
