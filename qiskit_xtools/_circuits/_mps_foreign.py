"""The matrix product states of TeNPy, quimb and Aer, none of which is imported here."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._targets import comes_from

# TeNPy's names for the states that are 0 and 1 here, whatever their place in its tensors.
_LABELS = ("up", "down"), ("empty", "full"), ("0", "1")


def foreign_tensors(state: Any) -> list[np.ndarray] | None:
    """Return tensors with the axes (left bond, qubit, right bond), or ``None`` for other kinds."""
    if comes_from(state, "tenpy") and hasattr(state, "get_B"):
        return _from_tenpy(state)
    if comes_from(state, "quimb") and hasattr(state, "site_ind"):
        return _from_quimb(state)
    # Aer's is a pair of matrices for each qubit, and the Schmidt values of each bond.
    is_pair = isinstance(state, list | tuple) and len(state) == 2
    if is_pair and all(isinstance(part, list) for part in state):
        pairs, bonds = state
        if len(pairs) == len(bonds) + 1 and all(np.ndim(bond) == 1 for bond in bonds):
            return [
                np.stack(pair, axis=1) * bond for pair, bond in zip(pairs, [*bonds, 1], strict=True)
            ]
    return None


def _from_tenpy(state: Any) -> list[np.ndarray]:
    if state.bc != "finite":
        raise ValueError(f"state must be a finite MPS; this one has bc={state.bc!r}.")
    tensors = []
    for place, site in enumerate(state.sites):
        tensor = state.get_B(place, "B").transpose(["vL", "p", "vR"]).to_ndarray()
        known = (names for names in _LABELS if site.state_labels.keys() >= set(names))
        if site.dim != 2 or (names := next(known, None)) is None:
            raise ValueError(f"Site {place} of state is no qubit: it is a {site!r}.")
        tensors.append(tensor[:, [site.state_labels[name] for name in names]])
    return tensors


def _from_quimb(state: Any) -> list[np.ndarray]:
    if getattr(state, "cyclic", True) or state.num_tensors != state.L:
        raise ValueError("state must be an open MatrixProductState, with one tensor a site.")
    tensors = []
    for place in range(state.L):
        left, right = (
            [state.bond(place, other)] if 0 <= other < state.L else []
            for other in (place - 1, place + 1)
        )
        tensor = np.asarray(state[place].transpose(*left, state.site_ind(place), *right).data)
        tensors.append(np.expand_dims(tensor, [0] * (not left) + [2] * (not right)))
    return tensors
