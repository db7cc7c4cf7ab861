"""Training an ansatz on a Hamiltonian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any, Literal, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import check_choice, coerce_point, warn
from ...operators import Observable, TermSum, coerce_observable
from ..ansatz import first_layers
from ..fermions import FermionEnergy, GivensCircuit
from ..tensors import CircuitMPS, Energy, MPSConverter, left_canonical
from ._blockwise import fit_blockwise, is_separable
from ._charge import Sector, conserves_charge, has_gauge_field
from ._descent import Loss, OptimizationResult, descend
from ._dmrg import capped_bonds, ground_state
from ._fitting import infidelity
from ._layerwise import PartialCircuit, grow_by_layers, ties_to_search
from ._reference import Reference
from ._results import MPSTrainingResult
from ._search import RANDOM_STARTS, best_of, check_has_parameters, checked_search, random_angles

# A first layer is fitted to a rough ground state, and roughly: it need only find the right order.
# Both were chosen by hand, to cost little beside the training.
_START_BOND, _START_TOLERANCE = 4, 1e-3
# The entries of minors that take as long as contracting one site. Timed on 4 layers of 20 sites,
# with Heisenberg terms between all pairs.
_WICK_COST_OF_A_SITE = 850


def train_mps(
    ansatz: QuantumCircuit,
    hamiltonian: Any,
    *,
    method: Literal["auto", "published", "one_stage"] = "auto",
    initial_point: Any = None,
    restarts: int | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 2000,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
) -> MPSTrainingResult:
    """Minimise an energy by tensor contraction, with no shots.

    Args:
        ansatz: Any circuit that :class:`MPSEstimator` takes, or conserving blocks at any depth. If
            it keeps the default number of 1s and another has a lower energy, a warning says so.
        hamiltonian: A Hermitian ``SparsePauliOp``, or any other sum of terms.
        method: How to start L-BFGS. ``"auto"`` fits the blocks one by one to a DMRG ground state,
            if they share no parameters; a brick wall is grown layer by layer. ``"published"`` first
            trains with all blocks tied, as in Terao's thesis. ``"one_stage"`` starts at random.
        initial_point: Start here instead.
        restarts: How often to start; the best is kept. By default 4 where ``"auto"`` has to
            start at random, and otherwise 1.
        tolerance: Stop when 50 iterations gain less than this share of the energy, or when the
            DMRG energy is that near.
        max_iterations: The limit for each start and stage.
        seed: Makes the result repeatable.
        executor: A ``concurrent.futures.Executor`` over which to spread the restarts.

    Returns:
        An :class:`MPSTrainingResult`, with the energy and the bound circuit.

    Raises:
        TypeError: If the Hamiltonian is a matrix, or another argument is of the wrong kind.
        ValueError: If the ansatz has no parameters, cannot be contracted cheaply or does not suit
            ``method``; if the Hamiltonian has another width or is not Hermitian; or if
            ``initial_point`` comes with several restarts or ``"published"``.

    Example:
        >>> from qiskit_xtools import mps_ansatz, schwinger_hamiltonian
        >>> result = train_mps(mps_ansatz(12), schwinger_hamiltonian(12), seed=1)
        >>> print(f"{result.energy:.4f}")
        -8.9509
    """
    check_choice("method", method, ("auto", "published", "one_stage"))
    tolerance, rng = checked_search(restarts, tolerance, max_iterations, seed)
    terms = coerce_observable(hamiltonian)
    givens = GivensCircuit.of(ansatz) if isinstance(ansatz, QuantumCircuit) else None
    energy = _energy(ansatz, terms, None if method == "published" else givens)
    check_has_parameters(ansatz)
    terms = cast(TermSum, terms).simplified()
    sector = Sector.of(ansatz, givens, energy.chain if isinstance(energy, Energy) else None)
    if (givens or sector) and not conserves_charge(terms):
        sector = None
        warn(
            "The ansatz conserves the number of 1s but the Hamiltonian does not, so its ground "
            "state is probably out of reach. Use block='real' or block='complex'."
        )
    if sector and sector.ones == (ansatz.num_qubits + 1) // 2 and has_gauge_field(terms):
        sector = sector._replace(is_chosen=True)
    _warn_if_complex(energy, terms)
    scale = partial(_energy_scale, terms.coeffs[~terms.letters.any(axis=1)].sum())
    search = partial(
        descend, negligible=lambda value: tolerance * scale(value), max_iterations=max_iterations
    )
    count, size, walls = restarts or 1, ansatz.num_parameters, first_layers(ansatz)
    run: Callable[[np.random.Generator], OptimizationResult]
    if initial_point is not None:
        if method == "published" or count > 1:
            raise ValueError(
                "initial_point is the one start: drop restarts and method='published'."
            )
        run = partial(
            _from_point, energy, coerce_point("initial_point", initial_point, size), search
        )
    elif method == "published":
        run = partial(
            _in_two_stages, energy, _parameters_per_block(cast(Energy, energy).chain), search
        )
    elif method == "auto" and (walls or givens):
        stages = [_partial_circuit(circuit, terms) for circuit in [*walls.values()] or [ansatz]]
        run = partial(_layer_by_layer, stages, givens is not None, scale, search, max_iterations)
    elif method == "auto" and is_separable(cast(Energy, energy).chain):
        run = partial(_from_dmrg, cast(Energy, energy), scale, search)
    else:
        count = restarts or (RANDOM_STARTS if method == "auto" else 1)
        run = partial(_from_random, energy, size, search)
    best = best_of(run, count, rng, executor)
    reference = Reference(terms, sector, scale, best.value)
    reference.warn_if_another_sector_is_lower()
    return MPSTrainingResult(
        best.value,
        best.point,
        ansatz.assign_parameters(best.point),
        np.array(best.history),
        best.converged,
        dict(zip(walls, best.earlier, strict=False)),
        reference.ground_energy,
    )


def _energy(circuit: QuantumCircuit, terms: Observable, givens: GivensCircuit | None) -> Loss:
    """Return the quickest way to the energy. It is the contraction that refuses bad input."""
    if givens and isinstance(terms, TermSum) and terms.num_qubits == circuit.num_qubits:
        plain = terms.simplified()
        if np.isrealobj(plain.coeffs) and (energy := FermionEnergy.of(givens, plain)):
            if energy.hamiltonian.cost > _WICK_COST_OF_A_SITE * circuit.num_qubits:
                with suppress(ValueError):  # The circuit is too deep to contract.
                    return MPSConverter().energy(circuit, terms)
            return energy
    return MPSConverter().energy(circuit, terms)


def _energy_scale(constant: float, value: float) -> float:
    """An identity term moves the energy, but makes no gain matter less."""
    return min(abs(value), abs(value - constant))


def _warn_if_complex(energy: Loss, terms: TermSum) -> None:
    is_real = energy.chain.is_real if isinstance(energy, Energy) else True
    has_y = terms.letters & (TermSum.X | TermSum.Z) == TermSum.X | TermSum.Z
    if is_real and (has_y.sum(axis=1) % 2).any():
        warn(
            "The Hamiltonian has terms with an odd number of Ys, whose mean is 0 in every state "
            "of this real ansatz, so its ground state may be out of reach. Use block='complex'."
        )


def _partial_circuit(circuit: QuantumCircuit, terms: TermSum) -> PartialCircuit:
    energy = _energy(circuit, terms, givens := GivensCircuit.of(circuit))
    bond = max(energy.chain.bonds) if isinstance(energy, Energy) else 1
    return PartialCircuit(energy, circuit.num_parameters, ties_to_search(givens, bond))


def _layer_by_layer(
    stages: Sequence[PartialCircuit],
    is_conserving: bool,
    scale: Callable[[float], float],
    search: Callable[..., OptimizationResult],
    max_iterations: int,
    rng: np.random.Generator,
) -> OptimizationResult:
    start, first = np.zeros(0), stages[0].loss
    if isinstance(first, Energy) and not is_conserving and not first.chain.is_one_tensor:
        # By its energy alone, the first layer would freeze domain walls in.
        bonds = capped_bonds(len(first.chain.order), _START_BOND)
        _, state = ground_state(first.operator.parts, bonds, scale, rng)
        loss, start = (
            infidelity(first.chain, left_canonical(state)),
            rng.normal(size=stages[0].size),
        )
        start = search(loss, start, negligible=lambda _: _START_TOLERANCE).point
    return grow_by_layers(stages, start, search, max_iterations, rng)


def _from_point(
    energy: Loss,
    point: np.ndarray,
    search: Callable[..., OptimizationResult],
    _: np.random.Generator,
) -> OptimizationResult:
    return search(energy, point)


def _from_random(
    energy: Loss, size: int, search: Callable[..., OptimizationResult], rng: np.random.Generator
) -> OptimizationResult:
    return search(energy, random_angles(size, rng))


def _from_dmrg(
    energy: Energy,
    scale: Callable[[float], float],
    search: Callable[..., OptimizationResult],
    rng: np.random.Generator,
) -> OptimizationResult:
    lowest, state = ground_state(energy.operator.parts, energy.chain.bonds, scale, rng)
    return search(energy, fit_blockwise(energy.chain, left_canonical(state), rng), floor=lowest)


def _in_two_stages(
    energy: Loss, size: int, search: Callable[..., OptimizationResult], rng: np.random.Generator
) -> OptimizationResult:
    repeats = cast(Energy, energy).chain.angles.slopes.shape[1] // size

    def tied(values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(np.tile(values, repeats))
        return value, gradient.reshape(repeats, size).sum(axis=0)

    first = search(tied, random_angles(size, rng))
    second = search(energy, np.tile(first.point, repeats))
    return OptimizationResult(second.point, first.history + second.history[1:], second.converged)


def _parameters_per_block(chain: CircuitMPS) -> int:
    """Return the shift of the parameters that moves each one's gates along by one qubit."""
    rotations = [gate for gate in chain.factors if gate.angle is not None]
    by_parameter, length = chain.angles.slopes.T.tolil().rows, len(chain.order)

    def gates(parameter: int, shift: int) -> set[Any]:
        turned = (rotations[index] for index in by_parameter[parameter])
        return {(g.matrix.tobytes(), *((q + shift) % length for q in g.qubits)) for g in turned}

    count = len(by_parameter)
    for size in (size for size in range(1, count) if count % size == 0 and count <= size * length):
        if all(gates(index, 1) == gates(index + size, 0) for index in range(count - size)):
            return size
    raise ValueError(
        "method='published' ties the blocks of a staircase and then frees them, but this ansatz "
        "has no two like blocks with parameters of their own. Use method='auto'."
    )
