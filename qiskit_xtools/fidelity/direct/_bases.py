"""Measuring in Pauli bases that are drawn from the ideal state.

With ``x(P) = <psi|P|psi>``, the fidelity is the sum of ``x(P) tr(rho P) / 2^n``. Flammia and Liu,
Phys. Rev. Lett. 106, 230501 (2011), draw ``P`` with the chance ``x(P)^2 / 2^n``, and measure it
alone. Here each identity in ``P`` becomes a random letter, and a shot in that basis serves all the
``2^n`` Paulis that it shows. With ``|P|`` for the letters of one and ``s(P)`` for its sign::

    score = sum_P 3^|P| x(P) s(P) / sum_P 3^|P| x(P)^2

The divisor is ``6^n`` times the chance of the basis, so the mean score is the fidelity. On the
ideal state it is 1 in every basis, so a few bases can take many shots each.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy.spatial.transform import Rotation

from ..._utils import check_limit
from ..verifiers import PAULIS, Stratum, Terms, check_rows

# The letter for each X bit and Z bit, and the gate that measures each letter.
LETTERS = np.array([[0, 3], [1, 2]], dtype=np.int8)
ROTATIONS = np.linalg.eigh(-PAULIS[[3, 1, 2, 3]])[1].conj().swapaxes(1, 2)

SHARE_OF_LETTERS = 3 / 4  # A drawn Pauli acts on about this share of an entangled state's qubits.
# Enough draws for their scatter to give an error bar to 6%, and as many as a job takes quickly.
_FEWEST_DRAWS, MOST_DRAWS = 128, 4096
# A draw gets this many shots for each unit of a score's variance.
_SHOTS_A_DRAW = 16
_MOST_OUTCOMES = 2**25  # About 1 GB while they are scored.
# A qubit with a shorter Bloch vector keeps the axes that the circuit's own structure has.
_POLARISED = 0.3


class BasisStratum(Stratum):
    """A term has a letter for each qubit: 1, 2 and 3 for X, Y and Z, and 0 for an unused Z.

    Attributes:
        frames: Each qubit's own X, Y and Z axes, as rows.
        most_draws: What the classical work allows.
        draw_price: What a service bills for the circuit of a draw, in shots.
        distance: A bound on the trace distance between the state held and the ideal one.
    """

    weight, is_signed = 1.0, True
    frames: np.ndarray
    most_draws = MOST_DRAWS
    draw_price = 0
    distance = 0.0

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw terms independently."""

    def variance(self, fidelity: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        return self.deviation**2 * np.exp(4 * SHARE_OF_LETTERS * misreadings.sum()) - fidelity**2

    def amplification(self, terms: np.ndarray, misreadings: np.ndarray) -> np.ndarray:
        """Return how much the readout correction widens each term's scores, up to a factor."""
        return np.ones(len(terms))

    def num_draws(self, shots: int, least_draws: float) -> int:
        """Return among how many draws of a term to share some shots.

        Each shot draws its own stabiliser if that takes no more rows.
        """
        each = max(_SHOTS_A_DRAW * self.deviation**2, self.draw_price)
        wanted = max(min(shots / each, self.most_draws, MOST_DRAWS), _FEWEST_DRAWS)
        count = int(min(shots, max(wanted, least_draws if self.is_bounded else 0)))
        return shots if self.is_bounded and 2 ** len(self.frames) <= count else count

    def check(self, shots: int, least_draws: float) -> None:
        draws, size = self.num_draws(shots, least_draws), 2 ** len(self.frames)
        check_rows(min(draws, size if self.is_bounded else draws), shots)
        fix = "Ask for fewer shots, or choose another method."
        check_limit(
            "different outcomes", min(shots, min(draws, size**2) * size), _MOST_OUTCOMES, fix
        )

    def draw(
        self, shots: int, rng: np.random.Generator, least_draws: float, misreadings: np.ndarray
    ) -> Terms:
        count = self.num_draws(shots, least_draws)
        terms, draws = self.distinct(count, rng)
        # Each draw gets a shot. The error is least if the rest go by the width of the scores.
        widths = (draws * self.amplification(terms, misreadings)).cumsum()
        spare = np.rint(widths / widths[-1] * (shots - count)).astype(np.int64)
        return Terms(terms, draws, draws + np.diff(spare, prepend=0))

    def distinct(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the different terms of some draws, and how often each came up."""
        return np.unique(self.sample(count, rng), axis=0, return_counts=True)

    def angles(self, terms: np.ndarray) -> np.ndarray:
        qubits = np.arange(len(self.frames))
        x, y, z = self.frames[qubits, terms[:, qubits] - 1].transpose(2, 0, 1)
        turns = np.dstack([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)])
        return -turns.reshape(len(terms), -1)


def filled(paulis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace each identity by a random letter."""
    return np.where(paulis, paulis, rng.integers(1, 4, paulis.shape)).astype(np.int8)


def readings(inverses: np.ndarray) -> np.ndarray:
    """Return what stands for a qubit's sign, with the axes (correction, qubit, bit seen)."""
    return inverses[:, :, 0] - inverses[:, :, 1]


def frames_for(bloch_vectors: np.ndarray) -> np.ndarray:
    """Turn each qubit's Z axis onto its Bloch vector, so that fewer Paulis matter."""
    turns = [
        Rotation.align_vectors(vector, [0, 0, np.copysign(1, vector[2])])[0].as_matrix().T
        if np.linalg.norm(vector) > _POLARISED
        else np.eye(3)
        for vector in bloch_vectors
    ]
    return np.array(turns)


def gates_onto(frames: np.ndarray) -> np.ndarray:
    """Return the gate for each qubit that takes its own axes to the usual ones."""
    *axis, real = Rotation.from_matrix(frames).as_quat().T
    return real[:, None, None] * PAULIS[0] - 1j * np.tensordot(np.transpose(axis), PAULIS[1:], 1)
