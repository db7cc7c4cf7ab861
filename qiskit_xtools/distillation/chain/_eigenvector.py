"""The dominant eigenvector of a chain, by sweeps over one site at a time, as in DMRG."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._circuits import left_canonical, mirrored
from ._purified import Purified, applied, extended

# Each power step shrinks the rest by the ratio of two eigenvalues, which is under a half wherever
# distillation means anything.
_POWER_STEPS, _MOST_SWEEPS = 6, 12
_SETTLED = 1e-7  # The gain in the log of the eigenvalue. Values then move by about its root.


def dominant(chain: Purified, start: Purified | None = None) -> Purified:
    """Return it as a pure chain."""
    # Without a better start, take the likeliest state of each purification.
    state = list(map(_likeliest, (start or chain).tensors, (start or chain).weights))
    state, operators = mirrored(left_canonical(mirrored(state))), chain.operator
    ahead, reached = _environments(mirrored(state), _mirrored(operators)), -np.inf
    for sweep in range(2 * _MOST_SWEEPS):
        behind, logs = [np.ones((1, 1, 1))], 0.0
        for site, operator in enumerate(operators):
            tensor, right = state[site], ahead[len(state) - 1 - site]
            for _ in range(_POWER_STEPS):
                tensor = np.tensordot(
                    applied(behind[-1], tensor, operator), right, ([2, 3], [1, 2])
                )
                tensor /= np.linalg.norm(tensor)
            rows, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
            state[site] = rows.reshape(len(tensor), 2, -1)
            if site + 1 < len(state):
                state[site + 1] = np.tensordot(rest, state[site + 1], 1)
            held = extended(behind[-1], state[site], operator)
            behind.append(held / (size := np.linalg.norm(held)))
            logs += np.log(size)
        state, operators, ahead = mirrored(state), _mirrored(operators), behind
        if sweep % 2 and logs - reached < _SETTLED:
            break
        reached = logs
    return Purified.of([tensor[:, :, None] for tensor in state])


def _likeliest(tensor: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighed = (tensor.T * np.sqrt(weights)).swapaxes(0, 1).reshape(tensor.shape[2], -1)
    return np.tensordot(tensor, np.linalg.svd(weighed, False)[0][:, 0].conj(), (2, 0))


def _mirrored(operators: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [operator.swapaxes(0, 3) for operator in reversed(operators)]


def _environments(state: Sequence[np.ndarray], operators: Sequence[np.ndarray]) -> list[np.ndarray]:
    found = [np.ones((1, 1, 1))]
    for tensor, operator in zip(state, operators, strict=True):
        held = extended(found[-1], tensor, operator)
        found.append(held / np.linalg.norm(held))
    return found
