"""Training an ansatz on a Hamiltonian, or fitting it to a state."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import (
    check_choice,
    check_count,
    check_executor,
    check_real,
    check_seed,
    coerce_point,
    logger,
    parallel_map,
    streams,
    warn,
)
from ..tensors import (
    CircuitMPS,
    Energy,
    MPSConverter,
    as_one_tensor,
    coerce_state,
    left_canonical,
    log_fidelity_and_slopes,
)
from ._blockwise import fit_blockwise, is_separable
from ._descent import OptimizationResult, descend
from ._dmrg import ground_state

# Without a warm start, one descent often ends in a local minimum.
_RANDOM_STARTS = 4


@dataclass(frozen=True, eq=False)
class MPSTrainingResult:
    """What :func:`train_mps` found.

    Attributes:
        energy: The exact mean of the Hamiltonian at ``parameters``.
        parameters: The values, in the order of ``ansatz.parameters``.
        circuit: The ansatz with those values bound.
        history: The energy at the start and after each iteration, of the best start.
        converged: False if ``max_iterations`` ended that start.
    """

    energy: float
    parameters: np.ndarray = field(repr=False)
    circuit: QuantumCircuit = field(repr=False)
    history: np.ndarray = field(repr=False)
    converged: bool


@dataclass(frozen=True, eq=False)
class MPSFitResult:
    """What :func:`fit_mps` found.

    Attributes:
        fidelity: The squared overlap of ``circuit`` with the normalised state.
        parameters: The values, in the order of ``ansatz.parameters``.
        circuit: The ansatz with those values bound.
        history: The fidelity at the start and after each iteration, of the best start.
        converged: False if ``max_iterations`` ended that start.
    """

    fidelity: float
    parameters: np.ndarray = field(repr=False)
    circuit: QuantumCircuit = field(repr=False)
    history: np.ndarray = field(repr=False)
    converged: bool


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
            if they share no parameters. ``"published"`` first trains with all blocks tied, as in
            Terao's thesis. ``"one_stage"`` starts at random.
        initial_point: Start here instead.
        restarts: How often to start; the best is kept. By default 4 for ``"auto"`` without
            its DMRG start, and otherwise 1.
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
    tolerance, rng = _checked_search(restarts, tolerance, max_iterations, seed)
    energy = MPSConverter().energy(ansatz, hamiltonian)
    _check_has_parameters(ansatz)
    if energy.chain.is_real and not energy.operator.is_real:
        warn(
            "The Hamiltonian has terms with an odd number of Ys, whose mean is 0 in every state "
            "of this real ansatz, so its ground state may be out of reach. Use block='complex'."
        )

    def scale(value: float) -> float:
        # An identity term moves the energy, but makes no gain matter less.
        return min(abs(value), abs(value - energy.operator.constant))

    search = partial(
        descend, negligible=lambda value: tolerance * scale(value), max_iterations=max_iterations
    )
    count, size = restarts or 1, ansatz.num_parameters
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
        run = partial(_in_two_stages, energy, _block_size(energy.chain), search)
    elif method == "auto" and is_separable(energy.chain):
        run = partial(_from_dmrg, energy, scale, search)
    else:
        count = restarts or (_RANDOM_STARTS if method == "auto" else 1)
        run = partial(_from_random, energy, size, search)
    best = _best(run, count, rng, executor)
    circuit = ansatz.assign_parameters(best.point)
    return MPSTrainingResult(
        best.value, best.point, circuit, np.array(best.history), best.converged
    )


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
        state: A ``Statevector``, an array of amplitudes, or a list with a tensor for each qubit
            in order, with the axes (left bond, qubit, right bond). It need not be normalised.
        restarts: How often to start; the best is kept. By default 1 if the blocks share no
            parameters, so that they can first be fitted one by one, and otherwise 4.
        tolerance: Stop when 50 iterations gain less than this share of the fidelity, or when it
            is that near to 1.
        max_iterations: The limit for each start.
        seed: Makes the result repeatable.
        executor: A ``concurrent.futures.Executor`` over which to spread the restarts.

    Example:
        >>> from qiskit_xtools import mps_ansatz
        >>> w_state = np.isin(np.arange(2**6), 2 ** np.arange(6))
        >>> print(f"{fit_mps(mps_ansatz(6, 2), w_state, seed=1).fidelity:.6f}")
        1.000000
    """
    tolerance, rng = _checked_search(restarts, tolerance, max_iterations, seed)
    chain = MPSConverter().chain(ansatz)
    _check_has_parameters(ansatz)
    tensors = coerce_state(state, chain.order)
    if chain.is_one_tensor:
        tensors = as_one_tensor(tensors)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        prepared, gradient = chain.evaluate(values)
        logarithm, slopes = log_fidelity_and_slopes(prepared, tensors)
        return -logarithm, -gradient(slopes)

    is_blockwise = is_separable(chain)

    def run(stream: np.random.Generator) -> OptimizationResult:
        size = ansatz.num_parameters
        start = fit_blockwise(chain, tensors, stream) if is_blockwise else _random(size, stream)
        return descend(
            loss, start, negligible=lambda _: tolerance, max_iterations=max_iterations, floor=0
        )

    best = _best(run, restarts or (1 if is_blockwise else _RANDOM_STARTS), rng, executor)
    history = np.exp(-np.array(best.history)).clip(max=1)
    circuit = ansatz.assign_parameters(best.point)
    return MPSFitResult(float(history[-1]), best.point, circuit, history, best.converged)


def _best(
    run: Callable[[np.random.Generator], OptimizationResult],
    count: int,
    rng: np.random.Generator,
    executor: Any,
) -> OptimizationResult:
    runs = parallel_map(run, streams(rng, count), check_executor(executor), "Restarts")
    logger.info("The restarts ended at %s.", ", ".join(f"{end.value:.8g}" for end in runs))
    return min(runs, key=lambda end: end.value)


def _from_point(
    energy: Energy,
    point: np.ndarray,
    search: Callable[..., OptimizationResult],
    _: np.random.Generator,
) -> OptimizationResult:
    return search(energy, point)


def _from_random(
    energy: Energy, size: int, search: Callable[..., OptimizationResult], rng: np.random.Generator
) -> OptimizationResult:
    return search(energy, _random(size, rng))


def _from_dmrg(
    energy: Energy,
    scale: Callable[[float], float],
    search: Callable[..., OptimizationResult],
    rng: np.random.Generator,
) -> OptimizationResult:
    lowest, state = ground_state(energy.operator.parts, energy.chain.bonds, scale, rng)
    return search(energy, fit_blockwise(energy.chain, left_canonical(state), rng), floor=lowest)


def _in_two_stages(
    energy: Energy, size: int, search: Callable[..., OptimizationResult], rng: np.random.Generator
) -> OptimizationResult:
    repeats = energy.chain.angles.slopes.shape[1] // size

    def tied(values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(np.tile(values, repeats))
        return value, gradient.reshape(repeats, size).sum(axis=0)

    first = search(tied, _random(size, rng))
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


def _random(size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(-np.pi, np.pi, size)


def _checked_search(
    restarts: Any, tolerance: Any, max_iterations: Any, seed: Any
) -> tuple[float, np.random.Generator]:
    if restarts is not None:
        check_count("restarts", restarts)
    check_count("max_iterations", max_iterations, 0)
    if check_real("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance must not be negative; got {tolerance!r}.")
    return float(tolerance), np.random.default_rng(check_seed(seed))


def _check_has_parameters(ansatz: QuantumCircuit) -> None:
    if not ansatz.num_parameters:
        raise ValueError("The ansatz has no parameters to train. Pass it before binding them.")
