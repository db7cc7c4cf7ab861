"""Training an ansatz on a Hamiltonian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import check_choice, coerce_point, one_blas_thread, warn
from ...operators import Observable, TermSum, coerce_observable
from ..ansatz import first_layers
from ..tensors import CircuitMPS, Energy, MPSConverter, compress, expectation, left_canonical
from ._blockwise import fit_blockwise, is_separable
from ._charge import charge_penalty, conserves_charge
from ._descent import Loss, OptimizationResult, descend
from ._dmrg import ground_state
from ._fermions import FermionEnergy, GivensCircuit
from ._fitting import infidelity
from ._layerwise import Truncation, grow, searched_kinds
from ._results import MPSTrainingResult
from ._search import RANDOM_STARTS, best_of, check_has_parameters, checked_search, random_angles

_START_BOND, _REFERENCE_BOND = 4, 16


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
        ansatz: Any circuit that :class:`MPSEstimator` takes.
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
    _warn_if_out_of_reach(energy, terms, is_conserving=givens is not None)
    scale = partial(_scale, terms.coeffs[~terms.letters.any(axis=1)].sum())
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
        run = partial(_in_two_stages, energy, _block_size(cast(Energy, energy).chain), search)
    elif method == "auto" and (walls or givens):
        stages = [_truncation(circuit, terms) for circuit in [*walls.values()] or [ansatz]]
        run = partial(_layer_by_layer, stages, givens is not None, scale, search, max_iterations)
    elif method == "auto" and is_separable(cast(Energy, energy).chain):
        run = partial(_from_dmrg, cast(Energy, energy), scale, search)
    else:
        count = restarts or (RANDOM_STARTS if method == "auto" else 1)
        run = partial(_from_random, energy, size, search)
    best = best_of(run, count, rng, executor)
    charge = None if givens is None or givens.occupied is None else int(givens.occupied.sum())
    return MPSTrainingResult(
        best.value,
        best.point,
        ansatz.assign_parameters(best.point),
        np.array(best.history),
        best.converged,
        dict(zip(walls, best.earlier, strict=False)),
        partial(_ground_energy, terms, charge, scale, best.value),
    )


def _energy(circuit: QuantumCircuit, terms: Observable, givens: GivensCircuit | None) -> Loss:
    """Return the quickest way to the energy. It is the contraction that refuses bad input."""
    if givens and isinstance(terms, TermSum) and terms.num_qubits == circuit.num_qubits:
        plain = terms.simplified()
        if np.isrealobj(plain.coeffs) and (energy := FermionEnergy.of(givens, plain)):
            return energy
    return MPSConverter().energy(circuit, terms)


def _scale(constant: float, value: float) -> float:
    """An identity term moves the energy, but makes no gain matter less."""
    return min(abs(value), abs(value - constant))


def _warn_if_out_of_reach(energy: Loss, terms: TermSum, *, is_conserving: bool) -> None:
    if is_conserving and not conserves_charge(terms):
        warn(
            "The ansatz conserves the number of 1s but the Hamiltonian does not, so its ground "
            "state is probably out of reach. Use block='real' or block='complex'."
        )
    is_real = energy.chain.is_real if isinstance(energy, Energy) else True
    has_y = terms.letters & (TermSum.X | TermSum.Z) == TermSum.X | TermSum.Z
    if is_real and (has_y.sum(axis=1) % 2).any():
        warn(
            "The Hamiltonian has terms with an odd number of Ys, whose mean is 0 in every state "
            "of this real ansatz, so its ground state may be out of reach. Use block='complex'."
        )


@one_blas_thread()
def _ground_energy(
    terms: TermSum, charge: int | None, scale: Callable[[float], float], energy: float
) -> float:
    """Run DMRG. A charge is held by a penalty, which is raised until it holds."""
    size, rng = terms.num_qubits, np.random.default_rng(0)
    operators = compress(terms, range(size), real_states=False)
    bonds = [min(_REFERENCE_BOND, 2 ** min(cut, size - cut)) for cut in range(size + 1)]
    if charge is None or not conserves_charge(terms):
        return ground_state(operators, bonds, scale, rng)[0]
    for weight in (scale(energy) or 1) / size * 4.0 ** np.arange(6):
        penalty = charge_penalty(size, charge, weight)
        lowest, state = ground_state([*operators, penalty], bonds, scale, rng)
        if expectation([penalty], state).real < 1e-3 * weight:
            break
    return lowest


def _truncation(circuit: QuantumCircuit, terms: TermSum) -> Truncation:
    energy = _energy(circuit, terms, givens := GivensCircuit.of(circuit))
    bond = max(energy.chain.bonds) if isinstance(energy, Energy) else 1
    return Truncation(energy, circuit.num_parameters, searched_kinds(givens, bond))


def _layer_by_layer(
    stages: Sequence[Truncation],
    is_conserving: bool,
    scale: Callable[[float], float],
    search: Callable[..., OptimizationResult],
    max_iterations: int,
    rng: np.random.Generator,
) -> OptimizationResult:
    start, first = np.zeros(0), stages[0].loss
    if isinstance(first, Energy) and not is_conserving and not first.chain.is_one_tensor:
        # By its energy alone, the first layer would freeze domain walls in.
        size = len(first.chain.order)
        bonds = [min(_START_BOND, 2 ** min(cut, size - cut)) for cut in range(size + 1)]
        _, state = ground_state(first.operator.parts, bonds, scale, rng)
        loss, start = (
            infidelity(first.chain, left_canonical(state)),
            rng.normal(size=stages[0].size),
        )
        start = search(loss, start, negligible=lambda _: 1e-3).point
    return grow(stages, start, search, max_iterations, rng)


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


def _block_size(chain: CircuitMPS) -> int:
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
