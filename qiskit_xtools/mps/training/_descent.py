"""Minimising a function with its gradient, until progress no longer matters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..._utils import progress

# Progress is judged over this many iterations, since single ones often gain next to nothing.
# Chosen by hand: more would cross longer plateaus, and make every search end that much later.
_PATIENCE = 50
# Chosen by hand: thrice SciPy's memory, which is cheap beside a contraction. The tolerances are
# all but off, and line searches all but unlimited, so that our own rule ends the search.
_LBFGS_OPTIONS, _EVALUATIONS_AN_ITERATION = {"maxcor": 30, "ftol": 0, "gtol": 1e-12}, 50

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True, eq=False)
class OptimizationResult:
    """Where a search ended, its value at the start and after each iteration, and why it ended.

    If it added layers one by one, ``earlier`` has the value reached before each addition.
    """

    point: np.ndarray
    history: list[float]
    converged: bool
    earlier: Sequence[float] = ()

    @property
    def value(self) -> float:
        """The value at ``point``."""
        return self.history[-1]


def descend(
    function: Loss,
    start: np.ndarray,
    *,
    negligible: Callable[[float], float],
    max_iterations: int,
    floor: float = -np.inf,
) -> OptimizationResult:
    """Run L-BFGS.

    Args:
        function: Returns a value and its gradient.
        start: The first point.
        negligible: The gain that is not worth having, at a given value.
        max_iterations: The limit.
        floor: A value that cannot be beaten.
    """
    history, point = [function(start)[0]], start

    def is_settled() -> bool:
        reference = history[-_PATIENCE - 1] if len(history) > _PATIENCE else np.inf
        return min(history[-1] - floor, reference - history[-1]) <= negligible(history[-1])

    def scaled(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(at)
        return value / unit, gradient / unit

    def record(intermediate_result: Any) -> None:
        nonlocal point
        point = intermediate_result.x.copy()
        history.append(intermediate_result.fun * unit)
        advance(1)
        if is_settled():
            raise StopIteration

    # A failed line search ends SciPy's run as convergence does, so go on while runs still gain.
    with progress("Iterations") as advance:
        while (left := max_iterations + 1 - len(history)) > 0 and not is_settled():
            before, gradient = function(point)
            if not (unit := float(abs(gradient).max())):  # The line search is not free of scale.
                break
            options = {
                "maxiter": left,
                "maxfun": _EVALUATIONS_AN_ITERATION * left,
                **_LBFGS_OPTIONS,
            }
            done = len(history)
            minimize(scaled, point, jac=True, method="L-BFGS-B", callback=record, options=options)
            if len(history) == done or before - history[-1] <= negligible(history[-1]):
                break
    return OptimizationResult(
        point, history, converged=len(history) <= max_iterations or is_settled()
    )
