"""Fitting an ansatz to a state."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import warn
from ..ansatz import first_layers
from ..fermions import GivensCircuit
from ..tensors import CircuitMPS, MPSConverter, as_one_tensor, coerce_state, log_fidelity_and_slopes
from ._blockwise import fit_blockwise, is_separable
from ._charge import Sector, initial_state_advice, is_in_sector, occupations
from ._descent import Loss, OptimizationResult, descend
from ._layerwise import PartialCircuit, grow_by_layers, ties_to_search
from ._results import MPSFitResult
from ._search import RANDOM_STARTS, best_of, check_has_parameters, checked_search, random_angles

# Chosen by hand: the warning prints six digits, so a smaller loss would read as 1.
_AS_GOOD_AS_REAL = 1 - 1e-6


def fit_mps(
    ansatz: QuantumCircuit,
    state: Any,
    *,
    restarts: int | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 2000,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
) -> MPSFitResult:
    """Find the parameters whose state is nearest to a given one, up to a global phase.

    Args:
        ansatz: Any circuit that :class:`MPSEstimator` takes. A real one reaches only real states.
        state: A ``Statevector``; an array of amplitudes; a matrix product state of TeNPy, quimb or
            Aer; or a list with a tensor for each qubit in order, with the axes (left bond, qubit,
            right bond). It need not be normalised.
        restarts: How often to start; the best is kept. By default 1 if the blocks or layers can
            first be fitted one by one, and otherwise 4.
        tolerance: Stop when 50 iterations gain less than this share of the fidelity, or when it
            is that near to 1.
        max_iterations: The limit for each start.
        seed: Makes the result repeatable.
        executor: A ``concurrent.futures.Executor`` over which to spread the restarts.

    Returns:
        An :class:`MPSFitResult`, with the fidelity and the bound circuit.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the ansatz has no parameters or cannot be contracted cheaply, or the state
            has another width, or a number of 1s that a conserving ansatz cannot reach.

    Example:
        >>> from qiskit_xtools import mps_ansatz
        >>> w_state = np.isin(np.arange(2**6), 2 ** np.arange(6))
        >>> print(f"{fit_mps(mps_ansatz(6, 2), w_state, seed=1).fidelity:.6f}")
        1.000000
    """
    tolerance, rng = checked_search(restarts, tolerance, max_iterations, seed)
    chain = MPSConverter().chain(ansatz)
    check_has_parameters(ansatz)
    target = coerce_state(state, chain.order)
    if chain.is_real:
        _warn_if_complex(target)
    givens = GivensCircuit.of(ansatz)
    if sector := Sector.of(ansatz, givens, chain):
        _check_sector(sector, target, chain.order)
    loss, walls = infidelity(chain, target), first_layers(ansatz)
    search = partial(
        descend, negligible=lambda _: tolerance, max_iterations=max_iterations, floor=0
    )

    def partial_circuit(circuit: QuantumCircuit) -> PartialCircuit:
        cut = CircuitMPS(circuit)
        ties = ties_to_search(GivensCircuit.of(circuit), max(cut.bonds))
        return PartialCircuit(
            infidelity(cut, coerce_state(state, cut.order)), circuit.num_parameters, ties
        )

    circuits = [*walls.values()] or [ansatz] * (givens is not None)
    stages, is_blockwise = list(map(partial_circuit, circuits)), is_separable(chain)

    def run(stream: np.random.Generator) -> OptimizationResult:
        if stages:
            return grow_by_layers(stages, np.zeros(0), search, max_iterations, stream)
        if is_blockwise:
            return search(loss, fit_blockwise(chain, target, stream))
        return search(loss, random_angles(ansatz.num_parameters, stream))

    best = best_of(run, restarts or (1 if stages or is_blockwise else RANDOM_STARTS), rng, executor)
    history = np.exp(-np.array(best.history)).clip(max=1)
    shallower = dict(zip(walls, np.exp(-np.array(best.earlier)).tolist(), strict=False))
    circuit = ansatz.assign_parameters(best.point)
    return MPSFitResult(float(history[-1]), best.point, circuit, history, best.converged, shallower)


def infidelity(chain: CircuitMPS, target: Sequence[np.ndarray]) -> Loss:
    """Return minus the log of the fidelity with tensors that are in the chain's order."""
    tensors = as_one_tensor(target) if chain.is_one_tensor else target

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        prepared, gradient = chain.evaluate(values)
        logarithm, slopes = log_fidelity_and_slopes(prepared, tensors)
        return -logarithm, -gradient(slopes)

    return loss


def _check_sector(sector: Sector, target: Sequence[np.ndarray], order: Sequence[int]) -> None:
    """A chosen sector may be meant to hold a part of the state, but not none of it."""
    chances = occupations(target)[np.argsort(order)]
    if (ones := round(chances.sum())) == sector.ones:
        return
    message = (
        f"The ansatz keeps the number of 1s at {sector.ones}, but the state has about {ones}. "
        + initial_state_advice(chances)
    )
    if is_in_sector(target, len(order), ones):
        raise ValueError(message)
    if not sector.is_chosen:
        warn(message)


def _warn_if_complex(target: Sequence[np.ndarray]) -> None:
    """The nearest real state has the fidelity ``(1 + |overlap with the conjugate|) / 2``."""
    if not any(map(np.iscomplexobj, target)):
        return
    with np.errstate(all="ignore"):
        logarithm, _ = log_fidelity_and_slopes([tensor.conj() for tensor in target], target)
    if (most := (1 + np.exp(logarithm / 2)) / 2) < _AS_GOOD_AS_REAL:
        warn(
            "The state is complex, but this ansatz prepares only real states, so the fidelity "
            f"cannot exceed {most:.6g}. Use block='complex'."
        )
