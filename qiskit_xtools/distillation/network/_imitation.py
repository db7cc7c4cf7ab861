"""A machine that imitates a known density matrix, as a start for the likelihood.

From a random start, the likelihood often settles on a mixture before it has found the phases.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ._boltzmann import BoltzmannMachine, Pairs, state_vector

# Chosen by hand, trading time for a closer start. The last is an infidelity.
_ATTEMPTS, _ITERATIONS, _GOOD_ENOUGH = 8, 400, 0.002
# Chosen by hand: it keeps weights finite where an amplitude is 0, at little cost in fidelity.
_RIDGE = 1e-5
# The next three are chosen by hand. They only shape the start, which training then corrects.
# With more weight than this outside the dominant eigenvector, the rest needs units of its own.
_NOISY = 0.015
# Such a unit's field is at least this far below 0 on every basis state but its own.
_CONTRAST = 3.5
# The other auxiliary units start this much weaker than usual.
_QUIET = 0.05


def imitating(
    machine: BoltzmannMachine,
    matrix: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    *,
    may_grow: bool,
) -> BoltzmannMachine:
    """Return a machine near a measured matrix, with more auxiliary units if it ``may_grow``."""
    weights, vectors = np.linalg.eigh(matrix)
    weight, vector = min(weights[-1], 1), vectors[:, -1]
    # The other eigenvalues are mostly shot noise, so only their mean is taken.
    rest = (1 - weight) / (len(vector) - 1)
    # The weight's standard error is about that of a mean of signs. Four of them rule out chance.
    # Here and below, the tiny addends only keep a division or a logarithm finite.
    if may_grow and weight < 1 - max(_NOISY, 4 / np.sqrt(shots)):
        return _with_background(_with_vector(machine, vector, rng), rest / (weight - rest + 1e-9))
    # An outcome that the start called impossible would throw the first steps far off.
    sizes = np.sqrt(weight * abs(vector) ** 2 + rest * bool(machine.num_auxiliary))
    return _with_vector(machine, sizes * np.exp(1j * np.angle(vector)) / np.linalg.norm(sizes), rng)


def _with_background(machine: BoltzmannMachine, chance: float) -> BoltzmannMachine:
    """Add an auxiliary unit for each basis state, which mixes that state in with some chance.

    A weak unit with the field ``z`` adds one vector, ``psi exp(z)``. So a state of full rank, as
    depolarising noise makes it, takes as many units as it has dimensions.
    """
    split, width, states = (
        2 * (1 + machine.num_hidden),
        machine.num_qubits,
        np.arange(2**machine.num_qubits),
    )
    pure = replace(machine, weights=machine.weights[:split].copy())
    peaks = np.log(chance) / 2 - np.log(abs(state_vector(pure)) + 1e-12)
    slopes = (np.maximum(peaks, -1) + _CONTRAST) / 2
    spins = 1 - 2 * (states[:, None] >> np.arange(width) & 1)
    units = np.c_[slopes[:, None] * spins, peaks - width * slopes]
    pure.weights[0, :-1] += units[:, :-1].sum(axis=0)  # Each also multiplies psi by exp(-z / 2).
    real, imaginary = np.split(_QUIET * machine.weights[split:], 2)
    return replace(machine, weights=np.vstack([pure.weights, real, units, imaginary, 0 * units]))


def _with_vector(
    machine: BoltzmannMachine, vector: np.ndarray, rng: np.random.Generator
) -> BoltzmannMachine:
    """Return the machine with its pure part fitted to ``vector``, and its auxiliary units kept."""
    states, split = np.arange(len(vector)), 2 * (1 + machine.num_hidden)
    pure = replace(machine, weights=machine.weights[:split])
    column = Pairs(states, states, np.full(len(states), abs(vector).argmax()))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        elements = pure.at(point).elements(column)
        amplitudes = np.exp(elements.logs - elements.logs.real.max())
        squares, products = abs(amplitudes) ** 2, vector.conj() * amplitudes
        overlap = products.sum() + 1e-100
        value = np.log(squares.sum()) - 2 * np.log(abs(overlap)) + _RIDGE * point @ point
        slopes = elements.pull_back(2 * (squares / squares.sum() - products / overlap))
        return float(value), slopes + 2 * _RIDGE * point

    ends = []
    for _ in range(_ATTEMPTS):
        start = rng.normal(scale=1 / np.sqrt(machine.num_qubits), size=len(pure.parameters))
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
        ends.append(found)
        if found.fun - _RIDGE * found.x @ found.x < _GOOD_ENOUGH:
            break
    fitted = min(ends, key=lambda end: end.fun).x.reshape(pure.weights.shape)
    return replace(machine, weights=np.vstack([fitted, machine.weights[split:]]))
