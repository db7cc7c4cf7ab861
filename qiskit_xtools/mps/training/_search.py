"""What training and fitting share: their checks, and the best of several starts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import (
    check_count,
    check_executor,
    check_real,
    check_seed,
    logger,
    one_blas_thread,
    parallel_map,
    streams,
)
from ._descent import OptimizationResult

# Without a warm start, one descent often ends in a local minimum. The count was chosen by hand:
# each start costs a whole training.
RANDOM_STARTS = 4


def best_of(
    run: Callable[[np.random.Generator], OptimizationResult],
    count: int,
    rng: np.random.Generator,
    executor: Any,
) -> OptimizationResult:
    """Search from ``count`` starts, and return the lowest end."""
    runs = parallel_map(
        partial(_on_one_thread, run), streams(rng, count), check_executor(executor), "Restarts"
    )
    logger.info("The restarts ended at %s.", ", ".join(f"{end.value:.8g}" for end in runs))
    return min(runs, key=lambda end: end.value)


def _on_one_thread(
    run: Callable[[np.random.Generator], OptimizationResult], rng: np.random.Generator
) -> OptimizationResult:
    with one_blas_thread():
        return run(rng)


def random_angles(size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a start."""
    return rng.uniform(-np.pi, np.pi, size)


# The default tolerances and limit of iterations were chosen by hand: they trade digits for time.
def checked_search(
    restarts: Any, tolerance: Any, max_iterations: Any, seed: Any
) -> tuple[float, np.random.Generator]:
    """Return the tolerance and the random stream, or refuse the options."""
    if restarts is not None:
        check_count("restarts", restarts)
    check_count("max_iterations", max_iterations, 0)
    if check_real("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance must not be negative; got {tolerance!r}.")
    return float(tolerance), np.random.default_rng(check_seed(seed))


def check_has_parameters(ansatz: QuantumCircuit) -> None:
    """Refuse a bound circuit."""
    if not ansatz.num_parameters:
        raise ValueError("The ansatz has no parameters to train. Pass it before binding them.")
