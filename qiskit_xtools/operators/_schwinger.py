"""The lattice Schwinger model as a spin chain, with site ``n`` on qubit ``n``."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from .._utils import check_count, check_limit, check_real

# Qiskit stores every letter of every term: N^3 bytes for the Hamiltonian, and N^2 for the others.
_MAX_SITES, _MAX_OBSERVED_SITES = 1000, 20_000


def schwinger_hamiltonian(
    num_sites: int,
    *,
    hopping: float = 1.0,
    coupling: float = 1.0,
    mass: float = 1.0,
    theta: float = 0.0,
    charge_penalty: float = 0.0,
) -> SparsePauliOp:
    """Return the Hamiltonian of staggered fermions on an open chain, the gauge field eliminated.

    With ``N`` sites, the charge ``q_n = (Z_n + (-1)^n) / 2`` and the electric field
    ``L_n = theta / (2 pi) + q_0 + ... + q_n`` on each of the ``N - 1`` links::

        H = (w/2) sum (X_n X_{n+1} + Y_n Y_{n+1}) + (m/2) sum (-1)^n Z_n + J sum L_n^2

    Args:
        num_sites: ``N``, from 2 to 1,000.
        hopping: ``w = 1 / (2a)``, for a lattice spacing ``a``.
        coupling: ``J = g^2 a / 2``, for a charge ``g``.
        mass: ``m``.
        theta: The background field, as an angle.
        charge_penalty: Adds this multiple of the squared total charge. The vacuum is neutral, but
            from about ``theta = pi`` the lowest state of ``H`` alone is not.

    Returns:
        A ``SparsePauliOp``, with site ``n`` on qubit ``n``.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If ``num_sites`` is out of range, or a number is not finite.

    Example:
        >>> matrix = schwinger_hamiltonian(4).to_matrix()
        >>> print(f"{np.linalg.eigvalsh(matrix)[0]:.6f}")
        -2.828162
    """
    num_sites = check_count("num_sites", num_sites, 2)
    check_limit("sites", num_sites, _MAX_SITES, "Its terms fill about N**3 bytes.")
    hopping, mass = check_real("hopping", hopping), check_real("mass", mass)
    # Each square is weight * (offset + half the sum of Z up to its site)^2.
    weights = np.full(num_sites, check_real("coupling", coupling))
    weights[-1] = check_real("charge_penalty", charge_penalty)
    offsets = _field_offsets(num_sites, check_real("theta", theta))
    sites = np.arange(num_sites)
    links, pairs = np.c_[sites[:-1], sites[1:]], np.transpose(np.triu_indices(num_sites, 1))
    parts = [
        _terms(num_sites, "X", links, hopping / 2),
        _terms(num_sites, "Y", links, hopping / 2),
        _terms(num_sites, "Z", pairs, _sums_from(weights)[pairs[:, 1]] / 2),
        _diagonal(
            mass / 2 * (-1.0) ** sites + _sums_from(weights * offsets),
            weights @ (offsets**2 + (sites + 1) / 4),
        ),
    ]
    return _without_zeros(SparsePauliOp.sum(parts))


def schwinger_observables(num_sites: int, *, theta: float = 0.0) -> dict[str, SparsePauliOp]:
    """Return the Schwinger model's observables by name, in units of the lattice spacing.

    In the notation of :func:`schwinger_hamiltonian`:

    - ``"chiral_condensate"``: the mean over sites of ``(-1)^n Z_n / 2``.
    - ``"electric_field"``: the mean over links of ``L_n``, the background included.
    - ``"particle_density"``: the mean over sites of ``((-1)^n Z_n + 1) / 2``.
    - ``"total_charge"``: the sum of ``q_n``.

    Args:
        num_sites: The length of the chain, from 2 to 20,000.
        theta: The background field, as an angle.

    Returns:
        A dict with a ``SparsePauliOp`` under each of those names.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If ``num_sites`` is out of range, or ``theta`` is not finite.

    Example:
        >>> schwinger_observables(2)["total_charge"].to_list()
        [('IZ', (0.5+0j)), ('ZI', (0.5+0j))]
    """
    num_sites = check_count("num_sites", num_sites, 2)
    check_limit("sites", num_sites, _MAX_OBSERVED_SITES, "Their terms fill about N**2 bytes.")
    offsets, sites = _field_offsets(num_sites, check_real("theta", theta)), np.arange(num_sites)
    staggered = (-1.0) ** sites / (2 * num_sites)
    observables = {
        "chiral_condensate": _diagonal(staggered, 0),
        "electric_field": _diagonal(sites[::-1] / (2 * num_sites - 2), offsets[:-1].mean()),
        "particle_density": _diagonal(staggered, 1 / 2),
        "total_charge": _diagonal(np.full(num_sites, 1 / 2), offsets[-1]),
    }
    return {name: _without_zeros(observable) for name, observable in observables.items()}


def _field_offsets(num_sites: int, theta: float) -> np.ndarray:
    """Return the constant in each link's field, and last the constant in the total charge."""
    offsets = np.cumsum((-1.0) ** np.arange(num_sites)) / 2
    offsets[:-1] += theta / (2 * np.pi)
    return offsets


def _sums_from(numbers: np.ndarray) -> np.ndarray:
    return np.cumsum(numbers[::-1])[::-1]


def _diagonal(fields: np.ndarray, constant: float) -> SparsePauliOp:
    sites = np.arange(len(fields))[:, None]
    return _terms(len(fields), "Z", sites, fields) + SparsePauliOp("I" * len(fields), constant)


def _terms(
    num_sites: int, letter: str, sites: np.ndarray, coeffs: np.ndarray | float
) -> SparsePauliOp:
    """Make a term of each row of ``sites``, with the same letter on all of them."""
    acts = np.zeros((len(sites), num_sites), dtype=bool)
    np.put_along_axis(acts, sites, True, axis=1)
    paulis = PauliList.from_symplectic(acts & (letter != "X"), acts & (letter != "Z"))
    return SparsePauliOp(paulis, np.broadcast_to(coeffs, len(sites)))


def _without_zeros(operator: SparsePauliOp) -> SparsePauliOp:
    kept = np.flatnonzero(operator.coeffs)
    return operator[kept if len(kept) else -1]
