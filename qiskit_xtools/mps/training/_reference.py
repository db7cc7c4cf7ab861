"""The ground energy that a trained one is held against, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.sparse.linalg import eigsh

from ..._utils import one_blas_thread, warn
from ...operators import TermSum
from ..fermions import all_letters
from ..tensors import compress, expectation, left_canonical
from ._charge import Sector, charge_penalty, initial_state_advice, is_flip_symmetric, occupations
from ._dmrg import MOST_DENSE_ROWS, TOLERANCE, capped_bonds, ground_state, swept


class _Schedule(NamedTuple):
    bonds: tuple[int, ...]
    tolerance: float


# Chosen by hand: such a matrix is diagonalised in about a second. It allows 17 spins on a line.
_MOST_MATRIX_ENTRIES = 2**22
# Bond dimensions, and the tolerance of their sweeps, all chosen by hand. A doubling costs up to 8
# times as much, which ends the reference's. Every training in a default sector pays for the glance,
# so that is rough; the check follows only if it finds another sector.
_REFERENCE = _Schedule((8, 16, 32, 64), TOLERANCE)
_GLANCE, _CHECK = _Schedule((4,), 1e-3), _Schedule((8, 16), 1e-6)
# An error is to be right to about its first digit.
_UNCERTAIN_SHARE = 0.1
# Assumed: the first weight, the energy of a site, is near the cost of a particle. Too large a one
# traps DMRG, so it rises by steps.
_PENALTY_FACTORS = 4.0 ** np.arange(6)
# The most weight in other sectors. Chosen by hand: truncation leaves a little, a wrong sector 1.
_MOST_LEAKAGE = 1e-3


class GroundState(NamedTuple):
    """An energy, how much lower the true one may be, and each qubit's chance of being 1."""

    energy: float
    uncertainty: float
    occupations: np.ndarray

    @property
    def ones(self) -> int:
        """The number of 1s."""
        return round(self.occupations.sum())


@dataclass(frozen=True, eq=False)
class Reference:
    """The ground states of a Hamiltonian: exact if it is small, and otherwise from DMRG.

    Attributes:
        terms: The Hamiltonian, simplified.
        sector: That of the ansatz, if both it and the Hamiltonian keep the number of 1s.
        scale: The size of an energy, against which its changes are judged.
        trained: The energy that the ansatz reached.
    """

    terms: TermSum
    sector: Sector | None
    scale: Callable[[float], float]
    trained: float

    @one_blas_thread()
    def ground_energy(self) -> float:
        """Return the lowest energy: of the sector if that was chosen, and otherwise of all."""
        ones = self.sector.ones if self.sector and self.sector.is_chosen else None
        if (matrix := _sparse_matrix(self.terms)) is not None:
            return _diagonalised(matrix, ones).energy
        for found in self._dmrg(ones, _REFERENCE):
            excess = self.trained - found.energy
            if found.uncertainty <= _UNCERTAIN_SHARE * excess + self._resolution:
                return found.energy
        warn(
            "The errors are only lower bounds, since their reference has not converged. At bond "
            f"dimension {_REFERENCE.bonds[-1]}, DMRG gives {found.energy:.10g}, uncertain by "
            f"{found.uncertainty:.1e}, and the circuit has {self.trained:.10g}. For the true "
            "errors, compare result.energy with a ground energy from a dedicated DMRG program."
        )
        return found.energy

    @one_blas_thread()
    def warn_if_another_sector_is_lower(self) -> None:
        """Speak up if the default initial state shuts the ansatz out of the ground state."""
        if self.sector is None or self.sector.is_chosen:
            return
        ones = self.sector.ones
        if (matrix := _sparse_matrix(self.terms)) is not None:
            sectors = [_diagonalised(matrix, each) for each in range(self.terms.num_qubits + 1)]
            own, lowest = sectors[ones], min(sectors, key=lambda found: found.energy)
        else:
            as_good = {
                ones,
                self.terms.num_qubits - ones if is_flip_symmetric(self.terms) else ones,
            }
            for schedule in _GLANCE, _CHECK:
                *_, lowest = self._dmrg(None, schedule)
                if lowest.ones in as_good:
                    return
            *_, own = self._dmrg(ones, _CHECK)
        if lowest.energy < own.energy - own.uncertainty - self._resolution:
            warn(
                f"The ansatz keeps the number of 1s at {ones}, where the lowest energy is about "
                f"{own.energy:.8g}, but the sector with {lowest.ones} reaches {lowest.energy:.8g}. "
                f"{initial_state_advice(lowest.occupations)} To stay at {ones} without this "
                "warning, give an initial_state with that many."
            )

    @property
    def _resolution(self) -> float:
        """Energies nearer than this count as equal. An offset adds rounding error."""
        size = self.scale(self.trained) or abs(self.terms.coeffs).max(initial=0)
        return TOLERANCE * size + len(self.terms.coeffs) * np.spacing(abs(self.trained))

    def _dmrg(self, ones: int | None, schedule: _Schedule) -> Iterator[GroundState]:
        """Yield the ground state at each bond dimension, with ``ones`` held by a penalty.

        The uncertainty is the gain from the last doubling, which assumes that each one at least
        halves the error. It is also no less than the amount by which the circuit does better.
        """
        size, rng = self.terms.num_qubits, np.random.default_rng(0)
        operators = compress(self.terms, range(size), real_states=False)
        weights = list((self.scale(self.trained) or 1) / size * _PENALTY_FACTORS)
        energy, state = np.inf, None
        for caps in (capped_bonds(size, bond) for bond in schedule.bonds):
            while True:
                penalties = [] if ones is None else [charge_penalty(size, ones, weights[0])]
                problem, before = [*operators, *penalties], energy
                if state is None:
                    energy, state = ground_state(problem, caps, self.scale, rng, schedule.tolerance)
                else:
                    energy, state = swept(problem, state, caps, self.scale, schedule.tolerance)
                is_held = expectation(penalties, state).real < _MOST_LEAKAGE * weights[0]
                if is_held or len(weights) == 1:
                    break
                energy, state, weights = np.inf, None, weights[1:]
            uncertainty = max(abs(before - energy), energy - self.trained) if is_held else np.inf
            yield GroundState(energy, uncertainty, occupations(left_canonical(state)))


def _sparse_matrix(terms: TermSum) -> Any:
    """Return the Hamiltonian's matrix, or ``None`` if it is too large."""
    most_diagonals = _MOST_MATRIX_ENTRIES >> terms.num_qubits
    num_projectors = (terms.letters >= TermSum.MINUS_ONE).sum(axis=1)
    if not most_diagonals or (2.0**num_projectors - 1).sum() > most_diagonals:
        return None
    terms = terms.without_projectors(TermSum.X | TermSum.Z)
    letters = all_letters(terms)
    has_x, has_z = letters & TermSum.X > 0, letters & TermSum.Z > 0
    if not len(letters):
        return scipy.sparse.csr_array((2**terms.num_qubits,) * 2)
    if len(np.unique(has_x, axis=0)) > most_diagonals:
        return None
    paulis = SparsePauliOp(PauliList.from_symplectic(has_z, has_x), terms.coeffs)
    matrix = scipy.sparse.csr_array(paulis.to_matrix(sparse=True, force_serial=True))
    return matrix if matrix.data.imag.any() else matrix.real


def _diagonalised(matrix: Any, ones: int | None) -> GroundState:
    """Return the exact ground state, among those with so many 1s if ``ones`` is given."""
    states = np.arange(matrix.shape[0])
    qubits = np.arange(len(states).bit_length() - 1)
    if ones is not None:
        states = states[np.bitwise_count(states) == ones]
        matrix = matrix[states][:, states]
    if len(states) <= MOST_DENSE_ROWS:
        vector = np.linalg.eigh(matrix.toarray())[1][:, 0]
    else:
        # ARPACK can miss an eigenvalue of 0, so the whole spectrum is moved below that.
        shift = 2 * abs(matrix).sum(axis=1).max() or 1
        start = np.random.default_rng(0).normal(size=len(states))
        shifted = matrix / shift - scipy.sparse.eye_array(len(states))
        vector = eigsh(shifted, 1, which="SA", v0=start)[1][:, 0]
    energy = float(np.vdot(vector, matrix @ vector).real)
    return GroundState(energy, 0.0, abs(vector) ** 2 @ (states[:, None] >> qubits & 1))
