"""Getting an error past qiskit-algorithms' Euler solver.

That solver catches every ``Exception`` of a step. ``VarQITE`` and ``VarQRTE`` then return the
parameters that they had reached, as if the evolution were complete.

Only a ``BaseException`` gets past it, and everywhere else ``except ValueError`` must keep working.
The solver passes us no sign of itself, so the stacks are searched, but only after an error.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

_SOLVER = "qiskit_algorithms.time_evolvers.variational.solvers.ode.forward_euler_solver"


class EvolutionFailed(BaseException):
    """An error during a step of ``VarQITE`` or ``VarQRTE``. Its ``__cause__`` is the original.

    Their default solver hides every ``Exception``, and returns the parameters as they stood. So
    this is a ``BaseException``, which ``except Exception`` does not catch.
    """


@contextmanager
def never_swallowed() -> Iterator[None]:
    """Turn an error into one that the solver lets through, but only while it is taking a step."""
    try:
        yield
    except Exception as error:
        # The step waits on its own thread for a gradient that is computed on another.
        stacks = map(traceback.walk_stack, sys._current_frames().values())
        if any(frame.f_globals.get("__name__") == _SOLVER for each in stacks for frame, _ in each):
            raise EvolutionFailed(f"The time evolution cannot go on. {error}") from error
        raise
